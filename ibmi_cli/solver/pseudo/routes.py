"""From the eigenvalues that are left out to a verified pseudo-inverse, by one of two routes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, lu_factor, lu_solve

from ibmi_cli import errors
from ibmi_cli.factors.corrected import Corrected
from ibmi_cli.factors.dense import Gram
from ibmi_cli.linalg import EPS, blas
from ibmi_cli.linalg.norms import column_norms
from ibmi_cli.linalg.qr import Projector
from ibmi_cli.linalg.threads import blas_threads
from ibmi_cli.matrices.base import Matrix
from ibmi_cli.methods import dispatch
from ibmi_cli.methods.interface import Attempt, Request
from ibmi_cli.solver.candidates import Subspace
from ibmi_cli.solver.checks import Checked
from ibmi_cli.solver.pseudo.rank import Cut
from ibmi_cli.solver.pseudo.spaces import Spaces, spaces
from ibmi_cli.solver.pseudo.spectrum import Spectrum, decomposed, scaled_product
from ibmi_cli.solver.solution import Solution, first_verified
from ibmi_cli.spelling import option

_GROUND = 2.0**120  # a diagonal entry so much larger leaves its row correlations far below ε
_MAGNIFIED = 1.5  # between 1, for errors that are random, and 2, for those along a null vector


class Found(NamedTuple):
    """A verified pseudo-inverse, before its rank is put in words. A definite one has no `space`."""

    solution: Solution
    cut: Cut
    space: Subspace | None = None


def without(count: int, spectrum: Spectrum, request: Request, rounded: Checked | None) -> Found:
    """The pseudo-inverse, with the first `count` eigenvalues taken as zero."""
    A, method, solution = request.A, request.options.method, None
    request = replace(request, failures=[])
    if method != "auto" or not spectrum.is_complete:
        null = spaces(spectrum, count, rounded, null=True)
        spectrum.shifted = None  # make room for the next factor
        space = null.range._replace(slack=A.size)  # cutting off a row can raise the condition so
        solution = first_verified(request, _grounded(request, null), space)
    if solution is None and method != "auto":
        raise errors.NotConvergedError(
            f"The {method} method did not reach this pseudo-inverse. Use "
            f"{option('method', 'auto')}, which falls back on an eigendecomposition.",
            remedies=[{"method": "auto"}],
        )
    if solution is None:
        spectrum = spectrum if spectrum.is_complete else decomposed(A, spectrum.scale)
        H, space = _spectral(A, spectrum, count, rounded)
        solution = first_verified(request, [Attempt("eigen", H)], space)
    if solution is None:
        raise no_digit()
    return Found(solution, Cut.of(spectrum, count, A.diagonal()), space)


def no_digit() -> errors.MatrixError:
    return errors.SingularMatrixError(
        "No digit of the pseudo-inverse could be trusted: it depends on rounding errors, as rows "
        "that depend on each other have very different units. Rescale the variables."
    )


def _grounded(request: Request, null: Spaces) -> Iterator[Attempt]:
    """With a row cut off for each null vector, A is definite, and keeps its structure.

    Let Â₀ = Â − V Sᵀ − S Vᵀ be Â with all that it does to the null vectors V removed. Grounded, its
    inverse G₀ is a generalised inverse, so A⁺ = P G₀ P, where P projects on the range.
    """
    A, scale, V, pivots = request.A, null.range.scale, null.scaled.Q, null.pivots
    AV = scaled_product(A, scale, V)
    W = np.hstack([V, AV - blas.gemm(V, blas.gemm(V.T, AV)) / 2]) / scale[:, None]
    swap = np.roll(np.eye(W.shape[1]), V.shape[1], axis=0)  # A − A₀ = W·swap·Wᵀ
    ground = np.zeros(A.size)
    ground[pivots] = _GROUND / scale[pivots] ** 2
    B = A.adjusted(None, ground)
    # A null vector that is spread thinly magnifies the errors of compression.
    tol = max(request.options.tol * column_norms(V[pivots].T).min() ** _MAGNIFIED, EPS)
    options = replace(request.options, tol=tol)
    for attempt in dispatch.attempts(
        replace(request, A=B, scale=1 / np.sqrt(B.diagonal()), options=options)
    ):
        H = Corrected(attempt.F, pivots, W, swap, null.actual)
        H.logdet += float(null.logdet - np.log(ground[pivots]).sum())
        yield Attempt(attempt.method, H, can_tighten=attempt.can_tighten)
        if not attempt.can_tighten:
            return
        del attempt, H  # make room for the next


def _spectral(
    A: Matrix, spectrum: Spectrum, count: int, rounded: Checked | None
) -> tuple[Gram, Subspace]:
    """From all the eigenvectors that are kept. Nothing could do better, so one digit will do.

    With A = C Cᵀ and C = D⁻¹VΛ^½, A⁺ = U Uᵀ for U = C⁺ᵀ. That is Q Q[J]ᵀC[J]⁻ᵀ for the pivots J.
    """
    scale, values, V = spectrum.scale, spectrum.values[count:], spectrum.vectors[:, count:]
    if not np.ptp(scale):  # A has the eigenvectors of Â
        roots, P = np.sqrt(values) / scale[0], Projector(V, null=False)
        H = Gram(V / roots, V * roots, 2 * float(np.log(roots).sum()))
        return H, Subspace(scale, len(values), spectrum.norm, P, P)
    kept = spaces(spectrum, count, rounded, null=False)
    V, Q, J = kept.scaled.Q, kept.actual.Q, kept.pivots
    with blas_threads():
        if kept.range.cleaned:
            values, turn = eigh(blas.gemm(V.T, scaled_product(A, scale, V)))
            V = blas.gemm(V, turn)
        lu = lu_factor(V[J], check_finite=False)
        core = lu_solve(lu, scale[J, None] * Q[J], check_finite=False)
    logs = np.log(values) + 2 * np.log(np.abs(lu[0].diagonal()) / scale[J])
    U, C = blas.gemm(Q, core.T / np.sqrt(values)), V * np.sqrt(values) / scale[:, None]
    return Gram(U, C, kept.logdet + float(logs.sum())), kept.range
