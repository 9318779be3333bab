"""An order of the rows in which the halves of every block are weakly coupled.

Blocks are halved where the tree will halve them: points at the median of their widest coordinate,
and any other matrix along a short cut through the graph of its strongest correlations.
"""

from collections.abc import Callable

import numpy as np

from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.threads import each
from ibmi_cli.matrices.base import ALL, Matrix, length
from ibmi_cli.solver import cost
from ibmi_cli.solver.couplings import coupling

_SMALLEST = 1200  # below this, looking for an order costs more than it can save
_GOOD_RANK = 160  # ordering, and undoing it, costs about as much as this rank
_CLUSTER = 48


def find_order(A: Matrix, scale: Array, tol: float) -> Indices | None:
    """None keeps the given order: it is good already, or no other would be better."""
    if (points := A.points) is not None:
        return _bisected(A.size, lambda i: _widest_coordinate(points[i]))
    if A.streamed or A.size < _SMALLEST or _is_well_ordered(A, scale, tol):
        return None
    if not _has_neighbourhoods(A, scale):
        return None
    from ibmi_cli.solver.graph import correlation_graph, cutting_key

    graph = correlation_graph(A, scale)
    return _bisected(A.size, lambda i: cutting_key(graph[i][:, i], i))


def _bisected(size: int, key: Callable[[Indices], Array]) -> Indices | None:
    order = np.arange(size)
    blocks = [slice(0, size)]
    for span in blocks:
        if length(span) < cost.SMALLEST_SPLIT:
            order[span].sort()  # neighbours in memory stay together
        else:
            order[span] = order[span][np.argsort(key(order[span]), kind="stable")]
            blocks += cost.halves(span)
    return None if (np.diff(order) == 1).all() else order


def _widest_coordinate(points: Array) -> Array:
    key: Array = points[:, np.ptp(points, axis=0).argmax()]
    return key


def _is_well_ordered(A: Matrix, scale: Array, tol: float) -> bool:
    """Whether the rows at either end are coupled to the rest with a rank not worth lowering."""
    p, n = A.size, A.size // 8
    ends = [(slice(0, n), slice(n, p)), (slice(p - n, p), slice(0, p - n))]
    rank = min(_GOOD_RANK, n // 3)
    return all(each(lambda end: coupling(A, scale, end, tol, rank) is not None, ends))


def _has_neighbourhoods(A: Matrix, scale: Array) -> bool:
    """Whether a row's nearest neighbours look alike from afar. Without that, no order helps."""
    rng = np.random.default_rng(A.size)
    for i in rng.choice(A.size, 3):
        nearest = np.argsort(-np.abs(A.tile(np.array([i]), ALL)[0] * scale))
        near, far = nearest[:_CLUSTER], rng.choice(nearest[A.size // 2 :], 2 * _CLUSTER, False)
        B = (A.tile(near, far) * scale[near, None] * scale[far]).T.copy(order="F")
        blas.getrf(B)
        pivots = np.abs(B.diagonal())
        if pivots.min() <= 1e-4 * pivots.max():
            return True
    return False


def restore_order(H: Array, order: Indices) -> None:
    """H[order[i], order[j]] ← H[i, j], in place, one cycle of the permutation after another."""
    place = np.argsort(order)
    source, done = place.tolist(), [False] * len(order)
    for start in range(len(order)):
        if done[start]:
            continue
        saved, i = H[start].copy(), start
        while not done[i]:
            done[i] = True
            (saved if source[i] == start else H[source[i]]).take(place, out=H[i], mode="clip")
            i = source[i]
