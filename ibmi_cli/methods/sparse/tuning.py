"""The constants of the sparse method, and its cost model. No decision depends on a timing."""

from typing import NamedTuple

from ibmi_cli import core
from ibmi_cli.linalg.threads import cores
from ibmi_cli.methods.interface import Request

SMALLEST = 900  # rows. Below, dense Cholesky is done before an order is found
LARGEST_FILL = 0.5  # of a dense matrix's memory. A factor that takes more saves no time
BYTES_AN_ENTRY = 120  # of the lower triangle, in all the copies that ordering it takes
STRIP = 128  # columns of a front that are passed on at a time, so as to skip its upper triangle
TASKS_A_CORE = 8  # runs of subtrees, so that the cores end together
SOLVED_BYTES = 2**22  # of the factor, the least that a thread takes in a solve
THREADED_FRONT = 1e8  # flops, from which a front that has no other beside it gets BLAS's threads
FLOPS_SOLVED = 4  # for each entry of the factor, and each column
CACHED_ROWS = 150_000  # of a graph that stays in cache in any order
UNDISSECTED = 600  # rows of a part, on which minimum degree does as well
HUB = 10  # times √p neighbours. Minimum degree takes p² steps on such a row, so it goes last
WIDE = 8  # a graph's squared width over its size. In 2D it is below this, and in 3D far above

_FLOPS_AN_ENTRY = 5000  # the time that finding, ordering and placing an entry of A takes
FLOPS_DISSECTED = 1.5e4  # of a factor, for each entry of A
_DENSEST = 0.1  # above this share of entries, a factor is hardly ever sparse


class Costs(NamedTuple):
    """What shapes the fronts. Times are in flops.

    Attributes:
        subtree: A subtree of so few rows is one front, as handling more costs more than its zeros.
        chain: So many rows of a path in the tree are one front, whatever they touch.
        most_rows: That a front may own after taking in a child.
        a_front: The time spent on a front, whatever its size.
        passed_on: The time that an entry of a front takes to its parent, and back.
        stored: The time that an entry of the factor takes in the solves that verify it.
    """

    subtree: int
    chain: int
    most_rows: int
    a_front: float
    passed_on: float
    stored: float

    def merging_pays(self, own: int, later: int, parent_own: int, parent_later: int) -> bool:
        """Whether a front is better eliminated as part of its parent, in spite of the zeros."""
        size = parent_own + parent_later
        cost = own * (size - later) * (6 * (own + size) + self.stored)
        fits = own + parent_own <= self.most_rows
        return fits and cost <= self.a_front + self.passed_on * later**2


IN_PYTHON = Costs(80, 48, 2**62, 3e6, 300, 450)
IN_CORE = Costs(20, 8, 1024, 7e4, 40, 450)  # it inverts a front's own rows on one core


def costs(request: Request) -> Costs:
    """The whole inverse is formed by Python, front by front."""
    return IN_CORE if core.native and request.goal == "factor" else IN_PYTHON


def dissection_pays(flops: float, entries: int) -> bool:
    """Whether halving the work on a factor, and on its inverse, would repay dissection's time."""
    return flops > FLOPS_DISSECTED * entries


def wider_flops(flops: float) -> float:
    """Ordering, factoring and the recurrences, for a factor that takes so many."""
    return 3 * flops


def most_entries(p: int) -> float:
    """With more, handling them would take a quarter of the time of a dense inversion."""
    return min(_DENSEST * p**2, p**3 / 4 / _FLOPS_AN_ENTRY)


def result_bytes(request: Request) -> int:
    """The whole inverse, or the bands of it that are on their way to a destination."""
    A = request.A
    if isinstance(request.goal, str):
        return 8 * A.size**2 if request.goal == "array" else 0
    return 3 * 8 * A.size * min(cores() * A.tile_side, A.size)
