"""HDF5's dimension scales, which are NetCDF-4's dimensions and coordinates."""

from contextlib import suppress
from typing import Any

import h5py
import numpy as np

from ibmi_cli.files.containers import decode_labels
from ibmi_cli.files.contents import Contents, Shape
from ibmi_cli.files.coordinates import Coordinate, is_characters, label
from ibmi_cli.files.formats.hdf5.links import is_link
from ibmi_cli.files.formats.hdf5.storage import checked_values
from ibmi_cli.files.source import LibraryMapping, library_calls

_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"


@library_calls()
def full_shape(dataset: Any, lengths: dict[Any, int]) -> Shape:
    """An unlimited dimension is as long as its longest variable, and the others lack entries.

    `lengths` keeps those that were found. A single slice, as of one time, stays one.
    """
    shape = list(dataset.shape)
    for axis, scales in enumerate(_scales(dataset) if None in dataset.maxshape else ()):
        is_slice = shape[axis] == 1 and dataset.ndim > 2
        for scale in scales if dataset.maxshape[axis] is None and not is_slice else ():
            if scale not in lengths:
                lengths[scale] = _unlimited_length(scale)
            shape[axis] = max(shape[axis], lengths[scale])
    return tuple(shape)


def _unlimited_length(scale: Any) -> int:
    if not scale.shape or scale.maxshape[0] is not None:
        return 0
    users = LibraryMapping(scale.attrs).get("REFERENCE_LIST", ())
    is_list = isinstance(users, np.ndarray) and users.ndim == 1 and len(users.dtype) == 2
    lengths = [len(scale)]
    for reference, axis in users if is_list else ():
        with suppress(KeyError, ValueError):  # a variable that has been deleted
            lengths += getattr(scale.file[reference], "shape", ())[axis : axis + 1]
    return max(lengths)


def label_by_dimensions(name: str, dataset: Any, shape: Shape, contents: Contents) -> None:
    axes = [(n, own) for n, own in zip(shape, _scales(dataset), strict=False) if n > 1]
    if len(axes) not in (1, 2):
        return
    with library_calls():
        group = dataset.parent
        beside = (group[each] for each in group if not is_link(group, each))
        texts = [each for each in beside if isinstance(each, h5py.Dataset) and _is_text(each)]

    @library_calls()
    def coordinates(size: int, scales: list[Any]) -> list[Coordinate]:
        """The scales that hold values, and then any text along them."""
        along = [text for text in texts if any(own in scales for own in _first_scales(text))]
        return [
            Coordinate(
                str(each.name).lstrip("/"), checked_values(name, each), LibraryMapping(each.attrs)
            )
            for each in scales + along
            if each.shape and len(each) == size and _holds_values(each)
        ]

    label(name, contents, [coordinates(*axis) for axis in axes])


@library_calls()
def _scales(dataset: Any) -> list[list[Any]]:
    """For each axis. By their attribute, as HDF5's own functions crash if that is damaged."""
    axes = LibraryMapping(dataset.attrs).get("DIMENSION_LIST")
    if not isinstance(axes, np.ndarray) or axes.dtype != object or axes.shape != (dataset.ndim,):
        return []
    found = [
        [dataset.file[each] for each in np.ravel(axis) if isinstance(each, h5py.Reference) and each]
        for axis in axes
    ]
    return [[each for each in axis if isinstance(each, h5py.Dataset)] for axis in found]


@library_calls()
def is_scale(file: Any, path: str) -> bool:
    return decode_labels([LibraryMapping(file[path].attrs).get("CLASS", "")]) == ["DIMENSION_SCALE"]


def _first_scales(dataset: Any) -> list[Any]:
    return next(iter(_scales(dataset)), [])


def _is_text(dataset: Any) -> bool:
    is_vector = dataset.ndim == 1 and h5py.check_string_dtype(dataset.dtype) is not None
    return is_vector or is_characters(dataset.dtype, dataset.shape or ())


def _holds_values(scale: Any) -> bool:
    (title,) = decode_labels([LibraryMapping(scale.attrs).get("NAME", "")])
    is_bare = title.startswith(_NO_VARIABLE)
    is_numeric = scale.ndim == 1 and scale.dtype.kind in "iuf"
    return not is_bare and (is_numeric or _is_text(scale)) and bool(scale.id.get_storage_size())
