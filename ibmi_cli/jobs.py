"""To a file: from memory where the matrix fits, and by tiles where it does not."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from time import perf_counter
from typing import Any

import numpy as np

from ibmi_cli.errors import FileError
from ibmi_cli.files import write
from ibmi_cli.files.contents import Labels
from ibmi_cli.files.long.positions import LABEL_TITLES, need_titles
from ibmi_cli.files.tiles import tile_side
from ibmi_cli.linalg import Array
from ibmi_cli.machine import has_room, require_memory
from ibmi_cli.matrices.base import Matrix
from ibmi_cli.matrices.destination import copy_tiles
from ibmi_cli.matrices.inputs import Input
from ibmi_cli.matrices.labels import Names, is_count, names
from ibmi_cli.options import Options, Progress
from ibmi_cli.parts import Part
from ibmi_cli.solver import solve
from ibmi_cli.solver.factor import factorize
from ibmi_cli.spelling import option

_REPORTED = ("method", "size", "rank", "residual", "condition", "logdet", "tol")
_RESULT_AND_FACTOR = 1.25  # times the matrix


def save(matrix: Matrix, output: str, inputs: Sequence[str], progress: Progress) -> None:
    write.check_output(output, (matrix.size, matrix.size), inputs)
    if not write.takes_tiles(output):
        write.write_array(output, matrix.dense(), name="matrix")
        return
    matrix.tile_side = tile_side()
    with write.writing_tiles(output, Input(matrix), "matrix") as destination:
        copy_tiles(matrix, destination, progress)


def invert(
    given: Input, output: str, options: Options, part: Part | None = None, long: bool = False
) -> dict[str, Any]:
    """Write the inverse or a part of it. Returns what `--json` prints, and `notes` to show."""
    p = given.matrix.size
    if given.stack is not None:
        return _invert_stack(given, (*given.stack.shape[:-2], p, p), output, options)
    shape = part.shape(p) if part else (p, p)
    shown = given if given.writes_labels else replace(given, labels=None, row_labels=None)
    by_tiles = not (part or options.sweeps or options.pseudo_option)
    warnings: list[str] = []
    if long:
        if by_tiles and given.matrix.slow_to_read:
            raise FileError(
                f"{option('layout', 'long')} needs the inverse in memory, and this matrix is "
                f"streamed or on a cluster. Leave out {option('layout')} and end the output's name "
                f"with .npy, .h5 or .zarr; or ask for a part, with {option('only')}."
            )
        labels, titles = _long_names(shown, (part and part.span) or slice(None), warnings)
        write.check_long_output(output, (prod(shape) + shape[0]) // 2, given.origin.stamps, labels)
    else:
        write.check_output(output, shape, given.origin.stamps, shown.labels)

    def store(array: Array, rows: Labels, columns: Labels) -> None:
        given.origin.require_unchanged()
        if long:
            write.write_long(output, array, labels, titles)
        else:
            write.write_array(output, array, rows, columns)

    with given.origin.suspected_first():
        if part:
            require_memory(8 * prod(shape), "This part of the inverse", "Ask for less.")
            began = perf_counter()
            factor = factorize(given, options)
            values, seconds = part.of(factor, shown), perf_counter() - began
            store(*values)
            return _report(factor, warnings, sampled=factor.sampled, seconds=seconds)
        # A matrix that was not read by tiles, such as a kernel, can still be written by them.
        too_large = write.takes_tiles(output) and not has_room(_RESULT_AND_FACTOR * 8 * p**2)
        if (given.matrix.slow_to_read or too_large) and by_tiles:
            with write.writing_tiles(output, shown, "inverse") as destination:
                result = solve.invert(given, options, destination)
                given.origin.require_unchanged()
        else:
            result = solve.invert(given, options)
            store(result.inverse, shown.row_labels, shown.labels)
    return _report(result, warnings, iterations=result.iterations)


def _invert_stack(
    given: Input, shape: tuple[int, ...], output: str, options: Options
) -> dict[str, Any]:
    from ibmi_cli.solver import stack

    write.check_output(output, shape, given.origin.stamps)
    with given.origin.suspected_first():
        result = stack.invert(given, options)
    given.origin.require_unchanged()
    write.write_array(output, result.inverse)
    return _report(result, [], iterations=result.iterations)


def _long_names(given: Input, span: slice, warnings: list[str]) -> tuple[Names, Names]:
    """What the long layout calls these rows, and its header if it needs one."""
    p, whole, places = given.matrix.size, given.uncut, given.places
    # One set for rows and columns alike: labels that say more than a count, if there are any.
    sides = [given.row_labels, given.labels]
    if is_count(whole.row_labels or ()) and not is_count(whole.labels or ()):
        sides.reverse()
    if labels := next(filter(None, sides), ())[span]:
        if not need_titles(labels):
            return labels, ()
        warnings.append(
            "The labels are whole numbers that would be read back as positions, so the output "
            "starts with a header line. Remove it for a program that takes none."
        )
        return labels, (*LABEL_TITLES, "inverse")
    if places is not None and (moved := np.flatnonzero(places != np.arange(p))).size:
        warnings.append(
            f"The rows' numbers have changed: those that are left are numbered 1 to {p}, so row "
            f"{places[moved[0]] + 1} of the input, counting from 1, is {moved[0] + 1} in the "
            "output. To keep the numbers of triplets as labels, add "
            f"{option('input_layout', 'long')}."
        )
    return names(range(1, p + 1))[span], ()


def _report(outcome: Any, warnings: list[str], **own: Any) -> dict[str, Any]:
    usual = {"converged": True, "iterations": 0, "sampled": False, "seconds": outcome.seconds}
    shared = {name: getattr(outcome, name) for name in _REPORTED}
    notes = [*filter(None, [outcome._cut, outcome._note])]
    return shared | usual | own | {"warnings": [*outcome.warnings, *warnings], "notes": notes}
