"""An order of elimination that fills few zeros in.

Nested dissection fills the least, and far less on a wide graph such as a 3D mesh. But minimum
degree is nearly as good on a narrow one, and far quicker to find.
"""

from collections.abc import Iterator
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from ibmi_cli import core
from ibmi_cli.errors import log
from ibmi_cli.linalg import Indices
from ibmi_cli.linalg.graphs import breadth_first, pattern, renumbered
from ibmi_cli.linalg.threads import cores, each
from ibmi_cli.methods.sparse import tuning
from ibmi_cli.methods.sparse.fronts import analyse
from ibmi_cli.methods.sparse.tree import FrontTree
from ibmi_cli.plans import Plans

_FEWEST_LEFT = 0.5  # of a pattern's entries
_MOST_IN_CORE = 2**28  # entries and rows, which it counts in 32 bits


class Plan(NamedTuple):
    """All that follows from a `pattern`. The tree is that of A[first_order, first_order]."""

    pattern: Any
    first_order: Indices
    tree: FrontTree

    def fits(self, A: Any) -> bool:
        """Whether A has no entry outside the pattern. With far fewer, it gets a better plan."""
        own = self.pattern
        if A.shape != own.shape or not _FEWEST_LEFT * own.nnz <= A.nnz <= own.nnz:
            return False
        if A.nnz < own.nnz:
            return bool((own + _pattern_of(A)).nnz == own.nnz)
        return np.array_equal(A.indices, own.indices) and np.array_equal(A.indptr, own.indptr)


def planned(A: Any, costs: tuning.Costs, plans: Plans | None) -> tuple[Plan, Any]:
    """A plan that fits, or else a new one; and A in its first order."""
    if plans and (plan := plans.fitting(Plan, lambda plan: plan.fits(A))):
        log.info("sparse: the order and its analysis are used again")
        return plan, _in_order(A, plan.first_order)
    near = _in_order(A, order := _with_neighbours_near(A))
    plan = Plan(_pattern_of(A), order, best_tree(near, costs))
    if plans:
        plans.kept.append(plan)
    return plan, near


def _pattern_of(A: Any) -> Any:
    return type(A)((np.ones(A.nnz, bool), A.indices, A.indptr), A.shape)


def _in_order(A: Any, order: Indices) -> Any:
    if (order[1:] > order[:-1]).all():
        return A
    return renumbered(A, order) if core.native else A[order][:, order]


def _with_neighbours_near(A: Any) -> Indices:
    """An order of the rows. If neighbours lie far apart, the core waits for memory."""
    p = A.shape[0]
    if core.native and p > tuning.CACHED_ROWS:
        rows = np.arange(0, p, p // 256)
        if np.median(rows - A.indices[A.indptr[rows]]) > p / 8:  # each one's first neighbour
            return breadth_first(*pattern(A))[0]
    return np.arange(p)


def best_tree(A: Any, costs: tuning.Costs) -> FrontTree:
    """For a symmetric matrix with a full diagonal, of which only the pattern counts."""
    is_hub = np.diff(A.indptr) - 1 > tuning.HUB * sqrt(A.shape[0])
    rest, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    trees = []
    for name, order in _orders(A[rest][:, rest].sorted_indices() if len(hubs) else A):
        tree = analyse(A, np.concatenate([rest[order], hubs]), costs)
        trees.append((tree.flops.sum(), name, tree))
        if not tuning.dissection_pays(tree.flops.sum(), A.nnz):
            break
    _, name, tree = min(trees)
    log.info("sparse: ordered by %s", name)
    return tree


def _orders(graph: Any) -> Iterator[tuple[str, Indices]]:
    """In the core, trying minimum degree is the quickest way to tell whether it will do."""
    size = graph.shape[0]
    if graph.nnz == size:
        yield "its own rows", np.arange(size)
    elif core.native and graph.nnz + size < _MOST_IN_CORE:
        core.native.minimum_degree(*pattern(graph), order := np.empty(size, np.intp))
        yield "minimum degree", order
        yield "nested dissection", nested_dissection(graph)
    else:
        from ibmi_cli.methods.sparse import libraries  # SciPy's sparse solvers are slow to load

        found = libraries.nested_dissection(graph) if libraries.is_wide(graph) else None
        if found is None:
            yield "minimum degree", libraries.minimum_degree(graph)
        else:
            yield "nested dissection", found


def nested_dissection(graph: Any) -> Indices:
    """By the core. The first cuts are made a level at a time, until each core has several parts."""
    arrays, order = pattern(graph), np.arange(graph.shape[0])
    task_rows = len(order) / (4 * cores())

    def split(rows: Indices) -> list[Indices]:
        a, b = core.native.dissect(*arrays, rows, tuning.UNDISSECTED, len(rows) > task_rows)
        return [rows[:a], rows[a : a + b]] if a else []

    parts = [order]
    while parts:
        parts = [side for sides in each(split, parts) for side in sides]
    return order
