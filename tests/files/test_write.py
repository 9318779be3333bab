"""What is written reads back, and a failed write harms nothing."""

import errno
import os
import signal
import subprocess
import sys

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
import scipy.io
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ibmi_cli.errors import FileError, ResourceError
from ibmi_cli.files.atomic import check_destination, replacing
from ibmi_cli.files.read import read_matrix
from ibmi_cli.files.write import check_output, write_array, write_table

INDEPENDENT = {
    ".npy": np.load,
    ".npz": lambda path: dict(np.load(path))["inverse"],
    ".mtx": scipy.io.mmread,
    ".mat": lambda path: scipy.io.loadmat(path)["inverse"],
    ".h5": lambda path: h5py.File(path)["inverse"][()],
    ".xlsx": lambda path: pd.read_excel(path, header=None).to_numpy(),
    ".csv": lambda path: np.loadtxt(path, delimiter=","),
    ".tsv": lambda path: np.loadtxt(path, delimiter="\t"),
    ".txt": np.loadtxt,
    ".fits": fits.getdata,
    ".rds": rdata.read_rds,
    ".parquet": lambda path: pd.read_parquet(path).to_numpy(),
}
AWKWARD = ["=1+1", "-x", "@a", "'=b", "#N/A", "NA", "1", "2", "007", "1e5", "0.5", "a b", 'a"b']
AWKWARD += ["a,b", "a;b", "1,5", "#c", "%", "é", "本", "a\tb", "a\nb", "nan", "label", "i", "j"]


@pytest.mark.parametrize("extension", INDEPENDENT)
@settings(max_examples=20, deadline=None)
@given(data=st.data())
def test_every_bit_and_label_reads_back(tmp_path_factory, extension, data):
    size = data.draw(st.integers(1, 6))
    finite = st.floats(allow_nan=False, allow_infinity=False)
    array = data.draw(arrays(float, (size, size), elements=finite))
    array = np.tril(array) + np.tril(array, -1).T
    labels = data.draw(st.none() | st.permutations(AWKWARD).map(lambda each: tuple(each[:size])))
    path = tmp_path_factory.mktemp("out") / f"H{extension}"
    write_array(path, array, row_labels=labels, column_labels=labels)
    given = read_matrix(path)
    assert given.matrix.dense().tobytes() == array.tobytes()
    assert given.labels == (None if extension == ".npy" else labels)


@pytest.mark.parametrize("extension", INDEPENDENT)
@pytest.mark.parametrize("shape", [(4, 4), (5, 2), (5,)])
def test_other_libraries_read_the_output(tmp_path, extension, shape):
    array = np.random.default_rng(0).standard_normal(shape)
    write_array(tmp_path / f"H{extension}", array)
    np.testing.assert_array_equal(
        INDEPENDENT[extension](tmp_path / f"H{extension}").squeeze(), array
    )


def test_large_text_keeps_every_bit(tmp_path):
    bits = np.random.default_rng(0).integers(0, 2**64, (300, 300), dtype=np.uint64)
    array = np.nan_to_num(bits.view(float))
    labels = [f"x {k}" for k in range(300)]
    write_array(tmp_path / "H.csv", array, column_labels=labels)
    frame = pd.read_csv(tmp_path / "H.csv", index_col=0, dtype=str)
    assert list(frame.index) == list(frame.columns) == labels
    np.testing.assert_array_equal(frame.to_numpy(dtype=object).astype(float), array)
    np.testing.assert_array_equal(read_matrix(tmp_path / "H.csv").matrix.dense(), array)


def test_labels_never_become_formulas(tmp_path):
    for name in ("T.csv", "T.xlsx"):
        write_table(tmp_path / name, {"=name": ["=1+1"], "x": np.array([-0.1])})
    assert (tmp_path / "T.csv").read_text() == "'=name,x\n'=1+1,-0.1\n"
    cells = openpyxl.load_workbook(tmp_path / "T.xlsx").active[2]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=1+1", "s"), (-0.1, "n")]


@pytest.mark.parametrize(
    ("name", "size", "message"),
    [
        ("H.json", 3, r"\.npy, \.npz"),
        ("H", 3, "extension"),
        ("missing/H.npy", 3, "does not exist"),
        ("H.xlsx", 16385, "sheet holds"),
        ("H.mat", 16384, "2 GiB"),
        ("H.npy", 10**8, "of disk"),
    ],
)
def test_refusals_before_the_work(tmp_path, name, size, message):
    with pytest.raises((FileError, ResourceError), match=message):
        check_output(tmp_path / name, (size, size))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_the_input_is_never_the_output(tmp_path, link):
    (tmp_path / "A.csv").write_text("1")
    link(tmp_path / "A.csv", tmp_path / "H.csv")
    with pytest.raises(FileError, match="overwrite the input"):
        check_destination(tmp_path / "H.csv", inputs=[tmp_path / "A.csv"])


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_a_failed_write_leaves_the_old_file(tmp_path, failure):
    target = tmp_path / "H.csv"
    target.write_text("old")
    with pytest.raises((KeyboardInterrupt, FileError)), replacing(target) as temporary:
        temporary.write_text("half")
        raise failure
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"


def test_replacing_follows_links_keeps_modes_and_swaps_folders(tmp_path):
    real, link, folder = tmp_path / "real", tmp_path / "link", tmp_path / "folder"
    real.touch(0o600)
    link.symlink_to(real)
    with replacing(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink() and real.read_text() == "new"
    assert real.stat().st_mode & 0o777 == 0o600
    for name in ("first", "second"):
        with replacing(folder, folder=True) as temporary:
            (temporary / name).touch()
    assert [file.name for file in folder.iterdir()] == ["second"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_FSIZE")
def test_a_full_disk_and_a_kill_leave_the_old_files(tmp_path):
    code = """
import os, resource, sys
import numpy as np
from ibmi_cli.errors import FileError
from ibmi_cli.files.write import replacing, write_array
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
for path in sys.argv[1:]:
    try:
        write_array(path, np.random.default_rng(0).random((60, 60)))
    except FileError:
        print("refused", flush=True)
with replacing(path) as temporary:
    temporary.write_text("half")
    os.kill(os.getpid(), 9)
"""
    paths = [tmp_path / f"H{extension}" for extension in INDEPENDENT]
    for path in paths:
        path.write_text("old")
    run = subprocess.run([sys.executable, "-B", "-c", code, *paths], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (-signal.SIGKILL, "")
    assert run.stdout.split() == ["refused"] * len(paths)
    assert {path.read_text() for path in paths} == {"old"}
