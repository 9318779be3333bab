"""The sparse factor, by the multifrontal method (Duff and Reid 1983).

A front sums the entries of A in its own columns r, and what its children have left. Then

    L Lᵀ = front[r, r],   E = front[s, r] L⁻ᵀ,   and front[s, s] − E Eᵀ goes to its parent.

The panels [L; E] are the columns of a Cholesky factor of A[order, order].
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ibmi_cli import core
from ibmi_cli.factors.base import SquareRoot, in_few_columns
from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.dense import TINY, Breakdown, add_gram, cholesky, flush, slack
from ibmi_cli.linalg.graphs import pattern
from ibmi_cli.linalg.passes import inverse_order
from ibmi_cli.linalg.threads import blas_threads, cores, each, own_threads, results
from ibmi_cli.machine import has_room
from ibmi_cli.methods.sparse import inverse, tuning
from ibmi_cli.methods.sparse.fronts import permuted, places
from ibmi_cli.methods.sparse.ordering import best_tree
from ibmi_cli.methods.sparse.tree import FrontTree, Shares
from ibmi_cli.options import Progress, silent, tracked


class SparseFactor(SquareRoot):
    """That Cholesky factor, in the order of the tree.

    `values` has L and then E of each front, both by columns. A is kept, and must not change.
    """

    layout = "C"

    def __init__(self, A: Any, tree: FrontTree, scale: Array, progress: Progress) -> None:
        self.A, self.tree, self.scale, self.size = A, tree, scale, len(scale)
        self.values = np.zeros(tree.offsets[-1] + slack(tree.widest))
        self.nbytes, negligible = self.values.nbytes + A.data.nbytes, TINY / scale[tree.order]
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
        """F = A F⁻ᵀ and Fᵀ = F⁻¹A, so substitution serves for all four."""
        substitute = self._substitute_by_core if core.native else self._substitute
        if not inverse and transpose:
            self._times_matrix(B)
        substitute(B, transpose == inverse)
        if not inverse and not transpose:
            self._times_matrix(B)
        return True

    def _times_matrix(self, B: Array) -> None:
        X = np.empty(B.shape)
        X[self.tree.order] = B
        B[...] = (self.A @ X)[self.tree.order]

    def _substitute(self, B: Array, transpose: bool) -> None:
        """One sweep over the fronts, up the tree for F⁻¹, and down it for F⁻ᵀ."""
        X = np.ascontiguousarray(B)
        if B.shape[1] == 1:
            X = X[:, 0]  # indexing a vector is twice as fast
        steps = list(zip(self.tree.fronts, self.panels, strict=True))
        for (r, s, _, _), (L, E) in reversed(steps) if transpose else steps:
            own = X[r]
            if transpose:
                own -= E.T.dot(X.take(s, 0))
                blas.trsm(L, own, True)
            elif X.ndim == 1 or np.count_nonzero(own):  # most are zero in columns of the identity
                X[s] = X.take(s, 0) - E.dot(blas.trsm(L, own))
        B[...] = X.reshape(B.shape)

    @property
    def shares(self) -> Shares:
        return self.tree.shares(min(cores(), self.values.nbytes // tuning.SOLVED_BYTES))

    def _substitute_by_core(self, X: Array, transpose: bool) -> None:
        """Subtrees go side by side. On the way up, each sums by itself what it owes the top."""
        native, (runs, top, rows, slots) = core.native, self.shares
        sweep = native.sweep(self.tree.arrays, self.values)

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
        found = self._in_fronts(i, j)
        if len(left := np.flatnonzero(np.isnan(found))):
            found[left] = self._outside_fronts(i[left], j[left])
        return found

    def _in_fronts(self, i: Indices, j: Indices) -> Array:
        """By the recurrences, those within a front, as all are where A is stored. Others NaN."""
        i, j, found = np.maximum(i, j), np.minimum(i, j), np.full(len(i), np.nan)
        if core.native:
            self._descend_by_core((*_by_columns(j, self.size), i, found))
        else:
            inverse.entries(self.tree, self.panels, i, j, found)
        return found

    def _outside_fronts(self, i: Indices, j: Indices) -> Array:
        """By a solve for each column; or from another factor, whose pattern has these pairs too."""
        by_solves = len(np.unique(in_few_columns(i, j)[1])) * tuning.FLOPS_SOLVED * len(self.values)
        if by_solves > tuning.wider_flops(self.tree.flops.sum()):
            rows, columns = self.tree.order[i], self.tree.order[j]
            A = _with_zeros(self.A, rows, columns)
            tree = best_tree(A, tuning.IN_CORE if core.native else tuning.IN_PYTHON)
            if by_solves > tuning.wider_flops(tree.flops.sum()) and has_room(2 * tree.peak_bytes):
                with suppress(Breakdown):  # in another order, rounding may tip it over
                    wider = SparseFactor(A, tree, self.scale, silent)
                    place = inverse_order(tree.order)
                    return wider._in_fronts(place[rows], place[columns])
        return super().entries(i, j)

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        return inverse.blocks(self.tree, self.panels, groups)

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        return inverse.whole(self.tree, self.panels, progress)


def _with_zeros(A: Any, i: Indices, j: Indices) -> Any:
    """A, with these entries and their mirror images stored too."""
    own = A.tocoo()
    places = np.r_[own.row, i, j], np.r_[own.col, j, i]
    return sparse.csr_array((np.pad(own.data, (0, 2 * len(i))), places), A.shape)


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
