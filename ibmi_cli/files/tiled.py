"""Open and create the files that are worked on by tiles: .npy, HDF5 and Zarr."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ibmi_cli.errors import InputError
from ibmi_cli.files import zarr_folder
from ibmi_cli.files.atomic import replacing
from ibmi_cli.files.contents import stored_labels
from ibmi_cli.files.npy import npy_layout
from ibmi_cli.files.packing import packing_of
from ibmi_cli.files.read import detect_format
from ibmi_cli.files.source import Source, open_source
from ibmi_cli.files.tiled_stores import HDF5Store, RawStore, Store, StoredMatrix, ZarrStore
from ibmi_cli.matrices.base import Matrix
from ibmi_cli.matrices.convert import require_real, require_square
from ibmi_cli.matrices.destination import Destination

EXTENSIONS = (".npy", ".h5", ".hdf5", ".zarr")
_NPY_OFFSET = 8192
_FLOAT64 = np.dtype("<f8")


def open_tiled(path: str | Path, key: str | None) -> StoredMatrix | None:
    """None if the file is of a kind that has to be read whole."""
    if zarr_folder.is_zarr(path):
        return zarr_folder.open_zarr(Path(path), key)
    if not Path(path).is_file():
        return None
    with open_source(path) as source:
        kind = detect_format(source)
        if kind == "hdf5":
            return _open_hdf5(source, Path(path), key)
        return _open_npy(source, Path(path).resolve()) if kind == "npy" and key is None else None


def _open_npy(source: Source, path: Path) -> StoredMatrix:
    (shape, by_columns, dtype), offset, remarks = npy_layout(source)
    try:
        require_real(dtype, "The matrix")
        require_square(shape)
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from error
    store, as_stored = RawStore(path, shape[0], offset, dtype), packing_of(source.name, dtype, {})
    matrix = StoredMatrix(store, as_stored, source.origin, transpose=by_columns)
    matrix.describe(source.name, None, None, remarks)
    return matrix


def _open_hdf5(source: Source, path: Path, key: str | None) -> StoredMatrix | None:
    import h5py

    from ibmi_cli.files.hdf5 import open_hdf5
    from ibmi_cli.files.hdf5_storage import packing

    with open_hdf5(source, key) as (name, contents):
        dataset = contents.data
        if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iuf":
            return None
        require_square(dataset.shape)
        size, offset, dtype = len(dataset), dataset.id.get_offset(), dataset.dtype
        plain = (
            offset
            and not dataset.file.userblock_size
            and dataset.id.get_type() == h5py.h5t.py_create(dtype)
        )
        # Workers may see only what a symbolic link leads to. But other files are sought beside it.
        path = path.resolve() if len(source.origin.stamps) == 1 else path.absolute()
        store: Store = HDF5Store(path, size, name)
        if plain:  # in its own file, which after an external link is another
            store = RawStore(Path(dataset.file.filename).resolve(), size, offset, dtype)
        by_columns = "MATLAB_class" in dataset.attrs
        matrix = StoredMatrix(
            store, packing(source.name, dataset), source.origin, transpose=by_columns
        )
    matrix.describe(source.name, contents.row_labels, contents.column_labels, contents.remarks)
    matrix.rounding = contents.rounding
    return matrix


@contextmanager
def writing_tiles(path: str | Path, like: Matrix, name: str) -> Iterator[Destination]:
    """A file of the size, labels and tiles of `like`. It takes its name when all went well."""
    p, extension = like.size, Path(path).suffix.lower()
    labels = stored_labels(like.row_labels, like.labels)
    if extension == ".zarr":
        chunks = (min(like.tile_side, p),) * 2
        with zarr_folder.creating(path, (p, p), chunks, labels) as (folder, array):
            yield ZarrStore(folder, p, array)
        return
    with replacing(path) as temporary:
        offset = (
            _create_npy(temporary, p)
            if extension == ".npy"
            else _create_hdf5(temporary, p, name, labels)
        )
        _reserve(temporary, max(offset + 8 * p * p, temporary.stat().st_size))
        yield RawStore(temporary, p, offset, _FLOAT64)


def _create_npy(path: Path, p: int) -> int:
    """The header is padded, so that the rows of tiles can fall on whole pages."""
    header = repr({"descr": _FLOAT64.str, "fortran_order": False, "shape": (p, p)})
    size = _NPY_OFFSET - 10
    path.write_bytes(
        np.lib.format.magic(1, 0) + size.to_bytes(2, "little") + f"{header:<{size - 1}}\n".encode()
    )
    return _NPY_OFFSET


def _reserve(path: Path, size: int) -> None:
    """Claim the disk now: scattered writes go faster, and cannot run out of it later."""
    with path.open("r+b") as stream:
        stream.truncate(size)
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(stream.fileno(), 0, size)
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                    raise


def _create_hdf5(path: Path, p: int, name: str, labels: dict[str, list[str]]) -> int:
    """A contiguous dataset with its room allocated, so that workers can fill it without HDF5."""
    import h5py

    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    with h5py.File(path, "w") as file:
        for key, texts in labels.items():
            file.create_dataset(key, data=texts, dtype=h5py.string_dtype())
        dataset = file.create_dataset(name, (p, p), _FLOAT64, dcpl=layout, fill_time="never")
        return int(dataset.id.get_offset())
