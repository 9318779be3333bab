"""The cost model: when splitting a block is cheaper than inverting it dense."""

from bisect import bisect_left
from functools import cache
from time import perf_counter

import numpy as np

from ibmi_cli.linalg import blas
from ibmi_cli.machine import available_memory, has_room
from ibmi_cli.matrices.base import length

SMALLEST_SPLIT = 560  # below this, the fixed cost of a node outweighs what splitting saves


def halves(span: slice) -> tuple[slice, slice]:
    middle = span.start + length(span) // 2
    return slice(span.start, middle), slice(middle, span.stop)


def _split_flops(n: int, k: int) -> int:
    """Inverting a block through two dense halves and a coupling of rank k.

    The thin terms are weighted by how much slower than dgemm they run.
    """
    return n**3 // 4 + 2 * n**2 * k + 20 * n * k**2 + 40 * k**3


def largest_rank(n: int) -> int:
    """The rank of a coupling above which its block is cheaper dense, at n³ flops.

    Where even that rank would not fit, neither does the dense block: stop looking early.
    """
    rank = bisect_left(range(n), n**3, key=lambda k: _split_flops(n, k))
    return rank if has_room(64 * n * rank) else available_memory() // (64 * n)


def factor_bytes(n: int, rank: int) -> int:
    """Room to factor and invert, if no coupling has more than this rank."""
    levels = (n // SMALLEST_SPLIT).bit_length()
    # Deeper couplings are smaller blocks, and are taken to have ranks that fall as in 2D.
    ranks = sum(max(rank * 0.75**level, min(rank, 16)) for level in range(levels))
    return int(8 * n * (n / 2**levels + 2 * ranks + 4 * rank))


@cache
def flop_rate() -> float:
    """Flops a second in dgemm. For estimates shown to users; no decision depends on a timing."""
    X = np.ones((768, 768), order="F")
    seconds = []
    for _ in range(3):
        began = perf_counter()
        blas.gemm(X, X)
        seconds.append(perf_counter() - began)
    return 2 * len(X) ** 3 / min(seconds)
