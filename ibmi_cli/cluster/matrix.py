"""A matrix whose passes run on a cluster. Workers read their own tiles."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any
from uuid import uuid4

import dask
import numpy as np

from ibmi_cli.cluster.session import result_of
from ibmi_cli.linalg import Array
from ibmi_cli.linalg.threads import one_core
from ibmi_cli.matrices.base import Index, Matrix, R, Region, Task, shifted

_TASKS_A_THREAD = 4


class ClusterMatrix(Matrix):
    """`source` is a matrix on storage that the workers share, or a Dask array."""

    streamed = True

    def __init__(self, source: Any, client: Any) -> None:
        self.source, self.client = source, client
        self._on_disk = isinstance(source, Matrix)
        self.size = source.size if self._on_disk else len(source)
        self.tile_side = source.tile_side if self._on_disk else 1024
        self._adjustment: tuple[str | None, float] | None = None
        # A fixed number of tasks, each with a thin result, keeps the bytes moved linear in p.
        tasks = _TASKS_A_THREAD * max(1, sum(client.nthreads().values()))
        while self.tile_side > 512 and self.tile_side * tasks > self.size:
            self.tile_side //= 2
        self._tasks = tasks
        if self._on_disk:
            self.labels, self.row_labels = source.labels, source.row_labels
            self.rounding, self.origin = source.rounding, source.origin
            self.source = copy.copy(source)
            self.source.tile_side = self.tile_side

    @property
    def region_shape(self) -> tuple[int, int]:
        height = self.tile_side * -(-self.size // (self._tasks * self.tile_side))
        if self._on_disk:
            return height, self.size
        side = min(2 * height, 4096)  # a region of an array is held whole
        return side, side

    def adjusted(self, symmetrize: str | None, jitter: float) -> Matrix:
        other = copy.copy(self)
        other._adjustment = (symmetrize, jitter)
        return other

    def tile(self, rows: Index, columns: Index) -> Array:
        """For the few entries that the client needs, such as those that a message quotes."""
        view = self.source if self._on_disk else _Fetched(self.source, self.client)
        return _adjusted(view, self._adjustment).tile(rows, columns)

    def across(
        self, task: Task[R], regions: Sequence[Region], *, reads: bool = True
    ) -> Iterator[R]:
        futures = self.client.compute(self.lazily(task, regions, reads=reads))
        futures.reverse()
        while futures:
            yield result_of(futures.pop())

    def lazily(self, task: Task[R], regions: Sequence[Region], *, reads: bool = True) -> list[Any]:
        """The task travels once, as a node of the graph, so the loss of a worker cannot lose it."""
        shared = once(task)
        return [
            dask.delayed(_run)(shared, self._view(I, J, reads), self._adjustment, I, J)
            for I, J in regions
        ]

    def _view(self, I: slice, J: slice, reads: bool) -> Any:
        if self._on_disk:
            return self.source
        pairs = [] if not reads else [(I, J)] if I == J else [(I, J), (J, I)]
        patches = [self.source[rows, columns] for rows, columns in pairs]
        return dask.delayed(_Patches)(self.size, self.tile_side, pairs, patches)


def once(value: Any) -> Any:
    """A node of a graph that gives `value`, which is neither searched nor hashed."""
    return dask.delayed(_unwrap)(_Opaque(value), dask_key_name=f"shared-{uuid4().hex}")


class _Opaque:
    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrap(opaque: _Opaque) -> Any:
    return opaque.value


def _adjusted(view: Matrix, adjustment: tuple[str | None, float] | None) -> Matrix:
    return view.adjusted(*adjustment) if adjustment else view


def _run(
    task: Task[R], view: Matrix, adjustment: tuple[str | None, float] | None, I: slice, J: slice
) -> R:
    with one_core(), np.errstate(all="ignore"):  # Dask fills the cores with tasks
        return task(_adjusted(view, adjustment), I, J)


class _Patches(Matrix):
    """The regions of a Dask array that were brought to one task."""

    streamed = True

    def __init__(self, size: int, side: int, regions: list[Region], patches: list[Any]) -> None:
        self.size, self.tile_side = size, side
        self._patches = list(zip(regions, patches, strict=True))

    def tile(self, rows: Index, columns: Index) -> Array:
        assert isinstance(rows, slice)
        assert isinstance(columns, slice)
        for (I, J), patch in self._patches:
            if (
                I.start <= rows.start
                and rows.stop <= I.stop
                and J.start <= columns.start
                and columns.stop <= J.stop
            ):
                entries = patch[shifted(rows, -I.start), shifted(columns, -J.start)]
                return np.asarray(entries, dtype=np.float64)
        raise IndexError(f"rows {rows} and columns {columns} lie outside this task's region")


class _Fetched(Matrix):
    def __init__(self, array: Any, client: Any) -> None:
        self.array, self.client, self.size = array, client, len(array)

    def tile(self, rows: Index, columns: Index) -> Array:
        entries = result_of(self.client.compute(self.array[rows][:, columns]))
        return np.asarray(entries, dtype=np.float64)
