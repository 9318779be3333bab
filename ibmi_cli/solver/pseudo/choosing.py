"""What `--pseudo` and `--rank` leave out, and which route then gives the result."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import floor, log10, sqrt

import numpy as np

from ibmi_cli import errors
from ibmi_cli.factors.dense import Gram
from ibmi_cli.linalg import EPS, Array, Indices
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.linalg.norms import seeded_normals
from ibmi_cli.matrices.base import Matrix
from ibmi_cli.matrices.components import Split
from ibmi_cli.methods.interface import Request
from ibmi_cli.options import Options
from ibmi_cli.solver.checks import Checked, name_rows, typical
from ibmi_cli.solver.pseudo import rank
from ibmi_cli.solver.pseudo.parts import of_parts, parts_of
from ibmi_cli.solver.pseudo.routes import Found, without
from ibmi_cli.solver.pseudo.spaces import is_graded
from ibmi_cli.solver.pseudo.spectrum import SMALL, Spectrum, decomposed, lowest
from ibmi_cli.solver.rounded import eigenvalue_errors, rounding_warnings
from ibmi_cli.solver.solution import Solution, first_verified
from ibmi_cli.solver.verification import Accuracy
from ibmi_cli.spelling import option

_SHAKY = 0.01  # so large a change, from the input's rounding alone, is worth a warning
_MARGIN = 100  # an eigenvalue should be so much more accurate than tol
_SLIGHT = 1e-4  # of the largest variance. With a more negative eigenvalue, grounding seldom works
_ON_UNIT_DIAGONAL = (
    "The eigenvalues left out are those on a unit diagonal, as in the matrix's own units the small "
    "ones are lost in rounding. The result may differ from the other choice."
)


def pseudo_inverse(checked: Checked, request: Request) -> Solution | None:
    """None if there is none, as an eigenvalue is clearly negative."""
    p, filled, options = checked.A.size, filled_rows(checked), request.options
    if not len(filled):
        if options.rank:
            raise _too_few(options.rank, 0)
        nothing = np.zeros((p, 0))
        H = np.zeros((p, p)) if request.goal == "array" else Gram(nothing, nothing, 0.0)
        exact = Accuracy(0.0, 0.0, 1.0, False, 0.0, np.zeros(p))
        return Solution(H, "eigen", 0, 0.0, exact, cut=f"Rank 0 of {p}: all rows are zero.")
    if (found := _found(checked, request, filled)) is None:
        return None

    (solution, cut, _), given, words, doubts = found, checked.given, [], tuple[str, ...]()
    if len(filled) < p:
        words = [f"the matrix is zero in {name_rows(given, np.setdiff1d(np.arange(p), filled))}"]
    if cut.left_out:
        gap, doubts = cut.in_words(given, solution.rank, solution.accuracy.least)
        words.append(gap)
    if (moved := solution.accuracy.sensitivity) > _SHAKY:
        doubts += (
            f"The input's rounding leaves about {max(0, floor(-log10(moved)))} digits of this "
            "pseudo-inverse, as it magnifies errors where the rows have such different units. Save "
            "the matrix at full precision, or drop the rows that depend on others.",
        )
    told = "; ".join(words) or "the matrix is definite, so this is its inverse"
    warnings = cut.overlooked(solution.rank) * (not options.rank) + doubts + solution.warnings
    return solution._replace(
        cut=f"Rank {solution.rank} of {p}: {told}.",
        warnings=warnings,
        empties_rows=bool(len(cut.emptied)),
    )


def _found(checked: Checked, request: Request, filled: Indices) -> Found | None:
    """Part by part if it falls apart; else of the rows that are `filled`, as one."""
    A, options = checked.A, request.options
    if len(filled) < A.size:  # zeros say nothing of the digits
        checked = replace(checked, stored=checked.stored.selected(filled))
    pieces = parts_of(request, filled)
    request = replace(request, options=(options := options.for_null_vectors))
    # The largest eigenvalues of the whole are those of no one part, unless just zeros are left out.
    if pieces and not (options.rank and checked.rounding):
        by_zeros = replace(request, options=replace(options, pseudo=True, rank=None))
        found = of_parts(with_units(checked), by_zeros, pieces, _of_filled)
        if not options.rank or (found and found.solution.rank == options.rank):
            return found
    if len(filled) < A.size:
        return of_parts(checked, request, Split([], [filled]), _of_filled)
    return _of_filled(checked, request)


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


def _of_filled(checked: Checked, request: Request) -> Found | None:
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
    if count:
        return without(count, spectrum, request, checked)
    cut = rank.Cut(0.0, spectrum.values, spectrum.norm)
    del few, spectrum  # make room
    return Found(solution, cut) if (solution := first_verified(request)) else None


def _of_rank(checked: Checked, request: Request, K: int) -> Found | None:
    A, options, count = checked.A, request.options, checked.A.size - K
    if not count and (solution := first_verified(request)):
        least, eigenvector = solution.accuracy.least, solution.accuracy.eigenvector
        solution = solution._replace(warnings=rounding_warnings(checked, least, eigenvector))
        norm = least * solution.accuracy.condition
        return Found(solution, rank.Cut(0.0, np.array([least]), norm))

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
    found = without(count, spectrum, request, None)
    return found._replace(solution=found.solution._replace(warnings=doubts))


def _spectrum(
    checked: Checked, scale: Array, options: Options, wanted: Callable[[Spectrum], int]
) -> Spectrum:
    few = slightly_negative(checked.A, scale, options, wanted) if checked.A.size > SMALL else None
    return few or decomposed(checked.A, scale)


def _too_few(K: int, positive: int, sound: int = 0, negative: bool = False) -> errors.MatrixError:
    kind = errors.NotPositiveDefiniteError if negative else errors.SingularMatrixError
    advice = f"{option('rank', sound)} keeps those that stand clear of its errors" if sound else ""
    return kind(
        f"A rank of {K} needs as many positive eigenvalues, and beyond rounding the matrix has "
        f"{positive}. {advice or 'Check how it was made'}.",
        rank=sound or positive,
        remedies=[{"rank": sound}] * bool(sound),
    )


def _drowned(K: int, sound: int) -> errors.MatrixError:
    return errors.SingularMatrixError(
        f"The {K} largest eigenvalues cannot be told from the others, as the rows have such "
        f"different units. Rescale the variables. On a unit diagonal the rank is {sound}, so "
        f"{option('rank', sound)} leaves out only errors.",
        rank=sound,
        remedies=[{"rank": sound}],
    )
