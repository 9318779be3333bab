"""NumPy's .npy. Nothing is ever unpickled."""

import warnings
from math import prod
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import Contents, Shape, describe, require_room
from ibmi_cli.files.mapping import mapped
from ibmi_cli.files.packing import packing_of
from ibmi_cli.files.source import Damaged, Source, library_calls
from ibmi_cli.files.tiles import FLOAT64, RawStore, StoredMatrix
from ibmi_cli.machine import format_size

_TILED_OFFSET = 8192  # of the values, so that the rows of tiles can fall on whole pages


class Header(NamedTuple):
    shape: Shape
    fortran_order: bool
    dtype: np.dtype[Any]


def _layout(source: Source) -> tuple[Header, int, list[str]]:
    """The header, where the values start, and notes."""
    header = read_header(source.stream)
    offset = source.stream.tell()
    check_header(source.name, header, source.size - offset)
    source.stream.seek(offset + prod(header.shape) * header.dtype.itemsize)
    more = source.stream.read(len(npy_format.MAGIC_PREFIX)) == npy_format.MAGIC_PREFIX
    return header, offset, ["the first of several arrays that were saved into it"] * more


def read(source: Source, key: None) -> Contents:
    (shape, by_columns, dtype), offset, notes = _layout(source)
    if buffer := mapped(source.stream, source.origin):
        data = np.ndarray(shape, dtype, buffer, offset, order="F" if by_columns else "C")
    else:
        require_room(source.name, shape, dtype.itemsize)
        source.stream.seek(0)
        with library_calls():
            data = npy_format.read_array(source.stream, allow_pickle=False)
    return Contents(data, notes=notes)


def open_tiles(source: Source, key: None) -> Contents | None:
    (shape, by_columns, dtype), offset, notes = _layout(source)
    if not (source.path and dtype.kind in "biuf" and len(shape) == 2 and shape[0] == shape[1] > 0):
        return None  # mapping it costs nothing, and leads to the usual refusal
    store = RawStore(source.path.resolve(), shape[0], offset, dtype)
    matrix = StoredMatrix(store, packing_of(source.name, dtype, {}), transpose=by_columns)
    return Contents(matrix, rounding=matrix.packing.rounding, notes=notes)


def write(path: Path, contents: Contents, name: str) -> None:
    with path.open("wb") as stream:
        np.save(stream, contents.data)


def create_tiles(path: Path, contents: Contents, name: str) -> RawStore:
    p, magic = contents.data.size, npy_format.magic(1, 0)
    header = repr({"descr": FLOAT64.str, "fortran_order": False, "shape": (p, p)})
    size = _TILED_OFFSET - len(magic) - 2
    path.write_bytes(magic + size.to_bytes(2, "little") + f"{header:<{size - 1}}\n".encode())
    return RawStore(path, p, _TILED_OFFSET).reserved()


def read_header(stream: IO[bytes]) -> Header:
    with library_calls():
        major, _ = npy_format.read_magic(stream)
    start = stream.tell()
    # NumPy reads a header whole before it looks at its length.
    if int.from_bytes(stream.read(2 if major == 1 else 4), "little") > 2**16:
        raise Damaged("the header of an array is too long")
    stream.seek(start)
    read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
    with library_calls(), warnings.catch_warnings(action="ignore"):  # advice on files from Python 2
        return Header(*read(stream))


def check_header(name: str, header: Header, stored: int) -> None:
    if header.dtype.hasobject:
        raise FileError(
            f"{name} holds pickled Python objects, which are never loaded because that can run "
            "code. Save it as numbers: numpy.save(file, numpy.asarray(A, dtype=float))."
        )
    if min(header.shape, default=0) < 0:
        raise Damaged("an array has a negative size")
    if (claimed := prod(header.shape) * header.dtype.itemsize) > stored:
        raise FileError(
            f"{name} is cut off or damaged: its header says {describe(header.shape)}, which takes "
            f"{format_size(claimed)}, and {format_size(stored)} follow. Save or download it again."
        )
