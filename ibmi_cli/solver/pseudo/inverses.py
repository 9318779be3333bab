"""A pseudo-inverse that is not formed. Each class gives `Parts`."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import eigh, lu_factor, lu_solve

from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.dense import add_gram, mirror
from ibmi_cli.linalg.qr import householder
from ibmi_cli.linalg.threads import blas_threads
from ibmi_cli.matrices.base import Matrix
from ibmi_cli.methods.interface import Cost, Parts
from ibmi_cli.solver.pseudo.spaces import Spaces
from ibmi_cli.solver.pseudo.spectrum import Spectrum, scaled_product


class Projection:
    """From G, the inverse of A without the pivot rows and padded with zeros, to A⁺ = G + L Rᵀ.

    Let Â₀ = Â − V Sᵀ − S Vᵀ be Â with all that it does to the null vectors V removed, and G₀ the G
    of that matrix. Woodbury's formula gives G₀ = G + Y K Yᵀ. It is a generalised inverse, so
    A⁺ = P G₀ P, where P = 1 − Q Qᵀ projects on the range.
    """

    def __init__(self, G: Callable[[Array], Array], A: Matrix, scale: Array, of: Spaces) -> None:
        self.P, V, Q = of.actual, of.scaled.Q, of.actual.Q
        k = V.shape[1]
        self.free = np.ones((A.size, 1))
        self.free[of.pivots] = 0
        AV = scaled_product(A, scale, V)
        S = AV - blas.gemm(V, blas.gemm(V.T, AV)) / 2
        self.W = self.free * np.hstack([V, S]) / scale[:, None]
        self.swap = np.roll(np.eye(2 * k), k, axis=0)  # A − A₀ = W·swap·Wᵀ
        self.Y, GQ = np.hsplit(self.free * G(np.hstack([self.W, self.free * Q])), [2 * k])
        core = self.swap - blas.gemm(self.W.T, self.Y)
        self.YK = blas.gemm(self.Y, np.asarray(np.linalg.inv(core), np.float64))
        self.logdet = of.logdet + float(np.linalg.slogdet(core)[1])  # less that of G⁻¹
        GQ = GQ + blas.gemm(self.YK, blas.gemm(self.Y.T, Q))
        self.L = np.hstack([self.YK, -Q, blas.gemm(Q, blas.gemm(Q.T, GQ)) - GQ])
        self.R = np.hstack([self.Y, GQ, Q])

    def corrected(self, G: Array, i: Indices | slice) -> Array:
        """G[i, i] ← A⁺[i, i]."""
        pivots = np.flatnonzero(self.free[i] == 0)
        G[pivots] = G[:, pivots] = 0
        return mirror(blas.gemm(self.L[i], self.R[i].T, G, 1.0, 1.0))


class Grounded:
    """A⁺ from a factor of A in which the pivot rows are cut off from the others."""

    def __init__(self, G: Parts, projection: Projection) -> None:
        self.G, self.projection = G, projection

    @property
    def cost(self) -> Cost:
        return self.G.cost._replace(nbytes=self.G.cost.nbytes + 4 * self.projection.L.nbytes)

    def solve(self, B: Array) -> Array:
        own = self.projection
        B = own.free * own.P(B)
        return own.P(own.free * self.G.solve(B) + blas.gemm(own.YK, blas.gemm(own.Y.T, B)))

    def whiten(self, B: Array) -> Array:
        Z, stretch = self._stretches
        W = self.G.whiten(self.projection.free * self.projection.P(B))
        return W + blas.gemm(Z, stretch[:, None] * blas.gemm(Z.T, W))

    @cached_property
    def _stretches(self) -> tuple[Array, Array]:
        """F⁻¹A₀F⁻ᵀ = 1 − Z μ Zᵀ, whose inverse root is 1 + Z((1 − μ)^(−1/2) − 1)Zᵀ."""
        Z, R = householder(np.asfortranarray(self.G.whiten(self.projection.W)))
        mu, turn = eigh(blas.gemm(blas.gemm(R, self.projection.swap), R.T))
        return blas.gemm(Z, turn), 1 / np.sqrt(1 - mu) - 1

    def diagonal(self) -> Array:
        own = self.projection
        return np.asarray(own.free[:, 0] * self.G.diagonal() + np.einsum("ij,ij->i", own.L, own.R))

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        return list(map(self.projection.corrected, self.G.blocks(groups), groups))


class Spectral:
    """A⁺ = U Uᵀ, from the eigenvectors that are kept."""

    def __init__(self, U: Array, logdet: float) -> None:
        self.U, self.logdet = U, logdet
        self.cost = Cost(U.nbytes, float(len(U)) * U.size)

    @classmethod
    def of(cls, A: Matrix, spectrum: Spectrum, count: int, range_of: Spaces) -> "Spectral":
        """With A = C Cᵀ and C = D⁻¹VΛ^½, U = C⁺ᵀ. That is Q Q[J]ᵀC[J]⁻ᵀ for the pivots J."""
        scale, values, V = spectrum.scale, spectrum.values[count:], range_of.scaled.Q
        Q, J = range_of.actual.Q, range_of.pivots
        with blas_threads():
            if range_of.cleaned:
                values, turn = eigh(blas.gemm(V.T, scaled_product(A, scale, V)))
                V = blas.gemm(V, turn)
            lu = lu_factor(V[J], check_finite=False)
            core = lu_solve(lu, scale[J, None] * Q[J], check_finite=False)
        logs = np.log(values) + 2 * np.log(np.abs(lu[0].diagonal()) / scale[J])
        return cls(blas.gemm(Q, core.T / np.sqrt(values)), range_of.logdet + float(logs.sum()))

    def solve(self, B: Array) -> Array:
        return blas.gemm(self.U, blas.gemm(self.U.T, B))

    def whiten(self, B: Array) -> Array:
        return np.pad(blas.gemm(self.U.T, B), [(0, len(B) - self.U.shape[1]), (0, 0)])

    def diagonal(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.U, self.U))

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        return [self.block(i) for i in groups]

    def block(self, i: Indices | slice) -> Array:
        H = np.zeros((len(rows := self.U[i]),) * 2)
        if rows.size:
            add_gram(rows, H)
        return mirror(H)


class Padded:
    """H on some `rows`, with zeros in all the others."""

    def __init__(self, H: Parts, rows: Indices, size: int) -> None:
        self.H, self.rows, self.cost = H, rows, H.cost
        self.place = np.full(size, -1)
        self.place[rows] = np.arange(len(rows))

    def _spread(self, X: Array) -> Array:
        out = np.zeros((len(self.place), *X.shape[1:]))
        out[self.rows] = X
        return out

    def solve(self, B: Array) -> Array:
        return self._spread(self.H.solve(B[self.rows]))

    def whiten(self, B: Array) -> Array:
        return self._spread(self.H.whiten(B[self.rows]))

    def diagonal(self) -> Array:
        return self._spread(self.H.diagonal())

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        filled = [np.flatnonzero(self.place[i] >= 0) for i in groups]
        blocks = self.H.blocks([self.place[i[a]] for i, a in zip(groups, filled, strict=True)])
        return list(map(padded, blocks, filled, map(len, groups)))


def padded(H: Array, rows: Indices, size: int) -> Array:
    out = np.zeros((size, size))
    out[np.ix_(rows, rows)] = H
    return out
