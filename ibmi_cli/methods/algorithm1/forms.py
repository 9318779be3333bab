"""The two forms in which the iterate is kept: as H itself, or as a small core.

Both work on a unit-diagonal A, and take the estimate ‖D (H A)[I,C] D⁻¹‖ with D = diag(units),
in the 2-norm or the Frobenius norm. Each has three methods: `advance` does a sweep and returns the
estimate; `variances` gives numbers that stand still once H does; and `assemble` returns H.
"""

from collections.abc import Sequence
from math import inf, isnan

import numpy as np
from scipy.linalg import qr

from ibmi_cli.linalg import Array, blas
from ibmi_cli.linalg.dense import allocate, flush, mirror
from ibmi_cli.linalg.norms import Operator, frobenius, two_norm
from ibmi_cli.matrices.base import at, compact, length, positions
from ibmi_cli.methods.algorithm1 import tuning
from ibmi_cli.methods.algorithm1.arrays import add_symmetric, require_room
from ibmi_cli.methods.algorithm1.guesses import Start
from ibmi_cli.methods.algorithm1.steps import Coupling, Step, project

Norm = tuple[Array, bool]  # of the estimate: its units, and whether it is Frobenius's


def update(H: Array, step: Step, couplings: Sequence[Coupling]) -> None:
    """One step of Algorithm 1, in place. H must be zero on the regions that are left out."""
    assert step.inverse is not None
    I, n = step.I, length(step.I)
    for C in (W.region for W in couplings if length(W.region)):  # H[I,C] ← −W H[C,C]
        in_place = isinstance(I, slice) and isinstance(C, slice)
        H_IC = H[I, C] if in_place else np.empty((n, length(C)))
        reads = [W.reduce(H[at(W.J, C)]) for W in couplings]
        if in_place and sum(W.rank for W in couplings) < tuning.THIN_UPDATE * n:
            X, Z = np.hstack([W.X for W in couplings]), flush(np.vstack(reads))
            blas.gemm(X, Z, H_IC, -1.0)
            blas.gemm(Z.T, X.T, H[C, I], -1.0)
            continue
        for k, (W, Z) in enumerate(zip(couplings, reads, strict=True)):
            blas.gemm(W.X, Z, H_IC, -1.0, float(k > 0))
        H[at(I, C)] = flush(H_IC)
        H[at(C, I)] = H_IC.T
    H_II = H[I, I] if isinstance(I, slice) else np.empty((n, n))
    H_II[...] = step.inverse  # H[I,I] ← A[I,I]⁻¹ − W H[C,I]
    for W in couplings:
        add_symmetric(W.X, flush(W.reduce(H[at(W.J, I)])).T, H_II, -1.0)
    H[at(I, I)] = mirror(H_II)


def _two_norm(apply: Operator, transposed: Operator, columns: int) -> float:
    """The 2-norm of an operator on single columns; infinite if it overflows."""
    if not columns:
        return 0.0
    rtol = tuning.ESTIMATE_RTOL
    value = two_norm(lambda x: apply(x[:, None]), lambda y: transposed(y)[:, 0], columns, rtol=rtol)
    return inf if isnan(value) else value


def matrix_norm(N: Array, in_frobenius: bool) -> float:
    if in_frobenius:
        return inf if isnan(value := frobenius(N)) else value
    return _two_norm(lambda x: blas.gemm(N.T, x), lambda y: blas.gemm(N, y), len(N))


class Full:
    """H is stored, and every step rewrites the rows and columns of its set."""

    def __init__(self, A: Array, steps: list[Step], start: Start, norm: Norm) -> None:
        self.A, self.steps, (self.units, self.in_frobenius) = A, steps, norm
        require_room(3 * A.size)
        self.H = allocate(len(A))
        self.H[(start.C, start.C) if start.guess.ndim == 1 else at(start.C, start.C)] = start.guess
        if start.uncounted:
            update(self.H, start.uncounted, start.uncounted.couplings)

    def advance(self) -> float:
        for step in self.steps:
            update(self.H, step, step.couplings)
        I, C = self.steps[-1].I, self.steps[-1].behind.region
        H_I, A_C = self.H[I], self.A[C]
        left, right = self.units[I, None], 1 / self.units[C, None]
        if self.in_frobenius:  # which needs every entry, where Lanczos needs a few products
            return matrix_norm(left * blas.gemm(H_I, A_C.T) * right.T, in_frobenius=True)
        return _two_norm(
            lambda x: left * blas.gemm(H_I, blas.gemm(A_C.T, right * x)),
            lambda y: right * blas.gemm(A_C, blas.gemm(H_I.T, left * y)),
            length(C),
        )

    def variances(self) -> Array:
        return self.H.diagonal().copy()

    def assemble(self) -> Array:
        return self.H.copy()


class LowRankIterate:
    """With G = L Rᵀ of low rank, H = B + L M Lᵀ, and a sweep changes only the core M = RᵀH R:

        M ← b + g M gᵀ,    b = RᵀB R,    g = RᵀL.

    Doubling composes this map with itself after each use.
    """

    def __init__(self, A: Array, steps: list[Step], start: Start, norm: Norm, double: bool) -> None:
        self.steps, self.doubling, self.size, self.count = steps, double, len(A), 0
        units, self.in_frobenius = norm
        rank = min(core_size(steps), length(steps[0].ahead.region))
        require_room(A.size + 4 * self.size * (rank + steps[-1].behind.rank) + 5 * rank**2)
        self.L, self.R = _factor_propagator(steps, self.size)
        self.B: Array | None = self._from_zero()
        self.b = mirror(self._read(self._read(self.B).T))
        self.g = self._read(self.L)
        self.M = self._first_core(start)  # RᵀH₀R

        # The last step leaves (H A)[I,C] = W (1 − H A)[C,C]. With D W = Q Yᵀ for an orthonormal
        # Q, the estimate is the norm of Yᵀ(1 − B A − L M LᵀA)[:,C] D⁻¹, and only M changes.
        W, C = steps[-1].behind, steps[-1].behind.region
        T = qr(units[steps[-1].I, None] * W.X, mode="r", check_finite=False)[0][: W.rank]
        Y = flush(W.expand(T.T))
        A_C, right = A[C], 1 / units[C, None]
        fixed = np.zeros((self.size, len(T)))
        fixed[W.J] = Y
        self.YL = flush(blas.gemm(Y.T, self.L[W.J]))
        self.AL = right * flush(blas.gemm(A_C, self.L))
        self.fixed = right * (fixed[C] - blas.gemm(A_C, flush(blas.gemm(self.B[W.J].T, Y))))

    def _read(self, Z: Array) -> Array:
        """RᵀZ."""
        return flush(np.vstack([W.reduce(Z[W.J]) for W in self.R]))

    def _first_core(self, start: Start) -> Array:
        R = np.zeros(self.L.shape)
        for W, columns in zip(self.R, _columns(self.R), strict=True):
            R[W.J, columns] = np.eye(W.rank) if W.V is None else W.V
        return mirror(self._read(flush(start.times(R))))

    def _from_zero(self) -> Array:
        B = allocate(self.size)
        for step in self.steps:
            update(B, step, [step.behind])
        return B

    def _map(self, M: Array) -> Array:
        return flush(mirror(add_symmetric(blas.gemm(self.g, M), self.g, self.b.copy())))

    def advance(self) -> float:
        if self.doubling and self.count > 1:
            self.b, self.g = self._map(self.b), flush(blas.gemm(self.g, self.g))
        if self.count:
            self.M = self._map(self.M)
        self.count += 1
        N = blas.gemm(self.AL, blas.gemm(self.M, self.YL.T), self.fixed.copy(), -1.0, 1.0)
        return matrix_norm(N.T, self.in_frobenius)

    def variances(self) -> Array:
        return self.M.diagonal().copy()

    def assemble(self) -> Array:
        # Most runs assemble once, so B is given away and not copied.
        H, self.B = self._from_zero() if self.B is None else self.B, None
        return mirror(add_symmetric(flush(blas.gemm(self.L, self.M)), self.L, H))


def core_size(steps: Sequence[Step]) -> int:
    return sum(step.ahead.rank for step in steps)


def _columns(couplings: Sequence[Coupling]) -> list[slice]:
    stops = np.cumsum([W.rank for W in couplings]).tolist()
    return [slice(stop - W.rank, stop) for W, stop in zip(couplings, stops, strict=True)]


def _factor_propagator(steps: Sequence[Step], size: int) -> tuple[Array, list[Coupling]]:
    """L, and the couplings whose V make up R, for G = L Rᵀ.

    A sweep sees what x was at its start only through the couplings ahead of its steps.
    """
    C = positions(steps[0].ahead.region, size)
    if core_size(steps) > len(C):  # reading all of x[C] is less
        L = np.zeros((size, len(C)))
        L[C, np.arange(len(C))] = 1
        return project(steps, L), [Coupling(compact(C), compact(C), np.empty((0, len(C))))]
    R = [step.ahead for step in steps]
    L = np.zeros((size, core_size(steps)))
    for step, columns in zip(steps, _columns(R), strict=True):
        W, earlier = step.behind, slice(0, columns.start)
        L[step.I, earlier] = flush(blas.gemm(W.X, W.reduce(L[W.J, earlier]), alpha=-1.0))
        L[step.I, columns] = -step.ahead.X
    return L, R
