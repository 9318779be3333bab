"""Diagonals of inverses, and regression, where no inverse is formed."""

import json

import numpy as np
from scipy.io import mmwrite
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist

from benchmarks.measure import (
    Rows,
    command,
    data_file,
    lapack_inverse,
    race,
    scratch,
    seconds,
    times,
)
from ibmi_cli import GaussianProcess, KernelMatrix
from ibmi_cli.files.points import read_points
from ibmi_cli.linalg import Array, dense
from ibmi_cli.matrices.fields import gmrf_precision
from ibmi_cli.matrices.kernels import grid


def diagonals() -> Rows:
    A = KernelMatrix(grid(16384), "matern32", noise=0.1).dense()
    (peer,) = race(lambda A=A: lapack_inverse(A))
    del A
    with scratch() as folder:
        output = folder / "diagonal.npy"

        def run(name: str, *source: object) -> dict[str, object]:
            text, whole, peak, _ = command(
                "invert", *source, "--only=diagonal", "-o", output, "--json"
            )
            report = json.loads(text)
            return {
                "Matrix": name,
                "p": report["size"],
                "Solver": seconds(report["seconds"]),
                "Command": seconds(whole),
                "Of LAPACK at 16,384": times(whole / peer),
                "Memory": f"{peak / 1e9:.2f} GB",
                "Residual": f"{report['residual']:.0e}",
                "Against SuperLU": "",
            }

        for size in (20_000, 200_000, 1_000_000):
            yield run(
                "1D Matérn 3/2, noise 0.1", "--kernel=matern32", "--noise=0.1", "--size", size
            )

        Q = gmrf_precision(300)
        mmwrite(folder / "precision.mtx", Q)
        row = run("Sparse precision, 300×300 grid", folder / "precision.mtx")
        j = np.random.default_rng(0).choice(Q.shape[0], 50)
        E = np.equal.outer(np.arange(Q.shape[0]), j).astype(float)
        exact = splu(Q.tocsc()).solve(E)[j, np.arange(len(j))]
        yield row | {"Against SuperLU": f"{np.abs(np.load(output)[j] / exact - 1).max():.0e}"}


def _dense_regression(X: Array, y: Array, new: Array) -> tuple[Array, Array]:
    """scikit-learn's steps, with dpotrf tiled, since its own call crashes at this size."""

    def matern(left: Array, right: Array) -> Array:
        s = cdist(left * (3**0.5 / 0.5), right * (3**0.5 / 0.5))
        return (1 + s) * np.exp(-s)

    K = matern(X, X).T
    K[np.diag_indices_from(K)] += 0.1
    L = dense.cholesky(K)
    B = np.vstack([y - y.mean(), matern(new, X)]).T
    W = solve_triangular(L, B, lower=True, check_finite=False, overwrite_b=True)
    return y.mean() + W[:, 0] @ W[:, 1:], np.sqrt(1 - np.square(W[:, 1:]).sum(axis=0))


def regression() -> Rows:
    if not (path := data_file("california_housing.csv")):
        return
    table = read_points(path, ["longitude", "latitude", "median_income"]).values
    X, y, new = table[:16384, :2], table[:16384, 2], table[-1000:, :2]
    found = {}

    def ours() -> None:
        found["ours"] = GaussianProcess(length_scale=0.5, noise=0.1).fit(X, y).predict(new)

    def theirs() -> None:
        found["theirs"] = _dense_regression(X, y, new)

    ours_time, theirs_time = race(ours, theirs, budget=8)
    yield {
        "Points": len(X),
        "Predictions": len(new),
        "ibmi": seconds(ours_time),
        "Dense Cholesky": seconds(theirs_time),
        "Speed-up": times(theirs_time / ours_time),
        "Largest difference": f"{np.abs(np.subtract(found['ours'], found['theirs'])).max():.0e}",
    }
