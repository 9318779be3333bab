"""Two factors and their coupling become a node, through the canonical correlations σ."""

from typing import NamedTuple

import numpy as np

from ibmi_cli.linalg import Array, blas
from ibmi_cli.linalg.dense import flush, mirror
from ibmi_cli.linalg.norms import column_norms
from ibmi_cli.linalg.qr import gram, gram_factor, householder
from ibmi_cli.linalg.threads import each
from ibmi_cli.methods.multilevel.solves import on_both, whitened
from ibmi_cli.methods.multilevel.thin import BlockLowRank, Truncation
from ibmi_cli.methods.multilevel.tree import Node, Tree, half


class IndefiniteJoin(ArithmeticError):
    """σ₁ ≥ 1. Either the matrix is not positive definite, or it was compressed too loosely.

    Its arguments, if any, are a span of rows and a vector x on them, with xᵀA x ≤ 0 as compressed.
    """


class Coupling(NamedTuple):
    """A₁₂ ≈ U Vᵀ, and the norms of their columns on a unit diagonal."""

    U: BlockLowRank
    V: BlockLowRank
    norms_U: Array
    norms_V: Array


def join(
    first: Tree, second: Tree, span: slice, coupling: Coupling, truncation: Truncation
) -> Node:
    """Overwrites U and V. Whitened panels have orthonormal bases, so only the cores take part."""
    U, V, norms_U, norms_V = coupling
    halves = [half(first, U, norms_V, truncation), half(second, V, norms_U, truncation)]
    W1, W2 = on_both(whitened, halves, truncation)
    P, Q, sigma = _canonical(W1.core(), W2.core(), truncation.negligible)
    if len(sigma) and not sigma[0] < 1:
        x1 = _unwhitened(first, W1.with_core(P[:, :1] / sigma[0]))
        raise IndefiniteJoin(span, np.r_[x1, -_unwhitened(second, W2.with_core(Q[:, :1]))])
    return Node(first, second, W1.with_core(P), W2.with_core(Q), sigma, truncation)


def _unwhitened(F: Tree, column: BlockLowRank) -> Array:
    F.apply(x := np.concatenate([panel.dense() for panel in column.panels]), True, transpose=True)
    return x[:, 0]


def _canonical(W1: Array, W2: Array, negligible: float) -> tuple[Array, Array, Array]:
    """P, Q and σ, with W₁W₂ᵀ = P Qᵀ. Overwrites W₂.

    With W₂ = Q₀Lᵀ, the coupling is W Q₀ᵀ for W = W₁L, and the eigenvectors Z of WᵀW make it P Qᵀ.
    Small σ come out inexact that way, but P Qᵀ does not, since Z is orthogonal.
    """
    if not (W1.size and W2.size):
        return W1[:, :0], W2[:, :0], np.empty(0)
    Z = gram(W1)
    if (L := gram_factor(W2, negligible)) is None:
        W2, R = householder(W2)
        Z, L = gram(W1 := blas.gemm(W1, R.T)), np.eye(len(R), order="F")
    blas.trmm(L, blas.trmm(L, mirror(Z), transpose=True).T, transpose=True)
    if not (np.isfinite(Z.trace()) and np.isfinite(blas.syevd(Z)).all()):
        raise IndefiniteJoin
    steps = [(W1, blas.trmm(L, Z.copy("F"))), (W2, blas.trsm(L, Z, transpose=True))]
    P, Q = each(lambda step: blas.gemm(*step), steps)
    sigma = column_norms(P)
    kept = np.argsort(-sigma)[: np.count_nonzero(sigma > negligible)]
    P, Q = each(lambda X: flush(X.T[kept].T), [P, Q])
    return P, Q, sigma[kept]
