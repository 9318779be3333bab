"""Matrices on disk that are read and written by tiles, and how large those tiles may be.

Each object here holds only a path, so it can be sent to a worker that sees the same storage.
"""

import errno
import os
import platform
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from io import FileIO
from itertools import chain
from math import isqrt
from pathlib import Path
from threading import Lock
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ibmi_cli import machine
from ibmi_cli.errors import FileError
from ibmi_cli.files.packing import Packing
from ibmi_cli.files.source import library_calls, reading
from ibmi_cli.linalg import STRIP, Array
from ibmi_cli.linalg.threads import cores
from ibmi_cli.matrices.base import Index, length, spans
from ibmi_cli.matrices.destination import Destination
from ibmi_cli.matrices.streamed import StreamedMatrix

FLOAT64 = np.dtype("<f8")
_TILES_A_CORE = 12  # a task holds four at most; two thirds of the room are left to the factor
_SMALLEST_TILE, _LARGEST_TILE = 512, 2048  # below, reads are too short; above, no faster
_LEAST_ROOM = 8 * _TILES_A_CORE * _SMALLEST_TILE**2  # for one thread
_LARGEST_PAGE = 2**16  # bytes, on any host
_LOCK_SECONDS = 300  # that another's lock may last. NFS frees those of a dead host sooner
_RETRY_SECONDS = 0.01
# A file's lock belongs to a process, and ends when any of its threads closes the file.
_one_locker = Lock()


def tile_side() -> int:
    """The largest power of two whose tiles leave room for the factor."""
    machine.require_memory(_LEAST_ROOM, "Streaming")
    side = isqrt(machine.available_memory() // (8 * _TILES_A_CORE * cores()))
    return 1 << min(max(side, _SMALLEST_TILE), _LARGEST_TILE).bit_length() - 1


@contextmanager
def within(memory_limit: str) -> Iterator[None]:
    """Keep the process under a limit, on fewer threads if each cannot have its own tiles."""
    with machine.memory_limit(machine.parse_size(memory_limit)):
        threads = machine.available_memory() // _LEAST_ROOM
        with threadpool_limits(max(1, min(threads, cores())), user_api="blas"):
            yield


class Store(Protocol):
    """A square array on disk."""

    path: Path
    size: int

    def read(self, rows: slice, columns: slice) -> NDArray[Any]: ...


class StoredMatrix(StreamedMatrix):
    def __init__(self, store: Store, packing: Packing, *, transpose: bool = False) -> None:
        self.store, self.size, self.packing, self.transpose = store, store.size, packing, transpose

    def tile(self, rows: Index, columns: Index) -> Array:
        if not isinstance(rows, slice):
            return np.vstack([self.tile(slice(i, i + 1), columns) for i in rows.tolist()])
        if not isinstance(columns, slice):
            return self.tile(rows, self.whole)[:, columns]
        I, J = (slice(*span.indices(self.size)[:2]) for span in (rows, columns))
        remedy = "Check that it is whole, and that on a cluster each worker has it at this path."
        with reading(f"{self.store.path}, from row {I.start + 1},", remedy):
            try:
                with library_calls():
                    entries = self.store.read(J, I).T if self.transpose else self.store.read(I, J)
            except (FileNotFoundError, PermissionError) as error:
                raise FileError(
                    f"{self.store.path} cannot be opened: {error.strerror}. {remedy}"
                ) from error
        return np.asarray(self.packing.unpack(entries), dtype=np.float64)


def _read_at(file: FileIO, row: Any, start: int) -> int | None:
    if hasattr(os, "preadv"):  # one system call, where Windows needs two
        return os.preadv(file.fileno(), [row], start)
    file.seek(start)
    return file.readinto(row)


def _write_at(file: FileIO, row: Any, start: int) -> int | None:
    if hasattr(os, "pwrite"):
        return os.pwrite(file.fileno(), row, start)
    file.seek(start)
    return file.write(row)


@dataclass
class RawStore(Destination):
    """Rows one after another from `offset` on: a .npy file, or a contiguous HDF5 dataset.

    Read with system calls, since pages of a memory map would count as the process's own.
    """

    path: Path
    size: int
    offset: int
    dtype: np.dtype[Any] = FLOAT64

    def reserved(self) -> "RawStore":
        """Claim the disk now: scattered writes go faster, and cannot run out of it later."""
        size = max(self.offset + self.dtype.itemsize * self.size**2, self.path.stat().st_size)
        with self.path.open("r+b") as stream:
            stream.truncate(size)
            if hasattr(os, "posix_fallocate"):
                try:
                    os.posix_fallocate(stream.fileno(), 0, size)
                except OSError as error:
                    if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                        raise
        return self

    def shared(self) -> Destination:
        return _LockedStore(self.path, self.size, self.offset, self.dtype)

    def _starts(self, rows: slice, columns: slice) -> range:
        item = self.dtype.itemsize
        first, stride = self.offset + item * columns.start, item * self.size
        return range(first + stride * rows.start, first + stride * rows.stop, stride)

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        tile = np.empty((length(rows), length(columns)), self.dtype)
        with self.path.open("rb", buffering=0) as file:
            for row, start in zip(tile.view(np.uint8), self._starts(rows, columns), strict=True):
                if _read_at(file, row, start) != len(row):
                    raise EOFError("the file is cut off")
        return tile

    def write(self, rows: slice, columns: slice, tile: Array) -> None:
        with self.path.open("r+b", buffering=0) as file:
            _write_rows(file, tile, self._starts(rows, columns))


def _write_rows(file: FileIO, tile: Array, starts: range) -> None:
    strips = (np.ascontiguousarray(tile[I]) for I in spans(slice(0, len(tile)), STRIP))
    for row, start in zip(chain.from_iterable(strips), starts, strict=True):
        if _write_at(file, row, start) != row.nbytes:
            raise OSError("the disk is full")


@dataclass
class _LockedStore(RawStore):
    """For several hosts. An NFS client writes whole pages, and so can undo another's part of one.

    Taking a lock makes it drop what it has cached, and releasing one makes it flush.
    """

    home: str = field(default_factory=platform.node)

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        with self._opened("rb", self._starts(rows, columns)):
            pass  # all writes are over, so the lock has only the cache to renew
        return super().read(rows, columns)

    def write(self, rows: slice, columns: slice, tile: Array) -> None:
        tile, starts = np.ascontiguousarray(tile), self._starts(rows, columns)
        with self._opened("r+b", starts) as file:
            _write_rows(file, tile, starts)

    @contextmanager
    def _opened(self, mode: Literal["rb", "r+b"], starts: range) -> Iterator[FileIO]:
        first = starts.start - starts.start % _LARGEST_PAGE
        size = starts.stop - first + -starts.stop % _LARGEST_PAGE
        with _one_locker, self.path.open(mode, buffering=0) as file, ExitStack() as stack:
            try:
                stack.enter_context(_locked(file, first, size))
            except (OSError, ImportError) as error:
                if platform.node() != self.home:  # the processes of one host share its cache
                    raise FileError(
                        f"the output cannot be locked ({error}), and without locks several hosts "
                        "cannot safely write one .npy or .h5 file. Write to .zarr."
                    ) from error
            yield file


@contextmanager
def _locked(file: FileIO, start: int, size: int) -> Iterator[None]:
    import fcntl  # which Windows lacks

    kind = fcntl.LOCK_EX if file.writable() else fcntl.LOCK_SH
    for _ in range(round(_LOCK_SECONDS / _RETRY_SECONDS)):  # its holder may be frozen
        with suppress(BlockingIOError, PermissionError):
            fcntl.lockf(file, kind | fcntl.LOCK_NB, size, start)
            break
        time.sleep(_RETRY_SECONDS)
    else:
        raise FileError(
            f"the output stayed locked by another process for {_LOCK_SECONDS} s. Look for a "
            "worker that is frozen, or write to .zarr, which needs no locks."
        )
    try:
        yield
    finally:
        fcntl.lockf(file, fcntl.LOCK_UN, size, start)
