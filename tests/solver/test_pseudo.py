"""Pseudo-inverses, against Penrose's conditions, exact arithmetic, closed forms and LAPACK."""

import json
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import hilbert

from ibmi_cli import (
    InputError,
    KernelMatrix,
    MatrixError,
    NotConvergedError,
    NotPositiveDefiniteError,
    ResourceError,
    SingularMatrixError,
    factorize,
    invert,
)
from ibmi_cli.factors.corrected import Corrected
from ibmi_cli.factors.dense import Gram
from ibmi_cli.solver.pseudo import routes, spaces, spectrum
from ibmi_cli.solver.pseudo.rank import zeros
from tests.support import centred_kinship, grid_laplacian, kernel, path_laplacian, wishart

SEEDS, METHODS = st.integers(0, 2**32 - 1), st.sampled_from(["auto", "cholesky", "sparse"])


def truncated(A, rank):
    """By LAPACK: the pseudo-inverse from the largest eigenvalues, and their log determinant."""
    values, V = np.linalg.eigh(A.toarray() if sparse.issparse(A) else A)
    values, V = values[len(V) - rank :], V[:, len(V) - rank :]
    return V / values @ V.T, np.log(values).sum()


def with_eigenvalues(values, seed=0):
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((len(values),) * 2))[0]
    return (Q * values @ Q.T + (Q * values @ Q.T).T) / 2


def roots(A):
    return np.sqrt(np.where(A.diagonal() > 0, A.diagonal(), 1))


def assert_penrose(A, H, tol=1e-8):
    """The first two on a unit diagonal, where no row can hide behind a larger one."""
    assert np.array_equal(H, H.T)
    units = np.outer(roots(A), roots(A))
    a, h = A / units, H * units
    assert norm(a @ h @ a - a) <= tol * norm(a)
    assert norm(h @ a @ h - h) <= tol * norm(h)
    # An error of ε in Ĥ shows in A H times the ratio of two rows' units.
    ratios = np.outer(roots(A), 1 / roots(A))
    allowed = tol + 1e-14 * norm(a) * norm(h) * (ratios + ratios.T)
    for product in (A @ H, H @ A):
        assert (abs(product - product.T) <= allowed).all()


def all_parts(A, **options):
    """The same matrix by each way there is to it; and the factor."""
    factor, identity = factorize(A, **options), np.eye(A.shape[0])
    W = factor.whiten(identity)
    return [invert(A, **options).inverse, factor.inverse(), factor.solve(identity), W.T @ W], factor


@given(SEEDS, st.integers(3, 40), st.floats(0.05, 0.95), st.sampled_from([0, 2, 8]), METHODS)
def test_penrose_on_dense_matrices(seed, size, share, decades, method):
    rng, rank = np.random.default_rng(seed), max(1, int(share * size))
    C = np.linalg.qr(rng.standard_normal((size, rank)))[0] * rng.uniform(1, 5, rank)
    C *= 10 ** rng.uniform(-decades, decades, (size, 1))
    result = invert(C @ C.T, pseudo=True, method=method)
    assert (result.rank, result.warnings) == (rank, ())
    assert_penrose(C @ C.T, result.inverse)


@given(SEEDS, st.integers(1, 6), st.sampled_from([30, 330]), st.sampled_from([0, 2, 6]), METHODS)
def test_penrose_on_sparse_matrices(seed, components, size, decades, method):
    """Weighted graphs in several pieces, with a row of zeros, shuffled and in any units."""
    rng, pieces = np.random.default_rng(seed), [sparse.csr_array((1, 1))]
    for n in [size // components] * components:
        i = np.r_[1:n, 1:n]
        edges = sparse.coo_array((rng.uniform(1, 9, len(i)), (i, rng.integers(i))), shape=(n, n))
        pieces.append(sparse.diags_array((edges + edges.T).sum(axis=0)) - edges - edges.T)
    A = sparse.csr_array(sparse.block_diag(pieces))
    order, units = rng.permutation(p := A.shape[0]), 10 ** rng.uniform(-decades, decades, p)
    A = sparse.csr_array(A[order][:, order] * units * units[:, None])
    result = invert(A, pseudo=True, method=method)
    assert (result.rank, result.warnings) == (p - components - 1, ())
    assert_penrose(A.toarray(), result.inverse)


def exact_pseudo_inverse(C):
    """Of C Cᵀ, in fractions: it is XᵀX, where CᵀC X = Cᵀ."""
    C = np.vectorize(Fraction, [object])(C)
    M = np.hstack([C.T @ C, C.T])
    for j in range(len(M)):
        M[j] /= M[j, j]
        M -= np.outer(M[:, j] * (np.arange(len(M)) != j), M[j])
    X = M[:, len(M) :]
    return (X.T @ X).astype(float)


@given(SEEDS, st.sampled_from([[1], [1, 1, 1], [1, -2]]), st.sampled_from([0, 10, 35]), METHODS)
def test_a_few_dependent_rows_do_not_spill_into_rows_of_other_units(seed, recipe, bits, method):
    rng = np.random.default_rng(seed)
    C = rng.integers(-2, 3, (6, 6)) + 9 * np.eye(6)
    C = np.vstack([C, *(recipe @ C[rng.choice(6, len(recipe), False)] for _ in range(2))])
    C = rng.permutation(C) * 2.0 ** rng.integers(-bits, bits + 1, (8, 1))
    A, exact = C @ C.T, exact_pseudo_inverse(C)
    units = np.outer(roots(A), roots(A))
    results, factor = all_parts(A, pseudo=True, method=method)
    for H in results:
        assert norm((H - exact) * units) < 1e-10 * norm(exact * units)
    assert norm((factor.diagonal() - exact.diagonal()) * A.diagonal()) < 1e-10 * norm(exact * units)


def centred(K):
    K = K - K.mean(axis=0)
    return K - K.mean(axis=1)[:, None]


def with_zero_rows():
    A = centred_kinship(40, 0)
    return np.insert(np.insert(A, [0, 7, 7], 0, axis=0), [0, 7, 7], 0, axis=1)


CASES = {  # the matrix, its rank, and the method that should serve
    "grid": (lambda: grid_laplacian(31), 960, "sparse"),
    "pieces": (lambda: sparse.block_diag(list(map(path_laplacian, range(20, 48)))), 910, "blocks"),
    "centred kernel": (lambda: centred(kernel("exp", 900)), 899, "multilevel"),
    "kinship": (lambda: centred_kinship(320, 0), 319, "cholesky"),
    "few samples": (lambda: np.cov(np.random.default_rng(0).normal(size=(320, 30))), 29, "eigen"),
    "zero rows": (with_zero_rows, 39, "eigen"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_part_agrees_with_lapack(case):
    make, rank, method = CASES[case]
    A = make()
    expected, logdet = truncated(A, rank)
    results, factor = all_parts(A, pseudo=True)
    factor = pickle.loads(pickle.dumps(factor))
    assert (factor.rank, factor.method, factor.warnings) == (rank, method, ())
    assert f"Rank {rank} of {A.shape[0]}" in repr(factor)
    assert factor.logdet == pytest.approx(logdet, abs=1e-7)
    close = {"rtol": 0, "atol": 1e-8 * abs(expected).max()}
    for H in (*results, invert(A, rank=rank).inverse):
        assert_allclose(H, expected, **close)
    assert_allclose(factor.diagonal(), expected.diagonal(), **close)
    groups = [[30, 0, 8, 8, 2], [0], [], range(5, 20)]
    for i, block in zip(groups, factor.blocks(groups), strict=True):
        assert_allclose(block, expected[np.ix_(i, i)], **close)


def test_the_diagonal_for_a_grid_has_its_closed_form_with_no_dense_step(monkeypatch):
    monkeypatch.setattr(spectrum, "scaled_dense", None)
    n = 60
    angles = np.arange(n) * np.pi / n
    squares = np.cos(np.outer(np.arange(n) + 0.5, angles)) ** 2 * np.where(angles, 2, 1) / n
    values = np.add.outer(*[4 * np.sin(angles / 2) ** 2] * 2)
    values[0, 0] = np.inf
    for options in ({"pseudo": True}, {"rank": n * n - 1}):
        h = factorize(grid_laplacian(n), **options).diagonal()
        assert_allclose(h, (squares @ (1 / values) @ squares.T).ravel(), rtol=1e-10)


def test_a_low_rank_is_found_from_its_columns_unless_they_hide_an_eigenvalue(caplog):
    X = np.random.default_rng(0).standard_normal((400, 20)) * np.geomspace(1, 1e6, 400)[:, None]
    with caplog.at_level("INFO", "ibmi_cli"):
        assert_penrose(X @ X.T, invert(X @ X.T, pseudo=True).inverse)
    assert "20 columns span all 400" in caplog.text
    with pytest.raises(NotPositiveDefiniteError, match="negative eigenvalue of -1e-06"):
        invert(np.ones((400, 400)) - 1e-6 * (np.eye(400) - 1 / 400))


def test_a_kernel_on_repeated_points():
    K = KernelMatrix(np.r_[:900, 5, 5, 700].astype(float), "exp")
    result = invert(K, pseudo=True)
    assert (result.rank, result.method) == (900, "multilevel")
    assert_allclose(result.inverse, truncated(K.dense(), 900)[0], atol=1e-8)


@pytest.mark.parametrize("A", [wishart(7), hilbert(10), kernel("exp", 900), np.diag([1e-30, 1e30])])
def test_on_a_definite_matrix_it_is_the_inverse(A):
    plain = invert(A)
    assert plain.rank == factorize(A).rank == len(A)
    for options in ({"pseudo": True}, {"rank": len(A)}):
        result = invert(A, **options)
        assert np.array_equal(result.inverse, plain.inverse)
        assert (result.rank, result.logdet) == (len(A), plain.logdet)


def test_a_matrix_of_zeros():
    results, factor = all_parts(np.zeros((3, 3)), pseudo=True)
    assert not np.any(results) and not factor.diagonal().any()
    assert (factor.rank, factor.logdet) == (0, 0)
    with pytest.raises(SingularMatrixError, match="has 0"):
        invert(np.zeros((3, 3)), rank=1)


def test_a_variance_that_cancelled_to_just_below_zero():
    assert_allclose(invert(np.diag([2.0, -1e-19, 4]), pseudo=True).inverse, np.diag([0.5, 0, 0.25]))


@pytest.mark.parametrize(
    "A",
    [
        with_eigenvalues([-1e-9, 0, 1, 2, 3]),
        np.array([[0, 0.1], [0.1, 1]]),
        np.diag([1, -0.1, 0]),
        np.array([[1, 2, 0], [2, 1, 0], [0, 0, 0.0]]),
        grid_laplacian(20) - 1e-7 * sparse.eye_array(400),
    ],
)
def test_a_clearly_negative_eigenvalue_is_still_refused(A):
    with pytest.raises(NotPositiveDefiniteError, match="not positive definite") as refusal:
        invert(A, pseudo=True)
    assert "pseudo=" not in str(refusal.value)


@pytest.mark.parametrize("form", ["%.4f", "%.6f", "%.5e", "float32"])
@pytest.mark.parametrize(("size", "rank"), [(30, 29), (200, 60), (310, 308)])
def test_eigenvalues_within_the_inputs_rounding_are_zero(ibmi, here, form, size, rank):
    values = np.r_[np.zeros(size - rank), np.linspace(1, 3, rank)]
    A = with_eigenvalues(values) * np.outer(*[np.linspace(1, 4, size)] * 2)
    np.save("a.npy", A.astype("f4")) if form == "float32" else np.savetxt("a.txt", A, form)
    run = ibmi("invert", next(here.iterdir()), "--pseudo", "-o", "h.npy", "--json")
    report, expected = json.loads(run.stdout), truncated(A, rank)[0]
    assert (report["rank"], report["warnings"]) == (rank, [])
    assert report["residual"] < 1e-12
    assert f"Rank {rank} of {size}" in run.stderr and "gap" in run.stderr
    assert norm(np.load("h.npy") - expected) < (1e-3 if form == "%.4f" else 1e-4) * norm(expected)


def test_many_rounded_zeros_fan_out_further_than_one(ibmi, here):
    np.savetxt("a.txt", np.corrcoef(np.random.default_rng(0).normal(size=(300, 11))), "%.6f")
    assert "Rank 10 of 300" in ibmi("invert", "a.txt", "--pseudo", "-o", "h.npy").stderr


def test_a_pseudo_inverse_that_overflows():
    with pytest.raises(MatrixError, match="overflows"):
        invert(centred_kinship(20, 0) * 1e-310, pseudo=True)


@pytest.mark.parametrize("small", [1e-2, 1e-15])
@pytest.mark.parametrize("method", ["auto", "cholesky"])
def test_a_rounded_total_does_not_spill_into_a_variable_of_small_units(ibmi, here, method, small):
    X = np.random.default_rng(0).standard_normal((4, 50)) * [[1e3], [1e3], [small], [1]]
    A = np.cov(np.vstack([X, X[0] + X[1]]))
    np.savetxt("a.txt", A, "%.5e")
    assert ibmi("invert", "a.txt", "--pseudo", "--method", method, "-o", "h.npy").exit_code == 0
    C = np.vstack([np.eye(4), [1, 1, 0, 0]])
    Z = np.linalg.solve(C.T @ C, C.T)
    expected = Z.T @ np.linalg.inv(A[:4, :4]) @ Z
    assert_allclose(np.load("h.npy").diagonal(), expected.diagonal(), rtol=1e-4)


def test_a_warning_where_units_magnify_the_inputs_rounding(ibmi, here):
    """The small variable has a share in the total that five digits hardly show."""
    X = np.random.default_rng(0).standard_normal((3, 50)) * [[1], [1], [1e-4]]
    np.savetxt("a.txt", np.cov(np.vstack([X, X.sum(axis=0)])), "%.4e")
    assert "rounding leaves about" in ibmi("invert", "a.txt", "--pseudo", "-o", "h.npy").stderr


@pytest.mark.parametrize("A", [hilbert(14), with_eigenvalues(np.geomspace(1e-20, 1, 60))])
def test_a_warning_where_there_is_no_clear_gap(A):
    assert "no clear gap" in invert(A, pseudo=True).warnings[0]


def test_a_warning_where_eigenvalues_look_like_rounding_that_is_not_on_record():
    A = with_eigenvalues([0, 1e-9, 2e-9, 1, 2, 3])
    assert "rank=3 " in invert(A, pseudo=True).warnings[0]
    assert invert(A, rank=3).warnings == ()


def test_the_widest_gap_decides_between_two_ends_of_float64s_rounding():
    """A chain of a million nodes has nine eigenvalues below p·ε‖Â‖, of which one is zero."""
    values = 1 - np.cos(np.arange(20) * np.pi / 10**6)
    assert zeros(spectrum.Spectrum(np.ones(10**6), values, np.empty((0, 20)), 2.0)) == (1, 0)


@given(SEEDS, st.integers(1, 9), METHODS)
def test_rank_takes_the_largest_eigenvalues_of_the_matrix_itself(seed, K, method):
    values = np.r_[[-3, -0.1] if method == "auto" else [0, 0.1], 1:10]
    A = with_eigenvalues(values, seed)
    expected, logdet = truncated(A, K)
    results, factor = all_parts(A, rank=K, method=method)
    for H in results:
        assert_allclose(H, expected, atol=1e-9)
    assert (factor.rank, factor.logdet) == (K, pytest.approx(logdet, abs=1e-9))


def test_rank_leaves_out_a_few_that_are_not_zero_on_the_sparse_route():
    A = grid_laplacian(31) - 1e-6 * sparse.eye_array(961)
    result = invert(A, rank=958)
    assert result.method == "sparse" and "no clear gap" in result.warnings[0]
    assert_allclose(result.inverse, truncated(A, 958)[0], atol=1e-9)


def test_rank_finds_zeros_in_any_units():
    C = np.random.default_rng(0).integers(-9, 9, (6, 4)) * 2.0 ** np.arange(0, 90, 15)[:, None]
    assert_allclose(invert(C @ C.T, rank=4).inverse, exact_pseudo_inverse(C), rtol=1e-8)


@pytest.mark.parametrize("K", [4, 5])
@pytest.mark.parametrize("least", [0, -1e-3])
def test_a_rank_needs_as_many_positive_eigenvalues(K, least):
    with pytest.raises(NotPositiveDefiniteError, match=r"has 3\. rank=3 "):
        invert(with_eigenvalues([least, 0, 1, 2, 3]), rank=K)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rank": 0}, "^rank must"),
        ({"rank": 1.5}, "^rank must"),
        ({"rank": 4}, "at most the order"),
        ({"pseudo": "yes"}, "^pseudo must"),
        ({"pseudo": True, "method": "ibmi"}, "Algorithm 1.*with pseudo"),
        ({"rank": 2, "blocks": 2}, "Algorithm 1.*with rank"),
    ],
)
def test_wrong_options(options, words):
    with pytest.raises(InputError, match=words):
        invert(np.eye(3), **options)


def test_a_decomposition_without_room_is_refused_by_name(monkeypatch):
    monkeypatch.setattr("ibmi_cli.machine.available_memory", lambda: 3e7)
    with pytest.raises(ResourceError, match="eigendecomposition"):
        factorize(np.ones((1000, 1000)), pseudo=True)


def test_a_wrong_result_of_the_fast_route_is_not_returned(monkeypatch):
    right = Corrected.inverse
    monkeypatch.setattr(Corrected, "inverse", lambda *given: right(*given) * 1.00001)
    A = centred_kinship(320, 0)
    result = invert(A, pseudo=True)
    assert result.method == "eigen"
    assert_penrose(A, result.inverse)
    with pytest.raises(NotConvergedError, match="method='auto'"):
        invert(A, pseudo=True, method="cholesky")


def test_a_generalised_inverse_that_is_not_the_pseudo_inverse_is_caught(monkeypatch):
    right = Gram.inverse
    monkeypatch.setattr(Gram, "inverse", lambda *given: right(*given) + 1)
    with pytest.raises(MatrixError, match="No digit"):
        invert(centred_kinship(20, 0), pseudo=True)


def test_vectors_that_are_not_null_are_caught(monkeypatch):
    def tilted(found, *arguments, **keywords):
        found.vectors[:, 0] = (found.vectors[:, 0] + 1e-4 * found.vectors[:, 1]) / np.hypot(1, 1e-4)
        return spaces.spaces(found, *arguments, **keywords)

    monkeypatch.setattr(routes, "spaces", tilted)
    with pytest.raises(NotConvergedError):
        invert(centred_kinship(20, 0), pseudo=True, method="cholesky")
