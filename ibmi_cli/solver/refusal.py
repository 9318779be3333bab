"""Why a matrix has no inverse, where, and how much jitter gives it one."""

from collections.abc import Callable
from math import ceil, floor, isfinite, log10, sqrt
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import eigh

from ibmi_cli.errors import (
    IBMIError,
    MatrixError,
    NotConvergedError,
    NotPositiveDefiniteError,
    ResourceError,
    SingularMatrixError,
)
from ibmi_cli.linalg import EPS, Array
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.linalg.norms import frobenius, top_eigenpair
from ibmi_cli.linalg.threads import blas_threads
from ibmi_cli.matrices.base import ALL, Matrix
from ibmi_cli.solver.checks import Checked, name_row, typical
from ibmi_cli.solver.factor import Factor, overflow
from ibmi_cli.solver.options import Options
from ibmi_cli.solver.rounded import is_within_rounding

Trial: TypeAlias = Callable[[float], Factor]
"""Factorises the matrix with this jitter in all, or raises."""

_LARGEST_EIGENPROBLEM = 2500
_USABLE_CONDITION = 1e12


class _Weakness(NamedTuple):
    """The least eigenvalue of Â, its vector, what rounding leaves unknown, and the rank."""

    value: float
    vector: Array
    noise: float
    rank: int | None = None


def with_remedy(error: MatrixError, A: Matrix, options: Options, trial: Trial) -> MatrixError:
    """For a diagonal that is not positive."""
    variances = A.diagonal() + options.jitter
    least = max(1e-8 * typical(variances), -2 * variances.min())
    found = None if A.streamed else _working_jitter(trial, options.jitter, least)
    return type(error)(f"{error} Correct or drop that row and column{_or_jitter(found)}.")


def explain(A: Checked, options: Options, trial: Trial) -> MatrixError:
    variance = typical(1 / A.scale**2)
    least, found = 1e-8 * variance, None
    if A.matrix.size <= _LARGEST_EIGENPROBLEM:
        weakness = _by_eigenvalues(A)
        if weakness.value > 1000 * weakness.noise:
            return _not_the_matrix(A)
    elif (found := _working_jitter(trial, options.jitter, least)) is not None:
        if (options.sweeps or _near_overflow(A)) and _is_sound(trial, options):
            return _not_the_matrix(A)
        weakness = _by_inverse_iteration(A, found[1])
    else:
        return NotPositiveDefiniteError(
            "The matrix is not positive definite. Check how it was made."
        )

    indefinite = weakness.value < -weakness.noise
    if indefinite or found is None:
        least = max(least, -2 * weakness.value * variance)
        found = _working_jitter(trial, options.jitter, least) or found
    cause, remedy = _cause(A, weakness, indefinite)
    kind = NotPositiveDefiniteError if indefinite else SingularMatrixError
    return kind(f"{cause}. {remedy}{_or_jitter(found)}.")


def _is_sound(trial: Trial, options: Options) -> bool:
    """Algorithm 1 and the dense inverse can fail on a matrix that has a good factor."""
    try:
        return trial(options.jitter).condition < _USABLE_CONDITION
    except (MatrixError, Breakdown):
        return False


def _near_overflow(A: Checked) -> bool:
    return bool(A.scale.max() > 1e140)


def _not_the_matrix(A: Checked) -> MatrixError:
    if _near_overflow(A):
        return overflow()
    return NotConvergedError(
        "The method broke down, though the matrix is positive definite. Use --method cholesky."
    )


def _by_eigenvalues(A: Checked) -> _Weakness:
    scaled = np.clip(A.matrix.dense() * A.scale[:, None] * A.scale, -1e150, 1e150)
    with blas_threads():
        values, vectors = eigh(scaled, overwrite_a=True, check_finite=False, driver="evd")
    noise = 10 * sqrt(len(values)) * EPS * np.abs(values).max()
    # The null space may have many dimensions; a short vector in it names the rows at fault.
    weak = vectors[:, values <= values[0] + 2 * noise]
    vector = np.einsum("ij,j->i", weak, weak[np.einsum("ij,ij->i", weak, weak).argmax()])
    return _Weakness(values[0], vector, noise, int(np.count_nonzero(values > noise)))


def _by_inverse_iteration(A: Checked, jittered: Factor) -> _Weakness:
    p, variance = A.matrix.size, typical(1 / A.scale**2)
    _, x = top_eigenpair(lambda x: variance * jittered.solve(x), p, steps=40, rtol=1e-5)
    v = x / A.scale / frobenius(x / A.scale)
    # A sparse vector keeps a large kernel from being evaluated in full.
    i = np.sort(np.argsort(np.abs(v))[-_LARGEST_EIGENPROBLEM:])
    if A.matrix.points is None:
        value = np.sum(A.scale * v * A.matrix.times(A.scale * v))
    else:
        w = (A.scale * v)[i] / frobenius(v[i])
        value = np.einsum("i,ij,j", w, A.matrix.tile(i, i), w)
    return _Weakness(float(value), v, 10 * p * EPS)


def _cause(A: Checked, weakness: _Weakness, indefinite: bool) -> tuple[str, str]:
    weights = np.abs(weakness.vector)
    i = int(weights.argmax())
    correlations = A.matrix.tile(np.array([i]), ALL)[0] * A.scale * A.scale[i]
    correlations[i] = 0
    j = int(np.abs(correlations).argmax())
    pair = " and ".join(name_row(A.source, k) for k in sorted((i, j)))
    heavy = np.argsort(-weights)[:4].tolist()
    heavy = heavy[:2] + [k for k in heavy[2:] if weights[k] > weights[i] / 4]
    rows = "rows " + ", ".join(name_row(A.source, k) for k in sorted(heavy))

    if indefinite:
        place = f"and {rows} weigh most in its eigenvector"
        if abs(correlations[j]) > 1 + 8 * EPS:
            place = f"and rows {pair} have a correlation of {correlations[j]:.6g}"
        unit = "" if np.allclose(A.scale, 1) else "scaled to a unit diagonal, "
        remedy = "Check how it was made"
        if A.source.rounding and is_within_rounding(A, weakness.value, weakness.vector):
            remedy = (
                f"That is within the rounding of its entries to {A.source.rounding.name}, so it is "
                "probably singular. Save it at full precision, drop the rows that depend on others"
            )
        return (
            f"The matrix is not positive definite: {unit}it has a negative eigenvalue of "
            f"{weakness.value:.3g}, {place}",
            remedy,
        )
    p, singular = A.matrix.size, "The matrix is singular to working precision"
    rank = "" if weakness.rank is None else f" (rank {weakness.rank} of {p})"
    if abs(correlations[j]) >= 1 - 8 * EPS:
        twins = "identical" if A.scale[i] == A.scale[j] and correlations[j] > 0 else "proportional"
        return f"{singular}{rank}: rows {pair} are {twins}", "Drop one of them with its column"
    return (
        f"{singular}{rank}: some rows are combinations of others, above all {rows}",
        "Drop variables or, for a sample covariance, use more samples",
    )


def _working_jitter(trial: Trial, given: float, least: float) -> tuple[float, Factor] | None:
    """A short number from `given + least` upward, with which the matrix has just been factored."""
    for step in (10, 10, 100, 100, 100, 100, 1e3, 1e4, 1e8, 1e16, 1e32, 1e64, 1e128, 1):
        if not (isfinite(2 * (given + least)) and least > 1e-300):
            break
        exponent = floor(log10(given + least))
        jitter = float(f"{ceil((given + least) / 10.0**exponent - 1e-9)}e{exponent}")
        try:
            if (factor := trial(jitter)).condition < _USABLE_CONDITION:
                return jitter, factor
        except ResourceError:
            break
        except (IBMIError, Breakdown):
            pass
        least *= step
    return None


def _or_jitter(found: tuple[float, Factor] | None) -> str:
    return f", or add to the diagonal: --jitter {found[0]:g} is enough" if found else ""
