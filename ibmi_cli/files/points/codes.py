"""Numbers that stand for "missing", as −9999 does."""

import re

import numpy as np
from numpy.typing import NDArray

_CODE = re.compile(
    r"-?(9{2,}(\.9+)?|999\.25|[78]888|7777"  # nines, and their kin in well logs and weather records
    r"|3276[78]|65535|214748364[78]"  # the ends of integer types
    r"|1e\+(09|[1-9]\d+)|(9\.96921|3\.40282|1\.70141)e\+3[68])"  # NetCDF's, float32's and Surfer's
)
_EXTREMES = 3  # distinct values at each end of a column that may be codes
_FAR = 30  # times the range of all others: any value that recurs so far off is suspect


def codes_for_missing(column: NDArray[np.float64]) -> list[tuple[float, int]]:
    """Values far from all else that look like a code, or recur; with how often each occurs."""
    distinct, counts = np.unique(column, return_counts=True)
    ends = {*range(len(distinct))[:_EXTREMES], *range(len(distinct))[-_EXTREMES:]}
    suspects = [k for k in sorted(ends) if _is_code(float(distinct[k]), counts[k] > 1)]
    rest = np.delete(np.arange(len(distinct)), suspects)
    if not len(rest):
        return []

    def gap(k: int, others: NDArray[np.intp]) -> float:
        value, low, high = distinct[[k, others[0], others[-1]]].tolist()
        return float(max(low - value, value - high))

    def extent(others: NDArray[np.intp]) -> float:
        return float(distinct[others[-1]]) - float(distinct[others[0]])

    def is_apart(k: int) -> bool:
        """One that lies between zero and the rest may be their least."""
        is_inner = 0 < distinct[k] < distinct[rest[0]] or distinct[rest[-1]] < distinct[k] < 0
        return gap(k, rest) > max(abs(float(distinct[k])) / 2, 2 * extent(rest) if is_inner else 0)

    found = [k for k in suspects if is_apart(k)]
    for k, others in ((rest[0], rest[1:]), (rest[-1], rest[:-1])):
        if counts[k] > 1 and len(others) >= _EXTREMES and gap(k, others) > _FAR * extent(others):
            found.append(k)
    return [(float(distinct[k]), int(counts[k])) for k in found]


def _is_code(value: float, recurs: bool) -> bool:
    # float32 leaves a code six right digits. A lone 99 is more likely a measurement.
    is_spelled = any(_CODE.fullmatch(f"{value:.{digits}g}") for digits in (6, 7, 15))
    return is_spelled and (recurs or abs(value) > 100)
