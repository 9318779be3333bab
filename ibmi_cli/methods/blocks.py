"""A matrix that falls apart, in any order of its rows, is done part by part.

Each part goes back to the dispatcher, and so gets its own best method. Tiny parts would cost more
in Python than in arithmetic, so all those of one size are factored together, as a stack.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ibmi_cli.errors import log
from ibmi_cli.factors.composed import BlockDiagonal, by_parts
from ibmi_cli.factors.stack import Stack, stacked_product
from ibmi_cli.linalg import Array, Indices
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.machine import has_room, require_memory
from ibmi_cli.matrices.components import LARGEST_SHARE, split
from ibmi_cli.methods import dispatch
from ibmi_cli.methods.interface import Attempt, Request
from ibmi_cli.options import silent, tracked

BREAKDOWN_IS_PROOF = True  # each part is a principal block of A

_SMALLEST = 800  # rows. Below, dense Cholesky is done before the parts are found
_TINY = 48  # rows, up to which NumPy's slower routines cost less than a call for each part
_DENSE_PART = 900  # rows, below which a part gets a dense factor, whatever its zeros
_MOST_FILL = 16  # entries of such factors for each of A, above which one sparse factor is better
_FEW_ENTRIES = 2**22  # so many cost nothing worth saving


def attempts(request: Request) -> Iterator[Attempt]:
    """Each part's first attempt. After a failure, the next of each part that can do better."""
    A, by_name = request.A, request.options.method == "blocks"
    labels = A.components() if by_name or A.size >= _SMALLEST else None
    if labels is None and by_name:  # it is its own only part
        yield from dispatch.attempts(replace(request, options=request.options.with_any_method))
    if labels is None or not (by_name or _pays(request, np.bincount(labels))):
        return

    stacks, others = split(labels, np.arange(A.size), _TINY)
    log.info("blocks: %d tiny parts, and %d others", sum(map(len, stacks)), len(others))
    require_memory(32 * sum(i.size * i.shape[1] for i in stacks), "Factoring the tiny parts")
    rows = [*others, *(i.ravel() for i in stacks)]
    parts = [_Part(request, i) for i in others]
    stacked = [_stacked(A.diagonal_blocks(i)) for i in stacks]
    due = parts
    while True:
        for part in tracked(request.options.progress, "Factoring", due, len(due)):
            if not part.advance(request):
                return
        held = [part.attempt for part in parts] + stacked
        due = [part for part in parts if part.attempt.can_tighten]
        F = BlockDiagonal(A.size, rows, [each.F for each in held])
        multiply = partial(by_parts, rows, [each.multiply for each in held if each.multiply])
        yield Attempt("blocks", F, multiply, can_tighten=bool(due))
        del F, held, multiply  # make room for the next
        if not due:
            return


def _pays(request: Request, sizes: Indices) -> bool:
    A, squares = request.A, np.square(sizes, dtype=np.float64)
    if sizes.max() > LARGEST_SHARE * A.size:
        return False
    entries = A.density(request.scale, 0.0) * A.size**2
    if request.goal == "array":  # beside the result, a copy of each part and its inverse
        return has_room(8 * (A.size**2 + min(squares.sum(), entries) + squares.sum()))
    return bool(squares[sizes < _DENSE_PART].sum() <= max(_MOST_FILL * entries, _FEW_ENTRIES))


class _Part:
    """The attempts on some rows. Only the whole is verified, so they learn of its failures."""

    attempt: Attempt

    def __init__(self, whole: Request, rows: Indices) -> None:
        options = replace(whole.options.with_any_method, progress=silent)
        goal = whole.goal if isinstance(whole.goal, str) else "factor"
        A, scale = whole.A.selected(rows), whole.scale[rows]
        self.request = Request(A, scale, options, goal, noise=whole.noise)
        self.attempts = dispatch.attempts(self.request)

    def advance(self, whole: Request) -> bool:
        failures = self.request.failures
        failures += whole.failures[-1:]
        if attempt := next(self.attempts, None):
            self.attempt = attempt._replace(multiply=attempt.multiply or self.request.A.apply)
            return True
        if failures[-1].final:
            raise Breakdown
        whole.failures.append(failures[-1]._replace(method="blocks"))
        return False


def _stacked(parts: Array) -> Attempt:
    try:
        L = np.linalg.cholesky(parts)
        W = np.linalg.inv(L.mT).mT  # so that W L = 1, which keeps the residual of WᵀW small
    except np.linalg.LinAlgError as error:
        raise Breakdown from error
    logdet = 2 * float(np.log(L.diagonal(axis1=1, axis2=2)).sum())
    return Attempt(
        "blocks", Stack(np.asarray(W), np.asarray(L), logdet), partial(stacked_product, parts)
    )
