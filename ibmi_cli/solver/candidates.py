"""From an attempt to the goal: the factor itself, an array, or tiles in a destination.

On the way, the result is multiplied by a few vectors, the probes, on which it will be verified.
"""

from functools import partial
from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np

from ibmi_cli.factors.base import Factorization
from ibmi_cli.linalg import EPS, SINGULAR, Array
from ibmi_cli.linalg.norms import Operator, seeded_normals, top_eigenpair
from ibmi_cli.linalg.passes import laid_out
from ibmi_cli.linalg.qr import Projector
from ibmi_cli.linalg.threads import each
from ibmi_cli.matrices.destination import read_back
from ibmi_cli.methods.interface import Attempt, Request

GAUSSIANS = 7  # with the least eigenvector, 8 columns: the width that BLAS's kernels like
PROBE_SEED = 2502
TRIALS = 3  # more vectors, on which a pseudo-inverse must vanish outside its range
_SMALL = 1000  # rows, up to which a product costs little more than asking whether to stop
# Lanczos's most steps, and the relative gain at which it stops.
_SHARP, QUICK, _FAIR, _ROUGH = (40, 1e-4), (6, 0.0), (12, 0.02), (6, 0.2)
ROUGH_MARGIN = 4  # a rough estimate will do if ε times it is so far below tol


class Subspace(NamedTuple):
    """The range of a pseudo-inverse, or what constraints allow, within which it is verified.

    Attributes:
        scale: That of this Â, which with `rank` may be one number for all rows.
        norm: ‖Â‖₂, roughly.
        scaled: The projector on the range of Â.
        perturbed: That on the range of A, after its basis is perturbed by its estimated error. The
            difference that this makes shows how sensitive the result is.
        cleaned: Whether rounding errors were taken out of it, so that it is no eigenspace of Â.
        by_input: Whether that error is the input's rounding, more than float64's.
        slack: How many times ε·condition a last attempt's residual may be, with a warning.
        constraints: `scaled`, if that comes from constraints, and so is known exactly.
    """

    scale: Array
    rank: int
    norm: float
    scaled: Operator
    perturbed: Operator
    cleaned: bool = False
    by_input: bool = False
    slack: float = inf
    constraints: Projector | None = None

    def project(self, X: Array, units: Array) -> Array:
        """`scaled`, on vectors that these `units` take to those of Â."""
        if isinstance(self.scaled, Projector):
            return self.scaled(X, units)
        return self.scaled(X * units[:, None]) / units[:, None]


class Probes(NamedTuple):
    """B = D⁻¹[Ω, v], for seeded Gaussian columns Ω and about the least eigenvector v of Â.

    `norm` estimates ‖Â‖₂, and `condition` ‖Â‖₂‖Ĥ‖₂, both from below.
    """

    B: Array
    norm: float
    condition: float


class Candidate(NamedTuple):
    """What the goal asks for, not yet verified, and its product X = H·B with the probes B."""

    attempt: Attempt
    probes: Probes
    inverse: Any
    X: Array


def complete(attempt: Attempt, request: Request, space: Subspace | None) -> Candidate:
    """X comes from the very numbers that the user gets, so that verifying X verifies them."""
    A, F, goal, progress = request.A, attempt.F, request.goal, request.options.progress
    scale, tol, multiply = request.scale, request.options.tol, attempt.multiply
    if space:
        probes = _probes_within(space, F, tol)
    else:
        serial = bool(multiply) and not attempt.shares_solves
        probes = draw_probes(multiply or A.apply, F.matvec, scale, tol, serial)
    if EPS * probes.condition > SINGULAR:  # it cannot hold, so nothing need be formed
        goal = "factor"
    if isinstance(goal, str):
        inverse, X = F.formed(probes.B, progress) if goal == "array" else (F, F.solve(probes.B))
        return Candidate(attempt, probes, inverse, laid_out(X, "F"))
    # One machine can trust its own writes. On a cluster, X is taken from the file as written.
    file = goal.shared() if A.on_cluster else None
    tiles, X = F.written(A, file or goal, probes.B, progress)
    X = read_back(file, A, probes.B, X, progress) if file else X
    return Candidate(attempt, probes, tiles, X)


def draw_probes(A: Operator, H: Operator, scale: Array, tol: float, serial: bool = False) -> Probes:
    """A few Lanczos steps, and more where the estimate has something to decide.

    If each product is `serial`, the two ends of the spectrum are sought side by side.
    """
    p, root = len(scale), 1 / scale
    ends = [lambda x: scale * A(scale * x), lambda x: root * H(root * x)]
    run = each if serial and p > _SMALL else map
    for steps, rtol in [QUICK, _SHARP] if p <= _SMALL else [_ROUGH, _FAIR]:
        lanczos = partial(top_eigenpair, size=p, steps=steps, rtol=rtol)
        (norm, _), (inverse_norm, v) = run(lanczos, ends)
        condition = max(1.0, norm * inverse_norm) if isfinite(norm * inverse_norm) else inf
        if not tol / ROUGH_MARGIN <= EPS * condition <= SINGULAR:
            break
    columns = np.concatenate([seeded_normals(PROBE_SEED, GAUSSIANS * p), v]).reshape(-1, p)
    return Probes(np.multiply(columns, root, out=columns).T, norm, condition)


def _probes_within(space: Subspace, F: Factorization, tol: float) -> Probes:
    """The usual ones, projected; then the trials Y, and their part in the range of A."""
    scale = space.scale

    def H(b: Array) -> Array:
        if space.constraints:  # the factor projects by itself
            return F.matvec(b)
        return space.project(F.solve(space.project(b[:, None], scale)), 1 / scale)[:, 0]

    # ‖Â‖ is known, so a multiple of the identity stands in for Â, which saves several passes.
    B, norm, condition = draw_probes(lambda x: space.norm * (x / scale / scale), H, scale, tol)
    if space.constraints:  # as they are, they show that H ignores what lies outside
        return Probes(B, norm, condition)
    Y = seeded_normals(7, TRIALS * F.size).reshape(TRIALS, -1).T / scale[:, None]
    columns = space.project(B, scale), Y, space.perturbed(Y)
    return Probes(np.concatenate([each.T for each in columns]).T, norm, condition)
