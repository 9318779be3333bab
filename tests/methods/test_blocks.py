"""Matrices that fall apart: found in any order, done part by part, and checked as a whole."""

import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from ibmi_cli import MatrixError, NotPositiveDefiniteError, SingularMatrixError, factorize, invert
from ibmi_cli.matrices.inputs import as_input
from ibmi_cli.methods import cholesky, multilevel
from ibmi_cli.solver.pseudo import choosing, stacks
from ibmi_cli.solver.verification import Accuracy
from tests.support import (
    assert_promise,
    grid_laplacian,
    kernel,
    path_laplacian,
    shuffled,
    wishart,
)


def paths(count, size):
    """Shuffled, with the place of each row along its path."""
    order = np.random.default_rng(0).permutation(count * size)
    L = sparse.kron(sparse.eye_array(count), path_laplacian(size), format="csr")
    return L[order][:, order], order % size


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or function(*given))
    return calls


@given(st.integers(1, 150), st.floats(0, 3), st.integers(0, 999), st.booleans())
def test_the_parts_are_those_of_scipy(size, degree, seed, is_sparse):
    A = np.random.default_rng(seed).random((size, size)) < degree / size / 2
    A = (A | A.T) + np.eye(size)
    count, expected = connected_components(A)
    labels = as_input(sparse.csr_array(A) if is_sparse else A).matrix.components()
    assert (labels is None) == (count == 1)
    assert labels is None or np.array_equal(
        labels == labels[:, None], expected == expected[:, None]
    )


@settings(max_examples=25)
@given(st.lists(st.integers(1, 70), min_size=2, max_size=12), st.integers(0, 999), st.booleans())
def test_any_parts_in_any_order_and_units(sizes, seed, is_sparse):
    K = shuffled(block_diag(*(wishart(n, seed + k) for k, n in enumerate(sizes))), seed)
    units = np.outer(*[10 ** np.random.default_rng(seed).uniform(-50, 50, len(K))] * 2)
    result = invert((sparse.csr_array if is_sparse else np.array)(K * units), method="blocks")
    assert result.method == "blocks"
    np.testing.assert_allclose(result.inverse * units, np.linalg.inv(K), atol=1e-9)
    logdet = np.linalg.slogdet(K)[1] + np.log(units.diagonal()).sum()
    assert result.logdet == pytest.approx(logdet, abs=1e-8)


@pytest.mark.slow
def test_each_part_gets_its_own_method(caplog):
    grid = (grid_laplacian(32) + sparse.eye_array(1024)).toarray()
    A = shuffled(block_diag(kernel("matern52", 1210), grid, wishart(100), [[2.0]]))
    with caplog.at_level(logging.INFO, "ibmi_cli"):
        result = invert(A)
    assert (result.method, result.warnings) == ("blocks", ())
    assert "multilevel: the largest ranks" in caplog.text and "fronts" in caplog.text
    assert_promise(A, result)


def test_one_entry_ties_two_parts():
    A = block_diag(wishart(450), wishart(450, 1))
    A[3, 800] = A[800, 3] = 1e-300
    assert invert(shuffled(A)).method != "blocks"


def test_a_part_that_was_compressed_too_loosely_is_tightened(monkeypatch, caplog):
    monkeypatch.setattr(multilevel, "affordable_error", lambda *_: 1e-3)
    made = counted(monkeypatch, cholesky, "attempts")
    A = block_diag(kernel("iquad", 700), wishart(200))
    with caplog.at_level(logging.INFO, "ibmi_cli"):
        result = invert(A)
    assert "blocks: misses" in caplog.text and len(made) == 1  # the exact part is not made again
    assert (result.method, result.warnings) == ("blocks", ())
    assert_promise(A, result)


@pytest.mark.parametrize("size", [2, 60])
def test_a_bad_part_is_named(size):
    bad = np.eye(size)
    bad[0, 1] = bad[1, 0] = 2
    with pytest.raises(NotPositiveDefiniteError, match="rows 801 and 802") as refusal:
        invert(block_diag(*[wishart(8)] * 100, bad))
    assert refusal.value.rows == (800, 801)


def test_tiny_parts_take_no_call_each(monkeypatch):
    made = counted(monkeypatch, cholesky, "attempts")
    L, place = paths(2000, 5)
    factor = factorize(L + sparse.eye_array(10_000))
    exact = np.linalg.inv(path_laplacian(5).toarray() + np.eye(5))
    assert (factor.method, made) == ("blocks", [])
    np.testing.assert_allclose(factor.diagonal(), exact.diagonal()[place])


@pytest.mark.slow
def test_the_pseudo_inverse_of_many_paths_has_its_closed_form(monkeypatch):
    alone = counted(monkeypatch, choosing, "_of_filled")
    L, i = paths(5000, n := 20)
    factor = factorize(L, pseudo=True)
    assert (factor.method, factor.rank, factor.warnings, alone) == ("blocks", 95_000, (), [])
    resistances = (i * (i + 1) + (n - 1 - i) * (n - i)) / 2  # from row i to all others
    np.testing.assert_allclose(factor.diagonal(), resistances / n - (n**2 - 1) / (6 * n))
    assert factor.logdet == pytest.approx(5000 * np.log(n))  # a path has one spanning tree
    assert factorize(L, rank=95_000).logdet == factor.logdet


@pytest.mark.slow
def test_many_singular_parts_are_refused_with_their_rank():
    with pytest.raises(SingularMatrixError, match="rank 19000 of 20000") as refusal:
        factorize(paths(1000, 20)[0])
    assert refusal.value.remedies[0] == {"pseudo": True}


def low_rank_parts(seed, decades):
    rng = np.random.default_rng(seed)
    shapes = [(n := rng.integers(2, 7), rng.integers(1, n + 1)) for _ in range(30)]
    roots = [np.linalg.qr(rng.normal(size=shape))[0] for shape in shapes]
    return [U * 10 ** rng.uniform(-decades, decades, (len(U), 1)) for U in roots]


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([0, 0.5, 2]))
def test_pseudo_inverses_of_parts_of_any_rank(seed, decades):
    roots = low_rank_parts(seed, decades)
    result = invert(block_diag(*(U @ U.T for U in roots)), pseudo=True, method="blocks")
    assert result.rank == sum(U.shape[1] for U in roots)
    logdet = sum(2 * np.log(np.linalg.svdvals(U)).sum() for U in roots)
    assert result.logdet == pytest.approx(logdet, abs=1e-5)
    for U, stop in zip(roots, np.cumsum([len(U) for U in roots]), strict=True):
        exact, own = np.linalg.pinv(U).T @ np.linalg.pinv(U), slice(stop - len(U), stop)
        np.testing.assert_allclose(result.inverse[own, own], exact, atol=1e-6 * abs(exact).max())


def test_parts_that_were_rounded_lose_their_zeros_together(monkeypatch):
    alone = counted(monkeypatch, choosing, "_of_filled")
    U = np.random.default_rng(0).normal(size=(100, 6, 3))
    U /= np.linalg.norm(U, axis=2, keepdims=True)
    result = invert(block_diag(*U @ U.mT).round(6), pseudo=True)
    assert (result.rank, result.warnings, alone) == (300, (), [])
    exact = block_diag(*np.linalg.pinv(U @ U.mT, 1e-10))
    np.testing.assert_allclose(result.inverse, exact, atol=1e-3 * abs(exact).max())


def test_a_part_in_very_different_units_is_done_alone():
    """Its first row is independent, and has no share in the null vector but rounding errors."""
    U = np.array([[1e-12, 1e-12], [1, 0.3], [3, 0.9]])
    exact = np.linalg.pinv(U[1:, :1]).T @ np.linalg.pinv(U[1:, :1])
    result = invert(block_diag(U @ U.T, [[1.0]]), pseudo=True, method="blocks")
    alone = invert(U @ U.T, pseudo=True).inverse
    np.testing.assert_allclose(result.inverse[:3, :3], alone, rtol=1e-9)
    assert result.inverse[2, 1] / result.inverse[1, 1] == pytest.approx(exact[1, 0] / exact[0, 0])


def test_a_tiny_eigenvalue_in_one_part_casts_doubt_on_the_rank():
    nearly = np.ones((3, 3)) + np.pi * 1e-9 * np.eye(3)
    result = invert(block_diag(nearly, np.ones((2, 2))), pseudo=True, method="blocks")
    assert result.rank == 4 and "rank=2 leaves them out" in result.warnings[0]


def test_a_negative_eigenvalue_in_a_tiny_part_is_refused():
    with pytest.raises(NotPositiveDefiniteError, match="negative eigenvalue"):
        invert(block_diag(np.ones((2, 2)), [[1, 1.5], [1.5, 1]]), pseudo=True, method="blocks")


def test_a_rank_that_leaves_out_more_than_zeros_is_taken_of_the_whole():
    A = block_diag(np.ones((2, 2)), 3 * np.eye(200), 0.1 * np.eye(200))
    values, V = np.linalg.eigh(A)
    exact = V[:, -201:] / values[-201:] @ V[:, -201:].T
    np.testing.assert_allclose(invert(A, rank=201).inverse, exact, atol=1e-12)


def test_a_wrong_stack_is_caught(monkeypatch):
    right = stacks.Stack
    monkeypatch.setattr(stacks, "Stack", lambda W, *others: right(1.5 * W, *others))
    with pytest.raises(MatrixError, match="No digit"):
        factorize(paths(200, 2)[0], pseudo=True)


def test_a_part_too_large_for_a_stack_keeps_its_own_route():
    L = sparse.block_diag([grid_laplacian(18), path_laplacian(2), [[0.0]]])
    result = invert(L, pseudo=True)
    assert "zero in row 327" in repr(result)
    assert result.method != "blocks"  # to copy so large a part would not pay
    assert np.allclose(factorize(L, pseudo=True).inverse(), result.inverse)
    assert np.allclose(invert(L, pseudo=True, method="blocks").inverse, result.inverse)
    np.testing.assert_allclose(result.inverse, np.linalg.pinv(L.toarray(), 1e-10), atol=1e-9)


def test_eigenvalues_that_were_not_sought_leave_no_gap():
    """Of the long path only the lowest few are known, and those of the pair lie far above them."""
    weak = path_laplacian(20_000)
    assert (
        factorize(sparse.block_diag([weak, path_laplacian(2)]), pseudo=True, tol=1e-4).warnings
        == ()
    )


def test_a_rank_of_rounded_parts_is_taken_in_their_own_units():
    U = np.random.default_rng(0).normal(size=(110, 3, 2)) * [[1], [2], [4]]
    A = block_diag(*U @ U.mT).round(4)
    values, V = np.linalg.eigh(A)
    exact = V[:, -220:] / values[-220:] @ V[:, -220:].T
    np.testing.assert_allclose(invert(A, rank=220).inverse, exact, atol=1e-8 * abs(exact).max())


def test_a_part_whose_error_hides_behind_its_residual_is_tightened(monkeypatch):
    verdicts = [False]
    monkeypatch.setattr(Accuracy, "is_accurate", lambda *_: not verdicts or verdicts.pop())
    made = counted(monkeypatch, multilevel.Builder, "factor")
    assert invert(block_diag(kernel("iquad", 700), np.eye(200))).method == "blocks"
    assert len(made) == 2


def test_rows_of_zeros_do_not_hide_the_digits_of_the_others():
    U = np.random.default_rng(0).normal(size=(12, 5))
    A = sparse.block_diag([sparse.csr_array((500, 500)), (U @ U.T).round(5), np.zeros((1, 1))])
    assert factorize(sparse.block_diag([A, sparse.csr_array((9000, 9000))]), pseudo=True).rank == 5
