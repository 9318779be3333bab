"""Gaussian-process regression on a factor of the covariance. Its inverse is never formed.

The prior has the mean of y as its mean, and covariance S·k(x, x′); observations add noise of
variance V. With K = S·k(X, X) + V·I and r = y − mean(y), write α = K⁻¹r and h = diag(K⁻¹).
"""

from collections.abc import Sequence
from functools import cached_property
from math import dist, exp, inf, log, log2, pi, sqrt
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ibmi_cli.choices import KERNELS
from ibmi_cli.errors import (
    InputError,
    NotFiniteError,
    NotPositiveDefiniteError,
    SingularMatrixError,
    warn,
)
from ibmi_cli.linalg import Array, blas
from ibmi_cli.linalg.threads import each
from ibmi_cli.matrices.base import spans
from ibmi_cli.matrices.convert import plain, real_array
from ibmi_cli.matrices.kernels import KernelMatrix
from ibmi_cli.matrices.labels import aligned, axes_of
from ibmi_cli.solver.factor import Factor
from ibmi_cli.solver.front import factorize
from ibmi_cli.solver.options import Options, Progress, is_number, require, require_choice, silent

_BATCH_ENTRIES = 2**23  # 64 MB of covariances between training and new points
_LARGEST_CONDITION = 1e12  # in the search: beyond it, rounding hides the likelihood's slope
_PEAKS = 3
_ROUGH_TRIALS, _FINE_TRIALS = 25, 120


class Prediction(NamedTuple):
    """The mean and standard deviation of the latent function, which has no noise."""

    mean: Array
    std: Array


class GaussianProcess:
    """Regression with covariance `variance`·kernel, and observations of variance `noise`.

    `length_scale` and `noise` may be left out if `fit` is to optimise them. After `fit`, the
    attributes of the same names hold the values in use, and `factor` is that of K.
    """

    def __init__(
        self,
        kernel: str = "matern32",
        *,
        length_scale: float | None = None,
        variance: float = 1.0,
        noise: float | None = None,
    ) -> None:
        require_choice("kernel", kernel, KERNELS)
        length_scale, variance, noise = plain(length_scale), plain(variance), plain(noise)
        positive = "a positive number"
        require(
            length_scale is None or _is_positive(length_scale),
            "length_scale",
            length_scale,
            positive,
        )
        require(_is_positive(variance), "variance", variance, positive)
        require(noise in (None, 0) or _is_positive(noise), "noise", noise, f"0 or {positive}")
        self.kernel = kernel
        self.length_scale = length_scale
        self.variance = variance
        self.noise = noise
        self.warnings: tuple[str, ...] = ()
        self._fitted: _Posterior | None = None
        self._columns: list[Any] = []  # those of X, if it was a frame

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        optimize: bool = False,
        progress: Progress | None = None,
    ) -> Self:
        """Condition on the values y at the points X, which has one row a point.

        `optimize` first sets the length scale, variance and noise to the most likely ones. If X
        and y come from pandas, they are aligned by label, and so are the columns in `predict`.
        """
        points, axes = KernelMatrix(X).points, axes_of(X)
        warnings: list[str] = []
        y = _checked_values(
            aligned(y, axes[:1], "y", "the rows of X", warnings.append), len(points)
        )
        L, S, V = self.length_scale, self.variance, self.noise
        if optimize:
            guess = (L, None if V is None else V / S)
            L, S, V, doubts = _most_likely(self.kernel, points, y, guess, progress or silent)
            warnings += doubts
        if L is None or V is None:
            raise InputError(
                "Give length_scale (--length-scale) and noise (--noise), or have them found with "
                "optimize=True (--fit)."
            )
        K = KernelMatrix(X, self.kernel, length_scale=L, variance=S, noise=V)
        fitted = _Posterior(K, y, progress or silent)
        if fitted.misfit > 100:
            warnings.append(
                f"y varies {sqrt(fitted.misfit):.3g} times as much as these hyperparameters allow, "
                "so std understates the error. Raise --variance or --noise, or use --fit."
            )
        self.length_scale, self.variance, self.noise = L, S, V
        self.warnings = (*fitted.factor.warnings, *warnings)
        self._fitted, self._columns = fitted, axes[1:]
        warn(*self.warnings)
        return self

    def predict(
        self, X: ArrayLike | None = None, *, progress: Progress | None = None
    ) -> Prediction:
        """At the points X, or else at the training points, by a far shorter way."""
        fitted = self._posterior
        if X is None:
            return _prediction(fitted.y - fitted.K.noise * fitted.alpha, fitted.training_variance)
        X = aligned(X, self._columns, "X's columns", "those of the training points", warn, axis=1)
        X = KernelMatrix(X).points
        if X.shape[1] != (dim := fitted.K.points.shape[1]):
            raise InputError(
                f"The training points have {dim} coordinates each, and these have {X.shape[1]}. "
                f"Pass an array of shape (points, {dim})."
            )
        return _prediction(*fitted.at(X, progress or silent))

    def leave_one_out(self) -> Prediction:
        """At each training point, what a fit to the others with these hyperparameters predicts."""
        fitted = self._posterior
        p, V = fitted.K.size, fitted.K.noise
        if p < 2:
            raise InputError("Leave-one-out (--loo) needs at least two points, and there is one.")
        # Without point i the prior's mean falls by rᵢ/(p − 1), which adds that much to all of r.
        shift = (fitted.y - fitted.prior_mean) / (p - 1)
        alpha = fitted.alpha + shift * fitted.factor.solve(np.ones(p))
        variance = fitted.training_variance / (V * fitted.h) if V else 1 / fitted.h  # 1/h − V
        return _prediction(fitted.y - alpha / fitted.h, variance)

    @property
    def log_marginal_likelihood(self) -> float:
        fitted = self._posterior
        return -(fitted.factor.logdet + fitted.K.size * (fitted.misfit + log(2 * pi))) / 2

    @property
    def factor(self) -> Factor:
        return self._posterior.factor

    @property
    def _posterior(self) -> "_Posterior":
        if self._fitted is None:
            raise InputError("This GaussianProcess has no data yet. Call fit(X, y) first.")
        return self._fitted


class _Posterior:
    def __init__(self, K: KernelMatrix, y: Array, progress: Progress = silent) -> None:
        self.K, self.y = K, y
        self.factor = _factorize(K, progress)
        with np.errstate(over="ignore", invalid="ignore"):
            self.prior_mean = y[0] + (y - y[0]).mean()  # exact for a constant y
            r = y - self.prior_mean
            self.alpha = self.factor.solve(r)
            self.misfit = float((r * self.alpha).mean())  # about 1 for data from the prior
        if not np.isfinite(self.misfit):
            raise NotFiniteError("y is too large for this --variance and --noise. Rescale it.")

    def at(self, X: Array, progress: Progress = silent) -> tuple[Array, Array]:
        """The mean ȳ + Bᵀα and the variance S − diag(BᵀK⁻¹B), for B = S·k(training points, X)."""
        mean, variance = np.empty((2, len(X)))
        batches = spans(slice(0, len(X)), max(32, _BATCH_ENTRIES // self.K.size))
        for done, J in enumerate(batches, 1):
            B = self._covariances(X[J])
            mean[J] = self.prior_mean + blas.gemm(B.T, self.alpha[:, None])[:, 0]
            W = self.factor.whiten(B)
            variance[J] = self.K.variance - np.einsum("ij,ij->j", W, W)
            progress("Predicting", done, len(batches))
        return mean, variance

    def _covariances(self, X: Array) -> Array:
        B = np.empty((self.K.size, len(X)))

        def fill(I: slice) -> None:
            B[I] = self.K.between(self.K.points[I], X)

        each(fill, spans(self.K.whole, max(1, 2**17 // len(X))))
        return B

    @cached_property
    def h(self) -> Array:
        return self.factor.diagonal()

    @cached_property
    def training_variance(self) -> Array:
        """V − V²h. Its error grows with V and that of `at` with S, so great noise needs `at`."""
        V = self.K.noise
        if 1e3 * self.K.variance < V:
            return self.at(self.K.points)[1]
        return V * (1 - V * self.h)


def _factorize(K: KernelMatrix, progress: Progress) -> Factor:
    """`factorize`, with failures told in terms of the data."""
    if not K.noise:
        order = np.lexsort(K.points.T)
        if (same := (K.points[order[1:]] == K.points[order[:-1]]).all(axis=1)).any():
            i, j = order[same.argmax() :][:2] + 1
            raise SingularMatrixError(
                f"Training points {i} and {j} have the same x, so without noise the covariance is "
                "singular. Give a positive --noise, or keep one row for each x."
            )
    try:
        return factorize(K, Options(progress=progress))
    except NotPositiveDefiniteError as error:
        raise SingularMatrixError(
            f"With noise {K.noise:.3g}, the covariance is singular to working precision: some "
            f"points are too close for length scale {K.length_scale:.3g}. Raise --noise to "
            f"{K.variance * K.size / _LARGEST_CONDITION:.1g} or more, or shorten --length-scale."
        ) from error


def _most_likely(
    kernel: str, X: Array, y: Array, guess: tuple[float | None, float | None], progress: Progress
) -> tuple[float, float, float, list[str]]:
    """The length scale L, S and V of greatest likelihood, and warnings. `guess` is of L and V/S.

    For K = S·(k + τI) the best S is rᵀ(k + τI)⁻¹r / p, so only log L and log τ are searched. The
    gradient would need all of K⁻¹, so the climb goes by values alone.
    """
    from scipy.optimize import minimize

    unit = float(y.max()) - float(y.min())
    if not unit or (X[0] == X).all():
        raise InputError(
            f"All rows have the same {'x' if unit else 'y'}, so no hyperparameters are the most "
            "likely. Leave out --fit (optimize), and give --length-scale and --noise."
        )
    spacing, extent = _scales(X)
    if not all(1e-60 < scale < 1e60 for scale in (unit, spacing, extent)):
        raise NotFiniteError("The range of x or y is too large or too small to fit. Rescale it.")
    bounds = np.log([[spacing / 20, 1e3 * extent], [len(X) / _LARGEST_CONDITION, 1e3]])
    trials: dict[tuple[float, float], tuple[float, float]] = {}  # (log L, log τ): cost and S

    def cost(at: Sequence[float]) -> float:
        """−log likelihood at the best S, less a constant."""
        key = (at[0], at[1])
        if key not in trials:
            K = KernelMatrix(X, kernel, length_scale=exp(at[0]), noise=exp(at[1]))
            fitted = _Posterior(K, (y - y[0]) / unit)
            S = fitted.misfit
            trials[key] = (fitted.factor.logdet + len(X) * log(S)) / 2, S * unit * unit
            progress("Fitting", len(trials), most)
        return trials[key][0]

    def climb(start: Sequence[float], step: float, gain: float, limit: int) -> float:
        """Until the simplex's likelihoods are within `gain`. Returns how far apart they ended."""
        inwards = np.where(start < bounds.mean(axis=1), step, -step) * [1, 2]
        simplex = np.vstack([start, start + np.diag(inwards)])
        options = {"initial_simplex": simplex, "xatol": inf, "fatol": gain, "maxfev": limit}
        result = minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options)
        return float(np.ptp(result.final_simplex[1]))

    # There may be several peaks, such as a trend with much noise and a season with little.
    lengths = np.linspace(log(spacing), log(extent), min(2 + int(log2(extent / spacing)), 14))
    taus = np.clip(np.log([1e-3, 0.1]), *bounds[1])
    most = len(lengths) * len(taus) + _ROUGH_TRIALS * (_PEAKS + 1) + _FINE_TRIALS
    scan = np.array([[inf, *(cost((length, tau)) for length in lengths), inf] for tau in taus])
    is_peak = (scan[:, 1:-1] < scan[:, :-2]) & (scan[:, 1:-1] <= scan[:, 2:])
    peaks = [(lengths[j], taus[i]) for i, j in np.argwhere(is_peak)]
    starts = sorted(peaks, key=cost)[:_PEAKS]
    if guess[0] is not None:
        tau = taus[-1] if guess[1] is None else log(max(guess[1], 1e-300))
        starts.append(np.clip([log(guess[0]), tau], *bounds.T))
    for start in starts:
        climb(start, 0.5, 0.05, _ROUGH_TRIALS)
    doubt = climb(min(trials, key=cost), 0.3, 1e-5, _FINE_TRIALS)

    best = min(trials, key=cost)
    warnings = [
        f"The {name} ended at the {side} limit of the search: the data do not determine it."
        for name, value, limits in zip(("length scale", "noise"), best, bounds, strict=True)
        for side, limit in zip(("lower", "upper"), limits, strict=True)
        if abs(value - limit) < 0.01
    ]
    if doubt > 0.01:
        warnings.append("The search stopped before it settled. Fit again from the values found.")
    S = trials[best][1]
    return exp(best[0]), S, S * exp(best[1]), warnings


def _scales(X: Array) -> tuple[float, float]:
    """The median distance from a point to its neighbour, and the distance across all points."""
    from scipy.spatial import KDTree

    distinct = np.unique(X, axis=0)
    sample = distinct[:: 1 + len(distinct) // 1000]
    gaps = KDTree(distinct).query(sample, k=2)[0][:, 1]
    return float(np.median(gaps)), dist(X.min(axis=0), X.max(axis=0))


def _prediction(mean: Array, variance: Array) -> Prediction:
    return Prediction(mean, np.sqrt(np.maximum(variance, 0)))  # rounding can take it below 0


def _is_positive(value: object) -> bool:
    return is_number(value) and 0 < value < inf  # type: ignore[operator]


def _checked_values(y: ArrayLike, count: int) -> Array:
    values = np.array(real_array(y, "y"), dtype=np.float64)
    if values.shape not in ((count,), (count, 1)):
        raise InputError(f"y needs one value for each of {count} points, not shape {values.shape}.")
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"Value {finite.argmin() + 1} of y is not finite. Drop it or correct it.")
    return values.ravel()
