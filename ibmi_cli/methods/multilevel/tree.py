"""The multilevel factor F, with A ≈ F Fᵀ, as a binary tree.

A leaf is a Cholesky factor. A node joins the factors F₁ and F₂ of two halves through their coupling

    F₁⁻¹ A₁₂ F₂⁻ᵀ = P Qᵀ,   QᵀQ = 1,   PᵀP = diag(σ²),   c = √(1 − σ²),

which is the limit of two-block IBMI (docs/method.md; here P includes Σ). Then

    F = diag(F₁, F₂)·M,   M = [ 1 , 0 ; Q Pᵀ , 1 + Q diag(c − 1) Qᵀ ].

Only F⁻¹ and F⁻ᵀ are ever applied: going through explicit inverses of the halves is unstable.
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import TypeAlias, cast

import numpy as np

from ibmi_cli.factors.base import SquareRoot
from ibmi_cli.linalg import CACHE_TILE, Array, Indices
from ibmi_cli.linalg.dense import allocate, allocate_lazily, map_zeros, mirror
from ibmi_cli.linalg.passes import grouped
from ibmi_cli.linalg.threads import each
from ibmi_cli.machine import release_freed_memory
from ibmi_cli.matrices.destination import ArrayDestination, LowerTiles, write_tiles
from ibmi_cli.matrices.random_access import ArrayMatrix
from ibmi_cli.methods.cholesky import Cholesky
from ibmi_cli.methods.multilevel import tuning
from ibmi_cli.methods.multilevel.inverse import InverseTiles
from ibmi_cli.methods.multilevel.solves import Half, on_both, unwhitened
from ibmi_cli.methods.multilevel.thin import BlockLowRank, Truncation
from ibmi_cli.options import Progress, silent


class Node(SquareRoot):
    """`sigma` descends. Only the first `strong` have a σ² that is not negligible.

    The others change the off-diagonal block of H alone, as its diagonal blocks go with σ².
    """

    keeps_order = True  # or else every row of H is written again, in the caller's order

    def __init__(
        self,
        first: "Tree",
        second: "Tree",
        P: BlockLowRank,
        Q: BlockLowRank,
        sigma: Array,
        truncation: Truncation,
    ) -> None:
        self.first, self.second, self.P, self.Q, self.truncation = first, second, P, Q, truncation
        strong = int(np.count_nonzero(sigma**2 > truncation.negligible))
        self.sigma, self.c, self.strong = sigma, np.sqrt((1 - sigma) * (1 + sigma)), strong
        self.size = first.size + second.size
        self.logdet = first.logdet + second.logdet + 2 * float(np.log(self.c).sum())
        own_flops = self.size**2 * (len(sigma) + strong) / 2
        self.inverse_flops = own_flops + first.inverse_flops + second.inverse_flops
        self.ranks = (len(sigma), *map(max, zip_longest(first.ranks, second.ranks, fillvalue=0)))
        # M and M⁻¹ are both 1 + [0; Q] [a Pᵀ, b Qᵀ], for diagonal a and b.
        c = self.c[:, None]
        shrink = sigma[:strong, None] ** 2 / (1 + c[:strong])  # 1 − c, without cancellation
        self._weights = {False: (np.ones_like(c), -shrink), True: (-1 / c, shrink / c[:strong])}

    def apply(self, B: Array, inverse: bool, transpose: bool) -> bool:
        """In F B and F⁻ᵀB, M acts before the halves' factors; in FᵀB and F⁻¹B, after them."""
        if inverse == transpose:
            self.mix(B, inverse, transpose)
        nonzero = (
            self.first.apply(B[: self.first.size], inverse, transpose),
            self.second.apply(B[self.first.size :], inverse, transpose),
        )
        if inverse != transpose:
            self.mix(B, inverse, transpose, nonzero)
        return any(nonzero)

    def mix(
        self, B: Array, inverse: bool, transpose: bool, nonzero: tuple[bool, bool] = (True, True)
    ) -> None:
        """B ← M B, MᵀB, M⁻¹B or M⁻ᵀB. `nonzero` tells which halves of B may be so."""
        B1, B2, (a, b) = B[: self.first.size], B[self.first.size :], self._weights[inverse]
        if not transpose:  # B₂ += Q (a PᵀB₁ + b QᵀB₂)
            T = a * self.P.project(B1) if nonzero[0] else np.zeros((len(a), B1.shape[1]))
            if nonzero[1]:
                T[: len(b)] += b * self.Q.project(B2, len(b))
            if np.count_nonzero(T):
                self.Q.add_to(B2, T)
        elif nonzero[1] and np.count_nonzero(T := self.Q.project(B2)):
            self.P.add_to(B1, a * T)  # B₁ += P a QᵀB₂ and B₂ += Q b QᵀB₂
            self.Q.add_to(B2, b * T[: len(b)])

    def _thin_factors(
        self, columns: int | None = None, *, consume: bool = False
    ) -> list[BlockLowRank]:
        """X₁ = F₁⁻ᵀP/c and X₂ = F₂⁻ᵀQ/c, or their first columns."""
        c, sigma = self.c[:columns], self.sigma[:columns]

        def side(F: Tree, X: BlockLowRank, weights: Array) -> Half:
            core = X.core()[:, :columns]
            core = np.divide(core, c, out=core if consume else None)
            return half(F, X.with_core(core), weights, self.truncation)

        halves = [side(self.first, self.P, np.ones_like(sigma)), side(self.second, self.Q, sigma)]
        found = on_both(unwhitened, halves, self.truncation)
        if consume:
            self.P, self.Q = found
        return found

    def diagonal(self) -> Array:
        """It keeps the thin factors of one node at a time."""
        h = np.concatenate(each(lambda F: F.diagonal(), [self.first, self.second]))
        X1, X2 = self._thin_factors(self.strong)
        for X, weights, out in ((X1, 1, h), (X2, self.sigma[: self.strong], h[self.first.size :])):
            for panel in X.panels:
                rows = panel.dense()
                rows *= weights
                out[panel.rows] += np.einsum("ij,ij->i", rows, rows)
        return h

    def entries(self, i: Indices, j: Indices) -> Array:
        """From the rows and columns that they have in each tile below the diagonal."""
        i, j, found = np.maximum(i, j), np.minimum(i, j), np.zeros(len(i))
        H = self._inverse_tiles(np.union1d(i, j), consume=False).lower
        for _, at in grouped(i // CACHE_TILE * self.size + j // CACHE_TILE):
            (rows, a), (columns, b) = (np.unique(k[at], return_inverse=True) for k in (i, j))
            if (tile := H(rows, columns)) is not None:
                found[at] = tile[a, b]
        return found

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        H = self._inverse_tiles(np.unique(np.concatenate(groups)), consume=False).lower
        return each(lambda i: mirror(cast(Array, H(i, i))), groups)  # the diagonal is never zero

    def inverse(self, consume: bool = False, progress: Progress = silent) -> Array:
        return self.formed(np.empty((self.size, 0)), progress, consume)[0]

    def formed(self, B: Array, progress: Progress, consume: bool = True) -> tuple[Array, Array]:
        """Each tile is multiplied by B while it is in cache."""
        tiles = self._inverse_tiles(None, consume)
        filled = tiles.filled(side := tuning.BAND_TILE)
        if not self.keeps_order or filled.mean() > tuning.MOSTLY_ZEROS:
            H = allocate(self.size)
            return H, write_tiles(tiles.lower, ArrayMatrix(H), ArrayDestination(H), B, progress)

        def in_band(i: Indices, j: Indices) -> Array | None:
            return tiles.lower(i, j) if filled[i[0] // side, j[0] // side] else None

        like = ArrayMatrix(H := allocate_lazily(self.size))
        like.tile_side = side
        X = write_tiles(in_band, like, ArrayDestination(H), B, progress)
        map_zeros(H)
        return H, X

    def tiles(self) -> LowerTiles:
        return self._inverse_tiles(None, True).lower

    def _inverse_tiles(self, wanted: Indices | None, consume: bool) -> InverseTiles:
        """From the top down, since a node needs the factors below it as they are."""
        H = InverseTiles(self.size, wanted)
        leaves: list[tuple[int, Cholesky]] = []
        level: list[tuple[int, Tree]] = [(0, self)]  # each with its first row
        while level := [(i, F) for i, F in level if H.wants(i, i + F.size)]:
            leaves += [(i, F) for i, F in level if isinstance(F, Cholesky)]
            nodes = [(i, F) for i, F in level if isinstance(F, Node)]
            thin = each(lambda item: item[1]._thin_factors(consume=consume), nodes)
            level = []
            for (i, node), (X1, X2) in zip(nodes, thin, strict=True):
                H.add_node(i, X1, X2, node.sigma[: node.strong], node.truncation)
                level += [(i, node.first), (i + node.first.size, node.second)]
        each(lambda item: H.add_leaf(item[0], item[1].lower_inverse(consume)), leaves)
        if consume and self.inverse_flops > tuning.HIGH_RANK * self.size**2:
            release_freed_memory()
        return H


Tree: TypeAlias = Cholesky | Node


def half(F: Tree, X: BlockLowRank, weights: Array, truncation: Truncation) -> Half:
    """With F cut into parts of a panel's size. A leaf is one part, however large."""
    parts, nodes, stack = [], [], [(0, F)]
    while stack:
        start, G = stack.pop()
        rows = slice(start, start + G.size)
        if X.is_plain or isinstance(G, Cholesky) or G.size <= truncation.panel_rows:
            parts.append((rows, G))
        else:
            nodes.append((rows, G))
            stack += [(start + G.first.size, G.second), (start, G.first)]

    def unmix(B: Array, transpose: bool) -> None:
        for rows, node in nodes if transpose else reversed(nodes):
            node.mix(B[rows], True, transpose)

    return Half(F, parts, unmix, X, weights)
