"""The paper's claims, each with the rule that turns saved rows into a verdict.

A rule returns whether the claim holds in full, whether it holds in trend, and the evidence. It
looks only at cases of the paper's sizes; where there are none, the claim was not run.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ibmi_cli.choices import ORDERINGS
from ibmi_cli.experiments.columns import describe, show
from ibmi_cli.experiments.selection import groups, select
from ibmi_cli.experiments.verdicts import Claim, Finding, Rule, need

CLAIMS: list[Claim] = []


def _claim(section: str, statement: str, rule: str) -> Callable[[Rule], Rule]:
    def register(test: Rule) -> Rule:
        CLAIMS.append(Claim(section, statement, rule, test))
        return test

    return register


def _span(values: Any, digits: int = 3) -> str:
    ends = (f"{end:.{digits}g}" for end in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))


def _within(rows: Any, column: str, factor: float) -> Any:
    return (rows[column] / rows[f"paper_{column}"]).between(1 / factor, factor)


_COUNTS = (
    "Reproduced if every count is within one iteration or 5% of the paper's; in trend if within "
    "one iteration or a factor of 2."
)


def _counts(rows: Any, **where: Any) -> Finding:
    rows = need(rows, "iterations", "paper_iterations", **where)
    gap = (rows["iterations"] - rows["paper_iterations"]).abs()
    close, near = ((gap <= 1) | _within(rows, "iterations", factor) for factor in (1.05, 2))
    evidence = f"{close.sum()} of {len(rows)} counts agree."
    if gap.any():
        worst = rows.loc[gap.idxmax()]
        evidence += (
            f" The widest gap is {worst['iterations']:g} against the paper's "
            f"{worst['paper_iterations']:g} ({show('kernel', worst['kernel'])})."
        )
    return close.all(), near.all(), evidence


_FASTER = (
    "Times taken alone, from p = 1024 up. Reproduced if dense sweeps are faster in every case; in "
    "trend if they are at the largest size run for each matrix."
)


def _speed_ups(rows: Any, method: str, peer: str) -> tuple[Any, Any]:
    """At every size, and at the largest size of each matrix."""
    rows, matrix = select(rows[rows["size"] >= 1024], timing="alone"), ["dim", "kernel"]
    pairs = select(rows, method=method).merge(select(rows, method=peer), on=[*matrix, "size"])
    ratios = pairs["seconds_y"] / pairs["seconds_x"]
    return ratios, ratios[pairs["size"] == pairs.groupby(matrix)["size"].transform("max")]


def _faster_than(peer: str, rows: Any) -> Finding:
    ratios, largest = _speed_ups(rows, "ibmi-dense", peer)
    need(ratios.to_frame())
    evidence = (
        f"Dense sweeps beat {show('method', peer)} in {(ratios > 1).sum()} of {len(ratios)} cases. "
        f"Speed-ups at the largest sizes that both ran: dense sweeps {_span(largest, 2)}"
    )
    for method in ("ibmi", "multilevel"):
        if len(ours := _speed_ups(rows, method, peer)[1]):
            evidence += f"; {show('method', method)} {_span(ours)}"
    return (ratios > 1).all(), (largest > 1).all(), evidence + "."


@_claim("cpu_time", "Algorithm 1 is faster than LU inversion (MATLAB's inv).", _FASTER)
def _beats_lu(rows: Any, history: Any) -> Finding:
    return _faster_than("lu", rows)


@_claim("cpu_time", "With one iteration, Algorithm 1 is faster than Cholesky inversion.", _FASTER)
def _beats_cholesky(rows: Any, history: Any) -> Finding:
    several = (rows["method"] == "ibmi-dense") & (rows["iterations"] > 1)
    return _faster_than("cholesky", rows[~several])


@_claim(
    "iterations_vs_error",
    "With 1D data and 20% overlap, one iteration is enough at every size.",
    "Reproduced if every case takes one iteration; in trend if more than half do.",
)
def _one_iteration(rows: Any, history: Any) -> Finding:
    rows = need(rows, "paper_iterations", dim=1)
    once = (rows["iterations"] == 1) & rows["converged"].astype(bool)
    return once.all(), once.mean() > 0.5, _by_kernel(rows)


def _by_kernel(rows: Any) -> str:
    spans = (f"{describe(k)} {_span(part['iterations'])}" for k, part in groups(rows, ["kernel"]))
    return f"Iterations for p = {_span(rows['size'], 6)}: {', '.join(spans)}."


@_claim(
    "iterations_vs_error",
    "With 2D data it takes one to five iterations, and fewer as p grows.",
    "Reproduced if no case takes over five and each kernel takes fewer at its largest size than "
    "at its smallest; in trend if no kernel takes more there.",
)
def _few_iterations(rows: Any, history: Any) -> Finding:
    rows = need(rows, "paper_iterations", dim=2).sort_values("size", kind="stable")
    need(rows.drop_duplicates("size"), least=2)
    counts = rows.groupby("kernel")["iterations"]
    change = counts.last() - counts.first()
    return (
        rows["iterations"].max() <= 5 and (change < 0).all(),
        (change <= 0).all(),
        _by_kernel(rows),
    )


@_claim(
    "iterations_vs_error",
    "The errors ‖H − A⁻¹‖₂ are as small as the paper's table shows.",
    "Reproduced if none is over 100 times the paper's; in trend if all are below 1e-6.",
)
def _small_errors(rows: Any, history: Any) -> Finding:
    rows = need(rows, "error", "paper_error")
    small = rows["error"] <= 100 * rows["paper_error"]
    evidence = (
        f"Ours are {_span(rows['error'], 2)} and the paper's {_span(rows['paper_error'], 2)}; "
        f"{small.sum()} of {len(rows)} are at most 100 times the paper's."
    )
    return small.all(), (rows["error"] < 1e-6).all(), evidence


def _decay(curve: Any) -> tuple[float, bool]:
    """The factor by which the error shrinks in a sweep, and whether it does so steadily."""
    curve = need(curve[curve["block_error"] > 0], least=3)
    r, logs = curve["iteration"], np.log(curve["block_error"])
    return float(np.exp(np.polyfit(r, logs, 1)[0])), bool(np.corrcoef(r, logs)[0, 1] < -0.99)


@_claim(
    "convergence_bound",
    "The error falls linearly, below the theorem's bound and at a similar rate.",
    "Reproduced if the error is under the bound at every sweep, is straight on a log scale "
    "(correlation below −0.99), and its rate is at least half the bound's; in trend if it is "
    "under the bound and straight.",
)
def _bounded(rows: Any, history: Any) -> Finding:
    row = need(rows, "bound_rate", "paper_bound_rate", "rate").iloc[0]
    curve = need(history, "bound", "block_error", case=row["case"])
    observed, steady = _decay(curve)
    under = curve["block_error"] <= curve["bound"]
    evidence = (
        f"Under the bound in {under.sum()} of {len(under)} sweeps. The error shrinks by "
        f"{observed:.3f} a sweep; ρ(G)² is {row['rate']:.3f}, and the bound's rate "
        f"{row['bound_rate']:.3f}."
    )
    holds = under.all() and steady
    return holds and observed >= row["bound_rate"] / 2, holds, evidence


@_claim(
    "convergence_rate",
    "With four blocks the error falls linearly, and more slowly as p grows.",
    "Reproduced if every curve is straight on a log scale (correlation below −0.99) and each size "
    "is slower than the one before; in trend if the largest is slower than the smallest.",
)
def _slower_with_size(rows: Any, history: Any) -> Finding:
    rows = need(rows, kernel="rbf", blocks=4, overlap=0).sort_values("size")
    rows = need(rows.drop_duplicates("size"), least=3)
    rates, steady = np.array([_decay(select(history, case=case)) for case in rows["case"]]).T
    evidence = (
        f"For p = {_span(rows['size'], 6)}, a sweep shrinks the error by "
        f"{', '.join(f'{rate:.3f}' for rate in rates)}."
    )
    return bool(steady.all() and (np.diff(rates) > 0).all()), rates[-1] > rates[0], evidence


@_claim(
    "overlap_sweep", "In 1D, 5% overlap cuts 476 iterations to one, for 2 to 6 blocks.", _COUNTS
)
def _overlap_1d(rows: Any, history: Any) -> Finding:
    return _counts(rows, dim=1)


@_claim("overlap_sweep", "In 2D, the counts depend on blocks and overlap as tabulated.", _COUNTS)
def _overlap_2d(rows: Any, history: Any) -> Finding:
    return _counts(rows, dim=2)


@_claim(
    "overlap_sweep",
    "Every partition converges, and more overlap takes fewer iterations.",
    "Reproduced if all converge and more overlap never takes more iterations; in trend if all "
    "converge and the most overlap takes fewer than the least.",
)
def _overlap_helps(rows: Any, history: Any) -> Finding:
    rows = need(rows, "paper_iterations").sort_values("overlap")
    need(rows.drop_duplicates("overlap"), least=2)
    counts = rows.groupby(["dim", "length_scale", "blocks"])["iterations"]
    rises, converged = (counts.diff() > 0).sum(), rows["converged"].astype(bool)
    holds = converged.all() and (counts.last() < counts.first()).all()
    evidence = f"{converged.sum()} of {len(rows)} converge. Steps of overlap that add iterations: "
    return holds and not rises, holds, f"{evidence}{rises}."


@_claim(
    "hyperparameters",
    "The condition numbers are as tabulated.",
    "Reproduced if each is within 0.01% of the paper's, or within the rounding error ε·cond; "
    "in trend if within 5%.",
)
def _conditions(rows: Any, history: Any) -> Finding:
    rows = need(rows, "condition", "paper_condition").drop_duplicates(["kernel", "length_scale"])
    gap = (rows["condition"] / rows["paper_condition"] - 1).abs()
    same = gap <= np.maximum(1e-4, np.finfo(float).eps * rows["condition"])
    evidence = f"{same.sum()} of {len(rows)} agree." + "".join(
        f" {describe(row[['kernel', 'length_scale']].to_dict())}: {row['condition']:.5g} against "
        f"the paper's {row['paper_condition']:.5g}."
        for _, row in rows[~same].iterrows()
    )
    return same.all(), (gap <= 0.05).all(), evidence


@_claim(
    "hyperparameters",
    "One iteration is enough up to σ = 0.7 and τ = 12; beyond them the iteration does not stop.",
    "For dense sweeps. Reproduced if the same rows converge as in the paper, each in one "
    "iteration; in trend if some converge, some do not, and those are worse conditioned.",
)
def _stalls(rows: Any, history: Any) -> Finding:
    rows = need(rows, "paper_iterations", "condition", "floor", method="ibmi-dense")
    stops = rows["converged"].astype(bool)
    same = np.where(rows["paper_iterations"] == 1, stops & (rows["iterations"] == 1), ~stops)
    evidence = f"{same.sum()} of {len(rows)} rows behave as in the paper."
    if not stops.all():
        evidence += (
            f" Those that do not stop end at estimates of {_span(rows['estimate'][~stops], 2)}, "
            f"where LAPACK's own inverse has {_span(rows['floor'][~stops], 2)}."
        )
    return (
        bool(same.all()),
        rows["condition"][stops].max() < rows["condition"][~stops].min(),
        evidence,
    )


@_claim(
    "initial_guess",
    "The initial guess has little effect on the number of iterations.",
    "Reproduced if, for each kernel, the counts differ by at most four (the paper's widest spread) "
    "or 5%; in trend if by at most a factor of 2.",
)
def _guess_matters_little(rows: Any, history: Any) -> Finding:
    rows = need(rows, "paper_iterations", size=4096)
    need(rows.drop_duplicates("initial_guess"), least=2)
    counts = rows.groupby("kernel")["iterations"]
    most, least = counts.max(), counts.min()
    close = (most <= np.maximum(least + 4, 1.05 * least)).all()
    return close, (most <= 2 * least).all(), _by_kernel(rows)


@_claim(
    "initial_guess",
    "At p = 4096, the counts for four guesses and four kernels are as tabulated.",
    _COUNTS,
)
def _guess_counts(rows: Any, history: Any) -> Finding:
    close, near, evidence = _counts(rows, size=4096)
    if select(rows, size=256)["paper_iterations"].notna().any():
        evidence += f" With the fitted matrices of p = 256 instead, {_counts(rows, size=256)[2]}"
    return close, near, evidence


@_claim(
    "red_black",
    "Contiguous sets converge faster than red-black ones, for all five kernels.",
    "Reproduced if, for each of five kernels, contiguous sets converge and take fewer iterations; "
    "in trend if their exact rate is the smaller for every kernel run.",
)
def _contiguous_wins(rows: Any, history: Any) -> Finding:
    ours, theirs = (need(rows, "rate", ordering=name, size=4096) for name in ORDERINGS)
    pairs = need(ours.merge(theirs, on=["kernel", "dim", "length_scale"]))
    fewer = pairs["converged_x"].astype(bool) & (pairs["iterations_x"] < pairs["iterations_y"])
    faster = pairs["rate_x"] < pairs["rate_y"]
    evidence = (
        f"Contiguous sets take fewer iterations for {fewer.sum()} of {len(pairs)} matrices, and "
        f"have the smaller rate for {faster.sum()}."
    )
    return fewer.all() and pairs["kernel"].nunique() >= 5, faster.all(), evidence


@_claim(
    "red_black",
    "Red-black converges only for Matérn 5/2, in 61 iterations against 16 for contiguous sets.",
    _COUNTS,
)
def _red_black_counts(rows: Any, history: Any) -> Finding:
    return _counts(rows)


@_claim(
    "first_approximation",
    "The first approximation's error grows with p, from 0.857 at p = 64 to 21.0 at p = 16384.",
    "Reproduced if it grows at every step and is within 5% of both values; in trend if it grows "
    "at every step and is within a factor of 2.",
)
def _first_approximation(rows: Any, history: Any) -> Finding:
    ends = need(rows, "estimate", "paper_estimate", least=2).sort_values("size")
    grows = rows.sort_values("size")["estimate"].is_monotonic_increasing
    close, near = (grows and _within(ends, "estimate", factor).all() for factor in (1.05, 2))
    values = " and ".join(show("estimate", value) for value in ends["estimate"])
    return close, near, f"Ours are {values}."
