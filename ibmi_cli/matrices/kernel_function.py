"""A kernel that the user wrote, of which nothing is known until it is tried."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ibmi_cli.errors import InputError
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.base import spans
from ibmi_cli.matrices.convert import real_array

KernelFunction: TypeAlias = Callable[[Array, Array], ArrayLike]

_BATCH = 64  # points in a trial call: few entries are wasted, and few calls are made
_NOISE = 1e-5  # relative: x² + y² − 2xy and float32 differ by so much between calls


def evaluate(function: Callable[..., ArrayLike], *points: Array) -> Array:
    """k(X, Y), or k(X)."""
    K = real_array(function(*points), "The kernel function's result")
    if K.shape != (len(points[0]), len(points[-1])):
        raise InputError(
            f"The kernel function returned shape {K.shape} for {len(points[0])} and "
            f"{len(points[-1])} points. It must return a row for each X and a column for each Y."
        )
    return K


def examine(function: KernelFunction, X: Array, tile_side: int) -> Array | None:
    """Refuse a function that tiles cannot be made from, and return `own_variances`."""
    if len(X) > tile_side:
        _require_pairwise(function, X)
    return own_variances(function, X)


def paired(function: KernelFunction, X: Array) -> Array:
    """The diagonal of k(X, Y) for Y = X, which has no white noise."""
    blocks = (evaluate(function, X[I], X[I].copy()) for I in spans(slice(0, len(X)), _BATCH))
    return np.concatenate([K.diagonal().astype(np.float64) for K in blocks])


def own_variances(function: KernelFunction, X: Array) -> Array | None:
    """The diagonal of k(X), if k has such a form: it holds the white noise that k(X, Y) lacks.

    That is the way of scikit-learn's kernels, and of GPy's and GPflow's.
    """
    if callable(diag := getattr(function, "diag", None)):
        variances = real_array(diag(X), "The result of the kernel's diag")
        if variances.size != len(X):
            raise InputError(
                f"The kernel's diag returned shape {variances.shape} for {len(X)} points. It must "
                "return one variance for each."
            )
        return variances.astype(np.float64).ravel()
    # A function may have no signature, or a default that it cannot work with.
    with suppress(AttributeError, IndexError, TypeError, ValueError):
        if list(inspect.signature(function).parameters.values())[1].default is None:
            batches = spans(slice(0, len(X)), _BATCH)
            blocks = (evaluate(function, X[I]).diagonal().astype(np.float64) for I in batches)
            return np.concatenate(list(blocks))
    return None


def _require_pairwise(function: KernelFunction, X: Array) -> None:
    """The matrix is put together from tiles, so an entry must depend on its two points alone."""
    sample = X[np.random.default_rng(0).choice(len(X), _BATCH, replace=False)]
    whole = evaluate(function, sample, sample.copy())
    half = _BATCH // 2
    for I, J in ((slice(0, half), slice(half, None)), (slice(1, None), slice(0, 3))):
        with np.errstate(all="ignore"):
            gap = np.abs(evaluate(function, sample[I], sample[J]) - whole[I, J].astype(np.float64))
        if gap.max() > _NOISE * np.abs(whole).max():
            raise InputError(
                "The kernel function gives two values for one pair of points, depending on which "
                "others it is called with. It is called on tiles: add noise with `noise=`, and "
                "compute any bandwidth or mean beforehand, from all the points."
            )
