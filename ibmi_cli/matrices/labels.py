"""Matching rows by their labels. Labels compare as text, so that 7 from one file is "7" of another.

pandas' own count, 0, 1, 2..., is what an object has when nobody labelled it.
"""

from collections.abc import Iterable

import numpy as np

from ibmi_cli.errors import InputError
from ibmi_cli.linalg import Indices

Names = tuple[str, ...]


def names(labels: Iterable[object]) -> Names:
    return tuple(map(str, labels))


def permutation(given: Names, wanted: Names, what: str) -> Indices | None:
    """Where each wanted label stands among those given; None unless they are the same labels."""
    if len(given) != len(wanted) or sorted(given) != sorted(wanted):
        return None
    if given == wanted:
        return np.arange(len(given))
    place = {label: i for i, label in enumerate(given)}
    if len(place) < len(given):
        raise InputError(
            f"{what}, and some repeat, so they cannot be matched. Make them distinct, or put both "
            "in the same order."
        )
    return np.array([place[label] for label in wanted], dtype=np.intp)


def row_order(rows: Names | None, columns: Names | None) -> tuple[Indices | None, tuple[str, ...]]:
    """The order that puts the rows of a matrix as its columns are, if they differ; and a note."""
    if not rows or not columns or rows == columns:
        return None, ()
    order = permutation(rows, columns, "The row labels are in another order than the column labels")
    if order is not None:
        return order, (
            "The rows were in another order than the columns, and were aligned by label.",
        )
    if is_count(rows) or is_count(columns):
        return None, ()
    row, column = next(pair for pair in zip(rows, columns, strict=True) if pair[0] != pair[1])
    return None, (
        f"The rows have other labels than the columns ({row!r} against {column!r}), so they were "
        "matched by position.",
    )


def is_count(labels: Names) -> bool:
    return all(label == str(i) for i, label in enumerate(labels))
