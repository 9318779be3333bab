"""Matching rows by their labels. Labels compare as text, so that 7 from one file is "7" of another.

pandas' own count, 0, 1, 2..., is what an object has when nobody labelled it.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ibmi_cli.errors import InputError
from ibmi_cli.linalg import Indices
from ibmi_cli.matrices.foreign import is_instance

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


def aligned(
    data: Any,
    axes: Sequence[Any],
    what: str,
    whose: str,
    warn: Callable[[str], None],
    axis: int = 0,
) -> Any:
    """A pandas object in the order of the first of `axes` with its labels. All else as it is."""
    index = axes_of(data)[axis : axis + 1]
    if not (index and axes) or len(index[0]) != len(axes[0]) or any(map(index[0].equals, axes)):
        return data  # a wrong length is the caller's to refuse
    given, known = names(index[0]), [names(each) for each in axes]
    for wanted in known:
        order = permutation(
            given, wanted, f"The labels of {what} are in another order than {whose}"
        )
        if order is not None:
            if given != wanted and (is_count(given) or is_count(wanted)):
                warn(
                    f"The labels of {what} were aligned with {whose}, though one side only counts "
                    "from 0. If position was meant, pass .to_numpy()."
                )
            return data.take(order, axis=axis)
    if is_count(given) or all(map(is_count, known)):
        warn(f"The labels of {what} are not {whose}: one side has none, so position was used.")
        return data
    wanted = next(each for each in known if not is_count(each))
    lacking, extra = sorted(set(wanted) - set(given)), sorted(set(given) - set(wanted))
    found = [f"it lacks {label!r}" for label in lacking[:1]]
    found += [f"it has {label!r}" for label in extra[:1]]
    raise InputError(
        f"The labels of {what} do not match {whose}: {', and '.join(found) or 'others repeat'}. "
        "Correct them, or pass .to_numpy() to match by position."
    )


def axes_of(data: Any) -> list[Any]:
    """The index of a Series, or the index and columns of a frame; none for anything else."""
    is_pandas = any(is_instance(data, "pandas", name) for name in ("Series", "DataFrame"))
    return list(data.axes) if is_pandas else []


def is_count(labels: Names) -> bool:
    return all(label == str(i) for i, label in enumerate(labels))
