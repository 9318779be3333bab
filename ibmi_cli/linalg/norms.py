"""Extreme eigenvalues and 2-norms from products with vectors."""

from collections.abc import Callable
from functools import lru_cache
from math import isfinite, sqrt
from typing import Any

import numpy as np
from scipy.linalg.blas import ddot, dgemv, dnrm2
from scipy.linalg.lapack import dstev

from ibmi_cli.linalg import EPS, Array

Operator = Callable[[Array], Array]

START_SEED = 1  # of Lanczos
_KEPT_NORMALS = 2**20  # of one draw, so that all that are kept take 48 MB at most
_LONGEST = 2**30  # entries that a BLAS with 32-bit integers can count
# A pass of Gram–Schmidt amplifies errors by as much as it cancels, so most steps take two.
_SINGLE_PASSES, _LEAST_LEFT = 6, 1 / 4


def frobenius(X: Array) -> float:
    flat = X.ravel(order="K")
    return sqrt(ddot(flat, flat) if 0 < len(flat) <= _LONGEST else np.einsum("i,i", flat, flat))


def column_norms(X: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", X, X)))


def seeded_normals(seed: int, count: int) -> Array:
    """Not to be written to. The last few are kept, as drawing can take longer than factoring."""
    return (_normals if count <= _KEPT_NORMALS else _normals.__wrapped__)(seed, count)


@lru_cache(maxsize=6)
def _normals(seed: int, count: int) -> Array:
    return np.random.default_rng(seed).standard_normal(count)


def top_eigenpair(apply: Operator, size: int, steps: int, rtol: float) -> tuple[float, Array]:
    """The largest eigenvalue of a symmetric operator, from below, and its vector, by Lanczos.

    Stops when a step after the second gains less than `rtol`, unless that is 0. NaN if `apply`
    overflows.
    """
    steps = min(steps, size)
    basis = np.empty((steps, size))
    diagonal, beside = list[float](), list[float]()
    w = seeded_normals(START_SEED, size)
    length, value = dnrm2(w), 0.0
    for j in range(steps):
        basis[j] = w = w / length
        w, own, V = apply(w), 0.0, basis[: j + 1].T
        for _ in (1, 2):  # Gram–Schmidt. Keywords would take longer than a small product
            parts = dgemv(1.0, V, w, 0.0, None, 0, 1, 0, 1, True)
            length = dnrm2(w := dgemv(-1.0, V, parts, 1.0, w))
            own += parts.item(j)
            if j < _SINGLE_PASSES and length > _LEAST_LEFT * abs(own):
                break
        if not isfinite(own + length):
            return np.nan, basis[j]
        diagonal.append(own)
        if length <= 8 * EPS * abs(own):
            break
        if rtol and j:
            previous, value = value, _top_of_tridiagonal(diagonal, beside)[0]
            if j >= 2 and value - previous <= rtol * abs(value):
                break
        beside.append(length)
    value, weights = _top_of_tridiagonal(diagonal, beside[:j])
    return value, dgemv(1.0, V, weights)


def _top_of_tridiagonal(diagonal: list[float], beside: list[float]) -> tuple[float, Array]:
    values, vectors, _ = dstev(diagonal, beside or [0.0])
    return values.item(-1), vectors[:, -1]


def top_eigenvalue(apply: Operator, size: int, steps: int = 30, rtol: float = 1e-3) -> float:
    """By default, to about three digits."""
    return top_eigenpair(apply, size, steps, rtol)[0]


def two_norm(apply: Operator, transposed: Operator, columns: int, **lanczos: Any) -> float:
    """‖B‖₂ from products with B and Bᵀ. The keywords are those of `top_eigenvalue`."""
    return sqrt(abs(top_eigenvalue(lambda x: transposed(apply(x)), columns, **lanczos)))
