"""The small call: the core checks, factors, inverts and measures a matrix in one go.

Its answer is "verified" or "not mine". A matrix that would get a warning or a refusal, or that
comes near to one, goes the usual way, in `solve.py`. So messages and the promise have one home. The
probes and the steps of Lanczos are the usual ones, and the measures agree up to rounding.

A call takes a few microseconds, so this file counts even the objects that it makes.
"""

from functools import cache, lru_cache
from logging import INFO
from math import sqrt
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ibmi_cli import core
from ibmi_cli.errors import log
from ibmi_cli.factors.dense import Triangular
from ibmi_cli.linalg import EPS, Array
from ibmi_cli.linalg.dense import CORE_ROWS, slack
from ibmi_cli.linalg.norms import START_SEED, seeded_normals
from ibmi_cli.matrices.inputs import as_input
from ibmi_cli.matrices.last_digits import has_all_digits
from ibmi_cli.matrices.resolution import GLANCE
from ibmi_cli.matrices.rounding import Rounding
from ibmi_cli.options import Options
from ibmi_cli.solver.candidates import GAUSSIANS, PROBE_SEED, QUICK, ROUGH_MARGIN
from ibmi_cli.solver.checks import HARMLESS, LARGEST_ASYMMETRY, Checked
from ibmi_cli.solver.recipe import Recipe
from ibmi_cli.solver.result import Result
from ibmi_cli.solver.rounded import CLEAR, rounding_warnings

T = TypeVar("T")

_FLOAT64 = np.dtype(np.float64)


class Findings(NamedTuple):
    """What the core measures: numbers, or an array of each for a stack. NaN if it could not.

    Attributes:
        asymmetry: The widest gap between the triangles of Â.
        absolute, relative: A bound on the `Rounding.limits` that a few entries can show.
        weighted_sum, sum: Of the magnitudes in the least eigenvector, with and without `scale`.
    """

    asymmetry: Any
    logdet: Any
    residual: Any
    condition: Any
    least: Any
    absolute: Any
    relative: Any
    weighted_sum: Any
    sum: Any


@cache
def settings() -> tuple[bytes, bytes, int, int, float]:
    """A shorter draw from the same seed is the start of a longer one."""
    start = seeded_normals(START_SEED, CORE_ROWS)
    probes = seeded_normals(PROBE_SEED, GAUSSIANS * CORE_ROWS)
    return start.tobytes(), probes.tobytes(), QUICK[0], GLANCE, HARMLESS


def is_accurate(found: Any, p: int, tol: float) -> Any:
    """With room to spare. The forward error is at most √p times the residual, and a little more."""
    asymmetry, _, residual, condition, least = found[:5]
    limit = min(tol, LARGEST_ASYMMETRY) / ROUGH_MARGIN
    return (
        (asymmetry <= limit)
        & (residual <= limit / sqrt(p))
        & (condition < limit / EPS)
        & (least > 0)
    )


def is_clear(found: Any, declared: Rounding | None) -> Any:
    """Of any rounding of the entries, as `_is_clear` in `rounded.py` would find too."""
    least, absolute, relative, weighted_sum, total = found[4:]
    if declared:
        absolute, relative = absolute + declared.limits[0], relative + declared.limits[1]
    stands_out = least > (absolute * weighted_sum * weighted_sum + relative * total * total) / 2
    return stands_out if declared else stands_out | (least > CLEAR)


def readable(A: NDArray[Any]) -> tuple[Array, Rounding | None]:
    if A.dtype is _FLOAT64 and A.flags.aligned:
        return A, None
    with np.errstate(all="ignore"):
        return A.astype(np.float64), Rounding.of_type(A.dtype)


def is_mine(p: int, kind: str, method: object, tol: object, jitter: object) -> bool:
    return (
        0 < p <= CORE_ROWS
        and kind in "fiu"
        and type(method) is str
        and method in ("auto", "cholesky")
        and type(tol) is float
        and 0 < tol < 1
        and isinstance(jitter, float)
        and jitter >= 0
        and not log.isEnabledFor(INFO)  # which tells of each attempt
    )


@lru_cache(maxsize=8)
def _recipe(method: str, tol: float, jitter: float, explain: bool) -> Recipe:
    return Recipe(Options(method=method, tol=tol, jitter=jitter, explain=explain))


def outcome(
    kind: type[T], A: Any, method: Any, tol: Any, jitter: float, explain: bool = True
) -> T | None:
    """A `Result` or a `Factor`, for a plain array with no other options; or None."""
    began = perf_counter()
    if not core.native or A.ndim != 2 or (p := len(A)) != A.shape[1]:
        return None
    if not is_mine(p, A.dtype.kind, method, tol, jitter):
        return None
    values, declared = readable(A)
    out = np.empty((p, p) if kind is Result else p * p + slack(p))
    found, v = core.native.small(values, out, kind is Result, jitter, settings())
    if not is_accurate(found, p, tol):
        return None
    if not is_clear(found, declared) and _may_be_rounded(A, jitter, found[4], v):
        return None

    fields: dict[str, Any] = vars(made := object.__new__(kind))  # `__init__` is three times as slow
    fields["method"], fields["warnings"], fields["_cut"] = "cholesky", (), ""
    fields["size"] = fields["rank"] = p
    fields["tol"], fields["_note"] = tol, ""
    _, fields["logdet"], fields["residual"], fields["condition"] = found[:4]
    if kind is Result:
        fields["inverse"], fields["history"] = out, ()
        fields["converged"], fields["iterations"] = True, 0
    else:
        fields["_F"] = Triangular(out, p, found[1])
        fields["sampled"], fields["_axes"], fields["_scale"] = False, (), None
        fields["_recipe"] = _recipe(method, tol, jitter, explain)
    fields["seconds"] = perf_counter() - began
    return made


def _may_be_rounded(A: NDArray[Any], jitter: float, least: float, v: bytes) -> bool:
    if A.dtype is _FLOAT64 and has_all_digits(A.item(0)):
        return False
    stored = (given := as_input(A)).matrix
    with np.errstate(all="ignore"):
        scale = 1 / np.sqrt(stored.diagonal() + jitter)
        checked = Checked(stored, scale, given, stored, stored, ())
        return bool(rounding_warnings(checked, least, np.frombuffer(v)))
