"""The inverse H of a block Toeplitz matrix, from a few of its columns.

With G = [a, Z b] from Levinson's recursion, and Σ = diag(1, −1),

    H[i, j] = H[i − m, j − m] + G[i] Σ G[j]ᵀ.

So each diagonal of H is a running sum, and H = L Σ Lᵀ for the convolution L with G.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from math import log
from typing import TypeAlias

import numpy as np

from ibmi_cli.linalg import Array, blas
from ibmi_cli.linalg.threads import each
from ibmi_cli.machine import has_room
from ibmi_cli.matrices.base import length, shifted, spans
from ibmi_cli.methods.toeplitz.convolution import Convolution
from ibmi_cli.methods.toeplitz.levinson import (
    generator,
    inverse_factor,
    scalar_generator,
    scalar_inverse_factor,
)

Piece: TypeAlias = tuple[slice, slice, Array]
"""Some rows and columns, and their entries."""

_LEAST_HALVED = 48  # block size, below which a step's fixed cost outweighs its flops
_SAME = 1e-12  # entries that differ by no more than rounded points make them


class Generated:
    """Of the matrix whose first block column is `first`. If it `is_scalar`, 1 is a block size."""

    def __init__(self, first: Array, is_scalar: bool = False) -> None:
        self.first, (self.size, self.m) = first, first.shape
        self.G, self.logdet = (scalar_generator if is_scalar else generator)(first)
        self.root = scalar_inverse_factor if is_scalar else inverse_factor
        self.signs = np.repeat([1.0, -1.0], self.m)
        self.L = Convolution(self.G, self.m)
        self.nbytes = first.nbytes + self.G.nbytes + self.L.spectrum.nbytes

    def keep_only_strips(self) -> None:
        del self.L, self.first

    def solve(self, B: Array) -> Array:
        return self.L.times(self.signs[:, None] * self.L.transposed_times(B))

    def whiten(self, B: Array) -> Array:
        """UᵀB, for the upper triangular U with H = U Uᵀ."""
        return np.vstack([blas.gemm(U.T, B[: len(U)]) for U in self._root()])

    def whiten_transposed(self, Z: Array) -> Array:
        X = np.zeros(Z.shape)
        for U in self._root():
            blas.gemm(U, Z[len(U) - U.shape[1] : len(U)], X[: len(U)], 1.0, 1.0)
        return X

    def colorize(self, Z: Array) -> Array:
        """U⁻ᵀZ, by forward substitution."""
        X = np.array(Z, order="C")
        for U in self._root():
            own = X[(start := len(U) - U.shape[1]) : len(U)]
            blas.gemm(U[:start].T, X[:start], own, -1.0, 1.0)
            blas.trsm(U[start:].T, own)
        return X

    def _root(self) -> Iterable[Array]:
        """The block columns of U. The formula has no square root, so the recursion runs again."""
        return self._root_columns or self.root(self.first)

    @cached_property
    def _root_columns(self) -> list[Array]:
        """Kept for the next call, if they take under a quarter of the room."""
        return list(self.root(self.first)) if has_room(16 * self.size**2) else []

    def diagonal(self) -> Array:
        terms = np.einsum("ij,j,ij->i", self.G, self.signs, self.G)
        by_blocks = np.pad(terms, (0, -self.size % self.m)).reshape(-1, self.m)
        return by_blocks.cumsum(axis=0).ravel()[: self.size]

    def strips(self, near: int, far: int) -> Iterator[Piece]:
        """Each block row of H, on the block diagonals near, …, far − 1 below the main one.

        A strip must not be written to, and holds until the next is asked for.
        """
        p, m, width = self.size, self.m, (far - near) * self.m
        sums = np.zeros((m, width))
        for I in spans(slice(near * m, p), m):
            start = I.start - (far - 1) * m
            J = slice(max(start, 0), min(start + width, p))
            strip = sums[: length(I), shifted(J, -start)]
            yield I, J, blas.gemm(self.G[I] * self.signs, self.G[J].T, strip, 1.0, 1.0)


def has_mirror_symmetry(first: Array) -> bool:
    """Whether each block stays the same when its rows and its columns are reversed."""
    p, m = first.shape
    if p % m or m < _LEAST_HALVED:
        return False
    return all(np.abs(B - B[::-1, ::-1]).max() <= _SAME for B in first.reshape(-1, m, m))


class Halved:
    """The same, in a quarter of the flops, for a matrix with that symmetry.

    Vectors that are even within each block do not interact with odd ones. With the columns of E and
    O as bases of the two kinds, H = E (EᵀT E)⁻¹Eᵀ + O (OᵀT O)⁻¹Oᵀ, and both are block Toeplitz.
    """

    def __init__(self, first: Array) -> None:
        self.size, self.m = first.shape

        def half(kind: int) -> Generated:
            return Generated(np.ascontiguousarray(self._fold(self._fold(first, kind).T, kind).T))

        self.halves = even, odd = each(half, [0, 1])
        self.logdet = even.logdet + odd.logdet - 2 * odd.size * log(2)
        self.nbytes = even.nbytes + odd.nbytes

    def keep_only_strips(self) -> None:
        for half in self.halves:
            half.keep_only_strips()

    def solve(self, B: Array) -> Array:
        return self._unfold(*(H.solve(self._fold(B, k)) for k, H in enumerate(self.halves)))

    def whiten(self, B: Array) -> Array:
        return np.vstack([H.whiten(self._fold(B, k)) for k, H in enumerate(self.halves)])

    def whiten_transposed(self, Z: Array) -> Array:
        even, odd = self.halves
        return self._unfold(
            even.whiten_transposed(Z[: even.size]), odd.whiten_transposed(Z[even.size :])
        )

    def colorize(self, Z: Array) -> Array:
        """The columns of E and O have a squared length of 2, but for a block's middle row."""
        even, odd = self.halves
        X = self._unfold(even.colorize(Z[: even.size]), odd.colorize(Z[even.size :]))
        is_middle = 2 * (np.arange(self.size) % self.m) == self.m - 1
        return X / np.where(is_middle, 1.0, 2.0)[:, None]

    def diagonal(self) -> Array:
        even, odd = (H.diagonal().reshape(-1, H.m) for H in self.halves)
        even[:, : self.m // 2] += odd
        return np.hstack([even, even[:, : self.m // 2][:, ::-1]]).ravel()

    def strips(self, near: int, far: int) -> Iterator[Piece]:
        m, pairs, h = self.m, self.m // 2, self.halves[0].m
        room = np.empty((m, far - near, m))
        both = zip(*(H.strips(near, far) for H in self.halves), strict=True)
        for (I, J, even), (_, _, odd) in both:
            even, odd = even.reshape(h, -1, h), odd.reshape(pairs, -1, pairs)
            strip = room[:, : even.shape[1]]
            left, right = strip[:h, :, :h], strip[:h, :, : h - 1 : -1]
            np.add(even[:pairs, :, :pairs], odd, out=left[:pairs, :, :pairs])
            np.subtract(even[:pairs, :, :pairs], odd, out=right[:pairs])
            if h > pairs:  # the middle row and column have no odd part
                left[-1], left[..., -1], right[-1] = even[-1], even[..., -1], even[-1, :, :pairs]
            strip[: h - 1 : -1] = strip[:pairs, :, ::-1]
            rows, columns = (slice(K.start // h * m, K.stop // h * m) for K in (I, J))
            yield rows, columns, strip.reshape(m, -1)

    def _fold(self, X: Array, kind: int) -> Array:
        """EᵀX, or OᵀX: sums or differences of the rows of each block and their mirror images."""
        blocks, pairs = X.reshape(-1, self.m, X.shape[1]), self.m // 2
        folded = blocks[:, : pairs if kind else self.m - pairs].copy()
        (np.subtract if kind else np.add)(
            folded[:, :pairs], blocks[:, ::-1][:, :pairs], out=folded[:, :pairs]
        )
        return folded.reshape(-1, X.shape[1])

    def _unfold(self, even: Array, odd: Array) -> Array:
        """E·even + O·odd."""
        pairs, width = self.m // 2, even.shape[1]
        even, odd = even.reshape(-1, self.m - pairs, width), odd.reshape(-1, pairs, width)
        mirrored = (even[:, :pairs] - odd)[:, ::-1]
        even[:, :pairs] += odd
        return np.hstack([even, mirrored]).reshape(-1, width)
