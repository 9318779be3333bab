"""The loop that takes the methods' attempts in turn, until one passes verification.

Inverses, pseudo-inverses and constrained inverses all pass through it. Small arrays may bypass it,
by way of `small.py`.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ibmi_cli.linalg import Array
from ibmi_cli.matrices.base import Mask
from ibmi_cli.methods import dispatch
from ibmi_cli.methods.interface import Attempt, Request
from ibmi_cli.solver.candidates import Subspace, complete
from ibmi_cli.solver.verification import Accuracy, verify


class Solution(NamedTuple):
    """What the goal asks for, verified.

    Attributes:
        inverse: A `Factorization`, an array, or what the tiles of a destination were made from.
        cut: For a pseudo-inverse, its rank and the gap that decided it, in words.
        warnings: Doubts about the matrix or its rank, which outweigh the errors of arithmetic.
        empties_rows: Whether the eigenvalues left out leave next to nothing of some rows.
        ranks: Those of a multilevel factor.
        scale: That on which it was verified, if that was within a subspace.
        pivots: As for an `Attempt`.
    """

    inverse: Any
    method: str
    rank: int
    logdet: float | None
    accuracy: Accuracy
    history: tuple[float, ...] = ()
    cut: str = ""
    warnings: tuple[str, ...] = ()
    empties_rows: bool = False
    ranks: tuple[int, ...] = ()
    scale: Array | None = None
    pivots: Mask | None = None


def first_verified(
    request: Request, attempts: Iterable[Attempt] | None = None, space: Subspace | None = None
) -> Solution | None:
    """Of the dispatcher's attempts; or of others, whose range is `space`."""
    for attempt in attempts or dispatch.attempts(request):
        candidate = complete(attempt, request, space)
        if accuracy := verify(candidate, request, space):
            rank, logdet = space.rank if space else request.A.size, attempt.F.logdet
            found = Solution(candidate.inverse, attempt.method, rank, logdet, accuracy)
            found = found._replace(scale=space.scale if space else None, pivots=attempt.pivots)
            return found._replace(history=attempt.history, ranks=attempt.F.ranks)
        del attempt, candidate  # make room for the next
    return None
