"""Matrices on disk or on a cluster, where whole tiles are cheap and scattered entries are not."""

from collections.abc import Iterable
from functools import partial
from math import sqrt

import numpy as np

from ibmi_cli.linalg import Array, Indices
from ibmi_cli.linalg.lowrank import LowRank, Mosaic, compress, compress_array
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.adjusted import Adjusted
from ibmi_cli.matrices.base import (
    Index,
    Jitter,
    Mask,
    Matrix,
    Region,
    length,
    shifted,
    spans,
)
from ibmi_cli.matrices.random_access import ArrayMatrix, RandomAccessMatrix


class StreamedMatrix(Matrix):
    slow_to_read = True

    def compress(
        self, I: slice, J: slice, scale: Array, tolerance: float, max_rank: int, pivots: Mask
    ) -> LowRank | None:
        """Each tile is read once and compressed alone, and the results are merged.

        The pieces share half of the squared error, and merging them takes a quarter.
        """
        regions = self.regions(I, J)
        each_tolerance = tolerance / sqrt(2 * len(regions))
        task = partial(_by_tiles, scale=scale, tolerance=each_tolerance, max_rank=max_rank)
        return _merged(regions, self.map_blocks(task, regions), (I, J), tolerance / 2, max_rank)

    def loaded(self, span: slice) -> Matrix:
        return _Loaded(self, span) if length(span) <= self.tile_side else self

    def adjusted(self, symmetrize: str | None, jitter: Jitter) -> Matrix:
        return _Adjusted(self, symmetrize, jitter) if symmetrize or np.any(jitter) else self

    def selected(self, rows: Indices) -> Matrix:
        return _Selected(self, rows)


class _Adjusted(Adjusted, StreamedMatrix):
    pass


class _Selected(StreamedMatrix):
    """Some rows and their columns. The tiles that hold them are read whole, and cut."""

    def __init__(self, base: Matrix, rows: Indices) -> None:
        self.base, self.rows, self.size, self.tile_side = base, rows, len(rows), base.tile_side

    def tile(self, rows: Index, columns: Index) -> Array:
        i, j = self.rows[rows], self.rows[columns]
        out, along = np.empty((len(i), len(j))), self._pieces(j)
        for a, I in self._pieces(i):
            for b, J in along:
                out[np.ix_(a, b)] = self.base.tile(I, J)[i[a] - I.start][:, j[b] - J.start]
        return out

    def _pieces(self, i: Indices) -> list[tuple[Indices, slice]]:
        """Which of these rows lie within a tile's side of each other, and their span."""
        bands = (i - i.min(initial=self.base.size)) // self.tile_side
        groups = (np.flatnonzero(bands == band) for band in np.unique(bands))
        return [(a, slice(int(i[a].min()), int(i[a].max()) + 1)) for a in groups]


class _Loaded(RandomAccessMatrix):
    """One diagonal block, in memory, under the indices that it has in the whole matrix."""

    def __init__(self, A: Matrix, span: slice) -> None:
        self.size, self.start, self.block = A.size, span.start, ArrayMatrix(A.tile(span, span))

    def tile(self, rows: Index, columns: Index) -> Array:
        by = -self.start
        I, J = (shifted(i, by) if isinstance(i, slice) else i + by for i in (rows, columns))
        return self.block.tile(I, J)


def _by_tiles(
    A: Matrix, rows: slice, columns: slice, *, scale: Array, tolerance: float, max_rank: int
) -> LowRank | None:
    tiles = [(I, J) for I in spans(rows, A.tile_side) for J in spans(columns, A.tile_side)]

    def one(I: slice, J: slice) -> LowRank | None:
        tile = A.tile(I, J) * scale[I, None]
        tile *= scale[J]
        limit = min(max_rank, A.tile_side // 2)
        return compress_array(tile, tolerance / sqrt(2 * len(tiles)), limit)

    return _merged(tiles, (one(*tile) for tile in tiles), (rows, columns), tolerance / 2, max_rank)


def _merged(
    pieces: list[Region], thin: Iterable[LowRank | None], whole: Region, tolerance: float, rank: int
) -> LowRank | None:
    rows, columns = whole
    parts = []
    for (I, J), part in zip(pieces, thin, strict=True):
        if part is None or len(pieces) == 1:
            return part
        require_memory(4 * sum(factor.nbytes for factor in part), "Compressing this matrix")
        parts.append((shifted(I, -rows.start), shifted(J, -columns.start), part))
    return compress(Mosaic(parts, (length(rows), length(columns))), tolerance, rank)
