"""What is done with a factor: entries, the next matrix, constraints and draws."""

from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from benchmarks.measure import Rows, race, seconds, times, with_peak
from benchmarks.sparse import cholmod, cholmod_seconds, grid_precision
from ibmi_cli import Factor, KernelMatrix, factorize
from ibmi_cli.factors.composed import Permuted


def _row(job: str, against: str, ours: float, theirs: float, show: Any = seconds) -> Any:
    return {
        "Job": job,
        "ibmi": show(ours),
        "Against": against,
        "That takes": show(theirs),
        "Ratio": times(ours / theirs),
    }


def _entries() -> Rows:
    factor = factorize(Q := grid_precision(300, 2))
    taken = race(partial(factor.entries, *Q.tocoo().coords), factor.diagonal, most=15)
    yield _row("`entries` on the pattern of a 300² grid", "`diagonal()`", *taken)


def _solved_widths(factor: Factor, Q: Any) -> list[int]:
    """The columns of each solve that the verification makes."""
    with patch.object(Permuted, "solve", autospec=True, side_effect=Permuted.solve) as solve:
        factor.refactor(Q)
    return [call.args[1].shape[1] for call in solve.call_args_list]


def _refactor(name: str, first: Any, Q: Any) -> Rows:
    factor, job, turns = factorize(first), f"`refactor` and `logdet`, {name}", []
    widths, program = _solved_widths(factor, Q), cholmod()
    for _ in range(3):  # in turns, as the machine's speed drifts
        ours = race(lambda: factor.refactor(Q).logdet, partial(factorize, Q))
        jobs = (widths, []) if program else ()
        turns.append(ours + [cholmod_seconds(program, Q, 7, "again", *each) for each in jobs])
    again, afresh, *theirs = np.min(turns, axis=0)
    peers = f"CHOLMOD's factor, and solves for {sum(widths)} columns", "CHOLMOD's factor alone"
    yield from (_row(job, peer, again, taken) for peer, taken in zip(peers, theirs, strict=False))
    yield _row(job, "`factorize`", again, afresh)


def _autoregression(rho: float, size: int = 100_000) -> Any:
    diagonal = np.r_[1, np.full(size - 2, 1 + rho**2), 1]
    beside = np.full(size - 1, -rho)
    return sparse.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], format="csc")


def _intrinsic() -> Rows:
    Q = grid_precision(1000, 2)
    R = sparse.csc_array(csgraph.laplacian(-Q))
    runs = lambda: factorize(R, constraints="sum").diagonal(), lambda: factorize(Q).diagonal()
    job, against = "The diagonal of an intrinsic field on a 1,000² grid", "The definite case"
    peaks = [with_peak(run)[1] for run in runs]
    yield _row(job, against, *race(*runs, budget=15))
    yield _row("Its memory", against, *peaks, show=lambda peak: f"{peak / 1e9:.2f} GB")


def _draws() -> Rows:
    rng = np.random.default_rng(0)
    factor = factorize(KernelMatrix(rng.uniform(0, 3e4, 100_000), length_scale=6, noise=0.1))
    B = rng.standard_normal((factor.size, 100))
    taken = race(partial(factor.sample, 100, rng=1), partial(factor.solve, B))
    yield _row("100 draws of a Matérn kernel on 10⁵ points in 1D", "A solve, 100 columns", *taken)


def with_a_factor() -> Rows:
    yield from _entries()
    Q = grid_precision(300, 2)
    yield from _refactor("300² grid", Q, 2 * Q + sparse.eye_array(Q.shape[0]) / 10)
    yield from _refactor("AR(1) of 10⁵ rows", _autoregression(0.5), _autoregression(0.9))
    yield from _intrinsic()
    yield from _draws()
