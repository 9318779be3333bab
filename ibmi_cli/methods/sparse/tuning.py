"""The constants of the sparse method, and its cost model. No decision depends on a timing."""

from ibmi_cli.linalg.threads import cores
from ibmi_cli.methods.interface import Request

SMALLEST = 900  # rows. Below, dense Cholesky is done before an order is found
LARGEST_FILL = 0.5  # of a dense matrix's memory. A factor that takes more saves no time
BYTES_AN_ENTRY = 120  # of the lower triangle, in all the copies that ordering it takes
SUBTREE = 80  # rows: a subtree this small is one front, as Python costs more than its zeros
CHAIN = 48  # rows of a path in the tree that are one front, whatever they touch
STRIP = 128  # columns of a front that are passed on at a time, so as to skip its upper triangle
HUB = 10  # times √p neighbours. Minimum degree takes p² steps on such a row, so it goes last
WIDE = 8  # a graph's squared width over its size. In 2D it is below this, and in 3D far above

_FLOPS_AN_ENTRY = 5000  # the time that finding, ordering and placing an entry of A takes
_DENSEST = 0.1  # above this share of entries, a factor is hardly ever sparse
_FLOPS_A_FRONT = 3e6  # the time that Python spends on it
_FLOPS_PASSED_ON = 300  # the time that an entry of a front takes to its parent, and back
_FLOPS_STORED = 450  # the time that an entry of the factor takes in the solves that verify it


def most_entries(p: int) -> float:
    """With more, handling them would take a quarter of the time of a dense inversion."""
    return min(_DENSEST * p**2, p**3 / 4 / _FLOPS_AN_ENTRY)


def merging_pays(own: int, later: int, parent_size: int) -> bool:
    """Whether a front is better eliminated as part of its parent, in spite of the zeros stored."""
    zeros = own * (parent_size - later)
    cost = zeros * (6 * (own + parent_size) + _FLOPS_STORED)
    return cost <= _FLOPS_A_FRONT + _FLOPS_PASSED_ON * later**2


def result_bytes(request: Request) -> int:
    """The whole inverse, or the bands of it that are on their way to a destination."""
    A = request.A
    if isinstance(request.goal, str):
        return 8 * A.size**2 if request.goal == "array" else 0
    return 3 * cores() * 8 * A.size * min(A.tile_side, A.size)
