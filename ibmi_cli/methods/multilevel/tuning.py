"""The constants of the multilevel method, and its cost model. No decision depends on a timing.

Those of cross approximation stand in `linalg/lowrank.py`, and those that find neighbours in a
stored matrix in `matrices/ordering.py`.
"""

from bisect import bisect_left
from math import sqrt

from ibmi_cli.linalg import EPS
from ibmi_cli.machine import available_memory, has_room

SMALLEST_SPLIT = 560  # below this, the fixed cost of a node outweighs what splitting saves
SAMPLE_ROWS = 200  # of a diagonal block that estimates ‖Ĥ‖: a millisecond's work
SAMPLE_EIGHTHS = (1, 4, 7)  # where those blocks start: spread out, and away from the ends
SAMPLE_STEPS = 4  # of Lanczos on each, as only the order of magnitude matters
SLACK = 8  # an inverse first tries so much more error than the bound allows
_STRICT_ROWS = 6000  # up to which a factor takes none of that slack
RETRY_MARGIN = 30  # a second attempt aims so far below tol, as errors do not shrink in proportion
ROUNDING = 16 * EPS  # a tolerance below this cannot be told from none
WHITENED = 1 / 2  # of a coupling's tolerance: what is dropped after whitening is amplified by F
HIGH_RANK = 100  # flops for an entry of H. Making such a factor leaves much memory unreturned
BAND_TILE = 256  # rows of a tile, where most of H is zero and only a band is written
MOSTLY_ZEROS = 0.25  # of the tiles of H. Small pages for more take longer than large ones for all
PROOF_ROWS = 1000  # of a sampled kernel, on which a failed join is tested
_LEAST_PANEL, _PANEL_ROOTS = 800, 6  # rows, and times √p. The time changes little around them
_LEAST_PANELLED = 2400, 64  # rows and columns of a thin factor, below which panels cost more
_RANK_DECAY, _LEAST_RANK = 0.75, 16  # from a level to the next: about 1/√2, as on a 2D grid
_NESTED = 1.5  # what a dense block costs inside the tree, over what it costs alone
_LARGEST_SHARE, _SHARE_POWER = 4, 0.75  # the time of a coupling grows as n^1.5, or faster
_BYTES_A_RANK = 32  # for each row: U and V, with room to grow and to be joined


def _split_flops(n: int, k: int) -> int:
    """Inverting a block through two dense halves and a coupling of rank k.

    The thin terms are weighted by how much slower than dgemm they run.
    """
    return n**3 // 4 + 2 * n**2 * k + 20 * n * k**2 + 40 * k**3


def largest_rank(n: int, nested: bool = False) -> int:
    """The rank of a coupling above which its block is cheaper dense, at n³ flops.

    A `nested` block costs half as much again, as the couplings above it are solved with its factor.
    Where even that rank would not fit, neither does the dense block: stop looking early.
    """
    rank = bisect_left(
        range(n), (_NESTED if nested else 1) * n**3, key=lambda k: _split_flops(n, k)
    )
    return rank if has_room(_BYTES_A_RANK * n * rank) else available_memory() // (_BYTES_A_RANK * n)


def factor_slack(size: int) -> float:
    """How much more error a factor may have in each coupling, for the same relative one in log det.

    Each compressed block adds an error to log det. These are roughly independent, so their sum
    grows like √p, while log det grows like p.
    """
    return min(max(1, sqrt(size / _STRICT_ROWS)), SLACK / 2)


def error_share(n: int, size: int) -> float:
    """The tolerance for the coupling within n rows, over the mean one.

    The few large couplings take most of the time, and the many small ones would make most of the
    error. So the large ones get more, and the sum of the squares stays about the same.
    """
    return float(min(sqrt(size / SMALLEST_SPLIT) / 2, _LARGEST_SHARE) * (n / size) ** _SHARE_POWER)


def panels_pay(n: int, k: int) -> bool:
    """Whether a factor of this shape has panels far from the cut, and columns to save there."""
    return n >= _LEAST_PANELLED[0] and k >= _LEAST_PANELLED[1]


def panel_rows(size: int) -> int:
    """The most rows in a panel. Small ones have the lower ranks, and large ones the fewer cores."""
    return max(_LEAST_PANEL, int(_PANEL_ROOTS * sqrt(size)))


def panel_error(tolerance: float, count: int) -> float:
    """What each of so many panels may be off by. Their errors add in squares."""
    return tolerance / sqrt(count)


def largest_panel_rank(m: int, k: int) -> int:
    """Above it, basis and core together are hardly smaller than the panel."""
    return 9 * m * k // (10 * (m + k))


def factor_bytes(n: int, rank: int, top_bytes: int) -> int:
    """Room to factor and invert, if the top coupling has this rank and takes these bytes."""
    levels = (n // SMALLEST_SPLIT).bit_length()
    ranks = (max(rank * _RANK_DECAY**level, min(rank, _LEAST_RANK)) for level in range(levels))
    thin = sum(min(8 * n * k, 1.5 * top_bytes) for k in ranks)
    return int(8 * n * (n / 2**levels + rank) + 2 * thin + 3 * top_bytes)
