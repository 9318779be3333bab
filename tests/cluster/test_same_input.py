"""Workers must read the input as the client sees it."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr
from distributed import Client

from ibmi_cli import FileError
from ibmi_cli.cluster import witness
from tests.cluster.clusters import in_this_process, invert_with
from tests.support import wishart

A = wishart(200)
OLDER = A.copy()
OLDER[100, 90] = OLDER[90, 100] = np.nextafter(A[100, 90], 1)


def save_hdf5(path, A, **layout):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", data=A, **layout)


SAVERS = {
    "a.npy": np.save,
    "a.h5": save_hdf5,
    "chunked.h5": lambda path, A: save_hdf5(path, A, chunks=(50, 50)),
    "a.zarr": lambda path, A: zarr.create_array(path, data=A, compressors=None, overwrite=True),
}


@pytest.fixture
def there(cluster, folder, monkeypatch):
    """The folder in which workers find inputs, as if it were mounted in place of the client's."""
    (there := folder / "there").mkdir()
    for name in ("resolve", "absolute"):  # so the input's path travels as a relative one
        monkeypatch.setattr(Path, name, lambda path, strict=False: path)
    homes = cluster.client.run(os.getcwd)
    cluster.client.run(os.chdir, there)
    yield there
    cluster.client.run(lambda dask_worker: os.chdir(homes[dask_worker.address]))


def assert_named(run, cluster, words="is not what the client has"):
    assert (run.exit_code, words in run.stderr) == (2, True), run.stderr
    assert any(f"worker {address}," in run.stderr for address in cluster.client.nthreads())
    assert not list(Path().glob("*h.*"))


@pytest.mark.slow
@pytest.mark.parametrize("name", SAVERS)
def test_an_older_file_is_refused_and_a_true_copy_is_not(cluster, ibmi, there, name):
    line = ("invert", name, "-o", "h.npy", "--scheduler", cluster.address)
    SAVERS[name](name, A)
    SAVERS[name](there / name, OLDER)
    for file in (Path(name), *Path(name).rglob("*")):
        shutil.copystat(file, there / file)
    assert_named(ibmi(*line), cluster)

    SAVERS[name](there / name, A)
    assert ibmi(*line).exit_code == 0
    np.testing.assert_allclose(np.load("h.npy"), np.linalg.inv(A), atol=1e-10)


def test_only_the_rows_that_are_kept_must_agree(cluster, ibmi, there):
    np.save("a.npy", A)
    np.save(there / "a.npy", OLDER)
    line = ("invert", "a.npy", "-o", "h.npy", "--scheduler", cluster.address, "--only=diagonal")
    assert_named(ibmi(*line, "--drop=0:1"), cluster)
    assert ibmi(*line, "--keep=0:100").exit_code == 0
    np.testing.assert_allclose(np.load("h.npy"), np.linalg.inv(A[:100, :100]).diagonal())


def test_a_worker_that_lacks_the_file_is_named(cluster, ibmi, there):
    np.save("a.npy", A)
    run = ibmi("invert", "a.npy", "-o", "h.npy", "--scheduler", cluster.address)
    assert_named(run, cluster, "a.npy cannot be opened")


def test_hdf5_may_find_another_file_from_the_workers_folder(cluster, ibmi, there, monkeypatch):
    monkeypatch.undo()  # all paths are as usual here, and name the same files for all
    monkeypatch.chdir(there.parent)
    save_hdf5("a.h5", A, external=[("values", 0, A.nbytes)])
    OLDER.tofile(there / "values")
    Path("elsewhere").mkdir()
    path = Path("a.h5").rename("elsewhere/a.h5")
    assert_named(ibmi("invert", path, "-o", "h.npy", "--scheduler", cluster.address), cluster)


@pytest.mark.parametrize("stage", ["Checking", "Cholesky"])
def test_a_file_that_differs_only_from_mid_run_on(cluster, there, stage):
    """So it is for a worker that joins late."""
    np.save("a.npy", A)
    np.save(there / "a.npy", A)
    with pytest.raises(FileError, match=r"On the worker .* not what the client has"):
        invert_with(cluster.client, lambda: np.save(there / "a.npy", -A), stage, step=0)


@pytest.mark.slow
def test_experiments_are_guarded_too(cluster, ibmi, there):
    np.save("a.npy", A)
    np.save(there / "a.npy", OLDER)
    Path("mine.yaml").write_text("version: 1\nmatrix: a.npy\nmethod: cholesky\n")
    assert_named(ibmi("run", "mine.yaml", "--scheduler", cluster.address), cluster)


def test_the_very_same_file_is_not_read_for_a_checksum(monkeypatch):
    np.save("a.npy", np.eye(5))
    monkeypatch.delattr(witness.Witness, "add_checksum")
    with in_this_process(1) as threads, Client(threads, set_as_default=False) as client:
        invert_with(client, lambda: None, "Checking", step=0, method="sparse")
