"""From the eigenvalues that are left out to a verified pseudo-inverse, by one of two routes."""

from collections.abc import Callable
from dataclasses import replace
from math import floor, inf, isfinite, log10

import numpy as np

from ibmi_cli.errors import log
from ibmi_cli.linalg import EPS, SINGULAR, Array
from ibmi_cli.linalg.norms import column_norms, frobenius, seeded_normals
from ibmi_cli.linalg.qr import Projector
from ibmi_cli.matrices.base import ALL, Matrix
from ibmi_cli.matrices.random_access import ArrayMatrix
from ibmi_cli.methods.interface import Factored, FailedAttempt, Request
from ibmi_cli.solver.attempts import attempts
from ibmi_cli.solver.candidates import complete, draw_probes
from ibmi_cli.solver.checks import Checked
from ibmi_cli.solver.pseudo.inverses import Grounded, Projection, Spectral
from ibmi_cli.solver.pseudo.spaces import Spaces, spaces
from ibmi_cli.solver.pseudo.spectrum import Spectrum
from ibmi_cli.solver.solution import Solution
from ibmi_cli.solver.verification import HUGE_SCALE, Accuracy, measure, overflow

_GROUND = 2.0**120  # a diagonal entry so much larger leaves its row correlations far below ε
_MAGNIFIED = 1.5  # between 1, for errors that are random, and 2, for those along a null vector
_TRIALS = 3  # vectors on which the result must vanish outside its range
_SHAKY = 0.01  # so large a change, from the input's rounding alone, is worth a warning


def grounded(
    request: Request, spectrum: Spectrum, count: int, rounded: Checked | None
) -> Solution | None:
    """With a row cut off for each null vector, A is definite, and keeps its structure."""
    A, scale, tol = request.A, spectrum.scale, request.options.tol
    null = spaces(spectrum, count, rounded, null=True)
    spectrum.shifted = None  # make room for the next factor
    ground = np.zeros(A.size)
    ground[null.pivots] = _GROUND / scale[null.pivots] ** 2
    B = A.adjusted(None, ground)
    # A null vector that is spread thinly magnifies the errors of compression.
    share = column_norms(null.scaled.Q[null.pivots].T).min()
    options = replace(request.options, tol=max(tol * share**_MAGNIFIED, EPS))
    inner = Request(B, 1 / np.sqrt(B.diagonal()), options, request.goal)
    for attempt in attempts(inner):
        H: Array | Grounded
        if request.goal == "factor":
            assert isinstance(attempt, Factored)
            H = Grounded(attempt, projection := Projection(attempt.solve, A, scale, null))
        else:
            G = np.asarray(complete(attempt, inner).inverse)
            H = (projection := Projection(ArrayMatrix(G).times, A, scale, null)).corrected(G, ALL)
            del G
        times = H.solve if isinstance(H, Grounded) else ArrayMatrix(H).times
        accuracy, doubts = _measured(A, spectrum, times, null, tol, attempt.method)
        # Cutting off a row can raise the condition p times. If that shows, a warning tells.
        is_final = accuracy.meets_tolerance(max(tol, A.size * EPS * accuracy.condition))
        if (accuracy.meets_tolerance(tol) and accuracy.is_accurate(tol)) or (
            is_final and not attempt.can_tighten
        ):
            assert attempt.logdet is not None
            logdet = attempt.logdet + projection.logdet - np.log(ground[null.pivots]).sum()
            rank = A.size - count
            return Solution(H, attempt.method, rank, float(logdet), accuracy, warnings=doubts)
        inner.failures.append(
            FailedAttempt(attempt.method, accuracy.error, final=not attempt.can_tighten)
        )
        del attempt, H, times
    return None


def spectral(
    request: Request, spectrum: Spectrum, count: int, rounded: Checked | None
) -> Solution | None:
    """From all the eigenvectors that are kept. Nothing could do better, so one digit will do."""
    A, scale = request.A, spectrum.scale
    if np.ptp(scale):
        range_of = spaces(spectrum, count, rounded, null=False)
        parts = Spectral.of(A, spectrum, count, range_of)
    else:  # A has the eigenvectors of Â
        roots, V = np.sqrt(spectrum.values[count:]) / scale[0], spectrum.vectors[:, count:]
        parts, P = Spectral(V / roots, 2 * float(np.log(roots).sum())), Projector(V, null=False)
        range_of = Spaces(P, P, np.arange(0), 0.0, False, P, False)
    H = parts if request.goal == "factor" else parts.block(ALL)
    times = H.solve if isinstance(H, Spectral) else ArrayMatrix(H).times
    accuracy, doubts = _measured(A, spectrum, times, range_of, request.options.tol, "eigen")
    if not accuracy.error <= SINGULAR:
        return None
    return Solution(H, "eigen", A.size - count, parts.logdet, accuracy, warnings=doubts)


def _measured(
    A: Matrix, spectrum: Spectrum, H: Callable[[Array], Array], of: Spaces, tol: float, method: str
) -> tuple[Accuracy, tuple[str, ...]]:
    """Penrose's conditions: H inverts A within the eigenspace kept, and vanishes outside it."""
    scale, column = spectrum.scale, spectrum.scale[:, None]

    def kept_loads(B: Array) -> Array:
        return of.scaled(B * column) / column

    def kept_solutions(X: Array) -> Array:
        return of.scaled(X / column) * column

    def kept_inverse(b: Array) -> Array:
        return kept_solutions(H(kept_loads(b[:, None])))[:, 0]

    # ‖Â‖ is known, so a multiple of the identity stands in for Â, which saves several passes.
    probes = draw_probes(lambda x: spectrum.norm * (x / scale / scale), kept_inverse, scale, tol)
    B = kept_loads(probes.B)
    Y = seeded_normals(7, _TRIALS * A.size).reshape(-1, _TRIALS) / column
    X, whole, within = np.hsplit(H(np.hstack([B, Y, of.perturbed(Y)])), [-2 * _TRIALS, -_TRIALS])
    if not np.isfinite(X).all() and scale.max() > HUGE_SCALE:
        raise overflow()
    # Unless it was cleaned, the space is one of eigenvectors, which A itself must show.
    on = kept_loads if of.cleaned else None
    accuracy = measure(A, scale, probes._replace(B=B), kept_solutions(X), False, within=on)
    moved = np.divide(frobenius((of.perturbed(within) - whole) / column), frobenius(whole / column))
    moved, doubts = float(moved) if isfinite(moved) else inf, tuple[str, ...]()
    if not of.by_input or moved == inf:
        accuracy = replace(accuracy, forward_error=max(accuracy.forward_error, moved))
    elif moved > _SHAKY:
        doubts = (
            f"The input's rounding leaves about {max(0, floor(-log10(moved)))} digits of this "
            "pseudo-inverse, as it magnifies errors where the rows have such different units. Save "
            "the matrix at full precision, or drop the rows that depend on others.",
        )
    log.info(
        "%s: a pseudo-inverse with a residual of %.1e, an error of %.1e and a condition of %.1e",
        method,
        accuracy.residual,
        accuracy.forward_error,
        accuracy.condition,
    )
    return accuracy, doubts
