"""The checks before any work: finite, symmetric, with a positive diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import isfinite
from typing import NamedTuple

import numpy as np

from ibmi_cli import errors
from ibmi_cli.choices import SYMMETRIZE
from ibmi_cli.linalg import EPS, Array, Indices
from ibmi_cli.linalg.norms import frobenius
from ibmi_cli.matrices.base import Mask, Matrix
from ibmi_cli.matrices.inputs import Input
from ibmi_cli.matrices.labels import Names
from ibmi_cli.matrices.rounding import Digits, Rounding
from ibmi_cli.options import Options, tracked
from ibmi_cli.spelling import option

_NAMED_ROWS = 8  # in a message
HARMLESS = 4 * EPS  # no more than forming the mean would round
LARGEST_ASYMMETRY = 1e-5  # in Â, that counts as rounding: float32's, or that of six digits


@dataclass(frozen=True)
class Checked:
    """A is symmetric and includes the jitter. `scale` is not finite where A's diagonal is ≤ 0.

    `stored` has the entries that are trusted, before any mean or jitter changed their digits.
    A part has the `rounding` of its `whole`, as it may have too few entries to show any.
    """

    A: Matrix
    scale: Array
    given: Input
    without_jitter: Matrix
    stored: Matrix
    warnings: tuple[str, ...]
    whole: "Checked | None" = None

    @cached_property
    def rounding(self) -> Rounding | None:
        """Found when it is first asked for, as that reads a sample of the entries."""
        from ibmi_cli.matrices.resolution import rounding_of

        if self.whole:
            return self.whole.rounding
        return rounding_of(self.stored, self.given.rounding, self.given.digits)

    def part(self, rows: Indices) -> "Checked":
        """Of these rows, which ascend. `given` is still the whole."""
        A = self.A.selected(rows)
        plain = A if self.without_jitter is self.A else self.without_jitter.selected(rows)
        return replace(self, A=A, scale=self.scale[rows], without_jitter=plain, whole=self)


class _Pair(NamedTuple):
    """An entry and its mirror image. `gap` is their difference in Â; infinite if one is."""

    gap: float = 0.0
    i: int = 0
    j: int = 0
    below: float = 0.0
    above: float = 0.0


_NO_GAP = _Pair()


def name_row(given: Input, i: int) -> str:
    return _name(given, i, given.row_labels or given.labels)


def name_rows(given: Input, rows: Sequence[int] | Indices) -> str:
    names = [name_row(given, i) for i in rows[:_NAMED_ROWS]]
    names += [f"{len(rows) - _NAMED_ROWS} more"] * (len(rows) > _NAMED_ROWS)
    return f"rows {', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else f"row {names[0]}"


def _name(given: Input, i: int, labels: Names | None) -> str:
    """Counting from 1 in what the user gave, with the label where there is one."""
    number = 1 + given.as_given([i])[0]
    return f"{number} ({labels[i]!r})" if labels else str(number)


def _name_entry(given: Input, i: int, j: int) -> str:
    return f"row {name_row(given, i)}, column {_name(given, j, given.labels)}"


@np.errstate(all="ignore")
def check(given: Input, options: Options) -> Checked:
    """One pass. A diagonal that is not positive is left to `refusal`, which looks for a remedy."""
    A = given.matrix.adjusted(options.symmetrize, 0.0) if options.symmetrize else given.matrix
    variances = A.diagonal() + options.jitter
    units = scale = 1 / np.sqrt(variances)
    if not isfinite(np.dot(scale, variances)):  # so some variance is not both finite and positive
        if not (finite := np.isfinite(variances)).all():
            i = int(finite.argmin())
            raise _not_finite(given, _Pair(np.inf, i, i, variances[i], variances[i]))
        if A.slow_to_read or not (options.explain or options.subspace_option):
            raise bad_diagonal(given, variances)
        units = 1 / np.sqrt(np.where(variances != 0, np.abs(variances), typical(variances)))
    worst, unexplained = _widest_gaps(A, units, given.digits, options)
    if not (isfinite(worst.below) and isfinite(worst.above)):
        raise _not_finite(given, worst)
    if worst.gap > LARGEST_ASYMMETRY:
        _refuse_one_triangle(A)
    if unexplained.gap > LARGEST_ASYMMETRY and (digits := _explaining(A, unexplained)):
        unexplained = _widest_gaps(A, units, digits, options)[1]
    if unexplained.gap > LARGEST_ASYMMETRY:
        raise errors.NotSymmetricError(
            f"The matrix is not symmetric: {_describe(given, unexplained)}, the largest gap. "
            f"Check the file, or choose what to trust with {option('symmetrize', 'mean')}, lower "
            "or upper.",
            rows=given.as_given(sorted([unexplained.i, unexplained.j])),
            remedies=[{"symmetrize": trusted} for trusted in SYMMETRIZE],
        )
    warnings = []
    if worst.gap > options.tol:
        warnings.append(
            f"The matrix is symmetric only up to rounding: {_describe(given, worst)}. "
            "The mean of the two triangles was inverted."
        )

    symmetrize = options.symmetrize or ("mean" if worst.gap > HARMLESS else None)
    adjust = symmetrize or options.jitter
    adjusted = given.matrix.adjusted(symmetrize, options.jitter) if adjust else given.matrix
    stored = given.matrix if options.symmetrize == "mean" else A
    return Checked(adjusted, scale, given, A, stored, tuple(warnings))


def _widest_gaps(
    A: Matrix, scale: Array, digits: Digits | None, options: Options
) -> tuple[_Pair, _Pair]:
    """Between the triangles: of all, and of those that are more than a unit in the last digit."""
    regions = [] if A.is_flawless else A.lower_regions()
    unnamed = min(options.tol, LARGEST_ASYMMETRY)
    scans = A.map_blocks(partial(_scan, scale=scale, digits=digits, unnamed=unnamed), regions)
    worst = unexplained = _NO_GAP
    for found in tracked(options.progress, "Checking", scans, len(regions)):
        if found[0] is not _NO_GAP:
            worst = max(worst, found[0], key=_severity)
            unexplained = max(unexplained, found[1], key=_severity)
    return worst, unexplained


def _explaining(A: Matrix, pair: _Pair) -> Digits | None:
    """The digits that A's values have, if this pair differs by a unit in the last of them."""
    from ibmi_cli.matrices.resolution import last_digit

    digits, below, above = last_digit(A), np.array([pair.below]), np.array([pair.above])
    return digits if digits and _are_neighbours(below, above, digits).all() else None


def _are_neighbours(x: Array, y: Array, digits: Digits) -> Mask:
    return np.abs(x - y) <= 1.001 * digits.unit(np.maximum(np.abs(x), np.abs(y)))


def typical(variances: Array) -> float:
    """Their median size. `np.median` adds the middle two, which can overflow."""
    return float(np.quantile(np.abs(variances[variances != 0]), 0.5)) if variances.any() else 1.0


def _severity(pair: _Pair) -> tuple[float, int, int]:
    return pair.gap, -pair.i, -pair.j  # of equals, the first


@np.errstate(all="ignore")  # again, for the workers of a cluster
def _scan(
    A: Matrix, rows: slice, columns: slice, *, scale: Array, digits: Digits | None, unnamed: float
) -> tuple[_Pair, _Pair]:
    """`_widest_gaps` of one region. No message gives the place of a gap up to `unnamed`."""
    worst = unexplained = _NO_GAP
    if (bound := A.widest_gap(rows, columns, scale)) <= unnamed:
        return (_Pair(bound),) * 2 if bound > HARMLESS else (worst, unexplained)
    for i, j, below, above in A.mirror_pairs(rows, columns):
        if _is_finite(below) and not np.count_nonzero(below != above):
            continue
        gap = below - above  # NaN if both are infinite
        widest = max(gap.max(), -gap.min())
        if widest * scale[i].max() * scale[j].max() <= HARMLESS:
            continue
        units = scale[i] * scale[j]
        gap = np.nan_to_num(np.abs(gap) * units, nan=np.inf, posinf=np.finfo(float).max)
        if not np.isfinite(widest):
            gap[~(np.isfinite(below) & np.isfinite(above))] = np.inf
        worst = max(worst, _widest(gap, i, j, below, above), key=_severity)
        if digits:
            gap[_are_neighbours(below, above, digits)] = 0
        unexplained = max(unexplained, _widest(gap, i, j, below, above), key=_severity)
    return worst, unexplained


def _is_finite(X: Array) -> bool:
    """By a sum in BLAS, which is the quickest way. Finite entries may overflow it."""
    return isfinite(frobenius(X if X.flags.forc else X @ np.ones(X.shape[-1])))


def _widest(gap: Array, *fields: Array | Indices) -> _Pair:
    at = np.unravel_index(gap.argmax(), gap.shape)
    return _Pair(gap[at], *(np.broadcast_to(field, gap.shape)[at].item() for field in fields))


def _describe(given: Input, pair: _Pair) -> str:
    return (
        f"{_name_entry(given, pair.i, pair.j)} holds {pair.below:.10g} and its mirror image "
        f"{pair.above:.10g}, which differ by {pair.gap:.2g} in units of correlation"
    )


def bad_diagonal(given: Input, variances: Array) -> errors.MatrixError:
    i, rows = int(variances.argmin()), np.flatnonzero(variances <= 0)
    value = f"negative ({variances[i]:.4g})" if variances[i] else "zero (a zero variance)"
    others = f", nor is it positive in {name_rows(given, rows[rows != i])}" if rows[1:].size else ""
    return (errors.NotPositiveDefiniteError if variances[i] else errors.SingularMatrixError)(
        f"The matrix is not positive definite: the diagonal entry of row {name_row(given, i)} is "
        f"{value}{others}.{' Check how it was made.' * bool(variances[i])}",
        rows=given.as_given(rows),
    )


def _not_finite(given: Input, pair: _Pair) -> errors.NotFiniteError:
    # The pair may come from a symmetrised matrix, so the input says which of the two it was.
    for i, j in ((pair.i, pair.j), (pair.j, pair.i)):
        value = given.matrix.tile(slice(i, i + 1), slice(j, j + 1))[0, 0]
        if not np.isfinite(value):
            break
    kind = "missing or NaN" if np.isnan(value) else "infinite, or too large for float64"
    advice, remedies = "Fill it in, or drop its row and column.", []
    if i != j and np.isfinite(given.matrix.tile(slice(j, j + 1), slice(i, i + 1))[0, 0]):
        remedies = [{"symmetrize": (side := "upper" if i > j else "lower")}]
        advice += f" If the {side} triangle is complete, use {option('symmetrize', side)}."
    return errors.NotFiniteError(
        f"The matrix is not finite: the entry at {_name_entry(given, i, j)} is {kind}. {advice}",
        rows=given.as_given(sorted({i, j})),
        remedies=remedies,
    )


def _filled_triangles(A: Matrix, rows: slice, columns: slice) -> set[str]:
    filled = set()
    for i, j, below, above in A.mirror_pairs(rows, columns):
        for side, one, other in (("lower", below, above), ("upper", above, below)):
            if ((one != 0) & (i > j)).any() or ((other != 0) & (i < j)).any():
                filled.add(side)
        if len(filled) == 2:
            break
    return filled


def _refuse_one_triangle(A: Matrix) -> None:
    filled: set[str] = set().union(*A.map_blocks(_filled_triangles, A.lower_regions()))
    if len(filled) == 1:
        (side,) = filled
        raise errors.NotSymmetricError(
            f"The matrix is not symmetric: only its {side} triangle is filled. If that is one half "
            f"of a symmetric matrix, and not a Cholesky factor, use {option('symmetrize', side)}.",
            remedies=[{"symmetrize": side}],
        )
