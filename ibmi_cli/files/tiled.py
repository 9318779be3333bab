"""Open and create the files that are worked on by tiles: .npy, HDF5 and Zarr."""

import errno
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ibmi_cli.errors import FileError
from ibmi_cli.files.atomic import replacing
from ibmi_cli.files.contents import choose, from_container, stored_labels
from ibmi_cli.files.read import detect_format, read_matrix
from ibmi_cli.files.source import open_source, reading
from ibmi_cli.files.tiled_stores import HDF5Store, RawStore, StoredMatrix, ZarrStore
from ibmi_cli.matrices.base import ArrayMatrix, Matrix
from ibmi_cli.matrices.convert import require_real, require_square
from ibmi_cli.matrices.destination import Destination

EXTENSIONS = (".npy", ".h5", ".hdf5", ".zarr")
_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_NPY_OFFSET = 8192
_FLOAT64 = np.dtype("<f8")


def is_zarr(path: str | Path) -> bool:
    return any(Path(path, marker).is_file() for marker in _ZARR_MARKERS)


def open_tiled(path: str | Path, key: str | None) -> StoredMatrix | None:
    """None if the file is of a kind that has to be read whole."""
    if is_zarr(path):
        with reading(str(path)):
            return _open_zarr(Path(path), key)
    if not Path(path).is_file():
        return None
    with open_source(path) as source:
        kind = detect_format(source)
        if kind == "hdf5":
            return _open_hdf5(Path(path), key)
    if kind != "npy":
        return None
    mapped = read_matrix(path, key)  # checks the header, and reads nothing
    assert isinstance(mapped, ArrayMatrix)
    array, size = mapped.array, mapped.size
    with Path(path).open("rb") as stream:
        major, _ = np.lib.format.read_magic(stream)
        header = int.from_bytes(stream.read(2 if major == 1 else 4), "little")
        store = RawStore(Path(path).resolve(), size, stream.tell() + header, array.dtype)
    return StoredMatrix(store, transpose=not array.flags.c_contiguous)


def _open_hdf5(path: Path, key: str | None) -> StoredMatrix | None:
    import h5py

    from ibmi_cli.files import hdf5

    with h5py.File(path, "r") as file:
        name = hdf5.choose_dataset(file, key)
        dataset = file[name]
        if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iuf":
            return None
        require_square(dataset.shape)
        size, offset, dtype = len(dataset), dataset.id.get_offset(), dataset.dtype
        plain = (
            offset
            and not file.userblock_size
            and dataset.id.get_type() == h5py.h5t.py_create(dtype)
        )
        store = (
            RawStore(path.resolve(), size, offset, dtype)
            if plain
            else HDF5Store(path.resolve(), size, name)
        )
        matrix = StoredMatrix(store, transpose="MATLAB_class" in dataset.attrs)
        texts = {
            other: len(item)
            for other, item in dataset.parent.items()
            if isinstance(item, h5py.Dataset)
            and item.ndim == 1
            and h5py.check_string_dtype(item.dtype)
        }
        beside = dataset.parent
        found = from_container(
            dataset, name, 0, texts, lambda other: list(beside[other].asstr(errors="replace"))
        )
    return _labelled(matrix, found.row_labels, found.column_labels)


def _labelled(matrix: StoredMatrix, rows: Any, columns: Any) -> StoredMatrix:
    rows, columns = (
        tuple(map(str, labels)) if isinstance(labels, list) and len(labels) == matrix.size else None
        for labels in (rows, columns)
    )
    matrix.labels, matrix.row_labels = columns or rows, rows
    return matrix


def _open_zarr(path: Path, key: str | None) -> StoredMatrix:
    import zarr

    array = zarr.open(path.resolve(), mode="r")
    if isinstance(array, zarr.Group):
        members = array.members(max_depth=None)
        arrays = {name: each for name, each in members if isinstance(each, zarr.Array)}
        shapes = {name: each.shape for name, each in arrays.items() if each.dtype.kind in "biufc"}
        array = arrays[choose(str(path), shapes, key and key.strip("/"))]
    elif key is not None:
        raise FileError(f"{path} holds a single matrix, with no name. Leave out --key.")
    layout = array.metadata.to_dict() | {"attributes": None}
    if "pickle" in json.dumps(layout, default=repr).lower():
        raise FileError(
            f"{path} is stored with the pickle codec, which is never loaded because that can run "
            "code. Save it as plain numbers."
        )
    require_real(array.dtype, str(path))
    require_square(array.shape)
    matrix = StoredMatrix(ZarrStore(path, array.shape[0], array))
    return _labelled(matrix, array.attrs.get("row_labels"), array.attrs.get("labels"))


@contextmanager
def writing_tiles(path: str | Path, like: Matrix, name: str) -> Iterator[Destination]:
    """A file of the size, labels and tiles of `like`. It takes its name when all went well."""
    p, extension = like.size, Path(path).suffix.lower()
    labels = stored_labels(like.row_labels, like.labels)
    with replacing(path) as temporary:
        if extension == ".zarr":
            chunks = (min(like.tile_side, p),) * 2
            yield ZarrStore(temporary, p, create_zarr(temporary, (p, p), chunks, labels))
        else:
            offset = (
                _create_npy(temporary, p)
                if extension == ".npy"
                else _create_hdf5(temporary, p, name, labels)
            )
            _reserve(temporary, max(offset + 8 * p * p, temporary.stat().st_size))
            yield RawStore(temporary, p, offset, _FLOAT64)


def create_zarr(
    path: Path, shape: tuple[int, ...], chunks: Any, labels: dict[str, list[str]]
) -> Any:
    import zarr

    # Inverses do not compress. A chunk that is lost reads as NaN, and so is noticed.
    return zarr.create_array(
        path,
        shape=shape,
        chunks=chunks,
        dtype=_FLOAT64,
        compressors=None,
        fill_value=np.nan,
        attributes=labels,
    )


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
