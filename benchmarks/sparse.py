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

from benchmarks.measure import Rows, race, scratch, seconds, times, with_peak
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
def _cholmod() -> Path | None:
    program, source = Path("build/cholmod"), Path(__file__).with_name("cholmod.c")
    flags = ["-O2", "-std=gnu17", "-I/usr/include/suitesparse", "-lcholmod", "-llapack", "-lblas"]
    try:
        subprocess.run(["cc", source, "-o", program, *flags], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        print("(no CHOLMOD or no C compiler: its columns are left out)", file=sys.stderr)
        return None
    return program


def _cholmod_diagonal(program: Path, Q: Any, turns: int) -> tuple[float, Array]:
    """With BLAS on one thread or on all, whichever is faster. CHOLMOD's own would fight them."""
    taken = []
    with scratch() as folder:
        matrix, diagonal = folder / "q.mtx", folder / "h.bin"
        mmwrite(matrix, sparse.tril(Q), symmetry="symmetric")
        for threads in (1, os.cpu_count()):
            settings = os.environ | {"OPENBLAS_NUM_THREADS": str(threads), "OMP_THREAD_LIMIT": "1"}
            line = [program, matrix, diagonal, str(turns)]
            taken.append(float(subprocess.check_output(line, env=settings)))
        return min(taken), np.fromfile(diagonal)


def _row(side: int, dim: int) -> dict[str, object]:
    Q, exact = grid_precision(side, dim), _closed_form(side, dim)

    def ours() -> Array:
        return factorize(Q).diagonal()

    def superlu() -> object:
        options = {"SymmetricMode": True}
        return splu(Q, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)

    h, peak = with_peak(ours)
    ours_time, superlu_time = race(ours, superlu)
    row: dict[str, object] = {
        "Grid": "×".join([str(side)] * dim),
        "ibmi": seconds(ours_time),
        "Memory": f"{peak / 1e9:.2f} GB",
        "Error": f"{np.abs(h / exact - 1).max():.0e}",
        "`splu`": seconds(superlu_time),
        "Over `splu`": times(ours_time / superlu_time),
    }
    if program := _cholmod():
        taken, h = _cholmod_diagonal(program, Q, turns=1 if ours_time > 7 else 5)
        row["CHOLMOD"], row["Over CHOLMOD"] = seconds(taken), times(ours_time / taken)
        row["Its error"] = f"{np.abs(h / exact - 1).max():.0e}"
    return row


def diagonals() -> Rows:
    for side, dim in ((300, 2), (1000, 2), (30, 3)):
        yield _row(side, dim)
