"""The tables that `ibmi gp` reads and writes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError, InputError
from ibmi_cli.files.contents import quote
from ibmi_cli.files.points import Points, fold, read_points
from ibmi_cli.spelling import option

Column: TypeAlias = tuple[str, NDArray[Any]]

_TICKS_IN_A_DAY = {"D": 1, "s": 86_400, "ms": 86_400e3, "us": 86_400e6}


def read_training(path: Path, x: Sequence[str], y: str, y_error: str | None = None) -> Points:
    """The x columns, then y, and then its errors if they are asked for."""
    columns = [*x, y] if y_error is None else [*x, y, y_error]
    data = read_points(path, columns, forms=dict.fromkeys(range(len(x), len(columns))))
    for k, name in enumerate(data.names):
        first = data.names.index(name)
        if first < k and np.array_equal(data.values[:, first], data.values[:, k]):
            flags = [option("x"), option("y"), *[option("y_error")] * (k > len(x))]
            named = f"{', '.join(flags[:-1])} and {flags[-1]}"
            raise InputError(f"{named} name the column {quote(name)} twice. Name it once.")
    data.require_numbers(slice(len(x), len(x) + 1), option("y"))
    data.require_numbers(slice(len(x) + 1, None), option("y_error"))
    return data


def read_new(path: Path, x: Sequence[str], data: Points) -> Points:
    """The x columns of another table, read as those of the training data were."""
    forms = dict(enumerate(data.digit_forms))
    new, wanted = read_points(path, x, forms=forms), data.names[: len(x)]
    if pairs := [(a, b) for a, b in zip(wanted, new.names, strict=True) if _differ(a, b)]:
        # Columns that were chosen by number may stand elsewhere in this file.
        try:
            new = read_points(path, wanted, forms=forms)
            outcome = "Its columns were matched by name."
        except FileError:
            outcome = "Its columns were matched by number."
        found = f"{path} has {quote(pairs[0][1])} where the training file has {quote(pairs[0][0])}."
        new = replace(new, warnings=(*new.warnings, f"{found} {outcome}"))
    for name, is_date, was_date in zip(new.names, new.is_date, data.is_date, strict=False):
        if is_date != was_date:
            kinds = ("numbers", "dates")
            raise FileError(
                f"{path} has {kinds[is_date]} in {quote(name)}, where the training file has "
                f"{kinds[was_date]}. Write both in the same way."
            )
    return new


def _differ(*names: str) -> bool:
    unnamed = any(re.fullmatch(r"column \d+", name) for name in names)
    return not unnamed and len(set(map(fold, names))) > 1


def orders_on_globe(
    data: Points, new: Points | None, count: int, notes: list[str], warnings: list[str]
) -> tuple[slice, slice]:
    """For each table, the order of the x columns that puts longitude first.

    New points whose names do not tell are in the order of the training points.
    """
    order = data.order_on_globe(count, notes.append, warnings.append) or slice(None)
    return order, (new and new.order_on_globe(count, notes.append, warnings.append)) or order


def warnings_on(path: Path | None, table: Points) -> list[str]:
    if not table.dropped:
        return [*table.notes, *table.warnings]
    rows = f"{table.dropped:,} of {table.dropped + len(table.values):,} rows"
    return [*table.notes, *table.warnings, f"Dropped {rows} of {path} for a missing value."]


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
