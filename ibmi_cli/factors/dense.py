"""Factors and inverses that are held as dense arrays."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ibmi_cli import core
from ibmi_cli.factors.base import Factorization, SquareRoot, unit_columns
from ibmi_cli.linalg import CACHE_TILE, Array, Indices, blas, dense
from ibmi_cli.linalg.dense import add_gram, mirror
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.base import Matrix, at, compact
from ibmi_cli.matrices.destination import Destination, LowerTiles, copy_tiles
from ibmi_cli.options import Progress, silent

_FEW_COLUMNS = 48  # up to which packing the factor would take BLAS most of its time


class Triangular(SquareRoot):
    """A Cholesky factor, stored by columns, at the start of `values`.

    One that the core made has zeros above its diagonal and after it, so the core can use it.
    """

    is_dense = True

    def __init__(self, values: Array, size: int, logdet: float) -> None:
        self.values, self.size, self.logdet = values, size, logdet

    @property
    def L(self) -> Array:
        return self.values[: self.size**2].reshape(self.size, self.size).T

    def _core_solves(self, B: Array) -> bool:
        return (
            len(self.values) > self.size**2
            and B.size <= _FEW_COLUMNS * self.size
            and bool(core.native)
        )

    def solve_at_once(self, B: Array) -> Array | None:
        if (
            B.dtype.char != "d"
            or B.shape[:1] != (self.size,)
            or B.ndim > 2
            or not self._core_solves(B)
        ):
            return None
        X = B.astype(np.float64, order="C")
        return (
            X
            if core.native.solve_dense(self.values, X if X.ndim > 1 else X[:, None], True, True)
            else None
        )

    @cached_property
    def nbytes(self) -> int:
        return 8 * self.size**2

    @cached_property
    def inverse_flops(self) -> float:
        return 2 * self.size**3 / 3

    def apply(self, B: Array, inverse: bool, transpose: bool) -> bool:
        if not (B.size and (B[-1, 0] or B.any())):  # couplings that decay are often zero here
            return False
        if inverse and self._core_solves(B):
            core.native.solve_dense(self.values, B, not transpose, transpose)
        else:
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
        return dense.own_inverse(self.L if consume else self.L.copy("F"))

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        return dense.mirror(self.lower_inverse(consume)).T

    def tiles(self) -> LowerTiles:
        return partial(_tile, self.lower_inverse(consume=True))


def _tile(H: Array, i: Indices, j: Indices) -> Array:
    out = dense.padded(len(i), len(j))
    out[...] = H[at(compact(i), compact(j))]
    return out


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
    """H = U Uᵀ and H⁺ = C Cᵀ, with UᵀC = 1. Both may have few columns, or none."""

    def __init__(self, U: Array, C: Array, logdet: float) -> None:
        self.U, self.C, self.size, self.logdet = U, C, len(U), logdet

    def solve(self, B: Array) -> Array:
        return blas.gemm(self.U, blas.gemm(self.U.T, B))

    def whiten(self, B: Array) -> Array:
        return np.pad(blas.gemm(self.U.T, B), [(0, len(B) - self.U.shape[1]), (0, 0)])

    def whiten_transposed(self, Z: Array) -> Array:
        return blas.gemm(self.U, Z[: self.U.shape[1]])

    def colorize(self, Z: Array) -> Array:
        return blas.gemm(self.C, Z[: self.C.shape[1]])

    def diagonal(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.U, self.U))

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        found = [np.zeros((len(i), len(i))) for i in groups]
        for i, H in zip(groups, found, strict=True):
            add_gram(self.U[compact(i)], H)
        return list(map(mirror, found))
