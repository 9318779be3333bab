"""Build the multilevel factor: halve, compress the coupling, recurse, join."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.linalg import EPS, Array
from ibmi_cli.linalg.dense import Breakdown, cholesky, cholesky_solve
from ibmi_cli.linalg.lowrank import LowRank
from ibmi_cli.linalg.norms import top_eigenvalue
from ibmi_cli.linalg.threads import cores, each
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.base import ArrayMatrix, Matrix, length
from ibmi_cli.solver import cost
from ibmi_cli.solver.couplings import coupling
from ibmi_cli.solver.options import Progress, tracked
from ibmi_cli.solver.tree import Leaf, Tree, join

_SAMPLE = 200


class LeafBreakdown(Breakdown):
    """A block of A itself is not positive definite, so compression is not to blame."""


def leaf(A: Matrix, span: slice) -> Leaf:
    n = length(span)
    require_memory(8 * n**2, f"A dense factor of {n} rows, which do not compress,")
    try:
        return Leaf(cholesky(A.read_into(np.zeros((n, n)), span, upper=True).T))  # LAPACK's order
    except Breakdown as error:
        raise LeafBreakdown from error


def affordable_error(A: Matrix, scale: Array, tol: float) -> float:
    """How far each coupling may be off: an error E in Â leaves a residual of about E Ĥ.

    ‖Ĥ‖ is estimated from below on a few diagonal blocks; verification catches a bad guess.
    """
    n = _SAMPLE

    def inverse_norm(A: Matrix, span: slice, _: slice) -> float:
        L, root = leaf(A, span).L, 1 / scale[span]
        return top_eigenvalue(
            lambda x: root * cholesky_solve(L, (root * x)[:, None])[:, 0], n, steps=4
        )

    starts = [(A.size - n) * k // 8 for k in (1, 4, 7)]
    error = tol / max(A.across(inverse_norm, [(slice(i, i + n),) * 2 for i in starts]))
    return error if error > 16 * EPS else 0.0


@dataclass(frozen=True)
class Builder:
    """`tolerance` bounds the Frobenius error of each coupling of Â; 0 means to rounding."""

    scale: Array
    tolerance: float
    seen: NDArray[np.bool_] | None = None

    def factor(self, A: Matrix, progress: Progress) -> Tree | None:
        """None if the two halves of A do not compress, so that Cholesky is cheaper."""
        top = self._couple(A, A.whole)
        if top is None:
            return None
        require_memory(cost.factor_bytes(A.size, top[0].shape[1]), "The factor of this matrix")
        # Tasks of a streamed matrix go to its workers; enough of them even out the threads' loads.
        largest_task = A.region_shape[0] if A.streamed else A.size / (2 * cores()) + 1
        largest_task = max(largest_task, cost.SMALLEST_SPLIT)
        first, second = self._level(A, list(cost.halves(A.whole)), largest_task, progress)
        return self._join(first, second, top)

    def _level(
        self, A: Matrix, blocks: list[slice], largest_task: float, progress: Progress
    ) -> list[Tree]:
        """The top of the tree goes level by level, so that its few nodes can share the cores."""
        if all(length(span) <= largest_task for span in blocks):
            subtrees = A.across(self._subtree, [(span, span) for span in blocks])
            return list(tracked(progress, "Factoring", subtrees, len(blocks)))
        couplings = each(lambda span: self._couple(A, span), blocks)
        split = [cost.halves(span) for span, UV in zip(blocks, couplings, strict=True) if UV]
        below = iter(self._level(A, [h for pair in split for h in pair], largest_task, progress))
        children = [(next(below), next(below), UV) if UV else None for UV in couplings]
        return each(
            lambda job: self._join(*job[1]) if job[1] else leaf(A, job[0]),
            list(zip(blocks, children, strict=True)),
        )

    def _subtree(self, A: Matrix, span: slice, _: slice) -> Tree:
        if A.streamed and length(span) <= A.tile_side:
            block = ArrayMatrix(A.tile(span, span))
            inside = replace(self, scale=self.scale[span], seen=None)
            return inside._subtree(block, block.whole, block.whole)
        UV = self._couple(A, span)
        if UV is None:
            return leaf(A, span)
        first, second = (self._subtree(A, half, half) for half in cost.halves(span))
        return self._join(first, second, UV)

    def _couple(self, A: Matrix, span: slice) -> LowRank | None:
        """U, V with A₁₂ ≈ U Vᵀ in A's own units, or None if the block is better left dense."""
        if length(span) < cost.SMALLEST_SPLIT:
            return None
        I, J = cost.halves(span)
        max_rank = cost.largest_rank(length(span))
        UV = coupling(A, self.scale, (I, J), self.tolerance, max_rank, self.seen)
        if UV is None:
            return None
        U, V = UV
        return (U.T / self.scale[I]).T, (V.T / self.scale[J]).T

    def _join(self, first: Tree, second: Tree, UV: LowRank) -> Tree:
        return join(first, second, UV, max(self.tolerance, EPS))
