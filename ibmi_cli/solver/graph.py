"""The graph of a matrix's strongest correlations, and short cuts through it."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ibmi_cli.linalg import Array, Indices
from ibmi_cli.linalg.threads import each
from ibmi_cli.matrices.base import ALL, Matrix, spans
from ibmi_cli.matrices.sparse import SparseMatrix

_NEIGHBOURS = 8
# Each row is also tied to its nearest in ever thinner samples, which keeps clusters connected.
_ONE_ROW_IN = (16, 32, 256)
_GROUPS = 127  # a prime, so that neighbours on a grid fall into different groups
_POLES = 4


def correlation_graph(A: Matrix, scale: Array) -> Any:
    """A symmetric sparse matrix of distances, which grow as correlation falls."""
    if isinstance(A, SparseMatrix):
        C = abs(A.entries) * scale[:, None] * scale
    else:
        rng = np.random.default_rng(A.size)
        samples = [np.sort(rng.choice(A.size, A.size // step, False)) for step in _ONE_ROW_IN]
        bands = each(lambda I: _neighbours(A, scale, I, samples), spans(A.whole, 256))
        j, c = (np.concatenate(parts) for parts in zip(*bands, strict=True))
        i = np.repeat(np.arange(A.size), j.shape[1])
        _, once = np.unique(i * A.size + j.ravel(), return_index=True)
        C = sparse.coo_array((c.ravel()[once], (i[once], j.ravel()[once])), shape=(A.size,) * 2)
    C = sparse.csr_array(C).maximum(C.T).tocsr()
    C.data[C.data < 1e-12] = 0
    C.eliminate_zeros()
    C.data = np.sqrt(np.maximum(1 / C.data - 1, 1e-12))
    return C


def _neighbours(
    A: Matrix, scale: Array, band: slice, samples: list[Indices]
) -> tuple[Indices, Array]:
    """For each row of a band, the columns it is tied to and its correlations with them."""
    step = max(1, 2**17 // A.size)
    padded = np.zeros((step, -(-A.size // _GROUPS) * _GROUPS))
    columns, values = [], []
    for I in spans(band, step):
        rows = np.arange(I.stop - I.start)
        C = padded[: len(rows)]
        np.abs(np.multiply(A.tile(I, ALL), scale, out=C[:, : A.size]), out=C[:, : A.size])
        C[rows, rows + I.start] = 0
        found = [np.minimum(_nearly_largest(C, _NEIGHBOURS), A.size - 1)]
        for sample in samples:
            found.append(sample[C.take(sample, axis=1).argmax(axis=1), None])
        columns.append(np.hstack(found))
        values.append(C[rows[:, None], columns[-1]] * scale[I, None])
    return np.concatenate(columns), np.concatenate(values)


def _nearly_largest(C: Array, count: int) -> Indices:
    """The best column in each of the best groups of columns: far cheaper than a partition."""
    grouped = C.reshape(len(C), -1, _GROUPS)
    best = np.argpartition(grouped.max(axis=1), -count)[:, -count:]
    within: Indices = grouped[np.arange(len(C))[:, None], :, best].argmax(axis=2)
    return within * _GROUPS + best


def cutting_key(graph: Any, given: Indices) -> Array:
    """A coordinate of the vertices whose median cuts few edges.

    The candidates are the given order, the distances from a few poles that lie far apart, and
    the differences of those distances.
    """
    edges = graph.tocoo()
    graph = _connected(graph)
    distances = [dijkstra(graph, indices=0)]
    for _ in range(_POLES):
        nearest_pole = np.min(distances[1:] or distances, axis=0)
        distances.append(dijkstra(graph, indices=nearest_pole.argmax()))
    poles = distances[1:]
    keys = [given.astype(np.float64), *(a - b for a, b in combinations(poles, 2)), *poles]

    def cut(key: Array) -> int:
        first = np.zeros(len(key), dtype=bool)
        first[np.argsort(key, kind="stable")[: len(key) // 2]] = True
        return int(np.count_nonzero(first[edges.row] != first[edges.col]))

    key: Array = min(keys, key=cut)
    return key


def _connected(graph: Any) -> Any:
    """With its components strung together by edges longer than any path inside them."""
    count, labels = connected_components(graph)
    if count == 1:
        return graph
    ends = np.unique(labels, return_index=True)[1]
    lengths = np.full(count - 1, graph.data.sum() + 1)
    chain = sparse.csr_array((lengths, (ends[:-1], ends[1:])), shape=graph.shape)
    return graph + chain + chain.T
