"""When whole numbers are positions and not labels: triplets."""

from collections.abc import Sequence

import numpy as np

from ibmi_cli.choices import Layout
from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import Contents, NoLayout, check_sparse_size, describe
from ibmi_cli.files.entries import first_repeat, from_entries, mirrored
from ibmi_cli.linalg import Array

_FIRST_ID = 10  # numbers that start above this are labels: no matrix starts with so many empty rows
_INDEX_TITLES = (("i", "j"), ("row", "col"), ("row", "column"))
LABEL_TITLES = ("row_label", "column_label")  # they settle that whole numbers are labels


def stated_layout(titles: Sequence[str]) -> Layout | None:
    """What the titles of the first two columns say that they hold."""
    pair = tuple(title.strip().lower() for title in titles[:2])
    return "triplets" if pair in _INDEX_TITLES else "long" if pair == LABEL_TITLES else None


def could_be_positions(i: Array, j: Array, stated: Layout | None) -> bool:
    """Whether numbers are like those of triplets. Unless `stated`, those list the diagonal."""
    low, high = min(i.min(), j.min()), max(i.max(), j.max())
    if stated == "long" or not (low <= _FIRST_ID and high <= 2 * len(i) and _are_whole(i, j)):
        return False
    size = high + (low == 0)
    return bool(stated or np.unique(i[i == j]).size >= (size if len(i) <= 4 else size / 2))


def doubt_on_gaps(name: str, i: Array, j: Array) -> str:
    """Numbers that each have a variance, but leave some out, may be labels or positions."""
    listed = np.unique(i[i == j])
    first = int(listed[:1].sum() > 0)
    gaps = np.flatnonzero(listed != first + np.arange(listed.size))
    if not (gaps.size and np.isin(i, listed).all() and np.isin(j, listed).all()):
        return ""
    return (
        f"No line of {name} has the number {first + gaps[0]}. If its numbers are positions "
        "(triplets), that is a row of zeros. If they are labels (long), there is no such row."
    )


def from_positions(name: str, i: Array, j: Array, values: Array) -> Contents:
    """Triplets. They count from 0 if any has a 0, and else from 1."""
    if not _are_whole(i, j):
        raise NoLayout(name, "its rows and columns are not whole numbers from 0 or 1.")
    base = int(min(i.min(), j.min()) > 0)
    size = int(min(max(i.max(), j.max()), 2**62)) + 1 - base
    check_sparse_size(name, (size, size), len(values))
    rows, columns = (side.astype(np.int64) - base for side in (i, j))
    if repeat := first_repeat(size, rows, columns):
        raise FileError(
            f"{name} is no square table, and as 'i j value' triplets it gives the entry "
            f"({repeat[0] + base}, {repeat[1] + base}) twice. Give each once."
        )
    if not np.any((rows == size - 1) & (columns == size - 1)):
        raise FileError(
            f"{name} looks cut off: its 'i j value' triplets lack the last diagonal entry, "
            f"({size - 1 + base}, {size - 1 + base}). Save it again, or add that entry."
        )
    note = f"{base}-based 'i j value' triplets of a {describe((size, size))} matrix"
    lower = np.maximum(rows, columns), np.minimum(rows, columns)
    if np.any(rows != columns) and not first_repeat(size, *lower):
        rows, columns, values = mirrored(rows, columns, values)
        note += ", one triangle mirrored"
    return Contents(from_entries(size, rows, columns, values), notes=[note], layout="triplets")


def need_titles(labels: Sequence[str]) -> bool:
    """Whether these labels, written bare, could be read as positions that name other rows."""
    try:
        numbers = np.array(labels, dtype=float)
    except ValueError:
        return False
    as_positions = _are_whole(numbers) and numbers.min() <= _FIRST_ID
    return as_positions and not are_counted(labels)


def are_counted(labels: Sequence[str]) -> bool:
    return any(all(label == str(k) for k, label in enumerate(labels, first)) for first in (0, 1))


def _are_whole(*sides: Array) -> bool:
    return all(side.min() >= 0 and np.all(side == np.floor(side)) for side in sides)
