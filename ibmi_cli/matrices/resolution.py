"""The rounding of a matrix: what its type or file declares, and what its values show.

Short numbers may be exact all the same. Rounding would have left errors in them, so a matrix counts
as exact if it has a property that those errors would have destroyed.
"""

from dataclasses import replace

import numpy as np

from ibmi_cli.linalg import EPS, Array, Indices
from ibmi_cli.matrices.base import Matrix, spans
from ibmi_cli.matrices.last_digits import FEW, shown_by, widest_spacing
from ibmi_cli.matrices.rounding import Digits, Rounding

GLANCE = 4  # entries. Four in five of those computed in float64 show it
_SUMMED = 16 * EPS  # the relative error of a sum in float64
_PLAIN = 8 * 256  # eighths. Beyond, float16 holds nothing finer
_ROWS, _MOST_READ = 128, 2**21  # of the sample, and the entries that they may have
_BANDS, _BANDS_IF_SLOW = 16, 4  # in which they lie
_ENTRIES = 2**16  # of the sample that are sorted
_SHARING = 5  # rows. Fewer can have the same excess by chance
_BALANCED = 64  # rows. So many do not balance by chance, if no other falls short
_SMALL = 10  # spacings. A block with no eigenvalue so small says nothing of the matrix's least
_BLOCK = 64  # rows, whose eigenvalues take a millisecond
_CROWD = 5  # eigenvalues. Fewer can lie close together by chance
_CROWDED = 0.2  # errors spread k eigenvalues over 1.15√k spacings; far less shows that none did


def coarsest_limits(A: Matrix, row: int) -> tuple[float, float]:
    """A bound on the `Rounding.limits` that the values can show, from a few entries of one row."""
    start = max(0, min(row - 1, A.size - GLANCE))
    entries = A.tile(slice(row, row + 1), slice(start, min(start + GLANCE, A.size)))
    return widest_spacing(entries[0].tolist())


def is_plain(A: Matrix, row: int) -> bool:
    """Whether a row has only small whole numbers, or halves to eighths, which count as exact."""
    eighths = 8 * A.tile(slice(row, row + 1), A.whole)
    return bool((eighths == np.rint(eighths).clip(-_PLAIN, _PLAIN)).all())


@np.errstate(all="ignore")
def rounding_of(A: Matrix, declared: Rounding | None, printed: Digits | None) -> Rounding | None:
    """The coarser of what is `declared` and what a sample of the rows shows."""
    if not any(coarsest_limits(A, A.size // 2)):
        return declared
    i, j, entries = _sample(A)
    if not len(values := _distinct(entries)):
        return declared
    printed = printed or (declared.digits if declared else None)
    binary, decimal, as_printed = shown_by(values, A.size, printed)
    if as_printed and declared and declared.digits:  # the values tell whether those are all in use
        rest = replace(declared, digits=None)
        declared = rest if any(rest.limits) else None
    typical = values[len(values) // 2]
    held = Rounding.of_both(declared, binary, typical)
    if decimal is None or (held and held.at(typical) >= decimal.at(typical)):
        return held
    noise = max(held.epsilon if held else 0.0, _SUMMED)
    if _rows_balance(i, j, entries, decimal, noise) or _eigenvalues_are_exact(A, decimal, noise):
        return held
    return Rounding.of_both(held, decimal, typical)


def last_digit(A: Matrix) -> Digits | None:
    """That to which the values were rounded, if they are enough to leave no doubt."""
    values = _distinct(_sample(A)[2])
    decimal = shown_by(values, A.size, None).decimal if len(values) > FEW else None
    return decimal.digits if decimal else None


def _sample(A: Matrix) -> tuple[Indices, Indices, Array]:
    """i, j and A[i, j] for all that is not zero in some rows, which are spread over the matrix."""
    count = _BANDS_IF_SLOW if A.slow_to_read else _BANDS
    height = max(1, min(_ROWS, _MOST_READ // A.size) // count)
    starts = [(A.size - height) * k // (count - 1) for k in range(count)]
    bands = [slice(k, k + height) for k in starts] if A.size > _ROWS else spans(A.whole, _ROWS)
    parts = []
    for band in bands:
        for i, j, entries in A.nonzeros(band, A.whole):
            filled = entries != 0
            parts.append([np.broadcast_to(x, filled.shape)[filled] for x in (i, j, entries)])
    i, j, entries = map(np.concatenate, zip(*parts, strict=True))
    return i, j, entries


def _distinct(entries: Array) -> Array:
    return np.unique(np.abs(entries[:: len(entries) // _ENTRIES | 1]))


def _rows_balance(i: Indices, j: Indices, entries: Array, rounding: Rounding, noise: float) -> bool:
    """Whether the diagonal balances the rest of each row to the last bit, as in a Laplacian.

    One number may have been added to all of the diagonal, and more to some of it, as on a boundary.
    """
    rows = np.unique(i, return_inverse=True)[1]
    tied = np.bincount(rows, i != j) > 0

    def row_sums(terms: Array) -> Array:
        return np.asarray(np.bincount(rows, terms)[tied], np.float64)

    if not tied.any():
        return False
    diagonal, errors = row_sums(entries * (i == j)), row_sums(rounding.spacing(entries)) / 2
    slack = noise * row_sums(np.abs(entries))
    sums = [diagonal - row_sums(np.abs(entries) * (i != j))]
    # With both signs, as in a random walk of second order, balance does not rule out other zeros.
    sums += [row_sums(entries)] * (len(diagonal) > FEW)
    for excess in sums:
        added = excess.min()
        same = excess - added <= slack + slack[excess.argmin()]
        if 2 * same.sum() < len(same) or not -slack.max() <= added <= errors.max():
            continue
        # Errors can add the same to a few rows, and do to rows that were alike.
        are_many = same.sum() >= _SHARING and len(np.unique(diagonal[same])) > 1
        if added > slack.max() and not (are_many or _are_round(entries[i != j], 10 * added)):
            continue
        if same.sum() >= _BALANCED or (excess > added + errors)[~same].all():
            return True
    return False


def _are_round(values: Array, unit: float) -> bool:
    return np.allclose(values / unit, np.rint(values / unit), 0, 1e-3)


def _eigenvalues_are_exact(A: Matrix, rounding: Rounding, noise: float) -> bool:
    """Whether the small eigenvalues of the leading block lie where errors would not leave them.

    The least may be a nugget, which gave the diagonal more digits than the other entries have. Or
    many lie close together, as for Brownian motion's min(s, t) in steps of 0.01.
    """
    span = slice(0, min(A.size, _BLOCK))
    block = A.tile(span, span)
    if not block.all():  # zeros have no errors, so they could explain either
        return False
    values, spacing = np.linalg.eigvalsh(block), float(np.median(rounding.spacing(block)))
    if not (least := noise * values[-1]) < values[0] < _SMALL * spacing:
        return False
    if _are_round(block[np.tril_indices(len(block), -1)], 10 * values[0]):
        return True
    if len(np.unique(block)) < len(block):  # equal errors leave equal eigenvalues as they are
        values = values[np.diff(values, prepend=0) > least]
    counts = np.arange(1, len(values) + 1)
    return bool((values - values[0] < _CROWDED * np.sqrt(counts) * spacing)[_CROWD - 1 :].any())
