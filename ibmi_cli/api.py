"""The Python interface: what users hold goes in, and a result of the same kind comes out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from ibmi_cli.errors import warn
from ibmi_cli.matrices.convert import as_matrix
from ibmi_cli.matrices.foreign import is_instance
from ibmi_cli.matrices.labels import aligned
from ibmi_cli.solver import front
from ibmi_cli.solver.factor import Factor
from ibmi_cli.solver.front import Result
from ibmi_cli.solver.options import Options, Progress

_Outcome = TypeVar("_Outcome", Result, Factor)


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
    array, which is worked on by `client`. Warnings are returned, and sent to the logger `ibmi_cli`.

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
    # A frame is aligned here, for a cluster too. Dask's arrays have no labels.
    matrix = None if is_instance(A, "dask.array", "Array") else as_matrix(A)
    notes = list(matrix.notes if matrix else ())
    axes = matrix.axes if matrix else ()
    for axis in (0, 1):
        initial_guess = aligned(initial_guess, axes, "initial_guess", "A's", notes.append, axis)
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
    if matrix is None or client is not None:
        from ibmi_cli.cluster.inversion import invert_array

        result = invert_array(matrix or A, options, client)
    else:
        result = front.invert(matrix, options)
        if is_instance(A, "pandas", "DataFrame"):
            frame = type(A)(result.inverse, index=matrix.axes[0], columns=A.columns, copy=False)
            result = replace(result, inverse=frame)
    return _announced(result, notes)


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
    matrix = as_matrix(A)
    return _announced(front.factorize(matrix, options), matrix.notes)


def _announced(outcome: _Outcome, notes: Sequence[str]) -> _Outcome:
    outcome = replace(outcome, warnings=(*dict.fromkeys(notes), *outcome.warnings))
    warn(*outcome.warnings)
    return outcome
