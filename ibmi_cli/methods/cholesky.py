"""Cholesky's method, A = L Lᵀ: for matrices with no structure, and when all else has failed."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ibmi_cli.factors.base import SquareRoot, unit_columns
from ibmi_cli.factors.dense import Explicit
from ibmi_cli.linalg import CACHE_TILE, SINGULAR, Array, Indices, blas, dense
from ibmi_cli.machine import has_room, require_memory
from ibmi_cli.matrices.base import Matrix, at, compact, length
from ibmi_cli.matrices.destination import LowerTiles
from ibmi_cli.matrices.random_access import ArrayMatrix
from ibmi_cli.methods.interface import Attempt, Request
from ibmi_cli.options import Progress, silent

BREAKDOWN_IS_PROOF = True


def attempts(request: Request) -> Iterator[Attempt]:
    A, failures, progress = request.A, request.failures, request.options.progress
    progress("Cholesky", 0, 3)  # factoring is a third of the work
    if request.goal != "factor" and (on_workers := A.inverse_on_workers()):
        yield Attempt("cholesky", Explicit(*on_workers))
    elif failures and failures[-1].error > SINGULAR and not has_room(8 * A.size**2):
        return  # it looks singular, and is too large for a second opinion
    elif request.goal == "array":  # products with H are quicker to verify it by than solves
        F = Cholesky(A, A.whole)
        progress("Cholesky", 1, 3)
        yield Attempt("cholesky", Explicit(ArrayMatrix(F.inverse(consume=True)), F.logdet))
    else:
        yield Attempt("cholesky", F := Cholesky(A, A.whole), F.multiply)


class Cholesky(SquareRoot):
    """The factor L of A[span, span]."""

    is_dense = True

    def __init__(self, A: Matrix, span: slice) -> None:
        self.size = n = length(span)
        self.nbytes, self.inverse_flops = 8 * n**2, 2 * n**3 / 3
        require_memory(self.nbytes, f"A dense factor of {n} rows, which do not compress,")
        self.L = dense.cholesky(A.upper_triangle(span).T)  # LAPACK's order
        self.logdet = 2 * float(np.log(self.L.diagonal()).sum())

    def apply(self, B: Array, inverse: bool, transpose: bool) -> bool:
        if not (B.size and (B[-1, 0] or B.any())):  # couplings that decay are often zero here
            return False
        (blas.trsm if inverse else blas.trmm)(self.L, B, transpose)
        return True

    def columns(self, j: Indices, start: int = 0) -> Array:
        """A trailing block of H needs only that of L."""
        E = unit_columns(self.size - start, j - start)
        return dense.cholesky_solve(self.L[start:, start:], E)

    def diagonal(self) -> Array:
        """hⱼⱼ is the squared norm of column j of L⁻¹."""
        require_memory(self.nbytes, "The diagonal of a matrix that does not compress")
        W = dense.triangular_inverse(self.L.copy("F"))
        bands = (np.tril(W[j:, j : j + CACHE_TILE]) for j in range(0, len(W), CACHE_TILE))
        return np.concatenate([np.einsum("ij,ij->j", band, band) for band in bands])

    def lower_inverse(self, consume: bool) -> Array:
        return dense.cholesky_inverse(self.L if consume else self.L.copy("F"))

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        return dense.mirror(self.lower_inverse(consume)).T

    def tiles(self) -> LowerTiles:
        return partial(_tile, self.lower_inverse(consume=True))


def _tile(H: Array, i: Indices, j: Indices) -> Array:
    out = dense.padded(len(i), len(j))
    out[...] = H[at(compact(i), compact(j))]
    return out
