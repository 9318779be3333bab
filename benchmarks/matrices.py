"""Dense matrices that several suites share."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from ibmi_cli import KernelMatrix
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.grids import grid

PLANE = (("exp", 5), ("rbf", 0.7), ("iquad", 1))  # the paper's kernels in 2D, and their scales


def kernel(points: Array, name: str, **parameters: float) -> Array:
    return KernelMatrix(points, name, **parameters).dense()


def irregular(size: int, dim: int = 1) -> Array:
    """The paper's grid, with each coordinate moved by up to a fifth of a step."""
    points = grid(size, dim)
    return points + points[1, -1] * np.random.default_rng(0).uniform(-0.2, 0.2, points.shape)


def factors(size: int, count: int, own: float) -> Array:
    rng = np.random.default_rng(0)
    B = rng.standard_normal((size, count))
    A = B @ B.T
    A[np.diag_indices(size)] += own * rng.uniform(0.5, 1.5, size)
    return A


def _autocovariance(size: int) -> Array:
    """The usual estimate, from 100,000 terms of an AR(1) series."""
    x = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(100_000))
    return toeplitz(np.fft.irfft(np.abs(np.fft.rfft(x, 2 * len(x))) ** 2)[:size] / len(x))


def grid_matrices() -> Iterator[tuple[str, partial[Array]]]:
    exp = partial(kernel, name="exp", length_scale=5)
    for size in (4096, 16384):
        for name, scale in PLANE:
            yield f"2D {name}", partial(kernel, grid(size, 2), name, length_scale=scale)
    yield "2D exp, sheared", partial(exp, grid(4096, 2) @ [[1, 0.4], [0, 1]])
    for shape in ((45, 45), (50, 81), (16, 256)):
        points = np.indices(shape).reshape(2, -1).T
        yield f"2D exp, {shape[0]}×{shape[1]}", partial(exp, points)
    yield "3D exp", partial(exp, grid(4096, 3))
    yield "3D exp, sheared", partial(exp, grid(4096, 3) @ [[1, 0.4, 0], [0, 1, 0.2], [0, 0, 1]])
    places = np.random.default_rng(0).uniform(0, 10, (50, 2))
    points = np.column_stack([np.repeat(np.arange(100), 50), np.tile(places, (100, 1))])
    yield "100 times × 50 places", partial(exp, points)
    yield (
        "50 places × 100 times",
        partial(exp, points.reshape(100, 50, 3).swapaxes(0, 1).reshape(-1, 3)),
    )
    yield "Autocovariance", partial(_autocovariance, 4096)
