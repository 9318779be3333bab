"""Cholesky's method, A = L Lᵀ: for matrices with no structure, and when all else has failed."""

from collections.abc import Iterator

import numpy as np

from ibmi_cli.factors.dense import Explicit, Triangular
from ibmi_cli.linalg import SINGULAR, dense
from ibmi_cli.machine import has_room, require_memory
from ibmi_cli.matrices.base import Matrix, length
from ibmi_cli.matrices.random_access import ArrayMatrix
from ibmi_cli.methods.interface import Attempt, Request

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


class Cholesky(Triangular):
    """The factor L of A[span, span]."""

    def __init__(self, A: Matrix, span: slice) -> None:
        self.size = n = length(span)
        require_memory(8 * n**2, f"A dense factor of {n} rows, which do not compress,")
        if dense.suits_core(n):
            self.values = dense.cholesky_by_core(
                A.tile(span, span) if A.has_views else A.upper_triangle(span)
            )
        else:
            self.values = dense.cholesky(A.upper_triangle(span).T).ravel("F")  # LAPACK's order
        self.logdet = 2 * float(np.log(self.L.diagonal()).sum())
