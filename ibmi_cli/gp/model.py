"""Regression as users call it."""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from math import log, pi
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ibmi_cli.choices import KERNELS, Kernel
from ibmi_cli.errors import InputError, warn
from ibmi_cli.gp.checks import (
    DEFAULT_VARIANCE,
    Default,
    checked_values,
    doubts_on_scale,
)
from ibmi_cli.gp.fitting import chosen
from ibmi_cli.gp.likelihood import Hyperparameters
from ibmi_cli.gp.posterior import Posterior
from ibmi_cli.gp.theta import has_theta
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.kernel_function import KernelFunction
from ibmi_cli.matrices.kernels import KernelMatrix
from ibmi_cli.matrices.labelled import Axis, Labelled, aligned, labelled
from ibmi_cli.matrices.points import (
    LengthScale,
    along_axes,
    coordinates,
    in_text,
    latitude_first,
    length_scales,
    longitude_first,
    per_point,
)
from ibmi_cli.options import Progress, positive, require, require_choice, silent
from ibmi_cli.solver.factor import Factor
from ibmi_cli.spelling import option


class _Settings(NamedTuple):
    kernel: Kernel | KernelFunction
    length_scale: LengthScale | None
    variance: float
    noise: float | None
    lonlat: bool


class _Training(NamedTuple):
    X: Labelled  # with its columns as they were given
    y: Array
    errors: Array | None  # the squares of the error bars
    warnings: Sequence[str]  # on how they were aligned


class _Fit(NamedTuple):
    settings: _Settings
    data: _Training
    order: slice  # of the columns of X, as the kernel takes them
    posterior: Posterior
    warnings: tuple[str, ...]


class Prediction(NamedTuple):
    """The mean and standard deviation of the latent function, without the model's `noise`."""

    mean: Array
    std: Array


class GaussianProcess:
    """Gaussian-process regression, on a multilevel factor of the covariance as in [1].

    The prior has the mean of y as its mean, and `variance` times the kernel as its covariance.

    Args:
        kernel: The name of the covariance function; a function k(X, Y), as for `KernelMatrix`; or a
            kernel of scikit-learn.
        length_scale: In the units of X: one number, or one for each column. It may be left out if
            `fit` is to optimise a single one. For a kernel of your own it is then 1.
        variance: That of the prior, in the units of y squared. A warning says if the default
            is far from that of y.
        noise: The variance of an observation's error. It too may be left for `fit` to find, and is
            then 0 if the kernel holds white noise of its own.
        lonlat: Whether the two columns of X are longitude and latitude, in degrees: in that order,
            unless their names say otherwise. Distance is then the chord, in km, of a sphere of
            radius 6,371.

    Attributes:
        kernel, length_scale, variance, noise, lonlat: The values in use. If one is set after `fit`,
            the model is conditioned on the same data again, when it is next used.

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
        kernel: Kernel | KernelFunction = "matern32",
        *,
        length_scale: ArrayLike | None = None,
        variance: float = DEFAULT_VARIANCE,
        noise: float | None = None,
        lonlat: bool = False,
    ) -> None:
        self._fit: _Fit | None = None
        self._scale_labels: Sequence[Axis] = ()  # those given with them, or the last fit's columns
        self.kernel, self.variance, self.lonlat, self.noise = kernel, variance, lonlat, noise
        self.length_scale: Any = length_scale

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "kernel" and isinstance(value, type):
            raise InputError(
                f"kernel is the class {value.__name__}. Pass one that is made from it."
            )
        if name == "kernel" and not callable(value):
            require_choice(name, value, KERNELS)
        elif name == "lonlat":
            require(isinstance(value, bool | np.bool_), name, value, "True or False")
        elif name == "variance" and not isinstance(value, Default):
            value = positive(name, value)
        elif name == "noise" and value is not None:
            value = positive(name, value, or_zero=True)
        elif name == "length_scale" and value is not None:
            value, labels = length_scales(value), labelled(value).rows
            self._scale_labels = labels or (self._fit.data.X.columns if self._fit else ())
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in ("length_scale", "variance", "noise")}
        known = [
            f"{name}={in_text(value, '.4g')}" for name, value in values.items() if value is not None
        ]
        known += ["lonlat=True"] * bool(self.lonlat)
        data = [f"fitted to {len(self._fit.data.y)} points"] if self._fit else []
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
            y: A value for each point. If X and y both have labels, they are aligned by them.
            y_error: The known standard error of each value. Its square adds to `noise`, which then
                defaults to 0.
            optimize: Whether to set length scale, variance and noise to the most likely ones first.
                For a kernel of scikit-learn, its `theta` takes the place of the first two, and
                `kernel` becomes a copy with the values found.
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
        held, points = labelled(X), coordinates(X)
        warnings: list[str] = []
        y = checked_values(
            aligned(y, held.rows, "y", "the rows of X", warnings.append), len(points)
        )
        errors = None
        if y_error is not None:
            errors = per_point(y_error, "y_error", len(y), held.rows, warnings.append) ** 2
        data = _Training(Labelled(points, held.rows, held.columns), y, errors, warnings)
        self._condition(data, optimize, fix, progress or silent)
        return self

    def _condition(
        self, data: _Training, optimize: bool, fix: str | Iterable[str], progress: Progress
    ) -> _Fit:
        (X, y, errors, _), warnings = data, list(data.warnings)
        kernel, L, S, V, lonlat = self._settings
        order = longitude_first(X, warnings.append, warnings.append) if lonlat else slice(None)
        points = coordinates(ordered := X.values[:, order], lonlat)
        if errors is not None:
            V = V or 0.0
        if callable(kernel):
            L = L or 1.0
        if isinstance(L, tuple):
            along_axes(L, points.shape[1], lonlat)
            L = length_scales(Labelled(L, self._scale_labels), X.columns)
        kernel, (L, S, V), doubts = chosen(
            kernel, Hyperparameters(L, S, V), points, y, errors, optimize, fix, progress
        )
        warnings += doubts
        if L is None or V is None:
            raise InputError(
                f"Give {option('length_scale')} and {option('noise')}, or have them found with "
                f"{option('optimize', True)}."
            )
        noise = V if errors is None else V + errors
        K = KernelMatrix(
            Labelled(ordered, X.rows),
            kernel,
            length_scale=L,
            variance=S,
            noise=noise,
            lonlat=lonlat,
        )
        fitted = Posterior(K, y, progress)
        warnings = [*fitted.factor.warnings, *warnings, *doubts_on_scale(fitted, S)]
        self.length_scale, self.variance, self.noise = L, S, V
        self.kernel = deepcopy(kernel) if optimize and has_theta(kernel) else self.kernel
        self._fit = _Fit(
            self._settings._replace(kernel=kernel), data, order, fitted, tuple(warnings)
        )
        self._scale_labels = X.columns
        warn(*warnings)
        return self._fit

    def predict(
        self, X: ArrayLike | None = None, *, progress: Progress | None = None
    ) -> Prediction:
        """The latent function, without `noise`. White noise within the kernel does count in `std`.

        Args:
            X: The points, with columns aligned by label if both they and the training points have
                labels. By default the training points, for which there is a far shorter way.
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
            mean = fitted.y - fitted.noise * fitted.alpha
            return _prediction(mean, fitted.training_variance + fitted.white)
        fit = self._current
        if self.lonlat and latitude_first(labelled(X).columns) is not None:
            # Such names decide by themselves. Those that `fit` told of need no second note.
            note = warn if fit.order == slice(None) else lambda _: None
            order = longitude_first(X, note, warn)
        else:
            whose, order = "those of the training points", fit.order
            coordinates(X)  # text beside them is refused, as it is by `fit`
            X = aligned(X, fit.data.X.columns, "X's columns", whose, warn, axis=1)
        X = coordinates(coordinates(X)[:, order], self.lonlat)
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
        p, V = fitted.K.size, fitted.noise
        if p < 2:
            raise InputError(
                f"{option('leave_one_out')} needs at least two points, and there is one."
            )
        # Without point i the prior's mean falls by rᵢ/(p − 1), which adds that much to all of r.
        shift = (fitted.y - fitted.prior_mean) / (p - 1)
        alpha = fitted.alpha + shift * fitted.factor.solve(np.ones(p))
        shares = np.divide(fitted.training_variance, V, out=np.ones(p), where=V > 0)
        variance = shares / fitted.h + fitted.white  # 1/h less the noise that is not the kernel's
        return _prediction(fitted.y - alpha / fitted.h, variance)

    @property
    def log_marginal_likelihood(self) -> float:
        """The log marginal likelihood of y less its mean, at the hyperparameters in use."""
        fitted = self._posterior
        return -(fitted.factor.logdet + fitted.K.size * (fitted.misfit + log(2 * pi))) / 2

    @property
    def factor(self) -> Factor:
        """The factor of the covariance of the training points, noise included."""
        return self._posterior.factor

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences on anything that casts doubt on the last fit."""
        return self._current.warnings if self._fit else ()

    @warnings.setter
    def warnings(self, sentences: Iterable[str]) -> None:
        if self._fit:
            self._fit = self._current._replace(warnings=tuple(sentences))

    @property
    def _settings(self) -> _Settings:
        return _Settings(*(getattr(self, name) for name in _Settings._fields))

    @property
    def _current(self) -> _Fit:
        """The last fit, made again if an attribute has been set since."""
        if (fit := self._fit) is None:
            raise InputError("This GaussianProcess has no data yet. Call fit(X, y) first.")
        if fit.settings == self._settings and self._scale_labels is fit.data.X.columns:
            return fit
        return self._condition(fit.data, False, (), silent)

    @property
    def _posterior(self) -> Posterior:
        return self._current.posterior


def _prediction(mean: Array, variance: Array) -> Prediction:
    return Prediction(mean, np.sqrt(np.maximum(variance, 0)))  # rounding can take it below 0
