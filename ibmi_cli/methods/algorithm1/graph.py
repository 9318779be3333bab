"""Compact overlapping sets, from the correlations of a matrix whose rows are in any order.

Sweeps are slow where two strongly tied rows share no set. So the rows are bisected along short
cuts, and each part is widened where its ties to the rest are strongest.

A tie is weighed by its rank among a row's correlations, not by its size. Nearer rows screen off
those behind them, however slowly the kernel decays, and a rank counts the nearer rows. Among a
row's nearest neighbours, partial correlations add what the screening really leaves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ibmi_cli.linalg import CACHE_ENTRIES, EPS, Array, Indices
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.linalg.graphs import Edges
from ibmi_cli.linalg.threads import each
from ibmi_cli.matrices.base import spans
from ibmi_cli.matrices.graph import cutting_coordinate
from ibmi_cli.methods.algorithm1 import tuning


@dataclass(frozen=True)
class _Graph:
    """Sparse p×p arrays."""

    near: Any
    """The sizes of each row's few largest correlations."""
    ties: Any
    """1/rank² plus a multiple of the partial correlation, made symmetric."""
    blunt: Any
    """Ties with less stress on the first ranks, so that a cut's weight measures its length."""


def compact_sets(A: Array, sizes: Sequence[int]) -> list[Indices]:
    """Sorted sets of these sizes, which must add up to at least p. They cover every row."""
    graph = _graph_of(A)
    # The parts are in proportion to the sets, and have at least one row.
    more = np.cumsum([0, *(size - 1 for size in sizes)])
    edges = np.arange(len(more)) + more * (len(A) - len(sizes)) // max(more[-1], 1)
    return _widen(graph, np.split(_dissect(graph, edges), edges[1:-1]), sizes)


def _graph_of(A: Array) -> _Graph:
    if not (A.diagonal() > 0).all():
        raise Breakdown
    p, d = len(A), 1 / np.sqrt(A.diagonal())
    A = A.T if A.flags.f_contiguous else A
    ladder = [1]
    while ladder[-1] < p:
        ladder.append(ladder[-1] + 1 + ladder[-1] // tuning.ALL_RANKS)
    ranks, stands_for = np.array(ladder[:-1]), np.diff(ladder)
    columns, values = _ranked(A, d, ranks)
    # Equal correlations share a rank, or a grid would seem stretched.
    rank = np.maximum.accumulate(np.where(np.diff(values, prepend=-1) != 0, ranks, 0), axis=1)
    rows = np.broadcast_to(np.arange(p)[:, None], columns.shape)
    tied = values > EPS

    def array(weights: Array, kept: Any) -> Any:
        return sparse.csr_array((weights[kept], (rows[kept], columns[kept])), shape=(p, p))

    weights, first = stands_for / rank**2, np.s_[:, : tuning.NEIGHBOURHOOD]
    weights[first] += tuning.PARTIAL_WEIGHT * _partial(A, d, columns[first], tied[first])
    ties, blunt = array(weights, tied), array(stands_for / (rank + tuning.BLUNTING) ** 2, tied)
    return _Graph(array(values, tied & (ranks <= tuning.NEAR)), ties + ties.T, blunt + blunt.T)


def _ranked(A: Array, d: Array, ranks: Indices) -> tuple[Indices, Array]:
    """The columns and sizes of each row's correlations that have these ranks, 1 the largest.

    The last bits of a correlation give way to its column. One plain sort then orders both, and
    the rounding errors of a scaling do not tell equal correlations apart.
    """
    p, low = len(A), (1 << tuning.COLUMN_BITS) - 1

    def strip(I: slice) -> Any:
        with np.errstate(all="ignore"):
            C = np.abs(A[I] * d) * d[I, None]
        np.fill_diagonal(C[:, I], 0)
        keys = C.view(np.int64)
        keys += low // 2
        keys &= ~low
        keys |= np.arange(p)
        keys.sort()
        return keys[:, p - ranks]

    keys = np.vstack(each(strip, spans(slice(0, p), max(1, CACHE_ENTRIES // p))))
    return keys & low, (keys & ~low).view(np.float64)


def _partial(A: Array, d: Array, neighbours: Indices, tied: Any) -> Array:
    """The size of each row's correlation with each of its tied neighbours, given the others."""
    members = np.column_stack([np.arange(len(A)), neighbours])
    present = np.column_stack([np.ones(len(A)), tied])
    n = members.shape[1]

    def strip(I: slice) -> Any:
        J, scale = members[I], d[members[I]] * present[I]
        with np.errstate(all="ignore"):  # the sweeps, not this, refuse a matrix that is not SPD
            C = A[J[:, :, None], J[:, None]] * scale[:, :, None] * scale[:, None]
            C = np.clip(C, -1, 1)
            C[:, range(n), range(n)] = 1 + tuning.NUGGET
            Q = np.linalg.inv(C)
            roots = np.sqrt(np.einsum("ijj->ij", Q))
            return np.fmin(np.abs(Q[:, 0, 1:]) / roots[:, :1] / roots[:, 1:], 1)

    return np.vstack(each(strip, spans(slice(0, len(A)), CACHE_ENTRIES // n**2))).round(4)


def _dissect(graph: _Graph, edges: Indices) -> Indices:
    """An order of the rows in which those between two edges are a compact part."""
    order = np.arange(edges[-1])
    coordinate = cutting_coordinate(graph.near.shape[0], Edges.of(graph.near))

    def bisect(edges: Indices) -> None:
        if len(edges) < 3:
            return
        middle = (len(edges) - 1) // 2
        start, n, stop = edges[0], edges[middle] - edges[0], edges[-1]
        rows = np.sort(order[start:stop])
        later = np.zeros(len(order))
        later[order[:start]], later[order[stop:]] = -1, 1
        along = np.argsort(coordinate(rows), kind="stable")
        pull = (graph.ties @ later)[rows]
        order[start:stop] = rows[_cut(graph.blunt[rows][:, rows], along, n, pull)]
        bisect(edges[: middle + 1])
        bisect(edges[middle:])

    bisect(edges)
    return order


def _cut(W: Any, along: Indices, n: int, pull: Array) -> Indices:
    """The vertices, with a short cut after the first n, which are from either end of `along`.

    `pull` is positive near later sets and negative near earlier ones. Following it makes a sweep
    go from neighbour to neighbour, and carry what it has learnt all the way.
    """

    def beyond(order: Indices) -> Array:
        side = np.ones(len(order))
        side[order[:n]] = 0
        return side

    def fault(order: Indices) -> tuple[bool, float]:
        side = beyond(order)
        return bool(pull @ (side - side.mean()) < 0), float((1 - side) @ (W @ side))

    order = min(along, along[::-1], key=fault)
    # Blurring the sides and parting them again straightens a cut (Merriman, Bence and Osher).
    own_weight = 1 / (1 + tuning.BLUNTING) ** 2
    total = W.sum(axis=1) + own_weight
    for _ in range(tuning.STRAIGHTENINGS):
        side = beyond(order)
        for _ in range(tuning.BLURS):
            side = (W @ side + own_weight * side) / total
        order = order[np.argsort(side[order], kind="stable")]
    return order


def _widen(graph: _Graph, parts: list[Indices], sizes: Sequence[int]) -> list[Indices]:
    """The sets take turns to add the rows most strongly tied to those that they alone hold.

    No set holds such a tie yet, so the rows go to where the overlap is thinnest.
    """
    sets, holders = list(parts), np.ones(sum(map(len, parts)), dtype=int)
    for turns_left in range(tuning.TURNS, 0, -1):
        for k, I in enumerate(sets):
            if count := -(-(sizes[k] - len(I)) // turns_left):
                alone = I[holders[I] == 1]
                added = _most_tied(graph, alone if len(alone) else parts[k], I, count)
                holders[added] += 1
                sets[k] = np.concatenate([I, added])
    for k in [*range(len(sets))] * tuning.EXCHANGES:  # early choices may have become needless
        alone = sets[k][holders[sets[k]] == 1]
        if 0 < len(alone) < sizes[k]:
            holders[sets[k]] -= 1
            sets[k] = np.concatenate(
                [alone, _most_tied(graph, alone, alone, sizes[k] - len(alone))]
            )
            holders[sets[k]] += 1
    return [np.sort(I) for I in sets]


def _most_tied(graph: _Graph, to: Indices, taken: Indices, count: int) -> Indices:
    strength = graph.ties[to].sum(axis=0)
    free = np.delete(np.arange(len(strength)), taken)
    keys = [-strength[free]]
    if np.count_nonzero(keys[0]) < count:  # a sparse matrix ties the others only through paths
        hops = dijkstra(graph.near, directed=False, indices=to, unweighted=True, min_only=True)
        keys.insert(0, hops[free])
    return free[np.lexsort(keys)[:count]]
