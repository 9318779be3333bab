"""Matrices on disk that are read and written by tiles: .npy, HDF5 and Zarr.

Each object here holds only a path, so it can be sent to a worker that sees the same storage.
"""

import os
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from io import FileIO
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError, IBMIError, own_fault
from ibmi_cli.files.contents import Labels, reading_note
from ibmi_cli.files.packing import Packing
from ibmi_cli.files.source import is_the_files_fault
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.base import Index, Matrix, length
from ibmi_cli.matrices.destination import Destination
from ibmi_cli.matrices.labels import names
from ibmi_cli.matrices.origin import Origin


class Store(Destination):
    """A square array on disk."""

    path: Path
    size: int

    @abstractmethod
    def read(self, rows: slice, columns: slice) -> NDArray[Any]: ...


class StoredMatrix(Matrix):
    streamed = True

    def __init__(
        self, store: Store, packing: Packing, origin: Origin, *, transpose: bool = False
    ) -> None:
        self.store, self.size, self.transpose = store, store.size, transpose
        self.packing, self.rounding, self.origin = packing, packing.rounding, origin

    def describe(self, name: str, rows: Labels, columns: Labels, remarks: Sequence[str]) -> None:
        self.row_labels = names(rows) if rows else None
        self.labels = names(columns) if columns else self.row_labels
        self.notes = reading_note(name, remarks)

    def tile(self, rows: Index, columns: Index) -> Array:
        if not isinstance(rows, slice):
            return np.vstack([self.tile(slice(i, i + 1), columns) for i in rows.tolist()])
        if not isinstance(columns, slice):
            return self.tile(rows, self.whole)[:, columns]
        I, J = (slice(*span.indices(self.size)[:2]) for span in (rows, columns))
        try:
            entries = self.store.read(J, I).T if self.transpose else self.store.read(I, J)
        except (MemoryError, IBMIError):
            raise
        except Exception as error:
            if not is_the_files_fault(error):
                raise own_fault(error) from error
            raise FileError(
                f"Cannot read {self.store.path} from row {I.start + 1}: {error}. Check that it is "
                "whole, and on a cluster that every worker sees it under this path."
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
    """A chunked, filtered or virtual dataset, which only the HDF5 library can read."""

    path: Path
    size: int
    name: str
    run: bytes = field(default_factory=lambda: os.urandom(8))

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        import h5py

        _require_values_here(self.path, self.name, self.run)
        with h5py.File(self.path, "r") as file:
            return np.asarray(file[self.name][rows, columns])

    def write(self, rows: slice, columns: slice, tile: Array) -> None:
        raise FileError(f"{self.path} is an input, and is never written.")


@lru_cache(maxsize=16)
def _require_values_here(path: Path, name: str, run: bytes) -> None:
    """Once a run in each process: a worker may lack a source or a filter that the client has."""
    import h5py

    from ibmi_cli.files.hdf5_storage import require_values

    with h5py.File(path, "r") as file:
        require_values(str(path), file[name])


@dataclass
class ZarrStore(Store):
    """Tiles that are written must be whole chunks, so that no two writers share one."""

    path: Path
    size: int
    array: Any

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        tile = np.asarray(self.array[rows, columns])
        self.path.stat()  # of a folder that is not there, Zarr reads zeros
        return tile

    def write(self, rows: slice, columns: slice, tile: Array) -> None:
        self.path.stat()  # a worker that does not see the folder would make one of its own
        self.array[rows, columns] = tile
