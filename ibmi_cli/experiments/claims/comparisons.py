"""Our values against the paper's. Exact matches are counted apart."""

from typing import Any

import numpy as np

from ibmi_cli.experiments.claims.verdicts import Finding, need
from ibmi_cli.experiments.columns import describe, show
from ibmi_cli.experiments.paper import MOST_ITERATIONS
from ibmi_cli.experiments.selection import separating

_LISTED = 6  # differences that the evidence spells out

COUNTS = (
    "Reproduced if every count is exactly the paper's; in trend if each is within one iteration "
    "or 5%. Two runs that do not converge have no counts to compare."
)


def span(values: Any, digits: int = 3) -> str:
    ends = (f"{end:.{digits}g}" for end in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))


def within(rows: Any, column: str, factor: float) -> Any:
    return (rows[column] / rows[f"paper_{column}"]).between(1 / factor, factor)


def converged(rows: Any) -> Any:
    return rows["converged"].eq(True)


def decided(rows: Any) -> Any:
    """Without the runs that gave up before the paper's count."""
    return need(rows[converged(rows) | (rows["iterations"] >= rows["paper_iterations"])])


def counts(rows: Any, **where: Any) -> Finding:
    rows = decided(need(rows, "iterations", "paper_iterations", **where))
    ours, theirs = converged(rows), rows["paper_iterations"] < MOST_ITERATIONS
    neither, gap = ~ours & ~theirs, (rows["iterations"] - rows["paper_iterations"]).abs()
    exact = ours & theirs & (gap == 0)
    odd = ~exact & ~neither
    near = odd & ours & theirs & ((gap <= 1) | within(rows, "iterations", 1.05))
    evidence = f"Exactly the paper's: {exact.sum()} of {(~neither).sum()} counts."
    if near.any():
        evidence += f" Within one iteration or 5%: {near.sum()} more."
    if neither.any():
        evidence += f" Cases in which neither run converges: {neither.sum()}."
    return Finding(rows, odd, near.equals(odd), evidence + differences(rows, odd, "iterations"))


def differences(rows: Any, odd: Any, column: str) -> str:
    """The rows that differ, by the widest ratio first."""
    if not odd.any():
        return ""
    names, ratios = separating(rows, []) or ["kernel"], rows[column] / rows[f"paper_{column}"]
    widest = np.maximum(ratios, 1 / ratios)[odd].sort_values(ascending=False, kind="stable")
    listed = [
        f"{_value(row, column, '')} against {_value(row, column, 'paper_')} "
        f"({describe(row[names].to_dict())})"
        for _, row in rows.loc[widest.index[:_LISTED]].iterrows()
    ]
    rest = [f"and {odd.sum() - _LISTED} more"] * int(odd.sum() > _LISTED)
    return f" Ours against the paper's: {'; '.join(listed + rest)}."


def _value(row: Any, column: str, prefix: str) -> str:
    stopped = row["paper_iterations"] < MOST_ITERATIONS if prefix else row["converged"]
    return show(column, row[prefix + column]) if stopped or column != "iterations" else "no end"
