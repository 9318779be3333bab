"""How a claim is judged from saved rows."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ibmi_cli.experiments import paper
from ibmi_cli.experiments.results import Results
from ibmi_cli.experiments.selection import select

VERDICTS = REPRODUCED, IN_TREND, DIFFERS, NOT_RUN = (
    "reproduced",
    "reproduced in trend",
    "differs",
    "not run",
)
CAUSES = NONE, MISPRINT, UNSTATED, BASELINE, ROUNDING, PAPER_ERROR, UNEXPLAINED = (
    "none",
    "likely misprint",
    "unstated parameter",
    "baseline",
    "rounding",
    "error in the paper",
    "unexplained",
)


@dataclass(frozen=True)
class Finding:
    """What a rule saw in `rows`. The claim holds in full if `odd`, a mask of them, is all false."""

    rows: Any
    odd: Any
    in_trend: bool
    evidence: str


Rule: TypeAlias = Callable[[Any, Any], Finding]
"""Takes the rows of the table that have a result, and the history."""


class Note:
    """A sentence on the rows that have the parameters given.

    If it says why they differ, it has one of `CAUSES`, and may quote the paper against itself.
    """

    def __init__(self, text: str, cause: str = NONE, contradiction: str = "", **where: Any) -> None:
        self.text, self.cause, self.contradiction, self.where = text, cause, contradiction, where


@dataclass(frozen=True)
class Claim:
    """`source` is its place in the paper. It has no verdict from fewer than `cases` cases.

    The report's conclusion calls it by its `subject`: if it does not hold, or is a `headline`.
    """

    section: str
    source: str
    subject: str
    statement: str
    rule: str
    test: Rule
    cases: int = 1
    fitted: Sequence[Note] = ()
    causes: Sequence[Note] = ()
    contradiction: str = ""
    headline: bool = False


REGISTERED: list[Claim] = []


def claim(
    section: str, source: str, subject: str, statement: str, rule: str, **more: Any
) -> Callable[[Rule], Rule]:
    def register(test: Rule) -> Rule:
        REGISTERED.append(Claim(section, source, subject, statement, rule, test, **more))
        return test

    return register


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    word: str
    evidence: str
    fitted: Sequence[str] = ()
    causes: Sequence[str] = ()
    results: Results | None = None
    cause: str = NONE
    contradictions: Sequence[str] = ()

    @property
    def notes(self) -> dict[str, Sequence[str]]:
        """What follows the evidence, by its label."""
        return {
            "Fitted": self.fitted,
            "Cause": self.causes,
            "The paper's own numbers": self.contradictions,
        }


QUICK = "--quick shrinks the cases, and a verdict needs the paper's own. Run without --quick."


class _NotRun(Exception):
    pass


# What tells the paper's cases apart. Rows that differ only in other ways repeat one of them.
# The condition stands for the length scale, in the one table that gives that.
_CELL = [
    "kernel",
    "dim",
    "size",
    "blocks",
    "overlap",
    "ordering",
    "initial_guess",
    "paper_condition",
]


def judge(claim: Claim, results: Results | None) -> Verdict:
    def not_run(reason: str) -> Verdict:
        if results and results.run.get("quick"):
            reason = QUICK
        return Verdict(claim, NOT_RUN, reason, results=results)

    if results is None or len(results.table) < results.run["cases"]:
        return not_run("The experiment has not been run to its end.")
    rows = select(results.table, status="ok")
    try:
        found = claim.test(paper.comparable(rows), results.history)
    except _NotRun:
        return not_run("The table lacks the cases or measures that this rule needs.")
    evidence = found.evidence
    if lost := len(results.table) - len(rows):
        evidence += f" Cases without a result, which the rule could not count: {lost}."
    if (run := len(found.rows.drop_duplicates(_CELL))) < claim.cases:
        return not_run(f"Only {run} of the {claim.cases} cases that it needs were run. {evidence}")
    odd = found.rows[found.odd]
    word = REPRODUCED if odd.empty else IN_TREND if found.in_trend else DIFFERS
    fitted = [note.text for note in _notes(claim.fitted, found.rows)]
    notes = _notes(claim.causes, odd)
    if rest := len(odd) - sum(notes.values()):
        text = f"No cause is known for {rest} of the {len(odd)} cases that differ."
        notes[Note(text, UNEXPLAINED)] = rest
    causes = [note.text for note in notes]
    quoted = list(filter(None, [claim.contradiction, *(note.contradiction for note in notes)]))
    return Verdict(claim, word, evidence, fitted, causes, results, _chief_cause(notes), quoted)


def _notes(notes: Sequence[Note], rows: Any) -> dict[Note, int]:
    """The first note that speaks of each row, with its number of rows."""
    counts = {}
    for note in notes:
        if len(covered := select(rows, **note.where)):
            counts[note] = len(covered)
            rows = rows.drop(covered.index)
    return counts


def _chief_cause(notes: dict[Note, int]) -> str:
    """That of most rows. But one row without a cause leaves the whole verdict unexplained."""
    rows = Counter(note.cause for note, count in notes.items() for _ in range(count))
    return UNEXPLAINED if rows[UNEXPLAINED] else max(rows, key=rows.__getitem__, default=NONE)


def of_all(rows: Any, in_full: bool, in_trend: bool, evidence: str) -> Finding:
    """For a claim that holds or fails of the rows together."""
    return Finding(rows, np.full(len(rows), not in_full), in_trend, evidence)


def need(rows: Any, *filled: str, least: int = 1, **where: Any) -> Any:
    """The rows that match `where` and have the columns `filled`. Too few, and it was not run."""
    rows = select(rows, **where).dropna(subset=list(filled))
    if len(rows) < least:
        raise _NotRun
    return rows
