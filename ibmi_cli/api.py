"""The Python interface: what users hold goes in, and a result of the same kind comes out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ibmi_cli.matrices.convert import as_matrix, is_instance
from ibmi_cli.solver import front
from ibmi_cli.solver.factor import Factor
from ibmi_cli.solver.front import Result
from ibmi_cli.solver.options import Options, Progress


def invert(
    A: Any,
    *,
    method: str = "auto",
    tol: float = 1e-8,
    jitter: float = 0.0,
    symmetrize: str | None = None,
    blocks: int | None = None,
    overlap: float | None = None,
    ordering: str | None = None,
    sets: Sequence[ArrayLike] | None = None,
    initial_guess: str | ArrayLike | None = None,
    max_iterations: int | None = None,
    accelerate: bool = False,
    client: Any = None,
    progress: Progress | None = None,
) -> Result:
    """The verified inverse of a symmetric positive definite matrix. `A` is never changed.

    `A` is an array, nested lists, a pandas frame, a SciPy sparse matrix, a `KernelMatrix` or a Dask
    array. The inverse is a float64 array; for a frame it is a frame, and for a Dask array a Dask
    array, which is worked on by `client`.

    Args:
        method: "auto", "multilevel", "cholesky", or "ibmi" for the paper's Algorithm 1.
        tol: The residual asked for.
        jitter: Added to the diagonal.
        symmetrize: "mean", "lower" or "upper", for a matrix that is not symmetric.
        progress: Called with the name of a stage, the steps done and the steps in all.

    Any of these selects Algorithm 1:
        blocks: How many index sets (4).
        overlap: The share of a block that it has in common with each neighbour (0.05).
        ordering: "contiguous" or "red-black".
        sets: Index sets of your own, which together cover every row.
        initial_guess: "identity", "block-inverse", "monte-carlo", "takahashi" or a p×p matrix.
        max_iterations: The most sweeps (500).
        accelerate: Double the number of sweeps with each step.

    Raises:
        MatrixError: The matrix has no trustworthy inverse.
        InputError: An argument is wrong.
        ResourceError: Memory is short, or the cluster does not answer.
    """
    options = Options.given(
        method=method,
        tol=tol,
        jitter=jitter,
        symmetrize=symmetrize,
        progress=progress,
        blocks=blocks,
        overlap=overlap,
        ordering=ordering,
        sets=sets,
        initial_guess=initial_guess,
        max_iterations=max_iterations,
        accelerate=accelerate or None,
    )
    if client is not None or is_instance(A, "dask.array", "Array"):
        from ibmi_cli.cluster.inversion import invert_array

        return invert_array(A, options, client)
    matrix = as_matrix(A)
    result = front.invert(matrix, options)
    if is_instance(A, "pandas", "DataFrame"):
        index = A.columns if matrix.notes else A.index  # a note says that the rows were aligned
        frame = type(A)(result.inverse, index=index, columns=A.columns, copy=False)
        return replace(result, inverse=frame, warnings=matrix.notes + result.warnings)
    return result


def factorize(
    A: Any,
    *,
    method: str = "auto",
    tol: float = 1e-8,
    jitter: float = 0.0,
    symmetrize: str | None = None,
    progress: Progress | None = None,
) -> Factor:
    """A verified factor, for solves, log det A and parts of the inverse. Arguments as `invert`."""
    options = Options.given(
        method=method, tol=tol, jitter=jitter, symmetrize=symmetrize, progress=progress
    )
    return front.factorize(as_matrix(A), options)
