"""Why a matrix has no inverse, where, and what gives it one."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ibmi_cli import errors
from ibmi_cli.choices import FAST_METHODS
from ibmi_cli.linalg import SINGULAR, USABLE_CONDITION, Array, Indices
from ibmi_cli.matrices.base import ALL
from ibmi_cli.matrices.inputs import Input
from ibmi_cli.matrices.selection import selected
from ibmi_cli.methods.interface import FailedAttempt, Request
from ibmi_cli.options import Options
from ibmi_cli.solver import eigenpair, remedies
from ibmi_cli.solver.checks import BadDiagonal, Checked, check, name_row, name_rows, typical
from ibmi_cli.solver.eigenpair import Eigenpair
from ibmi_cli.solver.pseudo.choosing import filled_rows
from ibmi_cli.solver.pseudo.spectrum import can_decompose
from ibmi_cli.solver.solution import Solution
from ibmi_cli.solver.verification import HUGE_SCALE, overflow

_CLEARLY_POSITIVE = 1000  # times its noise: such a least eigenvalue is not to blame
_LEAST_JITTER = 1e-8  # of a typical variance: √ε, which leaves the inverse half its digits
_NAMED_PAIRS = 3
_PSEUDO = "--pseudo gives its pseudo-inverse."


def failed_check(given: Input, options: Options, error: errors.MatrixError) -> errors.MatrixError:
    """The same error, with a `--drop` for the rows at fault."""
    A = given.matrix
    if isinstance(error, BadDiagonal):  # no pass is spent on trying it
        drop = remedies.drop_offer(given, np.flatnonzero(error.variances <= 0))
        return _bad_diagonal(given, error.variances, drop)
    if A.slow_to_read or A.verified_rows < A.size:
        return error
    rows = remedies.unfinished_rows(A)
    offer = remedies.working_drop(given, options, rows) or _drop_and_pseudo(given, options, rows)
    if not offer and 1 < len(rows) < A.size:
        offer = f"That goes for {name_rows(given, rows)}, and the others have no inverse either."
    return type(error)(_joined(str(error), offer))


def _drop_and_pseudo(given: Input, options: Options, rows: Indices) -> str:
    """The offer for rows that have to go, where the others are singular."""
    others = np.setdiff1d(np.arange(given.matrix.size), rows)
    if not (len(rows) and len(others) and (flag := remedies.drop_flag(given, rows))):
        return ""
    if not (pseudo := _pseudo_if_quick(selected(given, others), options)):
        return ""
    return (
        f"{flag} --pseudo gives the pseudo-inverse of the other rows, which have rank "
        f"{pseudo.rank} of {len(others)}{remedies.counting(flag)}."
    )


def _pseudo_if_quick(given: Input, options: Options, is_quick: bool = False) -> Solution | None:
    is_quick = is_quick or given.matrix.size <= eigenpair.LARGEST_EIGENPROBLEM
    if is_quick and not (options.pseudo_flag or options.sweeps):
        with suppress(errors.ResourceError):
            return remedies.tried(given, replace(options, pseudo=True), "--pseudo")
    return None


def refusal(checked: Checked, request: Request) -> errors.MatrixError:
    """The error for a matrix on which no attempt held."""
    options = request.options
    if not np.isfinite(checked.scale).all():
        return _without_variance(checked, options)
    if not request.failures:  # a pseudo-inverse met a negative eigenvalue
        return _not_definite(checked, options)
    if (miss := request.failures[-1]).error <= SINGULAR:
        return _not_converged(miss, options.tol)
    had_no_fallback = options.method != "auto" and miss.method in FAST_METHODS
    if had_no_fallback and remedies.try_jitter(checked, options, options.jitter):
        return errors.NotConvergedError(
            f"The {options.method} method broke down, as this matrix is close to singular. Use "
            "--method auto, which falls back on Cholesky."
        )
    return _not_definite(checked, options)


def _not_converged(miss: FailedAttempt, tol: float) -> errors.MatrixError:
    method, remedy = f"The {miss.method} method", "Use --method auto"
    if miss.method == "cholesky":
        method, remedy = "Cholesky", "Rounding allows no better: raise --tol"
    what = "a residual" if miss.in_residual else "an error"
    return errors.NotConvergedError(
        f"{method} reached {what} of {miss.error:.1e}, and tol is {tol:g}. {remedy}."
    )


def _without_variance(checked: Checked, options: Options) -> errors.MatrixError:
    given, variances, p = checked.given, checked.A.diagonal(), checked.A.size
    bad, filled = np.flatnonzero(variances <= 0), filled_rows(checked)
    repeats = np.array([j for _, j in remedies.twins(checked)], dtype=np.intp)
    drop = remedies.working_drop(given, options, np.union1d(bad, repeats))
    if not drop and len(bad) < p == len(bad) + len(filled):
        # The other rows have a fault too, and what cures that one cures rows of zeros.
        other = _not_definite(check(selected(given, filled), options), options)
        return type(other)(
            f"The matrix is zero in {name_rows(given, bad)}. As for the rest: {other}"
        )

    pseudo = _pseudo_if_quick(given, options, bool(drop))
    offer = f"It has rank {pseudo.rank} of {p}, and {_PSEUDO}" if pseudo else ""
    least = max(_LEAST_JITTER * typical(variances), -2 * variances.min())
    found = remedies.working_jitter(checked, options, least)
    jitter = remedies.jitter_offer(checked, found, int(variances.argmin()), pseudo)
    offer = offer or ("" if drop else _drop_and_pseudo(given, options, bad))
    return _bad_diagonal(given, variances, drop, offer, jitter)


def _bad_diagonal(given: Input, variances: Array, *offers: str) -> errors.MatrixError:
    i, rows = int(variances.argmin()), np.flatnonzero(variances <= 0)
    value = f"negative ({variances[i]:.4g})" if variances[i] else "zero (a zero variance)"
    rows = rows[rows != i]
    others = f", nor is it positive in {name_rows(given, rows)}" if len(rows) else ""
    cause = (
        f"The matrix is not positive definite: the diagonal entry of row {name_row(given, i)} is "
        f"{value}{others}."
    )
    advice = "" if offers[0] and not variances[i] else "Check how it was made."
    kind = errors.NotPositiveDefiniteError if variances[i] else errors.SingularMatrixError
    return kind(_joined(cause, advice, *offers))


def _not_definite(checked: Checked, options: Options) -> errors.MatrixError:
    """Find the least eigenvalue, which tells singular from indefinite, and what works on it."""
    variance = typical(1 / checked.scale**2)
    least, found = _LEAST_JITTER * variance, None
    near_overflow = checked.scale.max() > HUGE_SCALE
    if is_small := checked.A.size <= eigenpair.LARGEST_EIGENPROBLEM:
        pair = eigenpair.by_eigenvalues(checked)
        is_definite = pair.value > _CLEARLY_POSITIVE * pair.noise
    elif found := remedies.working_jitter(checked, options, least):
        pair = eigenpair.by_inverse_iteration(checked, found.parts)
        # Algorithm 1 and the dense inverse can fail on a matrix that has a good factor.
        doubted = options.sweeps or near_overflow
        as_it_is = doubted and remedies.try_jitter(checked, options, options.jitter)
        is_definite = bool(as_it_is and as_it_is.condition < USABLE_CONDITION)
    else:
        return errors.NotPositiveDefiniteError(
            "The matrix is not positive definite. Check how it was made."
        )
    if is_definite and near_overflow:
        return overflow()
    if is_definite:
        return errors.NotConvergedError(
            "The method broke down, though the matrix is positive definite. Use --method cholesky."
        )

    if pair.value < -pair.noise or found is None:
        least = max(least, -2 * pair.value * variance)
        found = remedies.working_jitter(checked, options, least) or found
    pair = pair if is_small else eigenpair.with_rank(checked, pair)
    explain = _indefinite if pair.indefinite else _singular
    sentences, pseudo = explain(checked, options, pair)
    jitter = remedies.jitter_offer(checked, found, int(np.abs(pair.vector).argmax()), pseudo)
    kind = errors.NotPositiveDefiniteError if pair.indefinite else errors.SingularMatrixError
    return kind(_joined(*sentences, jitter))


def _indefinite(
    checked: Checked, options: Options, pair: Eigenpair
) -> tuple[list[str], Solution | None]:
    given, p = checked.given, checked.A.size
    i, j, correlation = _closest_pair(checked, pair)
    place = f"{_heavy_rows(given, pair)} weigh most in its eigenvector"
    if abs(correlation) > 1 + remedies.TWINS:
        place = f"{name_rows(given, [i, j])} have a correlation of {correlation:.6g}"
    unit = "" if np.allclose(checked.scale, 1) else "scaled to a unit diagonal, "
    cause = (
        f"The matrix is not positive definite: {unit}it has a negative eigenvalue of "
        f"{pair.value:.3g}, and {place}. Check how it was made."
    )
    if _obstacle(checked, options):
        return [cause], None
    K, spectrum = eigenpair.numerical_rank(checked, pair)
    pseudo, ranked = None, replace(options, rank=K or None)
    if K and spectrum and not np.ptp(spectrum.scale):  # so it is that of A itself too
        pseudo = remedies.tried_without(p - K, spectrum, checked, ranked)
    elif K and spectrum:
        with suppress(errors.ResourceError):
            pseudo = remedies.tried(given, ranked, f"--rank {K}")
    if pseudo and pseudo.empties_rows:
        return [cause], None
    offer = (
        f"If rounding or pairwise deletion is the cause, --rank {K} gives the pseudo-inverse from "
        "the eigenvalues that stand clear of such errors."
    )
    return [cause, offer * bool(pseudo or (K and _may_decompose(checked, options)))], pseudo


def _singular(
    checked: Checked, options: Options, pair: Eigenpair
) -> tuple[list[str], Solution | None]:
    given, scale, p, rank = checked.given, checked.scale, checked.A.size, pair.rank
    how = "to working precision"
    if abs(pair.value) > pair.noise and checked.rounding:
        how = f"within the rounding of its entries to {checked.rounding.name}"
    how += f" (rank {rank} of {p})" if rank and rank < p else ""

    i, j, correlation = _closest_pair(checked, pair)
    pairs = [(i, j)] if abs(correlation) >= 1 - remedies.TWINS else []
    pairs = (remedies.twins(checked) if eigenpair.is_quick_to_read(checked) else []) or pairs
    found = []
    for i, j in pairs[:_NAMED_PAIRS]:
        same = scale[i] == scale[j] and checked.A.tile(np.array([i]), np.array([j])) > 0
        found.append(f"{name_rows(given, [i, j])} are {'identical' if same else 'proportional'}")
    if (more := len(pairs) - _NAMED_PAIRS) > 0:
        found.append(f"{more} more repeat another")
    drop = remedies.working_drop(given, options, np.unique([j for _, j in pairs]).astype(np.intp))
    advice = ""
    if not pairs:
        found.append(f"some rows are combinations of others, above all {_heavy_rows(given, pair)}")
    if not pairs and (not rank or rank < p - 1):
        advice = "If it is a sample covariance, it needs more samples than variables."

    pseudo, offer = None, _obstacle(checked, options)
    if rank and rank < p and not (offer or options.pseudo_flag):
        if pair.spectrum:
            pseudo = remedies.tried_without(p - rank, pair.spectrum, checked, options)
        works = pseudo or (not pair.spectrum and _may_decompose(checked, options))
        offer = _PSEUDO * bool(works)
    return [f"The matrix is singular {how}: {'; '.join(found)}.", drop, offer, advice], pseudo


def _obstacle(checked: Checked, options: Options) -> str:
    """Why this call could not give a pseudo-inverse."""
    if options.sweeps:
        return "Any method but Algorithm 1 can give its pseudo-inverse."
    return "A pseudo-inverse needs it in one machine's memory." * checked.A.slow_to_read


def _may_decompose(checked: Checked, options: Options) -> bool:
    """Whether to offer an eigendecomposition that would take too long to try."""
    p = checked.A.size
    return p > eigenpair.LARGEST_EIGENPROBLEM and options.method == "auto" and can_decompose(p)


def _closest_pair(checked: Checked, pair: Eigenpair) -> tuple[int, int, float]:
    """The heaviest row and the one most correlated with it, ascending; their correlation."""
    scale, i = checked.scale, int(np.abs(pair.vector).argmax())
    correlations = checked.A.tile(np.array([i]), ALL)[0] * scale * scale[i]
    correlations[i] = 0
    j = int(np.abs(correlations).argmax())
    return min(i, j), max(i, j), correlations[j]


def _heavy_rows(given: Input, pair: Eigenpair) -> str:
    weights = np.abs(pair.vector)
    heavy = np.argsort(-weights)[:4].tolist()
    return name_rows(
        given, sorted(heavy[:2] + [k for k in heavy[2:] if weights[k] > weights.max() / 4])
    )


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
