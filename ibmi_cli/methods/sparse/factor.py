"""The sparse factor, by the multifrontal method (Duff and Reid 1983).

A front sums the entries of A in its own columns r, and what its children have left. Then

    L Lᵀ = front[r, r],   E = front[s, r] L⁻ᵀ,   and front[s, s] − E Eᵀ goes to its parent.

The panels [L; E] are the columns of a Cholesky factor of A[order, order].
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from threading import get_ident
from typing import Any

import numpy as np

from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.dense import TINY, add_gram, cholesky, flush, padded
from ibmi_cli.matrices.destination import LowerTiles
from ibmi_cli.methods.interface import Factorization
from ibmi_cli.methods.sparse import inverse, tuning
from ibmi_cli.methods.sparse.fronts import FrontTree, permuted, places
from ibmi_cli.options import Progress, tracked


class SparseFactor(Factorization):
    """F is that Cholesky factor with its rows and columns put back in the order of A."""

    def __init__(self, lower: Any, tree: FrontTree, scale: Array, progress: Progress) -> None:
        """`lower` is the lower triangle of A."""
        self.lower, self.tree, self.size = lower, tree, len(scale)
        self.panels = _eliminate(permuted(lower, tree.order).tocsc(), tree, scale, progress)
        self.nbytes = sum(L.nbytes + E.nbytes for L, E in self.panels)
        pivots = np.concatenate([L.diagonal() for L, _ in self.panels])
        self.logdet = 2 * float(np.log(pivots).sum())
        self.inverse_flops = float(self.size) * self.nbytes / 8

    def apply(self, B: Array, inverse: bool, transpose: bool) -> bool:
        """One sweep over the fronts, up the tree for F⁻¹ and Fᵀ, and down it for F⁻ᵀ and F."""
        X = np.ascontiguousarray(B[self.tree.order])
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
        B[self.tree.order] = X.reshape(B.shape)
        return True

    def multiply(self, B: Array) -> Array:
        """A itself is F Fᵀ, with far fewer entries."""
        B[...] = self.lower @ B + (self.lower.T @ B - self.lower.diagonal()[:, None] * B)
        return B

    def inverse_diagonal(self) -> Array:
        return inverse.diagonal(self.tree, self.panels)

    def inverse_blocks(self, groups: Sequence[Indices]) -> list[Array]:
        if [len(i) for i in groups] == [self.size]:
            return [inverse.whole(self.tree, self.panels)]
        return inverse.blocks(self.tree, self.panels, groups)

    def inverse_tiles(self, wanted: Indices | None = None, *, consume: bool = False) -> LowerTiles:
        return partial(_tile, self, {})


def _tile(
    F: SparseFactor, bands: dict[int, tuple[Indices, Array]], i: Indices, j: Indices
) -> Array:
    """By solves. A thread asks for the tiles of a band in a row, so its last band is kept."""
    if (thread := get_ident()) not in bands or not np.array_equal(bands[thread][0], i):
        bands.pop(thread, None)
        E = np.zeros((F.size, len(i)))
        E[i, np.arange(len(i))] = 1
        bands[thread] = i, F.solve(E)
    out = padded(len(i), len(j))
    out[...] = bands[thread][1][j].T
    return out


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
