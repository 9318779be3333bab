"""The factor's solves and parts of the inverse, also of kernels that are never stored."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ibmi_cli import (
    InputError,
    KernelMatrix,
    NotConvergedError,
    NotFiniteError,
    NotSymmetricError,
    ResourceError,
    SingularMatrixError,
    factorize,
    invert,
)
from ibmi_cli.machine import memory_limit, resident_memory
from ibmi_cli.matrices.grids import grid
from tests.support import assert_promise, kernel, shuffled, wishart

CASES = {
    "multilevel": lambda: kernel("iquad", 1001),
    "ordered": lambda: shuffled(kernel("matern52", 1300)),
    "cholesky": lambda: wishart(700),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    A = CASES[request.param]()
    return factorize(A), A, np.linalg.inv(A)


def close(actual, expected):
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, atol=1e-8 * np.abs(expected).max(initial=0))


def test_solves(case):
    factor, A, H = case
    B = np.random.default_rng(0).standard_normal((len(A), 70))
    B.flags.writeable = False
    close(factor.solve(B), H @ B)
    close(factor.solve(B[:, 0].tolist()), H @ B[:, 0])
    W = factor.whiten(B)
    close(W.T @ W, B.T @ H @ B)
    assert factor.logdet == pytest.approx(np.linalg.slogdet(A)[1])


@pytest.mark.parametrize(
    "indices", [[5], [699, 3, 3, -1, 400], slice(100, 650), range(0, 700, 7), []]
)
def test_blocks(case, indices):
    factor, _, H = case
    i = np.arange(len(H))[indices]
    close(factor.block(indices), H[np.ix_(i, i)])


def test_diagonal_and_inverse(case):
    factor, _, H = case
    close(factor.diagonal(), H.diagonal())
    close(factor.inverse(), H)
    assert np.array_equal(factor.inverse(), factor.inverse().T)


def test_wrong_arguments(case):
    factor = case[0]
    for indices in ([factor.size], [0.5], [[0, 1]], "a"):
        with pytest.raises(InputError, match="Indices"):
            factor.block(indices)
    for B in (np.ones(3), np.full(factor.size, np.nan)):
        with pytest.raises(InputError, match="right-hand side"):
            factor.solve(B)
    with pytest.raises(dataclasses.FrozenInstanceError):
        factor.logdet = 0


def test_a_wrong_diagonal_is_caught_by_solves(case, monkeypatch):
    kind = type(case[0]._F)
    right = kind.diagonal
    monkeypatch.setattr(kind, "diagonal", lambda F: right(F) * (1 + 1e-6))
    with pytest.raises(NotConvergedError, match="differ from solves"):
        case[0].diagonal()


FORMULAS = {
    "exp": lambda r: np.exp(-r),
    "rbf": lambda r: np.exp(-(r**2) / 2),
    "iquad": lambda r: (1 + r**2) ** -0.5,
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_kernels_follow_their_formulas(name):
    X = 1e6 + 9 * np.random.default_rng(0).random((600, 2))
    K = KernelMatrix(X, name, length_scale=1.5, variance=3, noise=0.2)
    A = 3 * FORMULAS[name](cdist(X, X) / 1.5) + 0.2 * np.eye(600)
    np.testing.assert_allclose(K.dense(), A, atol=1e-13)
    assert_promise(A, invert(K))


@pytest.mark.slow
def test_a_large_kernel_is_factored_from_few_of_its_entries():
    p, evaluated = 30_000, []
    x = np.random.default_rng(0).permutation(p) / 10

    def exponential(X, Y):
        evaluated.append(len(X) * len(Y))
        return np.exp(-np.abs(X - Y.T))

    factor = factorize(KernelMatrix(x, exponential, local=True))
    assert factor.sampled
    assert sum(evaluated) < p**2 / 15
    rho = np.exp(-0.1)
    exact = np.where((x == 0) | (x == x.max()), 1, 1 + rho**2) / (1 - rho**2)
    np.testing.assert_allclose(factor.diagonal(), exact, rtol=1e-8)


def test_a_sampled_factor_of_scattered_points_holds_on_every_row():
    rng = np.random.default_rng(0)
    K = KernelMatrix(rng.standard_normal((5000, 2)) * [30, 1], length_scale=0.5, noise=0.1)
    factor, b = factorize(K), rng.standard_normal(5000)
    assert (factor.sampled, factor.method) == (True, "multilevel")
    assert np.linalg.norm(K.times(factor.solve(b)) - b) <= 1e-8 * np.linalg.norm(b)


@pytest.mark.slow
@pytest.mark.parametrize("twin", [2499, 1000])  # across the first cut, and inside a leaf
def test_sampling_does_not_hide_a_duplicated_point(twin):
    x = grid(5000)
    x[twin + 1] = x[twin]
    with pytest.raises(SingularMatrixError, match=f"rows {twin + 1} and {twin + 2} are identical"):
        factorize(KernelMatrix(x, "iquad"))


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda X, Y: np.exp(-np.abs(X - 1.1 * Y.T)), NotSymmetricError),
        (lambda X, Y: np.where(X == Y.T, 1, np.nan), NotFiniteError),
        (lambda X, Y: np.ones(3), InputError),
    ],
)
def test_bad_kernel_functions(function, error):
    with pytest.raises(error):
        factorize(KernelMatrix(np.arange(50.0), function))


def test_what_cannot_fit_is_refused_before_it_is_allocated():
    K = KernelMatrix(np.arange(1e6))
    with pytest.raises(ResourceError, match="needs 8 TB"):
        invert(K)
    with pytest.raises(ResourceError, match="needs 8 TB"):
        factorize(K, method="cholesky")
    with memory_limit(resident_memory() + 10**9), pytest.raises(ResourceError, match="320 GB"):
        factorize(KernelMatrix(np.random.default_rng(0).random((200_000, 8)), length_scale=1))
