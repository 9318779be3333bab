"""The same model in scikit-learn, and data to try it on."""

import numpy as np
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

KERNELS = {
    "exp": lambda L: sk.Matern(L, nu=0.5),
    "rbf": sk.RBF,
    "cauchy": lambda L: sk.RationalQuadratic(L / 2**0.5, alpha=1, alpha_bounds="fixed"),
    "iquad": lambda L: sk.RationalQuadratic(L, alpha=0.5, alpha_bounds="fixed"),
    "matern32": lambda L: sk.Matern(L, nu=1.5),
    "matern52": lambda L: sk.Matern(L, nu=2.5),
}


def expected(X, y, at, kernel, *, length_scale, noise, variance=1.0):
    """The mean and std at the points `at`, and the log marginal likelihood."""
    model = GaussianProcessRegressor(
        variance * KERNELS[kernel](length_scale), alpha=noise, optimizer=None
    ).fit(X, y - y.mean())
    mean, std = model.predict(at, return_std=True)
    return mean + y.mean(), std, model.log_marginal_likelihood_value_


def optimum(X, y, kernel):
    """The greatest log marginal likelihood that gradients find, and where."""
    start = sk.ConstantKernel() * KERNELS[kernel](1.0) + sk.WhiteKernel(0.1)
    model = GaussianProcessRegressor(start).fit(X, y - y.mean())
    variance, length_scale, noise = np.exp(model.kernel_.theta)
    length_scale /= KERNELS[kernel](1.0).length_scale
    return model.log_marginal_likelihood_value_, (length_scale, variance, noise)


def assert_agrees(ours, theirs):
    for name, got, wanted in zip(("mean", "std", "likelihood"), ours, theirs, strict=True):
        assert_allclose(got, wanted, rtol=0, atol=1e-6, err_msg=name)


def waves(size, dim=1, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 10, (size, dim))
    return X, 5 + np.sin(X).sum(axis=1) + 0.2 * rng.standard_normal(size)
