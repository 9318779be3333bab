"""Files against memory, and a cluster against Dask's own inverse."""

import json
import os
from pathlib import Path
from time import perf_counter

import dask.array as da
import numpy as np
import psutil

from benchmarks.measure import Rows, command, race, scratch, seconds, times
from ibmi_cli import jobs
from ibmi_cli.cluster.session import connect
from ibmi_cli.solver.options import Options


def _generate(folder: Path, size: int) -> Path:
    command("generate", "--kernel=rbf", "--size", size, "-o", folder / "a.npy")
    return folder / "a.npy"


def _residual_of_files(matrix: Path, inverse: Path) -> float:
    """The matrix has a unit diagonal."""
    A, H = np.load(matrix, mmap_mode="r"), np.load(inverse, mmap_mode="r")
    X = Omega = np.random.default_rng(7).standard_normal((len(A), 4))
    for M in (H, A):
        X = np.vstack([M[i : i + 1024] @ X for i in range(0, len(A), 1024)])
    return float(np.linalg.norm(X - Omega) / np.linalg.norm(Omega))


def _file_to_file(matrix: Path, limit: str | None, repeats: int) -> dict[str, object]:
    output, runs = matrix.with_name("h.npy"), []
    for _ in range(repeats):
        output.unlink(missing_ok=True)
        os.sync()
        flags = ["--memory-limit", limit] if limit else []
        runs.append(command("invert", matrix, "-o", output, "--json", *flags))
    text, whole, _ = min(runs, key=lambda run: run[1])
    report, peak = json.loads(text), max(run[2] for run in runs)
    return {
        "p": report["size"],
        "File": f"{matrix.stat().st_size / 1e9:.3g} GB",
        "`--memory-limit`": limit or "none",
        "Command": seconds(whole),
        "Solver": seconds(report["seconds"]),
        "Peak memory": f"{peak / 1e9:.3g} GB, {times(peak / matrix.stat().st_size)}",
        "Residual": f"{_residual_of_files(matrix, output):.0e}",
    }


def streaming() -> Rows:
    with scratch() as folder:
        matrix = _generate(folder, 16384)
        for limit in (None, "512MB"):
            yield _file_to_file(matrix, limit, repeats=3)


def large() -> Rows:
    for size in (32768, 49152):
        with scratch() as folder:
            yield _file_to_file(_generate(folder, size), None, repeats=1)


def _loopback_bytes() -> int:
    counters = psutil.net_io_counters(pernic=True)
    return sum(each.bytes_sent for name, each in counters.items() if name in ("lo", "lo0"))


def _read_chunk(path: Path, block_info: dict) -> np.ndarray:
    rows, columns = (slice(*span) for span in block_info[None]["array-location"])
    return np.array(np.load(path, mmap_mode="r")[rows, columns])


def cluster() -> Rows:
    """Bytes are all that crossed loopback: between workers, scheduler and client."""
    with scratch() as folder, connect(2, None) as client:

        def ours(path: Path) -> None:
            matrix = jobs.load(str(path), None, stream=True)
            jobs.invert(matrix, str(folder / "h.npy"), Options(), client=client)

        def theirs(path: Path, size: int) -> None:
            chunks = ((2048,) * (size // 2048),) * 2
            A = da.map_blocks(_read_chunk, path.resolve(), chunks=chunks, meta=np.empty((0, 0)))
            client.compute(da.linalg.inv(A).sum()).result()  # the inverse stays on the workers

        for size in (4096, 8192, 16384):
            path = _generate(folder, size)
            (ours_time,) = race(lambda path=path: ours(path), budget=8, most=3)
            before = _loopback_bytes()
            ours(path)
            row = {
                "p": size,
                "ibmi": seconds(ours_time),
                "Moved": f"{(_loopback_bytes() - before) / 1e6:.0f} MB",
                "Residual": f"{_residual_of_files(path, folder / 'h.npy'):.0e}",
            } | dict.fromkeys(["`dask.array.linalg.inv`", "It moved", "Speed-up"], "")
            if size <= 8192:
                before, began = _loopback_bytes(), perf_counter()
                theirs(path, size)
                theirs_time = perf_counter() - began
                row["`dask.array.linalg.inv`"] = seconds(theirs_time)
                row["It moved"] = f"{(_loopback_bytes() - before) / 1e6:.0f} MB"
                row["Speed-up"] = times(theirs_time / ours_time)
            yield row
