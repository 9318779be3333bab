"""The solver's main path: check the matrix, try the methods in turn, and refuse if all fail.

`solve` does that for any goal: a factor, an array, or tiles in a file. It does not solve A x = b,
which is in `systems.py`. `invert` calls it for the whole inverse.
"""

from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ibmi_cli.errors import InputError, MatrixError
from ibmi_cli.linalg import EPS, Array
from ibmi_cli.linalg.threads import own_threads
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.destination import Destination, Weighted
from ibmi_cli.matrices.inputs import Input
from ibmi_cli.methods.interface import Goal, Request
from ibmi_cli.options import Options
from ibmi_cli.solver import by_input
from ibmi_cli.solver.checks import Checked
from ibmi_cli.solver.result import Result
from ibmi_cli.solver.rounded import rounding_warnings
from ibmi_cli.solver.route import prepared, solution_of
from ibmi_cli.solver.solution import Solution
from ibmi_cli.spelling import option

Fields = dict[str, Any]  # those that `Result` and `Factor` share


class Solved(NamedTuple):
    """With the matrix that was inverted, for work that is verified against it later."""

    solution: Solution
    fields: Fields
    checked: Checked

    @property
    def scale(self) -> Array:
        """That on which it was verified. Only a matrix of zeros has none."""
        own = self.checked.scale if self.solution.scale is None else self.solution.scale
        return np.where(np.isfinite(own), own, 1.0)


@np.errstate(all="ignore")  # overflow and NaN are for the verification to find
def solve(given: Input, options: Options, goal: Goal) -> Solved:
    """Check the matrix, and return the first attempt that passes verification; or refuse."""
    began = perf_counter()
    require_possible(given, options)
    with own_threads():
        try:
            checked = prepared(given, options)
            request = Request(checked.A, checked.scale, options, goal, began)
            request = by_input.with_noise(request, checked) if options.tol_by_input else request
            solution = solution_of(checked, request)
        except MatrixError as error:
            from ibmi_cli.solver.refusal import amended, finished  # few calls need these modules

            raise finished(amended(error, given, options), given, options) from None
        if solution is None:
            from ibmi_cli.solver.refusal import finished, refusal

            raise finished(refusal(checked, request), given, options)
        return Solved(solution, _fields(solution, checked, request), checked)


def factored(given: Input, options: Options) -> Solved:
    """The same for a factor, whose fields also say whether it was verified on a sample."""
    if options.sweeps:
        raise InputError(
            f"Algorithm 1 ({option('method', 'ibmi')}) gives the whole inverse and no factor. For "
            f"parts of the inverse or for solves, use {option('method', 'auto')}."
        )
    solution, fields, checked = solved = solve(given, options, "factor")
    fields["sampled"] = sampled = checked.A.verified_rows < checked.A.size == solution.rank
    fields["warnings"] = given.matrix.doubts_on_sample * sampled + fields["warnings"]
    return solved


def require_possible(given: Input, options: Options) -> None:
    """Refuse, before the work, options that do not suit this input."""
    p = given.matrix.size
    if options.memory_option and given.matrix.slow_to_read:
        raise InputError(
            f"{option(options.memory_option)} needs the matrix in one machine's memory, and this "
            f"one is streamed or on a cluster. Leave out {option('client')}, allow more memory, or "
            "drop rows."
        )
    if options.rank and options.rank > p:
        raise InputError(
            f"{option('rank')} must be at most the order of the matrix, {p}, not {options.rank}."
        )
    p -= 0 if options.constraints is None else len(options.constraints)
    if options.samples and options.samples <= p + 2:
        raise InputError(
            f"{option('samples', options.samples)} is too few for {p} rows: the inverse of a "
            "sample covariance has no mean, and so no unbiased form, unless N > p + 2. It needs at "
            f"least {p + 3} samples, or fewer rows."
        )


def unbiasing(options: Options, p: int) -> float:
    """Hartlap, Simon and Schneider (2007): E[S⁻¹] = Σ⁻¹(N − 1)/(N − p − 2), for N draws."""
    return (N - p - 2) / (N - 1) if (N := options.samples) else 1.0


def invert(
    given: Input, options: Options, destination: Destination | None = None, *, pruned: bool = False
) -> Result[Any]:
    """With a `destination`, tiles go there, and `inverse` is only what they were made from.

    An array that is `pruned` has zeros for the entries that the promise can do without.
    """
    p = given.matrix.size
    if destination is None:
        to_file = ", or write it to .npy, .h5 or .zarr with `ibmi invert`"
        remedy = f"Ask for a part ({option('factorize')}){to_file * (not options.memory_option)}."
        require_memory(8 * p**2, f"The inverse of order {p}", remedy)
    elif options.samples:
        destination = Weighted(destination, unbiasing(options, p))
    solution, fields, checked = solved = solve(given, options, destination or "array")
    inverse, history = solution.inverse, solution.history
    if pruned:
        from ibmi_cli.solver.pruning import prune

        allowed = max(fields["tol"], EPS * fields["condition"])
        fields["residual"] = prune(inverse, checked.A, solved.scale, fields["residual"], allowed)
    if options.samples and destination is None:
        inverse *= unbiasing(options, solution.rank)
    return Result(inverse, converged=True, iterations=len(history), history=history, **fields)


def _fields(solution: Solution, checked: Checked, request: Request) -> Fields:
    asked, accuracy = request.options.method, solution.accuracy
    tol = accuracy.tol or request.options.tol
    fallbacks = tuple(
        f"The {method} method missed the accuracy asked for, so {solution.method.title()} was used."
        for method in dict.fromkeys(miss.method for miss in request.failures)
        if method != solution.method
    )
    if asked == "multilevel" and solution.method == "cholesky":
        fallbacks += (
            "Cholesky was used, as the matrix is too small to split or its halves do not compress. "
            "The method is still reported as multilevel.",
        )
    doubts = solution.warnings
    if not solution.cut:
        doubts += rounding_warnings(checked, accuracy.least, accuracy.eigenvector)
    doubts = doubts or accuracy.warnings(tol)  # no digits are promised of a result that is in doubt
    return {
        "method": asked if asked == "multilevel" else solution.method,  # even with only one leaf
        "size": request.A.size,
        "rank": solution.rank,
        "logdet": solution.logdet,
        "residual": accuracy.residual,
        "condition": accuracy.condition,
        "_note": "" if doubts else by_input.offer(solution, checked, request),
        "seconds": perf_counter() - request.began,
        "warnings": checked.warnings + fallbacks + doubts,
        "tol": tol,
        "_cut": solution.cut,
    }
