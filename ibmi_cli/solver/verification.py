"""The promise: a residual from the original matrix, a condition estimate, and what they allow."""

from dataclasses import dataclass
from math import floor, inf, isfinite, log10, sqrt

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.linalg import EPS, Array, Indices, blas
from ibmi_cli.linalg.norms import Operator, frobenius, top_eigenpair, top_eigenvalue
from ibmi_cli.linalg.threads import each
from ibmi_cli.matrices.base import Index, Matrix, spans

_PROBES = 7
_SAMPLED_ROWS, _HEAVY_ROWS = 256, 32
_MARGIN = 3  # the estimate of the forward error is only so sharp
_FIRST_ORDER = 0.3  # the ‖ÂĤ − 1‖_F up to which Ĥ can stand for Â⁻¹ in that estimate
SINGULAR = 0.1  # a relative error that leaves less than one digit


@dataclass(frozen=True)
class Spectrum:
    """Estimates of ‖Â‖₂ and ‖Ĥ‖₂, from below, and the direction in which Â is weakest."""

    norm: float
    inverse_norm: float
    weakest: Array

    @property
    def condition(self) -> float:
        condition = self.norm * self.inverse_norm
        return max(1.0, condition) if isfinite(condition) else inf


@dataclass(frozen=True)
class Verdict:
    residual: float
    forward_error: float
    """‖Ĥ − Â⁻¹‖/‖Ĥ‖, in the Frobenius norm or along the weakest direction, whichever is more."""
    condition: float
    sampled: bool
    proven_singular: bool
    """By A itself, so that no other method need be tried."""
    least: float
    """The least eigenvalue of Â, from above. `weakest` is its direction."""
    weakest: Array

    @property
    def measured(self) -> float:
        return max(self.residual, self.forward_error)

    @property
    def error(self) -> float:
        return max(self.measured, EPS * self.condition)

    @property
    def singular(self) -> bool:
        return self.error > SINGULAR

    def keeps_promise(self, tol: float) -> bool:
        return not self.singular and self.residual <= max(tol, EPS * self.condition)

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


def spectrum(A: Operator, H: Operator, scale: Array, tol: float) -> Spectrum:
    """A few Lanczos steps, and more where the estimate is cheap or has something to decide."""

    def estimate(steps: int, rtol: float) -> Spectrum:
        p = len(scale)
        norm = top_eigenvalue(lambda x: scale * A(scale * x), p, steps=steps, rtol=rtol)
        return Spectrum(
            norm, *top_eigenpair(lambda x: H(x / scale) / scale, p, steps=steps, rtol=rtol)
        )

    if len(scale) > 1000 and EPS * (rough := estimate(6, 0.2)).condition < tol / 4:
        return rough
    return estimate(*((40, 1e-4) if len(scale) <= 1000 else (12, 0.02)))


def probes(scale: Array, found: Spectrum) -> Array:
    """D⁻¹[Ω, v]: the seeded Gaussian columns that give the residual, and the weakest direction."""
    Omega = np.random.default_rng(2502).standard_normal((_PROBES, len(scale)))
    return np.asarray(np.vstack([Omega, found.weakest]) / scale).T


def judge(
    A: Matrix,
    scale: Array,
    B: Array,
    X: Array,
    found: Spectrum,
    seen: NDArray[np.bool_] | None = None,
) -> Verdict:
    """The verdict on X = H·B, for the probes B. With `seen`, from a sample of the rows not seen."""
    Z = X / scale[:, None]  # Ĥ[Ω, v]
    gain = np.float64(frobenius(Z[:, -1]))  # which may be 0 or infinite
    v = Z[:, -1] / gain  # one more step of inverse iteration
    rows: Index = A.whole
    if seen is None:
        AX, shares = A.times(X), np.ones((A.size, 1))
        least = float(np.sum(scale * v * AX[:, -1]) / gain)
    else:
        rows, shares = _sample_rows(Z, seen)
        parts = each(lambda J: blas.gemm(A.tile(rows, J), X[J]), spans(A.whole, 4096))
        AX = np.sum(parts, axis=0)
        i = np.argsort(np.abs(v))[-_SAMPLED_ROWS:]
        w = scale[i] * v[i] / frobenius(v[i])
        least = float(np.einsum("i,ij,j", w, A.tile(i, i), w))
    weights = scale[rows, None] * shares
    R = (AX - B[rows])[:, :-1] * weights  # (ÂĤ − 1)Ω
    residual = frobenius(R) / frobenius(B[rows, :-1] * weights)

    # vᵀÂv bounds the least eigenvalue of A itself, which rounding or compression may have lifted.
    proven_singular = least < EPS * found.norm / SINGULAR
    condition = inf if proven_singular else max(found.condition, found.norm / least)
    error = _forward_error(Z, rows, R)
    # One direction that is all wrong leaves a residual of only 1/√p, and Ĥ is then no guide to it.
    if residual > max(_FIRST_ORDER / sqrt(A.size), EPS * condition):
        error = max(error, residual * sqrt(A.size))
    residual, error = (x if isfinite(x) else inf for x in (residual, error))
    return Verdict(residual, error, condition, seen is not None, proven_singular, least, v)


def _sample_rows(Z: Array, seen: NDArray[np.bool_]) -> tuple[Indices, Array]:
    """Rows, and the root of the number that each stands for.

    Errors weigh most where Ĥ is largest, as at two points that nearly coincide, so those rows are
    always taken. The others are drawn from rows that were no pivot, as a pivot's are exact.
    """
    priority = seen + np.random.default_rng(1).random(len(Z))
    priority[np.argsort(np.einsum("ij,ij->i", Z, Z))[-_HEAVY_ROWS:]] = -1
    shares = np.ones((_HEAVY_ROWS + _SAMPLED_ROWS, 1))
    shares[_HEAVY_ROWS:] = sqrt((len(Z) - _HEAVY_ROWS) / _SAMPLED_ROWS)
    return np.argsort(priority)[: len(shares)], shares


def _forward_error(Z: Array, rows: Index, R: Array) -> float:
    """The residual averages over directions, while the inverse is largest in the weakest ones.

    The error is E = Â⁻¹(ÂĤ − 1), so to first order ZᵀR = [Ω, v]ᵀE Ω, at no further pass. Its
    entries have the mean square ‖E‖_F² for two different Gaussian columns, and ‖E v‖² for v.
    """
    products = np.einsum("ij,ik->jk", Z[rows], R)
    crossed, along = products[:-1][~np.eye(_PROBES, dtype=bool)], products[-1]
    errors = frobenius(crossed) / sqrt(_PROBES - 1), frobenius(along) / sqrt(_PROBES)
    return float(np.divide(errors, [frobenius(Z[:, :-1]), frobenius(Z[:, -1])]).max())
