"""Short cuts through the graph of a matrix's strongest correlations."""

from itertools import combinations
from math import cos, pi, sin
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ibmi_cli.linalg import Array, Indices
from ibmi_cli.matrices.base import Coordinate

_LANDMARKS = 4  # the corners of a plane region
_ANGLES = [k * pi / 12 for k in range(12) if k % 6]  # every 15°, but for the two themselves
_FAR_LENGTH, _FAR_WEIGHT = 4, 1 / 20  # of a far edge, in a path and in a cut
_FAINT = 1e-12  # a correlation that makes no edge; and the least squared length, as 0 is no edge


def cutting_coordinate(near: Any, far: Any) -> Coordinate:
    """From sparse arrays of the correlations of rows with their neighbours, and with a few others.

    The far edges only keep clusters connected. As short cuts they would bend the distances, and
    at full weight they would draw a cut through their own gaps. In the graph they are negative.
    """
    near, far = _lengths(near), _lengths(far)
    graph = (near - _FAR_LENGTH * (far - far * (near != 0))).tocsr()
    return lambda i: _best_cut(graph[i][:, i], i)


def _lengths(correlations: Any) -> Any:
    """√(−log c), which for a Gaussian kernel is the distance itself."""
    graph = sparse.csr_array(correlations).maximum(correlations.T).tocsr()
    graph.data[graph.data < _FAINT] = 0
    graph.eliminate_zeros()
    graph.data = np.sqrt(np.maximum(-np.log(graph.data), _FAINT))
    return graph


def _best_cut(graph: Any, given: Indices) -> Array:
    """A coordinate of the vertices whose median cuts few edges.

    The candidates are the given order, the distances from a few landmarks that lie far apart, their
    differences, and directions between two of those that cross.
    """
    edges = sparse.triu(graph)
    graph = _connected(abs(graph))
    distances = [dijkstra(graph, indices=0)]
    for _ in range(_LANDMARKS):
        nearest_pole = np.min(distances[1:] or distances, axis=0)
        distances.append(dijkstra(graph, indices=nearest_pole.argmax()))
    landmarks = distances[1:]
    u, v = ((a - b) / ((a - b).std() or 1) for a, b in (landmarks[:2], landmarks[2:]))
    turned = [u * cos(angle) + v * sin(angle) for angle in _ANGLES]
    differences = [a - b for a, b in combinations(landmarks, 2)]
    keys = np.array([given, *differences, *landmarks, *turned])

    half = len(given) // 2
    first = np.zeros(keys.shape, dtype=bool)
    np.put_along_axis(first, np.argpartition(keys, half)[:, :half], True, axis=1)
    bits = 1 << np.arange(len(keys), dtype=np.int32)
    sides = np.einsum("i,ij", bits, first)  # one bit for each candidate, so edges are read once
    crossing = sides[edges.row] ^ sides[edges.col]
    near, far = crossing[edges.data > 0], crossing[edges.data < 0]
    cuts = [
        np.count_nonzero(near & bit) + _FAR_WEIGHT * np.count_nonzero(far & bit) for bit in bits
    ]
    key: Array = keys[np.argmin(cuts)]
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
