"""Which methods are tried, and in what order. A method may call this for a part of its matrix."""

import sys
from collections.abc import Iterator
from importlib import import_module
from math import isfinite

from ibmi_cli.choices import FAST_METHODS
from ibmi_cli.errors import log
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.methods.interface import Attempt, FailedAttempt, Request


def attempts(request: Request) -> Iterator[Attempt]:
    """From the fastest to the safest. It goes on only after the caller has recorded a failure.

    - `auto` takes the fast methods in turn, and then Cholesky.
    - A method that is named has no fallback once it has failed. If it offers nothing at all,
      Cholesky stands in.
    - Nothing is tried on a diagonal that is not positive, nor once A is known to be at fault.
    """
    asked = request.options.method
    first = {"auto": FAST_METHODS, "ibmi": ["algorithm1"], "cholesky": []}.get(asked, [asked])
    for name in (*first, "cholesky") if isfinite(request.scale.sum()) else ():
        if request.failures and asked != "auto":
            return
        # Asking importlib for a module that is loaded takes as long as a small factor.
        method = sys.modules.get(path := f"ibmi_cli.methods.{name}")
        method = method if method and hasattr(method, "attempts") else import_module(path)
        try:
            for attempt in method.attempts(request):
                yield attempt
                del attempt  # make room for the next
                if request.failures[-1].final:
                    return
        except Breakdown:
            is_proof = getattr(method, "BREAKDOWN_IS_PROOF", False)
            log.info("%s: broke down%s", name, ", so the matrix is not definite" * is_proof)
            if is_proof or asked != "auto":
                request.failures.append(FailedAttempt(name, final=is_proof))
                return
