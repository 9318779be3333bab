"""Pseudo-inverses, against a definite matrix of the same kind and against NumPy's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.measure import Rows, race, seconds, times
from benchmarks.sparse import grid_precision
from ibmi_cli import KernelMatrix, factorize, invert
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.grids import grid

_SIZE = 4096


def path_laplacian(size: int) -> Any:
    degrees = np.r_[1, np.full(size - 2, 2.0), 1]
    return sparse.diags_array([-1, degrees, -1], offsets=[-1, 0, 1], shape=(size, size))


def _laplacian(side: int) -> dict[str, object]:
    """Its eigenvectors are products of cosines, and the first is null."""
    chain = path_laplacian(side)
    L, Q = sparse.csc_array(sparse.kronsum(chain, chain)), grid_precision(side, 2)
    angles = np.arange(side) * np.pi / side
    squares = np.cos(np.outer(np.arange(side) + 0.5, angles)) ** 2 * np.where(angles, 2, 1) / side
    values = np.add.outer(*[4 * np.sin(angles / 2) ** 2] * 2)
    values[0, 0] = np.inf
    exact = (squares @ (1 / values) @ squares.T).ravel()

    def ours() -> Array:
        return factorize(L, pseudo=True).diagonal()

    taken, definite = race(ours, lambda: factorize(Q).diagonal(), budget=15)
    return _row(f"Laplacian of a {side}² grid, diagonal", taken, definite, None, ours() / exact - 1)


def _dense(name: str, A: Array, definite: Array) -> dict[str, object]:
    found: dict[str, Array] = {}

    def keeping(who: str, run: Callable[[], Array]) -> Callable[[], None]:
        return lambda: found.update({who: run()})

    taken = race(
        keeping("ours", lambda: invert(A, pseudo=True).inverse),
        lambda: invert(definite),
        keeping("theirs", lambda: np.linalg.pinv(A, rtol=1e-11, hermitian=True)),
    )
    return _row(name, *taken, found["ours"].diagonal() / found["theirs"].diagonal() - 1)


def _row(
    name: str, taken: float, definite: float, numpy: float | None, errors: Array
) -> dict[str, object]:
    return {
        "Matrix": name,
        "ibmi": seconds(taken),
        "Definite": seconds(definite),
        "Over the definite": times(taken / definite),
        "`pinv`": seconds(numpy) if numpy else "",
        "Speed-up": times(numpy / taken) if numpy else "",
        "Error": f"{np.abs(errors).max():.0e}",
    }


def _centred(K: Array) -> Array:
    K = K - K.mean(axis=0)
    K -= K.mean(axis=1)[:, None]
    return (K + K.T) / 2


def pseudo_inverses() -> Rows:
    yield _laplacian(300)
    for dim in (1, 2):
        K = KernelMatrix(grid(_SIZE, dim), "exp").dense()
        yield _dense(f"{dim}D EXP, centred", _centred(K), K)
    X = np.random.default_rng(0).standard_normal((_SIZE, 2 * _SIZE))
    S = np.cov(X)
    yield _dense("No structure, centred", _centred(S), S)
    for draws in (250, _SIZE // 2):
        yield _dense(f"Covariance of {draws:,} draws", np.cov(X[:, :draws]), S)
