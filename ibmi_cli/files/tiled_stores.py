"""Matrices on disk that are read and written by tiles: .npy, HDF5 and Zarr.

Each object here holds only a path, so it can be sent to a worker that sees the same storage.
"""

import os
from abc import abstractmethod
from dataclasses import dataclass
from io import FileIO
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.base import Index, Matrix, length
from ibmi_cli.matrices.destination import Destination


class Store(Destination):
    """A square array on disk."""

    path: Path
    size: int

    @abstractmethod
    def read(self, rows: slice, columns: slice) -> NDArray[Any]: ...


class StoredMatrix(Matrix):
    streamed = True

    def __init__(self, store: Store, *, transpose: bool = False) -> None:
        self.store, self.size, self.transpose = store, store.size, transpose

    def tile(self, rows: Index, columns: Index) -> Array:
        if not isinstance(rows, slice):
            return np.vstack([self.tile(slice(i, i + 1), columns) for i in rows.tolist()])
        if not isinstance(columns, slice):
            return self.tile(rows, self.whole)[:, columns]
        I, J = (slice(*span.indices(self.size)[:2]) for span in (rows, columns))
        try:
            entries = self.store.read(J, I).T if self.transpose else self.store.read(I, J)
        except MemoryError:
            raise
        except Exception as error:  # each codec and driver has errors of its own
            raise FileError(
                f"Cannot read {self.store.path} from row {I.start + 1}: {error}. Check that it is "
                "whole, and on a cluster that every worker sees it under this path."
            ) from error
        return np.asarray(entries, dtype=np.float64)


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
class RawStore(Store):
    """Rows one after another from `offset` on: a .npy file, or a contiguous HDF5 dataset.

    Read with system calls, since pages of a memory map would count as the process's own.
    """

    path: Path
    size: int
    offset: int
    dtype: np.dtype[Any]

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
            strips = (np.ascontiguousarray(tile[i : i + 64]) for i in range(0, len(tile), 64))
            for row, start in zip(
                chain.from_iterable(strips), self._starts(rows, columns), strict=True
            ):
                if _write_at(file, row, start) != row.nbytes:
                    raise OSError("the disk is full")


@dataclass
class HDF5Store(Store):
    """A chunked or filtered dataset, which only the HDF5 library can read."""

    path: Path
    size: int
    name: str

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        import h5py

        with h5py.File(self.path, "r") as file:
            return np.asarray(file[self.name][rows, columns])

    def write(self, rows: slice, columns: slice, tile: Array) -> None:
        raise FileError(f"{self.path} is an input, and is never written.")


@dataclass
class ZarrStore(Store):
    """Tiles that are written must be whole chunks, so that no two writers share one."""

    path: Path
    size: int
    array: Any

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        return np.asarray(self.array[rows, columns])

    def write(self, rows: slice, columns: slice, tile: Array) -> None:
        self.array[rows, columns] = tile
