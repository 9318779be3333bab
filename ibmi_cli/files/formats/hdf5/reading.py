"""Find the matrix in an HDF5 file, with its labels, and load it."""

import posixpath
from contextlib import suppress
from math import prod
from types import SimpleNamespace
from typing import Any

import h5py
import numpy as np

from ibmi_cli.errors import FileError
from ibmi_cli.files.containers import (
    check_indices,
    choose,
    decode_labels,
    from_container,
    has_matrices,
    is_square,
    squeezed,
)
from ibmi_cli.files.contents import Contents, Labels, Shape, check_sparse_size, require_room
from ibmi_cli.files.formats.hdf5.dimensions import full_shape, is_scale, label_by_dimensions
from ibmi_cli.files.formats.hdf5.heaps import require_sound_heaps
from ibmi_cli.files.formats.hdf5.links import follow, home, is_link, links
from ibmi_cli.files.formats.hdf5.storage import (
    has_path,
    open_file,
    packing,
    require_values,
    stored_values,
)
from ibmi_cli.files.source import Damaged, LibraryMapping, Source, library_calls
from ibmi_cli.matrices.rounding import Rounding


def open_hdf5(source: Source) -> Any:
    require_sound_heaps(source)
    try:
        # Only from a path can HDF5 follow links and virtual datasets into other files.
        return open_file(source.path.absolute() if source.path else source.stream)
    except BlockingIOError as error:
        raise FileError(
            f"{source.name} is open for writing in another program. Close it there first."
        ) from error


def find_array(source: Source, file: Any, key: str | None) -> tuple[str, Contents]:
    """The path of the array that `key` names, or of the only square one, and all but its values.

    `data` is the open dataset, or the group of a sparse matrix.
    """
    shapes = _shapes(file)
    chosen = _choose(source, file, shapes, key)
    with library_calls():
        item, group = file[chosen], file[posixpath.dirname(chosen) or "/"]
    if is_dataset(item):
        _require_numbers(source.name, item)
        for path in require_values(source.name, item):
            source.origin.add(path)
    # Labels stand beside a link, or else beside what it leads to.
    beside = _labels_in(group) or _labels_in(home(file, chosen))
    contents = from_container(
        SimpleNamespace(shape=squeezed(shapes[chosen])),
        chosen if key is None and len(shapes) > 1 else None,
        {name: each.size for name, each in beside.items()},
        lambda name: _labels(source.name, beside[name]),
    )
    contents.data = item
    if is_dataset(item):
        if not (contents.row_labels or contents.column_labels):
            label_by_dimensions(source.name, item, full_shape(item, {}), contents)
        found = packing(source.name, item)
        contents.notes += found.notes
        contents.rounding = _filter_rounding(item) or found.rounding
        contents.digits = found.digits
    return chosen, contents


def _choose(source: Source, file: Any, shapes: dict[str, Shape], key: str | None) -> str:
    """Adds to `shapes` what links lead to, if it is asked for or the file has no matrix itself."""

    def has_matrix() -> bool:
        return any(is_square(shape) and shape[0] > 1 for shape in shapes.values())

    name = source.name
    if key is None and source.sought:  # NetCDF's coordinates label the vectors
        shapes = {path: shape for path, shape in shapes.items() if not is_scale(file, path)}
    elif key is None:
        if not has_matrix():
            shapes |= _linked_shapes(name, file)
        if not has_matrix():
            shapes |= {path: squeezed(shape) for path, shape in shapes.items() if prod(shape) > 1}
    elif key not in shapes:  # /group/name, MATLAB's struct.field, or a link
        for path in (key.strip("/"), key.replace(".", "/")):
            if (shape := _shape(follow(name, file, path))) is not None:
                key, shapes[path] = path, shape
                break
    return choose(name, shapes, key, source.sought)


@library_calls()
def _linked_shapes(name: str, file: Any) -> dict[str, Shape]:
    shapes = {}
    for path in links(file):
        item = follow(name, file, path)
        if item is not None and item.file != file:  # the file's own are listed already
            if (shape := _shape(item)) is not None:
                shapes[path] = shape
            elif isinstance(item, h5py.Group):
                shapes |= {f"{path}/{inner}": shape for inner, shape in _shapes(item).items()}
    return shapes


@library_calls()
def _labels_in(group: Any) -> dict[str, Any]:
    own = [name for name in group if has_path(group) or not is_link(group, name)]
    found = {}
    for name in own:
        with suppress(KeyError, RuntimeError):  # a link that leads nowhere
            found[name] = group[name]
    return {name: item for name, item in found.items() if _holds_labels(item)}


def is_dataset(item: Any) -> bool:
    return isinstance(item, h5py.Dataset)


@library_calls()
def _matlab_class(item: Any) -> str:
    return decode_labels([LibraryMapping(item.attrs).get("MATLAB_class", "")])[0]


@library_calls()
def _shapes(group: Any) -> dict[str, Shape]:
    shapes: dict[str, Shape] = {}
    lengths: dict[Any, int] = {}

    def visit(path: str | bytes, item: Any) -> None:
        if isinstance(path, bytes):  # a name that is no text, and so no key either
            return
        if path.startswith(("#refs#", "#subsystem#")) or posixpath.dirname(path) in shapes:
            return
        if (shape := _shape(item, lengths)) is not None:
            shapes[path] = shape

    group.visititems(visit)
    return shapes


@library_calls()
def _shape(item: Any, lengths: dict[Any, int] | None = None) -> Shape | None:
    """None unless it is an array of numbers."""
    if isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
        return int(item.attrs["MATLAB_sparse"]), _part(item, "jc").size - 1
    if is_dataset(item) and item.shape is not None and _is_numeric(item):
        shape = full_shape(item, {} if lengths is None else lengths)
        return shape[::-1] if _matlab_class(item) else shape
    return None


def _part(group: Any, name: str) -> Any:
    if not is_dataset(part := group.get(name)):
        raise Damaged(f"its sparse matrix lacks the dataset {name}")
    return part


def _is_numeric(dataset: Any) -> bool:
    if _matlab_class(dataset) == "char" or "MATLAB_object_decode" in dataset.attrs:
        return False
    return dataset.dtype.kind in "biufc" or dataset.dtype.names == ("real", "imag")


def _require_numbers(name: str, dataset: Any) -> None:
    if dataset.dtype.names or dataset.dtype.kind == "c":
        raise FileError(f"{name} holds complex numbers. Only real matrices can be inverted.")
    if h5py.check_enum_dtype(dataset.dtype):
        raise FileError(
            f"{name} holds an enumerated type, whose integers stand for names. Save the matrix as "
            "numbers."
        )


@library_calls()
def _filter_rounding(dataset: Any) -> Rounding | None:
    """HDF5's scale-offset filter keeps so many decimals of floating-point numbers."""
    if dataset.dtype.kind != "f" or (decimals := dataset.scaleoffset) is None:
        return None
    return Rounding(f"{decimals} decimals", step=10.0**-decimals)


def _load_other(name: str, dataset: Any, entries: int = 0) -> Any:
    """A dataset that `find_array` has not checked: labels, or a part of so many `entries`."""
    _require_numbers(name, dataset)
    if dataset.is_virtual:
        require_values(name, dataset)
    return stored_values(name, dataset, is_matrix=dataset.size <= entries)


def load(name: str, dataset: Any) -> Any:
    """The values of what `find_array` found."""
    if not is_dataset(dataset):
        return _load_sparse(name, dataset)
    shape = full_shape(dataset, {})
    stored = np.atleast_1d(stored_values(name, dataset, is_matrix=has_matrices(shape)))
    data = packing(name, dataset).unpack(stored)
    if shape != dataset.shape:
        require_room(name, shape)
        data = padded(data, shape)
    data = data.reshape(squeezed(shape))
    return data.T if _matlab_class(dataset) else data  # MATLAB stores by columns


def padded(values: Any, shape: Shape) -> Any:
    """With the entries that lie beyond a variable's end, which are missing."""
    whole = np.full(shape, np.nan)
    whole[tuple(map(slice, values.shape))] = values
    return whole


@library_calls()
def _load_sparse(name: str, group: Any) -> Any:
    from scipy.sparse import csc_array

    shape = _shape(group) or ()
    check_sparse_size(name, shape, _part(group, "data").size if "data" in group else 0)
    if "data" not in group:  # all zero
        return csc_array(shape)
    values, rows, starts = (
        _load_other(name, _part(group, part), prod(shape)).ravel() for part in ("data", "ir", "jc")
    )
    indices = rows.astype(np.int64), starts.astype(np.int64)
    return check_indices(csc_array((values, *indices), shape=shape))


def _holds_labels(item: Any) -> bool:
    if not is_dataset(item) or not item.shape or item.size != max(item.shape):
        return False
    return h5py.check_string_dtype(item.dtype) is not None or _matlab_class(item) == "cell"


def _labels(name: str, dataset: Any) -> Labels:
    items = _load_other(name, dataset).ravel()
    if _matlab_class(dataset) != "cell":
        return decode_labels(items)
    with library_calls():
        cells = [dataset.file[reference] for reference in items]
    if any(_matlab_class(cell) != "char" for cell in cells):
        return None
    codes = (_load_other(name, cell).astype("<u2").tobytes() for cell in cells)
    return [text.decode("utf-16-le", errors="replace").strip("\0 ") for text in codes]
