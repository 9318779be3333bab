"""From a file to a file: in memory where that fits, by tiles where it does not, or on a cluster."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import isqrt, prod
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ibmi_cli import machine
from ibmi_cli.errors import FileError, InputError
from ibmi_cli.files import tiled, write, zarr_folder
from ibmi_cli.files.atomic import check_destination
from ibmi_cli.files.contents import Labels, Shape, stored_labels
from ibmi_cli.files.read import read_matrix
from ibmi_cli.linalg import Array
from ibmi_cli.linalg.threads import cores
from ibmi_cli.matrices.base import Matrix, spans
from ibmi_cli.matrices.convert import as_matrix
from ibmi_cli.matrices.destination import Destination
from ibmi_cli.matrices.labels import row_order
from ibmi_cli.solver import front
from ibmi_cli.solver.factor import Factor
from ibmi_cli.solver.options import Options, Progress
from ibmi_cli.solver.writing import copy_tiles

_IN_MEMORY = 2.3  # times the matrix: input, output and factor
_TILES_A_CORE = 12  # a task holds four at most; two thirds of the room are left to the factor
_SMALLEST_TILE = 512
_REPORTED = ("method", "size", "residual", "condition", "logdet")


@dataclass(frozen=True)
class Part:
    """What `--only` asks for: the diagonal, one principal block, or all blocks of a size."""

    span: slice | None = None
    block_size: int | None = None


def parse_part(text: str) -> Part:
    if text == "diagonal":
        return Part()
    if (match := re.fullmatch(r"blocks:(\d{1,18})", text)) and int(match[1]) > 0:
        return Part(block_size=int(match[1]))
    if (match := re.fullmatch(r"(\d{1,18}):(\d{1,18})", text)) and int(match[1]) < int(match[2]):
        return Part(span=slice(int(match[1]), int(match[2])))
    raise InputError(
        f"--only must be diagonal, START:STOP with START below STOP, or blocks:SIZE, not {text!r}."
    )


@contextmanager
def within(memory_limit: str) -> Iterator[None]:
    """Keep the process under a limit, on fewer threads if each cannot have its own tiles."""
    with machine.memory_limit(machine.parse_size(memory_limit)):
        threads = machine.available_memory() // (8 * _TILES_A_CORE * _SMALLEST_TILE**2)
        with threadpool_limits(max(1, min(threads, cores())), user_api="blas"):
            yield


def load(path: str, key: str | None, *, stream: bool = False) -> Matrix:
    """The matrix in a file. It stays on disk if asked to, or if it is too large to invert here."""
    stored = None if path == "-" else tiled.open_tiled(path, key)
    if stored is None:
        return read_matrix(path, key)
    if stream or not machine.has_room(_IN_MEMORY * 8 * stored.size**2):
        order, notes = row_order(stored.row_labels, stored.labels)
        if order is not None:
            raise FileError(
                f"The rows of {path} are in another order than its columns, which cannot be undone "
                "while streaming. Save both in the same order."
            )
        stored.tile_side, stored.notes = _tile_side(), stored.notes + notes
        return stored
    if not zarr_folder.is_zarr(path):
        return read_matrix(path, key)
    stored.tile_side = _tile_side()
    with stored.origin.suspected_first():
        matrix = as_matrix(
            stored.dense(), row_labels=stored.row_labels, column_labels=stored.labels
        )
    matrix.rounding, matrix.origin = stored.rounding, stored.origin
    matrix.notes = stored.notes + matrix.notes
    return matrix


def _tile_side() -> int:
    """The largest power of two, up to 2048, whose tiles leave room for the factor."""
    tile_bytes = 8 * _TILES_A_CORE * cores()
    machine.require_memory(8 * _TILES_A_CORE * _SMALLEST_TILE**2, "Streaming")
    side = max(isqrt(machine.available_memory() // tile_bytes), _SMALLEST_TILE)
    return 1 << min(side.bit_length() - 1, 11)


def check_output(
    path: str, shape: Shape, inputs: Iterable[str | Path] = (), labels: Labels = None
) -> None:
    if _extension(path) != ".zarr":
        write.check_output(path, shape, inputs=inputs, labels=labels)
    else:
        check_destination(path, needed_bytes=8 * prod(shape), inputs=inputs)
        zarr_folder.require_replaceable(path)


def _extension(path: str) -> str:
    return Path(path).suffix.lower()


def save(matrix: Matrix, output: str, inputs: Sequence[str], progress: Progress) -> None:
    check_output(output, (matrix.size, matrix.size), inputs)
    if _extension(output) not in tiled.EXTENSIONS:
        write.write_array(output, matrix.dense(), name="matrix")
        return
    matrix.tile_side = _tile_side()
    with tiled.writing_tiles(output, matrix, "matrix") as destination:
        copy_tiles(matrix, destination, progress)


def invert(
    matrix: Matrix, output: str, options: Options, part: Part | None = None, client: Any = None
) -> dict[str, Any]:
    """Write the inverse or a part of it, and return what `--json` prints."""
    with matrix.origin.suspected_first():
        if client is None:
            return _invert(matrix, output, options, part, front.invert)
        from ibmi_cli.cluster.inversion import invert_into, on_cluster

        with on_cluster(matrix, client, options) as spread:
            return _invert(spread, output, options, part, invert_into)


def _invert(
    matrix: Matrix,
    output: str,
    options: Options,
    part: Part | None,
    invert_into: Callable[[Matrix, Options, Destination], front.Result],
) -> dict[str, Any]:
    if part is not None:
        return _invert_part(matrix, output, options, part)
    p = matrix.size
    check_output(output, (p, p), matrix.origin.stamps, matrix.labels)
    if options.sweeps or not (matrix.streamed or _too_large(matrix, output)):
        result = front.invert(matrix, options)
        matrix.origin.require_unchanged()
        _write(output, result.inverse, matrix.row_labels, matrix.labels)
    elif _extension(output) not in tiled.EXTENSIONS:
        raise FileError(
            f"This matrix is worked on by tiles, and {output} cannot be written that way. End the "
            "name with .npy, .h5 or .zarr."
        )
    else:
        with tiled.writing_tiles(output, matrix, "inverse") as destination:
            result = invert_into(matrix, options, destination)
            matrix.origin.require_unchanged()
    return _report(result, result.iterations, False, result.seconds)


def _too_large(matrix: Matrix, output: str) -> bool:
    """A matrix that was not read by tiles, such as a kernel, can still be written by them."""
    return _extension(output) in tiled.EXTENSIONS and not machine.has_room(10 * matrix.size**2)


def _invert_part(matrix: Matrix, output: str, options: Options, part: Part) -> dict[str, Any]:
    p, span = matrix.size, part.span
    rows, columns = matrix.row_labels or matrix.labels, matrix.labels
    if span and span.stop > p:
        raise InputError(f"--only {span.start}:{span.stop} passes the order of the matrix, {p}.")
    width = min(part.block_size or 0, p)
    shape = (span.stop - span.start,) * 2 if span else (p, width) if width else (p,)
    check_output(output, shape, matrix.origin.stamps, rows)
    machine.require_memory(8 * prod(shape), "This part of the inverse", "Ask for less.")

    began = perf_counter()
    factor = front.factorize(matrix, options)
    if span:
        values, rows, columns = factor.block(span), rows and rows[span], columns and columns[span]
    elif width:
        values, columns = _stacked_blocks(factor, width), None
    else:
        values, columns = factor.diagonal(), None
    seconds = perf_counter() - began
    matrix.origin.require_unchanged()
    _write(output, values, rows, columns)
    return _report(factor, 0, factor.sampled, seconds)


def _stacked_blocks(factor: Factor, width: int) -> Array:
    """One block under another. A smaller last one is padded with zeros on the right."""
    groups = spans(slice(0, factor.size), width)
    stacked = np.zeros((factor.size, width))
    for span, block in zip(groups, factor.blocks(groups), strict=True):
        stacked[span, : len(block)] = block
    return stacked


def _write(output: str, values: Array, rows: Labels, columns: Labels) -> None:
    if _extension(output) != ".zarr":
        write.write_array(output, values, row_labels=rows, column_labels=columns)
        return
    chunks = tuple(min(n, 2**20 if values.ndim == 1 else 1024) for n in values.shape)
    labels = stored_labels(rows, columns)
    with zarr_folder.creating(output, values.shape, chunks, labels) as (_, array):
        array[...] = values


def _report(
    outcome: front.Result | Factor, iterations: int, sampled: bool, seconds: float
) -> dict[str, Any]:
    return {name: getattr(outcome, name) for name in _REPORTED} | {
        "converged": True,
        "iterations": iterations,
        "sampled": sampled,
        "seconds": seconds,
        "warnings": list(outcome.warnings),
    }
