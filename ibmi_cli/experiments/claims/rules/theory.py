"""The first approximation, the theorem, and the rates of Figures 3 and 4."""

from typing import Any

import numpy as np

from ibmi_cli.experiments.claims import causes as note
from ibmi_cli.experiments.claims import comparisons as compare
from ibmi_cli.experiments.claims.comparisons import converged, span
from ibmi_cli.experiments.claims.verdicts import Finding, claim, need, of_all
from ibmi_cli.experiments.columns import show
from ibmi_cli.experiments.selection import select


def _decay(curve: Any) -> tuple[float, bool]:
    """The factor by which the error shrinks in a sweep, and whether it does so steadily."""
    curve = need(curve[curve["block_error"] > 0], least=3)
    r, logs = curve["iteration"], np.log(curve["block_error"])
    return float(np.exp(np.polyfit(r, logs, 1)[0])), bool(np.corrcoef(r, logs)[0, 1] < -0.99)


@claim(
    "first_approximation",
    "Section 2.2",
    "the first approximation's error",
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
    return of_all(ends, close, near, f"Ours are {values}.")


_THEOREM: dict[str, Any] = {"kernel": "rbf", "dim": 1, "size": 1024, "length_scale": 0.6}


@claim(
    "convergence_bound",
    "Theorem 3.2",
    "convergence with two blocks (Theorem 3.2)",
    "With two blocks the error stays under the bound, and the iteration converges.",
    "For RBF with σ = 0.6 and p = 1024. Reproduced if both hold.",
    headline=True,
)
def _theorem(rows: Any, history: Any) -> Finding:
    rows = need(rows, "rate", **_THEOREM).head(1)
    curve = need(history, "bound", "block_error", case=rows["case"].tolist())
    under = curve["block_error"] <= curve["bound"]
    evidence = f"Under the bound in {under.sum()} of {len(under)} sweeps."
    return of_all(rows, under.all() and converged(rows).all(), False, evidence)


@claim(
    "convergence_bound",
    "Theorem 3.2",
    "the last line of the theorem's proof",
    "The bound tends to zero for every matrix, as the last line of the proof says.",
    "For RBF with σ = 0.6 and p = 1024. Differs if the bound's rate is 1 or more.",
    causes=[note.BOUND_GROWS],
)
def _proof(rows: Any, history: Any) -> Finding:
    rows = need(rows, "rate", "bound_rate", **_THEOREM).head(1)
    bound, rate = rows[["bound_rate", "rate"]].iloc[0]
    evidence = f"A sweep multiplies the bound by {bound:.3g}, and the error by {rate:.3g}."
    return of_all(rows, bound < 1, False, evidence)


@claim(
    "convergence_bound",
    "Figure 3",
    "the rate of Figure 3",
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
    return of_all(rows, holds and observed >= row["bound_rate"] / 2, holds, evidence)


@claim(
    "convergence_rate",
    "Figure 4",
    "the rates of Figure 4",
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
    return of_all(rows, in_full, rates[-1] > rates[0], evidence)
