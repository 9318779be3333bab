"""What `--pseudo` and `--rank` leave out, and which route then gives the result."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import sqrt

import numpy as np

from ibmi_cli import errors
from ibmi_cli.linalg import EPS, Array, Indices
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.linalg.norms import seeded_normals
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.base import Matrix
from ibmi_cli.matrices.inputs import Input
from ibmi_cli.matrices.selection import selected
from ibmi_cli.methods.interface import Request
from ibmi_cli.options import Options
from ibmi_cli.solver.checks import Checked, check, name_rows, typical
from ibmi_cli.solver.pseudo import rank, routes
from ibmi_cli.solver.pseudo.inverses import Padded, Spectral, padded
from ibmi_cli.solver.pseudo.spaces import is_graded
from ibmi_cli.solver.pseudo.spectrum import SMALL, Spectrum, decomposed, lowest
from ibmi_cli.solver.rounded import eigenvalue_errors, rounding_warnings
from ibmi_cli.solver.solution import Solution, first_verified
from ibmi_cli.solver.verification import Accuracy

_MARGIN = 100  # an eigenvalue should be so much more accurate than tol
_SLIGHT = 1e-4  # of the largest variance. With a more negative eigenvalue, grounding seldom works
_ON_UNIT_DIAGONAL = (
    "The eigenvalues left out are those on a unit diagonal, as in the matrix's own units the small "
    "ones are lost in rounding. The result may differ from the other choice."
)


def pseudo_inverse(checked: Checked, request: Request) -> Solution | None:
    """None if there is none, as an eigenvalue is clearly negative."""
    p, filled = checked.A.size, filled_rows(checked)
    if len(filled) == p:
        solution = _of_filled(checked, request)
    elif len(filled):
        if request.goal == "array":
            require_memory(24 * p**2, "This pseudo-inverse", "Drop the rows of zeros.")
        part = check(selected(checked.given, filled), request.options)
        if solution := _of_filled(part, replace(request, A=part.A, scale=part.scale)):
            zero = name_rows(checked.given, np.setdiff1d(np.arange(p), filled))
            pad = padded if request.goal == "array" else Padded
            cut = f"the matrix is zero in {zero}" + f"; {solution.cut}" * bool(solution.cut)
            solution = solution._replace(inverse=pad(solution.inverse, filled, p), cut=cut)
    elif request.options.rank:
        raise _too_few(request.options.rank, 0)
    else:
        H = np.zeros((p, p)) if request.goal == "array" else Spectral(np.zeros((p, 0)), 0.0)
        exact = Accuracy(0.0, 0.0, 1.0, False, 0.0, np.zeros(p))
        solution = Solution(H, "eigen", 0, 0.0, exact, cut="all rows are zero")
    if solution is None:
        return None
    cut = solution.cut or "the matrix is definite, so this is its inverse"
    return solution._replace(cut=f"Rank {solution.rank} of {p}: {cut}.")


def filled_rows(checked: Checked) -> Indices:
    """Those that are not all zero."""
    A = checked.A
    if (has_variance := A.diagonal() != 0).all():
        return np.arange(A.size)
    return np.flatnonzero(has_variance | (A.times(seeded_normals(3, A.size)) != 0))


def with_units(checked: Checked) -> Checked:
    """A row without a positive variance has no unit of its own, and gets a typical one."""
    if (finite := np.isfinite(checked.scale)).all():
        return checked
    unit = 1 / sqrt(typical(checked.A.diagonal()))
    return replace(checked, scale=np.where(finite, checked.scale, unit))


def _own_units(checked: Checked) -> Array:
    """One scale for all rows, with which Â has the eigenvectors of A."""
    return np.full(checked.A.size, 1 / sqrt(np.abs(checked.A.diagonal()).max() or 1.0))


def null_spectrum(checked: Checked, options: Options) -> Spectrum | None:
    """The zero eigenvalues, if they are few. Raises `Breakdown` at one that is clearly negative."""

    def wanted(spectrum: Spectrum) -> int:
        return sum(rank.zeros(spectrum, checked))

    return lowest(checked.A, checked.scale, options, wanted, eigenvalue_errors(checked))


def slightly_negative(
    A: Matrix, scale: Array, options: Options, wanted: Callable[[Spectrum], int], least: float = 0.0
) -> Spectrum | None:
    """The lowest eigenvalues, if few are `wanted` and the `least` is not far below zero."""
    if -least <= _SLIGHT:
        with suppress(Breakdown):
            return lowest(A, scale, options, wanted, (-2 * least, _SLIGHT))
    return None


def _of_filled(checked: Checked, request: Request) -> Solution | None:
    if request.options.rank:
        return _of_rank(checked, request, request.options.rank)
    checked = with_units(checked)
    try:
        few = null_spectrum(checked, request.options) if checked.A.size > SMALL else None
    except Breakdown:
        return None
    spectrum = few or decomposed(checked.A, checked.scale)
    count, negative = rank.zeros(spectrum, checked)
    if negative or count == checked.A.size:
        return None
    doubts = rank.overlooked(spectrum, count)
    if count:
        solution: Solution | None = without(count, spectrum, request, checked, checked.given)
    else:
        del few, spectrum  # make room
        solution = first_verified(request)
    return solution and solution._replace(warnings=doubts + solution.warnings)


def _of_rank(checked: Checked, request: Request, K: int) -> Solution | None:
    A, options, count = checked.A, request.options, checked.A.size - K
    if not count and (solution := first_verified(request)):
        least, eigenvector = solution.accuracy.least, solution.accuracy.eigenvector
        return solution._replace(warnings=rounding_warnings(checked, least, eigenvector))

    def not_positive(spectrum: Spectrum) -> int:
        return sum(rank.zeros(spectrum))

    spectrum = _spectrum(
        checked, _own_units(checked), options, lambda s: max(count, not_positive(s))
    )
    scale, doubts = with_units(checked).scale, tuple[str, ...]()
    is_lost = _MARGIN * EPS * spectrum.norm > options.tol * spectrum.values[max(count, 0)]
    if (fails := not_positive(spectrum) > count) or (is_lost and is_graded(scale)):
        # Rows of small variance drown in the errors of the others. Signs show in any units.
        scaled = spectrum
        if np.ptp(scale):
            scaled = _spectrum(checked, scale, options, lambda s: max(count, not_positive(s)))
        zero, negative = rank.zeros(scaled)
        sound = rank.numerical_rank(scaled) if negative else A.size - zero
        if zero + negative > count:
            raise _too_few(K, A.size - zero - negative, sound, negative > 0)
        if fails and count > A.size - sound:
            raise _drowned(K, sound)
        if fails or (zero == count and not negative):
            spectrum = scaled
            doubts = (_ON_UNIT_DIAGONAL,) * bool(-scaled.values[0] > _MARGIN * options.tol)
    if not count:
        return None
    solution = without(count, spectrum, request, None, checked.given)
    return solution._replace(warnings=solution.warnings + doubts)


def _spectrum(
    checked: Checked, scale: Array, options: Options, wanted: Callable[[Spectrum], int]
) -> Spectrum:
    few = slightly_negative(checked.A, scale, options, wanted) if checked.A.size > SMALL else None
    return few or decomposed(checked.A, scale)


def _too_few(K: int, positive: int, sound: int = 0, negative: bool = False) -> errors.MatrixError:
    kind = errors.NotPositiveDefiniteError if negative else errors.SingularMatrixError
    remedy = f"--rank {sound} keeps those that stand clear of its errors" if sound else ""
    return kind(
        f"A rank of {K} needs as many positive eigenvalues, and beyond rounding the matrix has "
        f"{positive}. {remedy or 'Check how it was made'}."
    )


def _drowned(K: int, sound: int) -> errors.MatrixError:
    return errors.SingularMatrixError(
        f"The {K} largest eigenvalues cannot be told from the others, as the rows have such "
        f"different units. Rescale the variables. On a unit diagonal the rank is {sound}, so "
        f"--rank {sound} leaves out only errors."
    )


def without(
    count: int, spectrum: Spectrum, request: Request, rounded: Checked | None, given: Input
) -> Solution:
    """The pseudo-inverse, with the first `count` eigenvalues taken as zero."""
    method, solution = request.options.method, None
    if method != "auto" or not spectrum.is_complete:
        solution = routes.grounded(request, spectrum, count, rounded)
    if solution is None and method != "auto":
        raise errors.NotConvergedError(
            f"The {method} method did not reach this pseudo-inverse. Use --method auto, which "
            "falls back on an eigendecomposition."
        )
    if solution is None:
        spectrum = spectrum if spectrum.is_complete else decomposed(request.A, spectrum.scale)
        solution = routes.spectral(request, spectrum, count, rounded)
    if solution is None:
        raise errors.SingularMatrixError(
            "No digit of the pseudo-inverse could be trusted: it depends on rounding errors, as "
            "rows that depend on each other have very different units. Rescale the variables."
        )
    cut, is_clear = rank.cut(spectrum, count, solution.accuracy.least)
    doubt = (
        f"There is no clear gap at rank {solution.rank}: {cut}. The result depends strongly on "
        "the rank, so check it against what the matrix should have."
    )
    doubts = (doubt,) * (not is_clear) + solution.warnings
    if len(emptied := rank.emptied(spectrum, count, request.A.diagonal())):
        doubts += (
            f"Rank {solution.rank} empties {name_rows(given, emptied)}: the result is zero there, "
            "or nearly so. If those variances are small only because of their units, rescale the "
            "variables or raise the rank.",
        )
    return solution._replace(cut=cut, warnings=doubts, empties_rows=bool(len(emptied)))
