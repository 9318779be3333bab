"""Kernels of the user's own, against scikit-learn; and searches that start on a subsample."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

from ibmi_cli import GaussianProcess, InputError, SingularMatrixError
from ibmi_cli.gp import likelihood, search, subsample, theta

from .reference import assert_agrees, optimum, waves

SUMS = {
    "season": 4 * sk.RBF(20) + sk.RBF(30) * sk.ExpSineSquared(1, 6.3) + sk.WhiteKernel(0.05),
    "line": 0.5 * sk.DotProduct(2) + sk.Matern(0.7, nu=2.5),
    "drowned": 1e-6 * sk.RBF(1) + sk.WhiteKernel(0.5),
}


def scikit(kernel, X, y, alpha, **options):
    return GaussianProcessRegressor(kernel, alpha=alpha, **options).fit(X, y - y.mean())


def predicted(model, y, at):
    mean, std = model.predict(at, return_std=True)
    return mean + y.mean(), std, model.log_marginal_likelihood_value_


@pytest.mark.parametrize("size", [60, pytest.param(900, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", SUMS)
def test_a_sum_of_kernels_gives_what_scikit_learn_does(name, size):
    (X, y), new = waves(size), np.linspace(-3, 14, 30)[:, None]
    errors = np.linspace(0.05, 0.3, size)
    model = GaussianProcess(SUMS[name], noise=0.01).fit(X, y, y_error=errors)
    mean, std = np.hstack([model.predict(new), model.predict()])
    theirs = scikit(SUMS[name], X, y, 0.01 + errors**2, optimizer=None)
    right = predicted(theirs, y, np.vstack([new, X]))
    assert_agrees((mean, std, model.log_marginal_likelihood), right)
    assert not model.warnings


@pytest.mark.parametrize("name", SUMS)
def test_leaving_one_out_is_a_fit_without_it(name):
    X, y = waves(25)
    found = GaussianProcess(SUMS[name], noise=0.02).fit(X, y).leave_one_out()
    right = GaussianProcess(SUMS[name], noise=0.02).fit(X[1:], y[1:]).predict(X[:1])
    assert_allclose(np.array(found)[:, :1], right)


@pytest.mark.slow
def test_the_co2_record_gives_scikit_learns_likelihood_and_forecast(real_data):
    series = pd.read_csv(real_data / "weekly_in_situ_co2_mlo.csv", skiprows=44, header=None)
    years = (pd.to_datetime(series[0]) - pd.Timestamp("2010")).dt.days.to_numpy()[:, None] / 365.25
    y, past = series[1].to_numpy(), years[:, 0] < 0
    kernel = 2500 * sk.RBF(50) + 4 * sk.RBF(100) * sk.ExpSineSquared(1, 1)
    kernel += 0.25 * sk.RationalQuadratic() + 0.01 * sk.RBF(0.1) + sk.WhiteKernel(0.01)
    model = GaussianProcess(kernel).fit(years[past], y[past])
    theirs = scikit(kernel, years[past], y[past], 0, optimizer=None)
    mean, std, likelihood = predicted(theirs, y[past], years[~past])
    assert_allclose(model.predict(years[~past]), (mean, std), rtol=0, atol=1e-5)
    assert model.log_marginal_likelihood == pytest.approx(likelihood, abs=1e-3)
    assert np.sqrt(np.mean((mean - y[~past]) ** 2)) < 3.5


def test_a_function_is_fitted_as_the_named_kernel_is():
    X, y = waves(80)
    named, own = (
        GaussianProcess(kernel).fit(X, y, optimize=True)
        for kernel in ("cauchy", lambda X, Y: 1 / (1 + (X - Y.T) ** 2))
    )
    assert own.log_marginal_likelihood == pytest.approx(named.log_marginal_likelihood, abs=1e-3)
    assert_allclose(own.predict([3.0, 20]), named.predict([3.0, 20]), rtol=0.01)


def test_theta_is_fitted_as_scikit_learn_fits_it(monkeypatch):
    monkeypatch.setattr(theta, "_SIDE", 32)
    X, y = waves(120, 2)
    kernel = 1.0 * sk.RBF([1.0, 1.0]) + sk.WhiteKernel(0.1)
    model, theirs = GaussianProcess(kernel).fit(X, y, optimize=True), scikit(kernel, X, y, 0)
    assert_allclose(model.kernel.theta, theirs.kernel_.theta, atol=1e-3)
    assert (model.noise, model.variance, model.length_scale, model.warnings) == (0, 1, 1, ())
    assert_allclose(kernel.theta, np.log([1, 1, 1, 0.1]))

    # Without white noise of its own, `noise` takes that place, unless it is fixed.
    model = GaussianProcess(kernel.k1, variance=3, length_scale=2).fit(X, y, optimize=True)
    assert model.noise == pytest.approx(theirs.kernel_.k2.noise_level, rel=0.01)
    assert model.log_marginal_likelihood == pytest.approx(
        theirs.log_marginal_likelihood(), abs=1e-3
    )
    model = GaussianProcess(kernel.k1, noise=0.2).fit(X, y, optimize=True, fix="noise")
    assert model.noise == 0.2
    assert_allclose(model.kernel.theta, scikit(kernel.k1, X, y, 0.2).kernel_.theta, atol=1e-3)


def test_a_climb_goes_on_after_a_singular_matrix():
    X, y = waves(150)
    kernel = 1.0 * sk.RBF(1) + sk.WhiteKernel(10, (1e-20, 100))
    model = GaussianProcess(kernel).fit(X, y, optimize=True)
    assert model.log_marginal_likelihood == pytest.approx(optimum(X, y, "rbf")[0], abs=0.01)


def test_a_theta_at_its_limit_or_fixed():
    X, y = waves(40)
    model = GaussianProcess(sk.RBF(0.1, (0.05, 0.2)) + sk.WhiteKernel()).fit(X, y, optimize=True)
    assert any("k1__length_scale ended at the upper limit" in each for each in model.warnings)
    fixed = sk.RBF(2, "fixed") + sk.WhiteKernel(0.1, "fixed")
    assert GaussianProcess(fixed).fit(X, y, optimize=True).kernel == fixed


def test_neither_rounding_nor_the_default_variance_is_mistaken_for_the_kernels_own():
    X, y = waves(50, 7)
    model = GaussianProcess(10 * sk.DotProduct()).fit(X, 10 * y, optimize=True)
    assert model.noise > 100 and not [each for each in model.warnings if "default" in each]


def test_a_kernel_that_is_changed_in_place_is_noticed():
    X, y = waves(30)
    model = GaussianProcess(kernel := sk.RBF(1.0), noise=0.1).fit(X, y)
    kernel.length_scale = 3.0
    right = GaussianProcess("rbf", length_scale=3, noise=0.1).fit(X, y)
    assert_allclose(model.predict([4.0]), right.predict([4.0]))


def test_what_is_refused():
    X, y = waves(30)
    with pytest.raises(InputError, match="the class RBF"):
        GaussianProcess(sk.RBF)
    with pytest.raises(InputError, match=r"Give .*noise"):
        GaussianProcess(sk.RBF()).fit(X, y)
    with pytest.raises(InputError, match="same y"):
        GaussianProcess(sk.RBF()).fit(X, 0 * y, optimize=True)
    with pytest.raises(SingularMatrixError, match="check that the kernel is a covariance"):
        GaussianProcess(lambda X, Y: 1.0 * (np.abs(X - Y.T) < 2), noise=0.01).fit(X, y)
    assert GaussianProcess(SUMS["season"]).fit([0, 0, 1], [1, 2, 3]).noise == 0  # repeats are fine


@pytest.mark.slow
def test_scikit_learn_is_never_imported():
    code = "import sys, ibmi_cli as i; i.GaussianProcess(lambda X, Y: 2.0 ** -abs(X - Y.T))"
    code += ".fit([0, 1, 3], [1, 2, 2], optimize=True); assert 'sklearn' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.fixture
def sizes(monkeypatch):
    """A table counts as large from 200 rows. Gives the rows of each trial."""
    for name, value in (("_LARGE", 200), ("_CLUMPS", 10), ("_SINGLE", 60)):
        monkeypatch.setattr(subsample, name, value)
    seen, right = [], likelihood.Posterior

    def counted(K, y, **options):
        seen.append(len(y))
        return right(K, y, **options)

    for module in (likelihood, theta):
        monkeypatch.setattr(module, "Posterior", counted)
    return seen


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["matern32", 1.0 * sk.Matern(nu=1.5)])
def test_a_large_table_is_searched_on_some_rows_and_finished_on_all(kernel, sizes):
    X, y = waves(500, 2)
    model = GaussianProcess(kernel).fit(X, y, optimize=True)
    assert model.log_marginal_likelihood == pytest.approx(optimum(X, y, "matern32")[0], abs=0.05)
    assert sizes[0] < 200 and sizes[-1] == 500 and sizes.count(500) < 70


@pytest.mark.slow
def test_a_season_that_the_subsample_hides_behind_a_trend_is_found():
    x, errors = np.arange(6000.0), np.random.default_rng(0).normal(0, 0.3, 6000)
    y = 3 * np.sin(x / 500) + 0.3 * np.sin(x / 6) + errors
    model = GaussianProcess("rbf").fit(x, y, optimize=True)
    assert model.log_marginal_likelihood > -2271  # on the trend's peak it is −2575


@pytest.mark.slow
def test_a_large_table_with_no_noise_still_ends_near_its_peak(sizes, monkeypatch):
    x = np.linspace(0, 10, 300)
    model = GaussianProcess("rbf", noise=0).fit(x, np.sin(x), optimize=True, fix="noise")
    monkeypatch.setattr(subsample, "_LARGE", 1000)
    whole = GaussianProcess("rbf", noise=0).fit(x, np.sin(x), optimize=True, fix="noise")
    assert model.length_scale == pytest.approx(whole.length_scale, rel=0.002)


def test_two_peaks_that_scan_alike_are_both_climbed():
    def cost(at):  # the second is the lower, but was scanned further from its centre
        return min(20 * at[0] ** 2, 20 * (at[0] - 4.4) ** 2 - 1), None

    of = SimpleNamespace(cost=cost, X=range(1000), names=["L"], bounds=np.array([[-9.0, 9]]))
    (found := search._Search(of, lambda: None)).finish_from([(0.0,), (2.0,), (4.0,)])
    assert found.best == pytest.approx((4.4,), abs=0.01)


def test_repeated_points_are_named_by_their_rows_in_the_whole_table(sizes):
    x = np.repeat(np.arange(150.0), 2)
    with pytest.raises(SingularMatrixError, match="points 299 and 300 "):
        GaussianProcess(sk.RBF(), noise=0).fit(x[::-1], x, optimize=True, fix="noise")
