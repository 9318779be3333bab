"""`Matrix`: a size, and a way to get the entries in any rows and columns.

The solver and the methods read their input only through this class. So the same code serves an
array, a sparse matrix, a kernel and a file. The functions here work on ranges of indices.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.linalg import CACHE_TILE, STRIP, Array, Indices
from ibmi_cli.linalg.dense import transposed
from ibmi_cli.linalg.graphs import from_lower
from ibmi_cli.linalg.lowrank import LowRank
from ibmi_cli.linalg.passes import assign
from ibmi_cli.linalg.products import thin_product
from ibmi_cli.linalg.threads import cores, each, results, step_for_all
from ibmi_cli.machine import require_memory

R = TypeVar("R")

Index: TypeAlias = slice | Indices

Region: TypeAlias = tuple[slice, slice]
"""The rows and columns of one task in a pass over a matrix."""

Task: TypeAlias = Callable[["Matrix", slice, slice], R]

MirrorPairs: TypeAlias = tuple[Indices, Indices, Array, Array]
"""i, j, A[i, j] and A[j, i], as arrays that broadcast against each other."""

Mask: TypeAlias = NDArray[np.bool_]

Coordinate: TypeAlias = Callable[[Indices], Array]
"""For some rows, a number each. Cut at its median, they fall into weakly coupled halves."""

Jitter: TypeAlias = float | Array
"""What is added to the diagonal: one number, or one for each row."""

ALL = slice(None)


def spans(whole: slice, step: int) -> list[slice]:
    if whole.start < whole.stop <= whole.start + step:
        return [whole]
    return [slice(i, min(i + step, whole.stop)) for i in range(whole.start, whole.stop, step)]


def lower_tiles(rows: slice, columns: slice, side: int) -> list[Region]:
    return [(I, J) for I in spans(rows, side) for J in spans(columns, side) if J.start < I.stop]


def length(index: Index) -> int:
    return index.stop - index.start if isinstance(index, slice) else len(index)


def shifted(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def positions(index: Index, size: int) -> Indices:
    return np.arange(*index.indices(size)) if isinstance(index, slice) else index


def compact(i: Indices) -> Index:
    """Ascending indices as a slice if they are consecutive, so that their blocks are views."""
    if not len(i):
        return slice(0, 0)
    return slice(int(i[0]), int(i[-1]) + 1) if i[-1] - i[0] == len(i) - 1 else i


def on_diagonal(i: Indices, j: Indices) -> tuple[Indices, Indices]:
    """Where the tile of rows i and columns j has entries of the matrix's diagonal."""
    if not (len(i) and len(j) and i.min() <= j.max() and j.min() <= i.max()):
        return i[:0], j[:0]
    return np.divmod(np.flatnonzero(i[:, None] == j), len(j))


def at(rows: Index, columns: Index) -> Any:
    """The subscript of a block of an array."""
    if isinstance(rows, slice) or isinstance(columns, slice):
        return rows, columns
    return np.ix_(rows, columns)


class Matrix(ABC):
    """A square matrix: entries and products, and no labels.

    A new kind derives from `RandomAccessMatrix` or `StreamedMatrix`. It needs only `size` and
    `tile`, and overrides whatever else it can do better.
    """

    size: int

    slow_to_read = False
    """Whether a pass can take minutes, so that none is spent on wording a refusal."""

    has_views = False
    """Whether a tile of consecutive rows and columns costs nothing."""

    on_cluster = False
    """Whether its passes run in other processes, which may be on other hosts."""

    tile_side = CACHE_TILE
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

    def _region_shape(self, entries: int) -> tuple[int, int]:
        """Narrower, down to a tile, if a pass over so many entries would leave cores idle."""
        (height, width), side = self.region_shape, self.tile_side
        if self.slow_to_read:  # its regions fit its memory, or its workers
            return height, width
        return height, min(width, max(1, entries // (height * side * cores())) * side)

    def regions(self, rows: slice, columns: slice) -> list[Region]:
        height, width = self._region_shape(length(rows) * length(columns))
        return [(I, J) for I in spans(rows, height) for J in spans(columns, width)]

    def lower_regions(self) -> list[Region]:
        """Regions that cover the lower triangle, the largest first."""
        if min(self.region_shape) >= self.size:
            return [(self.whole, self.whole)]
        height, width = self._region_shape(self.size**2 // 2)
        bands = reversed(spans(self.whole, height))
        return [(I, J) for I in bands for J in spans(slice(0, I.stop), width)]

    def map_blocks(
        self, task: Task[R], regions: Sequence[Region], *, reads: bool = True
    ) -> Iterator[R]:
        """task(A, rows, columns) for each region, in order: on threads, or on a cluster.

        If it `reads` at all, a task reads only its region and the region's mirror image.
        """
        return results(lambda region: task(self, *region), regions)

    def diagonal(self) -> Array:
        side = min(self.tile_side, 2 * STRIP)  # small, as all of a tile but its diagonal is waste

        def read(A: Matrix, rows: slice, _: slice) -> Array:
            return np.concatenate([A.tile(I, I).diagonal().copy() for I in spans(rows, side)])

        bands = spans(self.whole, self.region_shape[0])
        return np.concatenate(list(self.map_blocks(read, [(I, I) for I in bands])))

    def product(self, rows: slice, columns: slice, X: Array) -> Array:
        """A[rows, columns] X, in the calling thread."""
        out = np.zeros((length(rows), X.shape[1]))
        for I in spans(rows, self.tile_side):
            part = out[shifted(I, -rows.start)]
            for J in spans(columns, self.tile_side):
                part += thin_product(self.tile(I, J), X[shifted(J, -columns.start)])
        return out

    def times(self, X: Array, rows: slice | None = None, columns: slice | None = None) -> Array:
        """A[rows, columns] X, on all cores."""
        top, left = rows or self.whole, columns or self.whole
        block = X.reshape(len(X), -1)

        def multiply(A: Matrix, I: slice, J: slice) -> Array:
            return A.product(I, J, block[shifted(J, -left.start)])

        Y = np.zeros((length(top), block.shape[1]), order="F")
        regions = self.regions(top, left)
        for (I, _), part in zip(regions, self.map_blocks(multiply, regions), strict=True):
            Y[shifted(I, -top.start)] += part
        return Y.reshape(len(Y), *X.shape[1:])

    def apply(self, x: Array) -> Array:
        """A x for one vector, where A is known to be symmetric."""
        return self.times(x)

    def read_into(self, out: Array, span: slice, *, upper: bool = False) -> Array:
        """out ← A[span, span], or at least its upper triangle."""
        height, width = self._strip_shape
        height = height if self.slow_to_read else step_for_all(length(span), STRIP, height)

        def read(I: slice) -> None:
            for J in spans(slice(I.start if upper else span.start, span.stop), width):
                assign(out[shifted(I, -span.start), shifted(J, -span.start)], self.tile(I, J))

        each(read, spans(span, height))
        return out

    def upper_triangle(self, span: slice) -> Array:
        """Of A[span, span], as a new row-major array. Below the diagonal are zeros or entries."""
        if (n := length(span)) <= self._strip_shape[0]:
            return np.array(self.tile(span, span), order="C")
        return self.read_into(np.zeros((n, n)), span, upper=True)

    @property
    def _strip_shape(self) -> tuple[int, int]:
        return self.tile_side, self.tile_side

    def dense(self) -> Array:
        """The whole matrix, possibly as a view that must not be written to."""
        require_memory(8 * self.size**2, f"A dense {self.size}×{self.size} matrix")
        return self.read_into(np.empty((self.size, self.size)), self.whole)

    @property
    def is_flawless(self) -> bool:
        """Whether it is known, without a pass, to be finite and exactly symmetric."""
        return False

    def widest_gap(self, rows: slice, columns: slice, scale: Array) -> float:
        """Of |Â − Âᵀ| in a region. Not finite if an entry is not, or there is no quick way."""
        return np.inf

    def mirror_pairs(self, rows: slice, columns: slice) -> Iterator[MirrorPairs]:
        """The entries of a region up to the diagonal, beside their mirror images."""
        for down, along in lower_tiles(rows, columns, self.tile_side):
            below = self.tile(down, along)
            above = below if down == along else self.tile(along, down)
            i, j = positions(down, self.size)[:, None], positions(along, self.size)
            if len(i) <= CACHE_TILE >= len(j):
                yield i, j, below, transposed(above)
                continue
            for I in spans(slice(0, len(i)), CACHE_TILE):
                for J in spans(slice(0, len(j)), CACHE_TILE):
                    if j[J.start] <= i[I.stop - 1]:
                        yield i[I], j[J], below[I, J], transposed(above[J, I])

    def nonzeros(self, rows: slice, columns: slice) -> Iterator[tuple[Indices, Indices, Array]]:
        """i, j and A[i, j] for a region, as arrays that broadcast. Zeros may be left out."""
        for I in spans(rows, self.tile_side):
            for J in spans(columns, self.tile_side):
                yield positions(I, self.size)[:, None], positions(J, self.size), self.tile(I, J)

    @abstractmethod
    def adjusted(self, symmetrize: str | None, jitter: Jitter) -> "Matrix":
        """Made symmetric from the mean or from one triangle, with `jitter` on the diagonal."""

    def selected(self, rows: Indices) -> "Matrix":
        """A[rows, rows], for rows that ascend."""
        return self.permuted(rows)

    # What the methods and the verification leave to each kind of matrix.

    @abstractmethod
    def compress(
        self, I: slice, J: slice, scale: Array, tolerance: float, max_rank: int, pivots: Mask
    ) -> LowRank | None:
        """U and V with Â[I, J] ≈ U Vᵀ, or None if that takes more than `max_rank`.

        `tolerance` bounds the Frobenius error. Rows that it makes exact may be marked in `pivots`.
        """

    def exceeds_rank(self, I: slice, J: slice, scale: Array, tolerance: float, rank: int) -> bool:
        """Whether a glance shows that `compress` would fail."""
        return False

    def density(self, scale: Array, tol: float) -> float:
        """About what share of the entries is not zero; 1 where looking for zeros does not pay."""
        return 1.0

    def sparse_form(self, most: float) -> Any:
        """As `from_lower` gives it; None if a triangle has more than `most` entries."""
        from scipy.sparse import coo_array

        parts = []
        for part in self.map_blocks(_lower_nonzeros, self.lower_regions()):
            parts.append(part)
            if (most := most - len(part[0])) < 0:
                return None
        i, j, entries = map(np.concatenate, zip(*parts, strict=True))
        del parts, part
        return from_lower(coo_array((entries, (i, j)), shape=(self.size, self.size)))

    def components(self) -> Indices | None:
        """A label for each row, shared within an independent part. None if no parts are found."""
        return None

    def diagonal_blocks(self, rows: Indices) -> Array:
        """The stack of A[i, i] for each line i of `rows`, if the matrix has `components`."""
        raise NotImplementedError

    def coordinate(self, scale: Array, tol: float) -> Coordinate | None:
        """By what to order the rows, for a low rank between halves. None keeps their order."""
        return None

    def grid_order(self, scale: Array, close: float, most: int) -> Indices | None:
        """If the rows seem to be a grid's: an order in which at `most` so many share a first index.

        Entries of Â that differ by up to `close` count as equal.
        """
        return None

    def permuted(self, order: Indices) -> "Matrix":
        """A[order, order], for all rows or some. A streamed matrix has only `selected`."""
        raise NotImplementedError

    @property
    def task_rows(self) -> float:
        """The most rows in a diagonal block that one task works on alone."""
        return self.region_shape[0]

    def loaded(self, span: slice) -> "Matrix":
        """The same entries, with those of the diagonal block `span` at hand if that pays."""
        return self

    @property
    def verified_rows(self) -> int:
        """On how many rows a factor is verified. A full inverse is verified on all."""
        return self.size

    @property
    def doubts_on_sample(self) -> tuple[str, ...]:
        """Warnings for a factor that was verified on fewer rows than all."""
        return ()

    def rayleigh_quotient(self, scale: Array, v: Array, count: int) -> float:
        """vᵀÂv/vᵀv, which is never below the least eigenvalue of Â.

        Where a factor is verified on a sample, v is first cut to its `count` largest entries.
        """
        if self.verified_rows == self.size:
            return float(np.sum(scale * v * self.times(scale * v)) / np.sum(v * v))
        i = np.argsort(np.abs(v))[-count:]
        w = scale[i] * v[i]
        return float(np.einsum("i,ij,j", w, self.tile(i, i), w) / np.sum(v[i] ** 2))

    def inverse_on_workers(self) -> "tuple[Matrix, float] | None":
        """A⁻¹ and log det A by Cholesky, if the matrix has workers to do that where it lies."""
        return None


def _lower_nonzeros(A: Matrix, rows: slice, columns: slice) -> tuple[Indices, Indices, Array]:
    parts = []
    for I, J in lower_tiles(rows, columns, A.tile_side):
        tile = A.tile(I, J)
        i, j = np.divmod(np.flatnonzero(tile != 0), length(J))  # ten times as fast as `nonzero`
        lower = i + I.start >= j + J.start
        parts.append((i[lower] + I.start, j[lower] + J.start, tile[i[lower], j[lower]]))
    i, j, entries = map(np.concatenate, zip(*parts, strict=True))
    return i, j, entries
