"""An inverse after a change of low rank to its matrix, and within a subspace.

G is the inverse that F stands for, with zeros in the rows that are not `free`. Then H = G + L Rᵀ
for thin L and R. The square root of H is that of G, followed by a stretch along a few directions.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ibmi_cli.factors.base import Factorization, unit_columns
from ibmi_cli.factors.composed import Derived
from ibmi_cli.linalg import CACHE_ENTRIES, EPS, Array, Indices, blas
from ibmi_cli.linalg.dense import Breakdown, mirror
from ibmi_cli.linalg.norms import column_norms
from ibmi_cli.linalg.qr import Projector, householder
from ibmi_cli.matrices.base import ALL, Index, spans
from ibmi_cli.options import Progress, silent

_PINNED = 100 * EPS  # what is left of a unit vector, if the constraints force its row to zero


class _Stretch(NamedTuple):
    """1 + Z diag(weights) Zᵀ."""

    Z: Array
    weights: Array

    def __call__(self, B: Array) -> Array:
        return B + blas.gemm(self.Z, self.weights[:, None] * blas.gemm(self.Z.T, B))


class _Changed(Derived):
    free: Array  # a column of ones and zeros
    L: Array
    R: Array
    stretches: tuple[_Stretch, _Stretch]  # the stretch, and its pseudo-inverse

    @abstractmethod
    def _before(self, B: Array) -> Array:
        """What G is applied to."""

    @abstractmethod
    def _after(self, X: Array) -> Array:
        """The transpose of `_before`. Like the next, it may overwrite X."""

    @abstractmethod
    def _in_range(self, X: Array) -> Array:
        """The vectors in the range of H that H does not tell from these."""

    def whiten(self, B: Array) -> Array:
        return self.stretches[0](self.F.whiten(self._before(B)))

    def whiten_transposed(self, Z: Array) -> Array:
        return self._after(self.F.whiten_transposed(self.stretches[0](Z)))

    def colorize(self, Z: Array) -> Array:
        return self._in_range(self.F.colorize(self.stretches[1](Z)))

    def diagonal(self) -> Array:
        terms: Array = np.einsum("ij,ij->i", self.L, self.R)
        return (self.free[:, 0] * self.F.diagonal() + terms).clip(0)

    def entries(self, i: Indices, j: Indices) -> Array:
        i, j = np.maximum(i, j), np.minimum(i, j)
        found: Array = self.free[i, 0] * self.free[j, 0] * self.F.entries(i, j)
        for at in spans(slice(0, len(i)), 1 + CACHE_ENTRIES // (1 + self.L.shape[1])):
            found[at] += np.einsum("ij,ij->i", self.L[i[at]], self.R[j[at]])
        return found

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        return list(map(self._changed, self.F.blocks(groups), groups))

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        return self._changed(self.F.inverse(consume, progress), ALL)

    def _changed(self, G: Array, i: Index) -> Array:
        """G[i, i] ← H[i, i]."""
        bound = np.flatnonzero(self.free[i] == 0)
        G[bound] = G[:, bound] = 0
        return mirror(blas.gemm(self.L[i], self.R[i].T, G, 1.0, 1.0))


class Corrected(_Changed):
    """H = P (G⁻¹ − W S Wᵀ)⁻¹ P, where all but the `grounded` rows are free.

    By Woodbury's formula the middle is G + Y K Yᵀ, for Y = G W and K = (S⁻¹ − WᵀY)⁻¹. The log det
    is the middle's. P is 1 − Q Qᵀ, with a column of Q for each grounded row. S is its own inverse.
    """

    def __init__(
        self, F: Factorization, grounded: Indices, W: Array, S: Array, P: Projector
    ) -> None:
        super().__init__(F)
        self.free = free = np.ones((F.size, 1))
        free[grounded] = 0
        self.grounded, self.W, self.S, self.P, Q = grounded, free * W, S, P, P.Q
        self.Y, GQ = np.hsplit(free * F.solve(free * np.hstack([W, Q])), [len(S)])
        core = S - blas.gemm(self.W.T, self.Y)
        self.YK = blas.gemm(self.Y, np.asarray(np.linalg.inv(core), np.float64))
        self.logdet: float = (F.logdet or 0.0) + float(np.linalg.slogdet(core)[1])
        GQ = GQ + blas.gemm(self.YK, blas.gemm(self.Y.T, Q))
        self.L = np.hstack([self.YK, -Q, blas.gemm(Q, blas.gemm(Q.T, GQ)) - GQ])
        self.R = np.hstack([self.Y, GQ, Q])

    def solve(self, B: Array) -> Array:
        B = self._before(B)
        return self._after(self.F.solve(B) + blas.gemm(self.YK, blas.gemm(self.Y.T, B)))

    def _before(self, B: Array) -> Array:
        return self.free * self.P(B)

    def _after(self, X: Array) -> Array:
        return self.P(self.free * X)

    def _in_range(self, X: Array) -> Array:
        """The grounded rows follow from the others, as QᵀX = 0."""
        X[self.grounded], Q = 0, self.P.Q
        X[self.grounded] = -np.linalg.solve(Q[self.grounded].T, blas.gemm(Q.T, X))
        return X

    @cached_property
    def stretches(self) -> tuple[_Stretch, _Stretch]:  # type: ignore[override]
        """Whitened, G⁻¹ − W S Wᵀ is 1 − Z μ Zᵀ. Its roots are 1 + Z((1 − μ)^(∓1/2) − 1)Zᵀ."""
        Z, R = householder(np.asfortranarray(self.F.whiten(self.W)))
        mu, turn = eigh(blas.gemm(blas.gemm(R, self.S), R.T))
        Z, c = blas.gemm(Z, turn), np.sqrt(1 - mu)
        return _Stretch(Z, 1 / c - 1), _Stretch(Z, c - 1)


class Constrained(_Changed):
    """H = N (NᵀA N)⁻¹Nᵀ, where F is a factor of A with 1/scale² added in the `raised` rows.

    `actual` projects on the span of N, and `scaled` on that of N/scale. Whitened by F, the
    constraints are the orthonormal columns Z, and on their complement A is 1 − V Vᵀ. With
    VᵀV = diag(1 − c²), the inverse there is 1 − Z Zᵀ + V c⁻²Vᵀ.
    The log det is that of NᵀA N, up to a term that depends on the constraints and the scale alone.
    """

    def __init__(
        self, F: Factorization, raised: Indices, scale: Array, scaled: Projector, actual: Projector
    ) -> None:
        super().__init__(F)
        self.scale, self.scaled, self.actual, k = scale, scaled, actual, scaled.Q.shape[1]
        U = np.zeros((F.size, k + len(raised)), order="F")
        U[:, :k], U[raised, k + np.arange(len(raised))] = scaled.Q, 1
        Z, V = np.hsplit(F.whiten(U / scale[:, None]), [k])
        Z, R = householder(np.asfortranarray(Z))
        V = Projector(Z, null=True)(V)
        mu, turn = eigh(blas.gemm(V.T, V), check_finite=False)
        if not (mu < 1).all():
            raise Breakdown
        Z, c, ones = np.hstack([Z, blas.gemm(V, turn)]), np.sqrt(1 - mu), np.ones(k)
        self.stretches = (
            _Stretch(Z, np.r_[-ones, 1 / c / (1 + c)]),
            _Stretch(Z, np.r_[-ones, -1 / (1 + c)]),
        )
        self.free = _not_pinned(scaled)
        self.L = self.free * F.whiten_transposed(Z)
        self.R = self.L * np.r_[-ones, c**-2]
        if F.logdet is not None:
            self.logdet = F.logdet + 2 * float(np.log(np.r_[np.abs(R.diagonal()), c]).sum())

    def solve(self, B: Array) -> Array:
        B = self._before(B)
        return self._after(blas.gemm(self.L, blas.gemm(self.R.T, B), self.F.solve(B), 1.0, 1.0))

    def _before(self, B: Array) -> Array:
        return self.scaled(B, self.scale)

    def _after(self, X: Array) -> Array:
        return self._pinned(self.scaled(X, 1 / self.scale, consume=True))

    def _in_range(self, X: Array) -> Array:
        return self._pinned(self.actual(X, consume=True))

    def _pinned(self, X: Array) -> Array:
        X[self.free[:, 0] == 0] = 0
        return X


def _not_pinned(P: Projector) -> Array:
    """A row that must be zero gets exact zeros, and not what is left of a difference."""
    free, near = np.ones((len(P.Q), 1)), np.flatnonzero(column_norms(P.Q.T) > 0.999)
    free[near[column_norms(P(unit_columns(len(free), near))) <= _PINNED]] = 0
    return free
