"""The hyperparameters of greatest likelihood."""

from collections.abc import Sequence
from math import inf, log2

import numpy as np

from ibmi_cli.gp.likelihood import Hyperparameters, Likelihood
from ibmi_cli.linalg import Array
from ibmi_cli.options import Progress

_SCANNED_LENGTHS, _SCANNED_NOISES = 14, (1e-3, 0.1)  # at most so many L, each with these V/S
_CLOSE = 0.01  # in a logarithm: a difference of one percent
_PEAKS = 3  # of the scan, which are climbed
# A climb's first step in log L, the gain in log likelihood at which it ends, and its most trials.
_ROUGH, _FINE = (0.5, 0.05, 25), (0.3, 1e-5, 120)
_RESTARTS = 4  # of the last climb. In over two dimensions, a simplex can go flat short of the peak


def most_likely(of: Likelihood, progress: Progress) -> tuple[Hyperparameters, list[str]]:
    """And warnings. The gradient would need all of K⁻¹, so the climb goes by values alone."""
    from scipy.optimize import minimize

    trials: dict[tuple[float, ...], tuple[float, Hyperparameters]] = {}
    dimensions, bounds = len(of.names), of.bounds
    effort, restarts = (1, 1) if dimensions <= 2 else (dimensions**2 // 4, _RESTARTS)

    def cost(at: Sequence[float] | Array) -> float:
        if (key := tuple(at)) not in trials:
            trials[key] = of.cost(key)
            progress("Fitting", min(len(trials), most), most)
        return trials[key][0]

    def climb(start: Sequence[float] | Array, step: float, gain: float, limit: int) -> float:
        """Until the simplex's likelihoods are within `gain`. Returns how far apart they ended."""
        if not dimensions or cost(start) == inf:
            return 0.0
        steps = np.where(np.arange(dimensions) < of.lengths, step, 2 * step)
        simplex = np.vstack(
            [start, start + np.diag(np.where(start < bounds.mean(axis=1), steps, -steps))]
        )
        options = {
            "initial_simplex": simplex,
            "xatol": inf,
            "fatol": gain,
            "maxfev": effort * limit,
        }
        options["adaptive"] = True  # the usual steps in two dimensions, and better ones in more
        with np.errstate(invalid="ignore"):  # ∞ − ∞, where the covariance is singular
            result = minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options)
        return float(np.ptp(result.final_simplex[1]))

    # There may be several peaks, such as a trend with much noise and a season with little.
    count = min(2 + int(log2(of.extent / of.spacing)), _SCANNED_LENGTHS)
    lengths = np.geomspace(of.spacing, of.extent, count)
    grid = [[of.point(L * of.axes, tau) for L in lengths] for tau in _SCANNED_NOISES]
    most = 2 * count + effort * (_ROUGH[2] * (_PEAKS + 1) + _FINE[2])
    scan = np.array([[inf, *map(cost, row), inf] for row in grid])
    is_peak = (scan[:, 1:-1] < scan[:, :-2]) & (scan[:, 1:-1] <= scan[:, 2:])
    starts = sorted((grid[i][j] for i, j in np.argwhere(is_peak)), key=cost)[:_PEAKS]
    L, S, V = of.given
    if L is not None:
        starts.append(of.point(np.atleast_1d(L), _SCANNED_NOISES[-1] if V is None else V / S, S))
    for start in starts:
        climb(start, *_ROUGH)
    for _ in range(restarts):
        before = cost(best := min(trials, key=cost))
        doubt = climb(best, *_FINE)
        if before - cost(best := min(trials, key=cost)) < _CLOSE:
            break

    at_limits = {
        name: side
        for name, value, limits in zip(of.names, best, bounds, strict=True)
        for side, limit in zip(("lower", "upper"), limits, strict=True)
        if abs(value - limit) < _CLOSE
    }
    if "noise" in of.names and np.all(of.errors):  # the error bars may account for all of it
        without = [-inf if name == "noise" else x for name, x in zip(of.names, best, strict=True)]
        if cost(without) <= cost(best) + _FINE[1]:
            best = tuple(without)
            at_limits.pop("noise", None)
    warnings = [
        f"The {name} ended at the {side} limit of the search: the data do not determine it."
        for name, side in at_limits.items()
    ]
    if doubt > _CLOSE:
        warnings.append("The search stopped before it settled. Fit again from the values found.")
    return trials[best][1], warnings
