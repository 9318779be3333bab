"""Parts of H, down the tree of fronts.

With W = E L⁻¹, one step of the paper's block formula is exact, since H[s, s] is already known:

    H[s, r] = −H[s, s] W,   H[r, r] = (L Lᵀ)⁻¹ − Wᵀ H[s, r].

H[s, s] lies within the parent's front, so no entry outside the fronts is needed. These are the
recurrences of Takahashi, Fagan and Chen (1973), in blocks.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.dense import (
    add_gram,
    allocate,
    copy_transposed,
    mirror,
    own_inverse,
    triangular_inverse,
)
from ibmi_cli.linalg.passes import grouped
from ibmi_cli.linalg.threads import each
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.base import length, shifted, spans
from ibmi_cli.methods.sparse.fronts import places
from ibmi_cli.methods.sparse.tree import Front, FrontTree
from ibmi_cli.options import Progress, tracked

Panel: TypeAlias = tuple[Array, Array]
"""L and E of a front."""

_FRONTS_AT_ONCE = 3  # of the widest: a front, its parent, and the rows gathered from that
_BATCH = 256  # rows of small blocks that climb together, and share the calls
_COLUMNS = 1024  # of a front's rows in one task, which stay in cache to be mirrored


def require_room(tree: FrontTree) -> None:
    require_memory(_FRONTS_AT_ONCE * 8 * tree.widest**2, "This part of the inverse")


def _weights(L: Array, E: Array) -> Array:
    """W = E L⁻¹."""
    return blas.trsm(L, E.copy("F").T, transpose=True).T


def _descend(
    tree: FrontTree, panels: Sequence[Panel], needed: set[int]
) -> Iterator[tuple[int, Array]]:
    """H on all rows of each needed front, from the root down. Their ancestors are needed too."""
    require_room(tree)
    last_child = {tree.fronts[k].parent: k for k in sorted(needed, reverse=True)}
    held: dict[int, Array] = {}
    for k in sorted(needed, reverse=True):
        front, (L, E) = tree.fronts[k], panels[k]
        r, s = front.shape
        H = np.empty((r + s, r + s), order="F")
        if s:
            H[r:, r:] = _later_block(front, held[front.parent])
            if last_child[front.parent] == k:
                del held[front.parent]
        W = _weights(L, E)
        H[:r, r:] = blas.gemm(H[r:, r:], W, H[r:, :r], -1.0).T
        _own_block(L, W, H[r:, :r], H[:r, :r])
        if k in last_child:
            held[k] = H
        yield k, H


def _own_block(L: Array, W: Array, H_sr: Array, out: Array) -> None:
    out[...] = L
    own_inverse(out)
    if W.size:
        blas.gemm(W.T, H_sr, out, -1.0, 1.0)
    mirror(out)


def _later_block(front: Front, parent: Array) -> Array:
    return parent.T.take(front.place, axis=0).take(front.place, axis=1).T


def diagonal(tree: FrontTree, panels: Sequence[Panel]) -> Array:
    """Most rows are in leaves, of which nothing but the diagonal is formed."""
    h = np.empty(len(tree.order))
    inner = {front.parent for front in tree.fronts} - {-1}
    leaves = defaultdict(list)
    for k, front in enumerate(tree.fronts):
        if k not in inner:
            leaves[front.parent].append(k)

    def finish_leaves(parent: int, H: Array) -> None:
        for k in leaves[parent]:
            front, (L, E) = tree.fronts[k], panels[k]
            inverse, W = triangular_inverse(L.copy("F")), _weights(L, E)
            h[front.own] = np.einsum("ij,ij->j", inverse, inverse)
            h[front.own] += np.einsum("ij,ij->j", W, blas.gemm(_later_block(front, H), W))

    finish_leaves(-1, np.empty((0, 0)))
    for k, H in _descend(tree, panels, inner):
        h[tree.fronts[k].own] = H.diagonal()[: len(panels[k][0])]
        finish_leaves(k, H)
    return h


def entries(tree: FrontTree, panels: Sequence[Panel], i: Indices, j: Indices, out: Array) -> None:
    """out[k] ← H[i[k], j[k]], where that lies within a front. No i is below its j."""
    wanted = dict(grouped(tree.front_of[j]))
    for k, H in _descend(tree, panels, _with_ancestors(tree, wanted)):
        if (at := wanted.get(k)) is not None:
            front = tree.fronts[k]
            at = at[(i[at] < front.own.stop) | np.isin(i[at], front.later)]
            out[at] = H[places(front, i[at]), j[at] - front.own.start]


def _with_ancestors(tree: FrontTree, fronts: Iterable[int]) -> set[int]:
    needed: set[int] = set()
    for k in fronts:
        while k >= 0 and k not in needed:
            needed.add(k)
            k = tree.fronts[k].parent
    return needed


def whole(tree: FrontTree, panels: Sequence[Panel], progress: Progress) -> Array:
    """The formula holds for every later column t, and not only for s: H[r, t] = −Wᵀ H[s, t]."""
    H = allocate(p := len(tree.order))

    def extend(front: Front, W: Array, t: slice) -> None:
        blas.gemm(W.T, H[front.later, t], H[front.own, t], -1.0)
        copy_transposed(H[front.own, t], H[t, front.own])

    downward = zip(reversed(tree.fronts), reversed(panels), strict=True)
    for front, (L, E) in tracked(progress, "Writing", downward, len(panels)):
        r, s, W = front.own, front.later, _weights(L, E)
        if len(s):  # a root is coupled to no other
            each(partial(extend, front, W), spans(slice(r.stop, p), _COLUMNS))
        _own_block(L, W, H[s, r], H[r, r].T)
    return H


def blocks(tree: FrontTree, panels: Sequence[Panel], groups: Sequence[Indices]) -> list[Array]:
    """H[i, i] for each group i.

    Its columns of the identity are eliminated up the tree, until all that is left of them, Y, lies
    in one front. There H is known, and Yᵀ H Y is the rest of the block.
    """
    found = [np.empty((0, 0))] * len(groups)
    meeting_in = defaultdict(list)
    for number, i in enumerate(groups):
        k, last = tree.front_of[i[[0, -1]]].tolist()
        while 0 <= k < last:
            k = tree.fronts[k].parent
        meeting_in[k].append(number)

    def finish(k: int, H: Array | None) -> None:
        numbers = meeting_in[k]
        batch_of = np.cumsum([len(groups[number]) for number in numbers]) // _BATCH
        for batch in np.split(numbers, np.flatnonzero(np.diff(batch_of)) + 1) if numbers else ():
            rows = np.unique(np.concatenate([groups[number] for number in batch]))
            Y = _climb(tree, panels, rows, B := np.zeros((len(rows),) * 2), k)
            if H is not None:
                Y = Y[reached := np.flatnonzero(Y.any(axis=1))]
                blas.gemm(Y.T, blas.gemm(H[np.ix_(reached, reached)], Y), B, 1.0, 1.0)
            mirror(B)
            for number in batch:
                i = rows.searchsorted(groups[number])
                found[number] = B[np.ix_(i, i)]

    finish(-1, None)  # those that span several components climb to the roots
    for k, H in _descend(tree, panels, _with_ancestors(tree, meeting_in)):
        finish(k, H)
    return found


def _climb(tree: FrontTree, panels: Sequence[Panel], rows: Indices, out: Array, top: int) -> Array:
    """What reaches the front `top` of the identity's columns `rows`. Lower ones add to `out`."""
    arriving: dict[int, list[tuple[Indices, slice, Array]]] = defaultdict(list)
    owners, starts = np.unique(tree.front_of[rows], return_index=True)
    for k, (a, b) in zip(owners.tolist(), pairwise([*starts.tolist(), len(rows)]), strict=True):
        arriving[k].append((rows[a:b] - tree.fronts[k].own.start, slice(a, b), np.eye(b - a)))

    while arriving:
        parts = arriving.pop(k := min(arriving))
        front, (L, E) = tree.fronts[k], panels[k]
        J = slice(min(J.start for _, J, _ in parts), max(J.stop for _, J, _ in parts))
        Y = np.zeros((sum(front.shape), length(J)))
        for place, columns, part in parts:
            Y[place, shifted(columns, -J.start)] = part
        if k == top:
            break
        Z = blas.trsm(L, Y[: len(L)])
        add_gram(Z.T, out[J, J])
        if len(E):
            arriving[front.parent].append((front.place, J, blas.gemm(E, Z, Y[len(L) :], -1.0, 1.0)))
    return Y
