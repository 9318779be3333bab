"""How finely a table prints its numbers, which says how much asymmetry is only rounding."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ibmi_cli.files.cells import Dialect
from ibmi_cli.files.table import TOP, Row
from ibmi_cli.matrices.base import Digits

_PRINTED = re.compile(r"\s*[+\-−]?(\d*+)\.(\d*+)(?:[eEdD]([+-]?\d{1,3}))?\s*")
_ROWS, _CELLS, _VALUES = 64, 64, 2**16  # sampled


def precision(
    dialect: Dialect, rows: list[Row], data: Any, labelled: bool = False
) -> Digits | None:
    """The digits of `rows`, from which `data` was read. `labelled` rows start with a label."""
    cells = []
    for row in rows[: TOP : min(len(rows), TOP) // _ROWS + 1]:
        found = row.cells()[labelled:]
        nonzero = np.flatnonzero(row.values[0, labelled:])[:_CELLS]
        cells += [found[column] for column in nonzero if column < len(found)]
    digits = printed_digits(
        cell.replace(dialect.thousands, "").replace(dialect.decimal, ".") for cell in cells
    )
    if digits is None:
        return None
    # A sample with only round numbers in it must not loosen the test of symmetry.
    stored = (data if isinstance(data, np.ndarray) else data.data).ravel("K")
    values = stored[:: stored.size // _VALUES | 1]
    with np.errstate(all="ignore"):
        steps = np.abs(values / digits.unit(values))
        finer = np.abs(steps - np.rint(steps)) > 1e-3 + 1e-14 * steps
    return None if finer.any() else digits


def printed_digits(cells: Iterable[str]) -> Digits | None:
    """The limit on digits that some numbers show; None if they are all integers."""
    significant, decimals = [], []
    for match in filter(None, map(_PRINTED.fullmatch, cells)):
        whole, fraction, exponent = match.groups("0")
        if digits := (whole + fraction).lstrip("0"):
            significant.append(len(digits))
            decimals.append(len(fraction) - int(exponent))
    if not significant:
        return None
    # Trailing zeros may be left off, so the limit that was set is the one more numbers reach.
    if decimals.count(max(decimals)) >= significant.count(max(significant)) and max(decimals) > 0:
        return Digits(decimals=max(decimals))
    return Digits(significant=max(significant))
