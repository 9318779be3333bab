"""Low-rank compression B ≈ U Vᵀ by blocked cross approximation, steered by a random probe.

The probe Y = (B − U Vᵀ)Ω shows in which rows error is left. Each round reads some of those rows,
picks as many columns by pivoted LU, and eliminates them. Beyond the probe, a block of rank k
costs O(k) rows and columns, and O(k²) flops for each of its own rows and columns.

It is a relative of the blocked adaptive cross approximation of Liu et al., arXiv:1901.06101.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import inf, sqrt
from typing import NamedTuple, TypeAlias

import numpy as np

from ibmi_cli.linalg import EPS, Array, Indices, blas
from ibmi_cli.linalg.dense import Breakdown, flush
from ibmi_cli.linalg.norms import frobenius

LowRank: TypeAlias = tuple[Array, Array]

PROBES = 8  # columns of Ω: enough to know a norm within about a quarter
_NOISE = 4 * EPS  # no approximation is asked to be closer than this, relative to ‖B‖_F
_NEAR_NOISE, _STALLED = 16, 0.7  # within so many times that, a round must leave less than this
_ROWS_A_ROUND = {16: 16, 128: 32, inf: 64}  # below each rank: few waste less, many run faster
_GRAM_RESOLUTION = 1e-12  # of its largest entry: a Gram matrix tells rows apart to six digits
_FIRST_SAMPLE = 48  # the side of the first submatrix that is tried: above most ranks in 1D


class Probe(NamedTuple):
    """Y = diag(weights)·B[rows]·Ω, with E‖Y‖_F² = ‖B‖_F². Ω is 0 for columns that were not read."""

    Omega: Array
    Y: Array
    rows: Indices | None = None  # for all
    weights: Array | float = 1.0

    def subtract(self, U: Array, V: Array) -> None:
        """Make it the probe of B − U Vᵀ."""
        if self.rows is not None:
            U = U[self.rows] * self.weights
        blas.gemm(U, blas.gemm(V.T, self.Omega), self.Y, -1.0, 1.0)


class Block(ABC):
    """A rectangular matrix that gives up any of its entries. The caller owns what it returns."""

    shape: tuple[int, int]

    @abstractmethod
    def entries(self, rows: Indices, columns: Indices) -> Array: ...

    @abstractmethod
    def rows(self, indices: Indices) -> Array:
        """B[indices, :]ᵀ"""

    @abstractmethod
    def columns(self, indices: Indices) -> Array:
        """B[:, indices]"""

    @abstractmethod
    def probe(self, rng: np.random.Generator) -> Probe:
        """Of every row."""

    def quick_probe(self, rng: np.random.Generator) -> Probe:
        """May skip rows. It finds most of the rank, but can miss an isolated point."""
        return self.probe(rng)


def gaussian_probe(rng: np.random.Generator, rows: int) -> Array:
    return rng.standard_normal((PROBES, rows)).T / sqrt(PROBES)


class _ArrayBlock(Block):
    def __init__(self, B: Array) -> None:
        self.B, self.shape = B, (B.shape[0], B.shape[1])

    def entries(self, rows: Indices, columns: Indices) -> Array:
        return self.B[np.ix_(rows, columns)]

    def rows(self, indices: Indices) -> Array:
        return self.B[indices].T

    def columns(self, indices: Indices) -> Array:
        return self.B[:, indices]

    def probe(self, rng: np.random.Generator) -> Probe:
        Omega = gaussian_probe(rng, self.shape[1])
        return Probe(Omega, blas.gemm(self.B, Omega))


def compress_array(B: Array, tolerance: float, max_rank: int) -> LowRank | None:
    return compress(_ArrayBlock(B), tolerance, max_rank)


def compress(block: Block, tolerance: float, max_rank: int) -> LowRank | None:
    """U, V with ‖B − U Vᵀ‖_F about `tolerance`, or None if that takes more than `max_rank`."""
    if sample_exceeds(block, tolerance, max_rank):
        return None
    rng = np.random.default_rng(block.shape)
    cross = _Cross(block, max_rank, rng)
    draw = block.quick_probe
    while True:
        probe = draw(rng)
        rounding = _NOISE * frobenius(probe.Y)
        if not np.isfinite(rounding):
            raise Breakdown  # entries far above 1 cannot stand beside a unit diagonal
        if rank := cross.rank:
            probe.subtract(cross.U, cross.V)
        if not cross.refine(probe, max(tolerance, rounding), rounding):
            return None
        # A probe that skipped entries is drawn afresh, until one of every row finds nothing to add.
        if cross.rank == rank or probe.Omega[:, 0].all():
            if probe.rows is None:
                return cross.U, cross.V
            draw = block.probe


def sample_exceeds(block: Block, tolerance: float, rank: int) -> bool:
    """Whether a random submatrix alone has more than this rank: the cheap way to give up."""
    if rank >= min(block.shape):
        return False
    side = 0
    while side <= rank:
        side = min(max(4 * side, _FIRST_SAMPLE), rank + 1)
        S = block.entries(*_submatrix(block.shape, side))
        S = S if S.flags.f_contiguous else S.T
        noise = 10 * max(tolerance, _NOISE * frobenius(S))
        blas.getrf(S)
        if np.abs(S.diagonal()).min() <= noise:
            return False
    return True


@lru_cache(maxsize=64)  # the blocks of a level have the same shape
def _submatrix(shape: tuple[int, int], side: int) -> tuple[Indices, Indices]:
    rng = np.random.default_rng((*shape, side))
    rows, columns = (np.sort(rng.choice(n, side, replace=False)) for n in shape)
    return rows, columns


class _Cross:
    """A growing cross approximation. V interpolates, so its entries are at most 1."""

    def __init__(self, block: Block, max_rank: int, rng: np.random.Generator) -> None:
        self.block, self.max_rank, self.rng, self.rank = block, max_rank, rng, 0
        self._U, self._V = (np.empty((n, 0), order="F") for n in block.shape)

    @property
    def U(self) -> Array:
        return self._U[:, : self.rank]

    @property
    def V(self) -> Array:
        return self._V[:, : self.rank]

    def refine(self, probe: Probe, tolerance: float, rounding: float) -> bool:
        """Eliminate until the probe is within tolerance. False if the rank passes its limit."""
        error = frobenius(Y := probe.Y)
        while error > tolerance:
            if self.rank == min(self.block.shape):
                break
            count = next(rows for below, rows in _ROWS_A_ROUND.items() if self.rank < below)
            drawn = _draw_rows(Y, count, self.rng)
            rows = drawn if probe.rows is None else probe.rows[drawn]
            U, V = self._eliminate(rows, negligible=tolerance / sqrt(len(self._U)) / 4)
            probe.subtract(U, V)
            previous, error = error, frobenius(Y)
            if previous < _NEAR_NOISE * rounding and error > _STALLED * previous:
                break  # what is left is rounding noise, which has full rank
            if not V.size:  # these rows hold nothing but the probe's own rounding
                Y[drawn] = 0
            self._append(U, V)
            if self.rank > self.max_rank:
                return False
        return True

    def _eliminate(self, rows: Indices, negligible: float) -> LowRank:
        """The terms that reproduce these rows of the remainder B − U Vᵀ."""
        R = blas.gemm(self.V, self.U[rows].T, self.block.rows(rows), -1.0, 1.0)
        # Keep the rows that are independent.
        gram = blas.syrk(R.T, np.zeros((len(rows), len(rows))))
        largest = gram.diagonal().max()
        kept = blas.pstrf(gram, max(_GRAM_RESOLUTION * largest, negligible**2))
        kept = kept[: min(self.block.shape) - self.rank]
        if not len(kept):
            return self.U[:, :0], self.V[:, :0]
        V = R.T[kept].T
        order = blas.getrf(V)
        k = len(kept)
        V[:k] = L = np.tril(V[:k], -1) + np.eye(k)
        moved = np.flatnonzero(order != np.arange(len(order)))
        V[order[moved]] = V[moved]
        columns = order[:k]
        U = blas.gemm(self.U, self.V[columns].T, self.block.columns(columns), -1.0, 1.0)
        blas.trsm(L, U.T, unit=True)
        return flush(U), flush(V)

    def _append(self, U: Array, V: Array) -> None:
        rank = self.rank + U.shape[1]
        if rank > self._U.shape[1]:
            self._U = _widened(self.U, 2 * rank)
            self._V = _widened(self.V, 2 * rank)
        self._U[:, self.rank : rank], self._V[:, self.rank : rank] = U, V
        self.rank = rank


def _widened(X: Array, columns: int) -> Array:
    wider = np.empty((len(X), columns), order="F")
    wider[:, : X.shape[1]] = X
    return wider


def _draw_rows(Y: Array, count: int, rng: np.random.Generator) -> Indices:
    """Distinct rows, drawn with probability proportional to their squared error."""
    if count >= len(Y):
        return np.arange(len(Y))
    priority = np.einsum("ij,ij->i", Y, Y) / rng.standard_exponential(len(Y))
    return np.sort(np.argpartition(priority, -count)[-count:])


@dataclass
class Mosaic(Block):
    """A matrix whose tiles (rows, columns) have each been compressed. `compress` merges them."""

    parts: Sequence[tuple[slice, slice, LowRank]]
    shape: tuple[int, int]

    def entries(self, rows: Indices, columns: Indices) -> Array:
        return self.rows(rows)[columns].T

    def rows(self, indices: Indices) -> Array:
        transposed = [(columns, rows, (V, U)) for rows, columns, (U, V) in self.parts]
        return Mosaic(transposed, (self.shape[1], self.shape[0])).columns(indices)

    def columns(self, indices: Indices) -> Array:
        out = np.zeros((self.shape[0], len(indices)), order="F")
        for rows, columns, (U, V) in self.parts:
            inside = (columns.start <= indices) & (indices < columns.stop)
            out[rows, inside] = blas.gemm(U, V[indices[inside] - columns.start].T)
        return out

    def probe(self, rng: np.random.Generator) -> Probe:
        Omega, Y = gaussian_probe(rng, self.shape[1]), np.zeros((self.shape[0], PROBES), order="F")
        for rows, columns, (U, V) in self.parts:
            blas.gemm(U, blas.gemm(V.T, Omega[columns]), Y[rows], 1.0, 1.0)
        return Probe(Omega, Y)
