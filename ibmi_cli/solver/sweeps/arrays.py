"""Blocks, symmetric products and units: the array work that the sweeps share."""

from typing import Any

import numpy as np

from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.linalg.threads import each
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.base import Index, spans

_BAND = 256


def require_room(entries: float) -> None:
    remedy = "Use --method auto, which needs less, or a larger machine."
    require_memory(8 * entries, "Algorithm 1 (--method ibmi)", remedy)


def compact(I: Indices) -> Index:
    """Sorted indices as a slice if they are consecutive, so that their blocks are views."""
    if not len(I):
        return slice(0, 0)
    return slice(int(I[0]), int(I[-1]) + 1) if I[-1] - I[0] == len(I) - 1 else I


def at(rows: Index, columns: Index) -> Any:
    """The subscript of a block."""
    if isinstance(rows, slice) or isinstance(columns, slice):
        return rows, columns
    return np.ix_(rows, columns)


def zeros(size: int) -> Array:
    """A square array, first touched on all cores: page faults cost more than a thin sweep."""
    out = np.empty((size, size))
    each(lambda I: out[I].fill(0), spans(slice(0, size), _BAND))
    return out


def add_symmetric(X: Array, Y: Array, out: Array, alpha: float = 1.0) -> Array:
    """out += alpha·X Yᵀ, for a product that is symmetric. Only the lower triangle is valid."""
    bands = spans(slice(0, len(out)), _BAND)[::-1]
    each(lambda I: blas.gemm(X[I], Y[: I.stop].T, out[I, : I.stop], alpha, 1.0), bands)
    return out


def rescale(A: Array, d: Array, out: Array) -> Array:
    """out ← D A D. Exactly symmetric if A is."""

    def band(I: slice) -> None:
        np.multiply(A[I], np.multiply.outer(d[I], d), out=out[I])

    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        each(band, spans(slice(0, len(A)), 32))
    return out


def unit_diagonal(A: Array) -> tuple[Array, Array]:
    """Â = D A D with a unit diagonal, in row-major order, and the diagonal of D."""
    if not (A.diagonal() > 0).all():
        raise Breakdown
    d = 1 / np.sqrt(A.diagonal())
    A = A.T if A.flags.f_contiguous else A
    if (d == 1).all() and A.strides[1] == A.itemsize:
        return A, d
    require_room(2 * A.size)  # the result will need as much again
    return rescale(A, d, np.empty(A.shape)), d
