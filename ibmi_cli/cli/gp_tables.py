"""The tables that `ibmi gp` reads and writes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError, InputError
from ibmi_cli.files.contents import quote
from ibmi_cli.files.points import Points, read_points

Column: TypeAlias = tuple[str, NDArray[Any]]

_TICKS_IN_A_DAY = {"D": 1, "s": 86_400, "ms": 86_400e3, "us": 86_400e6}


def read_training(path: Path, x: Sequence[str], y: str) -> Points:
    """The x columns, then y."""
    data = read_points(path, [*x, y])
    for k, name in enumerate(data.names):
        first = data.names.index(name)
        if first < k and np.array_equal(data.values[:, first], data.values[:, k]):
            raise InputError(f"--x and --y name the column {quote(name)} twice. Name it once.")
    if data.is_date[-1]:
        raise InputError(f"--y must be a column of numbers, and {quote(y)} holds dates.")
    return data


def read_new(path: Path, x: Sequence[str], data: Points) -> Points:
    new = read_points(path, x)
    for name, is_date, was_date in zip(new.names, new.is_date, data.is_date, strict=False):
        if is_date != was_date:
            kinds = ("numbers", "dates")
            raise FileError(
                f"{path} has {kinds[is_date]} in {quote(name)}, where the training file has "
                f"{kinds[was_date]}. Write both in the same way."
            )
    return new


def remarks(path: Path | None, table: Points) -> list[str]:
    if not table.dropped:
        return list(table.notes)
    rows = f"{table.dropped:,} of {table.dropped + len(table.values):,} rows"
    return [*table.notes, f"Dropped {rows} of {path} for a missing value."]


def as_given(table: Points) -> list[Column]:
    """The named columns, with dates as dates again."""
    return [
        (name, _dates(values) if is_date else values)
        for name, values, is_date in zip(table.names, table.values.T, table.is_date, strict=True)
    ]


def _dates(days: NDArray[np.float64]) -> NDArray[np.datetime64]:
    """In the coarsest unit that loses nothing, so that a day gains no time of day."""
    for unit, ticks in _TICKS_IN_A_DAY.items():
        if np.array_equal((whole := np.rint(days * ticks)) / ticks, days) or unit == "us":
            break
    return whole.astype(np.int64).astype(f"datetime64[{unit}]")


def joined(
    points: Sequence[Column], results: Mapping[str, NDArray[Any]]
) -> dict[str, NDArray[Any]]:
    """The results keep their names: an x column that has one of them gives way."""
    table: dict[str, NDArray[Any]] = {}
    for name, values in points:
        while name in table or name in results:
            name = f"x_{name}"
        table[name] = values
    return {**table, **results}
