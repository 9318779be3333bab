"""A matrix whose passes run on a cluster. Workers read their own tiles."""

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias
from uuid import uuid4

import dask
import dask.array as da
import numpy as np

from ibmi_cli.cluster.session import naming_the_worker
from ibmi_cli.cluster.waiting import ask, result_of
from ibmi_cli.cluster.witness import NeedsChecksum, Witness
from ibmi_cli.linalg import CACHE_TILE, Array, Indices
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.linalg.threads import one_core
from ibmi_cli.matrices.base import Index, Jitter, Matrix, R, Region, Task, length, shifted, spans
from ibmi_cli.matrices.streamed import StreamedMatrix
from ibmi_cli.spelling import Speller, current_speller, spelled_by

_TASKS_A_THREAD = 4  # even out the loads; more would move more thin results
_LARGEST_PATCH = 4096  # the side of a region of a Dask array, which a task holds whole

Adjustment: TypeAlias = tuple[str | None, Jitter]


class DaskMatrix(StreamedMatrix):
    def __init__(self, array: Any, client: Any, tile_side: int = 2 * CACHE_TILE) -> None:
        self.array, self.client, self.size, self.tile_side = array, client, len(array), tile_side

    def tile(self, rows: Index, columns: Index) -> Array:
        entries = result_of(self.client.compute(self.array[rows][:, columns]))
        return np.asarray(entries, dtype=np.float64)

    def selected(self, rows: Indices) -> Matrix:
        return DaskMatrix(self.array[rows][:, rows], self.client, self.tile_side)


class ClusterMatrix(StreamedMatrix):
    """`source` is a `DaskMatrix`, or a matrix in files, which have a `witness`.

    The tiles are fixed here for the whole run, as an output's chunks are cut to fit them.
    """

    on_cluster = True

    def __init__(self, source: Any, client: Any, witness: Witness | None = None) -> None:
        self.source, self.client, self.size = copy.copy(source), client, source.size
        self._witness = witness
        self._adjustment: Adjustment = (None, 0.0)
        # A fixed number of tasks, each with a thin result, keeps the bytes moved linear in p.
        self._tasks = _TASKS_A_THREAD * max(1, sum(ask(client.nthreads).values()))
        while self.source.tile_side > max(CACHE_TILE, self.size / self._tasks):
            self.source.tile_side //= 2
        self.tile_side = self.source.tile_side

    @property
    def region_shape(self) -> tuple[int, int]:
        height = self.tile_side * -(-self.size // (self._tasks * self.tile_side))
        side = min(2 * height, _LARGEST_PATCH)
        return (side, side) if isinstance(self.source, DaskMatrix) else (height, self.size)

    def adjusted(self, symmetrize: str | None, jitter: Jitter) -> Matrix:
        other = copy.copy(self)
        other._adjustment = (symmetrize, jitter)
        return other

    def tile(self, rows: Index, columns: Index) -> Array:
        """For the few entries that the client needs, such as those that a message quotes."""
        return np.asarray(self.source.adjusted(*self._adjustment).tile(rows, columns))

    def map_blocks(
        self, task: Task[R], regions: Sequence[Region], *, reads: bool = True
    ) -> Iterator[R]:
        futures, left = self.client.compute(self._lazily(task, regions, reads))[::-1], None
        try:
            while futures:
                yield result_of(futures.pop())
        except NeedsChecksum:
            left = regions[-len(futures) - 1 :]
        finally:
            futures.clear()  # which cancels them, where a traceback would keep them running
        if left:
            self._add_checksum()
            yield from self.map_blocks(task, left)

    def _add_checksum(self) -> None:
        if self._witness:
            self._witness.add_checksum()

    def inverse_on_workers(self) -> tuple[Matrix, float]:
        """H = L⁻ᵀL⁻¹, by Dask's Cholesky. That needs equal chunks, so A is padded by 1."""
        p, count = self.size, -(-self.size // self.tile_side)
        side = -(-p // count)

        def padded(view: Matrix, I: slice, J: slice) -> Array:
            tile = np.eye(side) if I == J else np.zeros((side, side))
            tile[: length(I), : length(J)] = view.tile(I, J)
            return tile

        self._add_checksum()  # these tasks cannot ask for it later, and it costs far less than they
        bands = spans(self.whole, side)
        tiles = iter(self._lazily(padded, [(I, J) for I in bands for J in bands], reads=True))
        blocks = [[da.from_delayed(next(tiles), (side, side), float) for _ in bands] for _ in bands]
        L = da.linalg.cholesky(da.block(blocks), lower=True)
        W = da.linalg.solve_triangular(L, da.eye(len(L), chunks=side), lower=True)
        H = symmetric(count, lambda i, j: W.blocks[i:, i].T @ W.blocks[i:, j])  # W is triangular
        H, logdet = self.client.persist([H[:p, :p], 2 * da.log(da.diagonal(L)).sum()])
        inverse = copy.copy(self)  # with the same tiles, however many workers there are by now
        inverse.source = DaskMatrix(H, self.client, self.tile_side)
        inverse._adjustment, inverse._witness = (None, 0.0), None
        try:
            return inverse, float(result_of(self.client.compute(logdet)))
        except np.linalg.LinAlgError as error:
            raise Breakdown from error

    def _lazily(self, task: Task[R], regions: Sequence[Region], reads: bool) -> list[Any]:
        """The task travels once, as a node of the graph, so the loss of a worker cannot lose it."""
        shared, run = once(task), dask.delayed(_run)
        how = once((self._adjustment, self._witness if reads else None, current_speller()))
        return [run(shared, how, self._view(I, J, reads), I, J) for I, J in regions]

    def _view(self, I: slice, J: slice, reads: bool) -> Any:
        if not isinstance(self.source, DaskMatrix):
            return self.source
        pairs = [] if not reads else [(I, J)] if I == J else [(I, J), (J, I)]
        patches = [self.source.array[rows, columns] for rows, columns in pairs]
        return dask.delayed(_Patches)(self.size, self.tile_side, pairs, patches)


def symmetric(count: int, block: Callable[[int, int], Any]) -> Any:
    """An exactly symmetric Dask array, from the lower triangle of its blocks."""
    lower = {(i, j): block(i, j) for i in range(count) for j in range(i + 1)}
    for i in range(count):
        lower[i, i] = da.tril(lower[i, i]) + da.tril(lower[i, i], -1).T
    return da.block(
        [[lower[i, j] if i >= j else lower[j, i].T for j in range(count)] for i in range(count)]
    )


def once(value: Any) -> Any:
    """A node of a graph that gives `value`, which is neither searched nor hashed."""
    return dask.delayed(_unwrap)(_Opaque(value), dask_key_name=f"shared-{uuid4().hex}")


class _Opaque:
    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrap(opaque: _Opaque) -> Any:
    return opaque.value


def _run(
    task: Task[R], how: tuple[Adjustment, Witness | None, Speller], view: Matrix, I: slice, J: slice
) -> R:
    adjustment, witness, speller = how
    # Dask fills the cores.
    with spelled_by(speller), naming_the_worker(), one_core(), np.errstate(all="ignore"):
        if witness:
            witness.require_same()
        return task(view.adjusted(*adjustment), I, J)


class _Patches(StreamedMatrix):
    """The regions of a Dask array that were brought to one task."""

    def __init__(self, size: int, side: int, regions: list[Region], patches: list[Any]) -> None:
        self.size, self.tile_side = size, side
        self._patches = list(zip(regions, patches, strict=True))

    def tile(self, rows: Index, columns: Index) -> Array:
        assert isinstance(rows, slice) and isinstance(columns, slice)
        for (I, J), patch in self._patches:
            if _contains(I, rows) and _contains(J, columns):
                entries = patch[shifted(rows, -I.start), shifted(columns, -J.start)]
                return np.asarray(entries, dtype=np.float64)
        raise IndexError(f"rows {rows} and columns {columns} lie outside this task's region")


def _contains(outer: slice, inner: slice) -> bool:
    return bool(outer.start <= inner.start and inner.stop <= outer.stop)
