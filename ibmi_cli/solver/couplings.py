"""Compress the coupling Â[rows, columns] of two index ranges to U Vᵀ."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.lowrank import Block, LowRank, compress, compress_array, gaussian_probe, merge
from ibmi_cli.linalg.threads import each
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.base import Matrix, Region, length, shifted, spans


def coupling(
    A: Matrix,
    scale: Array,
    region: Region,
    tolerance: float,
    max_rank: int,
    seen: NDArray[np.bool_] | None = None,
) -> LowRank | None:
    """None if it takes more than `max_rank`. Rows that serve as pivots are marked in `seen`."""
    if not A.streamed:
        return compress(_Coupling(A, scale, *region, seen), tolerance, max_rank)
    regions = A.regions(*region)
    each_tolerance = tolerance / sqrt(2 * len(regions))
    task = partial(_by_tiles, scale=scale, tolerance=each_tolerance, max_rank=max_rank)
    return _merged(regions, A.across(task, regions), region, tolerance / 2, max_rank)


@dataclass
class _Coupling(Block):
    A: Matrix
    scale: Array
    I: slice
    J: slice
    seen: NDArray[np.bool_] | None

    def __post_init__(self) -> None:
        self.shape = (length(self.I), length(self.J))

    def entries(self, rows: Indices, columns: Indices) -> Array:
        i, j = rows + self.I.start, columns + self.J.start
        return np.asarray(self.A.tile(i, j) * self.scale[i, None] * self.scale[j])

    def rows(self, indices: Indices) -> Array:
        return self._strip(indices + self.I.start, self.J)

    def columns(self, indices: Indices) -> Array:
        return self._strip(indices + self.J.start, self.I)  # by symmetry; rows are contiguous

    def _strip(self, i: Indices, span: slice) -> Array:
        if self.seen is not None:
            self.seen[i] = True
        strip = self.A.tile(i, span) * self.scale[i, None]
        strip *= self.scale[span]
        return np.ascontiguousarray(strip).T

    def probe(self, rng: np.random.Generator) -> tuple[Array, Array]:
        A, I, J = self.A, self.I, self.J
        Omega = gaussian_probe(rng, length(J))
        witnesses = A.witnesses(I, J, rng)
        if witnesses is None or 3 * len(witnesses[0]) > length(J):
            Y = A.times(Omega * self.scale[J, None], I, J)
        else:
            chosen, counts = witnesses
            weights = np.zeros(length(J))
            weights[chosen] = np.sqrt(counts)
            Omega *= weights[:, None]
            j = chosen + J.start
            X = Omega[chosen] * self.scale[j, None]
            bands = spans(I, max(64, 2**18 // len(j)))
            Y = np.concatenate(each(lambda band: blas.gemm(A.tile(band, j), X), bands))
        return Omega, np.asfortranarray(Y * self.scale[I, None])


def _by_tiles(
    A: Matrix, rows: slice, columns: slice, *, scale: Array, tolerance: float, max_rank: int
) -> LowRank | None:
    """Scattered reads are dear on disk, so each tile is read once and compressed alone."""
    tiles = [(I, J) for I in spans(rows, A.tile_side) for J in spans(columns, A.tile_side)]

    def one(I: slice, J: slice) -> LowRank | None:
        tile = A.tile(I, J) * scale[I, None]
        tile *= scale[J]
        limit = min(max_rank, A.tile_side // 2)
        return compress_array(tile, tolerance / sqrt(2 * len(tiles)), limit)

    return _merged(tiles, (one(*tile) for tile in tiles), (rows, columns), tolerance / 2, max_rank)


def _merged(
    pieces: list[Region],
    compressed: Iterable[LowRank | None],
    whole: Region,
    tolerance: float,
    max_rank: int,
) -> LowRank | None:
    rows, columns = whole
    parts = []
    for (I, J), part in zip(pieces, compressed, strict=True):
        if part is None or len(pieces) == 1:
            return part
        require_memory(4 * sum(factor.nbytes for factor in part), "Compressing this matrix")
        parts.append((shifted(I, -rows.start), shifted(J, -columns.start), part))
    return merge(parts, (length(rows), length(columns)), tolerance, max_rank)
