"""Matrices and checks that several test modules share. The checks use NumPy alone."""

import re

import numpy as np

from ibmi_cli.matrices.kernels import KernelMatrix, grid

EPS = np.finfo(float).eps


def kernel(name, size, dim=1, of=None, **parameters):
    """The paper's matrix, or its leading block if the grid is `of` a larger size."""
    return KernelMatrix(grid(of or size, dim)[:size], name, **parameters).dense()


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


def assert_promise(A, result, tol=1e-8):
    H = np.asarray(result.inverse)
    assert H.dtype == np.float64
    assert np.array_equal(H, H.T)
    allowed = max(tol, EPS * result.condition)
    assert result.residual <= allowed
    assert residual(A, H) <= 3 * allowed  # both residuals are estimates
    assert bool(result.warnings) or max(result.residual, EPS * result.condition) <= tol


def suggested_jitter(message):
    return float(re.search(r"--jitter (\S+) is enough", str(message))[1])
