"""The `Matrix` interface, arrays behind it, and the views that adjust a matrix on the fly."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.dense import transposed
from ibmi_cli.linalg.threads import each, results
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.origin import Origin
from ibmi_cli.matrices.rounding import Digits, Rounding

R = TypeVar("R")

Index: TypeAlias = slice | Indices

Region: TypeAlias = tuple[slice, slice]
"""The rows and columns of one task in a pass over a matrix."""

Task: TypeAlias = Callable[["Matrix", slice, slice], R]

MirrorPairs: TypeAlias = tuple[Indices, Indices, Array, Array]
"""i, j, A[i, j] and A[j, i], as arrays that broadcast against each other."""

ALL = slice(None)
CACHE_TILE = 512  # a tile of this side stays in cache while it is read both ways


def spans(whole: slice, step: int) -> list[slice]:
    return [slice(i, min(i + step, whole.stop)) for i in range(whole.start, whole.stop, step)]


def lower_tiles(rows: slice, columns: slice, side: int) -> list[Region]:
    return [(I, J) for I in spans(rows, side) for J in spans(columns, side) if J.start < I.stop]


def length(index: Index) -> int:
    return index.stop - index.start if isinstance(index, slice) else len(index)


def shifted(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def positions(index: Index, size: int) -> Indices:
    return np.arange(*index.indices(size)) if isinstance(index, slice) else index


class Matrix(ABC):
    """A square matrix. Only `size` and `tile` are required; the rest can be done better by some."""

    size: int
    labels: tuple[str, ...] | None = None
    row_labels: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    digits: Digits | None = None
    rounding: Rounding | None = None
    origin = Origin()

    axes: Sequence[Any] = ()
    """Set if it was made from pandas: the indexes, any of which labels its rows."""

    points: Array | None = None
    """Set for a kernel: where each row is. Its entries cost arithmetic, so few are asked for."""

    assumption: str | None = None
    """Set if samples may stand for all the entries: what that takes on trust."""

    warnings: tuple[str, ...] = ()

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

    @property
    def region_shape(self) -> tuple[int, int]:
        """Multiples of `tile_side`, unless they span the matrix."""
        return self.tile_side, self.size

    def regions(self, rows: slice, columns: slice) -> list[Region]:
        height, width = self.region_shape
        return [(I, J) for I in spans(rows, height) for J in spans(columns, width)]

    def lower_regions(self) -> list[Region]:
        """Regions that cover the lower triangle, the largest first."""
        height, width = self.region_shape
        bands = reversed(spans(self.whole, height))
        return [(I, J) for I in bands for J in spans(slice(0, I.stop), width)]

    def across(
        self, task: Task[R], regions: Sequence[Region], *, reads: bool = True
    ) -> Iterator[R]:
        """task(A, rows, columns) for each region, in order: on threads, or on a cluster.

        If it `reads` at all, a task reads only its region and the region's mirror image.
        """
        return results(lambda region: task(self, *region), regions)

    def diagonal(self) -> Array:
        side = min(self.tile_side, 128)

        def read(A: Matrix, rows: slice, _: slice) -> Array:
            return np.concatenate([A.tile(I, I).diagonal().copy() for I in spans(rows, side)])

        bands = spans(self.whole, self.region_shape[0])
        return np.concatenate(list(self.across(read, [(I, I) for I in bands])))

    def product(self, rows: slice, columns: slice, X: Array) -> Array:
        """A[rows, columns] X, in the calling thread."""
        out = np.zeros((length(rows), X.shape[1]))
        for I in spans(rows, self.tile_side):
            part = out[shifted(I, -rows.start)]
            for J in spans(columns, self.tile_side):
                part += blas.thin_product(self.tile(I, J), X[shifted(J, -columns.start)])
        return out

    def times(self, X: Array, rows: slice | None = None, columns: slice | None = None) -> Array:
        """A[rows, columns] X, on all cores."""
        top, left = rows or self.whole, columns or self.whole
        block = X.reshape(len(X), -1)

        def multiply(A: Matrix, I: slice, J: slice) -> Array:
            return A.product(I, J, block[shifted(J, -left.start)])

        Y = np.zeros((length(top), block.shape[1]), order="F")
        regions = self.regions(top, left)
        for (I, _), part in zip(regions, self.across(multiply, regions), strict=True):
            Y[shifted(I, -top.start)] += part
        return Y.reshape(len(Y), *X.shape[1:])

    def apply(self, x: Array) -> Array:
        """A x for one vector, where A is known to be symmetric."""
        return self.times(x)

    def read_into(self, out: Array, span: slice, *, upper: bool = False) -> Array:
        """out ← A[span, span], or at least its upper triangle."""
        height, width = self._strip_shape

        def read(I: slice) -> None:
            for J in spans(slice(I.start if upper else span.start, span.stop), width):
                out[shifted(I, -span.start), shifted(J, -span.start)] = self.tile(I, J)

        each(read, spans(span, height))
        return out

    @property
    def _strip_shape(self) -> tuple[int, int]:
        return self.tile_side, self.tile_side

    def dense(self) -> Array:
        """The whole matrix, possibly as a view that must not be written to."""
        require_memory(8 * self.size**2, f"A dense {self.size}×{self.size} matrix")
        return self.read_into(np.empty((self.size, self.size)), self.whole)

    def mirror_pairs(self, rows: slice, columns: slice) -> Iterator[MirrorPairs]:
        """The entries of a region up to the diagonal, beside their mirror images."""
        for down, along in lower_tiles(rows, columns, self.tile_side):
            below, above = self.tile(down, along), self.tile(along, down)
            i, j = positions(down, self.size)[:, None], positions(along, self.size)
            for I in spans(slice(0, len(i)), CACHE_TILE):
                for J in spans(slice(0, len(j)), CACHE_TILE):
                    if j[J.start] <= i[I.stop - 1]:
                        yield i[I], j[J], below[I, J], transposed(above[J, I])

    def nonzeros(self, rows: slice, columns: slice) -> Iterator[tuple[Indices, Indices, Array]]:
        """i, j and A[i, j] for a region, as arrays that broadcast. Zeros may be left out."""
        for I in spans(rows, self.tile_side):
            for J in spans(columns, self.tile_side):
                yield positions(I, self.size)[:, None], positions(J, self.size), self.tile(I, J)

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
            return blas.thin_product(self.array[rows, columns], X)
        return super().product(rows, columns, X)

    def apply(self, x: Array) -> Array:
        return blas.symv(self.array, x) if self._native else super().apply(x)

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
            entries = 0.5 * entries + 0.5 * transposed(self.base.tile(columns, rows))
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

    def product(self, rows: slice, columns: slice, X: Array) -> Array:
        return np.concatenate(
            [blas.thin_product(self.tile(I, columns), X) for I in spans(rows, 32)]
        )

    @property
    def _strip_shape(self) -> tuple[int, int]:
        return 64, self.size
