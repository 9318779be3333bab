"""What a file says about its numbers is honoured, or refused by name; loaded and streamed alike."""

import base64
import io
import struct
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
import scipy.io
import zarr
from scipy import sparse
from scipy.linalg import block_diag

from ibmi_cli.files import read
from ibmi_cli.files.text import layouts

pytestmark = pytest.mark.usefixtures("here")
TWICE = 2.0 * np.eye(2)
A = np.array([[2.0, 0.5], [0.5, 1.0]])


@pytest.fixture(params=["loaded", "streamed"])
def invert(request, ibmi, monkeypatch):
    """The inverse of a file, or its exit code and message."""
    if request.param == "streamed":
        monkeypatch.setattr(read, "_IN_MEMORY", 1e30)

    def run(*arguments):
        done = ibmi("invert", *arguments, "-o", "h.npy")
        return (done.exit_code, done.stderr) if done.exit_code else np.load("h.npy")

    return run


def assert_inverse(found, matrix):
    assert isinstance(found, np.ndarray), found
    np.testing.assert_allclose(found, np.linalg.inv(matrix), atol=1e-12)


def assert_refused(found, code, *words):
    assert isinstance(found, tuple) and found[0] == code, found
    assert all(word in found[1] for word in words) and "damaged" not in found[1], found


def hdf5(stored, attributes=(), name="a.h5", **options):
    with h5py.File(name, "w") as file:
        file.create_dataset("a", data=stored, **options).attrs.update(attributes)
    return name


def zarr_array(stored, attributes, **options):
    plain = {key: np.asarray(value).tolist() for key, value in attributes.items()}
    zarr.create_array(
        "a.zarr", shape=stored.shape, dtype=stored.dtype, attributes=plain, **options
    )[...] = stored
    return "a.zarr"


SAVERS = {
    "contiguous": hdf5,
    "chunked": lambda *given: hdf5(*given, compression="gzip"),
    "zarr": zarr_array,
}
PACKED = {
    "scale": (np.int16(1000 * TWICE), {"scale_factor": 1e-3}, TWICE),
    "as NetCDF has it": (np.int16(1000 * A), {"scale_factor": [1e-3], "_FillValue": [-9]}, A),
    "offset": (np.int16(100 * (A - 1)), {"scale_factor": 0.01, "add_offset": 1}, A),
    "floats": (A - 7, {"add_offset": 7.0, "_FillValue": np.nan}, A),
    "unsigned": (np.uint8(100 * A).view("i1"), {"_Unsigned": "true", "scale_factor": 0.01}, A),
    "unpacked range": (np.int16(100 * A), {"scale_factor": 0.01, "valid_range": [0.0, 2.0]}, A),
}
GAPPED = np.array([[4, 1], [1, 999]])
MISSING = {
    "fill": (np.int16(GAPPED), {"_FillValue": 999, "scale_factor": 0.5}),
    "several": (np.float64(GAPPED), {"missing_value": [-1, 999]}),
    "of a wider type": (np.float32(GAPPED + 0.1), {"missing_value": 999.1}),
    "range": (np.int16(GAPPED), {"valid_range": [0, 100]}),
    "maximum": (np.float64(GAPPED), {"valid_max": 100.0}),
}


@pytest.mark.parametrize("save", SAVERS)
@pytest.mark.parametrize("case", PACKED)
def test_packed_values(invert, save, case):
    stored, attributes, meant = PACKED[case]
    assert_inverse(invert(SAVERS[save](stored, attributes)), meant)


@pytest.mark.parametrize("save", SAVERS)
@pytest.mark.parametrize("case", MISSING)
def test_missing_values(invert, save, case):
    assert_refused(invert(SAVERS[save](*MISSING[case])), 1, "row 2, column 2 is missing")


def test_fill_values_that_are_no_plain_attribute(invert):
    default = 9.969209968386869e36
    assert_refused(invert(hdf5(np.diag([1, default]), fillvalue=default)), 1, "missing")
    coded = {"_FillValue": base64.b64encode(struct.pack("<d", 999)).decode()}
    assert_refused(invert(zarr_array(1.0 * GAPPED, coded)), 1, "missing")
    options = {"zarr_format": 2, "fill_value": 999, "overwrite": True}
    named = {"_ARRAY_DIMENSIONS": ["i", "j"]}
    assert_refused(invert(zarr_array(1.0 * GAPPED, named, **options)), 1, "missing")


def test_what_cannot_be_honoured_is_named(invert):
    assert_refused(invert(hdf5(A, {"scale_factor": [1, 2]})), 2, "scale_factor")
    assert_refused(invert(hdf5(A, {"add_offset": 1, "calibrated_nt": 5})), 2, "HDF4")
    named = h5py.enum_dtype({"none": 0, "sibling": 1, "self": 2}, "i1")
    assert_refused(invert(hdf5(np.int8(TWICE), dtype=named)), 2, "enumerated")
    zarr.create_array("empty.zarr", shape=(2, 2), dtype="f8")
    assert_refused(invert("empty.zarr"), 2, "none of its values")


def virtual(*sources, name="v.h5"):
    """Block diagonal, from 2×2 datasets `a`."""
    layout = h5py.VirtualLayout((2 * len(sources),) * 2, "f8")
    for k, source in enumerate(sources):
        layout[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = h5py.VirtualSource(source, "a", (2, 2))
    with h5py.File(name, "w") as file:
        file.create_virtual_dataset("a", layout)
    return name


def test_virtual_datasets(invert):
    Path("far").mkdir()
    hdf5(TWICE, name="far/s.h5"), hdf5(A, name="far/t.h5")
    assert_inverse(invert(virtual("s.h5", name="far/v.h5")), TWICE)
    both = virtual("v.h5", "t.h5", name="far/both.h5")
    assert_inverse(invert(both), block_diag(TWICE, A))
    Path("far/s.h5").unlink()
    assert_refused(invert(both), 2, "s.h5 is missing")


def test_virtual_datasets_with_a_source_that_will_not_do(invert):
    assert_refused(invert(virtual(hdf5(np.eye(1)))), 2, "another size")
    assert_refused(invert(virtual(hdf5(A, {"scale_factor": 2}))), 2, "scale_factor")
    assert_refused(invert(virtual(hdf5(*MISSING["several"]))), 2, "_FillValue")
    assert_refused(invert(virtual(".")), 2, "leads back")
    rows, layout = (
        h5py.h5s.create_simple((2, 2), (h5py.h5s.UNLIMITED, 2)),
        h5py.h5p.create(h5py.h5p.DATASET_CREATE),
    )
    rows.select_hyperslab((0, 0), (h5py.h5s.UNLIMITED, 1), (2, 1), (2, 2))
    layout.set_virtual(rows, b"part%b.h5", b"a", h5py.h5s.create_simple((2, 2)))
    hdf5(A, name="part0.h5")
    with h5py.File("series.h5", "w") as file:
        h5py.h5d.create(file.id, b"a", h5py.h5t.NATIVE_DOUBLE, rows, layout).close()
    assert_refused(invert("series.h5"), 2, "numbered series")
    assert_refused(invert(virtual(hdf5(None, shape=(2, 2), dtype="f8"))), 2, "none of its values")


def test_a_source_is_an_input_too(ibmi):
    before = Path(hdf5(A)).read_bytes()
    run = ibmi("invert", virtual("a.h5"), "-o", "a.h5")
    assert (run.exit_code, Path("a.h5").read_bytes()) == (2, before)


def test_links(invert):
    hdf5(A)
    with h5py.File("links.h5", "w") as file:
        file["own/m"], file["soft"], file["again"] = (
            TWICE,
            h5py.SoftLink("/own/m"),
            h5py.SoftLink("own"),
        )
        file["hard"] = file["own/m"]
        file["outer"], file["root"] = h5py.ExternalLink("a.h5", "a"), h5py.ExternalLink("a.h5", "/")
        file["lost"], file["loop"] = h5py.ExternalLink("gone.h5", "a"), h5py.SoftLink("loop")
    assert_inverse(invert("links.h5"), TWICE)
    for key, meant in {
        "soft": TWICE,
        "again/m": TWICE,
        "own/m": TWICE,
        "outer": A,
        "root/a": A,
    }.items():
        assert_inverse(invert("links.h5", "--key", key), meant)
    assert_refused(invert("links.h5", "--key", "lost"), 2, "gone.h5", "missing")
    assert_refused(invert("links.h5", "--key", "loop"), 2, "link")
    with h5py.File("only.h5", "w") as file:
        file["outer"] = h5py.ExternalLink("a.h5", "a")
    assert_inverse(invert("only.h5"), A)


def test_other_files_cannot_be_reached_from_a_pipe(ibmi):
    with h5py.File("only.h5", "w") as file:
        file["a"] = h5py.ExternalLink(hdf5(A), "a")
    for name in ("only.h5", virtual("a.h5")):
        run = ibmi("invert", "-", "-o", "h.npy", input=Path(name).read_bytes())
        assert (run.exit_code, "by its path" in run.stderr) == (2, True)


def test_values_in_an_external_file(invert):
    Path("raw").touch()
    assert_inverse(invert(hdf5(A, external=[("raw", 0, 32)])), A)
    Path("raw").write_bytes(A.tobytes()[:24])
    assert_refused(invert("a.h5"), 2, "raw", "cut off")
    Path("far").mkdir()
    Path("raw").write_bytes(TWICE.tobytes()), Path("far/raw").write_bytes(A.tobytes())
    assert_refused(invert(Path("a.h5").rename("far/a.h5")), 2, "both here and beside")


@pytest.mark.parametrize("size", [4096, 2**17])
def test_a_large_user_block(invert, size):
    with h5py.File("a.h5", "w", userblock_size=size) as file:
        file["a"] = A
    assert_inverse(invert("a.h5"), A)


def test_a_filter_that_is_not_installed(invert):
    with h5py.File("a.h5", "w") as file:
        options = {"chunks": (2, 2), "compression": 300, "allow_unknown_filter": True}
        file.create_dataset("a", (2, 2), "f8", **options).id.write_direct_chunk((0, 0), b"packed")
    assert_refused(invert("a.h5"), 2, "filter 300", "not installed")


def octave(kind, values, name="A", **header):
    lines = [f"# {key}: {value}" for key, value in {"name": name, "type": kind, **header}.items()]
    return "\n".join([*lines, values, "", "", ""])


SQUARE = {"rows": 2, "columns": 2}
NINE = [2, 1, 1, 1, 3, 1, 1, 1, 4]
OCTAVE = {
    octave("diagonal matrix", "\n".join(map(str, NINE)), rows=9, columns=9): np.diag(NINE),
    octave("global matrix", " 2 0.5\n 0.5 1", **SQUARE): A,
    octave("sparse matrix", "1 1 4\n2 2 1\n3 3 9", nnz=3, rows=3, columns=3): np.diag([4, 1, 9]),
    octave("int32 matrix", " 2 2\n 4\n 1\n 1\n 3", ndims=2): [[4, 1], [1, 3]],
    octave("scalar", "3", "n") + octave("float matrix", " 2 0.5\n 0.5 1", **SQUARE): A,
}


@pytest.mark.parametrize("text", OCTAVE, ids=range(len(OCTAVE)))
def test_octave_text(invert, text):
    Path("a.txt").write_text("# Created by Octave 7.3.0\n" + text)
    assert_inverse(invert("a.txt"), OCTAVE[text])


def test_octave_text_that_is_not_one_matrix(invert):
    row = {"rows": 1, "columns": 2}
    for text, words in {
        octave("matrix", "4 1", **row) + octave("matrix", "1 3", "B", **row): "no square matrix",
        octave("permutation matrix", "1", size=1): "Octave text, and holds A (permutation matrix)",
        octave("matrix", "2 2 2\n" + "1\n" * 8, ndims=3): "2×2×2",
    }.items():
        Path("a.txt").write_text(text)
        assert_refused(invert("a.txt"), 2, words)
    Path("a.txt").write_text("".join(OCTAVE))
    assert_inverse(invert("a.txt", "--key", "A"), np.diag(NINE))


def test_points_in_octave_text(ibmi):
    flags = ["--kernel=exp", "--points=a.txt", "--columns=1", "-o", "k.npy"]
    points = octave("matrix", " 0 7\n 5 8", **SQUARE)
    Path("a.txt").write_text(points)
    assert ibmi("generate", *flags).exit_code == 0
    assert np.load("k.npy")[0, 1] == pytest.approx(np.exp(-1))
    Path("a.txt").write_text(points + octave("matrix", " 1 2\n 3 4", "B", **SQUARE))
    assert "Octave text with more in it" in ibmi("generate", *flags).stderr


@pytest.mark.parametrize("name", ["a.npy", "a.h5", "packed.h5"])
def test_tiles_are_read_from_where_a_symbolic_link_leads(name):
    """A worker may see the shared file, and not the client's link to it."""
    np.save("a.npy", A), hdf5(A), hdf5(A, name="packed.h5", compression="gzip")
    Path("link").symlink_to(name)
    given = read.read_matrix("link", None, "always")
    Path("link").unlink()
    np.testing.assert_array_equal(given.matrix.dense(), A)


def test_files_that_were_appended_to(ibmi):
    with Path("a.npy").open("wb") as file:
        np.save(file, A), np.save(file, TWICE)
    assert "the first of several" in ibmi("invert", "a.npy", "-o", "h.npy").stderr
    with Path("a.mat").open("wb") as file:
        scipy.io.savemat(file, {"A": A}), scipy.io.savemat(file, {"A": TWICE})
    assert "more than one variable named 'A'" in ibmi("invert", "a.mat", "-o", "h.npy").stderr


EVERY_BYTE = """
import struct, sys, zlib
from pathlib import Path
from ibmi_cli import IBMIError
from ibmi_cli.files.read import read_matrix

whole, compress = Path("a.mat").read_bytes(), sys.argv[1] == "True"
for place in range(128, len(whole)):
    for value in (0, 8, 255):
        changed = whole[:place] + bytes([value]) + whole[place + 1 :]
        if compress:
            packed = zlib.compress(changed[128:])
            changed = whole[:128] + struct.pack("<2I", 15, len(packed)) + packed
        Path("b.mat").write_bytes(changed)
        try:
            read_matrix("b.mat").matrix.diagonal()
        except IBMIError as error:
            assert "Internal error" not in str(error), (place, value, error)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variables", "compress"),
    [
        ({"A": A, "labels": np.array(["a", "b"], dtype=object)}, False),
        ({"S": sparse.csc_array(A), "names": ["ab", "cd"]}, False),
        ({"fit": {"cov": A, "n": 3}}, True),
    ],
)
def test_no_changed_byte_of_a_matlab_file_crashes(variables, compress):
    scipy.io.savemat("a.mat", variables)
    run = subprocess.run([sys.executable, "-c", EVERY_BYTE, str(compress)], capture_output=True)
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize("fault", [IndexError, ValueError, KeyError])
def test_a_bug_in_a_reader_is_not_blamed_on_the_file(ibmi, monkeypatch, fault):
    monkeypatch.setattr(layouts, "read_square", Mock(side_effect=fault("ours")))
    run = ibmi("invert", "-", "-o", "h.npy", input=io.BytesIO(b"4 1\n1 3\n"), our_fault=True)
    assert run.exit_code == 2
    assert "bug in ibmi" in run.stderr and "ibmi_cli.files.text.layouts" in run.stderr
    assert "damaged" not in run.stderr
