"""The sparse factor, by the multifrontal method (Duff and Reid 1983).

A front sums the entries of A in its own columns r, and what its children have left. Then

    L Lᵀ = front[r, r],   E = front[s, r] L⁻ᵀ,   and front[s, s] − E Eᵀ goes to its parent.

The panels [L; E] are the columns of a Cholesky factor of A[order, order].
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ibmi_cli.factors.base import SquareRoot
from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.dense import TINY, add_gram, cholesky, flush
from ibmi_cli.methods.sparse import inverse, tuning
from ibmi_cli.methods.sparse.fronts import FrontTree, permuted, places
from ibmi_cli.options import Progress, silent, tracked


class SparseFactor(SquareRoot):
    """That Cholesky factor, in the order of the tree."""

    def __init__(self, lower: Any, tree: FrontTree, scale: Array, progress: Progress) -> None:
        """`lower` is the lower triangle of A."""
        self.tree, self.size = tree, len(scale)
        self.panels = _eliminate(permuted(lower, tree.order).tocsc(), tree, scale, progress)
        self.nbytes = sum(L.nbytes + E.nbytes for L, E in self.panels)
        pivots = np.concatenate([L.diagonal() for L, _ in self.panels])
        self.logdet = 2 * float(np.log(pivots).sum())

    def apply(self, B: Array, inverse: bool, transpose: bool) -> bool:
        """One sweep over the fronts, up the tree for F⁻¹ and Fᵀ, and down it for F⁻ᵀ and F."""
        X = np.ascontiguousarray(B)
        if inverse and B.shape[1] == 1:
            X = X[:, 0]  # indexing a vector is twice as fast
        steps = list(zip(self.tree.fronts, self.panels, strict=True))
        for (r, s, _, _), (L, E) in steps if inverse != transpose else reversed(steps):
            own = X[r]
            if inverse and transpose:
                own -= E.T.dot(X.take(s, 0))
                blas.trsm(L, own, True)
            elif inverse:
                if X.ndim == 1 or np.count_nonzero(own):  # most are zero in columns of the identity
                    X[s] = X.take(s, 0) - E.dot(blas.trsm(L, own))
            elif transpose:
                blas.trmm(L, own, transpose=True)
                own += E.T.dot(X.take(s, 0))
            else:
                X[s] += E.dot(own)
                blas.trmm(L, own)
        B[...] = X.reshape(B.shape)
        return True

    def diagonal(self) -> Array:
        return inverse.diagonal(self.tree, self.panels)

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        return inverse.blocks(self.tree, self.panels, groups)

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        return inverse.whole(self.tree, self.panels, progress)


def _eliminate(A: Any, tree: FrontTree, scale: Array, progress: Progress) -> list[inverse.Panel]:
    panels = []
    left_for: dict[int, list[tuple[Indices, Array]]] = defaultdict(list)
    columns = np.repeat(np.arange(len(scale)), np.diff(A.indptr))
    negligible = TINY / scale[tree.order, None]
    for k, front in enumerate(tracked(progress, "Factoring", tree.fronts, len(tree.fronts))):
        r, s = front.shape
        panel, rest = np.zeros((r + s, r), order="F"), np.zeros((s, s), order="F")
        stored = slice(A.indptr[front.own.start], A.indptr[front.own.stop])
        panel[places(front, A.indices[stored]), columns[stored] - front.own.start] = A.data[stored]
        children = left_for.pop(k, [])
        while children:
            place, left = children.pop()
            own = int(place.searchsorted(r))
            _add_lower(left[:, :own], place, panel)
            _add_lower(left[own:, own:], place[own:] - r, rest)

        L, E = cholesky(np.asfortranarray(panel[:r])), panel[r:].copy("F")
        del panel
        if s:
            blas.trsm(L, E.T)
            add_gram(flush(E, negligible[front.later]) if s > tuning.STRIP else E, rest, -1.0)
            left_for[front.parent].append((front.place, rest))
        panels.append((L, E))
    return panels


def _add_lower(left: Array, place: Indices, out: Array) -> None:
    """out[place, place] += left, on as many columns as that has. Above its diagonal it is zero."""
    flat, width = out.reshape(-1, order="F"), left.shape[1]
    for j in range(0, width, tuning.STRIP):
        stop = min(j + tuning.STRIP, width)
        index = place[j:stop, None] * len(out) + place[j:]
        np.add.at(flat, index.ravel(), left[j:, j:stop].ravel("F"))
