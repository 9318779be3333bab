"""Diagonals of inverses, and regression, where no inverse is formed."""

import json
import os

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from benchmarks.measure import (
    Rows,
    command,
    data_file,
    lapack_charge,
    race,
    scratch,
    seconds,
    times,
)
from ibmi_cli import GaussianProcess
from ibmi_cli.files.points import read_points
from ibmi_cli.linalg import Array, dense


def _row(job: str, *arguments: object) -> dict[str, object]:
    text, whole, peak, _ = command(*arguments, "--json")
    report = json.loads(text)
    return {
        "Job": job,
        "p": report["size"],
        "Command": seconds(whole),
        "Of LAPACK at 16,384": times(whole / lapack_charge(16384).seconds),
        "Memory": f"{peak / 1e9:.2f} GB",
        "Residual": f"{report['residual']:.0e}",
    }


def never_stored() -> Rows:
    kernel = "--kernel=matern32", "--noise=0.1"
    with scratch() as folder:
        rng, train = np.random.default_rng(0), folder / "train.csv"
        X = rng.uniform(0, 10, (100_000, 2))
        y = np.sin(X).prod(axis=1) + 0.3 * rng.standard_normal(len(X))
        np.savetxt(train, np.column_stack([X, y]), delimiter=",", header="a,b,y", comments="")
        columns = "--x=a,b", "--y=y", "--length-scale=0.5"
        yield _row("Regression in 2D", "gp", train, *columns, *kernel, "-o", folder / "out.csv")

        for size in (20_000, 1_000_000):
            only = "--only=diagonal", "-o", folder / "diagonal.npy"
            yield _row("Diagonal in 1D", "invert", *kernel, "--size", size, *only)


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


def search() -> Rows:
    """`--fit` on the same points; and that of the checkout that IBMI_EARLIER names, if any."""
    if not (path := data_file("california_housing.csv")):
        return
    checkouts = {"This": None, "The earlier": os.environ.get("IBMI_EARLIER", "")}
    with scratch() as folder:
        train = folder.resolve() / "train.csv"
        train.write_text("".join(path.read_text().splitlines(keepends=True)[:16385]))
        job = "gp", train, "--x=longitude,latitude", "--y=median_income", "--fit", "--json"
        for name, checkout in checkouts.items():
            if checkout != "":
                run = command(*job, "-o", train.with_name("out.csv"), folder=checkout)
                report = json.loads(run.output)
                yield {
                    "Checkout": name,
                    "Points": report["size"],
                    "Command": seconds(run.seconds),
                    "Log likelihood": f"{report['log_marginal_likelihood']:.3f}",
                    "Length scale": f"{report['length_scale']:.4g}",
                }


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
