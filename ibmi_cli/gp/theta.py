"""The most likely `theta` of a kernel of scikit-learn, which is known here by its members alone.

Such a kernel may have a dozen parameters, too many to climb by values. But it gives its own
derivatives, and with α = K⁻¹r the slope of −log likelihood along each is ½ Σ (K⁻¹ − ααᵀ) ∘ ∂K.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import log
from typing import Any, NamedTuple

import numpy as np

from ibmi_cli.errors import InputError, SingularMatrixError
from ibmi_cli.factors.base import unit_columns
from ibmi_cli.gp.posterior import Posterior
from ibmi_cli.gp.search import CLOSE, UNSETTLED, at_limit
from ibmi_cli.gp.subsample import subsample
from ibmi_cli.linalg import USABLE_CONDITION, Array
from ibmi_cli.linalg.threads import each
from ibmi_cli.matrices.base import positions, spans
from ibmi_cli.matrices.kernels import KernelMatrix
from ibmi_cli.matrices.points import along_axes
from ibmi_cli.options import Progress
from ibmi_cli.spelling import option

_SIDE = 128  # points of a tile. Its derivatives, and their temporaries, then stay in cache
_MOST_TRIALS = 300
_OUT_OF_TRIALS = 1  # the status of a climb
_NOISES = 0.1, 1e3  # over the variance of y: where an unknown noise starts, and its upper limit
_LONGEST_FIRST_STEP = 1.0  # in the logarithms, when a climb starts again beside a singular matrix


def has_theta(kernel: object) -> bool:
    return all(hasattr(type(kernel), name) for name in ("theta", "bounds", "clone_with_theta"))


class Fitted(NamedTuple):
    kernel: Any
    noise: float
    warnings: list[str]


class _Trial(NamedTuple):
    cost: float
    slopes: Array
    at: Array


def most_likely_theta(
    K: KernelMatrix, y: Array, noise: float | None, fits_noise: bool, progress: Progress
) -> Fitted:
    """K has the error bars as its noise. The logarithm of more `noise` may follow `theta`."""
    kernel: Any = K.kernel
    n, spread = len(kernel.theta), float(y.var())
    names = [h.name for h in kernel.hyperparameters if not h.fixed for _ in range(h.n_elements)]
    start, bounds = kernel.theta, np.reshape(kernel.bounds, (n, 2))
    if fits_noise:
        if not spread:
            raise InputError(f"All rows have the same y. Give {option('noise')}, and fix it.")
        limits = np.log([spread * len(y) / USABLE_CONDITION, spread * _NOISES[1]])
        names, bounds = [*names, "noise"], np.vstack([bounds, limits])
        start = np.append(start, log(noise or _NOISES[0] * spread))

    def unpacked(at: Array) -> tuple[Any, float]:
        return kernel.clone_with_theta(at[:n]), float(np.exp(at[n])) if fits_noise else noise or 0.0

    def cost(rows: Any, at: Array) -> tuple[float, Array]:
        k, V = unpacked(at)
        X, L, S = K.points[rows], K.length_scale, K.variance
        trial = KernelMatrix(X, k, length_scale=L, variance=S, noise=K.noise[rows] + V)
        fitted = Posterior(trial, y[rows])
        slopes, by_noise = _slopes(fitted)
        value = (fitted.factor.logdet + fitted.K.size * fitted.misfit) / 2
        return value, np.append(slopes, V * by_noise)[: len(at)]

    if not names:
        return Fitted(kernel, noise or 0.0, [])
    best = np.clip(start, *bounds.T)
    if (rows := subsample(K.points)) is not None:
        with suppress(SingularMatrixError):  # all points will say so, by their own numbers
            best = _climb(partial(cost, rows), best, bounds, progress)[0]
    best, is_settled = _climb(partial(cost, slice(None)), best, bounds, progress)
    warnings = [at_limit(*each) for each in zip(names, best, bounds, strict=True)]
    return Fitted(*unpacked(best), [*filter(None, warnings), *[UNSETTLED] * (not is_settled)])


def _climb(
    cost: Callable[[Array], tuple[float, Array]], start: Array, bounds: Array, progress: Progress
) -> tuple[Array, bool]:
    """By L-BFGS-B, as in scikit-learn. Returns the best point, and whether the climb settled.

    Its first step is as long as the slope, and it gives up at a singular matrix. So after that it
    starts again from the best point, with the cost in smaller units.
    """
    from scipy.optimize import minimize

    trials = [_Trial(*cost(start), start)]

    def best() -> _Trial:
        return min(trials, key=lambda trial: trial.cost)

    def scaled(at: Array, unit: float) -> tuple[float, Array]:
        progress("Fitting", min(len(trials), _MOST_TRIALS), _MOST_TRIALS)
        known = (trial for trial in trials if np.array_equal(trial.at, at))
        if (trial := next(known, None)) is None:
            trials.append(trial := _Trial(*cost(at), at.copy()))
        return trial.cost / unit, trial.slopes / unit

    unit, step = 1.0, _LONGEST_FIRST_STEP
    while step > CLOSE:
        before, options = best().at, {"maxfun": _MOST_TRIALS - len(trials), "gtol": 1e-5 / unit}
        with suppress(SingularMatrixError):
            result = minimize(
                scaled, before, (unit,), "L-BFGS-B", True, bounds=bounds, options=options
            )
            return best().at, result.status != _OUT_OF_TRIALS
        step /= 4 if unit != 1 and best().at is before else 1
        unit = float(np.abs(best().slopes).max()) / step
    return best().at, False


def _slopes(fitted: Posterior) -> tuple[Array, float]:
    """Along `theta`, and along the noise. Columns of K⁻¹ come from solves, a band at a time."""
    K, alpha = fitted.K, fitted.alpha
    kernel: Any = K.kernel
    X = K.points / along_axes(K.length_scale, K.points.shape[1], False)
    bands = spans(K.whole, _SIDE)

    def derivatives(rows: Any) -> Array:
        return np.asarray(kernel(X[rows], eval_gradient=True)[1])

    def of_band(J: slice) -> tuple[Array, float]:
        """The kernel gives derivatives only within one set of points, so two bands are joined."""
        W = fitted.factor.solve(unit_columns(K.size, j := positions(J, K.size)))
        W -= np.outer(alpha, alpha[J])
        sums = np.einsum("ij,ijk->k", W[J], derivatives(J))
        for I in spans(slice(J.stop, K.size), _SIDE):
            sums += 2 * np.einsum("ij,ijk->k", W[I], derivatives(np.r_[J, I])[len(j) :, : len(j)])
        return sums, float(W[J].trace())

    sums, traces = zip(*each(of_band, bands), strict=True)
    return K.variance * np.sum(sums, axis=0) / 2, sum(traces) / 2
