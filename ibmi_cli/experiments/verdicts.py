"""How a claim is judged from saved rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from ibmi_cli.experiments.results import Results
from ibmi_cli.experiments.selection import select

VERDICTS = REPRODUCED, IN_TREND, DIFFERS, NOT_RUN = (
    "reproduced",
    "reproduced in trend",
    "differs",
    "not run",
)

Finding: TypeAlias = tuple[bool, bool, str]
Rule: TypeAlias = Callable[[Any, Any], Finding]
"""Takes the rows of the table that have a result, and the history."""


@dataclass(frozen=True)
class Claim:
    section: str
    statement: str
    rule: str
    test: Rule


class _NotRun(Exception):
    pass


def judge(claim: Claim, results: Results | None) -> tuple[str, str]:
    """The verdict and its evidence."""
    if results is None or len(results.table) < results.run["cases"]:
        return NOT_RUN, "The experiment has not been run to its end."
    rows = select(results.table, status="ok")
    try:
        in_full, in_trend, evidence = claim.test(rows, results.history)
    except _NotRun:
        return NOT_RUN, "The table lacks the cases or measures that this rule needs."
    if lost := len(results.table) - len(rows):
        evidence += f" Cases without a result, which the rule could not count: {lost}."
    return REPRODUCED if in_full else IN_TREND if in_trend else DIFFERS, evidence


def need(rows: Any, *filled: str, least: int = 1, **where: Any) -> Any:
    """The rows that match `where` and have the columns `filled`. Too few, and it was not run."""
    rows = select(rows, **where).dropna(subset=list(filled))
    if len(rows) < least:
        raise _NotRun
    return rows
