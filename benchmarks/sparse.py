"""The diagonal of a sparse inverse, against SuperLU's factor alone and against CHOLMOD."""

import os
import subprocess
import sys
from functools import cache, reduce
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import mmwrite
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

from benchmarks.first import first_call, saved
from benchmarks.measure import Rows, race, scratch, seconds, times, with_peak, without_core
from ibmi_cli import factorize
from ibmi_cli.linalg import Array

_DIAGONAL = 2.1


def grid_precision(side: int, dim: int) -> Any:
    chain = sparse.diags_array([-1, _DIAGONAL, -1], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csc_array(reduce(sparse.kronsum, [chain] * dim))


def _closed_form(side: int, dim: int) -> Array:
    """The eigenvectors are products of sines."""
    angles = np.arange(1, side + 1) * np.pi / (side + 1)
    squares = 2 / (side + 1) * np.sin(np.outer(np.arange(1, side + 1), angles)) ** 2
    h = 1 / reduce(np.add.outer, [_DIAGONAL - 2 * np.cos(angles)] * dim)
    for _ in range(dim):
        h = np.tensordot(h, squares, axes=(0, 1))
    return h.ravel()


@cache
def cholmod() -> Path | None:
    program, source = Path("build/cholmod"), Path(__file__).with_name("cholmod.c")
    flags = [
        "-O2",
        "-std=gnu17",
        "-I/usr/include/suitesparse",
        "-lcholmod",
        "-llapack",
        "-lblas",
        "-lm",
    ]
    try:
        subprocess.run(["cc", source, "-o", program, *flags], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        print("(no CHOLMOD or no C compiler: its columns are left out)", file=sys.stderr)
        return None
    return program


def cholmod_seconds(program: Path, Q: Any, *arguments: object) -> float:
    """With BLAS on one thread or on all, whichever is faster. CHOLMOD's own would fight them."""
    taken = []
    with scratch() as folder:
        mmwrite(matrix := folder / "q.mtx", sparse.tril(Q), symmetry="symmetric")
        for threads in (1, os.cpu_count()):
            settings = os.environ | {"OPENBLAS_NUM_THREADS": str(threads), "OMP_THREAD_LIMIT": "1"}
            line = [program, matrix, *map(str, arguments)]
            taken.append(float(subprocess.check_output(line, env=settings)))
    return min(taken)


def _cholmod_diagonal(program: Path, Q: Any, turns: int) -> tuple[float, Array]:
    with scratch() as folder:
        return cholmod_seconds(program, Q, turns, path := folder / "h.bin"), np.fromfile(path)


def mesh_precision(size: int, dim: int) -> Any:
    """The Laplacian of a Delaunay mesh on uniform points, in their order, plus 0.1."""
    points = np.random.default_rng(0).random((size, dim))
    starts, neighbours = Delaunay(points).vertex_neighbor_vertices
    W = sparse.csr_array((np.ones(len(neighbours)), neighbours, starts))
    return sparse.csc_array(sparse.diags_array(W.sum(axis=1) + 0.1) - W)


def _row(name: str, Q: Any, exact: Array | None = None) -> dict[str, object]:
    def ours() -> Array:
        return factorize(Q).diagonal()

    def superlu() -> object:
        options = {"SymmetricMode": True}
        return splu(Q, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)

    h, peak = with_peak(ours)
    plain, superlu_time = race(without_core(ours), superlu, budget=3)
    with saved(Q) as load:
        first = first_call(load, "factorize(A).diagonal()")
    turns, program = [], cholmod()
    for _ in range(3):  # in turns, as the machine's speed drifts
        (taken,) = race(ours, budget=3, most=3)
        theirs, other = _cholmod_diagonal(program, Q, 1 if taken > 1 else 3) if program else (0, h)
        turns.append((taken, theirs))
    taken, theirs = np.min(turns, axis=0)
    row: dict[str, object] = {
        "Matrix": name,
        "ibmi": seconds(taken),
        "First call": seconds(first),
        "Without the core": seconds(plain),
        "Memory": f"{peak / 1e9:.2f} GB",
        "Error": f"{np.abs(h / (other if exact is None else exact) - 1).max():.0e}",
        "Over `splu`": times(taken / superlu_time),
    }
    if program:
        row["CHOLMOD"], row["Over CHOLMOD"] = seconds(theirs), times(taken / theirs)
    elif exact is None:
        row["Error"] = ""
    return row


def diagonals() -> Rows:
    """The error is against the closed form on a grid, and against CHOLMOD on a mesh."""
    for side, dim in ((300, 2), (1000, 2), (30, 3)):
        yield _row("×".join([str(side)] * dim), grid_precision(side, dim), _closed_form(side, dim))
    for size, dim in ((100_000, 2), (27_000, 3)):
        yield _row(f"Delaunay, {size:,} points in {dim}D", mesh_precision(size, dim))
