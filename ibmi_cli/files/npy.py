"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is ever unpickled."""

import warnings
from math import prod
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import (
    Contents,
    Labels,
    Shape,
    check_indices,
    check_sparse_size,
    choose,
    decode_labels,
    describe,
    from_container,
    require_room,
    stored_labels,
)
from ibmi_cli.files.mapping import mapped
from ibmi_cli.files.source import Damaged, Source
from ibmi_cli.machine import format_size


class _Header(NamedTuple):
    shape: Shape
    fortran_order: bool
    dtype: np.dtype[Any]


def npy_layout(source: Source) -> tuple[_Header, int, list[str]]:
    """The header, where the values start, and remarks."""
    header = _read_header(source.stream)
    offset = source.stream.tell()
    _check(source.name, header, source.size - offset)
    source.stream.seek(offset + prod(header.shape) * header.dtype.itemsize)
    more = source.stream.read(len(npy_format.MAGIC_PREFIX)) == npy_format.MAGIC_PREFIX
    return header, offset, ["the first of several arrays that were saved into it"] * more


def read_npy(source: Source) -> Contents:
    (shape, by_columns, dtype), offset, remarks = npy_layout(source)
    try:
        buffer = mapped(source.stream, source.origin)
        data = np.ndarray(shape, dtype, buffer, offset, order="F" if by_columns else "C")
    except OSError:  # no address space left, or a file system that cannot map
        require_room(source.name, shape, dtype.itemsize)
        source.stream.seek(0)
        data = npy_format.read_array(source.stream, allow_pickle=False)
    return Contents(data, remarks=remarks)


def read_npz(source: Source, key: str | None) -> Contents:
    from zipfile import ZipFile

    archive = ZipFile(source.stream)  # it owns no file, so needs no closing
    headers, sizes = {}, {}
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            with archive.open(member) as stream:
                name = member.filename.removesuffix(".npy")
                headers[name] = _read_header(stream)
                sizes[name] = member.file_size - stream.tell()

    def load(name: str) -> NDArray[Any]:
        _check(f"{name} in {source.name}", headers[name], sizes[name])
        require_room(source.name, headers[name].shape, headers[name].dtype.itemsize)
        with archive.open(f"{name}.npy") as stream:
            return npy_format.read_array(stream, allow_pickle=False)

    if {"format", "shape", "data"} <= headers.keys() and headers["format"].dtype.kind in "SU":
        if headers["shape"].dtype.kind not in "iu" or len(headers["shape"].shape) != 1:
            raise Damaged("its sparse matrix has no size")
        check_sparse_size(source.name, (0, *load("shape").tolist())[-2:], load("data").size)
        return Contents(_load_sparse(source, headers))
    shapes = {name: each.shape for name, each in headers.items() if each.dtype.kind in "biufc"}
    if not shapes or key in headers:  # say so, if the reason for finding nothing is a pickle
        for name in [key] if key in headers else headers:
            _check(f"{name} in {source.name}", headers[name], sizes[name])
    chosen = choose(source.name, shapes, key)
    texts = {
        name: each.shape[0]
        for name, each in headers.items()
        if each.dtype.kind in "SU" and len(each.shape) == 1
    }
    others = len(shapes) - 1 if key is None else 0
    return from_container(load(chosen), chosen, others, texts, lambda n: decode_labels(load(n)))


def write_npy(path: Path, array: NDArray[Any], rows: Labels, columns: Labels, name: str) -> None:
    with path.open("wb") as stream:
        np.save(stream, array)


def write_npz(path: Path, array: NDArray[Any], rows: Labels, columns: Labels, name: str) -> None:
    arrays: dict[str, Any] = {name: array, **stored_labels(rows, columns)}
    with path.open("wb") as stream:
        np.savez(stream, **arrays)


def _read_header(stream: IO[bytes]) -> _Header:
    major, _ = npy_format.read_magic(stream)
    start = stream.tell()
    # NumPy reads a header whole before it looks at its length.
    if int.from_bytes(stream.read(2 if major == 1 else 4), "little") > 2**16:
        raise Damaged("the header of an array is too long")
    stream.seek(start)
    read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):  # advice on files from Python 2
        return _Header(*read(stream))


def _check(name: str, header: _Header, stored: int) -> None:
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


def _load_sparse(source: Source, headers: dict[str, _Header]) -> Any:
    from scipy.sparse import load_npz

    require_room(source.name, (sum(prod(header.shape) for header in headers.values()),))
    source.stream.seek(0)
    return check_indices(load_npz(source.stream))
