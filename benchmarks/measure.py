"""Clocks, memory, the peer to beat, and the real data."""

import os
import platform
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from time import perf_counter, sleep
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy
from scipy.linalg import blas, lapack
from threadpoolctl import threadpool_info

from ibmi_cli import __version__, core
from ibmi_cli.linalg import Array, dense
from ibmi_cli.machine import release_freed_memory

Rows: TypeAlias = Iterator[dict[str, object]]

THREADED_DPOTRF_WORKS = 12_000
_STATUS = Path("/proc/self/status")


def data_file(name: str) -> Path | None:
    """Real data is not ours to ship. IBMI_DATA names the folder that holds it."""
    path = Path(os.environ.get("IBMI_DATA", "data"), name)
    if path.is_file():
        return path
    print(f"(no {path}: its rows are left out)", file=sys.stderr)
    return None


def race(*runners: Callable[[], object], budget: float = 7.0, most: int = 7) -> list[float]:
    """The best time of each. They take turns, and each repeats until it has had its budget."""
    times: list[list[float]] = [[] for _ in runners]
    for _ in range(most):
        for run, taken in zip(runners, times, strict=True):
            if sum(taken) < budget:
                sleep(0.1)  # the threads of the last one's BLAS go to sleep
                began = perf_counter()
                result = run()
                taken.append(perf_counter() - began)
                del result  # freeing is off the clock
    return [min(taken) for taken in times]


def without_core(run: Callable[[], Any]) -> Callable[[], Any]:
    def plain() -> Any:
        native, core.native = core.native, None
        try:
            return run()
        finally:
            core.native = native

    return plain


def lapack_inverse(A: Array) -> Array:
    """One triangle of the inverse, by dpotrf and dpotri on a copy of A."""
    L = A.copy().T
    if len(A) <= THREADED_DPOTRF_WORKS:
        lapack.dpotrf(L, lower=True, clean=False, overwrite_a=True)
    else:
        dense.cholesky(L)
    return lapack.dpotri(L, lower=True, overwrite_c=True)[0]


class Charge(NamedTuple):
    """LAPACK's time at a size where we tile dpotrf, and its best time at half that size."""

    tiled: float
    half: float

    @property
    def seconds(self) -> float:
        """Our tiling must not flatter us, so LAPACK is never charged a lower rate of flops."""
        return min(self.tiled, 8 * self.half)


lapack_times: defaultdict[int, list[float]] = defaultdict(list)  # by size, so far in this run


@cache
def lapack_charge(size: int) -> Charge:
    """Taken once a run, as it does not depend on the entries."""
    whole, half = (np.eye(n) + 0.5 for n in (size, size // 2))
    halves = race(partial(lapack_inverse, half), budget=20) + lapack_times[size // 2]
    return Charge(*race(partial(lapack_inverse, whole)), min(halves))


@cache
def machine() -> str:
    """What a ratio to LAPACK depends on."""
    A = np.ones((2048, 2048), order="F")
    (taken,) = race(lambda: blas.dgemm(1.0, A, A))
    found = [each for each in threadpool_info() if each["user_api"] == "blas"]
    used = next((each for each in found if "scipy.libs" in each["filepath"]), found[0])
    return (
        f"{used['internal_api']} {used['version']}, kernel {used.get('architecture', 'unknown')}, "
        f"{used['num_threads']} threads; dgemm at {2 * len(A) ** 3 / taken / 1e9:.0f} Gflop/s. "
        f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}. "
        f"ibmi {__version__}; the core is {core.state}."
    )


def residual(A: Any, H: Any) -> float:
    """The promise's residual, by NumPy and on other columns than the solver's."""
    root = np.sqrt(A.diagonal())[:, None]
    Omega = np.random.default_rng(7).standard_normal((len(A), 8))
    return float(np.linalg.norm(A @ (H @ (root * Omega)) / root - Omega) / np.linalg.norm(Omega))


def _bytes(status: str, field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+)( kB)?", status)
    return float(found[1]) * (1024 if found[2] else 1) if found else np.nan


def with_peak(run: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the most that the call added to resident memory (Linux only)."""
    if not _STATUS.exists():
        return run(), np.nan
    release_freed_memory()  # or it would be reused unseen
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
    before = _bytes(_STATUS.read_text(), "VmRSS")
    return run(), _bytes(_STATUS.read_text(), "VmHWM") - before


class Run(NamedTuple):
    output: str
    seconds: float
    peak_bytes: float
    bytes_read: float


_REPORTING_COMMAND = """
import atexit, os, sys
from ibmi_cli.__main__ import run

for path in filter(os.path.exists, ["/proc/self/status", "/proc/self/io"]):
    atexit.register(lambda path=path: sys.stderr.write(open(path).read()))
run()
"""


def command(*arguments: object, folder: str | None = None) -> Run:
    """`ibmi` in a process of its own. In the `folder` of another checkout, it is that one's."""
    line = [sys.executable, "-c", _REPORTING_COMMAND, *map(str, arguments)]
    began = perf_counter()
    run = subprocess.run(line, capture_output=True, text=True, cwd=folder)
    taken = perf_counter() - began
    if run.returncode:
        raise RuntimeError(run.stderr)
    return Run(run.stdout, taken, _bytes(run.stderr, "VmHWM"), _bytes(run.stderr, "rchar"))


@contextmanager
def scratch() -> Iterator[Path]:
    """On the project's disk, since /tmp may be memory."""
    with tempfile.TemporaryDirectory(dir="build") as folder:
        yield Path(folder)


def seconds(value: float) -> str:
    if value < 1e-4:
        return f"{1e6 * value:.3g} µs"
    return f"{value:.3g} s" if value >= 0.1 else f"{1000 * value:.3g} ms"


def times(ratio: float) -> str:
    return f"{ratio:.2f}×" if ratio < 3 else f"{ratio:.1f}×"
