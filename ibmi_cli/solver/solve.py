"""The one loop, and the two calls that go through it."""

from time import perf_counter
from typing import Any, cast

import numpy as np

from ibmi_cli.errors import InputError
from ibmi_cli.linalg.threads import own_threads
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.destination import Destination
from ibmi_cli.matrices.inputs import Input
from ibmi_cli.methods.interface import Attempt, Factored, Goal, Request
from ibmi_cli.options import Options
from ibmi_cli.solver.attempts import attempts
from ibmi_cli.solver.candidates import Candidate, complete
from ibmi_cli.solver.checks import Checked, check
from ibmi_cli.solver.factor import Factor
from ibmi_cli.solver.refusal import refusal
from ibmi_cli.solver.result import Result
from ibmi_cli.solver.rounded import rounding_warnings
from ibmi_cli.solver.verification import Accuracy, verify

Fields = dict[str, Any]  # those that `Result` and `Factor` share


@np.errstate(all="ignore")  # overflow and NaN are for the verification to find
def solve(given: Input, options: Options, goal: Goal) -> tuple[Candidate, Fields]:
    """Check the matrix, and return the first attempt that passes verification; or refuse."""
    began = perf_counter()
    with own_threads():
        checked = check(given, options)
        request = Request(checked.A, checked.scale, options, goal, began)
        for attempt in attempts(request):
            candidate = complete(attempt, request)
            if accuracy := verify(candidate, request):
                return candidate, _fields(attempt, checked, request, accuracy)
            del attempt, candidate  # make room for the next
        raise refusal(checked, request)


def invert(given: Input, options: Options, destination: Destination | None = None) -> Result[Any]:
    """With a `destination`, tiles go there, and `inverse` is only what they were made from."""
    if destination is None:
        p = given.matrix.size
        remedy = "Write it to .npy, .h5 or .zarr with `ibmi invert`, or ask for a part (--only)."
        require_memory(8 * p**2, f"The inverse of order {p}", remedy)
    candidate, fields = solve(given, options, destination or "array")
    history = candidate.attempt.history
    fields |= {"converged": True, "iterations": len(history), "history": history}
    return Result(candidate.inverse, **fields)


def factorize(given: Input, options: Options) -> Factor:
    if options.sweeps:
        raise InputError(
            "Algorithm 1 (--method ibmi) gives the whole inverse and no factor. For parts of the "
            "inverse or for solves, use the method auto, sparse, multilevel or cholesky."
        )
    candidate, fields = solve(given, options, "factor")
    fields["sampled"] = given.matrix.verified_rows < given.matrix.size
    factored = cast(Factored, candidate.attempt)
    return Factor(**fields, _axes=given.axes, _factored=factored, _tol=options.tol)


def _fields(attempt: Attempt, checked: Checked, request: Request, accuracy: Accuracy) -> Fields:
    asked, tol = request.options.method, request.options.tol
    fallbacks = tuple(
        f"The {method} method missed the accuracy asked for, so {attempt.method.title()} was used."
        for method in dict.fromkeys(miss.method for miss in request.misses)
        if method != attempt.method
    )
    doubts = accuracy.warnings(tol) + rounding_warnings(checked, accuracy.least, accuracy.weakest)
    return {
        "method": asked if asked == "multilevel" else attempt.method,  # even with only one leaf
        "size": request.A.size,
        "logdet": attempt.logdet,
        "residual": accuracy.residual,
        "condition": accuracy.condition,
        "seconds": perf_counter() - request.began,
        "warnings": checked.warnings + fallbacks + doubts,
    }
