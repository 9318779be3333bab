"""What a fit is given: refusals of what is wrong, and warnings on what does not suit the data."""

from collections.abc import Iterable
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike

from ibmi_cli.choices import HYPERPARAMETERS
from ibmi_cli.errors import InputError
from ibmi_cli.gp.likelihood import Hyperparameters
from ibmi_cli.gp.posterior import Posterior
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.convert import real_array
from ibmi_cli.options import require_choice
from ibmi_cli.spelling import option

_LARGEST_MISFIT = 100  # without a warning: y then varies ten times as much as the model allows
# Without a warning, the variance of y over the default one. Too small a prior flattens the mean,
# and too large a one only widens std.
_SUITED_VARIANCES = 0.01, 25


class Default(float):
    """A value that the caller did not choose."""


DEFAULT_VARIANCE = Default(1.0)


def doubts_on_scale(fitted: Posterior, variance: float) -> list[str]:
    if fitted.misfit > _LARGEST_MISFIT:
        return [
            f"y varies {sqrt(fitted.misfit):.3g} times as much as these hyperparameters allow, "
            f"so std understates the error. Raise {option('variance')} or {option('noise')}, or "
            f"use {option('optimize', True)}."
        ]
    with np.errstate(over="ignore"):
        spread, (least, most) = float((fitted.y - fitted.prior_mean).var()), _SUITED_VARIANCES
    is_default = isinstance(variance, Default) and not callable(fitted.K.kernel)
    if is_default and spread and not least <= spread <= most:
        outcome = "the mean is too flat and std too small" if spread > 1 else "std is too large"
        return [
            f"The variance of the prior is the default, 1, and that of y is {spread:.3g}, so "
            f"{outcome}. Give {option('variance')}, or have it found with "
            f"{option('optimize', True)}."
        ]
    return []


def fixed_names(fix: str | Iterable[str], given: Hyperparameters, optimize: bool) -> set[str]:
    names = fix.split(",") if isinstance(fix, str) else fix if isinstance(fix, Iterable) else [fix]
    fixed = set()
    for name in (str(name).strip().replace("_", "-") for name in names):
        require_choice("fix", name, HYPERPARAMETERS)
        if not optimize:
            raise InputError(
                f"{option('fix')} holds values during a search. Add {option('optimize', True)}."
            )
        if getattr(given, own := name.replace("-", "_")) is None:
            raise InputError(
                f"{option('fix')} names {name}, which has no value. Give {option(own)}."
            )
        fixed.add(own)
    return fixed


def checked_values(y: ArrayLike, count: int) -> Array:
    values = np.array(real_array(y, "y"), dtype=np.float64)
    if values.shape not in ((count,), (count, 1)):
        raise InputError(f"y needs one value for each of {count} points, not shape {values.shape}.")
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"Value {finite.argmin() + 1} of y is not finite. Drop it or correct it.")
    return values.ravel()
