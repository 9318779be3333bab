"""Small matrices, stacks of them, and users' own files, against SciPy and NumPy."""

import logging
import os
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from time import sleep
from timeit import repeat

import numpy as np
import scipy.linalg

from benchmarks.first import first_call, saved
from benchmarks.measure import Rows, seconds, times, without_core
from ibmi_cli import IBMIError, factorize, invert
from ibmi_cli.files.read import read_matrix
from ibmi_cli.linalg import Array

_KEYS = {"meerklass_covariance.npz": "cov"}


def _best(*runs: Callable[[], object], size: int) -> list[float]:
    """Calls in a loop, as a sampler makes them. The loops take turns."""

    def loop(run: Callable[[], object]) -> float:
        sleep(0.12)  # the threads of the last one's BLAS go to sleep
        return min(repeat(run, number=1, repeat=min(3000 // size, 100) or 1))

    return list(np.min([[*map(loop, runs)] for _ in range(8 if size < 3000 else 3)], axis=0))


def _against_scipy(A: Array) -> tuple[float, dict[str, object]]:
    ours = partial(invert, A)
    peers = [partial(scipy.linalg.inv, A, assume_a=kind) for kind in (None, "pos")]
    taken, plain, *theirs = _best(ours, without_core(ours), *peers, size=len(A))
    with saved(A) as load:
        first = min(first_call(load) for _ in range(2))
    return taken / min(theirs), {
        "p": len(A),
        "ibmi": seconds(taken),
        "First call": seconds(first),
        "`scipy.linalg.inv`": seconds(min(theirs)),
        "Ours over that": times(taken / min(theirs)),
        "Without the core": times(plain / min(theirs)),
    }


def _no_structure(*shape: int) -> Array:
    B = np.random.default_rng(0).standard_normal((*shape, 2 * shape[-1]))
    return B @ B.mT


def _our_density(A: Array, b: Array) -> object:
    factor = factorize(A)
    return factor.solve(b), factor.logdet


def _their_density(A: Array, b: Array) -> object:
    factor = scipy.linalg.cho_factor(A, check_finite=False)
    solved = scipy.linalg.cho_solve(factor, b, check_finite=False)
    return solved, 2 * np.log(factor[0].diagonal()).sum()


def matrices() -> Rows:
    for size in (10, 30, 100, 300, 600, 1000):
        A, b = _no_structure(size), np.ones(size)
        ours, theirs = _best(partial(_our_density, A, b), partial(_their_density, A, b), size=size)
        yield _against_scipy(A)[1] | {
            "Factor, solve and logdet, over SciPy's": times(ours / theirs)
        }


def stacks() -> Rows:
    for count, size in ((10**5, 3), (10**5, 10), (10**4, 30), (10**3, 100)):
        A = _no_structure(count, size)
        ours, theirs = _best(partial(invert, A), partial(np.linalg.inv, A), size=2000)
        (few,) = _best(without_core(partial(invert, A[:100])), size=3000)
        yield {
            "Matrices": count,
            "p": size,
            "ibmi": seconds(ours),
            "`numpy.linalg.inv`": seconds(theirs),
            "Ours over that": times(ours / theirs),
            "Without the core, from 100": times(few * count / 100 / theirs),
        }


def real_files() -> Rows:
    """Each file in IBMI_DATA that inverts as it stands, given as an array."""
    found, ratios = [], []
    logging.getLogger("ibmi_cli").setLevel(logging.ERROR)
    for path in sorted(Path(os.environ.get("IBMI_DATA", "data")).glob("*")):
        try:
            A = np.array(read_matrix(path, _KEYS.get(path.name)).matrix.dense())
            found.append((len(A), path.name, invert(A).method, A))
        except IBMIError:
            continue
    if not found:
        print("(IBMI_DATA names no folder of matrices)", file=sys.stderr)
        return
    for _, name, method, A in sorted(found, key=lambda each: each[:2]):
        with warnings.catch_warnings(action="ignore"):  # SciPy's, of units that differ widely
            ratio, row = _against_scipy(A)
        ratios.append(ratio)
        yield (row := {"File": name, "Method": method} | row)
    yield dict.fromkeys(row, "") | {"File": "The median", "Ours over that": times(median(ratios))}
