"""Files worked on by tiles give what the same matrix gives in memory."""

import json
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
import zarr

from ibmi_cli import (
    FileError,
    InputError,
    NotFiniteError,
    NotSymmetricError,
    SingularMatrixError,
    jobs,
    parts,
)
from ibmi_cli.files import read
from ibmi_cli.matrices.streamed import StreamedMatrix
from ibmi_cli.options import Options
from tests.support import kernel, residual, wishart

SIZE = 1301
LABELS = [f"x{i}" for i in range(SIZE)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def save_hdf5(A, **layout):
    with h5py.File("in", "w") as file:
        file.create_dataset("run/cov", data=A, **layout)
        file["run/labels"] = LABELS


def save_npy(A):
    np.save("in.npy", A)
    return "in.npy"


SAVERS = {
    "npy": save_npy,
    "Fortran, big-endian": lambda A: save_npy(np.asfortranarray(A, ">f8")),
    "hdf5": save_hdf5,
    "packed hdf5": lambda A: save_hdf5(A, chunks=(100, 300), compression="lzf"),
    "zarr": lambda A: zarr.save_array("in", A),
    "zarr 2 group": lambda A: zarr.save_group("in", cov=A, mean=A[0], zarr_format=2),
}


def streamed(path, output, part=None, **options):
    given = read.read_matrix(path, None, "always")
    assert isinstance(given.matrix, StreamedMatrix)
    given.matrix.tile_side = 256
    return jobs.invert(given, output, Options(**options), part)


@pytest.mark.parametrize("form", SAVERS)
def test_inputs(form):
    A = kernel("iquad", SIZE)
    # The upper triangle is spoiled, so that reading it transposed would show.
    path = SAVERS[form](np.tril(A)) or "in"
    report = streamed(path, "h.npy", symmetrize="lower", jitter=0.5)
    H = np.load("h.npy")
    assert report["method"] == "multilevel"
    assert np.array_equal(H, H.T)
    assert residual(A + 0.5 * np.eye(SIZE), H) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("make", [lambda: kernel("exp", SIZE), lambda: wishart(SIZE)])
def test_outputs_and_their_labels(make, ibmi):
    save_hdf5(A := make())
    streamed("in", "h.h5")
    streamed("in", "h.zarr")
    with h5py.File("h.h5") as file:
        H = file["inverse"][...]
        assert list(file["labels"].asstr()) == LABELS
    assert residual(A, H) < 1e-8
    assert np.array_equal(zarr.open("h.zarr")[...], H)
    assert zarr.open("h.zarr").attrs["labels"] == LABELS

    assert ibmi("invert", "h.zarr", "-o", "a.zarr").exit_code == 0  # in memory
    np.testing.assert_allclose(zarr.open("a.zarr")[...], A, atol=1e-7)
    streamed("in", "d.zarr", parts.parse_part("diagonal"))
    np.testing.assert_allclose(zarr.open("d.zarr")[...], H.diagonal(), rtol=1e-8)


@pytest.mark.slow
def test_checks_cover_the_whole_file(folder):
    for value, error in ((np.nan, NotFiniteError), (0.3, NotSymmetricError)):
        A = kernel("exp", SIZE)
        A[40, 1290] = value
        with pytest.raises(error, match="1291"):
            streamed(save_npy(A), "h.npy")
    A = kernel("exp", SIZE)
    A[1290], A[:, 1290] = A[40], A[40]
    A[1290, 1290] = A[40, 1290] = A[1290, 40] = 1
    with pytest.raises(SingularMatrixError, match="41 and 1291"):
        streamed(save_npy(A), "h.zarr")
    assert [path.name for path in folder.iterdir()] == ["in.npy"]


def test_a_bad_diagonal_is_refused_before_a_pass_over_the_file():
    stages = []
    with pytest.raises(SingularMatrixError, match="row 2 is zero"):
        streamed(save_npy(np.diag([1.0, 0])), "h.npy", progress=lambda *step: stages.append(step))
    assert stages == []


def test_rows_in_another_order_than_the_columns_are_aligned_or_refused():
    with h5py.File("in", "w") as file:
        file["a"], file["labels"], file["row_labels"] = [[1, 2], [2, 1]], ["x", "y"], ["y", "x"]
    assert read.read_matrix("in").matrix.dense().tolist() == [[2, 1], [1, 2]]
    with pytest.raises(InputError, match=r"another order.*while streaming"):
        streamed("in", "h.npy")


def test_formats_that_cannot_take_tiles_and_folders_that_are_not_ours(folder):
    path = save_npy(np.eye(4))
    with pytest.raises(FileError, match=r"\.npy, \.h5 or \.zarr"):
        streamed(path, "h.csv")
    (folder / "notes.zarr").mkdir()
    with pytest.raises(FileError, match="is not Zarr"):
        streamed(path, "notes.zarr")


def test_zarr_is_never_unpickled(folder):
    zarr.save_array("in", np.eye(4), zarr_format=2)
    metadata = folder / "in" / ".zarray"
    metadata.write_text(
        json.dumps(json.loads(metadata.read_text()) | {"filters": [{"id": "pickle"}]})
    )
    with pytest.raises(FileError, match="pickle"):
        read.read_matrix("in", None, "if large")


def run_with_peak(*arguments):
    """Exit code, messages and peak bytes of the command in a process of its own."""
    script = (
        "import atexit, sys; from ibmi_cli.cli import main;"
        "atexit.register(lambda: print(open('/proc/self/status').read())); main()"
    )
    run = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    return run.returncode, run.stderr, 1024 * int(re.search(r"VmHWM:\s*(\d+)", run.stdout)[1])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize("compresses", [True, False])
def test_the_limit_is_kept_or_a_limit_that_would_do_is_named(compresses, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")  # each thread has tiles of its own
    np.save("a.npy", A := kernel("matern32", 5000) if compresses else wishart(4000))
    command, limit = ("invert", "a.npy", "-o", "h.npy", "--memory-limit"), "170"
    code, messages, peak = run_with_peak(*command, f"{limit}MB")
    if not compresses:
        assert code == 2
        limit = re.search(r"--memory-limit (\d+)MB would do", messages)[1]
        code, messages, peak = run_with_peak(*command, f"{limit}MB")
    assert code == 0, messages
    assert peak < int(limit) * 1e6
    assert residual(A, np.load("h.npy")) < 1e-8
