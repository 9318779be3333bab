"""The `Matrix` interface, arrays behind it, and the views that adjust a matrix on the fly."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.threads import each
from ibmi_cli.machine import require_memory

Index: TypeAlias = slice | Indices

MirrorPairs: TypeAlias = tuple[Indices, Indices, Array, Array]
"""i, j, A[i, j] and A[j, i], as arrays that broadcast against each other."""

ALL = slice(None)
CACHE_TILE = 256  # two tiles of this side fit in a core's cache


def spans(whole: slice, step: int) -> list[slice]:
    return [slice(i, min(i + step, whole.stop)) for i in range(whole.start, whole.stop, step)]


def length(index: Index) -> int:
    return index.stop - index.start if isinstance(index, slice) else len(index)


def shifted(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def positions(index: Index, size: int) -> Indices:
    return np.arange(*index.indices(size)) if isinstance(index, slice) else index


@dataclass(frozen=True)
class Digits:
    """How a text file prints its numbers: to so many significant digits, or decimals."""

    significant: int | None = None
    decimals: int | None = None

    def unit(self, values: Array) -> Array:
        """One unit in the last printed digit."""
        unit = np.full(values.shape, 0.0 if self.decimals is None else 10.0**-self.decimals)
        if self.significant is not None:
            with np.errstate(divide="ignore"):
                exponent = np.floor(np.log10(np.abs(values)))
            unit = np.maximum(unit, 10.0 ** (exponent + 1 - self.significant))
        return unit


class Matrix(ABC):
    """A square matrix. Only `size` and `tile` are required; the rest can be done better by some."""

    size: int
    labels: tuple[str, ...] | None = None
    row_labels: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    digits: Digits | None = None

    points: Array | None = None
    """Set for a kernel: where each row is. Its entries cost arithmetic, so few are asked for."""

    streamed = False
    """Whether the entries are on disk, where whole tiles are cheap and scattered ones are not."""

    tile_side = 512
    """The side of the tiles in which a pass reads the matrix."""

    @abstractmethod
    def tile(self, rows: Index, columns: Index) -> Array:
        """The entries, possibly as a view that must not be written to."""

    @property
    def whole(self) -> slice:
        return slice(0, self.size)

    def diagonal(self) -> Array:
        side = self.tile_side if self.streamed else 64
        return np.concatenate([self.tile(I, I).diagonal().copy() for I in spans(self.whole, side)])

    def product(self, rows: slice, columns: slice, X: Array) -> Array:
        """A[rows, columns] X, in the calling thread."""
        out = np.zeros((length(rows), X.shape[1]), order="F")
        for I in spans(rows, self.tile_side):
            part = out[shifted(I, -rows.start)]
            for J in spans(columns, self.tile_side):
                blas.gemm(self.tile(I, J), X[shifted(J, -columns.start)], part, 1.0, 1.0)
        return out

    def times(self, X: Array, rows: slice | None = None, columns: slice | None = None) -> Array:
        """A[rows, columns] X, on all cores."""
        J, block = columns or self.whole, X.reshape(len(X), -1)
        bands = spans(rows or self.whole, self.tile_side)
        Y = np.concatenate(each(lambda I: self.product(I, J, block), bands))
        return Y.reshape(len(Y), *X.shape[1:])

    def read_into(self, out: Array, span: slice) -> Array:
        """out ← A[span, span]."""
        side = self.tile_side

        def read(I: slice) -> None:
            for J in spans(span, side):
                out[shifted(I, -span.start), shifted(J, -span.start)] = self.tile(I, J)

        each(read, spans(span, side))
        return out

    def dense(self) -> Array:
        """The whole matrix, possibly as a view that must not be written to."""
        require_memory(8 * self.size**2, f"A dense {self.size}×{self.size} matrix")
        return self.read_into(np.empty((self.size, self.size)), self.whole)

    def mirror_pairs(self, band: slice) -> Iterator[MirrorPairs]:
        """The entries of a band of rows up to the diagonal, beside their mirror images."""
        for columns in spans(slice(0, band.stop), self.tile_side):
            below, above = self.tile(band, columns), self.tile(columns, band)
            i, j = positions(band, self.size)[:, None], positions(columns, self.size)
            for I in spans(slice(0, len(i)), CACHE_TILE):
                for J in spans(slice(0, len(j)), CACHE_TILE):
                    if j[J.start] <= i[I.stop - 1]:
                        yield i[I], j[J], below[I, J], _transposed(above[J, I])

    def witnesses(
        self, rows: slice, columns: slice, rng: np.random.Generator
    ) -> tuple[Indices, Array] | None:
        """Columns that stand for all of A[rows, columns], and for how many each; None for all."""
        return None

    def adjusted(self, symmetrize: str | None, jitter: float) -> "Matrix":
        """Made symmetric from the mean or from one triangle, with `jitter` on the diagonal."""
        return _Adjusted(self, symmetrize, jitter)

    def permuted(self, order: Indices) -> "Matrix":
        return _Permuted(self, order)


def _transposed(tile: Array) -> Array:
    """tileᵀ, via a padded copy: rows that lie a power of two apart evict each other from cache."""
    if tile.strides[0] < tile.strides[1]:
        return _transposed(tile.T).T
    padded = np.empty((tile.shape[0], tile.shape[1] + 8))[:, :-8]
    padded[...] = tile
    return padded.T


class ArrayMatrix(Matrix):
    """An array of any real type and layout. Tiles of a float64 array are views."""

    def __init__(self, array: NDArray[Any]) -> None:
        self.array = array
        self.size = len(array)
        self._native = array.dtype == np.float64 and array.flags.aligned and 8 in array.strides

    def tile(self, rows: Index, columns: Index) -> Array:
        scattered = not isinstance(rows, slice) and not isinstance(columns, slice)
        entries = self.array[np.ix_(rows, columns) if scattered else (rows, columns)]  # type: ignore[arg-type]
        return np.asarray(entries, dtype=np.float64)

    def diagonal(self) -> Array:
        return self.array.diagonal().astype(np.float64)

    def product(self, rows: slice, columns: slice, X: Array) -> Array:
        if self._native:
            return blas.gemm(self.array[rows, columns], X)
        return super().product(rows, columns, X)

    def dense(self) -> Array:
        return self.array if self._native else super().dense()


class _Adjusted(Matrix):
    def __init__(self, base: Matrix, symmetrize: str | None, jitter: float) -> None:
        self.base, self.symmetrize, self.jitter = base, symmetrize, jitter
        self.size, self.streamed, self.tile_side = base.size, base.streamed, base.tile_side

    def tile(self, rows: Index, columns: Index) -> Array:
        i, j = positions(rows, self.size)[:, None], positions(columns, self.size)
        entries = self.base.tile(rows, columns)
        if self.symmetrize == "mean":
            entries = 0.5 * entries + 0.5 * self.base.tile(columns, rows).T
        elif self.symmetrize:
            trusted = i >= j if self.symmetrize == "lower" else i <= j
            if not trusted.all():
                entries = np.where(trusted, entries, self.base.tile(columns, rows).T)
        if self.jitter and (on_diagonal := i == j).any():
            entries = entries.copy()
            entries[on_diagonal] += self.jitter
        return entries

    def diagonal(self) -> Array:
        return self.base.diagonal() + self.jitter

    def product(self, rows: slice, columns: slice, X: Array) -> Array:
        if self.symmetrize:
            return super().product(rows, columns, X)
        Y = self.base.product(rows, columns, X)
        shared = np.arange(max(rows.start, columns.start), min(rows.stop, columns.stop))
        Y[shared - rows.start] += self.jitter * X[shared - columns.start]
        return Y


class _Permuted(Matrix):
    def __init__(self, base: Matrix, order: Indices) -> None:
        self.base, self.order, self.size = base, order, base.size

    def tile(self, rows: Index, columns: Index) -> Array:
        i, j = self.order[rows], self.order[columns]
        if 8 * len(j) < self.size:
            return self.base.tile(i, j)
        out = np.empty((len(i), len(j)))
        for I in spans(slice(0, len(i)), 16):  # whole rows stream from memory; scattered ones miss
            self.base.tile(i[I], ALL).take(j, axis=1, out=out[I], mode="clip")
        return out

    def read_into(self, out: Array, span: slice) -> Array:
        def read(I: slice) -> None:
            out[shifted(I, -span.start)] = self.tile(I, span)

        each(read, spans(span, 32))
        return out
