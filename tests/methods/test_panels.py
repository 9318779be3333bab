"""Thin factors in panels, and tiles that are zero, against LAPACK."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ibmi_cli import KernelMatrix, factorize, invert
from ibmi_cli.linalg import qr
from ibmi_cli.linalg.dense import restore_order, triangular_inverse
from ibmi_cli.matrices.destination import Destination
from ibmi_cli.matrices.inputs import as_input
from ibmi_cli.methods.multilevel import tuning
from ibmi_cli.options import Options
from ibmi_cli.solver import solve
from tests.support import assert_promise, forward_error, kernel


def small_panels(patch, rows=100):
    """The tree of a large matrix, on one that LAPACK inverts at once."""
    patch.setattr(tuning, "SMALLEST_SPLIT", 150)
    patch.setattr(tuning, "SAMPLE_ROWS", 100)
    patch.setattr(tuning, "_LEAST_PANELLED", (200, 4))
    patch.setattr(tuning, "panel_rows", lambda _: rows)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.sampled_from(["exp", "rbf", "iquad", "matern52"]),
    st.integers(900, 1400),
    st.sampled_from([60, 100, 300]),
    st.sampled_from([1e-8, 1e-14]),
    st.integers(0, 999),
)
def test_every_part_of_the_inverse_agrees_with_lapack(name, size, rows, tol, seed):
    rng = np.random.default_rng(seed)
    points, units = rng.random((size, 2)) * [60, 1], 10.0 ** rng.uniform(-20, 20, size)
    K = KernelMatrix(points[points[:, 0].argsort()], name, length_scale=1.5, noise=0.05).dense()
    A, exact = K * np.outer(units, units), np.linalg.inv(K)
    with pytest.MonkeyPatch.context() as patch:
        small_panels(patch, rows)
        result, factor = invert(A, tol=tol), factorize(A, tol=tol)
    assert result.method == "multilevel"
    assert tol < 1e-10 or not factor._F.P.is_plain
    assert_promise(A, result, tol)
    limit = max(3 * tol, 1e-12)
    assert forward_error(A, result.inverse) < limit > forward_error(A, factor.inverse())
    np.testing.assert_allclose(factor.diagonal() * units**2, exact.diagonal(), rtol=10 * limit)
    i = rng.choice(size, 50)
    block = factor.block(i) * np.outer(units[i], units[i])
    np.testing.assert_allclose(block, exact[np.ix_(i, i)], atol=100 * limit)
    logdet = np.linalg.slogdet(K)[1] + 2 * np.log(units).sum()
    assert factor.logdet == pytest.approx(logdet, abs=1e-6)


def test_an_ill_conditioned_matrix_loses_nothing_to_panels(monkeypatch):
    points = np.sort(np.random.default_rng(0).random(1200)) * 40
    A = KernelMatrix(points, "cauchy", length_scale=0.3, noise=1e-9).dense()
    small_panels(monkeypatch)
    result = invert(A, method="multilevel")
    assert result.residual < 10 * invert(A, method="cholesky").residual
    assert_promise(A, result)


@pytest.mark.slow
def test_panels_make_a_plane_factor_smaller():
    K = KernelMatrix(np.random.default_rng(0).random((5000, 2)) * [20, 5], "rbf", noise=0.1)
    thin = factorize(K)
    top = thin._F.F
    assert top.P.nbytes + top.Q.nbytes < 0.6 * 8 * K.size * len(top.sigma)
    x = np.random.default_rng(1).standard_normal(K.size)
    np.testing.assert_allclose(K.dense() @ thin.solve(x), x, atol=1e-6)


def test_common_factors_stay_in_one_piece(monkeypatch):
    B = np.random.default_rng(0).standard_normal((1000, 60))
    small_panels(monkeypatch)
    factor = factorize(A := B @ B.T + np.eye(1000))
    assert factor._F.P.is_plain
    np.testing.assert_allclose(factor.diagonal(), np.linalg.inv(A).diagonal(), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0, 60])
def test_zero_tiles_are_written_and_hide_no_entry_of_a_small_variance(spread):
    cleared = []  # threads write side by side, and would lose each other's additions to a count

    class Dirty(Destination):
        array = np.full((2600, 2600), np.nan)

        def write(self, rows, columns, tile):
            self.array[rows, columns] = tile
            cleared.append(not tile.any())

    units = 10.0 ** np.random.default_rng(0).uniform(-spread, spread, 2600)
    A = kernel("matern32", 2600) * np.outer(units, units)
    solve.invert(as_input(A), Options(), out := Dirty())
    assert sum(cleared) >= 10
    assert np.array_equal(out.array, invert(A).inverse)
    assert forward_error(A, out.array) < 1e-9


@pytest.mark.parametrize("decay", [1, 1e-3, 1e-7, 0])
@pytest.mark.parametrize("shape", [(200, 30), (20, 30)])
def test_a_basis_is_as_orthonormal_as_asked(shape, decay):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape) * np.linspace(1, decay, 30) @ rng.standard_normal((30, 30))
    Q, R = qr.orthonormalize(X.copy("F"), 1e-10)
    np.testing.assert_allclose(Q.T @ Q, np.eye(len(R)), atol=1e-10)
    np.testing.assert_allclose(Q @ R, X, atol=1e-11)


def test_a_triangle_is_inverted_from_the_left():
    L = np.linalg.cholesky(kernel("rbf", 500, of=4096, length_scale=1.05))
    W = triangular_inverse(L.copy("F"))
    assert (np.abs(W @ L - np.eye(500)) <= 1e-14 * np.abs(W) @ np.abs(L) + 1e-200).all()


@given(st.integers(60, 700), st.integers(0, 999), st.sampled_from([2, 10, 700]))
def test_long_and_short_cycles_are_undone(size, seed, reach):
    rng = np.random.default_rng(seed)
    order = np.argsort(np.arange(size) + reach * rng.random(size))
    H = rng.random((size, size))
    permuted = H[np.ix_(order, order)]
    restore_order(permuted, order)
    assert np.array_equal(permuted, H)
