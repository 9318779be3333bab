"""Which eigenvalues count as zero, and whether a gap sets them apart from the others."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from ibmi_cli.linalg import EPS, Array, Indices
from ibmi_cli.matrices.inputs import Input
from ibmi_cli.solver.checks import Checked, name_rows
from ibmi_cli.solver.pseudo.spectrum import CLEAR_GAP, Spectrum, ceiling
from ibmi_cli.solver.rounded import is_within_rounding
from ibmi_cli.spelling import option

_STANDS_OUT = 20  # a narrower gap is clear too, at so many times the ratio of the next two
_SUSPECT = 1e-6  # of ‖Â‖: an eigenvalue that float32, or six digits, could have made of a zero
_NO_PART = 0.01  # of a row's mean part in the eigenvectors kept
_LEFT = 0.9  # of its variance. With more, such a row just follows from larger ones
_ERROR_REACH = 2, 100  # times a negative eigenvalue: positive ones that are, and may be, errors too


class Zeros(NamedTuple):
    """How many eigenvalues are within rounding of zero, and how many others are below that."""

    zero: int
    negative: int


def zeros(spectrum: Spectrum, rounded: Checked | None = None) -> Zeros:
    """By float64's rounding, and with `rounded` by that of the input too."""
    order = np.argsort(np.abs(spectrum.values))
    values = spectrum.values[order]
    most = ceiling(len(spectrum.scale), spectrum.norm)
    least = np.abs(values[(values < 0) & (values >= -most)]).max(initial=EPS * spectrum.norm)
    count = _at_widest_gap(np.abs(values), least, most, otherwise=most)

    def is_kept(j: int) -> bool:
        vector = spectrum.vectors[:, order[j]]
        return not (rounded and is_within_rounding(rounded, values[j], vector, j + 1))

    step = 1  # each test may take a pass, so they double their stride and then halve it
    while count + step <= len(values) and not is_kept(count + step - 1):
        count, step = count + step, 2 * step
    count += bisect_left(range(count, min(count + step - 1, len(values))), True, key=is_kept)
    return Zeros(count, int(np.count_nonzero(values[count:] < 0)))


def error_level(least: float, size: int, norm: float) -> float:
    """A negative eigenvalue shows how large the errors are, which make positive ones too."""
    return max(-_ERROR_REACH[0] * least, ceiling(size, norm))


def numerical_rank(spectrum: Spectrum) -> int:
    """How many eigenvalues stand above the errors."""
    values, p = spectrum.values, len(spectrum.scale)
    least, level = max(-values[0], EPS * spectrum.norm), error_level(values[0], p, spectrum.norm)
    most = min(max(level, _ERROR_REACH[1] * least), values[-1] / 2)  # some must be left
    return p - _at_widest_gap(values, least, max(most, least), otherwise=level)


def _at_widest_gap(values: Array, least: float, most: float, otherwise: float) -> int:
    """How many values lie below a clear gap that opens between `least` and `most`."""
    first, last = values.searchsorted([least, most], "right")
    above = np.append(values, np.inf)[first : last + 1]
    gaps = above / np.append(least, values[first:last])
    return int(first + gaps.argmax() if gaps.max() >= CLEAR_GAP else np.sum(values <= otherwise))


class Cut(NamedTuple):
    """Where the spectrum of Â is cut.

    Attributes:
        left_out: The largest magnitude of an eigenvalue that counts as zero; 0 if none does.
        kept: The others, or the least of them, ascending.
        unit: If all rows have the same scale, what takes these to the eigenvalues of A; else 0.
        emptied: The rows that have next to no part in the eigenvectors kept, and so lose variance.
    """

    left_out: float
    kept: Array
    norm: float
    unit: float = 0.0
    emptied: Indices = np.arange(0)

    @classmethod
    def of(cls, spectrum: Spectrum, count: int, variances: Array) -> "Cut":
        """Above the first `count` eigenvalues."""
        values, scale, squares = spectrum.values, spectrum.scale, spectrum.vectors**2
        p, diagonal = len(scale), variances * scale**2
        if spectrum.is_complete:
            part, left = squares[:, count:].sum(axis=1), squares[:, count:] @ values[count:]
        else:
            part = 1 - squares[:, :count].sum(axis=1)
            left = diagonal - squares[:, :count] @ values[:count]
        emptied = np.flatnonzero((part < _NO_PART * (p - count) / p) & (left < _LEFT * diagonal))
        left_out = np.abs(values[:count]).max(initial=EPS * spectrum.norm)
        unit = 0.0 if np.ptp(scale) else 1 / scale[0] ** 2
        return cls(left_out, values[count:], spectrum.norm, unit, emptied)

    def overlooked(self, rank: int) -> tuple[str, ...]:
        """A warning of tiny eigenvalues that were kept, as when float32 was saved as float64."""
        kept = self.kept
        gaps = kept[1:] / kept[:-1] * (kept[:-1] < _SUSPECT * self.norm)
        if not (len(gaps) and gaps.max() >= CLEAR_GAP):
            return ()
        last = int(gaps.argmax())
        return (
            f"The rank is in doubt: eigenvalues up to {kept[last]:.2g} on a unit diagonal were "
            f"kept, as they are beyond the input's rounding, but the next is {kept[last + 1]:.2g}. "
            f"If the matrix was rounded before it was saved, {option('rank', rank - last - 1)} "
            "leaves them out.",
        )

    def in_words(self, given: Input, rank: int, least_kept: float) -> tuple[str, tuple[str, ...]]:
        """The gap, and warnings: if it is not clear, and if rows are emptied."""
        kept, unit, doubts = min(self.kept[0], least_kept), self.unit or 1.0, []
        gap, next_gap = kept / self.left_out, self.kept[:2][-1] / self.kept[0]
        words = (
            f"{'on a unit diagonal, ' * (not self.unit)}the least eigenvalue kept is "
            f"{kept * unit:.3g}, and those left out are within {self.left_out * unit:.3g} of zero, "
            f"a gap of a factor {gap:.2g}"
        )
        if not gap >= min(CLEAR_GAP, _STANDS_OUT * next_gap):
            doubts.append(
                f"There is no clear gap at rank {rank}: {words}. The result depends strongly on "
                "the rank, so check it against what the matrix should have."
            )
        if len(self.emptied):
            doubts.append(
                f"Rank {rank} empties {name_rows(given, self.emptied)}: the result is zero there, "
                "or nearly so. If those variances are small only because of their units, rescale "
                "the variables or raise the rank."
            )
        return words, tuple(doubts)
