"""Orders of elimination without the core: by METIS, or by SciPy where pymetis has no wheel."""

import signal
import sys
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ibmi_cli.errors import ResourceError
from ibmi_cli.linalg import Indices
from ibmi_cli.methods.sparse import tuning


def is_wide(graph: Any) -> bool:
    """The width is that of the band into which a breadth-first search puts the graph."""
    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    width = int((np.repeat(place, np.diff(graph.indptr)) - place[graph.indices]).max())
    return width**2 > tuning.WIDE * len(place)


def nested_dissection(graph: Any) -> Indices | None:
    try:
        import pymetis
    except ImportError:
        return None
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
    return None  # which lets the work go on


def minimum_degree(graph: Any) -> Indices:
    """SciPy gives SuperLU's order only with a factor, so it gets one that drops every entry."""
    size = graph.shape[0]
    edges = sparse.triu(graph, 1)
    edges.data = np.full(edges.nnz, 1 / size**2)  # a stored zero is an edge too
    upper = sparse.csc_array(edges + sparse.eye_array(size))
    upper.indices, upper.indptr = sparse.safely_cast_index_arrays(upper)
    options = {"SymmetricMode": True, "Equil": False}
    dropped = spilu(upper, 1.0, 1, "basic", "MMD_AT_PLUS_A", 0, 1, 1, options)
    return np.argsort(dropped.perm_c)
