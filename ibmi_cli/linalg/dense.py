"""Cholesky factors and inverses of dense arrays, in place and in the lower triangle.

Large calls are split, because OpenBLAS's threaded dsyrk, and with it dpotrf, crashes from about
16,000 rows (OpenBLAS issues 1413 and 2562).
"""

from itertools import combinations_with_replacement
from math import isfinite

import numpy as np

from ibmi_cli.linalg import CACHE_TILE, STRIP, Array, Indices, blas
from ibmi_cli.linalg.threads import each

TINY = 1e-100  # products of three entries above this are never subnormal
_LARGEST_CALL = 4096  # rows: safely below the crash, and enough for full speed
_HALVED_SIDE = 1200  # up to which dtrtri, on one core, spends half of its time in level-2 BLAS
_PAGE = 512  # entries in a page of memory
_SMALL_SIDE = 112  # a block up to this side costs less whole than halved
_BELOW = np.tri(_SMALL_SIDE, dtype=bool)


class Breakdown(ArithmeticError):
    """The matrix is not positive definite as computed. `solver/refusal.py` finds out why."""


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
        if blas.potrf(A) or not isfinite(A.trace()):  # dpotrf passes NaN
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
    """L ← W with W L = 1, for a column-major L."""
    if len(L) <= _SMALL_SIDE or len(L) > _HALVED_SIDE or blas.is_threaded(len(L) ** 3 / 3):
        blas.trtri(L)
        return L
    h = len(L) // 16 * 8
    blas.trmm(triangular_inverse(L[h:, h:]), L[h:, :h], alpha=-1.0)
    blas.trsm(L[:h, :h], L[h:, :h].T, transpose=True)
    triangular_inverse(L[:h, :h])
    return L


def cholesky_inverse(L: Array) -> Array:
    """L ← the lower triangle of (L Lᵀ)⁻¹, for a column-major L."""
    blas.lauum(triangular_inverse(L))
    return L


def mirror(A: Array) -> Array:
    """Copy the lower triangle onto the upper one."""
    n = len(A)
    if n <= _SMALL_SIDE:
        np.copyto(A.T, A.copy(), where=_BELOW[:n, :n])
    elif n <= CACHE_TILE:
        h = n // 2
        mirror(A[:h, :h])
        A[:h, h:] = transposed(A[h:, :h])
        mirror(A[h:, h:])
    else:

        def tile(corner: tuple[int, int]) -> None:
            I, J = (slice(start, start + CACHE_TILE) for start in corner)
            if I == J:
                mirror(A[I, I])
            else:
                A[I, J] = transposed(A[J, I])

        each(tile, list(combinations_with_replacement(range(0, n, CACHE_TILE), 2)))
    return A


def allocate(n: int) -> Array:
    """An n×n array of zeros, with its pages in place.

    Threads that write mirror images would touch the same new pages, and each pay to clear them.
    """
    H = np.zeros((n, n))
    each(lambda i: H[i : i + CACHE_TILE].reshape(-1)[::_PAGE].fill(0), range(0, n, CACHE_TILE))
    return H


def padded(rows: int, columns: int) -> Array:
    """Room for a tile that is read both ways: rows a power of two apart collide in the cache."""
    return np.empty((rows, columns + 8))[:, :columns]


def transposed(tile: Array) -> Array:
    """tileᵀ, as a view of a padded copy if its rows lie far apart, or collide in the cache."""
    apart = max(tile.strides) // 8
    if tile.size <= _SMALL_SIDE**2 or (apart < 4 * _PAGE and apart % STRIP):
        return tile.T
    if tile.strides[0] < tile.strides[1]:
        return transposed(tile.T).T
    copy = padded(*tile.shape)
    copy[...] = tile
    return copy.T


def flush(X: Array, below: float | Array = TINY) -> Array:
    """Zero negligible entries in place: their products are subnormal, and those are slow."""
    X[np.abs(X) < below] = 0
    return X


def restore_order(H: Array, order: Indices) -> None:
    """H[order[i], order[j]] ← H[i, j], in place.

    Rows move along the cycles of the permutation. A copy of a few cuts those into separate chains.
    """
    place, n = np.argsort(order), len(order)
    source, done = place.tolist(), [False] * n
    saved, chains = H[::STRIP].copy(), []
    for start in (*range(0, n, STRIP), *range(n)):
        chain, i = [], start
        while not done[i] and (i == start or i % STRIP):
            done[i] = True
            chain.append(i)
            i = source[i]
        if chain:
            chains.append(chain)

    def move(share: list[list[int]]) -> None:
        for *chain, last in share:
            end = H[source[last]].copy() if source[last] % STRIP else saved[source[last] // STRIP]
            for i in chain:
                H[source[i]].take(place, out=H[i], mode="clip")
            end.take(place, out=H[last], mode="clip")

    shares = 1 + n // CACHE_TILE
    each(move, [chains[k::shares] for k in range(shares)])
