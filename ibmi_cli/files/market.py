"""Matrix Market. The numbers go through our strict text reader, because SciPy's takes the start
of a malformed number, such as 1.0D-03 or 1,5, for the whole of it."""

import json
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import (
    Contents,
    Labels,
    check_sparse_size,
    describe,
    from_container,
    quote,
    stored_labels,
)
from ibmi_cli.files.layouts import first_repeat, flatten, from_entries, mirrored
from ibmi_cli.files.lines import Text
from ibmi_cli.files.precision import precision
from ibmi_cli.files.source import Source
from ibmi_cli.files.table import Row, read_table

_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_LABELS = "ibmi-labels "  # a comment of ours; JSON follows


def read_market(source: Source) -> Contents:
    name = source.name
    lines = (line.strip() for block in Text(source) for _, line in block.numbered())
    banner, *comments = takewhile(lambda line: line.startswith("%"), lines)
    lines.close()
    words = banner.lower().split()[1:]
    kind, layout, field, symmetry = (words + ["general"] * 4)[:4]
    if field == "complex":
        raise FileError(f"{name} holds complex numbers. Only real matrices can be inverted.")
    known = layout in ("array", "coordinate") and field in _FIELDS and symmetry in _SIGNS
    if kind != "matrix" or not known:
        raise FileError(
            f"{name}, line 1: {quote(' '.join(words))} is not a kind of Matrix Market matrix. "
            "It should be like 'matrix coordinate real symmetric'."
        )
    source.stream.seek(0)
    table = read_table(source)
    sizes = flatten(name, table.rows[:1])
    valid = np.all((sizes >= 0) & (sizes < 2**62) & (sizes == np.floor(sizes)))
    if sizes.size != (2 if layout == "array" else 3) or not valid:
        raise FileError(f"{name} has no valid line of sizes after its banner. Save it again.")
    size, columns, *count = map(int, sizes)
    if size != columns:
        raise FileError(f"{name} holds a {describe((size, columns))} matrix, not a square one.")
    if count:
        data = coordinates(name, table.rows[1:], size, count[0], field, _SIGNS[symmetry])
    else:
        data = _array(name, table.rows[1:], size, _SIGNS[symmetry])
    labels = _read_labels(comments)
    texts = {key: len(each) for key, each in labels.items()}
    contents = from_container(data, "", 0, texts, labels.__getitem__)
    contents.digits, contents.rounding = precision(table.dialect, table.rows[1:], data)
    contents.remarks += table.remarks + ["a pattern with no values, as ones"] * (field == "pattern")
    return contents


def write_market(path: Path, array: NDArray[Any], rows: Labels, columns: Labels, name: str) -> None:
    from scipy.io import mmwrite
    from scipy.linalg import issymmetric

    array = array.reshape(len(array), -1)
    labels = stored_labels(rows, columns)
    comment = _LABELS + json.dumps({"version": 1, **labels}) if labels else None
    symmetric = array.shape[0] == array.shape[1] and issymmetric(array)
    with path.open("wb") as stream:
        mmwrite(stream, array, comment, symmetry="symmetric" if symmetric else "general")


def _read_labels(comments: list[str]) -> dict[str, list[str]]:
    for comment in comments:
        if comment.startswith("%" + _LABELS):
            with suppress(ValueError):  # then it is a comment like any other
                match json.loads(comment[1 + len(_LABELS) :]):
                    case {"version": 1, **stored}:
                        lists = ((k, v) for k, v in stored.items() if isinstance(v, list))
                        return {str(key): list(map(str, each)) for key, each in lists}
    return {}


def check_count(name: str, size: int, expected: int, found: float) -> None:
    if found != expected:
        raise FileError(
            f"{name} is cut off or damaged: its header promises {expected} entries of a "
            f"{describe((size, size))} matrix, and {int(found)} follow. Save or download it again."
        )


def _array(name: str, rows: list[Row], size: int, sign: int) -> NDArray[np.float64]:
    values = flatten(name, rows)
    check_count(name, size, size * (size + sign) // 2 if sign else size * size, values.size)
    if not sign:
        return values.reshape(size, size).T
    array, start = np.zeros((size, size)), 0
    for column in range(size):
        top = column + (sign < 0)
        part = values[start : start + size - top]
        array[top:, column], array[column, top:] = part, sign * part
        start += part.size
    return array


def coordinates(name: str, rows: list[Row], size: int, count: int, field: str, sign: int) -> Any:
    width = 2 if field == "pattern" else 3
    entries = flatten(name, rows)
    if odd := next((row for row in rows if row.filled != width), None):
        raise FileError(
            f"{name}, line {odd.line}: {odd.filled} numbers, where an entry has {width}. If the "
            "file is cut off, save or download it again."
        )
    entries = entries.reshape(-1, width)
    check_count(name, size, count, len(entries))
    check_sparse_size(name, (size, size), count)
    indices = entries[:, :2]
    valid = ((indices >= 1) & (indices <= size) & (indices == np.floor(indices))).all(axis=1)
    if not valid.all():
        wrong = int(valid.argmin())
        raise FileError(
            f"{name}: entry {wrong + 1} is at ({indices[wrong, 0]:g}, {indices[wrong, 1]:g}), "
            f"but indices run from 1 to {size}. Correct the entry or the header."
        )
    i, j = (indices.astype(np.int64) - 1).T
    values = entries[:, 2] if width == 3 else np.ones(count)
    if sign:
        both = np.any(i < j) and np.any(i > j)
        if both and (twice := first_repeat(size, np.maximum(i, j), np.minimum(i, j))):
            raise FileError(
                f"{name} should list one triangle, but has ({twice[0] + 1}, {twice[1] + 1}) in "
                "both. If it lists the whole matrix, end its first line with 'general'."
            )
        i, j, values = mirrored(i, j, values, sign)
    return from_entries(size, i, j, values)
