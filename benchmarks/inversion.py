"""The whole call `invert(A)`, checks and verification included, against LAPACK."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from importlib.util import find_spec

import numpy as np
import scipy.linalg
from scipy.io import mmread

from benchmarks.earlier import earlier_invert
from benchmarks.first import first_call, saved
from benchmarks.matrices import PLANE, factors, grid_matrices, irregular, kernel
from benchmarks.measure import (
    THREADED_DPOTRF_WORKS,
    Rows,
    data_file,
    lapack_charge,
    lapack_inverse,
    lapack_times,
    race,
    residual,
    seconds,
    times,
    with_peak,
)
from benchmarks.sparse import grid_precision
from ibmi_cli import KernelMatrix, invert
from ibmi_cli.files.points import read_points
from ibmi_cli.linalg import Array
from ibmi_cli.linalg.dense import mirror
from ibmi_cli.matrices.grids import grid

LINE = ("exp", "rbf", "iquad", "matern32")


def _row(name: str, A: Array, **options: object) -> dict[str, object]:
    result = invert(A, **options)
    method = f"{result.method} ({result.iterations})" if result.iterations else result.method
    ours_residual = residual(A, result.inverse)
    del result
    kept = []

    def peer() -> None:
        kept[:] = [lapack_inverse(A)]

    peers = [peer] if len(A) <= THREADED_DPOTRF_WORKS else []
    with earlier_invert(A) if not options else nullcontext([]) as earlier:
        budget = 7 if peers else 12
        ours, *others, copy = race(
            lambda: invert(A, **options), *earlier, *peers, A.copy, budget=budget
        )
    first = {}
    if not options:
        with saved(A) as load:
            first["First call"] = seconds(first_call(load))
    theirs = others[-1] if peers else lapack_charge(len(A)).seconds
    lapack_times[len(A)].append(theirs)
    return {
        "Matrix": name,
        "p": len(A),
        "Method": method,
        "ibmi": seconds(ours),
        **first,
        "LAPACK": seconds(theirs),
        "Speed-up": times(theirs / ours),
        "Copies": f"{ours / copy:.1f}",
        "Residual": f"{ours_residual:.0e}",
        "LAPACK's": f"{residual(A, mirror(kept[0])):.0e}" if peers else "",
    } | ({"Gain on the earlier": times(others[0] / ours)} if earlier else {})


def charge() -> Rows:
    found = lapack_charge(16384)
    yield {
        "At 16,384, tiled": seconds(found.tiled),
        "The run's best at 8,192": seconds(found.half),
        "Charged at 16,384": seconds(found.seconds),
    }


def line() -> Rows:
    for size in (4096, 16384):
        for name in LINE:
            yield _row(f"1D {name}", kernel(grid(size), name))
        for name in LINE:
            yield _row(f"1D {name}, irregular", kernel(irregular(size), name))


def grids() -> Rows:
    for name, make in grid_matrices():
        yield _row(name, make())


def structured_matrices() -> Iterator[tuple[str, partial[Array]]]:
    """Those of 8,192 rows come first, since LAPACK's charge at 16,384 depends on them."""
    for name in LINE:
        points = np.random.default_rng(0).permutation(grid(8192))
        yield f"1D {name}, shuffled", partial(kernel, points, name)
    yield "40 factors", partial(factors, 8192, 40, 1)
    for size in (4096, 16384):
        for name, scale in PLANE:
            yield (
                f"2D {name}, irregular",
                partial(kernel, irregular(size, 2), name, length_scale=scale),
            )
    if path := data_file("california_housing.csv"):
        points = read_points(path, ["longitude", "latitude"], limit=16384).values
        yield "California", partial(kernel, points, "matern32", length_scale=0.5, noise=0.1)
    if path := data_file("weekly_in_situ_co2_mlo.csv"):
        points = read_points(path, ["1"]).values
        yield "CO₂ dates", partial(kernel, points, "matern32", length_scale=365, noise=0.01)
    yield "Grid precision", partial(grid_precision(90, 2).toarray, order="C")
    if path := data_file("bcsstk16.mtx"):
        yield "bcsstk16", partial(mmread(path, spmatrix=False).toarray)
    for size in (2048, 4096):
        yield "No structure", partial(factors, size, 2 * size, 0)


def structure() -> Rows:
    for name, make in structured_matrices():
        yield _row(name, make())


def _all_matrices() -> list[tuple[str, partial[Array]]]:
    return [*grid_matrices(), *structured_matrices()]


def _memory_row(number: int) -> dict[str, object]:
    name, make = _all_matrices()[number]
    A = make()
    # Imports and BLAS's buffers come once, whatever the size.
    invert(KernelMatrix(np.random.default_rng(0).permutation(grid(1296, 2)), "rbf").dense())
    invert(kernel(grid(1600, 2), "rbf"))
    invert(grid_precision(32, 2))
    peak = with_peak(lambda: invert(A))[1]
    return {"Matrix": name, "p": len(A), "Memory": times(1 + peak / A.nbytes)}


def memory() -> Rows:
    """The peak, input and output included, as a multiple of the matrix.

    Each row has a new process, since a call can reuse unseen what earlier ones have freed.
    """
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        yield from pool.map(_memory_row, range(len(_all_matrices())))


def sweeps() -> Rows:
    A = KernelMatrix(grid(4096), "rbf").dense()
    yield _row("Defaults", A, method="ibmi")
    yield _row("2 blocks, no overlap", A, blocks=2, overlap=0)
    yield _row("The same, accelerated", A, blocks=2, overlap=0, accelerate=True)


def peers() -> Rows:
    """celerite2 and george are told the kernel. Each gets the kernel that suits it best."""
    for size in (4096, 8192):
        x = grid(size)
        matrices = {formula: kernel(x, formula) for formula in ("exp", "iquad")}
        A = matrices["exp"]
        others = [
            ("scipy.linalg.inv", "exp", partial(scipy.linalg.inv, A, check_finite=False)),
            ("numpy.linalg.inv", "exp", partial(np.linalg.inv, A)),
        ]
        if find_spec("celerite2"):
            others.append(("celerite2", "exp", partial(_celerite, x[:, 0])))
        if find_spec("george"):
            others.append(("george HODLR", "iquad", partial(_george, x[:, 0])))
        for name, formula, run in others:
            A = matrices[formula]
            H, peak = with_peak(run)
            theirs, ours = race(run, partial(invert, A), budget=2)
            yield {
                "Peer": name,
                "Matrix": f"1D {formula}",
                "p": size,
                "Its time": seconds(theirs),
                "ibmi": seconds(ours),
                "Speed-up": times(theirs / ours),
                "Its memory": times(1 + peak / A.nbytes),
                "Its residual": f"{residual(A, H):.0e}",
            }


def _celerite(x: Array) -> Array:
    import celerite2

    process = celerite2.GaussianProcess(celerite2.terms.RealTerm(a=1.0, c=1 / 5), t=x)
    return process.apply_inverse(np.eye(len(x)), inplace=True)


def _george(x: Array) -> Array:
    """On kernels with couplings of exact low rank, as exp has, it is many times slower."""
    import george

    iquad = george.kernels.RationalQuadraticKernel(log_alpha=np.log(0.5), metric=1.0)
    solver = george.HODLRSolver(iquad, tol=1e-10)
    solver.compute(x[:, None], np.zeros(len(x)))
    return solver.get_inverse()
