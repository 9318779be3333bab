"""On a cluster, what is verified is the file as it was written."""

import errno
import os
import platform
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from threading import current_thread

import h5py
import numpy as np
import pytest
import zarr
from distributed import Client

from ibmi_cli import FileError, jobs
from ibmi_cli.files import tiles
from ibmi_cli.files.formats.zarr import ZarrStore
from ibmi_cli.files.read import read_matrix
from ibmi_cli.files.tiles import RawStore
from ibmi_cli.files.write import writing_tiles
from ibmi_cli.matrices.inputs import as_input
from ibmi_cli.options import Options
from tests.cluster.clusters import in_this_process, invert_with
from tests.support import kernel, wishart

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(scope="module")
def threads():
    with in_this_process(1) as started:
        yield started


@pytest.fixture
def run(ibmi, threads):
    return lambda *flags: ibmi("invert", "a.npy", "--scheduler", threads.scheduler_address, *flags)


def load(name):
    if name.endswith(".h5"):
        with h5py.File(name) as file:
            return file["inverse"][...]
    return np.load(name) if name.endswith(".npy") else zarr.open(name)[...]


@pytest.mark.slow
def test_tiles_stay_whole_chunks_when_workers_join(monkeypatch):
    monkeypatch.setattr("ibmi_cli.cluster.matrix.CACHE_TILE", 32)
    np.save("a.npy", A := wishart(256))
    shapes, write = set(), ZarrStore.write

    def noted(self, rows, columns, tile):
        shapes.add(tile.shape)
        write(self, rows, columns, tile)

    def join():
        growing.scale(3)
        client.wait_for_workers(3, timeout=60)

    monkeypatch.setattr(ZarrStore, "write", noted)
    with in_this_process(1) as growing, Client(growing, set_as_default=False) as client:
        invert_with(client, join, "Checking", "h.zarr", method="cholesky")
    assert shapes == {zarr.open("h.zarr").chunks} == {(64, 64)}
    np.testing.assert_allclose(load("h.zarr"), np.linalg.inv(A), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("output", ["h.npy", "h.h5", "h.zarr"])
def test_every_option_passes_the_reading_back(run, output):
    units = 10.0 ** np.random.default_rng(0).uniform(-50, 50, 40)
    A = wishart(40) * np.outer(units, units)
    np.save("a.npy", np.tril(A))
    flags = ["--symmetrize=lower", "--jitter=1e-90", "--drop=0:3", "--samples=100"]
    assert run("-o", output, *flags).exit_code == 0
    scale = np.outer(root := np.sqrt(A.diagonal() + 1e-90)[3:], root)
    exact = np.linalg.inv((A + 1e-90 * np.eye(40))[3:, 3:] / scale) * 61 / 99
    np.testing.assert_allclose(load(output) * scale, exact, atol=1e-10)


def zero_an_entry(path):
    """Above the diagonal."""
    if path.suffix == ".npy":
        np.load(path, mmap_mode="r+")[511, 512] = 0
        return
    with h5py.File(path, "r+") as file:
        file["inverse"][511, 512] = 0


DAMAGE = {
    "an entry of .npy": ("h.npy", "cholesky", zero_an_entry, 512),
    "an entry of .h5": ("h.h5", "auto", zero_an_entry, 512),
    "a lost chunk": ("h.zarr", "auto", lambda path: (path / "c/0/1").unlink(), 1),
    "a torn chunk": ("h.zarr", "sparse", lambda path: os.truncate(path / "c/1/1", 4096), 513),
}


@pytest.mark.slow
@pytest.mark.parametrize(("output", "method", "damage", "row"), DAMAGE.values(), ids=DAMAGE)
def test_a_write_that_is_lost_is_named(threads, folder, output, method, damage, row):
    def spoil():
        damage(*folder.glob(".h.partial*"))

    np.save("a.npy", kernel("exp", 600))
    with (
        Client(threads, set_as_default=False) as client,
        pytest.raises(FileError, match=f"not hold what the workers wrote.* row {row},"),
    ):
        invert_with(client, spoil, "Reading back", output, step=0, method=method)
    assert list(folder.iterdir()) == [folder / "a.npy"]


@pytest.mark.slow
def test_workers_that_write_a_copy_of_their_own_are_found_out(run, monkeypatch, folder):
    """As in a container, whose first write to a file copies it."""
    np.save("a.npy", wishart(5))
    opened, client = Path.open, current_thread()

    def overlaid(path, *arguments, **keywords):
        if ".partial" in path.name and current_thread() is not client:
            path = folder / "own" if (folder / "own").exists() else Path(shutil.copy(path, "own"))
        return opened(path, *arguments, **keywords)

    monkeypatch.setattr(Path, "open", overlaid)
    result = run("-o", "h.npy")
    assert (result.exit_code, "does not hold what" in result.stderr) == (2, True)


@pytest.mark.slow
def test_a_worker_that_does_not_see_the_output_is_named(run, monkeypatch, folder):
    np.save("a.npy", wishart(5))
    monkeypatch.setattr(ZarrStore, "shared", lambda self: replace(self, path=folder / "unmounted"))
    result = run("-o", "h.zarr")
    assert result.exit_code == 2
    assert re.search("worker tcp://.* cannot use the output: No such file", result.stderr)


@pytest.mark.slow
def test_whole_pages_are_locked_while_they_are_written_and_before_they_are_read(run, monkeypatch):
    np.save("a.npy", A := wishart(600))
    held, kinds, unlocked, lockf, pwrite = [], set(), [], fcntl.lockf, os.pwrite

    def lock(file, kind, size, start):
        lockf(file, kind, size, start)
        kinds.add(kind & ~fcntl.LOCK_NB)
        held[:] = [range(start, start + size)] * bool(kind & fcntl.LOCK_EX)

    def write(file, row, start):
        ends = start // 4096 * 4096, (start + row.nbytes - 1) // 4096 * 4096 + 4095
        unlocked.extend(end for end in ends if not (held and end in held[0]))
        return pwrite(file, row, start)

    monkeypatch.setattr(fcntl, "lockf", lock)
    monkeypatch.setattr(os, "pwrite", write)
    assert run("-o", "h.h5").exit_code == 0
    assert (unlocked, kinds) == ([], {fcntl.LOCK_EX, fcntl.LOCK_SH, fcntl.LOCK_UN})
    np.testing.assert_allclose(load("h.h5"), np.linalg.inv(A), atol=1e-10)


@pytest.mark.slow
def test_without_locks_only_the_clients_own_host_may_write(run, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    np.save("a.npy", A := wishart(5))
    monkeypatch.setattr(fcntl, "lockf", no_locks)
    assert run("-o", "h.npy").exit_code == 0
    monkeypatch.setattr(platform, "node", lambda: "another host")
    result = run("-o", "other.npy")
    assert result.exit_code == 2
    assert "cannot be locked" in result.stderr and "Write to .zarr" in result.stderr
    assert run("-o", "h.zarr").exit_code == 0
    np.testing.assert_allclose([load("h.npy"), load("h.zarr")], [np.linalg.inv(A)] * 2)


def test_a_lock_that_is_never_released_ends_the_wait(monkeypatch):
    monkeypatch.setattr(tiles, "_LOCK_SECONDS", 0.05)
    Path("h").write_bytes(bytes(8))
    script = "import fcntl; fcntl.lockf(f := open('h', 'r+b'), fcntl.LOCK_EX); print(); input()"
    pipes = dict.fromkeys(["stdin", "stdout"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-uc", script], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(FileError, match="stayed locked"):
            RawStore(Path("h"), 1, 0).shared().write(slice(0, 1), slice(0, 1), np.ones((1, 1)))
        holder.communicate(b"\n")


def test_a_worker_that_still_writes_leaves_no_folder_behind(folder):
    class Late:
        def __setitem__(self, where, tile):
            writing.__exit__(KeyboardInterrupt, KeyboardInterrupt(), None)
            array[where] = tile

    writing = writing_tiles("h.zarr", as_input(np.eye(2)), "inverse")
    store = writing.__enter__()
    array, store.array = store.array, Late()
    store.write(slice(0, 2), slice(0, 2), np.eye(2))
    assert not list(folder.iterdir())


def test_one_machine_neither_locks_nor_reads_back(monkeypatch):

    np.save("a.npy", wishart(5))
    monkeypatch.delattr(RawStore, "shared")
    monkeypatch.delattr("ibmi_cli.matrices.destination.Destination.shared")
    jobs.invert(read_matrix("a.npy", None, "always"), "h.npy", Options())
