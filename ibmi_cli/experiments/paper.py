"""The values that the paper prints. They are joined to finished rows, and feed no computation.

A line of `paper.csv` holds what the paper says of a case; what it does not say is blank. Where
several cases stand for one of the paper's, their values are joined by |. The table of initial
guesses says p = 4096 and IQUAD, but its counts are those of p = 256 and the Cauchy kernel.
"""

import csv
from functools import cache
from pathlib import Path
from typing import Any

from ibmi_cli.experiments.columns import PARAMETERS, TEXT

# True of every experiment of the paper, so a case that departs from them has no counterpart.
_THROUGHOUT = {"noise": (0,), "tol": (1e-8, None), "target": ("inverse",), "matrix": (None,)}


@cache
def _records() -> list[dict[str, str]]:
    with Path(__file__).with_name("paper.csv").open(encoding="utf-8", newline="") as file:
        return [{key: text for key, text in line.items() if text} for line in csv.DictReader(file)]


def sections() -> list[str]:
    return list(dict.fromkeys(record["section"] for record in _records()))


def values(section: str | None, row: dict[str, Any]) -> dict[str, float]:
    """The paper's figures for the case of `row`, as `paper_iterations` and so on."""
    if any(row[key] not in usual for key, usual in _THROUGHOUT.items()):
        return {}
    return {
        f"paper_{key}": int(text) if key == "iterations" else float(text)
        for record in _records()
        if record["section"] == section and _matches(record, row)
        for key, text in record.items()
        if key != "section" and key not in PARAMETERS
    }


def _matches(record: dict[str, str], row: dict[str, Any]) -> bool:
    return all(
        row[key] in map(str if key in TEXT else float, text.split("|"))
        for key, text in record.items()
        if key in PARAMETERS
    )
