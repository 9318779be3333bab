"""`GaussianProcess` against scikit-learn, against refitting, and on awkward data."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ibmi_cli.errors import InputError, NotFiniteError, ResourceError, SingularMatrixError
from ibmi_cli.gp.model import GaussianProcess

from .reference import KERNELS, assert_agrees, expected, optimum, waves


def compare(X, y, new, kernel, **prior):
    model = GaussianProcess(kernel, **prior).fit(X, y)
    mean, std = np.hstack([model.predict(new), model.predict()])
    theirs = expected(X, y, np.vstack([new, X]), kernel, **prior)
    assert_agrees((mean, std, model.log_marginal_likelihood), theirs)
    return model


@given(
    kernel=st.sampled_from(list(KERNELS)),
    size=st.integers(2, 60),
    dim=st.integers(1, 4),
    length_scale=st.floats(0.05, 50),
    variance=st.floats(0.01, 100),
    noise=st.floats(1e-3, 100),
)
def test_small_problems_agree_with_scikit_learn(kernel, size, dim, **prior):
    compare(*waves(size, dim), waves(5, dim, seed=1)[0], kernel, **prior)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_compressed_series_agrees_with_scikit_learn(kernel):
    new = np.linspace(-2, 12, 50)[:, None]
    model = compare(*waves(2000), new, kernel, length_scale=0.8, variance=2.0, noise=0.04)
    assert model.factor.method == "multilevel"


def test_clustered_and_repeated_points_in_a_plane_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    towns = rng.uniform(0, 10, (12, 2))
    X = np.round(towns[rng.integers(12, size=2000)] + rng.laplace(0, 0.1, (2000, 2)), 2)
    y = np.sin(3 * X).sum(axis=1) + 0.3 * rng.standard_normal(2000)
    compare(X, y, waves(50, 2)[0], "matern32", length_scale=0.5, noise=0.1)


def test_eight_dimensions_take_cholesky():
    model = compare(*waves(1200, 8), waves(20, 8, seed=1)[0], "rbf", length_scale=6.0, noise=0.05)
    assert model.factor.method == "cholesky"


@pytest.mark.slow
def test_eight_dimensions_that_cannot_fit_are_refused(monkeypatch):
    monkeypatch.setattr("ibmi_cli.machine.available_memory", lambda: 20e6)
    with pytest.raises(ResourceError, match="memory"):
        GaussianProcess("rbf", length_scale=6.0, noise=0.05).fit(*waves(4000, 8))


@pytest.mark.slow
def test_nothing_of_the_size_of_the_inverse_is_held():
    X, y = waves(12_000)
    tracemalloc.start()
    try:
        model = GaussianProcess(length_scale=1.0, noise=0.04).fit(X, y)
        mean, std = model.leave_one_out()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * len(X) ** 2 / 5
    assert 0.5 < np.std((mean - 5 - np.sin(X[:, 0])) / std) < 1.5


def test_batches_do_not_change_a_prediction(monkeypatch):
    model, new = GaussianProcess(length_scale=1.0, noise=0.04).fit(*waves(50)), waves(99, seed=1)[0]
    whole, steps = model.predict(new), []
    monkeypatch.setattr("ibmi_cli.gp.posterior._BATCH_ENTRIES", 1)
    assert_allclose(model.predict(new, progress=lambda *step: steps.append(step)), whole)
    assert steps[-1] == ("Predicting", 4, 4)


@pytest.mark.parametrize("noise", [1e-6, 1.0, 900.0, 1e12])
def test_std_keeps_its_digits_at_any_noise(noise):
    X, y = waves(1500)
    prior = {"length_scale": 1.0, "noise": noise}
    std = GaussianProcess("exp", **prior).fit(X, y).predict().std
    assert_allclose(std[::10], expected(X, y, X[::10], "exp", **prior)[1], rtol=1e-6)


@pytest.mark.parametrize(("size", "noise"), [(2, 0.1), (30, 0.0), (30, 1e9), (1500, 0.04)])
def test_leave_one_out_is_refitting(size, noise):
    X, y = waves(size)
    prior = {"length_scale": 0.3, "variance": 2.0, "noise": noise}
    mean, std = GaussianProcess(**prior).fit(X, y).leave_one_out()
    for i in (0, size // 2, size - 1):
        refit = expected(np.delete(X, i, 0), np.delete(y, i), X[[i]], "matern32", **prior)
        assert_allclose([mean[i], std[i]], np.hstack(refit[:2]), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "dim"), [*((name, 1) for name in KERNELS), ("matern32", 2)])
def test_optimising_reaches_the_optimum_of_scikit_learn(kernel, dim):
    X, y = waves(150, dim)
    model = GaussianProcess(kernel).fit(X, y, optimize=True)
    likelihood, where = optimum(X, y, kernel)
    assert model.log_marginal_likelihood == pytest.approx(likelihood, abs=1e-4)
    assert_allclose((model.length_scale, model.variance, model.noise), where, rtol=0.02)
    assert not model.warnings


def test_optimising_depends_on_neither_units_nor_a_bad_guess():
    X, y = waves(100)
    plain = GaussianProcess("rbf").fit(X, y, optimize=True)
    other = GaussianProcess("rbf", length_scale=1e-3, noise=0).fit(1e9 * X, y / 1e7, optimize=True)
    assert_allclose(
        (other.length_scale / 1e9, other.variance * 1e14, other.noise * 1e14),
        (plain.length_scale, plain.variance, plain.noise),
        rtol=0.01,
    )


def test_optimising_says_what_the_data_do_not_determine():
    X = np.linspace(0, 10, 40)
    model = GaussianProcess("rbf").fit(X, np.sin(X), optimize=True)
    assert any("noise ended at the lower limit" in warning for warning in model.warnings)
    assert_allclose(model.predict([2.5]).mean, np.sin(2.5), atol=1e-5)


def test_a_prior_far_too_narrow_is_pointed_out():
    X, y = waves(50)
    [warning] = GaussianProcess(length_scale=1.0, noise=0.04).fit(X, 1e3 * y).warnings
    assert "std understates" in warning


def test_without_noise_the_data_are_interpolated_and_std_is_never_nan():
    X, y = waves(40)
    model = GaussianProcess("exp", length_scale=1.0, noise=0).fit(X, y)
    assert_array_equal(model.predict(), [y, np.zeros(40)])
    assert_allclose(model.predict(X), [y, np.zeros(40)], atol=1e-6)
    assert_allclose(model.predict([1e300]), [[y.mean()], [1]])


def test_a_constant_y_is_predicted_everywhere():
    X = waves(30)[0]
    model = compare(X, np.full(30, 0.1), X + 20, "rbf", length_scale=1.0, noise=0.1)
    assert_array_equal(model.predict(X + 1).mean, 0.1)


def test_one_row():
    model = compare(np.ones((1, 2)), np.array([3.0]), np.eye(2), "exp", length_scale=2, noise=0.5)
    with pytest.raises(InputError, match="at least two points"):
        model.leave_one_out()


def test_the_callers_arrays_are_neither_changed_nor_kept():
    X, y = waves(20)
    model = GaussianProcess(length_scale=1.0, noise=0.1).fit(X, y)
    before = model.predict(X), model.predict()
    assert_array_equal(np.c_[X, y], np.column_stack(waves(20)))
    X[:], y[:] = 0, 0
    assert_array_equal((model.predict(waves(20)[0]), model.predict()), before)


@pytest.mark.parametrize(
    ("X", "y", "optimize", "error", "message"),
    [
        ([1, 2, 3, 2], [1, 2, 3, 4], False, SingularMatrixError, "2 and 4 have the same x"),
        ([0, 1e-12, 1], [1, 2, 3], False, SingularMatrixError, "Raise --noise to"),
        ([1, 2], [1e300, -1e300], False, NotFiniteError, "y is too large"),
        ([1, 2], [1e300, -1e300], True, NotFiniteError, "too large or too small"),
        ([1, 2], [3, 3], True, InputError, "the same y"),
        ([1, 1], [2, 3], True, InputError, "the same x"),
        ([1, 2], [1, np.nan], False, InputError, "Value 2 of y is not finite"),
        ([1, np.inf], [1, 2], False, InputError, "Point 2 is not finite"),
        ([1, 2], [1, 2, 3], False, InputError, "each of 2 points"),
        ([], [], False, InputError, "one row each"),
    ],
)
def test_data_with_no_answer_are_refused(flags, X, y, optimize, error, message):
    with pytest.raises(error, match=message):
        GaussianProcess(length_scale=1.0, noise=0).fit(X, y, optimize=optimize)


def test_wrong_calls_are_refused():
    for wrong in ({"kernel": "gauss"}, {"length_scale": 0}, {"variance": None}, {"noise": np.nan}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            GaussianProcess(**wrong)
    with pytest.raises(InputError, match="optimize=True"):
        GaussianProcess(noise=0.1).fit(*waves(5))
    model = GaussianProcess(length_scale=1.0, noise=0.1)
    with pytest.raises(InputError, match="Call fit"):
        model.predict()
    with pytest.raises(InputError, match=r"shape \(points, 2\)"):
        model.fit(*waves(5, 2)).predict([1.0, 2.0])
