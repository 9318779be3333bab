"""The promise: a residual from the original matrix, a condition estimate, and what they allow."""

from dataclasses import dataclass
from math import floor, inf, isfinite, log10

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.linalg import EPS, Array, blas
from ibmi_cli.linalg.norms import Operator, frobenius, top_eigenpair, top_eigenvalue
from ibmi_cli.linalg.threads import each
from ibmi_cli.matrices.base import Matrix, spans

_PROBES = 7
_SAMPLED_ROWS = 256
_SINGULAR = 0.1  # a relative error that leaves less than one digit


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
    condition: float
    sampled: bool
    proven_singular: bool
    """By A itself, so that no other method need be tried."""

    @property
    def error(self) -> float:
        return max(self.residual, EPS * self.condition)

    @property
    def singular(self) -> bool:
        return self.error > _SINGULAR

    def keeps_promise(self, tol: float) -> bool:
        return not self.singular and self.residual <= max(tol, EPS * self.condition)

    def warnings(self, tol: float) -> tuple[str, ...]:
        if self.error <= tol:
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


def probes(scale: Array) -> Array:
    """D⁻¹Ω, for the seeded Gaussian Ω on which the residual is taken."""
    return (np.random.default_rng(2502).standard_normal((_PROBES, len(scale))) / scale).T


def judge(
    A: Matrix, scale: Array, X: Array, found: Spectrum, seen: NDArray[np.bool_] | None = None
) -> Verdict:
    """The verdict on X = H·probes(scale). With `seen`, from a sample of the rows not seen."""
    B, v = probes(scale), found.weakest
    if seen is None:
        AX = A.times(np.column_stack([X, scale * v]))
        AX, least = AX[:, :-1], float(np.sum(scale * v * AX[:, -1]))
        rows = np.arange(A.size)
    else:
        rows = np.argsort(seen + np.random.default_rng(1).random(A.size))[:_SAMPLED_ROWS]
        parts = each(lambda J: blas.gemm(A.tile(rows, J), X[J]), spans(A.whole, 4096))
        AX = np.sum(parts, axis=0)
        i = np.argsort(np.abs(v))[-_SAMPLED_ROWS:]
        w = scale[i] * v[i] / frobenius(v[i])
        least = float(np.einsum("i,ij,j", w, A.tile(i, i), w))
    weights = scale[rows, None]
    residual = frobenius((AX - B[rows]) * weights) / frobenius(B[rows] * weights)

    # vᵀÂv bounds the least eigenvalue of A itself, which rounding or compression may have lifted.
    proven_singular = least < EPS * found.norm / _SINGULAR
    condition = inf if proven_singular else max(found.condition, found.norm / least)
    return Verdict(
        residual if isfinite(residual) else inf, condition, seen is not None, proven_singular
    )
