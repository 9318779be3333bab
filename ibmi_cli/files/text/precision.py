"""How finely a table prints its numbers. What they were rounded to is for their values to show."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ibmi_cli.files.text.cells import Dialect
from ibmi_cli.files.text.table import TOP, Row
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.rounding import Digits

_PRINTED = re.compile(r"\s*[+\-−]?(\d*+)\.(\d*+)(?:[eEdD]([+-]?\d{1,3}))?\s*")
_ROWS, _CELLS, _VALUES = 64, 64, 2**16  # samples, each read in a millisecond


def precision(
    dialect: Dialect, rows: list[Row], data: Any, labelled: bool = False
) -> Digits | None:
    """The digits of `rows`, from which `data` was read. `labelled` rows start with a label."""
    cells = []
    for row in rows[: TOP : min(len(rows), TOP) // _ROWS + 1]:
        found = row.cells()[labelled:]
        nonzero = np.flatnonzero(row.values[0, labelled:])[:_CELLS]
        cells += [found[column] for column in nonzero if column < len(found)]
    return precision_of_cells(dialect, cells, data)


def precision_of_cells(dialect: Dialect, cells: list[str], data: Any) -> Digits | None:
    """`cells` are some of those from which `data` was read."""
    cells = cells[:: len(cells) // (2 * _ROWS * _CELLS) + 1]
    significant, decimals = _count_digits(
        cell.replace(dialect.thousands, "").replace(dialect.decimal, ".") for cell in cells
    )
    if not significant:
        return None  # integers are exact
    stored = (data if isinstance(data, np.ndarray) else data.data).ravel("K")
    values = stored[:: stored.size // _VALUES | 1]
    values = values[np.isfinite(values) & (values != 0)]

    # Trailing zeros may be left off, so the limit that was set is the one more numbers reach.
    most, last = max(significant), max(decimals)
    by_decimals = decimals.count(last) >= significant.count(most) and last > 0
    digits = Digits(decimals=last) if by_decimals else Digits(significant=most)
    # A sample with only round numbers in it must not loosen the test of symmetry.
    return digits if _holds(digits, values) else None


def _holds(digits: Digits, values: Array) -> bool:
    with np.errstate(all="ignore"):
        steps = np.abs(values / digits.unit(values))
        return not (np.abs(steps - np.rint(steps)) > 1e-3 + 1e-14 * steps).any()


def _count_digits(cells: Iterable[str]) -> tuple[list[int], list[int]]:
    """The significant digits and the decimals of each number that is printed with a point."""
    significant, decimals = [], []
    for match in filter(None, map(_PRINTED.fullmatch, cells)):
        whole, fraction, exponent = match.groups("0")
        if digits := (whole + fraction).lstrip("0"):
            significant.append(len(digits))
            decimals.append(max(len(fraction) - int(exponent), -308))  # beyond, it is infinite
    return significant, decimals
