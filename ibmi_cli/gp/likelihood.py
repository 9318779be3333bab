"""The likelihood as a function of the hyperparameters that are free.

Its coordinates are logarithms: of each length scale L, of τ = V/S, and of S. For K = S·(k + τI) the
best S is rᵀ(k + τI)⁻¹r / p, so S is a coordinate only if error bars or a fixed V break that form.
"""

from collections.abc import Collection, Sequence
from copy import copy
from math import dist, exp, inf, log
from typing import NamedTuple

import numpy as np

from ibmi_cli.choices import Kernel
from ibmi_cli.errors import InputError, NotFiniteError, SingularMatrixError
from ibmi_cli.gp.posterior import Posterior
from ibmi_cli.gp.subsample import is_large
from ibmi_cli.linalg import USABLE_CONDITION, Array, Indices
from ibmi_cli.matrices.kernel_function import KernelFunction
from ibmi_cli.matrices.kernels import KernelMatrix
from ibmi_cli.matrices.points import LengthScale
from ibmi_cli.options import Options
from ibmi_cli.spelling import option

_SHORTEST = 1 / 20  # of the points' spacing: with a shorter L, the kernel is white noise
_FAR = 1e3  # L over their extent, and V/S: beyond it the kernel is flat, or drowned in noise
_VARIANCES = 1e-8, 1e8  # the limits of S, over the variance of y
_TRIAL_TOL = 1e-6  # on a large table. It saves a third, and moves a likelihood by about 1e-5
_WORST_CONDITION = 10 * USABLE_CONDITION  # beyond it, a likelihood is too rough to climb on


class Hyperparameters(NamedTuple):
    length_scale: LengthScale | None
    variance: float
    noise: float | None


class Likelihood:
    """`names` and `bounds` describe the coordinates. `spacing` and `extent` are in `axes`."""

    def __init__(
        self,
        kernel: Kernel | KernelFunction,
        X: Array,
        y: Array,
        errors: Array | None,
        given: Hyperparameters,
        fixed: Collection[str],
    ) -> None:
        """`errors` are the squares of the error bars."""
        self.kernel, self.X, self.given = kernel, X, given
        self.unit = unit = float(y.max()) - float(y.min())
        if not unit or (X[0] == X).all():
            raise InputError(
                f"All rows have the same {'x' if unit else 'y'}, so no hyperparameters are the "
                f"most likely. Leave out {option('optimize')}, and give {option('length_scale')} "
                f"and {option('noise')}."
            )
        by_axis = isinstance(given.length_scale, tuple) and "length_scale" not in fixed
        if by_axis and not (widths := np.ptp(X, axis=0)).all():
            raise InputError(
                f"Column {widths.argmin() + 1} of x is constant, so no length scale is the most "
                "likely for it. Leave it out."
            )
        self.axes = np.ptp(X, axis=0) if by_axis else np.ones(1)
        self.spacing, self.extent = _scales(X / self.axes)
        if not all(1e-60 < scale < 1e60 for scale in (unit, self.spacing, self.extent, *self.axes)):
            raise NotFiniteError(
                "The range of x or y is too large or too small to fit. Rescale it."
            )
        self.y, self.errors = (y - y[0]) / unit, 0.0 if errors is None else errors / unit / unit
        self.spread = float(self.y.var())

        limits: dict[str, tuple[float, float]] = {}
        if "length_scale" not in fixed:
            for k in range(len(self.axes)):
                spacing, extent = _scales(X[:, [k]]) if by_axis else (self.spacing, self.extent)
                name = "length scale" + f" of column {k + 1}" * by_axis
                limits[name] = _SHORTEST * spacing, _FAR * extent
        self.lengths = len(limits)
        if "noise" not in fixed:
            drowned = self.spread * unit**2 / given.variance if "variance" in fixed else 1.0
            limits["noise"] = len(X) / USABLE_CONDITION, _FAR * max(drowned, 1.0)
        has_form = errors is None and not ("noise" in fixed and given.noise)
        self.finds_variance = "variance" not in fixed and has_form
        if "variance" not in fixed and not has_form:
            limits["variance"] = _VARIANCES[0] * self.spread, _VARIANCES[1] * self.spread
        self.names, self.bounds = list(limits), np.log(list(limits.values())).reshape(-1, 2)

    def on(self, rows: Indices) -> "Likelihood":
        """That of some rows, in the same coordinates."""
        part = copy(self)
        part.X, part.y = self.X[rows], self.y[rows]
        part.errors = np.broadcast_to(self.errors, len(self.X))[rows]
        return part

    def point(
        self, lengths: Sequence[float] | Array, tau: float, variance: float | None = None
    ) -> Array:
        """The coordinates nearest to these values, of which those that are fixed are ignored."""
        S = self.spread if variance is None else variance / self.unit**2
        values = [*lengths[: self.lengths], *[max(tau, 1e-300)] * ("noise" in self.names)]
        return np.asarray(
            np.clip(np.log(values + [S] * ("variance" in self.names)), *self.bounds.T)
        )

    def cost(self, at: Sequence[float]) -> tuple[float, Hyperparameters]:
        """−log likelihood, less a constant, and the values that these coordinates stand for."""
        (L, S, V), square = self.given, self.unit**2
        values = dict(zip(self.names, map(exp, at), strict=True))
        if lengths := tuple(values.values())[: self.lengths]:
            L = lengths if len(lengths) > 1 else lengths[0]
        S = square if self.finds_variance else square * values.get("variance", 0.0) or S
        V = S * values["noise"] if "noise" in values else V or 0.0
        K = KernelMatrix(self.X, self.kernel, length_scale=L, noise=(V + square * self.errors) / S)
        try:
            fitted = Posterior(K, self.y, tol=_TRIAL_TOL if is_large(K.size) else Options.tol)
        except SingularMatrixError:
            return inf, Hyperparameters(L, S, V)
        if fitted.factor.condition > _WORST_CONDITION:
            return inf, Hyperparameters(L, S, V)
        if self.finds_variance:
            S, V = S * fitted.misfit, V * fitted.misfit
        misfit = log(S / square) + fitted.misfit * square / S
        return (fitted.factor.logdet + K.size * misfit) / 2, Hyperparameters(L, S, V)


def _scales(X: Array) -> tuple[float, float]:
    """The median distance from a point to its neighbour, and the distance across all points."""
    from scipy.spatial import KDTree

    distinct = np.unique(X, axis=0)
    sample = distinct[:: 1 + len(distinct) // 1000]
    gaps = KDTree(distinct).query(sample, k=2)[0][:, 1]
    return float(np.median(gaps)), dist(X.min(axis=0), X.max(axis=0))
