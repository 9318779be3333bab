"""The front door: check a matrix, take a route, verify, and explain a refusal."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ibmi_cli.errors import InputError, NotPositiveDefiniteError
from ibmi_cli.linalg import Array
from ibmi_cli.linalg.dense import Breakdown, allocate, cholesky_inverse, mirror
from ibmi_cli.linalg.threads import own_threads
from ibmi_cli.machine import release_freed_memory, require_memory
from ibmi_cli.matrices.base import ArrayMatrix, Matrix
from ibmi_cli.matrices.destination import ArrayDestination, Destination
from ibmi_cli.solver.checks import Checked, checked
from ibmi_cli.solver.factor import Factor, overflow
from ibmi_cli.solver.inverse import Inverse
from ibmi_cli.solver.options import Options
from ibmi_cli.solver.ordering import restore_order
from ibmi_cli.solver.rounded import rounding_warnings
from ibmi_cli.solver.routes import Candidate, Outcome, first_that_holds
from ibmi_cli.solver.tree import Leaf
from ibmi_cli.solver.verification import Verdict, judge, probes, spectrum
from ibmi_cli.solver.writing import write_tiles

T = TypeVar("T")

DenseRoute: TypeAlias = Callable[[Matrix], tuple[Matrix, float]]
"""Cholesky done elsewhere: from A to its inverse and log det A."""

_SLACK = 8  # not for a factor: likelihoods add up its errors


@dataclass(frozen=True, eq=False)
class Result:
    """A verified inverse. `history` is the paper's error estimate after each sweep.

    `iterations` is 0 for the direct methods, and `logdet` is None for Algorithm 1.
    """

    inverse: Any = field(repr=False)
    method: str
    size: int
    converged: bool
    iterations: int
    residual: float
    condition: float
    logdet: float | None
    seconds: float
    warnings: tuple[str, ...]
    history: tuple[float, ...] = field(repr=False)


class _Made(NamedTuple):
    inverse: Any
    logdet: float | None
    history: tuple[float, ...] = ()


def invert(
    matrix: Matrix,
    options: Options,
    destination: Destination | None = None,
    dense: DenseRoute | None = None,
) -> Result:
    """With a `destination`, tiles go there, and `inverse` is only what they were made from."""
    began = perf_counter()
    if destination is None:
        remedy = "Write it to .npy, .h5 or .zarr with `ibmi invert`, or ask for a part (--only)."
        require_memory(8 * matrix.size**2, f"The inverse of order {matrix.size}", remedy)

    def run(A: Checked) -> Outcome[_Made]:
        return _with_rounding(A, _sweep(A, options) if options.sweeps else directly(A))

    def directly(A: Checked) -> Outcome[_Made]:
        def elsewhere() -> tuple[_Made, Verdict]:
            assert dense
            H, logdet = dense(A.matrix)
            return _Made(H, logdet), _judge_explicit(A, H, options.tol)

        def finish(candidate: Candidate) -> tuple[_Made, Verdict]:
            return _form_inverse(A, candidate, options, destination)

        # An order can only be undone in memory.
        reorder = destination is None
        return first_that_holds(
            A, options, finish, elsewhere if dense else None, reorder=reorder, slack=_SLACK
        )

    outcome = _explained(matrix, options, run)
    made, verdict = outcome.value, outcome.verdict
    return Result(
        inverse=made.inverse,
        method=outcome.method,
        size=matrix.size,
        converged=True,
        iterations=len(made.history),
        residual=verdict.residual,
        condition=verdict.condition,
        logdet=made.logdet,
        seconds=perf_counter() - began,
        warnings=outcome.warnings,
        history=made.history,
    )


def factorize(matrix: Matrix, options: Options) -> Factor:
    if options.sweeps:
        raise InputError(
            "Algorithm 1 (--method ibmi) gives the whole inverse and no factor. For parts of the "
            "inverse or for solves, use the method auto, multilevel or cholesky."
        )
    began = perf_counter()
    return _explained(matrix, options, lambda A: _factor(A, options, began))


def _factor(A: Checked, options: Options, began: float) -> Factor:
    sampled = A.source.assumption is not None

    def finish(candidate: Candidate) -> tuple[Candidate, Verdict]:
        found = candidate.spectrum(A.scale, options.tol)
        X = candidate.solve(B := probes(A.scale, found))
        seen = np.zeros(len(X), dtype=bool) if candidate.seen is None else candidate.seen
        return candidate, judge(A.matrix, A.scale, B, X, found, seen if sampled else None)

    outcome = _with_rounding(A, first_that_holds(A, options, finish))
    return Factor(
        method=outcome.method,
        size=A.matrix.size,
        logdet=outcome.value.F.logdet,
        residual=outcome.verdict.residual,
        condition=outcome.verdict.condition,
        sampled=outcome.verdict.sampled,
        seconds=perf_counter() - began,
        warnings=A.source.warnings + outcome.warnings,
        _axes=A.source.axes,
        _parts=outcome.value,
        _tol=options.tol,
    )


def _with_rounding(A: Checked, outcome: Outcome[T]) -> Outcome[T]:
    doubts = rounding_warnings(A, outcome.verdict.least, outcome.verdict.weakest)
    return replace(outcome, warnings=outcome.warnings + doubts)


def _explained(matrix: Matrix, options: Options, run: Callable[[Checked], T]) -> T:
    """Check the matrix and run; where it has no inverse, say why and what would help."""

    def with_jitter(jitter: float) -> Factor:
        trial = replace(options, jitter=jitter, method="auto", sweeps=None)
        return _factor(checked(matrix, trial), trial, perf_counter())

    with np.errstate(all="ignore"), own_threads():
        try:
            A = checked(matrix, options)
            return run(A)
        except (NotPositiveDefiniteError, Breakdown) as error:
            at_the_door = error.with_traceback(None) if not isinstance(error, Breakdown) else None
        # Outside the handler, whose traceback would keep the failed attempt's arrays alive.
        from ibmi_cli.solver import refusal

        if at_the_door:
            raise refusal.with_remedy(at_the_door, matrix, options, with_jitter)
        raise refusal.explain(A, options, with_jitter)


def _form_inverse(
    A: Checked, candidate: Candidate, options: Options, destination: Destination | None
) -> tuple[_Made, Verdict]:
    F, logdet, p = candidate.F, candidate.F.logdet, A.matrix.size
    if isinstance(F, Leaf) and destination is None:  # the factor turns into the result, in place
        options.progress("Cholesky", 1, 3)
        H = mirror(cholesky_inverse(F.L)).T
        return _Made(H, logdet), _judge_explicit(A, ArrayMatrix(H), options.tol)

    found = candidate.spectrum(A.scale, options.tol)
    tiles = Inverse(F, consume=True)
    if F.nbytes > 8 * p**2 / 4:  # making so large a factor has left as much again behind
        release_freed_memory()
    H = allocate(p if destination is None else 0)
    B, target = probes(A.scale, found), destination or ArrayDestination(H)
    X = write_tiles(tiles.lower, A.matrix, target, candidate.ordered(B), options.progress)
    if candidate.order is not None:
        restore_order(H, candidate.order)
    verdict = judge(A.matrix, A.scale, B, candidate.restored(X), found)
    if not np.isfinite(X).all() and not verdict.proven_singular and np.isfinite(found.condition):
        raise overflow()
    return _Made(H if destination is None else tiles, logdet), verdict


def _judge_explicit(A: Checked, H: Matrix, tol: float) -> Verdict:
    found = spectrum(A.matrix.apply, H.apply, A.scale, tol)
    X = H.times(B := probes(A.scale, found))
    if not np.isfinite(X).all():
        raise Breakdown  # singular or overflowing: the refusal tells which
    return judge(A.matrix, A.scale, B, X, found)


def _sweep(A: Checked, options: Options) -> Outcome[_Made]:
    from ibmi_cli.solver.sweeps.stopping import converge

    verdicts = []

    def accept(H: Array) -> bool:
        verdicts.append(_judge_explicit(A, ArrayMatrix(H), options.tol))
        if verdicts[-1].proven_singular:
            raise Breakdown
        return verdicts[-1].keeps_promise(options.tol)

    H, history = converge(A.matrix.dense(), options, accept)
    warnings = A.warnings + verdicts[-1].warnings(options.tol)
    return Outcome(_Made(H, None, tuple(history)), "ibmi", verdicts[-1], warnings)
