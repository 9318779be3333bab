"""The values that the paper prints. They are joined to finished rows, and feed no computation.

A line of `paper.csv` holds what the paper says of a case; what it does not say is blank. Where
several cases stand for one of the paper's, their values are joined by |. Its IQUAD behaves as the
Cauchy kernel, and in 1D as if with 50% overlap. Its inv may be LU or LDL. Table 6 says p = 4096 and
the identity, but has the counts of p = 256 and zero.
"""

import csv
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

from ibmi_cli.experiments.columns import PARAMETERS, TEXT

MOST_ITERATIONS = 500
"""The paper prints this count for a run that did not converge."""

# True of every experiment of the paper, so a case that departs from them has no counterpart.
_THROUGHOUT = {"noise": (0,), "tol": (1e-8, None), "target": ("inverse",), "matrix": (None,)}
_THROUGHOUT |= {"dim": (1, 2), "variance": (1, None), "points": (None,), "sets": (None,)}


@cache
def _records() -> list[dict[str, str]]:
    with Path(__file__).with_name("paper.csv").open(encoding="utf-8", newline="") as file:
        return [{key: text for key, text in line.items() if text} for line in csv.DictReader(file)]


def sections() -> list[str]:
    """In the paper's order. Those that only borrow lines from others come last."""
    names = [record["section"].split("|") for record in _records()]
    return list(dict.fromkeys([own for own, *_ in names] + [*chain(*names)]))


def position(section: str | None) -> int:
    """For sorting: what the paper does not have comes last."""
    return [*sections(), section].index(section)


def values(section: str | None, row: dict[str, Any]) -> dict[str, float]:
    """The paper's figures for the case of `row`, as `paper_iterations` and so on."""
    if any(row[key] not in usual for key, usual in _THROUGHOUT.items()):
        return {}
    return {
        f"paper_{key}": int(text) if key == "iterations" else float(text)
        for record in _records()
        if section in record["section"].split("|") and _matches(record, row)
        for key, text in record.items()
        if key != "section" and key not in PARAMETERS
    }


def comparable(rows: Any) -> Any:
    """Without the saved rows that depart from all of the paper's experiments."""
    for key, usual in _THROUGHOUT.items():
        rows = rows[rows[key].isin(usual) | (rows[key].isna() & (None in usual))]
    return rows


def _matches(record: dict[str, str], row: dict[str, Any]) -> bool:
    return all(
        row[key] in map(str if key in TEXT else float, text.split("|"))
        for key, text in record.items()
        if key in PARAMETERS
    )
