"""The multilevel factor F, with A ≈ F Fᵀ, as a binary tree.

A leaf is a Cholesky factor. A node joins the factors F₁ and F₂ of two halves through their coupling

    F₁⁻¹ A₁₂ F₂⁻ᵀ = P Qᵀ,   QᵀQ = 1,   PᵀP = diag(σ²),   c = √(1 − σ²),

which is the limit of two-block IBMI (docs/method.md; here P includes Σ). Then

    F = diag(F₁, F₂)·M,   M = [ 1 , 0 ; Q Pᵀ , 1 + Q diag(c − 1) Qᵀ ].

Only F⁻¹ and F⁻ᵀ are ever applied: going through explicit inverses of the halves is unstable.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ibmi_cli.linalg import Array, blas
from ibmi_cli.linalg.dense import Breakdown, flush
from ibmi_cli.linalg.lowrank import LowRank
from ibmi_cli.linalg.threads import each


@dataclass(frozen=True)
class Leaf:
    L: Array

    @property
    def size(self) -> int:
        return len(self.L)

    @property
    def nbytes(self) -> int:
        return self.L.nbytes

    @property
    def logdet(self) -> float:
        return 2 * float(np.log(self.L.diagonal()).sum())

    def apply(self, B: Array, inverse: bool, transpose: bool) -> bool:
        """B ← F B, FᵀB, F⁻¹B or F⁻ᵀB. False if B is zero, which couplings that decay often are."""
        if not (B.size and (B[-1, 0] or B.any())):
            return False
        (blas.trsm if inverse else blas.trmm)(self.L, B, transpose)
        return True


@dataclass(frozen=True)
class Node:
    first: "Tree"
    second: "Tree"
    P: Array
    Q: Array
    sigma: Array
    """Descending."""
    c: Array
    strong: int
    """How many σ² are not negligible. The others touch the off-diagonal block alone."""

    @property
    def size(self) -> int:
        return len(self.P) + len(self.Q)

    @property
    def nbytes(self) -> int:
        return self.first.nbytes + self.second.nbytes + self.P.nbytes + self.Q.nbytes

    @property
    def logdet(self) -> float:
        return self.first.logdet + self.second.logdet + 2 * float(np.log(self.c).sum())

    @cached_property
    def _weights(self) -> dict[bool, tuple[Array, Array]]:
        """M and M⁻¹ are both 1 + [0; Q] [a Pᵀ, b Qᵀ], for diagonal a and b."""
        c, s = self.c[:, None], self.strong
        shrink = self.sigma[:s, None] ** 2 / (1 + c[:s])
        return {False: (np.ones_like(c), -shrink), True: (-1 / c, shrink / c[:s])}

    def apply(self, B: Array, inverse: bool, transpose: bool) -> bool:
        P, Q, s = self.P, self.Q, self.strong
        B1, B2 = B[: len(P)], B[len(P) :]
        a, b = self._weights[inverse]
        nonzero1 = nonzero2 = True
        if halves_first := inverse != transpose:
            nonzero1 = self.first.apply(B1, inverse, transpose)
            nonzero2 = self.second.apply(B2, inverse, transpose)
        if transpose:
            if nonzero2 and np.count_nonzero(T := blas.gemm(Q.T, B2)):
                blas.gemm(P, a * T, B1, 1.0, 1.0)
                blas.gemm(Q[:, :s], b * T[:s], B2, 1.0, 1.0)
        elif nonzero1 or nonzero2:
            T = a * blas.gemm(P.T, B1) if nonzero1 else np.zeros((len(a), B.shape[1]))
            if nonzero2:
                T[:s] += b * blas.gemm(Q[:, :s].T, B2)
            if np.count_nonzero(T):
                blas.gemm(Q, T, B2, 1.0, 1.0)
        if not halves_first:
            nonzero1 = self.first.apply(B1, inverse, transpose)
            nonzero2 = self.second.apply(B2, inverse, transpose)
        return nonzero1 or nonzero2


Tree: TypeAlias = Leaf | Node


def whiten(F: Tree, B: Array) -> Array:
    """B ← F⁻¹B."""
    F.apply(B, inverse=True, transpose=False)
    return B


def dual(F: Tree, B: Array) -> Array:
    """B ← F⁻ᵀB."""
    F.apply(B, inverse=True, transpose=True)
    return B


def solve(F: Tree, B: Array) -> Array:
    """B ← (F Fᵀ)⁻¹B."""
    return dual(F, whiten(F, B))


def multiply(F: Tree, B: Array) -> Array:
    """B ← F FᵀB."""
    F.apply(B, inverse=False, transpose=True)
    F.apply(B, inverse=False, transpose=False)
    return B


def join(first: Tree, second: Tree, coupling: LowRank, negligible: float) -> Node:
    """The factor of two halves whose coupling is A₁₂ = U Vᵀ. Overwrites U and V."""
    W1, W2 = each(lambda pair: flush(whiten(*pair)), [(first, coupling[0]), (second, coupling[1])])
    k = W1.shape[1]
    if not k:
        return Node(first, second, W1, W2, np.empty(0), np.empty(0), 0)

    # With W₂ = Q₀R, the coupling is W Q₀ᵀ for W = W₁Rᵀ; the eigenvectors Z of WᵀW make it P Qᵀ.
    # Small σ come out inexact that way, but P Qᵀ does not, since Z is orthogonal.
    reflectors = blas.geqrt(W2)
    W = blas.trmm(W2[:k].T, W1.T, transpose=True).T
    Z = blas.syrk(W.T, np.zeros((k, k), order="F"))
    if not Z.diagonal().max() < 1:  # NaN too
        raise Breakdown
    blas.syevd(Z)
    P = blas.gemm(W, Z)
    sigma = np.sqrt(np.einsum("ij,ij->j", P, P))
    if not sigma.max() < 1:
        raise Breakdown

    kept = np.argsort(-sigma)[: np.count_nonzero(sigma > negligible)]
    Q = np.zeros((len(W2), len(kept)), order="F")
    Q[:k], sigma = Z[:, kept], sigma[kept]
    if len(kept):
        blas.gemqrt(W2, reflectors, Q)
    c = np.sqrt((1 - sigma) * (1 + sigma))
    strong = int(np.count_nonzero(sigma**2 > negligible))
    return Node(first, second, flush(P.T[kept].T), flush(Q), sigma, c, strong)


def levels(F: Tree) -> Iterator[list[Tree]]:
    """The nodes and leaves of each level, from the top."""
    level = [F]
    while level:
        yield level
        nodes = [node for node in level if isinstance(node, Node)]
        level = [half for node in nodes for half in (node.first, node.second)]
