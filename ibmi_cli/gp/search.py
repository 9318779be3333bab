"""The hyperparameters of greatest likelihood.

The gradient would need all of K⁻¹, so the climbs go by values alone. On a large table, the peaks
are found on a subsample, and only the last climb takes all rows.
"""

from collections.abc import Callable, Sequence
from itertools import count
from math import dist, inf, log2

import numpy as np

from ibmi_cli.gp.likelihood import Hyperparameters, Likelihood
from ibmi_cli.gp.subsample import subsample
from ibmi_cli.linalg import Array
from ibmi_cli.options import Progress

CLOSE = 0.01  # in a logarithm: a difference of one percent
UNSETTLED = "The search stopped before it settled. Fit again from the values found."

_SCANNED_LENGTHS, _SCANNED_NOISES = 14, (1e-3, 0.1)  # at most so many L, each with these V/S
_PEAKS = 3  # of the scan, which are climbed
# A climb's first step in log L, the gain in log likelihood at which it ends, and its most trials.
_ROUGH, _FINE = (0.5, 0.05, 25), (0.3, 1e-5, 120)
_RESTARTS = 4  # of the last climb. In over two dimensions, a simplex can go flat short of the peak
_FIRST_RADIUS = 0.3  # within which a quadratic is trusted, on all rows of a large table
_SAME_PEAK = 0.5  # the distance of two rough ones

Point = tuple[float, ...]


def most_likely(of: Likelihood, progress: Progress) -> tuple[Hyperparameters, list[str]]:
    """And warnings."""
    most, done = 2 * _SCANNED_LENGTHS + _effort(of) * (_ROUGH[2] * _PEAKS + _FINE[2]), count(1)
    whole = _Search(of, lambda: progress("Fitting", min(next(done), most), most))
    if not of.names or (rows := subsample(of.X / of.axes)) is None:
        whole.peaks()
        is_settled = whole.finish_by_simplex()
    else:
        for start in _Search(of.on(rows), whole.tick).peaks() + _given(of):
            whole.cost(start)
        if whole.cost(whole.best) == inf:  # all rows need more noise than some did
            whole.peaks()
        is_settled = whole.finish_by_quadratics() or whole.finish_by_simplex()

    best = whole.best
    warnings = {each[0]: at_limit(*each) for each in zip(of.names, best, of.bounds, strict=True)}
    if "noise" in of.names and np.all(of.errors):  # the error bars may account for all of it
        without = [-inf if name == "noise" else x for name, x in zip(of.names, best, strict=True)]
        if whole.cost(without) <= whole.cost(best) + _FINE[1]:
            best, warnings["noise"] = tuple(without), ""
    return whole.trials[best][1], [
        *filter(None, warnings.values()),
        *[UNSETTLED] * (not is_settled),
    ]


def at_limit(name: str, value: float, limits: Array) -> str:
    """A warning, if it is."""
    for side, limit in zip(("lower", "upper"), limits, strict=True):
        if abs(value - limit) < CLOSE:
            return (
                f"The {name} ended at the {side} limit of the search: the data do not determine it."
            )
    return ""


def _effort(of: Likelihood) -> int:
    return max(1, len(of.names) ** 2 // 4)


def _given(of: Likelihood) -> list[Point]:
    L, S, V = of.given
    tau = _SCANNED_NOISES[-1] if V is None else V / S
    return [] if L is None else [tuple(of.point(np.atleast_1d(L), tau, S))]


class _Search:
    """Every trial on one likelihood, and the ways to make more."""

    def __init__(self, of: Likelihood, tick: Callable[[], None]) -> None:
        self.of, self.tick = of, tick
        self.trials: dict[Point, tuple[float, Hyperparameters]] = {}

    def cost(self, at: Sequence[float] | Array) -> float:
        if (key := tuple(at)) not in self.trials:
            self.trials[key] = self.of.cost(key)
            self.tick()
        return self.trials[key][0]

    @property
    def best(self) -> Point:
        return min(self.trials, key=self.cost)

    def peaks(self) -> list[Point]:
        """There may be several, such as a trend with much noise and a season with little."""
        of, cost = self.of, self.cost
        steps = min(2 + int(log2(of.extent / of.spacing)), _SCANNED_LENGTHS)
        lengths = np.geomspace(of.spacing, of.extent, steps)
        grid = [[tuple(of.point(L * of.axes, tau)) for L in lengths] for tau in _SCANNED_NOISES]
        scan = np.array([[inf, *map(cost, row), inf] for row in grid])
        is_peak = (scan[:, 1:-1] < scan[:, :-2]) & (scan[:, 1:-1] <= scan[:, 2:])
        starts = sorted((grid[i][j] for i, j in np.argwhere(is_peak)), key=cost)[:_PEAKS]
        found: list[Point] = []
        for peak in sorted((self._climb(at, *_ROUGH)[0] for at in starts + _given(of)), key=cost):
            if all(dist(peak, other) > _SAME_PEAK for other in found):
                found.append(peak)
        return found or [self.best]

    def finish_by_simplex(self) -> bool:
        """From the best trial. Returns whether it settled."""
        for _ in range(_RESTARTS if len(self.of.names) > 2 else 1):
            before = self.cost(self.best)
            doubt = self._climb(self.best, *_FINE)[1]
            if before - self.cost(self.best) < CLOSE:
                break
        return doubt <= CLOSE

    def finish_by_quadratics(self) -> bool:
        """The same in a few times fewer trials, unless one of them meets a singular matrix."""
        from scipy.optimize import minimize

        def finite_cost(at: Array) -> float:
            if (value := self.cost(at)) == inf:
                raise OverflowError
            return value

        # The curvature grows with the rows, so this leaves about as little to gain for any number.
        radii = {"initial_tr_radius": _FIRST_RADIUS, "final_tr_radius": len(self.of.X) ** -0.5}
        options = radii | {"maxfev": _effort(self.of) * _FINE[2]}
        try:
            result = minimize(
                finite_cost, self.best, method="COBYQA", bounds=self.of.bounds, options=options
            )
        except OverflowError:
            return False
        return bool(result.success)

    def _climb(self, start: Point, step: float, gain: float, limit: int) -> tuple[Point, float]:
        """Until the simplex's likelihoods are within `gain`. Also how far apart they ended."""
        from scipy.optimize import minimize

        bounds, dimensions = self.of.bounds, len(start)
        if not dimensions or self.cost(start) == inf:
            return start, 0.0
        steps = np.where(np.arange(dimensions) < self.of.lengths, step, 2 * step)
        inward = np.where(start < bounds.mean(axis=1), steps, -steps)
        options = {
            "initial_simplex": np.vstack([start, start + np.diag(inward)]),
            "xatol": inf,
            "fatol": gain,
            "maxfev": _effort(self.of) * limit,
            "adaptive": True,  # the usual steps in two dimensions, and better ones in more
        }
        with np.errstate(invalid="ignore"):  # ∞ − ∞, where the covariance is singular
            result = minimize(
                self.cost, start, method="Nelder-Mead", bounds=bounds, options=options
            )
        return tuple(result.x), float(np.ptp(result.final_simplex[1]))
