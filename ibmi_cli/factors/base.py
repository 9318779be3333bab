"""`Factorization`: what every method returns, and all that the solver knows of it.

It stands for the inverse H without holding it. A method need only say how to compute H B. The
diagonal, blocks, draws and the rest have defaults that are built from such solves. They are correct
but slow, so a method overrides those that it can do faster.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from threading import get_ident
from typing import Literal

import numpy as np

from ibmi_cli.linalg import CACHE_TILE, LEAST_WIDTH, Array, Indices, blas
from ibmi_cli.linalg.dense import cholesky, mirror, padded
from ibmi_cli.linalg.passes import grouped, laid_out
from ibmi_cli.linalg.threads import cores, each
from ibmi_cli.matrices.base import Matrix, spans
from ibmi_cli.matrices.destination import Destination, LowerTiles, write_tiles
from ibmi_cli.matrices.random_access import ArrayMatrix
from ibmi_cli.options import Progress, silent


class Factorization(ABC):
    """A subclass sets `size` and `logdet`, gives `solve`, and overrides what it can do faster.

    It owns its data: it must not read the caller's matrix again. Where an operation may `consume`
    the factor, it may overwrite it, and the factor is of no further use.
    """

    size: int
    logdet: float | None  # of A. Only Algorithm 1 has none
    ranks: tuple[int, ...] = ()  # the largest of an off-diagonal block, on each level of a tree
    layout: Literal["C", "F"] = "F"  # in which it works on columns

    @abstractmethod
    def solve(self, B: Array) -> Array:
        """H B, as a new array. B has at least one column."""

    def solve_at_once(self, B: Array) -> Array | None:
        """A short cut for a user's array, which nothing has checked. None if anything is amiss."""
        return None

    def matvec(self, b: Array) -> Array:
        return self.solve(b[:, None])[:, 0]

    @cached_property
    def nbytes(self) -> int:
        return sum(getattr(held, "nbytes", 0) for held in vars(self).values())

    @cached_property
    def inverse_flops(self) -> float:
        """About what forming all of H takes."""
        return self.size * self.nbytes / 8

    # A square root: H = WᵀW, for a p×p matrix W. Override all three or none.

    def whiten(self, B: Array) -> Array:
        """W B. Like the next two, it is a new array."""
        return blas.trmm(self._root, np.array(B, order="F"), transpose=True)

    def whiten_transposed(self, Z: Array) -> Array:
        """WᵀZ. For white noise Z, its covariance is H."""
        return blas.trmm(self._root, np.array(Z, order="F"))

    def colorize(self, Z: Array) -> Array:
        """W⁺Z. For white noise Z, its covariance is H⁺."""
        return blas.trsm(self._root, np.array(Z, order="F"), transpose=True)

    @cached_property
    def _root(self) -> Array:
        return cholesky(self.inverse().T)

    def columns(self, j: Indices, start: int = 0) -> Array:
        """H[start:, j], where no j is below `start`."""
        return self.solve(unit_columns(self.size, j))[start:]

    def diagonal(self) -> Array:
        return np.concatenate(
            [self.columns(j, j[0]).diagonal().copy() for j in _bands(np.arange(self.size))]
        )

    def entries(self, i: Indices, j: Indices) -> Array:
        """H[i[k], j[k]] for each k. There is at least one pair, and they come in any order."""
        i, j = in_few_columns(i, j)
        found, wanted = np.empty(len(i)), np.unique(j)
        for _, at in grouped(wanted.searchsorted(j) // CACHE_TILE):
            band, column = np.unique(j[at], return_inverse=True)
            start = min(band[0], i[at].min())
            found[at] = self.columns(band, start)[i[at] - start, column]
        return found

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        """H[i, i] for each group i of ascending rows, exactly symmetric. No group is empty."""
        found = [np.empty((len(i), len(i))) for i in groups]
        wanted, owners = np.concatenate(groups), np.repeat(range(len(found)), [*map(len, found)])
        for j in _bands(np.unique(wanted)):
            X = self.columns(j, j[0])
            for k in np.unique(owners[(j[0] <= wanted) & (wanted <= j[-1])]):
                a, b = (i := groups[k]).searchsorted([j[0], j[-1] + 1])
                found[k][a:, a:b] = X[np.ix_(i[a:] - j[0], j.searchsorted(i[a:b]))]
        return list(map(mirror, found))

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        """All of H, exactly symmetric, in an array that the caller may change."""
        return self.blocks([np.arange(self.size)])[0]

    def place_inverse(self, out: Array, rows: Indices) -> None:
        """out[rows, rows] ← H, where `out` holds zeros."""
        out[np.ix_(rows, rows)] = self.inverse()

    def tiles(self) -> LowerTiles:
        """The tiles of H. This consumes the factor."""
        return partial(_tile, self, {})

    # For the solver, which verifies the very numbers that the user gets. Both consume the factor.

    def formed(self, B: Array, progress: Progress) -> tuple[Array, Array]:
        """H as an array, and the product of that array with B."""
        H = self.inverse(True, progress)
        return H, ArrayMatrix(H).times(B)

    def written(
        self, like: Matrix, out: Destination, B: Array, progress: Progress
    ) -> tuple[LowerTiles | Matrix, Array]:
        """Write H in the tiles of `like`. Returns their source, and their product with B."""
        H = self.tiles()
        return H, write_tiles(H, like, out, B, progress)


class SquareRoot(Factorization):
    """A factor F with A ≈ F Fᵀ, which is applied in place."""

    logdet: float
    is_dense = False  # then `apply` is one large call, which BLAS shares out better than we can

    @abstractmethod
    def apply(self, B: Array, inverse: bool, transpose: bool) -> bool:
        """B ← F B, FᵀB, F⁻¹B or F⁻ᵀB. May return False if B is zero, which saves later work."""

    def whiten(self, B: Array) -> Array:
        return self._applied(B, True, [False])

    def whiten_transposed(self, Z: Array) -> Array:
        return self._applied(Z, True, [True])

    def colorize(self, Z: Array) -> Array:
        return self._applied(Z, False, [False])

    def solve(self, B: Array) -> Array:
        return self._applied(B, True, [False, True])

    def multiply(self, x: Array) -> Array:
        """F Fᵀx."""
        return self._applied(x[:, None], False, [True, False])[:, 0]

    def _applied(self, B: Array, inverse: bool, transposes: Sequence[bool]) -> Array:
        X, count = laid_out(B, self.layout, copy=True), B.shape[1]
        at_once = self.is_dense or count <= LEAST_WIDTH
        widths = [slice(0, count)] if at_once else column_shares(count)
        each(lambda J: [self.apply(X[:, J], inverse, side) for side in transposes], widths)
        return X


def unit_columns(size: int, j: Indices) -> Array:
    E = np.zeros((size, len(j)), order="F")
    E[j, np.arange(len(j))] = 1
    return E


def in_few_columns(i: Indices, j: Indices) -> tuple[Indices, Indices]:
    """The same entries of a symmetric matrix. The more frequent index, or the lesser, is j."""
    counts = np.bincount(np.concatenate([i, j]))
    swapped = (counts[i] > counts[j]) | ((counts[i] == counts[j]) & (i < j))
    return np.where(swapped, j, i), np.where(swapped, i, j)


def column_shares(count: int) -> list[slice]:
    """Some of so many columns for each core."""
    return spans(slice(0, count), max(LEAST_WIDTH, -(-count // cores())))


def _bands(j: Indices) -> list[Indices]:
    return [j[J] for J in spans(slice(0, len(j)), CACHE_TILE)]


def _tile(
    F: Factorization, bands: dict[int, tuple[Indices, Array]], i: Indices, j: Indices
) -> Array:
    """A thread asks for the tiles of a band in a row, so its last band is kept."""
    if (thread := get_ident()) not in bands or not np.array_equal(bands[thread][0], i):
        bands.pop(thread, None)
        bands[thread] = i, F.columns(i)
    out = padded(len(i), len(j))
    out[...] = bands[thread][1][j].T
    return out
