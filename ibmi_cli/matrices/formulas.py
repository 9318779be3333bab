"""The paper's kernels, and whether its length scales suit other points than its own."""

from collections.abc import Callable
from math import log, sqrt

import numpy as np

from ibmi_cli import core
from ibmi_cli.linalg import CACHE_ENTRIES, Array
from ibmi_cli.linalg.dense import TINY, flush
from ibmi_cli.matrices.base import spans
from ibmi_cli.spelling import option

_PROBED_POINTS = 9  # whose nearest neighbours show how far apart the points are
_NEGLIGIBLE = 0.02  # a correlation that is so near to 0, or to 1, says nothing of the points


# These work in place: the passes around an exponential take longer than it does.


def _decay(s: Array) -> Array:
    """e⁻ˢ, and 0 where that is negligible: subnormal numbers are slow to make and to use."""
    if s.max() < -log(TINY):
        return np.exp(np.negative(s, out=s), out=s)
    return flush(np.exp(-np.minimum(s, 1 - log(TINY))))


def _root(r2: Array, factor: float) -> Array:
    return np.sqrt(np.multiply(r2, factor, out=r2), out=r2)


def _matern32(r2: Array) -> Array:
    s = _root(r2, 3)
    out = 1 + s
    out *= _decay(s)
    return out


def _matern52(r2: Array) -> Array:
    s = _root(r2, 5)
    out = 1 + s + s * s / 3
    out *= _decay(s)
    return out


# Each as a function of r² = (distance / length scale)², with its default length scale.
FORMULAS: dict[str, tuple[Callable[[Array], Array], float]] = {
    "exp": (lambda r2: _decay(np.sqrt(r2, out=r2)), 5.0),
    "rbf": (lambda r2: _decay(0.5 * r2), 0.6),
    "iquad": (lambda r2: 1 / np.sqrt(1 + r2), 1.0),
    "cauchy": (lambda r2: 1 / (1 + r2), 1.0),
    "matern32": (_matern32, 6.0),
    "matern52": (_matern52, 1.0),
}


def covariances(
    kernel: str, X: Array, Y: Array, lengths: Array, variance: float, out: Array
) -> None:
    """By the core, which has the formulas in the order of that table."""
    X, Y = (np.require(points, np.float64, "A") for points in (X, Y))
    number = list(FORMULAS).index(kernel)
    core.native.covariances(number, X, Y, 1 / lengths, variance, -log(TINY), out)


def squared_distances(X: Array, Y: Array, lengths: Array) -> Array:
    """Of each X from each Y, in units of the `lengths` along the axes."""
    r2: Array | None = None
    with np.errstate(over="ignore"):
        for x, y, L in zip(X.T, Y.T, lengths, strict=True):
            step = np.subtract.outer(x, np.ascontiguousarray(y))  # x² + y² − 2xy would cancel
            step *= 1 / L
            step *= step
            r2 = step if r2 is None else np.add(r2, step, out=r2)
    assert r2 is not None
    return np.minimum(r2, 1e200, out=r2)


def doubts_on_default(kernel: str, X: Array, unit: str, name: str = "") -> tuple[str, ...]:
    """The default length scales suit the paper's grids, whose spacing is about 1."""
    formula, L = FORMULAS[kernel]
    lengths = np.full(X.shape[1], L)
    across = squared_distances(X.min(axis=0)[None], X.max(axis=0)[None], lengths).item()
    if not across:
        return ()
    probes = X[:: -(-len(X) // _PROBED_POINTS)]
    nearest = np.full(len(probes), across)
    for J in spans(slice(0, len(X)), CACHE_ENTRIES // _PROBED_POINTS):
        r2 = squared_distances(probes, X[J], lengths)
        nearest = np.minimum(nearest, r2.min(axis=1, where=r2 > 0, initial=across))
    typical = sorted(nearest)[len(probes) // 2]
    of_neighbours, of_ends = formula(np.array([typical, across]))
    if of_neighbours < _NEGLIGIBLE:
        found = f"about {L * sqrt(typical):.3g}{unit} apart, so the matrix is nearly diagonal"
    elif of_ends > 1 - _NEGLIGIBLE:
        found = f"all within {L * sqrt(across):.3g}{unit}, so every correlation is nearly 1"
    else:
        return ()
    return (
        f"The length scale is the paper's default, {L:g}{unit}, and the points are {found}. Give "
        f"{name or option('length_scale')}, in the same units.",
    )
