"""Cholesky factors and inverses of dense arrays, in place and in the lower triangle.

Large calls are split, because OpenBLAS's threaded dsyrk, and with it dpotrf, crashes from about
16,000 rows (OpenBLAS issues 1413 and 2562).
"""

import numpy as np

from ibmi_cli.linalg import Array, blas

TINY = 1e-100
_LARGEST_CALL = 4096


class Breakdown(ArithmeticError):
    """The matrix is not positive definite as computed. The front door finds out why."""


def add_gram(X: Array, out: Array, alpha: float = 1.0) -> None:
    """The lower triangle of out += alpha·X Xᵀ."""
    if len(X) <= _LARGEST_CALL:
        blas.syrk(X, out, alpha, 1.0)
        return
    h = len(X) // 2
    add_gram(X[:h], out[:h, :h], alpha)
    blas.gemm(X[h:], X[:h].T, out[h:, :h], alpha, 1.0)
    add_gram(X[h:], out[h:, h:], alpha)


def cholesky(A: Array) -> Array:
    """A ← L with A = L Lᵀ. The strict upper triangle is neither read nor written."""
    if len(A) <= _LARGEST_CALL:
        if blas.potrf(A) or not np.isfinite(A.diagonal()).all():  # dpotrf passes NaN
            raise Breakdown
        return A
    h = len(A) // 2
    cholesky(A[:h, :h])
    blas.trsm(A[:h, :h], A[h:, :h].T)
    add_gram(A[h:, :h], A[h:, h:], -1.0)
    cholesky(A[h:, h:])
    return A


def cholesky_solve(L: Array, B: Array) -> Array:
    """B ← (L Lᵀ)⁻¹B."""
    return blas.trsm(L, blas.trsm(L, B), transpose=True)


def triangular_inverse(L: Array) -> Array:
    """L ← W = L⁻¹, by solving W L = 1.

    The side matters: solving L W = 1, as dtrtri does for an upper triangle, left residuals of
    WᵀW up to a thousand times ε·cond.
    """
    n = len(L)
    if n <= 96:
        W = blas.trsm(L, np.eye(n, order="F"), transpose=True).T
        np.copyto(L, W, where=np.tri(n, dtype=bool))
        return L
    h = n // 2
    triangular_inverse(L[h:, h:])
    blas.trmm(L[h:, h:], L[h:, :h], alpha=-1.0)
    blas.trsm(L[:h, :h], L[h:, :h].T, transpose=True)
    triangular_inverse(L[:h, :h])
    return L


def cholesky_inverse(L: Array) -> Array:
    """L ← the lower triangle of (L Lᵀ)⁻¹."""
    blas.lauum(triangular_inverse(L))
    return L


def mirror(A: Array, step: int = 128) -> Array:
    """Copy the lower triangle onto the upper one."""
    for i in range(0, len(A), step):
        corner = A[i : i + step, i : i + step]
        corner[...] = np.where(np.tri(len(corner), dtype=bool), corner, corner.T)
        for j in range(0, i, step):
            A[j : j + step, i : i + step] = A[i : i + step, j : j + step].copy().T
    return A


def padded(rows: int, columns: int) -> Array:
    """Room for a tile that is read both ways: rows a power of two apart collide in the cache."""
    return np.empty((rows, columns + 8))[:, :columns]


def transposed(tile: Array) -> Array:
    """tileᵀ, as a view of a padded copy."""
    if tile.strides[0] < tile.strides[1]:
        return transposed(tile.T).T
    copy = padded(*tile.shape)
    copy[...] = tile
    return copy.T


def flush(X: Array, below: float | Array = TINY) -> Array:
    """Zero negligible entries in place: their products are subnormal, and those are slow."""
    X[np.abs(X) < below] = 0
    return X
