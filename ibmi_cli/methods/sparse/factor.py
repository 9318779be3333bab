"""The sparse factor, by the multifrontal method (Duff and Reid 1983).

A front sums the entries of A in its own columns r, and what its children have left. Then

    L Lᵀ = front[r, r],   E = front[s, r] L⁻ᵀ,   and front[s, s] − E Eᵀ goes to its parent.

The panels [L; E] are the columns of a Cholesky factor of A[order, order].
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ibmi_cli import core
from ibmi_cli.factors.base import SquareRoot, in_few_columns
from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.dense import TINY, Breakdown, add_gram, cholesky, flush, slack
from ibmi_cli.linalg.graphs import pattern
from ibmi_cli.linalg.threads import blas_threads, cores, each, own_threads, results
from ibmi_cli.methods.sparse import inverse, tuning
from ibmi_cli.methods.sparse.fronts import permuted, places
from ibmi_cli.methods.sparse.tree import FrontTree
from ibmi_cli.options import Progress, silent, tracked


class SparseFactor(SquareRoot):
    """That Cholesky factor, in the order of the tree.

    `values` has L and then E of each front, both by columns.
    """

    layout = "C"

    def __init__(self, A: Any, tree: FrontTree, scale: Array, progress: Progress) -> None:
        self.tree, self.size = tree, len(scale)
        self.values = np.zeros(tree.offsets[-1] + slack(tree.widest))
        self.nbytes, negligible = self.values.nbytes, TINY / scale[tree.order]
        if core.native:
            self._eliminate_by_core(A, negligible, progress)
        else:
            _eliminate(permuted(A, tree.order).tocsc(), tree, self.panels, negligible, progress)
        self.logdet = 2 * float(np.log(self.values[tree.pivots]).sum())

    def _eliminate_by_core(self, A: Any, negligible: Array, progress: Progress) -> None:
        matrix = *pattern(A), A.data, self.tree.order, negligible
        sweep = core.native.sweep(self.tree.arrays, self.values, matrix)

        def eliminate(fronts: Indices) -> None:
            if not core.native.eliminate(sweep, fronts):
                raise Breakdown

        self._in_waves(eliminate, True, progress)

    def _in_waves(
        self, task: Callable[[Indices], object], upward: bool, progress: Progress
    ) -> None:
        def run(fronts: Indices) -> None:
            is_large = self.tree.flops[fronts].max() > tuning.THREADED_FRONT
            with blas_threads() if is_large else nullcontext():
                task(fronts)

        waves = self.tree.waves(tuning.TASKS_A_CORE * cores())[:: 1 if upward else -1]
        with own_threads():
            done = (None for wave in waves for _ in results(run, wave))
            list(tracked(progress, "Factoring", done, sum(map(len, waves))))

    @cached_property
    def panels(self) -> list[inverse.Panel]:
        """As views."""
        found = []
        for front, start in zip(self.tree.fronts, self.tree.offsets.tolist(), strict=False):
            r, s = front.shape
            L, E = self.values[start : start + r * r], self.values[start + r * r :][: r * s]
            found.append((L.reshape(r, r).T, E.reshape(r, s).T))
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "panels"}

    def apply(self, B: Array, inverse: bool, transpose: bool) -> bool:
        """One sweep over the fronts, up the tree for F⁻¹ and Fᵀ, and down it for F⁻ᵀ and F."""
        if core.native and inverse:
            self._substitute_by_core(B, transpose)
            return True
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

    def _substitute_by_core(self, X: Array, transpose: bool) -> None:
        """Subtrees go side by side. On the way up, each sums by itself what it owes the top."""
        native, count = core.native, min(cores(), self.nbytes // tuning.SOLVED_BYTES)
        sweep = native.sweep(self.tree.arrays, self.values)
        runs, top, rows, slots = self.tree.shares(count)

        def upward(fronts: Indices) -> Array:
            owed = np.zeros((1 + len(rows), X.shape[1]))
            native.substitute(sweep, fronts, X, False, (slots, owed))
            return owed[1:]

        if runs and not transpose:
            X[rows] += sum(results(upward, runs))
        native.substitute(sweep, top, X, transpose)
        if transpose:
            each(lambda fronts: native.substitute(sweep, fronts, X, True), runs)

    def diagonal(self) -> Array:
        if not core.native:
            return inverse.diagonal(self.tree, self.panels)
        return self._descend_by_core()

    def _descend_by_core(self, *wanted: tuple[Indices, Indices, Indices, Array]) -> Array:
        inverse.require_room(self.tree)
        sweep, h = core.native.sweep(self.tree.arrays, self.values), np.empty(self.size)
        self._in_waves(lambda fronts: core.native.descend(sweep, fronts, h, *wanted), False, silent)
        return h

    def entries(self, i: Indices, j: Indices) -> Array:
        """The recurrences give all that lie within a front, as those do where A is not zero."""
        i, j, found = np.maximum(i, j), np.minimum(i, j), np.full(len(i), np.nan)
        if core.native:
            self._descend_by_core((*_by_columns(j, self.size), i, found))
        else:
            inverse.entries(self.tree, self.panels, i, j, found)
        if len(left := np.flatnonzero(np.isnan(found))):
            found[left] = self._outside_fronts(i[left], j[left])
        return found

    def _outside_fronts(self, i: Indices, j: Indices) -> Array:
        """By a solve for each column, or as a block of two rows for each pair."""
        columns = len(np.unique(in_few_columns(i, j)[1]))
        if (columns - tuning.SOLVES_A_DESCENT) * self.nbytes < len(i) * tuning.BYTES_A_PAIR:
            return super().entries(i, j)
        return np.array([H[1, 0] for H in self.blocks(list(np.column_stack([j, i])))])

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        return inverse.blocks(self.tree, self.panels, groups)

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        return inverse.whole(self.tree, self.panels, progress)


def _by_columns(j: Indices, size: int) -> tuple[Indices, Indices]:
    """Where each column starts, and the pairs in that order. Transposing is a counting sort."""
    ones = sparse.csr_array((np.ones(len(j), bool), j, np.arange(len(j) + 1)), (len(j), size))
    return pattern(ones.tocsc())


def _eliminate(
    A: Any, tree: FrontTree, panels: list[inverse.Panel], negligible: Array, progress: Progress
) -> None:
    left_for: dict[int, list[tuple[Indices, Array]]] = defaultdict(list)
    columns = np.repeat(np.arange(len(negligible)), np.diff(A.indptr))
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

        L, E = panels[k]
        L[...], E[...] = panel[:r], panel[r:]
        del panel
        cholesky(L)
        if s:
            blas.trsm(L, E.T)
            add_gram(flush(E, negligible[front.later, None]) if s > tuning.STRIP else E, rest, -1.0)
            left_for[front.parent].append((front.place, rest))


def _add_lower(left: Array, place: Indices, out: Array) -> None:
    """out[place, place] += left, on as many columns as that has. Above its diagonal it is zero."""
    flat, width = out.reshape(-1, order="F"), left.shape[1]
    for j in range(0, width, tuning.STRIP):
        stop = min(j + tuning.STRIP, width)
        index = place[j:stop, None] * len(out) + place[j:]
        np.add.at(flat, index.ravel(), left[j:, j:stop].ravel("F"))
