"""HDF5, which MATLAB's v7.3 files also are."""

import posixpath
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import (
    Contents,
    Labels,
    Shape,
    check_sparse_size,
    choose,
    decode_labels,
    describe,
    from_container,
    quote,
    require_room,
    stored_labels,
)
from ibmi_cli.files.source import Source


def choose_dataset(file: Any, key: str | None) -> str:
    """The path, in an open h5py file, of the array that `key` names or of the only square one."""
    return _choose(file.filename, file, _shapes(file), key)


def read_hdf5(source: Source, key: str | None) -> Contents:
    with h5py.File(source.stream, "r") as file:
        shapes = _shapes(file)
        chosen = _choose(source.name, file, shapes, key)
        item = file[chosen]
        data = (
            _load_dense(source.name, item) if _is_dataset(item) else _load_sparse(source.name, item)
        )
        group = file[posixpath.dirname(chosen) or "/"]
        beside = {name: group.get(name) for name in group}
        texts = {name: each.size for name, each in beside.items() if _holds_labels(each)}
        others = len(shapes) - 1 if key is None else 0
        return from_container(data, chosen, others, texts, lambda name: _labels(beside[name]))


def write_hdf5(path: Path, array: NDArray[Any], rows: Labels, columns: Labels, name: str) -> None:
    # Through a Python file, a full disk is one OSError; HDF5's own driver cannot close after it.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        file[name] = array
        for key, labels in stored_labels(rows, columns).items():
            texts = [label.replace("\0", "") for label in labels]
            file.create_dataset(key, data=texts, dtype=h5py.string_dtype())


def _choose(name: str, file: Any, shapes: dict[str, Shape], key: str | None) -> str:
    if key is not None and key not in shapes:  # /group/name, and MATLAB's struct.field
        key = next((k for k in (key.strip("/"), key.replace(".", "/")) if k in shapes), key)
    item = file[chosen := choose(name, shapes, key)]
    if _is_dataset(item) and item.size and not (item.id.get_storage_size() or item.is_virtual):
        raise FileError(
            f"{name} claims a {describe(item.shape)} array {quote(chosen)}, but none of its values "
            "were written. Save it again."
        )
    return chosen


def _is_dataset(item: Any) -> bool:
    return isinstance(item, h5py.Dataset)


def _matlab_class(item: Any) -> str:
    return decode_labels([item.attrs.get("MATLAB_class", "")])[0]


def _shapes(file: Any) -> dict[str, Shape]:
    shapes: dict[str, Shape] = {}

    def visit(path: str, item: Any) -> None:
        if path.startswith(("#refs#", "#subsystem#")) or posixpath.dirname(path) in shapes:
            return
        if "MATLAB_sparse" in item.attrs:
            shapes[path] = (int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1)
        elif _is_dataset(item) and item.shape is not None and _is_numeric(item):
            shapes[path] = item.shape[::-1] if _matlab_class(item) else item.shape

    file.visititems(visit)
    return shapes


def _is_numeric(dataset: Any) -> bool:
    if _matlab_class(dataset) == "char" or "MATLAB_object_decode" in dataset.attrs:
        return False
    return dataset.dtype.kind in "biufc" or dataset.dtype.names == ("real", "imag")


def _load(name: str, dataset: Any) -> Any:
    if dataset.dtype.names:
        raise FileError(f"{name} holds complex numbers. Only real matrices can be inverted.")
    require_room(name, dataset.shape, dataset.dtype.itemsize)
    return np.asarray(dataset[()])


def _load_dense(name: str, dataset: Any) -> Any:
    data = _load(name, dataset)
    return data.T if _matlab_class(dataset) else data  # MATLAB stores by columns


def _load_sparse(name: str, group: Any) -> Any:
    from scipy.sparse import csc_array

    shape = (int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1)
    check_sparse_size(name, shape, group["data"].size if "data" in group else 0)
    if "data" not in group:  # all zero
        return csc_array(shape)
    values, rows, starts = (_load(name, group[part]).ravel() for part in ("data", "ir", "jc"))
    matrix = csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
    matrix.check_format(full_check=True)
    return matrix


def _holds_labels(item: Any) -> bool:
    if not _is_dataset(item) or not item.shape or item.size != max(item.shape):
        return False
    return h5py.check_string_dtype(item.dtype) is not None or _matlab_class(item) == "cell"


def _labels(dataset: Any) -> Labels:
    items = _load(dataset.name, dataset).ravel()
    if _matlab_class(dataset) != "cell":
        return decode_labels(items)
    cells = [dataset.file[reference] for reference in items]
    if any(_matlab_class(cell) != "char" for cell in cells):
        return None
    codes = (_load(cell.name, cell).astype("<u2").tobytes() for cell in cells)
    return [text.decode("utf-16-le", errors="replace").strip("\0 ") for text in codes]
