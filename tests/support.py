"""Matrices and checks that several test modules share. The checks use NumPy alone."""

import re
from contextlib import contextmanager

import numpy as np
import pytest
from scipy import sparse

from ibmi_cli import core
from ibmi_cli.matrices.grids import grid
from ibmi_cli.matrices.kernels import KernelMatrix

EPS = np.finfo(float).eps


needs_core = pytest.mark.skipif(not core.native, reason="the core is off or missing")


@contextmanager
def without_core():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(core, "native", None)
        yield


def kernel(name, size, dim=1, of=None, **parameters):
    """The paper's matrix, or its leading block if the grid is `of` a larger size."""
    return KernelMatrix(grid(of or size, dim)[:size], name, **parameters).dense()


def grid_points(shape):
    return np.indices(shape, float).reshape(len(shape), -1).T


def on_grid(shape, name, length_scale, noise=0.0):
    return KernelMatrix(grid_points(shape), name, length_scale=length_scale, noise=noise).dense()


def stations(times, places, seed=0, length_scale=3.0, noise=0.0):
    """At equal times, and scattered. A wind blows, so the blocks are not symmetric."""
    t = np.repeat(np.arange(times), places)
    xy = np.tile(np.random.default_rng(seed).uniform(0, 10, (places, 2)), (times, 1))
    points = np.c_[t, xy + 0.4 * t[:, None]]
    return KernelMatrix(points, "matern32", length_scale=length_scale, noise=noise).dense()


def series_in_turn(A, places):
    """From all places at each time, to all times at each place."""
    order = np.arange(len(A)).reshape(-1, places).T.ravel()
    return A[np.ix_(order, order)]


def wishart(size, seed=0):
    X = np.random.default_rng(seed).standard_normal((size, 2 * size))
    return X @ X.T / (2 * size)


def shuffled(A, seed=0):
    order = np.random.default_rng(seed).permutation(len(A))
    return A[np.ix_(order, order)]


def residual(A, H):
    """The promise's residual, on other columns than the solver's own."""
    root = np.sqrt(A.diagonal())[:, None]
    Omega = np.random.default_rng(99).standard_normal((len(A), 16))
    return np.linalg.norm(A @ (H @ (root * Omega)) / root - Omega) / np.linalg.norm(Omega)


def condition(A):
    """Of A on a unit diagonal, by LAPACK."""
    root = np.sqrt(A.diagonal())
    values = np.linalg.eigvalsh(A / root / root[:, None])
    return values[-1] / max(values[0], EPS * values[-1])


def forward_error(A, H):
    """Relative to LAPACK's inverse, on a unit diagonal and in the Frobenius norm."""
    units = np.sqrt(np.outer(A.diagonal(), A.diagonal()))
    exact = np.linalg.inv(A / units)
    return np.linalg.norm(H * units - exact) / np.linalg.norm(exact)


def assert_promise(A, result, tol=1e-8):
    H = np.asarray(result.inverse)
    assert H.dtype == np.float64
    assert np.array_equal(H, H.T)
    worst = max(result.residual, residual(A, H) / 3)  # both residuals are estimates
    if worst > tol or len(A) <= 1500:  # else the eigenvalues are not worth their time
        limit = EPS * condition(A)
        assert worst <= max(tol, 1.1 * limit)
        assert result.warnings or max(result.residual, limit / 2) <= tol


def centred_kinship(size, seed):
    """Singular by construction: its rows sum to zero."""
    genotypes = np.random.default_rng(seed).binomial(2, 0.3, (size, 10 * size)).astype(float)
    genotypes -= genotypes.mean(axis=0)
    return genotypes @ genotypes.T / genotypes.shape[1]


def path_laplacian(size):
    degrees = np.r_[1, np.full(size - 2, 2.0), 1]
    return sparse.diags_array([-1, degrees, -1], offsets=[-1, 0, 1], shape=(size, size))


def grid_laplacian(side):
    return sparse.csr_array(sparse.kronsum(path_laplacian(side), path_laplacian(side)))


def suggested_jitter(message):
    return float(re.search(r"jitter[ =](\S+) is enough", str(message))[1])
