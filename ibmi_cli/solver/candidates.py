"""From an attempt to the goal: the factor itself, an array, or tiles in a destination.

On the way, the result is multiplied by a few vectors, the probes, on which it will be verified.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from ibmi_cli.linalg import EPS, Array
from ibmi_cli.linalg.dense import allocate, restore_order
from ibmi_cli.linalg.norms import Operator, seeded_normals, top_eigenpair
from ibmi_cli.linalg.threads import each
from ibmi_cli.machine import release_freed_memory
from ibmi_cli.matrices.base import Matrix
from ibmi_cli.matrices.destination import (
    ArrayDestination,
    LowerTiles,
    copy_tiles,
    read_back,
    write_tiles,
)
from ibmi_cli.methods.interface import Attempt, Inverted, Request

_HIGH_RANK = 100  # flops for an entry of H. Making such a factor leaves much memory unreturned
GAUSSIANS = 7  # with the weakest direction, 8 columns: the width that BLAS's kernels like
_SMALL = 1000  # rows, up to which a product costs little more than asking whether to stop
# Lanczos's most steps, and the relative gain at which it stops.
_SHARP, _QUICK, _FAIR, _ROUGH = (40, 1e-4), (6, 0.0), (12, 0.02), (6, 0.2)
_ROUGH_MARGIN = 4  # a rough estimate will do if ε times it is so far below tol


class Probes(NamedTuple):
    """B = D⁻¹[Ω, v], for seeded Gaussian columns Ω and the direction v in which Â is weakest.

    `norm` estimates ‖Â‖₂, and `condition` ‖Â‖₂‖Ĥ‖₂, both from below.
    """

    B: Array
    norm: float
    condition: float


@dataclass(frozen=True)
class Candidate:
    """A result that is not yet verified, and its product X = H·B with the probes B.

    `inverse` is the array; for a destination, whatever the tiles were made from.
    """

    attempt: Attempt
    probes: Probes
    X: Array
    inverse: Array | Matrix | LowerTiles | None = None


def complete(attempt: Attempt, request: Request) -> Candidate:
    """X comes from the very numbers that the user gets, so that verifying X verifies them.

    One machine can trust its own writes. On a cluster, X is taken from the file as written.
    """
    A, goal = request.A, request.goal
    if not (A.on_cluster and not isinstance(goal, str) and (file := goal.shared())):
        return _formed(attempt, request)
    sent = _formed(attempt, replace(request, goal=file))
    X = read_back(file, A, sent.probes.B, sent.X, request.options.progress)
    return replace(sent, X=X)


def _formed(attempt: Attempt, request: Request) -> Candidate:
    A, goal, options = request.A, request.goal, request.options
    if isinstance(attempt, Inverted):
        H = attempt.H
        probes = draw_probes(A.apply, H.apply, request.scale, options.tol)
        if not isinstance(goal, str):
            copy_tiles(H, goal, options.progress)
        return Candidate(attempt, probes, H.times(probes.B), H.dense() if goal == "array" else H)

    probes = draw_probes(attempt.multiply, attempt.solve, request.scale, options.tol, serial=True)
    if goal == "factor":
        return Candidate(attempt, probes, attempt.solve(probes.B))

    tiles = attempt.F.inverse_tiles(consume=True)
    if attempt.F.inverse_flops > _HIGH_RANK * A.size**2:
        release_freed_memory()
    if not isinstance(goal, str):
        X = write_tiles(tiles, A, goal, probes.B, options.progress)
        return Candidate(attempt, probes, X, tiles)
    array = allocate(A.size)
    X = write_tiles(tiles, A, ArrayDestination(array), attempt.ordered(probes.B), options.progress)
    if attempt.order is not None:
        restore_order(array, attempt.order)
    return Candidate(attempt, probes, attempt.restored(X), array)


def draw_probes(A: Operator, H: Operator, scale: Array, tol: float, serial: bool = False) -> Probes:
    """A few Lanczos steps, and more where the estimate has something to decide.

    If each product is `serial`, the two ends of the spectrum are sought side by side.
    """
    p, root = len(scale), 1 / scale
    ends = [lambda x: scale * A(scale * x), lambda x: root * H(root * x)]
    run = each if serial and p > _SMALL else map
    for steps, rtol in [_QUICK, _SHARP] if p <= _SMALL else [_ROUGH, _FAIR]:
        lanczos = partial(top_eigenpair, size=p, steps=steps, rtol=rtol)
        (norm, _), (inverse_norm, v) = run(lanczos, ends)
        condition = max(1.0, norm * inverse_norm) if isfinite(norm * inverse_norm) else inf
        if EPS * condition < tol / _ROUGH_MARGIN:
            break
    columns = np.concatenate([seeded_normals(2502, GAUSSIANS * p), v]).reshape(-1, p)
    return Probes((columns * root).T, norm, condition)
