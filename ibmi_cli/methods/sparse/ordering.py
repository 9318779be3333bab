"""An order of elimination that fills few zeros in.

Nested dissection, by METIS, fills the least, and far less on a wide graph such as a 3D mesh. On a
narrow one, minimum degree is nearly as good and three times as quick to find. It comes with SciPy,
so it also serves where pymetis has no wheel.
"""

import signal
import sys
from math import sqrt
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ibmi_cli.errors import ResourceError, log
from ibmi_cli.linalg import Indices
from ibmi_cli.methods.sparse import tuning


def elimination_order(lower: Any) -> Indices:
    """From the lower triangle of A, of which only the pattern counts."""
    edge = lower.row != lower.col
    ends = lower.row[edge], lower.col[edge]
    graph = sparse.csr_array((np.ones(len(ends[0]), np.int8), ends), shape=lower.shape)
    graph += graph.T
    degrees = np.diff(graph.indptr)
    is_hub = degrees > tuning.HUB * sqrt(len(degrees))
    order = np.flatnonzero(~is_hub)
    if is_hub.any():
        graph = graph[order][:, order]
    if graph.nnz:
        found = _nested_dissection(graph) if _is_wide(graph) else None
        log.info(
            "sparse: ordered by %s", "minimum degree" if found is None else "nested dissection"
        )
        order = order[_minimum_degree(graph) if found is None else found]
    return np.concatenate([order, np.flatnonzero(is_hub)])


def _is_wide(graph: Any) -> bool:
    """The width is that of the band into which a breadth-first search puts the graph."""
    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    width = int((np.repeat(place, np.diff(graph.indptr)) - place[graph.indices]).max())
    return width**2 > tuning.WIDE * len(place)


def _nested_dissection(graph: Any) -> Indices | None:
    try:
        import pymetis
    except ImportError:
        return None
    kind = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(kind), graph.indices.astype(kind))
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
    return None  # which lets the work go on


def _minimum_degree(graph: Any) -> Indices:
    """SciPy gives SuperLU's order only with a factor, so it gets one that drops every entry."""
    size = graph.shape[0]
    pattern = sparse.csc_array(sparse.triu(graph) / size**2 + sparse.eye_array(size))
    pattern.indices, pattern.indptr = sparse.safely_cast_index_arrays(pattern)
    options = {"SymmetricMode": True, "Equil": False}
    dropped = spilu(pattern, 1.0, 1, "basic", "MMD_AT_PLUS_A", 0, 1, 1, options)
    return np.argsort(dropped.perm_c)
