"""HDF5, which NetCDF-4 and MATLAB's v7.3 files also are. `reading` finds the matrix in a file."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ibmi_cli.files.containers import NotFound, squeezed
from ibmi_cli.files.contents import Contents
from ibmi_cli.files.formats.hdf5.dimensions import full_shape
from ibmi_cli.files.formats.hdf5.reading import find_array, load, open_hdf5, padded
from ibmi_cli.files.formats.hdf5.storage import open_file, packing, require_values
from ibmi_cli.files.formats.hdf5.tables import from_tables
from ibmi_cli.files.source import Source, library_calls
from ibmi_cli.files.tiles import FLOAT64, RawStore, Store, StoredMatrix
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.base import Index
from ibmi_cli.matrices.convert import is_stack, require_square


def read(source: Source, key: str | None) -> Contents:
    with open_hdf5(source) as file:
        try:
            _, contents = find_array(source, file, key)
        except NotFound:
            if found := from_tables(source, file, key):
                return found
            raise
        return replace(contents, data=load(source.name, contents.data))


def open_tiles(source: Source, key: str | None) -> Contents | None:
    with open_hdf5(source) as file:
        try:
            name, contents = find_array(source, file, key)
        except NotFound:
            return None
        dataset = contents.data
        if not (source.path and isinstance(dataset, h5py.Dataset) and dataset.dtype.kind in "iuf"):
            return None
        if not is_stack(shape := full_shape(dataset, {})):
            require_square(squeezed(shape))
        if dataset.ndim > 2:
            return None
        size, dtype = shape[0], dataset.dtype
        # Workers may see only what a symbolic link leads to. But other files are sought beside it.
        path = source.path.resolve() if len(source.origin.stamps) == 1 else source.path.absolute()
        store: Store = HDF5Store(path, size, name)
        with library_calls():
            offset, by_columns = dataset.id.get_offset(), "MATLAB_class" in dataset.attrs
            is_native = dataset.id.get_type() == h5py.h5t.py_create(dtype)
        if offset and is_native and not dataset.file.userblock_size:
            # In its own file, which after an external link is another.
            store = RawStore(Path(dataset.file.filename).resolve(), size, offset, dtype)
        kind = StoredMatrix if shape == dataset.shape else _ShortMatrix
        matrix = kind(store, packing(source.name, dataset), transpose=by_columns)
    return replace(contents, data=matrix)


def write(path: Path, contents: Contents, name: str) -> None:
    with _labelled(path, contents) as file:
        file[name] = contents.data


def create_tiles(path: Path, contents: Contents, name: str) -> RawStore:
    """A contiguous dataset with its room allocated, so that workers can fill it without HDF5."""
    p, layout = contents.data.size, h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    with _labelled(path, contents) as file:
        dataset = file.create_dataset(name, (p, p), FLOAT64, dcpl=layout, fill_time="never")
        offset = int(dataset.id.get_offset())
    return RawStore(path, p, offset).reserved()


@contextmanager
def _labelled(path: Path, contents: Contents) -> Iterator[Any]:
    with _Unfailing(path, "w+") as stream, h5py.File(stream, "w") as file:
        for key, labels in contents.stored_labels().items():
            texts = [label.replace("\0", "") for label in labels]
            file.create_dataset(key, data=texts, dtype=h5py.string_dtype())
        yield file
    if stream.error:
        raise stream.error


class _Unfailing(io.FileIO):
    """Keeps a full disk from HDF5, which cannot close a file after an error, and may crash."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        with self._noting():
            while left and not self.error:
                left = left[super().write(left) :]
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        with self._noting():
            super().truncate(size)
        return size or 0

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = error


class _ShortMatrix(StoredMatrix):
    """A NetCDF variable that ends before its unlimited dimension does."""

    def tile(self, rows: Index, columns: Index) -> Array:
        tile, every = super().tile(rows, columns), range(self.size)
        if isinstance(rows, slice) and isinstance(columns, slice):
            tile = padded(tile, (len(every[rows]), len(every[columns])))
        return tile


@dataclass
class HDF5Store:
    """A chunked, filtered or virtual dataset, which only the HDF5 library can read."""

    path: Path
    size: int
    name: str
    run: bytes = field(default_factory=lambda: os.urandom(8))

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        _require_values_here(self.path, self.name, self.run)
        with open_file(self.path) as file:
            return np.asarray(file[self.name][rows, columns])


@lru_cache(maxsize=16)
def _require_values_here(path: Path, name: str, run: bytes) -> None:
    """Once a run in each process: a worker may lack a source or a filter that the client has."""
    with open_file(path) as file:
        require_values(str(path), file[name])
