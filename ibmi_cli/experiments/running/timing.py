"""Run one method on one matrix, on the clock."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import count
from math import inf
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, TypeAlias

import numpy as np

from ibmi_cli.baselines import BASELINES
from ibmi_cli.experiments.config.cases import Case, expand
from ibmi_cli.experiments.running.problem import Problem
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.inputs import as_input
from ibmi_cli.methods.algorithm1.iteration import Sweeps, first_approximation
from ibmi_cli.options import Options, SweepOptions
from ibmi_cli.solver.factor import factorize
from ibmi_cli.solver.solve import invert

_SHORT = 0.5  # seconds, below which one timing is too noisy to stand alone
_TIMED_SWEEPS, _SWEEPS_WORTH = 3, 10.0  # for an extrapolation: so many, or so many seconds
_DENSE_COSTS: dict[tuple[int, SweepOptions], tuple[float, float]] = {}

Observer: TypeAlias = Callable[[Callable[[], Array]], None]
"""Called after each sweep, off the clock, with a function that gives the current H."""


@dataclass
class Run:
    """`H` is the inverse or its diagonal, and `outcome` goes into the case's row."""

    H: Array | None = None
    outcome: dict[str, Any] = field(default_factory=dict)
    estimates: dict[int, float] = field(default_factory=dict)  # by the sweeps done
    seconds: float = 0.0
    sweeps: Sweeps | None = None  # kept only for a measure that goes on from here


def timed(case: Case, problem: Problem, observe: Observer) -> Run:
    """A long case runs once. A short one is repeated, and its first run is a warm-up."""
    _warm_up(case.method, case.target)
    _touch_memory(problem)
    run = _once(case, problem, observe)
    if run.seconds < _SHORT:
        run.seconds = median(_once(case, problem).seconds for _ in range(case.repeats))
    return run


def dense_seconds(A: Array, options: SweepOptions, iterations: int) -> float:
    """The time of so many dense sweeps and their set-up. Beyond one sweep it is extrapolated.

    The quickest of a few sweeps stands for all, since hundreds of them would multiply its noise.
    Dense work does not depend on the entries, so matrices of one size share a timing.
    """
    key = len(A), options
    if key not in _DENSE_COSTS:
        _warm_up("ibmi-dense", "inverse")
        began = perf_counter()
        sweeps = Sweeps(A, replace(options, accelerate=False), dense=True)
        set_up = perf_counter() - began
        times: list[float] = []
        while len(times) < _TIMED_SWEEPS and sum(times) < _SWEEPS_WORTH:
            began = perf_counter()
            sweeps.sweep()
            times.append(perf_counter() - began)
        _DENSE_COSTS[key] = set_up, min(times)
    set_up, each = _DENSE_COSTS[key]
    return set_up + iterations * each


@cache
def _warm_up(method: str, target: str) -> None:
    """Load the method's code and start BLAS's threads."""
    small: dict[str, Any]
    small = {"kernel": ["exp"], "size": [256], "method": [method], "target": [target]}
    (case,) = expand(small | {"effort": [2]}, Path())
    _once(case, Problem(case.source))


def _touch_memory(problem: Problem) -> None:
    """Use and free room for one result.

    A virtual machine can take a second a gigabyte to supply memory that was not used lately.
    That would fall on the cases that run once, and be most of a fast method's time.
    """
    if isinstance(problem.operand, np.ndarray):
        np.ones_like(problem.operand)


def _once(case: Case, problem: Problem, observe: Observer | None = None) -> Run:
    A = problem.A if case.sweeps else problem.operand
    began = perf_counter()
    if case.method in BASELINES:
        run = Run(BASELINES[case.method].run(A, case.target, case.effort))
    elif case.sweeps is None:
        run = _through_the_solver(A, case)
    elif case.method == "first-step":
        run = Run(outcome={"estimate": first_approximation(A, case.sweeps)})
    else:
        run = _sweep(A, case, observe)
    return replace(run, seconds=run.seconds + perf_counter() - began)


def _through_the_solver(A: Any, case: Case) -> Run:
    """As a user calls it, checks and verification included."""
    assert case.tol
    options = Options(method=case.method, tol=case.tol)
    if case.target == "diagonal":
        factor = factorize(as_input(A), options)
        return Run(factor.diagonal(), {"converged": True, "residual": factor.residual})
    result = invert(as_input(A), options)
    return Run(result.inverse, {"converged": result.converged, "residual": result.residual})


def _sweep(A: Array, case: Case, observe: Observer | None) -> Run:
    """Algorithm 1 with the paper's stopping rule alone, on A as it is.

    Doubling is counted in the sweeps that it stands for, so that all rows compare.
    """
    assert case.sweeps and case.tol
    run = Run()
    sweeps = Sweeps(A, case.sweeps, dense=case.method == "ibmi-dense")
    for step in count():
        r = 2**step if case.sweeps.accelerate else step + 1
        estimate = run.estimates[r] = sweeps.sweep()
        if observe:
            paused = perf_counter()
            observe(sweeps.inverse)
            run.seconds -= perf_counter() - paused
        if r >= case.sweeps.max_iterations or not case.tol <= estimate < inf:
            break
    H = sweeps.inverse()
    run.sweeps = sweeps if "next_error" in case.measure else None
    run.H = H if case.target == "inverse" else H.diagonal()
    run.outcome = {"converged": bool(estimate < case.tol), "iterations": r, "estimate": estimate}
    return run
