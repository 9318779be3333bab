"""The paper's claims, in its order, each with the rule that turns saved rows into a verdict.

A rule looks only at cases of the paper's sizes; where there are none, the claim was not run.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ibmi_cli.choices import INITIAL_GUESSES
from ibmi_cli.experiments.claims import causes as note
from ibmi_cli.experiments.claims import comparisons as compare
from ibmi_cli.experiments.claims.comparisons import COUNTS, ERRORS, FASTER, converged, span
from ibmi_cli.experiments.claims.verdicts import Claim, Finding, Rule, need
from ibmi_cli.experiments.columns import describe, show
from ibmi_cli.experiments.selection import groups, select

CLAIMS: list[Claim] = []


def _claim(
    section: str, source: str, statement: str, rule: str, **more: Any
) -> Callable[[Rule], Rule]:
    def register(test: Rule) -> Rule:
        CLAIMS.append(Claim(section, source, statement, rule, test, **more))
        return test

    return register


def _of_all(rows: Any, in_full: bool, in_trend: bool, evidence: str) -> Finding:
    """For a claim that holds or fails of the rows together."""
    return Finding(rows, np.full(len(rows), not in_full), in_trend, evidence)


def _counts_by(rows: Any, *keys: str) -> str:
    spans = (f"{describe(key)}: {span(part['iterations'])}" for key, part in groups(rows, keys))
    return f"Iterations for {'; '.join(spans)}."


def _decay(curve: Any) -> tuple[float, bool]:
    """The factor by which the error shrinks in a sweep, and whether it does so steadily."""
    curve = need(curve[curve["block_error"] > 0], least=3)
    r, logs = curve["iteration"], np.log(curve["block_error"])
    return float(np.exp(np.polyfit(r, logs, 1)[0])), bool(np.corrcoef(r, logs)[0, 1] < -0.99)


@_claim(
    "first_approximation",
    "Section 2.2",
    "The first approximation's error grows with p, from 0.857 at p = 64 to 21.0 at p = 16384.",
    "Reproduced if it grows at every step and is within 2% of both values; in trend if it grows "
    "at every step and is within a factor of 2.",
    causes=[note.FIRST_APPROXIMATION],
)
def _first_approximation(rows: Any, history: Any) -> Finding:
    ends = need(rows, "estimate", "paper_estimate", least=2).sort_values("size")
    grows = rows.sort_values("size")["estimate"].is_monotonic_increasing
    close, near = (grows and compare.within(ends, "estimate", f).all() for f in (1.02, 2))
    values = " and ".join(show("estimate", value) for value in ends["estimate"])
    return _of_all(ends, close, near, f"Ours are {values}.")


_THEOREM: dict[str, Any] = {"kernel": "rbf", "dim": 1, "size": 1024, "length_scale": 0.6}


@_claim(
    "convergence_bound",
    "Theorem 3.2",
    "With two blocks the error stays under the bound, and the iteration converges.",
    "For RBF with σ = 0.6 and p = 1024. Reproduced if both hold.",
)
def _theorem(rows: Any, history: Any) -> Finding:
    rows = need(rows, "rate", **_THEOREM).head(1)
    curve = need(history, "bound", "block_error", case=rows["case"].tolist())
    under = curve["block_error"] <= curve["bound"]
    evidence = f"Under the bound in {under.sum()} of {len(under)} sweeps."
    return _of_all(rows, under.all() and converged(rows).all(), False, evidence)


@_claim(
    "convergence_bound",
    "Theorem 3.2",
    "The bound tends to zero for every matrix, as the last line of the proof says.",
    "For RBF with σ = 0.6 and p = 1024. Differs if the bound's rate is 1 or more.",
    causes=[note.BOUND_GROWS],
)
def _proof(rows: Any, history: Any) -> Finding:
    rows = need(rows, "rate", "bound_rate", **_THEOREM).head(1)
    bound, rate = rows[["bound_rate", "rate"]].iloc[0]
    evidence = f"A sweep multiplies the bound by {bound:.3g}, and the error by {rate:.3g}."
    return _of_all(rows, bound < 1, False, evidence)


@_claim(
    "cpu_time",
    "Section 4",
    "With one iteration, Algorithm 1 is faster than Cholesky inversion.",
    FASTER,
    causes=[note.CHOLESKY_FLOPS],
)
def _beats_cholesky(rows: Any, history: Any) -> Finding:
    several = (rows["method"] == "ibmi-dense") & (rows["iterations"] > 1)
    return compare.faster_than("cholesky", rows[~several])


_BEATS_LU = "Algorithm 1 is faster than LU inversion (MATLAB's inv)."


@_claim("cpu_time", "Figure 1", f"In 1D, {_BEATS_LU}", FASTER, causes=[note.SLOW_BASELINE])
def _beats_lu_1d(rows: Any, history: Any) -> Finding:
    return compare.faster_than("lu", select(rows, dim=1))


@_claim("cpu_time", "Figure 2", f"In 2D, {_BEATS_LU}", FASTER, causes=[note.SLOW_BASELINE])
def _beats_lu_2d(rows: Any, history: Any) -> Finding:
    return compare.faster_than("lu", select(rows, dim=2))


@_claim(
    "iterations_vs_error",
    "Table 2",
    "With 1D data and 20% overlap, one iteration is enough at every size.",
    COUNTS,
    cases=21,
    fitted=[note.SCHEME, note.SIGMA_TABLE_2],
    causes=[note.PRINTED],
)
def _one_iteration(rows: Any, history: Any) -> Finding:
    found = compare.counts(rows, dim=1)
    sizes = f" Run for p = {span(found.rows['size'], 6)}; the paper goes to 32768."
    return replace(found, evidence=found.evidence + sizes)


@_claim(
    "iterations_vs_error",
    "Table 2",
    "With 2D data the counts are as tabulated, from one to five.",
    COUNTS,
    cases=12,
    fitted=[note.SCHEME, note.SIGMA_TABLE_2],
    causes=[note.PRINTED, note.RBF_TABLE_2, note.IQUAD_COUNTS],
)
def _few_iterations(rows: Any, history: Any) -> Finding:
    return compare.counts(rows, dim=2)


def _small_2d(rows: Any) -> Any:
    """Where the paper gives every parameter, and its errors are well above rounding."""
    return select(rows, dim=2, size=[256, 1024], kernel=["exp", "iquad", "cauchy"])


@_claim(
    "iterations_vs_error",
    "Table 2",
    "In 2D at p = 256 and 1024, the errors for EXP and IQUAD are as tabulated.",
    ERRORS,
    cases=4,
    fitted=[note.SCHEME],
    causes=[note.PRINTED],
)
def _errors_2d(rows: Any, history: Any) -> Finding:
    return compare.errors(_small_2d(rows))


@_claim(
    "iterations_vs_error",
    "Table 2",
    "The other errors ‖H − A⁻¹‖₂ are as tabulated.",
    ERRORS,
    cases=29,
    fitted=[note.SIGMA_TABLE_2],
    causes=[
        *(note.ROUNDING_1D, note.PRINTED, note.RBF_TABLE_2),
        *(note.IQUAD_ERRORS, note.ROUNDING_2D, note.IQUAD_COUNTS),
    ],
)
def _other_errors(rows: Any, history: Any) -> Finding:
    return compare.errors(rows.drop(_small_2d(rows).index))


@_claim(
    "convergence_bound",
    "Figure 3",
    "The error falls linearly, below the theorem's bound and at a similar rate.",
    "Reproduced if the error is under the bound at every sweep, is straight on a log scale "
    "(correlation below −0.99), and its rate is at least half the bound's; in trend if it is "
    "under the bound and straight.",
    fitted=[note.SIGMA_FIGURE_3],
)
def _bounded(rows: Any, history: Any) -> Finding:
    rows = need(rows, "bound_rate", "paper_bound_rate", "rate").head(1)
    row = rows.iloc[0]
    curve = need(history, "bound", "block_error", case=row["case"])
    observed, steady = _decay(curve)
    under = curve["block_error"] <= curve["bound"]
    evidence = (
        f"Under the bound in {under.sum()} of {len(under)} sweeps. The error shrinks by "
        f"{observed:.3f} a sweep; ρ(G)² is {row['rate']:.3f}, and the bound's rate "
        f"{row['bound_rate']:.3f}."
    )
    holds = under.all() and steady
    return _of_all(rows, holds and observed >= row["bound_rate"] / 2, holds, evidence)


@_claim(
    "convergence_rate",
    "Figure 4",
    "With four blocks the error falls linearly, and more slowly as p grows.",
    "Reproduced if every curve is straight on a log scale (correlation below −0.99) and each size "
    "is slower than the one before; in trend if the largest is slower than the smallest.",
    cases=7,
)
def _slower_with_size(rows: Any, history: Any) -> Finding:
    rows = need(rows, kernel="rbf", blocks=4, overlap=0).sort_values("size")
    rows = need(rows.drop_duplicates("size"), least=3)
    rates, steady = np.array([_decay(select(history, case=case)) for case in rows["case"]]).T
    evidence = (
        f"For p = {span(rows['size'], 6)}, a sweep shrinks the error by "
        f"{', '.join(f'{rate:.3f}' for rate in rates)}."
    )
    in_full = bool(steady.all() and (np.diff(rates) > 0).all())
    return _of_all(rows, in_full, rates[-1] > rates[0], evidence)


@_claim(
    "overlap_sweep",
    "Table 3",
    "In 1D, 5% overlap cuts 476 iterations to one, for 2 to 6 blocks.",
    COUNTS,
    cases=25,
    fitted=[note.SIGMA_TABLE_3],
    causes=[note.PRINTED],
)
def _overlap_1d(rows: Any, history: Any) -> Finding:
    return compare.counts(rows, dim=1)


@_claim(
    "overlap_sweep",
    "Table 4",
    "In 2D, the counts depend on blocks and overlap as tabulated.",
    COUNTS,
    cases=25,
    fitted=[note.SIGMA_TABLE_4],
    causes=[note.PRINTED],
)
def _overlap_2d(rows: Any, history: Any) -> Finding:
    return compare.counts(rows, dim=2)


@_claim(
    "overlap_sweep",
    "Section 5.4",
    "Every partition converges, and more overlap takes fewer iterations.",
    "Reproduced if all converge and more overlap never takes more iterations; in trend if all "
    "converge and the most overlap takes fewer than the least.",
    cases=50,
    causes=[note.PRINTED],
)
def _overlap_helps(rows: Any, history: Any) -> Finding:
    rows = need(rows, "paper_iterations").sort_values("overlap")
    keys = ["dim", "length_scale", "blocks", "variant"]
    counts = rows.groupby(keys, dropna=False)["iterations"]
    rises, stops = (counts.diff() > 0).sum(), converged(rows)
    holds = stops.all() and (counts.last() < counts.first()).all()
    evidence = f"{stops.sum()} of {len(rows)} converge. Steps of overlap that add iterations: "
    return _of_all(rows, holds and not rises, holds, f"{evidence}{rises}.")


@_claim(
    "hyperparameters",
    "Table 5",
    "The condition numbers are as tabulated.",
    "Reproduced if each is within 0.01% of the paper's, or within the rounding error ε·cond; "
    "in trend if within 5%.",
    cases=10,
    causes=[note.MISPRINT],
)
def _conditions(rows: Any, history: Any) -> Finding:
    rows = need(rows, "condition", "paper_condition").drop_duplicates(["kernel", "length_scale"])
    gap = (rows["condition"] / rows["paper_condition"] - 1).abs()
    odd = gap > np.maximum(1e-4, np.finfo(float).eps * rows["condition"])
    evidence = f"{(~odd).sum()} of {len(rows)} agree.{compare.differences(rows, odd, 'condition')}"
    return Finding(rows, odd, (gap <= 0.05).all(), evidence)


@_claim(
    "hyperparameters",
    "Table 5",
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


@_claim(
    "initial_guess",
    "Section 5.6",
    "The initial guess has little effect on the number of iterations.",
    "For the paper's four guesses, at either size. Reproduced if each count is within four (the "
    "paper's widest spread) or 5% of the median for its matrix; in trend if within a factor of 2.",
    cases=32,
    causes=[note.EXP_IDENTITY, note.OWN_GUESSES],
)
def _guess_matters_little(rows: Any, history: Any) -> Finding:
    rows = need(rows, "paper_iterations", initial_guess=list(INITIAL_GUESSES))
    count = rows["iterations"]
    median = rows.groupby(["size", "kernel", "length_scale"])["iterations"].transform("median")
    odd = (count - median).abs() > np.maximum(4, 0.05 * median)
    evidence = _counts_by(rows, "kernel", "size")
    return Finding(rows, odd, (count / median).between(0.5, 2).all(), evidence)


@_claim(
    "initial_guess",
    "Table 6",
    "At p = 4096, as stated, the counts for four guesses and four kernels are as tabulated.",
    COUNTS,
    cases=16,
    causes=[note.EXP_IDENTITY, note.STATED_SIZE],
)
def _guess_counts(rows: Any, history: Any) -> Finding:
    return compare.counts(rows, size=4096, initial_guess=list(INITIAL_GUESSES))


def _specified(rows: Any) -> Any:
    """The cells of Table 6 whose guess and length scale are known."""
    kernels = ["exp", "rbf", "iquad", "cauchy"]
    return select(rows, kernel=kernels, initial_guess=["zero", "block-inverse"])


@_claim(
    "initial_guess",
    "Table 6",
    "At p = 256, the counts for the identity (run as zero) and the block inverse are as "
    "tabulated, for EXP, RBF and IQUAD.",
    COUNTS,
    cases=6,
    fitted=[note.SIZE_TABLE_6],
    causes=[note.PRINTED],
)
def _guess_counts_fitted(rows: Any, history: Any) -> Finding:
    return compare.counts(_specified(rows), size=256)


@_claim(
    "initial_guess",
    "Table 6",
    "At p = 256, the other ten counts are as tabulated.",
    COUNTS,
    cases=10,
    fitted=[note.SIZE_TABLE_6],
    causes=[note.MATERN_52, note.OWN_GUESSES, note.PRINTED],
)
def _other_guess_counts(rows: Any, history: Any) -> Finding:
    rows = rows.drop(_specified(rows).index)
    return compare.counts(rows[rows["initial_guess"] != "identity"], size=256)


@_claim(
    "red_black",
    "Figure 5",
    "For Matérn 5/2, red-black sets take 61 iterations and contiguous ones 16.",
    COUNTS,
    cases=2,
    fitted=[note.TAU_FIGURE_5],
    causes=[note.MATERN_52],
)
def _red_black_counts(rows: Any, history: Any) -> Finding:
    return compare.counts(rows, kernel="matern52")


@_claim(
    "red_black",
    "Section 5.7",
    "For the other four kernels, red-black sets do not converge within 500 iterations.",
    "Reproduced if none of the four has converged after 500 iterations or more.",
    cases=4,
)
def _red_black_stalls(rows: Any, history: Any) -> Finding:
    rows = need(rows[rows["kernel"] != "matern52"], "paper_iterations", ordering="red-black")
    rows = compare.decided(rows)
    evidence = (
        f"{converged(rows).sum()} of {len(rows)} converge. After {span(rows['iterations'])} "
        f"iterations their estimates are {span(rows['estimate'], 2)}."
    )
    return Finding(rows, converged(rows), False, evidence)


@_claim(
    "red_black",
    "Section 5.7",
    "Contiguous sets converge faster than red-black ones, for all five kernels.",
    "Reproduced if, for each kernel, contiguous sets converge and take fewer iterations; in trend "
    "if their exact rate is the smaller.",
    cases=5,
    fitted=[note.TAU_SECTION_5_7],
)
def _contiguous_wins(rows: Any, history: Any) -> Finding:
    ours, theirs = (
        need(rows, "rate", ordering=name, size=4096) for name in ("contiguous", "red-black")
    )
    pairs = need(ours.merge(theirs, on=["kernel", "dim", "length_scale"], suffixes=("", "_rb")))
    fewer = converged(pairs) & (pairs["iterations"] < pairs["iterations_rb"])
    faster = pairs["rate"] < pairs["rate_rb"]
    evidence = (
        f"Contiguous sets take fewer iterations for {fewer.sum()} of {len(pairs)} matrices, and "
        f"have the smaller rate for {faster.sum()}."
    )
    return Finding(pairs, ~fewer, faster.all(), evidence)
