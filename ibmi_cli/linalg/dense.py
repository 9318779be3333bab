"""Cholesky factors and inverses of dense arrays, in place and in the lower triangle.

Large calls are split, because OpenBLAS's threaded dsyrk, and with it dpotrf, crashes from about
16,000 rows (OpenBLAS issues 1413 and 2562).
"""

from itertools import combinations_with_replacement

import numpy as np

from ibmi_cli.linalg import Array, blas
from ibmi_cli.linalg.threads import each

TINY = 1e-100
_LARGEST_CALL = 4096
_BELOW = np.tri(64, dtype=bool)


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


def cholesky_inverse(L: Array) -> Array:
    """L ← the lower triangle of (L Lᵀ)⁻¹, for a column-major L."""
    blas.trtri(L)
    blas.lauum(L)
    return L


def mirror(A: Array) -> Array:
    """Copy the lower triangle onto the upper one."""
    n = len(A)
    if n <= 64:
        np.copyto(A.T, A.copy(), where=_BELOW[:n, :n])
    elif n <= 512:
        h = n // 2
        mirror(A[:h, :h])
        A[:h, h:] = transposed(A[h:, :h])
        mirror(A[h:, h:])
    else:

        def tile(corner: tuple[int, int]) -> None:
            I, J = (slice(start, start + 512) for start in corner)
            if I == J:
                mirror(A[I, I])
            else:
                A[I, J] = transposed(A[J, I])

        each(tile, list(combinations_with_replacement(range(0, n, 512), 2)))
    return A


def allocate(n: int) -> Array:
    """Room for an n×n result, with its pages in place.

    Threads that write mirror images would touch the same new pages, and each pay to clear them.
    """
    H = np.empty((n, n))
    each(lambda i: H[i : i + 512].reshape(-1)[::512].fill(0), range(0, n, 512))
    return H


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
