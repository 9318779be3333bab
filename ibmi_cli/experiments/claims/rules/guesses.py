"""Table 6: the initial guess."""

from typing import Any

import numpy as np

from ibmi_cli.experiments.claims import causes as note
from ibmi_cli.experiments.claims import comparisons as compare
from ibmi_cli.experiments.claims.comparisons import COUNTS, span
from ibmi_cli.experiments.claims.verdicts import Finding, claim, need
from ibmi_cli.experiments.columns import describe
from ibmi_cli.experiments.selection import groups, select

_KNOWN_KERNELS = ["exp", "rbf", "iquad", "cauchy"]  # the others have a length scale to be guessed


def _estimators(rows: Any) -> list[str]:
    """Our counterparts of the paper's last two guesses: taken on A[C,C], if the run has those."""
    on_block = ["block-monte-carlo", "block-takahashi"]
    return on_block if len(select(rows, initial_guess=on_block)) else ["monte-carlo", "takahashi"]


def _as_stated(rows: Any) -> Any:
    return select(rows, initial_guess=["identity", "block-inverse", *_estimators(rows)])


def _counts_by(rows: Any, *keys: str) -> str:
    spans = (f"{describe(key)}: {span(part['iterations'])}" for key, part in groups(rows, keys))
    return f"Iterations for {'; '.join(spans)}."


@claim(
    "initial_guess",
    "Section 5.6",
    "the small effect of the initial guess",
    "The initial guess has little effect on the number of iterations.",
    "For the paper's four guesses, at either size. Reproduced if each count is within four (the "
    "paper's widest spread) or 5% of the median for its matrix; in trend if within a factor of 2.",
    cases=32,
    causes=[note.EXP_IDENTITY, note.OWN_GUESSES],
)
def _guess_matters_little(rows: Any, history: Any) -> Finding:
    rows = need(_as_stated(rows), "paper_iterations")
    count = rows["iterations"]
    median = rows.groupby(["size", "kernel", "length_scale"])["iterations"].transform("median")
    odd = (count - median).abs() > np.maximum(4, 0.05 * median)
    evidence = _counts_by(rows, "kernel", "size")
    return Finding(rows, odd, (count / median).between(0.5, 2).all(), evidence)


@claim(
    "initial_guess",
    "Table 6",
    "Table 6 at its stated size",
    "At p = 4096, as stated, the counts for four guesses and four kernels are as tabulated.",
    COUNTS,
    cases=16,
    causes=[note.EXP_IDENTITY, note.STATED_SIZE],
)
def _guess_counts(rows: Any, history: Any) -> Finding:
    return compare.counts(_as_stated(rows), size=4096)


@claim(
    "initial_guess",
    "Table 6",
    "the first two rows of Table 6 at p = 256",
    "At p = 256, the counts for the identity (run as zero) and the block inverse are as "
    "tabulated, for EXP, RBF and IQUAD.",
    COUNTS,
    cases=6,
    fitted=[note.SIZE_TABLE_6],
    causes=[note.PRINTED],
)
def _guess_counts_fitted(rows: Any, history: Any) -> Finding:
    return compare.counts(
        rows, size=256, kernel=_KNOWN_KERNELS, initial_guess=["zero", "block-inverse"]
    )


@claim(
    "initial_guess",
    "Table 6",
    "the last two rows of Table 6 at p = 256",
    "At p = 256, the counts for Monte Carlo and Takahashi are as tabulated, for EXP, RBF and "
    "IQUAD.",
    COUNTS,
    cases=6,
    fitted=[note.ONE_SAMPLE, note.ON_THE_BLOCK],
    causes=[note.OWN_GUESSES, note.PRINTED],
)
def _estimator_counts(rows: Any, history: Any) -> Finding:
    return compare.counts(rows, size=256, kernel=_KNOWN_KERNELS, initial_guess=_estimators(rows))


@claim(
    "initial_guess",
    "Table 6",
    "the Matérn column of Table 6",
    "At p = 256, the four counts for Matérn 5/2 are as tabulated.",
    COUNTS,
    cases=4,
    fitted=[note.SIZE_TABLE_6],
    causes=[note.MATERN_TABLE_6],
)
def _matern_counts(rows: Any, history: Any) -> Finding:
    return compare.counts(_as_stated(rows), size=256, kernel="matern52")
