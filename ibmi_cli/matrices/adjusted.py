"""A matrix that is made symmetric, or given a jitter, tile by tile."""

import numpy as np

from ibmi_cli.linalg import Array
from ibmi_cli.linalg.dense import transposed
from ibmi_cli.matrices.base import Index, Jitter, Matrix, on_diagonal, positions


class Adjusted(Matrix):
    """What `adjusted` gives, on the fly. A kind mixes it with its own way to compress."""

    def __init__(self, base: Matrix, symmetrize: str | None, jitter: Jitter) -> None:
        self.base, self.symmetrize = base, symmetrize
        self.jitter = np.broadcast_to(jitter, base.size)
        self.size, self.tile_side = base.size, base.tile_side

    def tile(self, rows: Index, columns: Index) -> Array:
        i, j = positions(rows, self.size)[:, None], positions(columns, self.size)
        entries = self.base.tile(rows, columns)
        if self.symmetrize == "mean":
            entries = 0.5 * entries + 0.5 * transposed(self.base.tile(columns, rows))
        elif self.symmetrize:
            trusted = i >= j if self.symmetrize == "lower" else i <= j
            if not trusted.all():
                entries = np.where(trusted, entries, self.base.tile(columns, rows).T)
        a, b = on_diagonal(i[:, 0], j)
        if (jitter := self.jitter[j[b]]).any():
            entries = entries.copy()
            entries[a, b] += jitter
        return entries

    def diagonal(self) -> Array:
        return np.asarray(self.base.diagonal() + self.jitter)

    def density(self, scale: Array, tol: float) -> float:
        return self.base.density(scale, tol)

    def product(self, rows: slice, columns: slice, X: Array) -> Array:
        if self.symmetrize:
            return super().product(rows, columns, X)
        return self._with_jitter(self.base.product(rows, columns, X), rows, columns, X)

    def _with_jitter(self, Y: Array, rows: slice, columns: slice, X: Array) -> Array:
        shared = np.arange(max(rows.start, columns.start), min(rows.stop, columns.stop))
        Y[shared - rows.start] += self.jitter[shared, None] * X[shared - columns.start]
        return Y
