"""When to stop sweeping, if the result is to be trusted.

The paper's estimate sees only the last set's rows, so it can be zero while H is wrong, and rounding
can hold it above the tolerance while H is right. Here it only says when a full test is worthwhile.
"""

from collections.abc import Callable
from math import inf, sqrt

import numpy as np

from ibmi_cli.errors import NotConvergedError
from ibmi_cli.linalg import EPS, Array
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.solver.options import Options, SweepOptions
from ibmi_cli.solver.sweeps.iteration import Sweeps
from ibmi_cli.solver.sweeps.rate import rate_of

_SUSPICIOUS = 5  # the sweep at which it pays to ask whether the iteration converges at all
_PATIENCE = 20  # sweeps for which a tiny change may fail to shrink before it counts as noise


def converge(
    A: Array, options: Options, accept: Callable[[Array], bool]
) -> tuple[Array, list[float]]:
    """Sweep until `accept(H)` holds. Returns H, and each sweep's estimate for a unit diagonal."""
    asked = options.sweeps or SweepOptions()
    sweeps = Sweeps(A, asked, unitless=True)
    history: list[float] = []
    motion = _Motion()
    next_test, rate = 1, None
    for r in range(1, asked.max_iterations + 1):
        estimate, gauge = sweeps.sweep(), sweeps.form.gauge()
        if estimate == inf or not np.isfinite(gauge).all():
            if not isinstance(asked.initial_guess, str) and r == 1:
                raise NotConvergedError("The sweeps overflow. Use a smaller initial_guess.")
            raise Breakdown
        settled = estimate < options.tol or (r > 1 and estimate >= history[-1])
        history.append(estimate)
        options.progress("Sweeping", r, asked.max_iterations)
        stalled = motion.has_ceased(gauge)
        last = stalled or r == asked.max_iterations
        if r == _SUSPICIOUS and not last:
            rate = rate_of(sweeps.A, sweeps.steps)
            last = _hopeless(asked, options.tol, rate, len(A))
        if last or (settled and r >= next_test):
            if accept(H := sweeps.inverse()):
                return H, history
            del H
            next_test = r + 1 + r // 8  # a test costs far more than a thin sweep
        if last:
            break
    rate = rate_of(sweeps.A, sweeps.steps) if rate is None else rate
    raise NotConvergedError(_explain(asked, options.tol, history, rate, stalled))


def _hopeless(asked: SweepOptions, tol: float, rate: float, size: int) -> bool:
    """Whether all the sweeps allowed would win not even half the digits that are wanted.

    The slowest mode starts with a residual near 1/√size, unless the user's guess has removed it.
    """
    if asked.accelerate or not isinstance(asked.initial_guess, str):
        return False
    return bool(rate**asked.max_iterations > sqrt(tol * size))


class _Motion:
    """Watches variances of the iterate, to tell when only rounding still changes it."""

    def __init__(self) -> None:
        self.last: Array | None = None
        self.least, self.since = inf, 0

    def has_ceased(self, gauge: Array) -> bool:
        last, self.last = self.last, gauge
        if last is None:
            return False
        change = float((np.abs(gauge - last) / np.maximum(np.abs(gauge), EPS)).max(initial=0))
        self.since = 0 if change < self.least else self.since + 1
        self.least = min(self.least, change)
        return change <= EPS or (self.since >= _PATIENCE and change < 1e-6)


def _explain(
    asked: SweepOptions, tol: float, history: list[float], rate: float, stalled: bool
) -> str:
    unit = "doubling step" if asked.accelerate else "sweep"
    if stalled:
        return (
            f"Algorithm 1 stopped improving at {unit} {len(history)}: its rounding errors leave a "
            f"residual above {tol:g}. Use --method auto or a larger --tol."
        )
    overlap = "more overlap (--overlap)"
    if asked.sets is not None:
        overlap = "sets that overlap more"
    elif asked.ordering == "red-black":
        overlap = "--ordering contiguous with --overlap"
    remedies = [overlap, *["--accelerate"] * (not asked.accelerate), "a larger --max-iterations"]
    return (
        f"Algorithm 1 does not reach a residual of {tol:g} within {asked.max_iterations} {unit}s: "
        f"its estimate is {history[-1]:.2g} after {len(history)}, and each sweep multiplies the "
        f"error by {rate:.8g}. "
        f"Use {', '.join(remedies)} or --method auto."
    )
