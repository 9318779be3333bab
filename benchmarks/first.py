"""The first call in a new process, which is the only one that most users make."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.measure import Rows, scratch, seconds, times
from ibmi_cli import KernelMatrix

_TURNS = 7
_PROGRAM = """
import sys, time
sys.path.insert(0, sys.argv[1])
import numpy as np
from ibmi_cli import KernelMatrix, factorize, invert

A = {load}
time.sleep(0.2)  # BLAS's threads, which spin when they start, go to sleep
began = time.perf_counter()
result = {call}
print(time.perf_counter() - began)
"""


def first_call(load: str, call: str = "invert(A)", checkout: str = ".") -> float:
    """Importing ibmi and making A are off the clock. What the call itself imports is on it."""
    line = [sys.executable, "-c", _PROGRAM.format(load=load, call=call), checkout]
    cached = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # as after an install
    return float(subprocess.check_output(line, env=cached))


@contextmanager
def saved(A: Any) -> Iterator[str]:
    """An expression by which another process gets this array, dense or sparse."""
    with scratch() as folder:
        path = Path(folder, "a.npz" if sparse.issparse(A) else "a.npy")
        sparse.save_npz(path, A, compressed=False) if sparse.issparse(A) else np.save(path, A)
        os.sync()  # or the disk would be written to on the clock
        module = "__import__('scipy.sparse').sparse.load_npz" if sparse.issparse(A) else "np.load"
        yield f"{module}({str(path)!r})"


def _row(name: str, form: str, size: int, load: str) -> dict[str, object]:
    """New memory costs a virtual machine far more at some times than at others: hence medians."""
    checkouts = [".", *filter(None, [os.environ.get("IBMI_EARLIER")])]
    turns = [[first_call(load, checkout=each) for each in checkouts] for _ in range(_TURNS)]
    ours, *earlier = zip(*turns, strict=True)
    row = {"Points": name, "Given as": form, "p": size, "First call": seconds(median(ours))}
    for theirs in earlier:
        row["The earlier's"] = seconds(median(theirs))
        row["Gain"], row["Best over best"] = (times(f(theirs) / f(ours)) for f in (median, min))
    return row


def irregular_points() -> Rows:
    """Matérn 3/2 with noise 0.01, on uniform points in the paper's interval or square."""
    for size, dim, scale in ((4096, 1, 6), (16384, 1, 6), (8192, 2, 3)):
        drawn = f"np.random.default_rng(0).uniform(0, {size ** (0.9 / dim)}, ({size}, {dim}))"
        kinds = {f"{dim}D": drawn} | ({"1D, sorted": f"np.sort({drawn}, 0)"} if dim == 1 else {})
        for name, points in kinds.items():
            kernel = f"KernelMatrix({points}, 'matern32', length_scale={scale}, noise=0.01)"
            if points is drawn:
                yield _row(name, "Kernel", size, kernel)
            with saved(eval(kernel, {"np": np, "KernelMatrix": KernelMatrix}).dense()) as load:
                yield _row(name, "Array", size, load)
