"""What the Toeplitz method costs a matrix that it does not serve."""

from time import perf_counter
from unittest.mock import patch

import numpy as np

from benchmarks.matrices import factors, irregular, kernel
from benchmarks.measure import Rows, seconds
from ibmi_cli import KernelMatrix, factorize, invert
from ibmi_cli.matrices.grids import grid
from ibmi_cli.methods import toeplitz


def _row(name: str, A: object, call: object = invert) -> dict[str, object]:
    """The method is timed within the call, as two calls would differ by more than its share."""
    attempts, runs = toeplitz.attempts, []

    def timed(request: object) -> object:
        began = perf_counter()
        yield from attempts(request)
        runs.append([perf_counter() - began])

    with patch.object(toeplitz, "attempts", timed):
        for _ in range(7):
            result = call(A)
            runs[-1].append(result.seconds)
    own, whole = np.median(runs, axis=0)
    return {
        "Matrix": name,
        "p": result.size,
        "Call": call.__name__,
        "Method": result.method,
        "Whole call": seconds(whole),
        "Lost": seconds(own),
        "Share": f"{own / whole:.1%}",
    }


def looks_and_misses() -> Rows:
    for size in (1600, 4096):
        yield _row("No structure", factors(size, 2 * size, 0))
        yield _row("1D exp, irregular", kernel(irregular(size), "exp"))
        yield _row("1D exp, irregular, a kernel", KernelMatrix(irregular(size), "exp"), factorize)
        yield _row("1D exp", kernel(grid(size), "exp"))
    yield _row("1D iquad", kernel(grid(16384), "iquad"))
    yield _row("1D matern32, a kernel", KernelMatrix(grid(100_000), noise=0.1), factorize)
    for dim in (2, 3):
        A = kernel(grid(4096, dim), "exp")
        A[1000, 1500] = A[1500, 1000] = A[1000, 1500] + 1e-4
        yield _row(f"{dim}D exp, one entry off", A)
        points = np.indices((round(4096 ** (1 / dim)),) * dim).reshape(dim, -1).T
        yield _row(f"{dim}D rbf, noise 1e-8", kernel(points, "rbf", length_scale=3, noise=1e-8))
