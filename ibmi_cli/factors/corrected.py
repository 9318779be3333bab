"""An inverse after a change of low rank to its matrix, and within a subspace."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from ibmi_cli.factors.base import Factorization
from ibmi_cli.factors.composed import Derived
from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.dense import mirror
from ibmi_cli.linalg.qr import Projector, householder
from ibmi_cli.matrices.base import ALL, Index
from ibmi_cli.options import Progress, silent


class Corrected(Derived):
    """H = P (G⁻¹ − W S Wᵀ)⁻¹ P, where G is F's inverse, with zeros in the `grounded` rows.

    By Woodbury's formula the middle is G + Y K Yᵀ, for Y = G W and K = (S⁻¹ − WᵀY)⁻¹. And P is
    1 − Q Qᵀ, so H = G + L Rᵀ for thin L and R. S is its own inverse. The log det is the middle's.
    """

    def __init__(
        self, F: Factorization, grounded: Indices, W: Array, S: Array, P: Projector
    ) -> None:
        super().__init__(F)
        self.free = free = np.ones((F.size, 1))
        free[grounded] = 0
        self.W, self.S, self.P, Q = free * W, S, P, P.Q
        self.Y, GQ = np.hsplit(free * F.solve(free * np.hstack([W, Q])), [len(S)])
        core = S - blas.gemm(self.W.T, self.Y)
        self.YK = blas.gemm(self.Y, np.asarray(np.linalg.inv(core), np.float64))
        self.logdet: float = (F.logdet or 0.0) + float(np.linalg.slogdet(core)[1])
        GQ = GQ + blas.gemm(self.YK, blas.gemm(self.Y.T, Q))
        self.L = np.hstack([self.YK, -Q, blas.gemm(Q, blas.gemm(Q.T, GQ)) - GQ])
        self.R = np.hstack([self.Y, GQ, Q])

    def solve(self, B: Array) -> Array:
        B = self.free * self.P(B)
        return self.P(self.free * self.F.solve(B) + blas.gemm(self.YK, blas.gemm(self.Y.T, B)))

    def whiten(self, B: Array) -> Array:
        Z, stretch = self._stretches
        W = self.F.whiten(self.free * self.P(B))
        return W + blas.gemm(Z, stretch[:, None] * blas.gemm(Z.T, W))

    @cached_property
    def _stretches(self) -> tuple[Array, Array]:
        """Whitened, G⁻¹ − W S Wᵀ is 1 − Z μ Zᵀ. Its inverse root is 1 + Z((1 − μ)^(−1/2) − 1)Zᵀ."""
        Z, R = householder(np.asfortranarray(self.F.whiten(self.W)))
        mu, turn = eigh(blas.gemm(blas.gemm(R, self.S), R.T))
        return blas.gemm(Z, turn), 1 / np.sqrt(1 - mu) - 1

    def diagonal(self) -> Array:
        terms: Array = np.einsum("ij,ij->i", self.L, self.R)
        return self.free[:, 0] * self.F.diagonal() + terms

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        return list(map(self._corrected, self.F.blocks(groups), groups))

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        return self._corrected(self.F.inverse(consume, progress), ALL)

    def _corrected(self, G: Array, i: Index) -> Array:
        """G[i, i] ← H[i, i]."""
        grounded = np.flatnonzero(self.free[i] == 0)
        G[grounded] = G[:, grounded] = 0
        return mirror(blas.gemm(self.L[i], self.R[i].T, G, 1.0, 1.0))
