"""Results keep the promise, by every route."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.linalg import block_diag, cho_factor, lapack

import ibmi_cli
from ibmi_cli import IBMIError, NotConvergedError, invert
from ibmi_cli.methods import multilevel
from tests.support import assert_promise, kernel, residual, shuffled, wishart

pytestmark = pytest.mark.usefixtures("either_way")

CASES = {
    "exp": lambda: kernel("exp", 901),
    "rbf": lambda: kernel("rbf", 900, length_scale=0.4),
    "iquad": lambda: kernel("iquad", 833, noise=1.0),
    "plane": lambda: kernel("rbf", 900, 2, length_scale=0.5),
    "wishart": lambda: wishart(450),
    "diagonal": lambda: np.diag(np.arange(1.0, 900)),
    "one by one": lambda: np.array([[4.0]]),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "multilevel", "cholesky", "ibmi"])
@pytest.mark.parametrize("case", CASES)
def test_every_method_agrees_with_lapack(case, method):
    A = CASES[case]()
    if method == "ibmi" and len(A) == 1:
        with pytest.raises(ValueError, match=r"^blocks is"):
            invert(A, method=method)
        return
    A.flags.writeable = False
    result = invert(A, method=method)
    assert_promise(A, result)
    exact = np.linalg.inv(A)
    np.testing.assert_allclose(result.inverse, exact, atol=1e-7 * np.abs(exact).max())
    scale = A.diagonal() ** -0.5
    assert result.condition == pytest.approx(np.linalg.cond(A * scale * scale[:, None]), rel=0.2)
    if method == "ibmi":
        assert result.logdet is None
        assert len(result.history) == result.iterations > 0
    else:
        assert result.logdet == pytest.approx(np.linalg.slogdet(A)[1], rel=1e-9)
    assert np.array_equal(invert(A, method=method).inverse, result.inverse)


def test_the_exponential_kernel_has_the_known_tridiagonal_inverse():
    p, rho = 1500, 0.9
    A = rho ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    exact = (1 + rho**2) * np.eye(p) - rho * (np.eye(p, k=1) + np.eye(p, k=-1))
    exact[0, 0] = exact[-1, -1] = 1
    result = invert(A)
    assert result.method == "multilevel"
    np.testing.assert_allclose(result.inverse, exact / (1 - rho**2), atol=1e-11)
    assert result.logdet == pytest.approx((p - 1) * np.log(1 - rho**2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "length_scale", "noise"),
    [("rbf", 0.9, 0), ("rbf", 1.1, 0), ("matern32", 15, 0), ("rbf", 50, 1e-6)],
)
def test_where_the_papers_method_gives_up(name, length_scale, noise):
    A = kernel(name, 2048, of=4096, length_scale=length_scale, noise=noise)
    result = invert(A)
    assert result.method == "multilevel"
    assert_promise(A, result)
    H = np.tril(lapack.dpotri(cho_factor(A, lower=True)[0], lower=True)[0])
    assert residual(A, result.inverse) <= max(1e-8, 10 * residual(A, H + np.tril(H, -1).T))


def test_the_matrix_that_fools_the_papers_stopping_rule():
    A = block_diag(kernel("rbf", 300, length_scale=0.5), np.eye(100))
    result = invert(A, blocks=4, overlap=0)
    assert result.history[0] == 0
    assert_promise(A, result)


@pytest.mark.parametrize("method", ["auto", "cholesky", "ibmi"])
def test_units_never_matter(method):
    C = kernel("exp", 900)
    root = shuffled(np.diag(np.logspace(-75, 75, 900))).diagonal()
    result, plain = invert(C * root * root[:, None], method=method), invert(C, method=method)
    assert not result.warnings
    assert result.condition == pytest.approx(plain.condition)
    np.testing.assert_allclose(result.inverse * root * root[:, None], plain.inverse, atol=1e-7)
    assert method == "ibmi" or result.logdet == pytest.approx(plain.logdet)


def test_a_looser_tol_takes_lower_ranks():
    A = kernel("iquad", 1600)
    loose, tight = (ibmi_cli.factorize(A, tol=tol) for tol in (1e-3, 1e-11))
    assert loose.ranks[0] < tight.ranks[0]
    assert tight.residual <= 1e-11 < loose.residual <= 1e-3


def test_compression_is_tightened_when_it_was_too_loose(monkeypatch):
    monkeypatch.setattr(multilevel, "affordable_error", lambda *_: 1e-4)
    A = kernel("iquad", 1000)
    result = invert(A)
    assert (result.method, result.warnings) == ("multilevel", ())
    assert_promise(A, result)


def test_a_fast_route_that_misses_falls_back_or_fails(monkeypatch):
    thin = multilevel.Builder._thin
    monkeypatch.setattr(
        multilevel.Builder, "_thin", lambda self, X, *rest: thin(self, X * 0.999, *rest)
    )
    A = kernel("exp", 900)
    result = invert(A)
    assert result.method == "cholesky"
    assert "Cholesky was used" in result.warnings[0]
    assert_promise(A, result)
    with pytest.raises(NotConvergedError, match="method='auto'"):
        invert(A, method="multilevel")


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.integers(1, 5).flatmap(lambda n: arrays.arrays(float, (n, n))),
    st.sampled_from(["as it is", "symmetric", "gram", "shifted gram"]),
)
def test_any_input_keeps_the_promise_or_raises_a_named_error(X, form):
    with np.errstate(all="ignore"):
        A = {
            "as it is": X,
            "symmetric": X + X.T,
            "gram": X @ X.T,
            "shifted gram": X @ X.T + np.eye(len(X)),
        }[form]
        try:
            result = invert(A)
        except IBMIError as error:
            assert not isinstance(error, NotConvergedError)
        else:
            assert_promise(A / 2 + A.T / 2, result)


@pytest.mark.parametrize("pseudo", [False, True])
def test_a_typical_variance_does_not_overflow(pseudo):
    A = np.full((4, 4), -(2.0**1023))
    A[3, 3] = 1
    with pytest.raises(ibmi_cli.NotPositiveDefiniteError, match="row 1 is negative"):
        invert(A, pseudo=pseudo)


@settings(max_examples=200)
@given(st.integers(2, 12), st.floats(0, 13.5), st.integers(0, 999))
def test_no_invertible_matrix_is_refused_for_its_condition(size, digits, seed):
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((size, size)))[0]
    A = Q * np.logspace(0, -digits, size) @ Q.T
    A = (A + A.T) / 2
    assert_promise(A, invert(A))


def test_results_are_frozen_and_the_public_names_exist():
    with pytest.raises(dataclasses.FrozenInstanceError):
        invert([[1.0]]).method = "other"
    assert all(getattr(ibmi_cli, name).__name__ == name for name in ibmi_cli.__all__)
