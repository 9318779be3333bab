"""Table 5, and the paper's remedies for a matrix that is badly conditioned."""

from dataclasses import replace
from typing import Any

import numpy as np

from ibmi_cli.experiments.claims import causes as note
from ibmi_cli.experiments.claims import comparisons as compare
from ibmi_cli.experiments.claims.comparisons import converged
from ibmi_cli.experiments.claims.verdicts import Finding, claim, need, of_all
from ibmi_cli.experiments.columns import describe, show


@claim(
    "hyperparameters",
    "Table 5",
    "the condition numbers of Table 5",
    "The condition numbers are as tabulated.",
    "Reproduced if each is within 0.01% of the paper's, or within the rounding error ε·cond; "
    "in trend if within 5%.",
    cases=10,
    causes=[note.DROPPED_DIGIT],
)
def _conditions(rows: Any, history: Any) -> Finding:
    rows = need(rows, "condition", "paper_condition").drop_duplicates(["kernel", "length_scale"])
    gap = (rows["condition"] / rows["paper_condition"] - 1).abs()
    odd = gap > np.maximum(1e-4, np.finfo(float).eps * rows["condition"])
    evidence = f"{(~odd).sum()} of {len(rows)} agree.{compare.differences(rows, odd, 'condition')}"
    return Finding(rows, odd, (gap <= 0.05).all(), evidence)


@claim(
    "hyperparameters",
    "Table 5",
    "the counts of Table 5",
    "One iteration is enough up to σ = 0.7 and τ = 12; beyond them the iteration does not stop.",
    "Reproduced if the same rows converge as in the paper, each in one iteration; in trend if "
    "some converge, some do not within 500 iterations, and those are worse conditioned.",
    cases=10,
    causes=[note.AT_THE_TOLERANCE, note.PRINTED],
)
def _stalls(rows: Any, history: Any) -> Finding:
    rows = compare.decided(need(rows, "paper_iterations", "condition"))
    found = compare.counts(rows.drop_duplicates(["kernel", "length_scale"]))
    condition, stops = found.rows["condition"], converged(found.rows)
    return replace(found, in_trend=condition[stops].max() < condition[~stops].min())


@claim(
    "hyperparameters",
    "Section 5.5",
    "the remedy of more overlap for rows that stall",
    "More overlap or fewer blocks help where the iteration does not stop.",
    "For the matrices of Table 5 that stall here too. Reproduced if each converges on some such "
    "partition; in trend if its estimate falls at least tenfold.",
    causes=[note.ROUNDING_FLOOR],
)
def _partition_helps(rows: Any, history: Any) -> Finding:
    stated = compare.decided(need(rows, "paper_iterations"))
    matrix = ["kernel", "dim", "size", "length_scale"]
    stalled = need(stated[~converged(stated)]).drop_duplicates(matrix)
    others = rows[
        rows["paper_iterations"].isna() & (rows["overlap"] >= 0.05) & (rows["blocks"] <= 4)
    ]
    best = others.groupby(matrix).agg(best=("estimate", "min"), tried=("estimate", "size"))
    found = need(stalled.join(best, on=matrix), "best")
    evidence = " ".join(
        f"{describe(row[['kernel', 'length_scale']].to_dict())}: the estimate stalls at "
        f"{row['estimate']:.2g}, and on the best of {row['tried']:g} other partitions it is "
        f"{row['best']:.2g}. On LAPACK's inverse it is {show('floor', row['floor'])}."
        for _, row in found.iterrows()
    )
    in_trend = (found["best"] <= found["estimate"] / 10).all()
    return Finding(found, found["best"] >= found["tol"], in_trend, evidence)


@claim(
    "hyperparameters",
    "Section 5.8",
    "the remedy of scaling",
    "Improving the conditioning by scaling speeds up convergence.",
    "The exact rate on A, against that of the literal algorithm on D A D, for a diagonal D with "
    "entries from 1 to 10⁴. Reproduced if A, the better conditioned, is at least 5% faster.",
    causes=[note.SCALING],
)
def _scaling_helps(rows: Any, history: Any) -> Finding:
    rows = need(rows, "rate", "scaled_rate", "condition").head(1)
    rate, scaled, condition = rows[["rate", "scaled_rate", "condition"]].iloc[0]
    evidence = (
        f"At a condition of {condition:.3g}, a sweep multiplies the error by {rate:.3f}. Scaled to "
        f"a condition above 1e8, it does so by {scaled:.3f}."
    )
    return of_all(rows, rate <= 0.95 * scaled, False, evidence)
