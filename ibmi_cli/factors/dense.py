"""Inverses that are held as dense arrays."""

from collections.abc import Sequence

import numpy as np

from ibmi_cli.factors.base import Factorization
from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.dense import add_gram, mirror
from ibmi_cli.matrices.base import Matrix, compact
from ibmi_cli.matrices.destination import Destination, copy_tiles
from ibmi_cli.options import Progress, silent


class Explicit(Factorization):
    """H itself, from a method that forms it in any case."""

    def __init__(self, H: Matrix, logdet: float | None) -> None:
        self.H, self.size, self.logdet, self.nbytes = H, H.size, logdet, 8 * H.size**2

    def solve(self, B: Array) -> Array:
        return self.H.times(B)

    def matvec(self, b: Array) -> Array:
        return self.H.apply(b)

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        return self.H.dense() if consume else self.H.dense().copy()

    def place_inverse(self, out: Array, rows: Indices) -> None:
        out[np.ix_(rows, rows)] = self.H.dense()

    def written(
        self, like: Matrix, out: Destination, B: Array, progress: Progress
    ) -> tuple[Matrix, Array]:
        copy_tiles(self.H, out, progress)
        return self.H, self.solve(B)


class Gram(Factorization):
    """H = U Uᵀ, where U may have few columns, or none."""

    def __init__(self, U: Array, logdet: float) -> None:
        self.U, self.size, self.logdet = U, len(U), logdet

    def solve(self, B: Array) -> Array:
        return blas.gemm(self.U, blas.gemm(self.U.T, B))

    def whiten(self, B: Array) -> Array:
        return np.pad(blas.gemm(self.U.T, B), [(0, len(B) - self.U.shape[1]), (0, 0)])

    def diagonal(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.U, self.U))

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        found = [np.zeros((len(i), len(i))) for i in groups]
        for i, H in zip(groups, found, strict=True):
            add_gram(self.U[compact(i)], H)
        return list(map(mirror, found))
