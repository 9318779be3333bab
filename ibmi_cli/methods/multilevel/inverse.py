"""Any part of H = (F Fᵀ)⁻¹, from the tree.

With X₁ = F₁⁻ᵀP/c and X₂ = F₂⁻ᵀQ/c, a node has

    H₁₁ = A₁⁻¹ + X₁X₁ᵀ,   H₂₁ = −X₂X₁ᵀ,   H₂₂ = A₂⁻¹ + X₂ diag(σ²) X₂ᵀ.

An entry of H is thus a sum of thin terms, one from each node above it. In a tile, a term has only
the rank of the panels that meet there, and far from the cut it may be zero.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from ibmi_cli.linalg import EPS, Array, Indices, blas
from ibmi_cli.linalg.dense import padded
from ibmi_cli.linalg.lowrank import LowRank
from ibmi_cli.linalg.norms import column_norms
from ibmi_cli.matrices.base import Mask, compact, shifted
from ibmi_cli.methods.multilevel import tuning
from ibmi_cli.methods.multilevel.thin import BlockLowRank, Panel, Truncation

_NEGLIGIBLE = EPS / 100  # of a thin factor's largest entry: rows below it change no digit of H
_WIDE = 64  # columns, from which a product is bound by its flops
_KEPT_PAIRS = 16  # of panels: the next tile, or the next small block, mostly meets the same


class _Rows:
    """A thin factor whose rows stand for those of H from `start` on."""

    def __init__(self, X: BlockLowRank, start: int, scale: Array) -> None:
        self.panels = [panel._replace(rows=shifted(panel.rows, start)) for panel in X.panels]
        self.starts = [panel.rows.start for panel in self.panels]
        self.span = self.live = start, start + X.shape[0]
        self.width = X.shape[1]
        if X.is_plain:  # in 1D, it mostly dies out within a few rows of the cut
            sizes = np.abs(X.core()).max(axis=1, initial=0) / scale
            live = start + np.flatnonzero(~(sizes < _NEGLIGIBLE * min(sizes.max(), 1)))
            self.live = (live[0], live[-1] + 1) if self.width else (start, start)

    def panel(self, i: Indices) -> Panel | None:
        """The one that holds these rows; None if they are zero."""
        panel = self.panels[bisect_right(self.starts, i[0]) - 1]
        return panel if len(panel.core) and self.live[0] <= i[-1] and i[0] < self.live[1] else None


class _Term(NamedTuple):
    """left · diag(weights) · rightᵀ, on as many columns as there are weights."""

    left: _Rows
    right: _Rows
    weights: Array
    negligible: float


_Span: TypeAlias = tuple[int, int]


class InverseTiles:
    """What each block of the tree adds to H, under the (start, stop) of its rows."""

    def __init__(self, size: int, wanted: Indices | None) -> None:
        self.size, self.wanted = size, wanted
        self._leaves: dict[_Span, Array] = {}
        self._nodes: dict[_Span, tuple[_Term, _Term, _Term]] = {}
        self._between: dict[object, _Between] = {}

    def wants(self, start: int, stop: int) -> bool:
        return self.wanted is None or bool(np.ptp(self.wanted.searchsorted([start, stop])))

    def add_leaf(self, start: int, lower_inverse: Array) -> None:
        self._leaves[start, start + len(lower_inverse)] = lower_inverse

    def add_node(
        self, start: int, X1: BlockLowRank, X2: BlockLowRank, sigma: Array, truncation: Truncation
    ) -> None:
        """`sigma` has only the values whose squares change the diagonal blocks of H."""
        n, scale = X1.shape[0], truncation.scale
        negligible = tuning.WHITENED * truncation.negligible
        first, second = _Rows(X1, start, scale[:n]), _Rows(X2, start + n, scale[n:])
        self._nodes[start, start + len(scale)] = (
            _Term(first, first, np.ones(len(sigma)), negligible),
            _Term(second, first, -np.ones(first.width), negligible),
            _Term(second, second, sigma**2, negligible),
        )

    def filled(self, side: int) -> Mask:
        """Which tiles of this side may not be zero."""
        terms = (term for node in self._nodes.values() for term in node if len(term.weights))
        blocks = [(term.left.live, term.right.live) for term in terms]
        filled = np.zeros((-(-self.size // side),) * 2, bool)
        for block in blocks + [(span, span) for span in self._leaves]:
            filled[tuple(slice(start // side, -(-stop // side)) for start, stop in block)] = True
        return filled | filled.T

    def lower(self, i: Indices, j: Indices) -> Array | None:
        """H[i, j] for ascending indices; None if zero. Above H's diagonal it is not defined."""
        out, zeros = padded(len(j), len(i)).T, list[Array]()  # column-major, like the leaves
        self._fill((0, self.size), i, j, [], out, zeros)
        if out.size and sum(part.size for part in zeros) == out.size:
            return None
        for part in zeros:
            part[...] = 0
        return out

    def _fill(
        self,
        block: _Span,
        i: Indices,
        j: Indices,
        above: list[_Term],
        out: Array,
        zeros: list[Array],
    ) -> None:
        """out ← H[i, j] inside a diagonal block, given the terms of the nodes above that.

        Parts of `out` that are zero are listed, and not written.
        """
        if not out.size:
            return
        if (leaf := self._leaves.get(block)) is not None:
            own_zeros: list[Array] = []
            self._add_up(above, i, j, out, own_zeros)
            for part in own_zeros:
                part[...] = 0
            out += leaf[compact(i - block[0])][:, compact(j - block[0])]
            return
        first, across, second = self._nodes[block]
        middle = second.left.span[0]
        m, n = int(i.searchsorted(middle)), int(j.searchsorted(middle))
        self._fill((block[0], middle), i[:m], j[:n], [*above, first], out[:m, :n], zeros)
        self._fill((middle, block[1]), i[m:], j[n:], [*above, second], out[m:, n:], zeros)
        if out[m:, :n].size:
            self._add_up([*above, across], i[m:], j[:n], out[m:, :n], zeros)
        if out[:m, n:].size:
            zeros.append(out[:m, n:])

    def _add_up(
        self, terms: list[_Term], i: Indices, j: Indices, out: Array, zeros: list[Array]
    ) -> None:
        """Piece by piece, for each pair of panels that the rows and columns meet."""
        for I in _pieces(i, [term.left for term in terms]):
            for J in _pieces(j, [term.right for term in terms]):
                beta = 0.0
                for X, Y in _joined(filter(None, (self._factors(t, i[I], j[J]) for t in terms))):
                    blas.gemm(X, Y.T, out[I, J], 1.0, beta)
                    beta = 1.0
                if not beta:
                    zeros.append(out[I, J])

    def _factors(self, term: _Term, i: Indices, j: Indices) -> LowRank | None:
        """A term on the rows i and the columns j, as thin as it is there; None if it is zero."""
        k = len(term.weights)
        if not (k and (left := term.left.panel(i)) and (right := term.right.panel(j))):
            return None
        X, Y = _tall(left, i, k), _tall(right, j, k)
        if left.basis is None:
            X = X * term.weights
            return (X, Y) if right.basis is None else (blas.gemm(X, right.core[:, :k].T), Y)
        if right.basis is None:
            return X, blas.gemm(Y * term.weights, left.core[:, :k].T)
        key = term.left.span, term.right.span, left.rows.start, right.rows.start
        if (between := self._between.get(key)) is None:
            if len(self._between) > _KEPT_PAIRS:
                self._between.clear()
            between = self._between[key] = _between(term, left, right)
        on_left, kept, K = between
        if not len(kept):
            return None
        return (X[:, kept], blas.gemm(Y, K.T)) if on_left else (blas.gemm(X, K.T), Y[:, kept])


class _Between(NamedTuple):
    """What stands between the bases of two panels: the rows K that matter, on the thinner side."""

    on_left: bool
    kept: Indices
    K: Array


def _between(term: _Term, left: Panel, right: Panel) -> _Between:
    """Panels that lie apart are tied more weakly than either is to the cut, so columns drop out."""
    k = len(term.weights)
    K = blas.gemm(left.core[:, :k] * term.weights, right.core[:, :k].T)
    error = tuning.panel_error(term.negligible, len(term.left.panels) * len(term.right.panels))

    def that_matter(sizes: Array) -> Indices:
        ascending = np.argsort(sizes)
        return np.sort(ascending[~(np.cumsum(sizes[ascending] ** 2) <= error**2)])

    rows, columns = that_matter(column_norms(K.T)), that_matter(column_norms(K))
    if len(rows) <= len(columns):
        return _Between(True, rows, K[rows])
    return _Between(False, columns, K.T[columns])


def _tall(panel: Panel, i: Indices, k: int) -> Array:
    tall = panel.core[:, :k] if panel.basis is None else panel.basis
    return tall[compact(i - panel.rows.start)]


def _pieces(i: Indices, factors: list[_Rows]) -> list[slice]:
    """Positions in i, cut where any of the factors starts a new panel."""
    cuts = {0, len(i)}
    for X in factors:
        if inside := X.starts[bisect_right(X.starts, i[0]) : bisect_right(X.starts, i[-1])]:
            cuts.update(i.searchsorted(inside).tolist())
    return [slice(*ends) for ends in pairwise(sorted(cuts))]


def _joined(terms: Iterable[LowRank]) -> Iterator[LowRank]:
    """The narrow ones side by side, as each product is a pass over the tile."""
    narrow = []
    for term in terms:
        if term[0].shape[1] < _WIDE:
            narrow.append(term)
        else:
            yield term
    if narrow:
        X, Y = (np.concatenate([X.T for X in side]).T for side in zip(*narrow, strict=True))
        yield X, Y
