"""Matrices that fall apart, with their rows shuffled; and how long a refusal takes."""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from benchmarks.measure import Rows, lapack_inverse, race, residual, seconds, times
from benchmarks.singular import path_laplacian
from benchmarks.sparse import grid_precision
from ibmi_cli import KernelMatrix, MatrixError, factorize, invert
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.grids import grid


def _unstructured(size: int, seed: int = 0) -> Array:
    return np.cov(np.random.default_rng(seed).standard_normal((size, 2 * size)))


def _dense(count: int, size: int) -> dict[str, object]:
    order = np.random.default_rng(0).permutation(count * size)
    A = block_diag(*(_unstructured(size, k) for k in range(count)))[np.ix_(order, order)]
    ours, theirs = race(partial(invert, A), partial(lapack_inverse, A))
    error = residual(A, invert(A).inverse)
    return _row(f"{count:,} dense blocks of {size:,}", ours, theirs, error)


def _paths(count: int, n: int) -> dict[str, object]:
    """The closed form follows from the resistances between a row and the others of its path."""
    order = np.random.default_rng(0).permutation(count * n)
    path = path_laplacian(n)
    L, i = sparse.kron(sparse.eye_array(count), path, format="csr")[order][:, order], order % n
    exact = (i * (i + 1) + (n - 1 - i) * (n - i)) / (2 * n) - (n**2 - 1) / (6 * n)

    def ours() -> Array:
        return factorize(L, pseudo=True).diagonal()

    error = np.abs(ours() / exact - 1).max()
    return _row(f"{count:,} paths of {n:,}, pseudo-inverse's diagonal", race(ours)[0], None, error)


def _row(name: str, ours: float, theirs: float | None, error: float) -> dict[str, object]:
    return {
        "Matrix": name,
        "ibmi": seconds(ours),
        "LAPACK": seconds(theirs) if theirs else "",
        "Speed-up": times(theirs / ours) if theirs else "",
        "Residual or error": f"{error:.0e}",
    }


def independent_parts() -> Rows:
    yield from (_dense(*shape) for shape in [(5, 1200), (100, 40), (2, 500)])
    yield from (_paths(*shape) for shape in [(5000, 20), (1000, 100), (300, 300), (50, 2000)])


def _refuse(A: Array, explain: bool) -> None:
    with suppress(MatrixError):
        invert(A, explain=explain)
        raise AssertionError("This matrix has to be refused.")


def refusals() -> Rows:
    """The fault is in the last row, where it takes the longest to show."""
    matrices = {
        "No structure": _unstructured(100),
        "No structure, large": _unstructured(2048),
        "1D EXP": KernelMatrix(grid(4096, 1), "exp").dense(),
        "2D EXP": KernelMatrix(grid(4096, 2), "exp").dense(),
        "Grid precision": grid_precision(64, 2).toarray(),
    }
    for name, A in matrices.items():
        repeated, indefinite = A.copy(), A.copy()
        repeated[-1] = repeated[0]
        repeated[:, -1] = repeated[:, 0]
        indefinite[0, -1] = indefinite[-1, 0] = 1.1 * np.sqrt(A[0, 0] * A[-1, -1])
        for fault, B in (("A repeated row", repeated), ("A correlation of 1.1", indefinite)):
            runs = partial(invert, A), partial(_refuse, B, False), partial(_refuse, B, True)
            inverting, at_once, explained = race(*runs, budget=3)
            yield {
                "Matrix": name,
                "p": f"{len(A):,}",
                "Fault": fault,
                "Inverting it without": seconds(inverting),
                "`explain=False`, over that": times(at_once / inverting),
                "Explained, over that": times(explained / inverting),
            }
