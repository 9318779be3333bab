"""The hyperparameters of greatest likelihood.

The gradient would need all of K⁻¹, so the climbs go by values alone. There may be several peaks,
such as a trend with much noise and a season with little, so the length scale is scanned first.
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
_ROUGH, _FINE, _ALONG = (0.5, 0.05, 25), (0.3, 1e-5, 120), (0.7, 1.0, 10)
_RESTARTS = 4  # of the last climb. In over two dimensions, a simplex can go flat short of the peak
_FIRST_RADIUS = 0.3  # within which a quadratic is trusted, on all rows of a large table
_REACH = 0.03  # in log likelihood, for each row: about the most that a scan falls short of a peak
_SAME_PEAK = 0.5  # the distance of two rough ones

Point = tuple[float, ...]


def most_likely(of: Likelihood, progress: Progress) -> tuple[Hyperparameters, list[str]]:
    """And warnings."""
    most, done = 4 * _SCANNED_LENGTHS + _effort(of) * (_ROUGH[2] * _PEAKS + _FINE[2]), count(1)
    whole = _Search(of, lambda: progress("Fitting", min(next(done), most), most))
    if not of.names or (rows := subsample(of.X / of.axes)) is None:
        whole.peaks()
        is_settled = whole.finish_by_simplex()
    else:
        part = _Search(of.on(rows), whole.tick)
        is_settled = whole.finish_from(part.peaks() + part.ridge() + _given(of))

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


def _scan(of: Likelihood, tau: float) -> list[Point]:
    """From the spacing of the points to their extent."""
    steps = min(2 + int(log2(of.extent / of.spacing)), _SCANNED_LENGTHS)
    return [tuple(of.point(L * of.axes, tau)) for L in np.geomspace(of.spacing, of.extent, steps)]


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
        """Roughly, the highest first."""
        of, cost = self.of, self.cost
        tops = (at for tau in _SCANNED_NOISES for at in self._tops(_scan(of, tau)))
        starts = sorted(tops, key=cost)[:_PEAKS]
        found: list[Point] = []
        for peak in sorted((self._climb(at, *_ROUGH)[0] for at in starts + _given(of)), key=cost):
            if all(dist(peak, other) > _SAME_PEAK for other in found):
                found.append(peak)
        return found

    def ridge(self) -> list[Point]:
        """Each scanned length scale, with about the noise and the variance that suit it."""
        found, lengths = [], self.of.lengths
        for starts in zip(*(_scan(self.of, tau) for tau in _SCANNED_NOISES), strict=True):
            found.append(self._climb(min(starts, key=self.cost), *_ALONG, held=lengths)[0])
        return found

    def finish_from(self, starts: list[Point]) -> bool:
        """From those of a subsample, which can favour another peak than all rows do."""
        tops = sorted(self._tops(sorted(set(starts))), key=self.cost)[:_PEAKS]
        rivals = [at for at in tops if self.cost(at) < self.cost(tops[0]) + _REACH * len(self.of.X)]
        for start in rivals * (len(rivals) > 1):
            self._climb_by_quadratics(start, _FIRST_RADIUS / 3)
        # The curvature grows with the rows, so this leaves about as little to gain for any number.
        radius = len(self.of.X) ** -0.5 / 10
        return self._climb_by_quadratics(self.best, radius) or self.finish_by_simplex()

    def _tops(self, line: list[Point]) -> list[Point]:
        """Those that are more likely than their neighbours."""
        costs = [inf, *map(self.cost, line), inf]
        return [at for k, at in enumerate(line) if costs[k] > costs[k + 1] <= costs[k + 2]]

    def finish_by_simplex(self) -> bool:
        """From the best trial. Returns whether it settled."""
        for _ in range(_RESTARTS if len(self.of.names) > 2 else 1):
            before = self.cost(self.best)
            doubt = self._climb(self.best, *_FINE)[1]
            if before - self.cost(self.best) < CLOSE:
                break
        return doubt <= CLOSE

    def _climb_by_quadratics(self, start: Point, radius: float) -> bool:
        """In a few times fewer trials than a simplex. It fails if one meets a singular matrix."""
        from scipy.optimize import minimize

        def finite_cost(at: Array) -> float:
            if (value := self.cost(at)) == inf:
                raise OverflowError
            return value

        radii = {"initial_tr_radius": _FIRST_RADIUS, "final_tr_radius": radius}
        options = radii | {"maxfev": _effort(self.of) * _FINE[2]}
        try:
            result = minimize(
                finite_cost, start, method="COBYQA", bounds=self.of.bounds, options=options
            )
        except OverflowError:
            return False
        return bool(result.success)

    def _climb(
        self, start: Point, step: float, gain: float, limit: int, held: int = 0
    ) -> tuple[Point, float]:
        """Until the simplex's likelihoods are within `gain`. Also how far apart they ended.

        The first `held` coordinates stay as they are.
        """
        from scipy.optimize import minimize

        bounds, (fixed, free) = self.of.bounds[held:], (start[:held], start[held:])
        if not free or self.cost(start) == inf:
            return start, 0.0
        steps = np.where(np.arange(held, len(start)) < self.of.lengths, step, 2 * step)
        inward = np.where(free < bounds.mean(axis=1), steps, -steps)
        options = {
            "initial_simplex": np.vstack([free, free + np.diag(inward)]),
            "xatol": inf,
            "fatol": gain,
            "maxfev": _effort(self.of) * limit,
            "adaptive": True,  # the usual steps in two dimensions, and better ones in more
        }

        def cost(at: Array) -> float:
            return self.cost((*fixed, *at))

        with np.errstate(invalid="ignore"):  # ∞ − ∞, where the covariance is singular
            result = minimize(cost, free, method="Nelder-Mead", bounds=bounds, options=options)
        return (*fixed, *result.x), float(np.ptp(result.final_simplex[1]))
