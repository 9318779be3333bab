"""Whether the digits that the input has can tell it from a singular matrix.

Errors E in the entries of Â move an eigenvalue by about vᵀE v, where v is its unit eigenvector.
Rounding to a spacing u leaves errors of at most u/2, with a variance of u²/12.
"""

from functools import partial
from math import sqrt

import numpy as np

from ibmi_cli.linalg import Array
from ibmi_cli.matrices.base import Matrix
from ibmi_cli.matrices.rounding import Rounding
from ibmi_cli.solver.checks import Checked

_DEVIATIONS = 10  # an eigenvalue so far from zero has one good digit
_SPREAD = 2.5  # k zeros fan out to √(2k) deviations, by the semicircle law; this adds a margin
_BINS = 4099  # a prime, so that round numbers do not share one


def is_within_rounding(checked: Checked, value: float, v: Array, count: int = 1) -> bool:
    """Whether rounding plausibly moved one of `count` zero eigenvalues to `value`."""
    if (rounding := checked.given.rounding) is None:
        return False
    v = v / sqrt(np.einsum("i,i", v, v))
    w = checked.scale * v
    # Most matrices are cleared without a pass: off the diagonal, |Â| is below 1 if A is definite.
    absolute, relative = rounding.limits
    if abs(value) > (absolute * np.abs(w).sum() ** 2 + relative * np.abs(v).sum() ** 2) / 2:
        return False
    A = checked.without_jitter
    parts = A.across(partial(_shifts, w=w, rounding=rounding), A.regions(A.whole, A.whole))
    sums = sum(parts, np.zeros(2 + _BINS))
    # Entries that were equal before rounding have equal errors, which do not average out. They
    # stand out from the values next to theirs, as entries that only rounded alike do not.
    bins = sums[2:]
    alike = bins - (np.roll(bins, 1) + np.roll(bins, -1)) / 2
    largest, variance = sums[0] / 2, (2 * sums[1] + np.square(alike).sum()) / 12
    deviations = max(_DEVIATIONS, _SPREAD * sqrt(count))
    return bool(abs(value) <= min(largest, deviations * sqrt(variance)))


def eigenvalue_errors(checked: Checked) -> tuple[float, float]:
    """How far rounding probably moves a zero eigenvalue, and how far it can, with no pass."""
    absolute, relative = rounding.limits if (rounding := checked.given.rounding) else (0.0, 0.0)
    spacings = absolute * checked.scale**2 + relative
    filled = checked.A.density(checked.scale, 0.0) if rounding else 1.0  # zeros have no error
    return _DEVIATIONS * float(np.median(spacings)) * sqrt(filled), float(spacings.sum()) / 2


def product_errors(checked: Checked, squares: Array) -> Array:
    """The standard deviation of each entry of E v, for a vector v with these squared entries."""
    A, rounding, units = checked.without_jitter, checked.given.rounding, checked.scale**2
    if rounding is None:
        return np.zeros(A.size)

    def variances(A: Matrix, rows: slice, columns: slice) -> Array:
        sums = np.zeros(A.size)
        for i, j, entries in A.nonzeros(rows, columns):
            terms = rounding.spacing(entries) ** 2 * units[i] * units[j] * squares[j] / 12
            sums += np.bincount(np.broadcast_to(i, terms.shape).ravel(), terms.ravel(), A.size)
        return sums

    return np.sqrt(sum(A.across(variances, A.regions(A.whole, A.whole)), np.zeros(A.size)))


def _shifts(A: Matrix, rows: slice, columns: slice, *, w: Array, rounding: Rounding) -> Array:
    """For the terms t = wᵢwⱼuᵢⱼ of a region: Σ|t|, Σt², and Σ±t for each stored value ±x."""
    sums = np.zeros(2 + _BINS)
    with np.errstate(all="ignore"):
        for i, j, entries in A.nonzeros(rows, columns):
            spacing = rounding.spacing(entries)
            terms = (spacing * w[i] * w[j]).ravel()
            sums[:2] += np.abs(terms).sum(), np.einsum("i,i", terms, terms)
            places = rounding.places(entries, spacing).ravel() % _BINS
            sums[2:] += np.bincount(places, terms * np.sign(entries).ravel(), _BINS)
    return sums


def rounding_warnings(checked: Checked, least: float, weakest: Array) -> tuple[str, ...]:
    if not ((rounding := checked.given.rounding) and is_within_rounding(checked, least, weakest)):
        return ()
    return (
        f"The matrix is probably singular: its least eigenvalue ({least:.2g} on a unit diagonal) "
        f"is within the rounding of its entries to {rounding.name}. Unless they are "
        "exact, the inverse is mostly rounding error. --pseudo takes such eigenvalues as zero.",
    )
