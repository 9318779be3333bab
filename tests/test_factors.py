"""The defaults of `Factorization`, and factors made of others, against the dense formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from ibmi_cli import factorize
from ibmi_cli.factors.base import Factorization
from ibmi_cli.factors.composed import BlockDiagonal, Permuted, Scaled, any_blocks
from ibmi_cli.factors.corrected import Corrected
from ibmi_cli.factors.dense import Explicit, Gram
from ibmi_cli.factors.stack import Stack
from ibmi_cli.linalg import dense
from ibmi_cli.linalg.qr import Projector
from ibmi_cli.matrices.destination import ArrayDestination
from ibmi_cli.matrices.random_access import ArrayMatrix
from ibmi_cli.options import silent
from tests.support import wishart


class Least(Factorization):
    """All that a method has to give."""

    def __init__(self, H):
        self.H, self.size, self.logdet = H, len(H), -np.linalg.slogdet(H)[1]

    def solve(self, B):
        return self.H @ B


def drawn(rng, depth):
    """A factor of a random make, and the matrix that it stands for."""
    kind, n = rng.integers(4 if depth == 0 else 8), int(rng.integers(2, 9))
    H = wishart(n, rng.integers(999))
    logdet, C = -np.linalg.slogdet(H)[1], np.linalg.inv(U := np.linalg.cholesky(H)).T
    if kind < 3:
        made = Least(H), Explicit(ArrayMatrix(H), logdet), Gram(U, C, logdet)
        return made[kind], H
    if kind == 3:
        return Stack(np.stack([U.T] * 3), np.stack([C] * 3), 3 * logdet), block_diag(H, H, H)
    F, H = drawn(rng, depth - 1)
    if kind == 4:
        place = np.argsort(order := rng.permutation(len(H)))
        return Permuted(F, order), H[np.ix_(place, place)]
    if kind == 5:
        return Scaled(F, 0.3), 0.3 * H
    G, K = drawn(rng, depth - 1)
    order = rng.permutation(size := len(H) + len(K) + kind - 6)  # perhaps with a row of zeros
    place, rows = np.argsort(order), np.split(order, [len(H), len(H) + len(K)])[:2]
    whole = np.pad(block_diag(H, K), (0, kind - 6))
    return BlockDiagonal(size, rows, [F, G]), whole[np.ix_(place, place)]


def assert_stands_for(F, H, rng):
    B, p = rng.standard_normal((len(H), 3)), len(H)
    groups = [rng.integers(p, size=size) for size in (0, 1, 5, p)]
    close = np.testing.assert_allclose
    close([F.solve(B)[:, 0], F.matvec(B[:, 0])], [H @ B[:, 0]] * 2, atol=1e-10)
    close(F.whiten(B).T @ F.whiten(B), B.T @ H @ B, atol=1e-9)
    close(F.whiten_transposed(np.eye(p)), (W := F.whiten(np.eye(p))).T, atol=1e-10)
    close(F.colorize(np.eye(p)), np.linalg.pinv(W, rtol=1e-9), atol=1e-9)
    close(F.entries(*(pairs := rng.integers(p, size=(2, 9 * p)))), H[*pairs], atol=1e-10)
    close(F.diagonal(), H.diagonal(), atol=1e-10)
    for i, block in zip(groups, any_blocks(F, groups), strict=True):
        close(block, H[np.ix_(i, i)], atol=1e-10)
        assert np.array_equal(block, block.T)
    close(F.inverse(), H, atol=1e-10)
    X = F.written(ArrayMatrix(H), ArrayDestination(out := np.zeros_like(H)), B, silent)[1]
    close(np.hstack([out, X]), np.hstack([H, H @ B]), atol=1e-10)


@given(st.integers(0, 2**32))
def test_factors_compose_to_any_depth(seed):
    assert_stands_for(*drawn(rng := np.random.default_rng(seed), 3), rng)


def test_the_defaults_on_more_rows_than_one_band():
    assert_stands_for(Least(H := wishart(530)), H, np.random.default_rng(0))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_correction_is_woodburys_within_a_subspace(sign):
    rng, A = np.random.default_rng(0), wishart(9) + np.eye(9)
    W, Q = 0.1 * rng.standard_normal((9, 2)), np.linalg.qr(rng.standard_normal((9, 1)))[0]
    S, P = np.diag([1.0, sign]), np.eye(9) - Q @ Q.T
    F = Corrected(
        Least(block_diag(1, np.linalg.inv(A[1:, 1:]))), np.arange(1), W, S, Projector(Q, null=True)
    )
    middle = np.pad(np.linalg.inv((A - W @ S @ W.T)[1:, 1:]), (1, 0))
    assert_stands_for(F, P @ middle @ P, rng)
    assert F.logdet == pytest.approx(-np.linalg.slogdet(middle[1:, 1:])[1])


def test_a_block_of_choleskys_inverse_does_not_form_the_whole(monkeypatch):
    factor = factorize(A := wishart(300), method="cholesky")
    monkeypatch.setattr(dense, "cholesky_inverse", None)
    monkeypatch.setattr(dense, "triangular_inverse", None)
    np.testing.assert_allclose(factor.block([0, 1]), np.linalg.inv(A)[:2, :2])
