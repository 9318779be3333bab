"""Which methods are tried, and in what order."""

import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from math import isfinite
from typing import cast

from ibmi_cli.choices import FAST_METHODS
from ibmi_cli.errors import log
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.methods.interface import Attempt, FailedAttempt, Request

Method = Callable[[Request], Iterator[Attempt]]


def _method(module: str) -> Method:
    """Asking importlib for a module that is loaded takes as long as a small factor."""
    found = getattr(sys.modules.get(module), "attempts", None)
    return cast(Method, found or import_module(module).attempts)


def attempts(request: Request) -> Iterator[Attempt]:
    """From the fastest to the safest. It goes on only after `verify` has recorded a miss.

    - `auto` takes the fast methods in turn, and then Cholesky.
    - A method that is named has no fallback once it has missed. If it offers nothing at all,
      Cholesky stands in.
    - Nothing is tried on a diagonal that is not positive, nor once A is known to be at fault.
    """
    asked = request.options.method
    first = {"auto": FAST_METHODS, "ibmi": ["algorithm1"], "cholesky": []}.get(asked, [asked])
    for name in (*first, "cholesky") if isfinite(request.scale.sum()) else ():
        if request.failures and asked != "auto":
            return
        try:
            for attempt in _method(f"ibmi_cli.methods.{name}")(request):
                yield attempt
                del attempt  # make room for the next
                if request.failures[-1].final:
                    return
        except Breakdown:
            log.info("%s: broke down, so the matrix is not positive definite as computed", name)
            request.failures.append(FailedAttempt(name))
            return
