"""A case becomes a row: run it, then take its measures off the clock."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from ibmi_cli.errors import IBMIError, ResourceError
from ibmi_cli.experiments.config.cases import Case
from ibmi_cli.experiments.running.problem import Problem, norm
from ibmi_cli.experiments.running.timing import Run, dense_seconds, timed
from ibmi_cli.linalg import EPS, Array, Indices
from ibmi_cli.linalg.blas import gemm
from ibmi_cli.linalg.dense import Breakdown, cholesky, cholesky_solve
from ibmi_cli.linalg.norms import frobenius, two_norm
from ibmi_cli.methods.algorithm1.iteration import Sweeps
from ibmi_cli.methods.algorithm1.literal import iterates
from ibmi_cli.methods.algorithm1.partition import sets_of, sweep_order
from ibmi_cli.methods.algorithm1.rate import convergence_rate
from ibmi_cli.options import SweepOptions

# Dense matrices that a method holds besides A, its result included.
_WORKSPACE = {"cholesky": 1.2, "lu": 2.0, "ldl": 2.0, "multilevel": 2.0, "auto": 2.0, "cg": 6.0}
_USUAL_WORKSPACE = 3.5
_SCALING = 1e4  # the largest factor of a row
_SCALED_SWEEPS = 10  # enough for the slowest mode to lead
_CONVERGED = 1e-8


@dataclass(frozen=True)
class Record:
    """What a case gave: its row, and the curves of its history."""

    row: dict[str, Any]
    curves: dict[str, list[float]] = field(default_factory=dict)


def record(case: Case, problem: Problem | None = None) -> Record:
    """A case that fails is a row too, with its reason."""
    try:
        with np.errstate(all="ignore"):  # a method that diverges is a result, not a warning
            return _Measurement(case, problem or Problem(case.source)).take()
    except Exception as error:
        return failure(case, error)


def failure(case: Case, error: BaseException) -> Record:
    reason = str(error) if isinstance(error, IBMIError) else f"{type(error).__name__}: {error}"
    if isinstance(error, Breakdown):
        reason = "The matrix is not positive definite as computed. Add `noise`."
    status = "skipped" if isinstance(error, ResourceError | MemoryError) else "failed"
    return Record(case.parameters() | {"status": status, "reason": reason})


class _Measurement:
    """A measure that does not apply to the case's method is None."""

    def __init__(self, case: Case, problem: Problem) -> None:
        self.case, self.problem = case, problem
        self.curves: dict[str, list[float]] = defaultdict(list)

    def take(self) -> Record:
        case, problem = self.case, self.problem
        compares = {*case.measure, *case.history} - {"estimate", "flops", "rate", "bound_rate"}
        for_measures = 2 * bool(compares) + 6 * ("scaled_rate" in compares)
        problem.require_room(1 + _WORKSPACE.get(case.method, _USUAL_WORKSPACE) + for_measures)
        run = timed(case, problem, self._observe)
        row = case.parameters() | run.outcome | {"size": problem.size, "seconds": run.seconds}
        row |= {name: self._measure(name, run) for name in case.measure}
        if row.get("dense_seconds") is not None:
            row["extrapolated"] = not self._ran_dense and row["iterations"] > 1
        if problem.warnings:
            row["reason"] = " ".join(problem.warnings)
        return Record(row | {"status": "ok"}, self._history(run))

    def _observe(self, inverse: Callable[[], Array]) -> None:
        if wanted := {"error", "block_error", "rate_line"}.intersection(self.case.history):
            H = inverse()
            if "error" in wanted:
                self.curves["error"].append(norm(H - self.problem.reference))
            if wanted != {"error"}:
                self.curves["block_error"].append(self._block_error(H))

    def _history(self, run: Run) -> dict[str, list[float]]:
        options, wanted = self.case.sweeps, self.case.history
        if not (options and wanted and run.estimates):
            return {}
        curves = self.curves | {"estimate": list(run.estimates.values())}
        r = np.array(list(run.estimates))
        if "rate_line" in wanted:
            curves["rate_line"] = list(curves["block_error"][0] * self._rate ** (r - 1))
        if "bound" in wanted and options.initial_guess == "identity" and self._bound_rate:
            at_start = self._block_error(np.eye(self.problem.size))
            curves["bound"] = list(at_start * self._bound_rate**r)
        return {"iteration": r.tolist()} | {name: curves[name] for name in wanted if name in curves}

    def _measure(self, name: str, run: Run) -> float | None:
        case, problem, H = self.case, self.problem, run.H
        match name:
            case "condition":
                return problem.condition
            case "flops":
                return self._flops(run)
            case "dense_seconds" if self._ran_dense:
                return run.seconds
            case "dense_seconds" if case.sweeps and run.estimates:
                return dense_seconds(problem.A, case.sweeps, run.outcome["iterations"])
            case "error" if H is not None:
                return norm(H - problem.exact(case.target))
            case "next_error" if run.sweeps and case.target == "inverse":
                return self._next_error(run.sweeps)
            case "relative_error" if H is not None:
                exact = problem.exact(case.target)
                return max(norm(H - exact) / norm(exact), EPS)  # the reference resolves no less
            case "block_error" if case.sweeps and H is not None and H.ndim == 2:
                return self._block_error(H)
            case "floor" if case.sweeps:
                return self._floor()
            case "rate" if case.sweeps:
                return self._rate
            case "scaled_rate" if case.sweeps:
                return self._scaled_rate()
            case "bound_rate" if case.sweeps:
                return self._bound_rate
        return None

    @property
    def _options(self) -> SweepOptions:
        assert self.case.sweeps
        return self.case.sweeps

    @property
    def _ran_dense(self) -> bool:
        return self.case.method == "ibmi-dense" and not self._options.accelerate

    @cached_property
    def _sets(self) -> list[Indices]:
        return sets_of(self.problem.A, self._options)

    @cached_property
    def _rate(self) -> float:
        return convergence_rate(self.problem.A, self._sets)

    def _block_error(self, H: Array) -> float:
        second = np.ix_(self._sets[1], self._sets[1])
        return norm(H[second] - self.problem.reference[second])

    def _next_error(self, sweeps: Sweeps) -> float:
        sweeps.sweep()
        H = sweeps.inverse()
        H -= self.problem.reference
        return norm(H)

    def _scaled_rate(self) -> float | None:
        """What the last of a few sweeps does to the error on D A D, by the literal algorithm.

        The tuned sweeps begin by undoing any scaling, so they could not show an effect.
        """
        A, sets = self.problem.A, self._sets
        d = np.random.default_rng(0).permutation(np.geomspace(1, _SCALING, len(A)))
        units = np.outer(d, d)
        guess = np.eye(len(A) - len(sets[0]))
        course = iterates(A * units, sets, guess, self._options.variant)
        *_, before, after = (
            norm(H * units - self.problem.reference) for H, _ in islice(course, _SCALED_SWEEPS)
        )
        # Once the sweeps have converged, the ratio is of two rounding errors.
        return after / before if after > _CONVERGED * norm(self.problem.reference) else None

    def _floor(self) -> float:
        """The paper's estimate ‖H[I,:] A[:,C]‖ of LAPACK's inverse: rounding, and nothing else."""
        I = sweep_order(self._sets, self._options)[-1]
        size = frobenius if self._options.inferred else norm
        columns = np.delete(self.problem.A, I, axis=0).T
        return size(gemm(self.problem.reference[I], columns)) if columns.size else 0.0

    @cached_property
    def _bound_rate(self) -> float | None:
        """‖A₂⁻¹A₂₁A₁⁻¹A₁₂‖₂², which the paper's theorem has for two sets without overlap."""
        A, sets = self.problem.A, self._sets
        if len(sets) != 2 or sum(map(len, sets)) != len(A):
            return None
        L1, L2 = (cholesky(A[np.ix_(I, I)]) for I in sets)
        A12 = A[np.ix_(*sets)]

        def couple(X: Array) -> Array:
            return gemm(A12.T, cholesky_solve(L1, gemm(A12, X)))

        size = two_norm(
            lambda x: cholesky_solve(L2, couple(x[:, None])).ravel(),
            lambda y: couple(cholesky_solve(L2, y[:, None].copy())).ravel(),
            len(L2),
            steps=100,
            rtol=1e-8,
        )
        return size**2

    def _flops(self, run: Run) -> float | None:
        """The paper's counts: n³/3 + 2p²n for a set of n indices, 7p³/3 for a direct inverse."""
        p = self.problem.size
        if self.case.method == "ibmi-dense":
            steps = [len(I) ** 3 / 3 + 2 * p**2 * len(I) for I in self._sets]
            return len(run.estimates) * sum(steps) + steps[0] * self._options.inferred
        return 7 * p**3 / 3 if self.case.method in ("lu", "ldl") else None
