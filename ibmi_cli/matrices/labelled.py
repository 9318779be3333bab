"""The containers of pandas, xarray, polars and Arrow: their labels, and aligning them by those."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ibmi_cli.errors import InputError
from ibmi_cli.linalg import Indices
from ibmi_cli.matrices.foreign import is_instance
from ibmi_cli.matrices.labels import Names, is_count, names, permutation


@dataclass(frozen=True, eq=False)
class Axis:
    """The labels along one side of a container."""

    index: Any  # pandas' Index, which xarray uses too; or an array of names
    of_pandas: bool = False

    @classmethod
    def named(cls, labels: Iterable[str]) -> "Axis":
        return cls(np.array(list(labels), dtype=object))

    @cached_property
    def names(self) -> Names:
        return names(self.index)

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, places: Indices) -> "Axis":
        return Axis(self.index[places], self.of_pandas)

    def equals(self, other: "Axis") -> bool:
        """Two of pandas' indexes compare without being turned into text, which is slow."""
        if hasattr(self.index, "equals") and hasattr(other.index, "equals"):
            return bool(self.index.equals(other.index))
        return self.names == other.names


@dataclass(frozen=True, eq=False)
class Labelled:
    """Values, with an axis for each side that has labels and none for a side that has not."""

    values: Any
    rows: Sequence[Axis] = ()
    columns: Sequence[Axis] = ()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self.values, dtype, copy=copy)


def labelled(data: Any) -> Labelled:
    if isinstance(data, Labelled):
        return data
    if isinstance(data, np.ndarray):
        return Labelled(data)
    if is_instance(data, "pandas", "DataFrame") or is_instance(data, "pandas", "Series"):
        return Labelled(data, *([Axis(index, of_pandas=True)] for index in data.axes))
    if is_instance(data, "xarray", "DataArray"):
        indexes = (data.indexes.get(dimension) for dimension in data.dims[:2])
        return Labelled(data, *([] if index is None else [Axis(index)] for index in indexes))
    if is_instance(data, "polars", "DataFrame"):
        return _table(data, data.columns)
    if is_instance(data, "pyarrow", "Table"):
        return _table(data, data.column_names)
    return Labelled(data)


def _table(table: Any, columns: list[str]) -> Labelled:
    """These have no index, so a first or last column of text stands for one."""
    rows = []
    for name in (columns[0], columns[-1]) if len(columns) > 1 else ():
        cells = np.asarray(table[name])
        if all(isinstance(cell, str) for cell in cells):
            rows, columns = [Axis.named(cells)], [other for other in columns if other != name]
            table = np.column_stack([np.asarray(table[other]) for other in columns])
            break
    is_unnamed = all(name == f"column_{k}" for k, name in enumerate(columns))  # polars' default
    return Labelled(table, rows, [] if is_unnamed else [Axis.named(columns)])


def aligned(
    data: Any,
    axes: Sequence[Axis],
    what: str,
    whose: str,
    warn: Callable[[str], None],
    axis: int = 0,
) -> Any:
    """The values of a container, in the order of the first of `axes` with its labels."""
    if not axes:
        return data
    held = labelled(data)
    order = matching(held.columns if axis else held.rows, axes, what, whose, warn)
    return held.values if order is None else np.take(np.asarray(held.values), order, axis)


def aligned_square(
    data: Any, axes: Sequence[Axis], what: str, whose: str, warn: Callable[[str], None]
) -> Any:
    """The same for a symmetric matrix, of which the labels of one side may stand for both."""
    held = labelled(data)
    values = held.values
    if not axes or not (held.rows or held.columns) or np.ndim(values) != 2:
        return data
    for axis, own in enumerate((held.rows or held.columns, held.columns or held.rows)):
        order = matching(own, axes, what, whose, warn)
        if order is not None and len(order) == np.shape(values)[axis]:
            values = np.take(np.asarray(values), order, axis)
    return values


def matching(
    own: Sequence[Axis], axes: Sequence[Axis], what: str, whose: str, warn: Callable[[str], None]
) -> Indices | None:
    """Where the labels of one of `axes` stand in the `own` axis; None to go by position."""
    if not (own and axes) or len(own[0]) != len(axes[0]) or any(map(own[0].equals, axes)):
        return None  # a wrong length is the caller's to refuse
    given, known = own[0].names, [each.names for each in axes]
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
            return order
    if is_count(given) or all(map(is_count, known)):
        warn(f"The labels of {what} are not {whose}: one side has none, so position was used.")
        return None
    wanted = next(each for each in known if not is_count(each))
    # Outside pandas, position is the custom: two sets of labels that share none may name one thing.
    if not (own[0].of_pandas and axes[0].of_pandas) and all(map(set(given).isdisjoint, known)):
        warn(
            f"The labels of {what} are not {whose} ({given[0]!r} against {wanted[0]!r}), so "
            "position was used."
        )
        return None
    lacking, extra = sorted(set(wanted) - set(given)), sorted(set(given) - set(wanted))
    found = [f"it lacks {label!r}" for label in lacking[:1]]
    found += [f"it has {label!r}" for label in extra[:1]]
    raise InputError(
        f"The labels of {what} do not match {whose}: {', and '.join(found) or 'others repeat'}. "
        "Correct them, or pass .to_numpy() to match by position."
    )
