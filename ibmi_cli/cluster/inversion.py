"""Invert on a cluster: the solver's own passes, or Dask's Cholesky where nothing compresses."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np

from ibmi_cli.cluster.matrix import ClusterMatrix, once
from ibmi_cli.cluster.session import named_failures, require_ibmi, result_of
from ibmi_cli.errors import InputError
from ibmi_cli.linalg import Array
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.linalg.threads import one_core
from ibmi_cli.matrices.base import ArrayMatrix, Matrix, length, positions, spans
from ibmi_cli.matrices.convert import require_real, require_square
from ibmi_cli.matrices.destination import Destination
from ibmi_cli.matrices.rounding import Rounding
from ibmi_cli.solver import front
from ibmi_cli.solver.inverse import Inverse
from ibmi_cli.solver.options import Options
from ibmi_cli.solver.writing import copy_tiles


@contextmanager
def on_cluster(source: Any, client: Any, options: Options) -> Iterator[ClusterMatrix]:
    if options.sweeps:
        raise InputError(
            "Algorithm 1 (--method ibmi) runs on one machine. On a cluster, use the method auto, "
            "multilevel or cholesky."
        )
    if isinstance(source, Matrix) and not source.streamed:
        raise InputError(
            "Workers read their own tiles, so the matrix must be a dense array in a .npy, HDF5 or "
            "Zarr file. Save it so, or leave out --workers and --scheduler."
        )
    with named_failures(client), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # the thin factors, by design
        yield ClusterMatrix(source, client)


def invert_into(A: Matrix, options: Options, destination: Destination) -> front.Result:
    result = front.invert(A, options, destination, _dense_inverse)
    if isinstance(result.inverse, Matrix):
        copy_tiles(result.inverse, destination, options.progress)
    return result


def invert_array(array: Any, options: Options, client: Any) -> front.Result:
    """The inverse is a Dask array of the tiles that were verified."""
    if client is None:
        from distributed import default_client

        try:
            client = default_client()
        except ValueError as error:
            raise InputError(
                "A Dask array needs a cluster: pass client=distributed.Client(...), or invert "
                "array.compute() in memory."
            ) from error
    rounding = array.rounding if isinstance(array, Matrix) else Rounding.of_type(array.dtype)
    if isinstance(array, Matrix):
        if not isinstance(array, ArrayMatrix):
            raise InputError(
                "A cluster works on dense arrays. Leave out client for a sparse matrix or a kernel."
            )
        array = da.from_array(array.array, name=False)
    require_real(array.dtype, "The matrix")
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    require_square(array.shape)
    require_ibmi(client)
    with on_cluster(array, client, options) as A:
        A.rounding = rounding
        result = front.invert(A, options, _Nowhere(), _dense_inverse)
    H = result.inverse
    return replace(result, inverse=H.source if isinstance(H, ClusterMatrix) else _lazy(H, A))


class _Nowhere(Destination):
    def write(self, rows: slice, columns: slice, tile: Array) -> None:
        """The tiles are made to be verified, and made again when the result is computed."""


def _lazy(H: Inverse, like: Matrix) -> Any:
    shared, bands = once(H), spans(like.whole, like.tile_side)

    def block(I: slice, J: slice) -> Any:
        task = dask.delayed(_tile)(shared, I, J)
        return da.from_delayed(task, (length(I), length(J)), dtype=np.float64)

    return _symmetric(len(bands), lambda i, j: block(bands[i], bands[j]))


def _tile(H: Inverse, I: slice, J: slice) -> Array:
    with one_core():
        return H.lower(positions(I, I.stop), positions(J, J.stop))


def _symmetric(count: int, block: Callable[[int, int], Any]) -> Any:
    """An exactly symmetric Dask array, from the lower triangle of its blocks."""
    lower = {(i, j): block(i, j) for i in range(count) for j in range(i + 1)}
    for i in range(count):
        lower[i, i] = da.tril(lower[i, i]) + da.tril(lower[i, i], -1).T
    return da.block(
        [[lower[i, j] if i >= j else lower[j, i].T for j in range(count)] for i in range(count)]
    )


def _dense_inverse(A: Matrix) -> tuple[Matrix, float]:
    """H = L⁻ᵀL⁻¹, which stays on the workers. Dask needs equal chunks, so A is padded by 1."""
    assert isinstance(A, ClusterMatrix)
    p, count = A.size, -(-A.size // A.tile_side)
    side = -(-p // count)

    def padded(view: Matrix, I: slice, J: slice) -> Array:
        tile = np.eye(side) if I == J else np.zeros((side, side))
        tile[: length(I), : length(J)] = view.tile(I, J)
        return tile

    bands = spans(A.whole, side)
    tiles = iter(A.lazily(padded, [(I, J) for I in bands for J in bands]))
    blocks = [
        [da.from_delayed(next(tiles), (side, side), np.float64) for _ in bands] for _ in bands
    ]
    L = da.linalg.cholesky(da.block(blocks), lower=True)
    W = da.linalg.solve_triangular(L, da.eye(len(L), chunks=side), lower=True)

    H = _symmetric(count, lambda i, j: W.blocks[i:, i].T @ W.blocks[i:, j])  # W is triangular
    H, logdet = A.client.persist([H[:p, :p], 2 * da.log(da.diagonal(L)).sum()])
    try:
        value = float(result_of(A.client.compute(logdet)))
    except np.linalg.LinAlgError as error:
        raise Breakdown from error
    inverse = ClusterMatrix(H, A.client)
    inverse.tile_side = A.tile_side
    return inverse, value
