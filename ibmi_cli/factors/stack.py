"""Many tiny parts of one size. Each operation takes them all in one call of NumPy."""

from collections.abc import Sequence

import numpy as np

from ibmi_cli.factors.base import Factorization
from ibmi_cli.linalg import Array, Indices, blas
from ibmi_cli.linalg.dense import mirror


class Stack(Factorization):
    """Part k has n consecutive rows. It is C[k]C[k]ᵀ, and its inverse is W[k]ᵀW[k].

    C and W have the shape (m, n, n), and each is the other's pseudo-inverse.
    """

    def __init__(self, W: Array, C: Array, logdet: float) -> None:
        self.W, self.C, self.size, self.logdet = W, C, len(W) * W.shape[1], logdet
        self.inverse_flops = 2.0 * W.size * W.shape[1]

    def whiten(self, B: Array) -> Array:
        return stacked_product(self.W, B)

    def whiten_transposed(self, Z: Array) -> Array:
        return stacked_product(self.W.mT, Z)

    def colorize(self, Z: Array) -> Array:
        return stacked_product(self.C, Z)

    def solve(self, B: Array) -> Array:
        return self.whiten_transposed(self.whiten(B))

    def entries(self, i: Indices, j: Indices) -> Array:
        (part, row), (other, column) = (np.divmod(k, self.W.shape[1]) for k in (i, j))
        used, which = np.unique(part, return_inverse=True)
        H = (W := self.W[used]).mT @ W
        return np.where(
            part == other, H[which, np.maximum(row, column), np.minimum(row, column)], 0
        )

    def diagonal(self) -> Array:
        return np.ravel(np.einsum("kij,kij->kj", self.W, self.W))

    def blocks(self, groups: Sequence[Indices]) -> list[Array]:
        found = []
        for part, column in (np.divmod(i, self.W.shape[1]) for i in groups):
            Y = self.W[part, :, column]
            found.append(mirror(np.where(part[:, None] == part, blas.gemm(Y, Y.T), 0.0)))
        return found

    def place_inverse(self, out: Array, rows: Indices) -> None:
        i, H = rows.reshape(len(self.W), -1, 1), np.tril(self.W.mT @ self.W)
        out[i, i.mT] = H + np.tril(H, -1).mT


def stacked_product(stack: Array, X: Array) -> Array:
    """Of the block diagonal matrix that has these blocks."""
    return (stack @ X.reshape(*stack.shape[:2], -1)).reshape(X.shape)
