"""What a `Factorization` gives, from the solves and the strips of a block Toeplitz inverse."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ibmi_cli.factors.base import Factorization
from ibmi_cli.linalg import CACHE_ENTRIES, STRIP, Array, Indices
from ibmi_cli.linalg.dense import allocate, copy_transposed, mirror, padded
from ibmi_cli.linalg.passes import grouped
from ibmi_cli.linalg.threads import cores, each, own_threads, results
from ibmi_cli.machine import release_freed_memory
from ibmi_cli.matrices.base import Matrix, Region, compact, length, shifted, spans
from ibmi_cli.matrices.destination import Destination, LowerTiles, summed, write_each
from ibmi_cli.methods.toeplitz.inverses import Generated, Halved, Piece
from ibmi_cli.options import Progress, silent, tracked

_LARGE = 0.25  # of H. Making such a factor leaves so much memory unreturned that it would show


class Toeplitz(Factorization):
    """H = D Ĥ D. Only Â need be Toeplitz, so the variances may differ from row to row."""

    def __init__(self, unit: Generated | Halved, scale: Array) -> None:
        self.unit, self.scale, self.size, self.m = unit, scale, unit.size, unit.m
        self.logdet = unit.logdet - 2 * float(np.log(scale).sum())
        self.nbytes, self.inverse_flops = unit.nbytes, 2.0 * self.m * self.size**2

    def solve(self, B: Array) -> Array:
        X, scale = np.empty(B.shape), self.scale[:, None]

        def solve(J: slice) -> None:
            X[:, J] = scale * self.unit.solve(scale * B[:, J])

        each(solve, spans(slice(0, B.shape[1]), STRIP))
        return X

    def whiten(self, B: Array) -> Array:
        with own_threads():
            return self.unit.whiten(self.scale[:, None] * B)

    def whiten_transposed(self, Z: Array) -> Array:
        with own_threads():
            return self.scale[:, None] * self.unit.whiten_transposed(Z)

    def colorize(self, Z: Array) -> Array:
        with own_threads():
            return self.unit.colorize(Z) / self.scale[:, None]

    def entries(self, i: Indices, j: Indices) -> Array:
        """One pass down each band of block diagonals in which some lie."""
        i, j, found, m = np.maximum(i, j), np.minimum(i, j), np.empty(len(i)), self.m
        offsets = i // m - j // m

        def read(band: Indices) -> None:
            near = int(offsets[band].min())
            wanted = dict(grouped(i[band] // m))
            for I, J, strip in self.unit.strips(near, int(offsets[band].max()) + 1):
                at = band[wanted.get(I.start // m, slice(0))]
                found[at] = strip[i[at] - I.start, j[at] - J.start]

        with own_threads():
            each(read, [band for _, band in grouped(offsets // -(-CACHE_ENTRIES // m**2))])
        return found * self.scale[j] * self.scale[i]

    def diagonal(self) -> Array:
        return self.unit.diagonal() * self.scale * self.scale

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        """Runs of rows, one after the other, need only the diagonals that cross them."""
        runs = [I for I in map(compact, groups) if isinstance(I, slice)]
        if len(runs) < len(groups) or any(I.stop > J.start for I, J in pairwise(runs)):
            return super().blocks(groups)
        return [mirror(tile).copy() for _, _, tile in self._tiles([(I, I) for I in runs])]

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        if consume:
            self.unit.keep_only_strips()
            if self.nbytes > _LARGE * 8 * self.size**2:
                release_freed_memory()
        H, m = allocate(self.size), self.m

        def fill(diagonals: tuple[int, int]) -> None:
            near, far = diagonals
            room = padded(m, (far - near) * m)
            for I, J, strip in self.unit.strips(near, far):
                strip = self._in_units(I, J, strip, room[: length(I), : length(J)])
                if not near:
                    mirror(strip[:, -length(I) :])
                H[I, J] = strip
                copy_transposed(strip, H[J, I])

        # Equal shares of the triangle, each narrow enough for its sums to stay in cache.
        shares = cores() * -(-m * self.size // (CACHE_ENTRIES * cores()))
        edges = -(-self.size // m) * (1 - np.sqrt(np.linspace(1, 0, shares + 1)))
        tasks = list(pairwise(np.unique(np.rint(edges).astype(int)).tolist()))
        list(tracked(progress, "Inverting", results(fill, tasks), len(tasks)))
        return H

    def written(
        self, like: Matrix, out: Destination, B: Array, progress: Progress
    ) -> tuple[LowerTiles, Array]:
        """A task writes the tiles along one diagonal, from the top."""
        bands = spans(like.whole, like.tile_side)
        tasks = [list(zip(bands[k:], bands, strict=False)) for k in range(len(bands))]
        parts = results(lambda tiles: write_each(self._tiles(tiles), out, B), tasks)
        return self.tiles(), summed(tracked(progress, "Writing", parts, len(tasks)), B)

    def _tiles(self, regions: Sequence[Region]) -> Iterator[Piece]:
        """Tiles whose rows follow each other. Above the diagonal of H they are not defined."""
        near = max(0, min(I.start - J.stop + 1 for I, J in regions) // self.m)
        far = 1 - min(J.start - I.stop + 1 for I, J in regions) // self.m
        strips = self.unit.strips(near, far)
        rows, columns, strip = next(strips)
        for I, J in regions:
            tile = padded(length(I), length(J))
            while True:
                i, j = _common(I, rows), _common(J, columns)
                if length(i) > 0 < length(j):
                    piece = strip[shifted(i, -rows.start), shifted(j, -columns.start)]
                    self._in_units(i, j, piece, tile[shifted(i, -I.start), shifted(j, -J.start)])
                if rows.stop >= I.stop:
                    break
                rows, columns, strip = next(strips)
            yield I, J, tile

    def _in_units(self, I: slice, J: slice, entries: Array, out: Array) -> Array:
        np.multiply(entries, self.scale[J], out=out)
        out *= self.scale[I, None]
        return out


def _common(I: slice, J: slice) -> slice:
    return slice(max(I.start, J.start), min(I.stop, J.stop))
