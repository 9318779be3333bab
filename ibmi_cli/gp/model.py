"""Regression as users call it."""

from collections.abc import Iterable
from math import log, pi, sqrt
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ibmi_cli.choices import HYPERPARAMETERS, KERNELS, Kernel
from ibmi_cli.errors import InputError, warn
from ibmi_cli.gp.likelihood import Hyperparameters, Likelihood
from ibmi_cli.gp.posterior import Posterior
from ibmi_cli.gp.search import most_likely
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.convert import real_array
from ibmi_cli.matrices.kernels import KernelMatrix
from ibmi_cli.matrices.labels import aligned, axes_of
from ibmi_cli.matrices.points import along_axes, coordinates, in_text, length_scales, per_point
from ibmi_cli.options import Progress, positive, require, require_choice, silent
from ibmi_cli.solver.factor import Factor

_LARGEST_MISFIT = 100  # without a warning: y then varies ten times as much as the model allows


class Prediction(NamedTuple):
    """The mean and standard deviation of the latent function, which has no noise."""

    mean: Array
    std: Array


class GaussianProcess:
    """Gaussian-process regression, on a multilevel factor of the covariance as in [1].

    The prior has the mean of y as its mean, and `variance` times the kernel as its covariance.

    Args:
        kernel: The name of the covariance function.
        length_scale: In the units of X: one number, or one for each column. It may be left out if
            `fit` is to optimise a single one.
        variance: That of the prior, in the units of y squared.
        noise: The variance of an observation's error. It too may be left for `fit` to find.
        lonlat: Whether the two columns of X are longitude and latitude, in degrees. Distance is
            then the chord, in km, of a sphere of radius 6,371.

    Attributes:
        kernel, length_scale, variance, noise, lonlat: After `fit`, the values in use.
        warnings: Sentences on anything that casts doubt on the last fit.

    References:
        [1] S. Ambikasaran, D. Foreman-Mackey, L. Greengard, D. W. Hogg and M. O'Neil, "Fast Direct
        Methods for Gaussian Processes", arXiv:1403.6015.

    Examples:
        >>> import numpy as np
        >>> from ibmi_cli import GaussianProcess
        >>> x = np.linspace(0, 10, 101)
        >>> model = GaussianProcess("rbf", length_scale=1.5, noise=1e-4).fit(x, np.sin(x))
        >>> model
        GaussianProcess('rbf', length_scale=1.5, variance=1, noise=0.0001, fitted to 101 points)
        >>> model.predict([np.pi / 2]).mean.round(2)
        array([1.])
    """

    def __init__(
        self,
        kernel: Kernel = "matern32",
        *,
        length_scale: ArrayLike | None = None,
        variance: float = 1.0,
        noise: float | None = None,
        lonlat: bool = False,
    ) -> None:
        require_choice("kernel", kernel, KERNELS)
        self.kernel, self.variance = kernel, positive("variance", variance)
        require(isinstance(lonlat, bool | np.bool_), "lonlat", lonlat, "True or False")
        self.lonlat = lonlat
        self.length_scale = None if length_scale is None else length_scales(length_scale)
        self._scale_labels = axes_of(length_scale)  # of a Series, or of the last fit's columns
        self.noise = None if noise is None else positive("noise", noise, or_zero=True)
        self.warnings: tuple[str, ...] = ()
        self._fitted: Posterior | None = None
        self._columns: list[Any] = []  # those of X, if it was a frame

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in ("length_scale", "variance", "noise")}
        known = [
            f"{name}={in_text(value, '.4g')}" for name, value in values.items() if value is not None
        ]
        known += ["lonlat=True"] * bool(self.lonlat)
        data = [f"fitted to {self._fitted.K.size} points"] if self._fitted else []
        return f"GaussianProcess({', '.join([repr(self.kernel), *known, *data])})"

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        y_error: ArrayLike | None = None,
        optimize: bool = False,
        fix: str | Iterable[str] = (),
        progress: Progress | None = None,
    ) -> Self:
        """Condition on data.

        Args:
            X: One row a point; a vector stands for points on a line.
            y: A value for each point. If X and y come from pandas, they are aligned by label.
            y_error: The known standard error of each value. Its square adds to `noise`, which then
                defaults to 0.
            optimize: Whether to set length scale, variance and noise to the most likely ones first.
            fix: Those that `optimize` leaves as they are: "length_scale", "variance" or "noise".
            progress: Called with the name of a stage, the steps done and the steps in all.

        Returns:
            The model itself.

        Raises:
            InputError: A value is not finite, or a hyperparameter is missing without `optimize`.
            SingularMatrixError: Points are too close for so little noise.

        Examples:
            >>> import numpy as np
            >>> from ibmi_cli import GaussianProcess
            >>> x, errors = np.linspace(0, 20, 200), np.random.default_rng(0).normal(0, 0.1, 200)
            >>> round(GaussianProcess().fit(x, np.sin(x) + errors, optimize=True).noise, 2)
            0.01
        """
        points, axes = coordinates(X, self.lonlat), axes_of(X)
        warnings: list[str] = []
        y = _checked_values(
            aligned(y, axes[:1], "y", "the rows of X", warnings.append), len(points)
        )
        L, S, V, errors = self.length_scale, self.variance, self.noise, None
        if y_error is not None:
            errors = per_point(y_error, "y_error", len(y), axes[:1], warnings.append) ** 2
            V = V or 0.0
        if isinstance(L, tuple):
            along_axes(L, points.shape[1], self.lonlat)
            if self._scale_labels:
                import pandas as pd

                L = length_scales(pd.Series(L, self._scale_labels[0]), axes[1:])
        fixed = _fixed(fix, given := Hyperparameters(L, S, V), optimize)
        if optimize:
            likelihood = Likelihood(self.kernel, points, y, errors, given, fixed)
            (L, S, V), doubts = most_likely(likelihood, progress or silent)
            warnings += doubts
        if L is None or V is None:
            raise InputError(
                "Give length_scale (--length-scale) and noise (--noise), or have them found with "
                "optimize=True (--fit)."
            )
        noise = V if errors is None else V + errors
        K = KernelMatrix(
            X, self.kernel, length_scale=L, variance=S, noise=noise, lonlat=self.lonlat
        )
        fitted = Posterior(K, y, progress or silent)
        if fitted.misfit > _LARGEST_MISFIT:
            warnings.append(
                f"y varies {sqrt(fitted.misfit):.3g} times as much as these hyperparameters allow, "
                "so std understates the error. Raise --variance or --noise, or use --fit."
            )
        self.length_scale, self.variance, self.noise = L, S, V
        self.warnings = (*fitted.factor.warnings, *warnings)
        self._fitted, self._columns, self._scale_labels = fitted, axes[1:], axes[1:]
        warn(*self.warnings)
        return self

    def predict(
        self, X: ArrayLike | None = None, *, progress: Progress | None = None
    ) -> Prediction:
        """The latent function, which has no noise.

        Args:
            X: The points, with columns aligned by label if both they and the training points came
                from pandas. By default the training points, for which there is a far shorter way.
            progress: Called with the name of a stage, the steps done and the steps in all.

        Returns:
            The pair `(mean, std)`, each with a value for each point.

        Examples:
            Far from the data, it is the prior:

            >>> from ibmi_cli import GaussianProcess
            >>> model = GaussianProcess("exp", length_scale=1, noise=0).fit([0, 1], [1, 3])
            >>> model.predict([100])
            Prediction(mean=array([2.]), std=array([1.]))
        """
        fitted = self._posterior
        if X is None:
            return _prediction(fitted.y - fitted.K.noise * fitted.alpha, fitted.training_variance)
        X = aligned(X, self._columns, "X's columns", "those of the training points", warn, axis=1)
        X = coordinates(X, self.lonlat)
        if X.shape[1] != (dim := fitted.K.points.shape[1]):
            raise InputError(
                f"The training points have {dim} coordinates each, and these have {X.shape[1]}. "
                f"Pass an array of shape (points, {dim})."
            )
        return _prediction(*fitted.at(X, progress or silent))

    def leave_one_out(self) -> Prediction:
        """What a fit to all other points, with these hyperparameters, predicts at each.

        Returns:
            The pair `(mean, std)`, each with a value for each training point.

        Examples:
            >>> from ibmi_cli import GaussianProcess
            >>> model = GaussianProcess("exp", length_scale=1, noise=0).fit([0, 1], [1, 3])
            >>> model.leave_one_out().mean
            array([3., 1.])
        """
        fitted = self._posterior
        p, V = fitted.K.size, fitted.K.noise
        if p < 2:
            raise InputError("Leave-one-out (--loo) needs at least two points, and there is one.")
        # Without point i the prior's mean falls by rᵢ/(p − 1), which adds that much to all of r.
        shift = (fitted.y - fitted.prior_mean) / (p - 1)
        alpha = fitted.alpha + shift * fitted.factor.solve(np.ones(p))
        shares = np.divide(fitted.training_variance, V, out=np.ones(p), where=V > 0)
        variance = shares / fitted.h  # 1/h − V
        return _prediction(fitted.y - alpha / fitted.h, variance)

    @property
    def log_marginal_likelihood(self) -> float:
        """Of y less its mean, at the hyperparameters in use."""
        fitted = self._posterior
        return -(fitted.factor.logdet + fitted.K.size * (fitted.misfit + log(2 * pi))) / 2

    @property
    def factor(self) -> Factor:
        """That of the covariance of the training points, noise included."""
        return self._posterior.factor

    @property
    def _posterior(self) -> Posterior:
        if self._fitted is None:
            raise InputError("This GaussianProcess has no data yet. Call fit(X, y) first.")
        return self._fitted


def _fixed(fix: str | Iterable[str], given: Hyperparameters, optimize: bool) -> set[str]:
    names = fix.split(",") if isinstance(fix, str) else fix if isinstance(fix, Iterable) else [fix]
    fixed = set()
    for name in (str(name).strip().replace("_", "-") for name in names):
        require_choice("fix", name, HYPERPARAMETERS)
        if not optimize:
            raise InputError("fix (--fix) holds values during a search. Add optimize=True (--fit).")
        if getattr(given, own := name.replace("-", "_")) is None:
            raise InputError(
                f"fix (--fix) names {name}, which has no value. Give {own} (--{name})."
            )
        fixed.add(own)
    return fixed


def _prediction(mean: Array, variance: Array) -> Prediction:
    return Prediction(mean, np.sqrt(np.maximum(variance, 0)))  # rounding can take it below 0


def _checked_values(y: ArrayLike, count: int) -> Array:
    values = np.array(real_array(y, "y"), dtype=np.float64)
    if values.shape not in ((count,), (count, 1)):
        raise InputError(f"y needs one value for each of {count} points, not shape {values.shape}.")
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"Value {finite.argmin() + 1} of y is not finite. Drop it or correct it.")
    return values.ravel()
