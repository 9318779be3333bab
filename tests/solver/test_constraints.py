"""`constraints=`: against closed forms and dense algebra, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import null_space

from ibmi_cli import (
    InputError,
    MatrixError,
    NotPositiveDefiniteError,
    ResourceError,
    SingularMatrixError,
    factorize,
    invert,
)
from ibmi_cli.factors.corrected import Constrained
from ibmi_cli.matrices.destination import ArrayDestination
from ibmi_cli.matrices.inputs import as_input
from ibmi_cli.methods.multilevel.tree import Node
from ibmi_cli.options import Options
from ibmi_cli.solver import constrained, solve
from tests.support import centred_kinship, grid_laplacian, kernel, path_laplacian, wishart


def dense(A):
    return A.toarray() if sparse.issparse(A) else np.asarray(A)


def exact(A, C):
    N = null_space(np.atleast_2d(C))
    inner = N.T @ dense(A) @ N
    return N @ np.linalg.pinv(inner, rtol=1e-11, hermitian=True) @ N.T, inner


def assert_right(result, A, C, tol=1e-8):
    H, inner = exact(A, C)
    assert_allclose(result.inverse, H, atol=tol * np.abs(H).max())
    assert result.rank == len(inner)
    assert result.logdet == pytest.approx(np.linalg.slogdet(inner)[1], abs=1e-6)


@pytest.fixture
def never_dense(monkeypatch):
    monkeypatch.setattr(constrained, "_ALWAYS_DENSE", 0)


@given(st.integers(0, 2**32), st.integers(2, 25), st.sampled_from([0, 8]))
def test_any_semi_definite_matrix_in_any_units(seed, p, decades):
    rng = np.random.default_rng(seed)
    k, units = int(rng.integers(1, p)), 10 ** rng.uniform(-decades, decades, p)
    X, C = rng.normal(size=(p, p - rng.integers(k + 1))), rng.normal(size=(k, p))
    result = invert(X @ X.T * np.outer(units, units), constraints=C * units)
    H, inner = exact(X @ X.T, C)
    error = 1e-13 * np.linalg.norm(X, 2) ** 2 / np.linalg.eigvalsh(inner)[0] + 1e-8
    assert_allclose(result.inverse * np.outer(units, units), H, atol=error * np.abs(H).max())
    assert result.rank == p - k and np.array_equal(result.inverse, result.inverse.T)


def test_a_random_walk_has_its_closed_form_from_one_sparse_factor(never_dense, monkeypatch):
    monkeypatch.setattr(constrained, "null_spectrum", None)
    p, i = 3000, np.arange(1, 3001)
    factor = factorize(path_laplacian(p), constraints="sum")
    assert (factor.method, factor.rank) == ("sparse", p - 1)
    assert_allclose(factor.diagonal(), (p + 1) * (2 * p + 1) / (6 * p) - i + i * (i - 1) / p, 1e-7)
    assert factor.logdet == pytest.approx(np.log(p), abs=1e-7)  # Kirchhoff: p times one tree


def test_a_walk_of_second_order_with_a_level_and_a_slope(never_dense):
    D = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(398, 400))
    C = np.vander(np.arange(1600.0, 2000), 2).T
    result = invert(D.T @ D, constraints=C, method="sparse")
    root = np.linalg.pinv(D.toarray())
    assert_allclose(result.inverse, H := root @ root.T, atol=1e-6 * H.max())


def test_null_vectors_that_the_first_pivots_miss_are_found(never_dense):
    A = sparse.block_diag([sparse.eye_array(200) / 100, grid_laplacian(15)])
    assert_right(invert(A, constraints="sum", method="sparse"), A, np.ones(425))


def test_a_matrix_that_is_definite_only_under_the_constraints():
    x = np.random.default_rng(0).uniform(0, 10, 40)
    A = -np.abs(x[:, None] - x)  # minus a variogram: its diagonal is zero
    for pseudo in (False, True):
        assert_right(invert(A, constraints="sum", pseudo=pseudo, explain=False), A, np.ones(40))


def test_a_large_sparse_one_of_that_kind_is_refused(never_dense):
    A = grid_laplacian(20) - 0.02 * sparse.eye_array(400)
    with pytest.raises(NotPositiveDefiniteError, match="must be semi-definite by itself"):
        invert(A, constraints="sum")


def test_a_negative_direction_that_is_left_is_refused():
    with pytest.raises(
        NotPositiveDefiniteError, match="definite under the constraints: on"
    ) as info:
        invert(np.diag([1.0, -2, 1, 1]), constraints=[0, 0, 1, 1])
    assert info.value.rows == (1,) and info.value.eigenvalue < -0.9


@pytest.mark.parametrize("sizes", [(5, 3), (400, 30)])
def test_constraints_that_leave_it_singular_are_refused_with_remedies(sizes, never_dense):
    A, (m, n) = sparse.block_diag([path_laplacian(size) for size in sizes]), sizes
    with pytest.raises(SingularMatrixError, match=r"leave the matrix singular.*2 parts") as info:
        invert(A, constraints=(C := np.r_[np.ones(m), np.zeros(n)]))
    assert min(info.value.rows) >= m and info.value.rank == m + n - 2
    assert [set(each) - {"constraints"} for each in info.value.remedies] == [{"pseudo"}, {"jitter"}]
    pseudo, jittered = (invert(A, **each) for each in info.value.remedies)
    assert_allclose(pseudo.inverse, exact(A, C)[0], atol=1e-7)
    assert "null vectors of the matrix 1 more" in repr(pseudo) and jittered.rank == m + n - 1
    with pytest.raises(NotPositiveDefiniteError, match="explain=True"):
        invert(A, constraints=C, explain=False)


def test_a_sparse_factor_proves_that_it_is_not_definite_there(never_dense, monkeypatch):
    monkeypatch.setattr("ibmi_cli.solver.solution.complete", None)
    A = sparse.diags_array(np.r_[-0.5, np.ones(999)])  # raising its first row makes it definite
    with pytest.raises(NotPositiveDefiniteError):
        factorize(A, constraints="sum", explain=False)


def test_cholesky_takes_over_from_a_method_that_misses(monkeypatch):
    right = Node.solve
    monkeypatch.setattr(Node, "solve", lambda F, B: right(F, B) * 1.001)
    factor = factorize(A := kernel("exp", 600), constraints="sum")
    assert factor.method == "cholesky" and "multilevel method missed" in factor.warnings[0]
    assert_allclose(factor.inverse(), exact(A, np.ones(600))[0], atol=1e-8)


def test_pseudo_leaves_out_just_what_the_constraints_allow():
    X = np.random.default_rng(0).normal(size=(12, 8))
    result = invert(X @ X.T, constraints=(C := wishart(12)[:2]), pseudo=True)
    assert_allclose(result.inverse, exact(X @ X.T, C)[0], atol=1e-9)
    assert (result.rank, result.warnings) == (8, ())
    units = np.logspace(-4, 4, 12)
    graded = invert(X @ X.T * np.outer(units, units), constraints=C * units, pseudo=True)
    assert "different units" in graded.warnings[0]
    with pytest.raises(NotPositiveDefiniteError):
        invert(X @ X.T - np.eye(12) / 10, constraints=C, pseudo=True)
    with pytest.raises(NotPositiveDefiniteError):
        invert(np.diag([-1.0, 0, 1]), constraints=[0, 1, 0], pseudo=True)
    with pytest.raises(SingularMatrixError):
        invert(np.diag([1.0, 0, 0]), constraints=[1, 0, 0], pseudo=True)


@pytest.mark.parametrize(
    ("C", "words"),
    [
        ([[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1], [2, 2, 3, 3]], "row 4 .* from rows 1, 3,"),
        (np.float32([[1, 2, 3, 4], [0.1, 0.2, 0.3, 0.4]]), "row 2 .* from row 1,"),
        (np.vstack([np.eye(4), np.ones(4)]), "row 5 .* from rows 1, 2, 3, 4,"),
        (np.eye(4), "only x = 0"),
        ([[1, 1, 1, 1], [0, 0, 0, 0]], "Row 2 of constraints is zero"),
        ([1, np.nan, 1, 1], "Row 1 of constraints holds NaN"),
        (np.ones((4, 2)), "Transpose it"),
        (np.ones((1, 1, 4)), "shape"),
        (1.0, "shape"),
        ("mean", "or 'sum'"),
        ([1j, 1, 1, 1], "complex"),
    ],
)
def test_bad_constraints_are_refused_by_their_rows(C, words):
    with pytest.raises(InputError, match=words):
        factorize(wishart(4), constraints=C)


def test_what_cannot_go_with_constraints(monkeypatch):
    with pytest.raises(InputError, match="rank cannot go with constraints"):
        invert(wishart(4), constraints="sum", rank=2)
    with pytest.raises(InputError, match="zero on the rows kept"):
        invert(wishart(4), constraints=[0, 0, 0, 1], drop=[3])
    streamed = as_input(wishart(4))
    streamed.matrix.slow_to_read = True
    with pytest.raises(InputError, match="constraints needs the matrix in one machine's memory"):
        solve.invert(streamed, Options(constraints=np.ones((1, 4))))
    monkeypatch.setattr("ibmi_cli.machine.available_memory", lambda: 2e8)
    with pytest.raises(ResourceError, match="constraints, which are held"):
        factorize(sparse.eye_array(20_000), constraints=sparse.eye_array(200, 20_000))


def test_constraints_are_aligned_by_label_and_then_cut():
    names, A, C = list("abcde"), wishart(5), wishart(5, 1)[:2]
    frame, kept = pd.DataFrame(A, names, names), [0, 2, 3, 4]
    reversed_C = pd.DataFrame(C, columns=names).iloc[:, ::-1]
    for theirs, own in ((reversed_C, C), (reversed_C.iloc[0], C[:1])):
        result = invert(frame, constraints=theirs, drop="b")
        assert_right(result, A[np.ix_(kept, kept)], own[:, kept])
    assert list(result.inverse.index) == list("acde")


def test_no_constraints_a_stack_tiles_and_algorithm_1():
    A, ones = centred_kinship(30, 0), np.ones(30)
    assert invert(wishart(4), constraints=np.empty((0, 4))).rank == 4
    assert invert(wishart(4), constraints="sum", samples=6).rank == 3  # so 6 draws are enough
    stack = invert(np.stack([A + 1, 2 * A + np.eye(30)]), constraints="sum")
    assert_allclose(stack.inverse[1], exact(2 * A + np.eye(30), ones)[0], atol=1e-9)
    assert stack.rank == 29
    out = ArrayDestination(tiles := np.zeros_like(A))
    solve.invert(as_input(A), Options(constraints=ones[None]), out)
    swept = invert(A, constraints="sum", accelerate=True)
    assert_allclose([tiles, swept.inverse], [exact(A, ones)[0]] * 2, atol=1e-7)
    assert (swept.method, swept.logdet) == ("ibmi", None)


def test_a_pinned_row_is_exactly_zero_and_one_nearly_pinned_passes_the_checks():
    factor = factorize(A := wishart(4), constraints=[[1, 1, 0, 0], [1, -1, 0, 0]])
    assert not factor.inverse()[:2].any() and not factor.sample(3, precision=True)[:, :2].any()
    factor = factorize(A, constraints=(C := [1, 1e-7, 0, 0]))
    assert_allclose(factor.diagonal(), exact(A, C)[0].diagonal(), atol=1e-12)
    assert factor.quadratic(C) < 1e-20
    for seed in range(9):  # rounding must not leave a negative variance
        assert factorize(wishart(4, seed), constraints=[1, 1e-10, 0, 0]).diagonal().min() >= 0


@pytest.mark.parametrize("spoil", [lambda H: H + 1e-4, lambda H: H * 1.0001])
def test_an_inverse_that_breaks_the_constraints_or_misses_is_never_silent(spoil, monkeypatch):
    """On a unit diagonal, the first error lies wholly outside the subspace."""
    right, roots = Constrained.inverse, np.sqrt(wishart(30).diagonal())
    monkeypatch.setattr(Constrained, "inverse", lambda *given: spoil(right(*given)))
    with pytest.raises(MatrixError, match="Cholesky reached"):
        invert(wishart(30) / np.outer(roots, roots), constraints="sum")
