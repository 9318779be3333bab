"""Blocks, symmetric products and units: the array work that the sweeps share."""

import numpy as np

from ibmi_cli.linalg import STRIP, Array, blas
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.linalg.threads import each
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.base import spans
from ibmi_cli.methods.algorithm1 import tuning
from ibmi_cli.spelling import option


def require_room(entries: float) -> None:
    remedy = f"Use {option('method', 'auto')}, which needs less, or a larger machine."
    require_memory(8 * entries, f"Algorithm 1 ({option('method', 'ibmi')})", remedy)


def add_symmetric(X: Array, Y: Array, out: Array, alpha: float = 1.0) -> Array:
    """out += alpha·X Yᵀ, for a product that is symmetric. Only the lower triangle is valid."""
    bands = spans(slice(0, len(out)), tuning.BAND)[::-1]
    each(lambda I: blas.gemm(X[I], Y[: I.stop].T, out[I, : I.stop], alpha, 1.0), bands)
    return out


def rescale(A: Array, d: Array, out: Array) -> Array:
    """out ← D A D. Exactly symmetric if A is."""

    def band(I: slice) -> None:
        np.multiply(A[I], np.multiply.outer(d[I], d), out=out[I])

    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        each(band, spans(slice(0, len(A)), STRIP // 2))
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
