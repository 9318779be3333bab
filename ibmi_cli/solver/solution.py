"""The one loop: attempts in turn, until one passes verification."""

from typing import Any, NamedTuple

from ibmi_cli.methods.interface import Request
from ibmi_cli.solver.attempts import attempts
from ibmi_cli.solver.candidates import complete
from ibmi_cli.solver.verification import Accuracy, verify


class Solution(NamedTuple):
    """What the goal asks for, verified.

    Attributes:
        inverse: `Parts` for a factor, an array, or what the tiles of a destination were made from.
        cut: For a pseudo-inverse, its rank and the gap that decided it, in words.
        warnings: Doubts about the matrix or its rank, which outweigh the errors of arithmetic.
        empties_rows: Whether the eigenvalues left out leave next to nothing of some rows.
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


def first_verified(request: Request) -> Solution | None:
    for attempt in attempts(request):
        candidate = complete(attempt, request)
        if accuracy := verify(candidate, request):
            inverse = attempt if request.goal == "factor" else candidate.inverse
            size = request.A.size
            return Solution(
                inverse, attempt.method, size, attempt.logdet, accuracy, attempt.history
            )
        del attempt, candidate  # make room for the next
    return None
