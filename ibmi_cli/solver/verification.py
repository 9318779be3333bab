"""The promise: a residual from the original matrix, a condition estimate, and what they allow."""

from dataclasses import dataclass
from math import floor, inf, isfinite, log10, sqrt
from time import perf_counter

import numpy as np

from ibmi_cli.errors import NotFiniteError, log
from ibmi_cli.linalg import EPS, SINGULAR, Array, Indices, blas
from ibmi_cli.linalg.norms import Operator, frobenius
from ibmi_cli.linalg.threads import each
from ibmi_cli.matrices.base import Index, Mask, Matrix, spans
from ibmi_cli.methods.interface import FailedAttempt, Request
from ibmi_cli.solver.candidates import GAUSSIANS, Candidate, Probes

HUGE_SCALE = 1e140  # its square, times a condition number, comes near float64's limit
_HEAVY_ROWS = 32  # of a sample, those that are chosen and not drawn
_SAMPLE_WIDTH = 4096  # columns of those rows that are evaluated at once: about 10 MB
_CROSSED = ~np.eye(GAUSSIANS, dtype=bool)
_MARGIN = 3  # the estimate of the forward error is only so sharp
_FIRST_ORDER = 0.3  # the ‖ÂĤ − 1‖_F up to which Ĥ can stand for Â⁻¹ in that estimate


@dataclass(frozen=True)
class Accuracy:
    """How good a candidate is.

    Attributes:
        forward_error: ‖Ĥ − Â⁻¹‖/‖Ĥ‖, in the Frobenius norm or along `eigenvector`, if that is more.
        proven_singular: By A itself, so that no other method need be tried.
        least: The least eigenvalue of Â, from above. `eigenvector` is its direction.
    """

    residual: float
    forward_error: float
    condition: float
    proven_singular: bool
    least: float
    eigenvector: Array

    @property
    def measured(self) -> float:
        return max(self.residual, self.forward_error)

    @property
    def error(self) -> float:
        return max(self.measured, EPS * self.condition)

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


def verify(candidate: Candidate, request: Request) -> Accuracy | None:
    """Its accuracy, if the candidate holds. If not, the request gets a miss, which methods read."""
    attempt, probes, X, tol = candidate.attempt, candidate.probes, candidate.X, request.options.tol
    may_sample = request.goal == "factor" and request.A.verified_rows < request.A.size
    accuracy = measure(request.A, request.scale, probes, X, may_sample, attempt.pivots)
    overflowed = accuracy.residual == inf and not np.isfinite(X).all()
    if overflowed and not accuracy.proven_singular and isfinite(probes.condition):
        raise overflow()
    # Where the method can do no better, a warning tells of any error that is left.
    holds = accuracy.meets_tolerance(tol) and (accuracy.is_accurate(tol) or not attempt.can_tighten)
    log.info(
        "%s: %s, with a residual of %.1e, an error of %.1e and a condition of %.1e, after %.3f s",
        attempt.method,
        "holds" if holds else "misses",
        accuracy.residual,
        accuracy.forward_error,
        accuracy.condition,
        perf_counter() - request.began,
    )
    if not holds:
        in_residual, final = accuracy.measured == accuracy.residual, accuracy.proven_singular
        request.failures.append(FailedAttempt(attempt.method, accuracy.error, in_residual, final))
    return accuracy if holds else None


def overflow() -> NotFiniteError:
    return NotFiniteError(
        "The result overflows float64: its entries pass 1.8e308. Rescale the variables, so that "
        "their variances are nearer to 1."
    )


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
        AX, weights = within(A.times(X)) if within else A.times(X), column
        least = float(np.dot(scale * v, AX[:, -1]) / gain)
    else:
        rows, shares = _sample_rows(Z, A.verified_rows, pivots)
        parts = each(lambda J: blas.gemm(A.tile(rows, J), X[J]), spans(A.whole, _SAMPLE_WIDTH))
        AX, weights = np.sum(parts, axis=0), column[rows] * shares
        least = rayleigh_bound(A, scale, v, A.verified_rows - _HEAVY_ROWS)
    exact = B[rows, :-1]
    R = (AX[:, :-1] - exact) * weights  # (ÂĤ − 1)Ω
    residual = frobenius(R) / frobenius(exact * weights)

    # vᵀÂv bounds the least eigenvalue of A itself, which rounding or compression may have lifted.
    proven_singular = least < EPS * probes.norm / SINGULAR
    condition = inf if proven_singular else max(probes.condition, probes.norm / least)
    error = _forward_error(Z, rows, R)
    # One direction that is all wrong leaves a residual of only 1/√p, and Ĥ is then no guide to it.
    if residual > max(_FIRST_ORDER / sqrt(A.size), EPS * condition):
        error = max(error, residual * sqrt(A.size))
    residual, error = residual if isfinite(residual) else inf, error if isfinite(error) else inf
    return Accuracy(residual, error, condition, proven_singular, least, v)


def rayleigh_bound(A: Matrix, scale: Array, v: Array, count: int) -> float:
    """uᵀÂu for the unit vector u that keeps the `count` largest entries of v: no pass is needed."""
    i = np.argsort(np.abs(v))[-count:]
    w = scale[i] * v[i] / frobenius(v[i])
    return float(np.einsum("i,ij,j", w, A.tile(i, i), w))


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
