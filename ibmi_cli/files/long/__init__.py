"""The long layout: a line for each entry, with the labels of its row and column, and its value.

Names, identifiers and bin centres are all labels. Small whole numbers are positions instead, and
the lines are then triplets. The same rules serve text and typed tables.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ibmi_cli.choices import Layout
from ibmi_cli.errors import FileError
from ibmi_cli.files.containers import single_matrix
from ibmi_cli.files.contents import Ambiguous, Contents, describe, listing, quote
from ibmi_cli.files.entries import fill_blank_half, first_repeat, from_entries, is_symmetric, works
from ibmi_cli.files.long.positions import (
    are_counted,
    could_be_positions,
    doubt_on_gaps,
    from_positions,
    stated_layout,
)
from ibmi_cli.files.long.roles import MOST_COLUMNS, Roles
from ibmi_cli.linalg import Array, Indices


def table_or_long(
    name: str,
    table: Callable[[], Contents],
    long: Callable[[], Contents | None],
    key: str | None,
    asked: Layout | None,
) -> Contents:
    """Whichever reading fits. A few lines of `row column value` make a small table too."""
    may_be_long = asked in (None, "long", "triplets")
    if may_be_long and (key is not None or asked == "long") and (found := long()):
        return found
    try:
        contents = table()
    except Ambiguous:
        raise
    except FileError as objection:
        objection.__traceback__ = None  # which holds the whole table
        if may_be_long and (found := long()):
            return found
        raise
    if key is not None:
        raise single_matrix(name)
    size = contents.data.shape[0]
    if may_be_long and size <= MOST_COLUMNS and contents.layout != "triplets":
        with suppress(FileError):
            if (found := long()) and (asked or not is_symmetric(contents.data)):
                return found
            if found and found.data.shape[0] > 1 and works(found.data):
                contents.doubt = (
                    f"{name} was read as a {describe((size, size))} table (square), but is also "
                    f"'row column value' lines of a {describe(found.data.shape)} matrix (long)."
                )
    return contents


class Lines(NamedTuple):
    """`i` and `j` point into `labels`. `numbers` has their values, if all are numbers."""

    i: Indices
    j: Indices
    values: Array
    labels: list[str]
    numbers: Array | None


def from_long(
    name: str, lines: Lines, roles: Roles, titles: Sequence[str], asked: Layout | None
) -> Contents:
    """By labels; but by positions where that is `asked`, or keeps a row that labels would lose."""
    stated, doubt = asked or stated_layout([titles[roles.row], titles[roles.column]]), ""
    if lines.numbers is not None:
        i, j = lines.numbers[lines.i], lines.numbers[lines.j]
        has_gaps = np.count_nonzero(i == j) < lines.numbers.max() + (lines.numbers.min() == 0)
        are_positions = has_gaps and could_be_positions(i, j, stated)
        if are_positions and not stated and (doubt := doubt_on_gaps(name, i, j)):
            are_positions = len(roles.numeric) == 1 and not any(titles)  # as bare triplets are
        if are_positions or asked == "triplets":
            return replace(from_positions(name, i, j, lines.values), doubt=doubt)
    return replace(_by_labels(name, lines, stated == "long"), doubt=doubt, layout="long")


def _by_labels(name: str, lines: Lines, is_stated: bool) -> Contents:
    """Unless that `is_stated`, labels that only count the rows are dropped."""
    i, j, values, labels, numbers = lines
    size, diagonal = len(labels), i[i == j]
    if repeat := first_repeat(size, i, j):
        raise FileError(
            f"{name} lists entries by row and column, and gives the entry "
            f"({listing(labels[k] for k in repeat)}) twice. Give each once."
        )
    if len(diagonal) < size:
        raise _without_diagonal(name, labels, diagonal)

    order = _order(i, j, diagonal, numbers, is_stated)
    labels, place = [labels[k] for k in order], np.argsort(order)
    i, j = place[i], place[j]
    alone = i != j
    if np.any(i < j) and np.any(i > j):
        alone &= ~np.isin(j * size + i, i * size + j, assume_unique=True)
    i, j, values = np.r_[i, j[alone]], np.r_[j, i[alone]], np.r_[values, values[alone]]

    contents = Contents(data := from_entries(size, i, j, values))
    note = f"'row column value' lines of a {describe((size, size))} matrix"
    if is_stated or not are_counted(labels):
        contents.row_labels = contents.column_labels = labels
        note += f", in the order {', '.join(map(quote, labels[:3]))}{'...' * (size > 3)}"
    contents.notes = [note, *["entries given once were mirrored"] * bool(alone.any())]
    if absent := (size * size - values.size) // 2:
        contents.notes.append(f"pairs that are not listed ({absent}) are zero")
    elif isinstance(data, np.ndarray):
        fill_blank_half(contents)
    return contents


def _order(
    i: Indices, j: Indices, diagonal: Indices, numbers: Array | None, is_stated: bool
) -> Indices:
    """That of the diagonal's lines. But numbers ascend, if they count or the lines are shuffled."""
    if numbers is None:
        return diagonal
    ascending, place = np.argsort(numbers, kind="stable"), np.argsort(diagonal)
    counts = numbers.min() in (0, 1) and np.all(np.diff(numbers[ascending]) == 1)
    follow_it = any(np.all(np.diff(place[side]) >= 0) for side in (i, j))
    return diagonal if follow_it and (is_stated or not counts) else ascending


def _without_diagonal(name: str, labels: list[str], diagonal: Indices) -> FileError:
    lacking = np.setdiff1d(range(len(labels)), diagonal)
    entry = f"({listing([labels[lacking[0]]] * 2)})"
    if diagonal.size:
        cut = "looks cut off: it " if lacking[-1] == len(labels) - 1 else ""  # the last to come
        return FileError(
            f"{name} lists entries by row and column, but {cut}lacks the diagonal entry {entry}. "
            "Add it, or check how that label is spelled."
        )
    return FileError(
        f"{name} lists entries by row and column, but none of the diagonal, such as {entry}. Add "
        "those: for correlations, a line with the value 1 for each label."
    )
