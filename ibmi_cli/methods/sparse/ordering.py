"""An order of elimination that fills few zeros in.

Nested dissection, by METIS, fills the least, and far less on a wide graph such as a 3D mesh. But
minimum degree is nearly as good on a narrow one, and far quicker to find. It comes with the core,
and with SciPy, so it also serves where pymetis has no wheel.
"""

import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from math import sqrt
from typing import Any

import numpy as np
from scipy import sparse

from ibmi_cli import core
from ibmi_cli.errors import ResourceError, log
from ibmi_cli.linalg import Indices
from ibmi_cli.linalg.graphs import breadth_first, pattern, renumbered
from ibmi_cli.methods.sparse import tuning
from ibmi_cli.methods.sparse.fronts import analyse
from ibmi_cli.methods.sparse.tree import FrontTree

_LARGEST_IN_CORE = 2**29  # entries and rows, which it counts twice in 32 bits


def with_neighbours_near(A: Any) -> tuple[Any, Indices]:
    """A[order, order], and that order. If neighbours lie far apart, the core waits for memory."""
    p = A.shape[0]
    if core.native and p > tuning.CACHED_ROWS:
        rows = np.arange(0, p, p // 256)
        if np.median(rows - A.indices[A.indptr[rows]]) > p / 8:  # each one's first neighbour
            order = breadth_first(A)[0]
            return renumbered(A, order), order
    return A, np.arange(p)


def best_tree(A: Any, costs: tuning.Costs) -> FrontTree:
    """For a symmetric matrix with a full diagonal, of which only the pattern counts."""
    trees = []
    if core.native or not _is_wide(A):  # in the core, trying it is the quickest way to tell
        trees.append(("minimum degree", _tree(A, _minimum_degree, costs)))
    if not trees or (core.native and tuning.dissection_pays(trees[0][1], A.nnz)):
        with suppress(_NoDissection):
            trees.append(("nested dissection", _tree(A, _nested_dissection, costs)))
    trees = trees or [("minimum degree", _tree(A, _minimum_degree, costs))]
    name, tree = min(reversed(trees), key=lambda named: named[1].flops.sum())
    log.info("sparse: ordered by %s", name)
    return tree


class _NoDissection(Exception):
    """METIS is missing, or was stopped."""


def _tree(A: Any, find_order: Callable[[Any], Indices], costs: tuning.Costs) -> FrontTree:
    return analyse(A, elimination_order(A, find_order), costs)


def elimination_order(A: Any, find_order: Callable[[Any], Indices]) -> Indices:
    graph, order, hubs = _without_hubs(A)
    return np.concatenate([order[find_order(graph)] if graph.nnz > len(order) else order, hubs])


def _without_hubs(A: Any) -> tuple[Any, Indices, Indices]:
    is_hub = np.diff(A.indptr) - 1 > tuning.HUB * sqrt(A.shape[0])
    rest, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    return A[rest][:, rest].sorted_indices() if len(hubs) else A, rest, hubs


def _is_wide(A: Any) -> bool:
    """The width is that of the band into which a breadth-first search puts the graph."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee  # slow to load

    if not (graph := _without_hubs(A)[0]).nnz:
        return False
    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    width = int((np.repeat(place, np.diff(graph.indptr)) - place[graph.indices]).max())
    return width**2 > tuning.WIDE * len(place)


def _nested_dissection(graph: Any) -> Indices:
    try:
        import pymetis
    except ImportError:
        raise _NoDissection from None
    kind = pymetis.zero_copy_dtype()
    rows = np.arange(graph.shape[0] + 1)
    is_edge = graph.indices != np.repeat(rows[:-1], np.diff(graph.indptr))
    starts, neighbours = graph.indptr - rows, graph.indices[is_edge]
    adjacency = pymetis.CSRAdjacency(starts.astype(kind), neighbours.astype(kind))
    if sys.platform == "win32":  # which has no masks
        return np.asarray(pymetis.nested_dissection(adjacency)[0], dtype=np.intp)
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        return np.asarray(pymetis.nested_dissection(adjacency)[0], dtype=np.intp)
    except RuntimeError as error:
        # METIS traps SIGTERM, and SIGABRT, by which it tells itself that memory is short. It jumps
        # out of its handler, which leaves that signal blocked, except on macOS.
        trapped = signal.pthread_sigmask(signal.SIG_SETMASK, blocked) - blocked
        if signal.SIGABRT in trapped:
            raise ResourceError(
                "METIS stopped while ordering the rows, most likely for lack of memory. Use a "
                "larger machine."
            ) from error
        if signal.SIGTERM not in trapped and sys.platform != "darwin":
            raise
    signal.raise_signal(signal.SIGTERM)  # for the handler that it was meant for
    raise _NoDissection  # which lets the work go on


def _minimum_degree(graph: Any) -> Indices:
    size = graph.shape[0]
    if core.native and graph.nnz + size < _LARGEST_IN_CORE:
        core.native.minimum_degree(*pattern(graph), order := np.empty(size, np.intp))
        return order
    # SciPy gives SuperLU's order only with a factor, so it gets one that drops every entry.
    from scipy.sparse.linalg import spilu

    upper = sparse.csc_array((sparse.triu(graph, 1) != 0) / size**2 + sparse.eye_array(size))
    upper.indices, upper.indptr = sparse.safely_cast_index_arrays(upper)
    options = {"SymmetricMode": True, "Equil": False}
    dropped = spilu(upper, 1.0, 1, "basic", "MMD_AT_PLUS_A", 0, 1, 1, options)
    return np.argsort(dropped.perm_c)
