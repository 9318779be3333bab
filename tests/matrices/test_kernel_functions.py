"""Kernels that users write: nothing is assumed of them unasked, or without a word."""

import numpy as np
import pytest
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from ibmi_cli import InputError, KernelMatrix, NotSymmetricError, factorize, invert


def ring(X, Y):
    return np.exp(-np.minimum(abs(np.sin(np.pi * (X - Y.T) / 360)) / 1e-4, 200))


def exponential(X, Y):
    return np.exp(-np.abs(X - Y.T))


@pytest.mark.slow
def test_a_kernel_that_wraps_round():
    factor = factorize(KernelMatrix(np.linspace(0, 359.9999, 4097), ring))
    assert factor.diagonal()[0] == pytest.approx(57.797, abs=1e-3)
    assert (factor.sampled, factor.warnings) == (False, ())


@pytest.mark.slow
def test_stations_on_a_globe_are_neighbours_across_the_date_line():
    def on_sphere(X):
        lon, lat = np.radians(X).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    def chordal(X, Y):
        squares = np.maximum(2 - 2 * on_sphere(X) @ on_sphere(Y).T, 0)
        return np.exp(-np.minimum(squares / 2e-6, 200))

    rng = np.random.default_rng(0)
    stations = np.r_[rng.uniform([-180, -5], [180, 5], (4200, 2)), [[-179.99, 1], [179.99, 1]]]
    K, b = KernelMatrix(stations, chordal, noise=0.1), rng.standard_normal(4202)
    np.testing.assert_allclose(K.dense() @ factorize(K).solve(b), b, atol=1e-7)


def test_one_asymmetric_entry_is_found():
    def lopsided(X, Y):
        return exponential(X, Y) + 0.1 * ((X == 17) & (Y.T == 1234))

    with pytest.raises(NotSymmetricError, match="row 1235, column 18"):
        factorize(KernelMatrix(np.arange(1500.0), lopsided))


@pytest.mark.slow
def test_sampling_is_told_unless_the_caller_vouched(caplog):
    x = np.arange(50_001.0)
    unasked = factorize(KernelMatrix(x, exponential))
    assert unasked.sampled
    assert "local=True" in unasked.warnings[0] and "local=True" in caplog.text
    for vouched in (KernelMatrix(x[:5000], exponential, local=True), KernelMatrix(x[:5000], "exp")):
        factor = factorize(vouched)
        assert (factor.sampled, factor.warnings) == (True, ())
    assert KernelMatrix(x[:-1], exponential).verified_rows == 50_000
    with pytest.raises(InputError, match="True or False"):
        KernelMatrix(x, exponential, local="no")


def test_the_command_says_what_a_sample_assumes(ibmi, here):
    run = ibmi("invert", "--kernel=exp", "--size=5000", "--only=diagonal", "-o", "d.npy")
    assert "assumes that it is smooth" in run.stderr
    assert "Warning" not in run.stderr


WHITE = Matern(1, nu=0.5) + WhiteKernel(0.5)


def test_the_white_noise_of_scikit_learn():
    X = np.arange(5.0)[:, None] / 10
    assert factorize(KernelMatrix(X, WHITE)).diagonal()[0] == pytest.approx(1.174, abs=1e-3)


@pytest.mark.parametrize("function", [WHITE, lambda X, Y=None: WHITE(X, Y)])
@pytest.mark.parametrize("symmetrize", [None, "mean"])
def test_white_noise_follows_its_points_and_is_not_shared_by_twins(function, symmetrize):
    X = np.random.default_rng(0).integers(0, 500, (700, 1)) / 10
    K = KernelMatrix(X, function, length_scale=2, variance=3, noise=0.1)
    exact = np.linalg.inv(3 * WHITE(X / 2) + 0.1 * np.eye(700))
    np.testing.assert_allclose(invert(K, symmetrize=symmetrize).inverse, exact, atol=1e-8)


def test_a_default_that_the_function_cannot_work_with_is_no_fault():
    K = KernelMatrix([0.0, 1.0], lambda X, Y=None: exponential(X, Y))
    np.testing.assert_allclose(K.dense(), [[1, np.exp(-1)], [np.exp(-1), 1]])


@pytest.mark.parametrize(
    "function",
    [
        lambda X, Y: exponential(X, Y) + 0.1 * np.eye(len(X), len(Y)),
        lambda X, Y: exponential(X, Y) + (0.1 * np.eye(len(X)) if len(X) == len(Y) else 0),
        lambda X, Y: np.exp(-np.abs(X - Y.T) / np.median(np.abs(X - Y.T) + 1)),
    ],
)
def test_a_function_whose_entries_depend_on_the_tile_is_refused(function):
    with pytest.raises(InputError, match="two values for one pair"):
        invert(KernelMatrix(np.arange(512.0), function))
