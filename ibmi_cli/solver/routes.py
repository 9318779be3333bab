"""The routes to a factor, from the fastest to the safest, until one keeps the promise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import NotConvergedError, ResourceError
from ibmi_cli.linalg import EPS, Array, Indices
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.solver import tree
from ibmi_cli.solver.checks import Checked
from ibmi_cli.solver.cost import SMALLEST_SPLIT
from ibmi_cli.solver.multilevel import Builder, LeafBreakdown, affordable_error, leaf
from ibmi_cli.solver.options import Options
from ibmi_cli.solver.ordering import find_order
from ibmi_cli.solver.verification import SINGULAR, Spectrum, Verdict, spectrum

T = TypeVar("T")


@dataclass(frozen=True)
class Candidate:
    """A factor of A[order, order] that is not yet verified. `seen` is in A's own order."""

    F: tree.Tree
    order: Indices | None = None
    seen: NDArray[np.bool_] | None = None

    def ordered(self, B: Array) -> Array:
        """A copy of B, with its rows in the factor's order."""
        return np.array(B if self.order is None else B[self.order], order="F")

    def restored(self, B: Array) -> Array:
        if self.order is None:
            return B
        out = np.empty_like(B)
        out[self.order] = B
        return out

    def solve(self, B: Array) -> Array:
        return self._through(tree.solve, B)

    def spectrum(self, scale: Array, tol: float) -> Spectrum:
        return spectrum(lambda x: self._through(tree.multiply, x), self.solve, scale, tol)

    def _through(self, operation: Callable[[tree.Tree, Array], Array], B: Array) -> Array:
        block = self.ordered(B.reshape(len(B), -1))
        return self.restored(operation(self.F, block)).reshape(B.shape)


@dataclass(frozen=True)
class Outcome(Generic[T]):
    value: T
    method: str
    verdict: Verdict
    warnings: tuple[str, ...]


def first_that_holds(
    A: Checked,
    options: Options,
    finish: Callable[[Candidate], tuple[T, Verdict]],
    dense: Callable[[], tuple[T, Verdict]] | None = None,
    *,
    reorder: bool = True,
    slack: float = 1.0,
) -> Outcome[T]:
    """`finish` makes the result from a factor, and judges it. `dense` replaces Cholesky.

    The first compression is `slack` times looser than is nearly sure to keep the promise.
    Raises Breakdown if the matrix is at fault.
    """
    tol, warnings = options.tol, A.warnings
    missed: Verdict | Breakdown | None = None
    if options.method != "cholesky" and A.matrix.size >= SMALLEST_SPLIT:
        found = _multilevel(A, options, finish, reorder, slack)
        if isinstance(found, tuple):
            return Outcome(found[0], "multilevel", found[1], warnings + found[1].warnings(tol))
        missed = found
    if missed is not None:
        if isinstance(missed, Verdict) and not missed.singular and options.method == "multilevel":
            raise _not_converged("The multilevel method", missed, tol, "Use --method auto")
        warnings += ("The multilevel method missed the accuracy asked for, so Cholesky was used.",)

    options.progress("Cholesky", 0, 3)  # inverting is the other two thirds
    try:
        value, verdict = dense() if dense else finish(Candidate(leaf(A.matrix, A.matrix.whole)))
    except ResourceError as error:
        if isinstance(missed, Breakdown) or (missed and missed.singular):
            raise Breakdown from error  # too large for a second opinion
        raise
    if verdict.singular:
        raise Breakdown
    if not verdict.keeps_promise(tol):
        raise _not_converged("Cholesky", verdict, tol, "Rounding allows no better: raise --tol")
    if missed is not None and options.method == "multilevel":
        raise NotConvergedError(
            "The multilevel method broke down, as this matrix is close to singular. Use "
            "--method auto, which falls back on Cholesky."
        )
    # A matrix that does not compress is a tree of one leaf.
    method = "multilevel" if options.method == "multilevel" else "cholesky"
    return Outcome(value, method, verdict, warnings + verdict.warnings(tol))


def _multilevel(
    checked: Checked,
    options: Options,
    finish: Callable[[Candidate], tuple[T, Verdict]],
    reorder: bool,
    slack: float,
) -> tuple[T, Verdict] | Verdict | Breakdown | None:
    """The result, or how the tightest compression failed, or None if A does not compress."""
    A, scale, tol = checked.matrix, checked.scale, options.tol
    order = find_order(A, scale, tol) if reorder else None
    if order is not None:
        A, scale = A.permuted(order), scale[order]

    missed: Verdict | Breakdown | None = None
    tolerances = [affordable_error(A, scale, slack * tol)]
    for tolerance in tolerances:
        seen = np.zeros(A.size, dtype=bool)
        builder = Builder(scale, tolerance, None if A.points is None else seen)
        tighter = 0.0
        try:
            if (F := builder.factor(A, options.progress)) is None:
                return missed
            seen = seen if order is None else seen[np.argsort(order)]
            value, missed = finish(Candidate(F, order, seen))
        except LeafBreakdown:
            raise
        except Breakdown as error:
            missed = error
        else:
            # Once compression is down to rounding, a warning tells of any error that is left.
            if missed.keeps_promise(tol) and (missed.is_accurate(tol) or not tolerance):
                return value, missed
            if missed.proven_singular:
                raise Breakdown
            del value, F  # make room for the next attempt
            if len(tolerances) == 1:
                tighter = tolerance * min(tol, SINGULAR) / missed.measured / 30
        if tolerance:
            tolerances.append(tighter if tighter > 16 * EPS else 0.0)
    return missed


def _not_converged(method: str, verdict: Verdict, tol: float, remedy: str) -> NotConvergedError:
    what = "a residual" if verdict.measured == verdict.residual else "an error"
    return NotConvergedError(
        f"{method} reached {what} of {verdict.measured:.1e}, and tol is {tol:g}. {remedy}."
    )
