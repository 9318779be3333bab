"""Binary formats and Matrix Market, written by their own libraries."""

import gzip
import io
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from ibmi_cli.errors import FileError, InputError
from ibmi_cli.files.read import read_matrix

# Not symmetric, so that a transposed reading shows.
B = np.array([[4.0, 1.5, 0.0], [1.25, 3.0, 0.5], [-0.25, 0.0, 2.0]])
ABC = ("a", "b", "c")


def save_npy(path, array, **options):
    with path.open("wb") as stream:
        np.save(stream, array, **options)


def save_npz(path, **arrays):
    with path.open("wb") as stream:
        np.savez_compressed(stream, **arrays)


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_mat(path, **arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)


def save_mat73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if scipy.sparse.issparse(array):
                group = file.create_group(name)
                group.update(data=array.data, ir=array.indices.astype("u8"), jc=array.indptr)
                group.attrs["MATLAB_sparse"] = array.shape[0]
            else:
                file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_xlsx(path, **arrays):
    book = openpyxl.Workbook()
    book.active.append(["Exported from somewhere"])
    for name, array in arrays.items():
        sheet = book.create_sheet(name)
        for row in np.atleast_2d(array).tolist():
            sheet.append([None, *row])
    book.save(path)


CONTAINERS = [save_npz, save_hdf5, save_mat, save_mat73, save_xlsx]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "misleading.csv"


@pytest.mark.parametrize("save", CONTAINERS)
def test_the_only_square_matrix_needs_no_key(path, save):
    save(path, count=np.array([[7.0]]), cov=B, points=np.full((2, 5), 0.5))
    given = read_matrix(path)
    np.testing.assert_array_equal(given.matrix.dense(), B)
    assert "'cov'" in given.notes[0]


@pytest.mark.parametrize("save", CONTAINERS)
def test_several_matrices_are_listed(flags, path, save):
    save(path, cov=B, corr=2 * B)
    for key in (None, "other"):
        with pytest.raises(FileError) as caught:
            read_matrix(path, key)
        assert all(word in str(caught.value) for word in ("cov", "corr", "--key"))
    np.testing.assert_array_equal(read_matrix(path, "corr").matrix.dense(), 2 * B)


@pytest.mark.parametrize("save", [*CONTAINERS, lambda path, cov: save_npy(path, cov)])
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_cut_off_files(path, save, share):
    save(path, cov=np.random.default_rng(0).random((20, 20)))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(FileError, match="cut off"):
        read_matrix(path)


@pytest.mark.parametrize("dtype", [">f8", "<f2", ">f4", np.longdouble])
def test_npy_types_and_order(path, dtype):
    save_npy(path, np.asfortranarray(B.astype(dtype)))
    np.testing.assert_array_equal(read_matrix(path).matrix.dense(), B)


@pytest.mark.parametrize("shape", [(0, 0), (5,), (2, 3, 3), (3, 4)])
def test_wrong_shapes_are_refused(path, shape):
    save_npy(path, np.ones(shape))
    with pytest.raises(InputError, match=str(shape[-1])):
        read_matrix(path)


@pytest.mark.parametrize("save", [save_mat, save_mat73])
def test_sparse_matlab(path, save):
    save(path, K=scipy.sparse.csc_array(B))
    np.testing.assert_array_equal(read_matrix(path).matrix.dense(), B)


def test_sparse_npz(tmp_path):
    scipy.sparse.save_npz(tmp_path / "a.npz", scipy.sparse.csr_array(B))
    np.testing.assert_array_equal(read_matrix(tmp_path / "a.npz").matrix.dense(), B)


def test_matlab_structs_and_version_4(path):
    save_mat(path, fit={"name": "x", "stats": {"cov": B, "n": 5}})
    np.testing.assert_array_equal(read_matrix(path, "fit.stats.cov").matrix.dense(), B)
    scipy.io.savemat(path, {"C": B}, appendmat=False, format="4")
    np.testing.assert_array_equal(read_matrix(path).matrix.dense(), B)


def test_labels_beside_a_dataset_in_a_group(path):
    save_hdf5(path, **{"run/kinship": B, "run/ids": np.array(ABC, dtype="S")})
    assert read_matrix(path, "/run/kinship").labels == ABC


def test_sheet_with_title_labels_and_an_error_cell(path):
    book = openpyxl.Workbook()
    for row in (["Risk"], [], [None, "a", "b"], ["a", 2, "#DIV/0!"], ["b", "0.5", 3]):
        book.active.append(row)
    book.save(path)
    given = read_matrix(path)
    assert given.labels == ("a", "b")
    np.testing.assert_array_equal(given.matrix.dense(), [[2, np.nan], [0.5, 3]])


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("field", ["real", "integer", "pattern"])
@pytest.mark.parametrize("sign", [0, 1, -1])
def test_matrix_market_agrees_with_scipy(path, sparse, field, sign):
    array = 4 * (B + sign * B.T)
    symmetry = ["general", "symmetric", "skew-symmetric"][sign]
    field = "real" if field == "pattern" and not sparse else field
    with path.open("wb") as stream:
        data = scipy.sparse.coo_array(array) if sparse else array
        scipy.io.mmwrite(stream, data, field=field, symmetry=symmetry)
    expected = scipy.sparse.coo_array(scipy.io.mmread(path, spmatrix=False)).toarray()
    path.write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_array_equal(read_matrix(path).matrix.dense(), expected)


def test_large_sparse_matrix_market(path):
    array = scipy.sparse.random_array((300, 300), rng=0)
    with path.open("wb") as stream:
        scipy.io.mmwrite(stream, array)
    np.testing.assert_array_equal(read_matrix(path).matrix.dense(), array.toarray())


def test_matrix_market_from_fortran_on_windows(path):
    text = "%%MatrixMarket MATRIX Coordinate Real Symmetric\r\n\r\n 2 2 2\r\n1 1 1.0D-03\r\n2 2 5."
    path.write_bytes(text.encode("utf-8-sig"))
    assert read_matrix(path).matrix.dense().tolist() == [[1e-3, 0], [0, 5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("coordinate complex general\n1 1 1\n1 1 1 0", "complex"),
        ("coordinate real general\n2 2 3\n1 1 1\n2 2 1", "promises 3.*2 follow"),
        ("coordinate real general\n2 2 2\n1 1 1\n2 2", "line 4"),
        ("coordinate real general\n2 2 1\n3 1 1", "from 1 to 2"),
        ("coordinate real general\n2 2 1\n1 1 1.5x", "'1.5x'"),
        ("coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1", "one triangle"),
        ("coordinate real general\n1000000000 1000000000 1\n1 1 1", "claims"),
        ("array real general\n1000000000 1000000000\n1", "cut off"),
        ("array real general\n1 2\n1\n1", "1×2"),
    ],
)
def test_matrix_market_refusals(path, text, message):
    path.write_text(f"%%MatrixMarket matrix {text}\n")
    with pytest.raises(FileError, match=message):
        read_matrix(path)


class Trap:
    """Makes a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(path, tmp_path):
    trap = np.array([[Trap(tmp_path / "sprung")]])
    for save in (
        lambda: save_npy(path, trap, allow_pickle=True),
        lambda: save_npz(path, cov=trap),
        lambda: path.write_bytes(pickle.dumps(trap)),
        lambda: path.write_bytes(pickle.dumps(trap, protocol=0)),
    ):
        save()
        with pytest.raises(FileError, match="pickle"):
            read_matrix(path)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("save", [save_npy, np.savetxt, lambda path, A: save_mat(path, A=A)])
def test_standard_input(path, save, monkeypatch):
    save(path, B)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    np.testing.assert_array_equal(read_matrix("-").matrix.dense(), B)


def test_npy_imports_no_other_format(path):
    save_npy(path, B)
    code = "import sys, ibmi_cli.files.read as r; r.read_matrix(sys.argv[1]); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True)
    assert not {b"pandas", b"h5py", b"openpyxl", b"scipy.io"} & set(run.stdout.split())


@pytest.mark.parametrize(
    "rows",
    [
        [["2,800.25", "95.75"], ["95.75", "1,000.5"]],
        [["2800,25", "95,75"], ["95,75", "1000,5"]],
        [["2800,25", "95,75"], ["95,75", 1000.5]],
    ],
)
def test_numbers_that_a_sheet_holds_as_text(here, rows):
    pd.DataFrame(rows).to_excel("a.xlsx", header=False, index=False)
    assert read_matrix("a.xlsx").matrix.dense().tolist() == [[2800.25, 95.75], [95.75, 1000.5]]


def test_big_endian_matlab_4(here):
    header = np.array([1000, 2, 2, 0, 2], ">i4").tobytes() + b"A\0"
    (here / "a").write_bytes(header + np.array([4, 1, 1, 3], ">f8").tobytes())
    assert read_matrix("a").matrix.dense().tolist() == [[4, 1], [1, 3]]
