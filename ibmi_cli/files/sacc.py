"""The covariance of a SACC file, which is laid out alike in FITS and in HDF5.

                 Before SACC 1                      Later, as tables
    full         an image                           a column `row`; at first, `col_0`, `col_1`...
    block        the blocks, flat, in one image     a table each: `block_row`, or `block_col_0`...
    diagonal     a column `variance`                the same

Its rows are in the order of the file's data vector.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError
from ibmi_cli.files.containers import decode_labels
from ibmi_cli.files.contents import Contents, quote
from ibmi_cli.files.entries import from_entries
from ibmi_cli.files.source import Damaged
from ibmi_cli.matrices.rounding import Rounding

Header = Mapping[str, Any]


class Part(NamedTuple):
    header: Header
    values: NDArray[Any]  # an image, or the records of a table


def is_covariance(header: Header) -> bool:
    return _word(header, "SACCTYPE") in ("cov", "covariance")


def covariance(name: str, parts: Sequence[Part]) -> Contents:
    kind = _word(parts[0].header, "SACCCLSS")
    if kind not in ("full", "block", "diagonal"):
        raise FileError(
            f"{name} holds a SACC covariance of the kind {quote(kind)}, which ibmi does not know. "
            "It reads full, block and diagonal ones."
        )
    if kind != "block" and len(parts) > 1:
        raise FileError(f"{name} holds several SACC covariances. Save one in a file of its own.")
    if kind == "diagonal":
        blocks = [variances := _column(parts[0].values, "variance").ravel()]
        places = np.arange(variances.size)
        data = from_entries(variances.size, places, places, variances.astype(np.float64))
    elif kind == "full":
        blocks = [data := _square(parts[0].values, "")]
    else:
        from scipy.sparse import block_diag, coo_array

        blocks = _flat_blocks(parts[0]) if "BLOCKS" in parts[0].header else _blocks(parts)
        data = block_diag([coo_array(block.astype(np.float64)) for block in blocks], format="csr")
    if "SIZE" in parts[0].header and _count(parts[0].header, "SIZE") != data.shape[0]:
        raise Damaged(f"its covariance has {data.shape[0]} rows, and its header another number")
    rounding = Rounding.of_coarsest({block.dtype for block in blocks})
    return Contents(data, rounding=rounding, notes=[f"SACC's {kind} covariance"])


def _word(header: Header, key: str) -> str:
    return decode_labels([header.get(key, "")])[0].lower()


def _count(header: Header, key: str) -> int:
    if not isinstance(value := header.get(key), int | np.integer) or value < 0:
        raise Damaged(f"its covariance lacks the count {key}")
    return int(value)


def _column(records: NDArray[Any], title: str) -> NDArray[Any]:
    if title not in (records.dtype.names or ()) or records[title].dtype.kind not in "iuf":
        raise Damaged(f"its covariance lacks the column {title}")
    return np.asarray(records[title])


def _square(values: NDArray[Any], prefix: str) -> NDArray[Any]:
    size = len(values)
    if f"{prefix}row" in (values.dtype.names or ()):
        values = _column(values, f"{prefix}row")
    elif values.dtype.names:
        values = np.concatenate(
            [_column(values, f"{prefix}col_{k}").ravel() for k in range(size or 1)]
        )
    if values.size != size * size or not size:
        raise Damaged("its covariance is not square")
    return values.reshape(size, size)


def _blocks(parts: Sequence[Part]) -> list[NDArray[Any]]:
    numbered = {_count(part.header, "SACCBIDX"): part for part in parts}
    if not (
        max(numbered) + 1 == len(numbered) == len(parts) == _count(parts[0].header, "SACCBCNT")
    ):
        raise Damaged("blocks of its covariance are missing")
    return [_square(numbered[k].values, "block_") for k in range(len(parts))]


def _flat_blocks(part: Part) -> list[NDArray[Any]]:
    sizes = [_count(part.header, f"SIZE_{k}") for k in range(_count(part.header, "BLOCKS"))]
    if part.values.dtype.names or not sum(size * size for size in sizes) == part.values.size > 0:
        raise Damaged("the blocks of its covariance do not have their stated sizes")
    pieces = np.split(part.values.ravel(), np.cumsum(np.square(sizes))[:-1])
    return [piece.reshape(size, size) for piece, size in zip(pieces, sizes, strict=True)]
