"""Whether a result is accurate enough to be returned, as docs/accuracy.md promises.

If H is the inverse, then A H Ω = Ω for any Ω. We test that on a few random vectors, always with the
user's own matrix and never a compressed one. The same products give estimates of the error in H
and of the condition number, which decide between success, a warning and a failed attempt.
"""

from functools import partial
from math import floor, inf, isfinite, log10, sqrt
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ibmi_cli.errors import NotFiniteError, log
from ibmi_cli.linalg import EPS, SINGULAR, Array, Indices, blas
from ibmi_cli.linalg.norms import Operator, frobenius
from ibmi_cli.linalg.passes import laid_out
from ibmi_cli.linalg.qr import Projector
from ibmi_cli.linalg.threads import each
from ibmi_cli.matrices.base import Index, Mask, Matrix, spans
from ibmi_cli.methods.interface import FailedAttempt, Request
from ibmi_cli.solver.candidates import GAUSSIANS, TRIALS, Candidate, Probes, Subspace

HUGE_SCALE = 1e140  # its square, times a condition number, comes near float64's limit
_HEAVY_ROWS = 32  # of a sample, those that are chosen and not drawn
_SAMPLE_WIDTH = 4096  # columns of those rows that are evaluated at once: about 10 MB
_CROSSED = ~np.eye(GAUSSIANS, dtype=bool)
_MARGIN = 3  # the estimate of the forward error is only so sharp
_FIRST_ORDER = 0.3  # the ‖ÂĤ − 1‖_F up to which Ĥ can stand for Â⁻¹ in that estimate


class Accuracy(NamedTuple):
    """How good a candidate is.

    Attributes:
        forward_error: ‖Ĥ − Â⁻¹‖/‖Ĥ‖, in the Frobenius norm or along `eigenvector`, if that is more.
        proven_singular: By A itself, so that no other method need be tried.
        least: The least eigenvalue of Â, from above. `eigenvector` is its direction.
        sensitivity: How far the input's own rounding moves a pseudo-inverse.
        tol: That to which it was held.
    """

    residual: float
    forward_error: float
    condition: float
    proven_singular: bool
    least: float
    eigenvector: Array
    sensitivity: float = 0.0
    tol: float = 0.0

    @property
    def error(self) -> float:
        return max(self.residual, self.forward_error, EPS * self.condition)

    def meets_tolerance(self, tol: float) -> bool:
        return self.error <= SINGULAR and self.residual <= max(tol, EPS * self.condition)

    def is_accurate(self, tol: float) -> bool:
        """Whether the inverse itself is as good as its residual had to be."""
        return self.forward_error <= _MARGIN * max(tol, EPS * self.condition)

    def warnings(self, tol: float) -> tuple[str, ...]:
        if max(self.residual, self.forward_error / _MARGIN, EPS * self.condition) <= tol:
            return ()
        digits = floor(-log10(self.error))
        return (
            f"Only about {digits} digit{'s' * (digits > 1)} of the result can be trusted, fewer "
            f"than tol = {tol:g} asks for: the condition number is {self.condition:.1e}.",
        )


def verify(candidate: Candidate, request: Request, space: Subspace | None) -> Accuracy | None:
    """Its accuracy, if the candidate holds. If not, the request gets a failure, for the method."""
    attempt, probes, _, X = candidate
    A, scale = request.A, request.scale
    tol = request.tolerance(_gain(probes.B, X, scale) if request.noise else 1.0)
    if space and space.constraints:
        accuracy = _measure_constrained(space.constraints, A, space.scale, probes, X)
    elif space:
        accuracy = _measure_within(space, A, probes, X)
    else:
        may_sample = request.goal == "factor" and A.verified_rows < A.size
        accuracy = measure(A, scale, probes, X, may_sample, attempt.pivots)
    residual, error, condition, proven_singular = accuracy[:4]
    is_sound = isfinite(probes.condition) and not proven_singular
    may_overflow = space.scale.max() > HUGE_SCALE if space else is_sound
    if residual == inf and may_overflow and not np.isfinite(X).all():
        raise overflow()
    if attempt.can_tighten:
        holds = accuracy.meets_tolerance(tol) and accuracy.is_accurate(tol)
    else:  # the method can do no better, and a warning tells of any error that is left
        holds = accuracy.meets_tolerance(max(tol, space.slack * EPS * condition if space else 0))
    outcome, seconds = "holds" if holds else "misses", perf_counter() - request.began
    told = "%s: %s, with a residual of %.1e, an error of %.1e and a condition of %.1e, after %.3f s"
    log.info(told, attempt.method, outcome, residual, error, condition, seconds)
    has_own_logdet = not space and attempt.method != "cholesky"  # that one is read off L itself
    if holds and (not has_own_logdet or _logdet_fits(candidate, scale, accuracy)):
        return accuracy._replace(tol=tol)
    what = "a residual" if residual >= error else "an error"
    finding = f"reached {what} of {accuracy.error:.1e}, and tol is {tol:g}"
    finding = "gave a log det that cannot be right" if holds else finding
    finding *= accuracy.error <= SINGULAR  # beyond, the matrix is to blame
    request.failures.append(FailedAttempt(attempt.method, accuracy.error, finding, proven_singular))
    return None


def _gain(B: Array, X: Array, scale: Array) -> float:
    """‖Ĥ‖_F/√p, from the Gaussian probes."""
    column = scale[:, None]
    return frobenius(X[:, :GAUSSIANS] / column) / frobenius(B[:, :GAUSSIANS] * column)


def _logdet_fits(candidate: Candidate, scale: Array, accuracy: Accuracy) -> bool:
    """The geometric mean of Â's eigenvalues lies between their harmonic mean and their mean, 1.

    The probes estimate the trace of Ĥ. Ten deviations, and the largest eigenvalue, are added to it.
    """
    if (logdet := candidate.attempt.F.logdet) is None:
        return True
    p, B, X = len(scale), candidate.probes.B[:, :-1], candidate.X[:, :-1]
    deviation = sqrt(2) * frobenius(X / scale[:, None]) / GAUSSIANS
    trace = np.einsum("ij,ij", B, X) / GAUSSIANS + 10 * deviation + 1 / accuracy.least
    slack = 1e-9 + accuracy.error
    return bool(-np.log(trace / p) - slack <= logdet / p + 2 * np.log(scale).mean() <= slack)


def overflow() -> NotFiniteError:
    return NotFiniteError(
        "The result overflows float64: its entries pass 1.8e308. Rescale the variables, so that "
        "their variances are nearer to 1."
    )


def finite(X: Array) -> Array:
    if not np.isfinite(X).all():
        raise overflow()
    return X


def measure(
    A: Matrix,
    scale: Array,
    probes: Probes,
    X: Array,
    sampled: bool,
    pivots: Mask | None = None,
    within: Operator | None = None,
) -> Accuracy:
    """The errors of X = H·B, for the probes B: on every row of A, or on a sample of them.

    `within` projects A·X on the range of a pseudo-inverse.
    """
    column = scale[:, None]
    B, Z = probes.B, np.divide(X, column, order="F")  # Z = Ĥ[Ω, v]
    gain = np.float64(frobenius(Z[:, -1]))  # which may be 0 or infinite
    v = Z[:, -1] / gain  # one more step of inverse iteration
    rows: Index = A.whole
    if not sampled:
        AX, weights = laid_out(A.times(X), "F"), column
        AX = within(AX) if within else AX
        least = float(np.dot(scale * v, AX[:, -1]) / gain)
    else:
        rows, AX, weights = sampled_product(A, scale, X, pivots)
        least = A.rayleigh_quotient(scale, v, A.verified_rows - _HEAVY_ROWS)
    exact = B[rows, :-1]
    size = frobenius(R := exact * weights)
    np.subtract(AX[:, :-1], exact, out=R)
    R *= weights  # (ÂĤ − 1)Ω
    residual = frobenius(R) / size

    # vᵀÂv bounds the least eigenvalue of A itself, which rounding or compression may have lifted.
    proven_singular = least < EPS * probes.norm / SINGULAR
    condition = inf if proven_singular else max(probes.condition, probes.norm / least)
    error = _forward_error(Z, rows, R)
    # One direction that is all wrong leaves a residual of only 1/√p, and Ĥ is then no guide to it.
    if residual > max(_FIRST_ORDER / sqrt(A.size), EPS * condition):
        error = max(error, residual * sqrt(A.size))
    residual, error = residual if isfinite(residual) else inf, error if isfinite(error) else inf
    return Accuracy(residual, error, condition, proven_singular, least, v)


def _measure_within(space: Subspace, A: Matrix, probes: Probes, X: Array) -> Accuracy:
    """Penrose's conditions: H inverts A within the eigenspace kept, and vanishes outside it."""
    X, whole, inside = np.hsplit(X, [-2 * TRIALS, -TRIALS])
    probes, scale = probes._replace(B=probes.B[:, : X.shape[1]]), space.scale
    # Unless it was cleaned, the space is one of eigenvectors, which A itself must show.
    within = partial(space.project, units=scale) if space.cleaned else None
    accuracy = measure(A, scale, probes, space.project(X, 1 / scale), False, within=within)
    gap, size = (frobenius(Y / scale[:, None]) for Y in (space.perturbed(inside) - whole, whole))
    moved = gap / size if 0 < size < inf and gap < inf else inf
    if space.by_input and moved < inf:
        return accuracy._replace(sensitivity=moved)
    return accuracy._replace(forward_error=max(accuracy.forward_error, moved))


def _measure_constrained(
    P: Projector, A: Matrix, scale: Array, probes: Probes, X: Array
) -> Accuracy:
    """H inverts A within the subspace, and C H = 0. Both count in the residual."""
    within = partial(P, units=scale, consume=True)
    accuracy = measure(A, scale, probes._replace(B=P(probes.B, scale)), X, False, within=within)
    outside = frobenius(P.parts(X, 1 / scale)) / np.float64(frobenius(X / scale[:, None]))
    return accuracy._replace(residual=max(accuracy.residual, float(outside)))


def sampled_product(
    A: Matrix, scale: Array, X: Array, pivots: Mask | None
) -> tuple[Indices, Array, Array]:
    """Some rows, A X in those, and weights with which they stand for all rows of Â."""
    rows, shares = _sample_rows(X / scale[:, None], A.verified_rows, pivots)
    parts = each(lambda J: blas.gemm(A.tile(rows, J), X[J]), spans(A.whole, _SAMPLE_WIDTH))
    return rows, np.sum(parts, axis=0), scale[rows, None] * shares


def _sample_rows(Z: Array, count: int, pivots: Mask | None) -> tuple[Indices, Array]:
    """Rows, and the root of the number that each stands for.

    Errors weigh most where Ĥ is largest, as at two points that nearly coincide, so those rows are
    always taken. The others are drawn from rows that were no pivot, as a pivot's are exact.
    """
    priority = np.random.default_rng(1).random(len(Z)) + (0 if pivots is None else pivots)
    priority[np.argsort(np.einsum("ij,ij->i", Z, Z))[-_HEAVY_ROWS:]] = -1
    shares = np.ones((count, 1))
    shares[_HEAVY_ROWS:] = sqrt((len(Z) - _HEAVY_ROWS) / (count - _HEAVY_ROWS))
    return np.argsort(priority)[:count], shares


def _forward_error(Z: Array, rows: Index, R: Array) -> float:
    """The residual averages over directions, while the inverse is largest in the weakest ones.

    The error is E = Â⁻¹(ÂĤ − 1), so to first order ZᵀR = [Ω, v]ᵀE Ω, at no further pass. Its
    entries have the mean square ‖E‖_F² for two different Gaussian columns, and ‖E v‖² for v.
    """
    products = np.dot(Z[rows].T, R)
    crossed, along = frobenius(products[:-1][_CROSSED]), frobenius(products[-1])
    sizes = frobenius(Z[:, :-1]) * sqrt(GAUSSIANS - 1), frobenius(Z[:, -1]) * sqrt(GAUSSIANS)
    if not (all(sizes) and isfinite(crossed + along)):
        return inf
    return max(crossed / sizes[0], along / sizes[1])
