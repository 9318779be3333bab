"""Each baseline against the exact inverse, and against its formula written out plainly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from ibmi_cli.baselines import BASELINES, subdomains
from ibmi_cli.baselines.krylov import inverse_root_times
from ibmi_cli.baselines.sampling import draw, draw_by_krylov
from ibmi_cli.errors import InputError
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.matrices.fields import gmrf_precision


def matern(size):
    r = np.sqrt(3) * np.abs(np.subtract.outer(np.arange(size), np.arange(size))) / 2
    return (1 + r) * np.exp(-r) + 0.01 * np.eye(size)


def scrambled(A):
    """The same field with its nodes shuffled and in mixed units."""
    rng = np.random.default_rng(1)
    order, D = rng.permutation(A.shape[0]), sparse.diags_array(rng.uniform(1, 3, A.shape[0]))
    return sparse.csr_array(D @ A[order][:, order] @ D)


MATRICES = {
    "kernel": matern(150),
    "field": gmrf_precision(11),
    "dense field": gmrf_precision(11).toarray(),
    "scrambled field": scrambled(gmrf_precision(9)),
    "one entry": np.array([[4.0]]),
    "sparse diagonal": sparse.diags_array([1.0, 2.0, 5.0]),
}
EXACT = ["lu", "ldl", "cholesky", "cg", "newton-schulz", "takahashi"]
SAMPLED = [name for name in BASELINES if name not in [*EXACT, "robbins-monro"]]


def as_array(A):
    return A.toarray() if sparse.issparse(A) else A


def error(name, A, effort, target="diagonal"):
    H = np.linalg.inv(as_array(A))
    exact = H if target == "inverse" else H.diagonal()
    return np.linalg.norm(BASELINES[name].run(A, target, effort) - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("target", ["inverse", "diagonal"])
@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("name", EXACT)
def test_exact_methods_give_the_inverse_and_leave_the_matrix(name, matrix, target):
    A = MATRICES[matrix].copy()
    assert error(name, A, None, target) < 1e-9
    assert_array_equal(as_array(A), as_array(MATRICES[matrix]))


@settings(max_examples=25)
@given(st.integers(1, 130), st.floats(0, 0.2), st.integers(0, 99), st.booleans())
def test_takahashi_on_any_pattern(size, density, seed, dense):
    B = sparse.random_array((size, size), density=density**2, rng=seed)
    A = B @ B.T + sparse.eye_array(size)
    for target in ("inverse", "diagonal"):
        assert error("takahashi", A.toarray() if dense else A, None, target) < 1e-13


@pytest.mark.slow
@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("name", SAMPLED)
def test_estimators_approach_the_diagonal(name, matrix):
    assert error(name, MATRICES[matrix], 4000) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "target"),
    [(name, "diagonal") for name in ("hutchinson", "monte-carlo", "simple-rbmc", "block-rbmc")]
    + [("krylov-rbmc", "diagonal"), ("monte-carlo", "inverse")],
)
def test_a_hundred_times_the_samples_gain_one_digit(name, target):
    few, many = (error(name, gmrf_precision(20), samples, target) for samples in (30, 3000))
    assert 5 < few / many < 20


def test_each_of_the_estimators_of_siden_improves_on_the_last():
    names = ["monte-carlo", "simple-rbmc", "block-rbmc", "iterative-interface"]
    errors = np.array([error(name, gmrf_precision(30), 20) for name in names])
    assert (errors[1:] < 0.6 * errors[:-1]).all()


@pytest.mark.parametrize("matrix", ["kernel", "field"])
def test_rbmc_is_the_papers_formula(matrix):
    A, Q = MATRICES[matrix], as_array(MATRICES[matrix])
    Z = draw(A, 7)

    def formula(I):
        C = np.setdiff1d(np.arange(len(Q)), I)
        inverse = np.linalg.inv(Q[np.ix_(I, I)])
        means = inverse @ Q[np.ix_(I, C)] @ Z[C]
        return (inverse + means @ means.T / 7).diagonal()

    simple = [formula([i])[0] for i in range(len(Q))]
    assert_allclose(BASELINES["simple-rbmc"].run(A, "diagonal", 7), simple, rtol=1e-10)
    block = BASELINES["block-rbmc"].run(A, "diagonal", 7)
    for inside, core, _ in subdomains.boxes(A):
        assert_allclose(block[core], formula(inside)[np.isin(inside, core)], rtol=1e-10)


@pytest.mark.parametrize("matrix", MATRICES)
def test_lanczos_gives_the_inverse_square_root(matrix):
    values, vectors = np.linalg.eigh(as_array(MATRICES[matrix]))
    Z = np.random.default_rng(2).standard_normal((len(values), 40))
    Z[:, 3] = vectors[:, 0]  # whose space ends after one step, while the others go on
    exact = vectors / np.sqrt(values) @ vectors.T @ Z
    assert_allclose(inverse_root_times(MATRICES[matrix], Z), exact, atol=1e-3 * abs(exact).max())


def test_krylov_rbmc_is_its_formula():
    A, Q = MATRICES["field"], MATRICES["dense field"]
    X, h = draw_by_krylov(A, 7), BASELINES["krylov-rbmc"].run(A, "diagonal", 7)
    for a, own, _ in subdomains.boxes(A):
        inverse = np.linalg.inv(Q[np.ix_(a, a)])
        v = inverse @ (Q @ X)[a] - X[a]
        assert_allclose(h[own], (inverse + v @ v.T / 7).diagonal()[np.isin(a, own)], rtol=1e-10)


def test_robbins_monro_is_its_formula():
    A, H, skipped = matern(8), np.eye(8), 0
    for n, i in enumerate(np.random.default_rng(0).integers(8, size=200), start=1):
        z, gamma = np.sqrt(8) * np.eye(8)[i], 0.1 * n**-0.75
        u, q = H @ z, A @ z
        if np.linalg.norm(q) * np.linalg.norm(z) <= 1 / (2 * gamma):
            H -= gamma * (np.outer(u, q) + np.outer(q, u) - 2 * np.eye(8))
        else:
            skipped += 1
    assert skipped
    assert_allclose(BASELINES["robbins-monro"].run(A, "inverse", 200), H, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["inverse", "diagonal"])
@pytest.mark.parametrize(
    "A", [0.45 ** abs(np.subtract.outer(range(10), range(10))), MATRICES["sparse diagonal"]]
)
def test_robbins_monro_approaches_the_inverse(A, target):
    few, many = (error("robbins-monro", A, steps, target) for steps in (100, 100_000))
    assert many < 0.02 < few


@pytest.mark.parametrize("name", ["lu", "ldl"])
def test_a_direct_method_refuses_a_singular_matrix(name):
    with pytest.raises(Breakdown):
        BASELINES[name].run(np.ones((3, 3)), "inverse")


def test_interface_sweeps_forget_the_samples():
    A = gmrf_precision(30)
    few, many = (subdomains.iterative_interface(A, samples, sweeps=8) for samples in (1, 50))
    assert_allclose(few, many, rtol=1e-9)
    assert_allclose(few, np.linalg.inv(A.toarray()).diagonal(), rtol=1e-4)


@settings(max_examples=25)
@given(st.integers(1, 70))
def test_cores_share_out_the_nodes(side):
    cover = subdomains.boxes(gmrf_precision(side))
    assert_array_equal(np.sort(np.concatenate([box.core for box in cover])), np.arange(side**2))
    assert all(np.isin(box.core, box.inside).all() for box in cover)


def test_newton_schulz_squares_the_residual_at_each_step():
    A = matern(40)
    first = np.eye(40) - A / np.linalg.norm(A, np.inf)
    X = BASELINES["newton-schulz"].run(A, "inverse", 5)
    assert_allclose(np.eye(40) - A @ X, np.linalg.matrix_power(first, 2**5), atol=1e-13)


def test_cg_stops_at_the_count_it_is_given():
    errors = [error("cg", MATRICES["field"], steps, "inverse") for steps in (2, 8, 32)]
    assert errors[0] > 0.1 > errors[1] > 1e-5 > errors[2]


def test_a_call_that_a_method_cannot_serve_is_refused():
    with pytest.raises(InputError, match="gives the diagonal, not 'inverse'"):
        BASELINES["hutchinson"].run(np.eye(2), "inverse")
    with pytest.raises(InputError, match="at least 1"):
        BASELINES["hutchinson"].run(np.eye(2), "diagonal", 0)


def test_the_field_has_the_spectrum_of_a_grid_laplacian():
    chain = 2 - 2 * np.cos(np.pi * np.arange(6) / 6)
    expected = np.sort(np.add.outer(chain, chain).ravel()) + 0.25
    assert_allclose(np.linalg.eigvalsh(gmrf_precision(6, 0.5).toarray()), expected)
