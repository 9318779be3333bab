"""The work of `ibmi invert` and `ibmi solve`: compute a result, and write it to a file.

A matrix that fits in memory is inverted there. A larger one is read and written tile by tile.

Each job returns what `--json` prints, and `notes` to show.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import prod
from time import perf_counter
from typing import TYPE_CHECKING, Any

from ibmi_cli.choices import OutputLayout
from ibmi_cli.errors import FileError, InputError
from ibmi_cli.files import listed, write
from ibmi_cli.files.contents import Contents
from ibmi_cli.files.tiles import tile_side
from ibmi_cli.machine import has_room, require_memory
from ibmi_cli.matrices.base import Matrix
from ibmi_cli.matrices.destination import copy_tiles
from ibmi_cli.matrices.inputs import Input
from ibmi_cli.matrices.partial import partial_correlations
from ibmi_cli.options import Options, Progress
from ibmi_cli.parts import DIAGONAL, Part
from ibmi_cli.solver import solve
from ibmi_cli.solver.factor import factorize
from ibmi_cli.solver.result import Result
from ibmi_cli.spelling import option

if TYPE_CHECKING:
    from ibmi_cli.files.vectors.reading import Vectors

Report = dict[str, Any]

_REPORTED = ("method", "size", "rank", "residual", "condition", "logdet", "tol")
_USUAL = {"converged": True, "iterations": 0, "sampled": False}  # where an outcome does not say
_RESULT_AND_FACTOR = 1.25  # times the matrix


def save(matrix: Matrix, output: str, inputs: Sequence[str], progress: Progress) -> None:
    write.check_output(output, (matrix.size, matrix.size), inputs)
    if not write.takes_tiles(output):
        write.write_array(output, matrix.dense(), name="matrix")
        return
    matrix.tile_side = tile_side()
    with write.writing_tiles(output, Input(matrix), "matrix") as destination:
        copy_tiles(matrix, destination, progress)


def measure(given: Input, options: Options) -> Report:
    """With nothing to write, the factor is enough. Algorithm 1 and stacks have none."""
    with given.origin.suspected_first():
        if options.sweeps or given.stack is not None:
            fields = vars(_whole(given, options))
        else:
            fields = solve.factored(given, options).fields
    given.origin.require_unchanged()
    return _report(fields)


def solve_for(given: Input, sides: "Vectors", output: str | None, options: Options) -> Report:
    """A single solution is written as a vector, and several as columns."""
    from ibmi_cli.solver.systems import solve_system

    kept = given.as_given(range(given.matrix.size))
    rows = given.labels or [sides.labels[i] for i in kept if sides.labels] or None
    B, count = sides.values[kept], sides.values.shape[1]
    shape = B.shape if count > 1 else B.shape[:1]
    if output is not None:
        write.check_output(output, shape, given.origin.stamps, rows)
    with given.origin.suspected_first():
        X, quadratic, fields = solve_system(given, options, B)
    given.origin.require_unchanged()
    if output is not None:
        titles = None if count == 1 else sides.titles or (rows and _numbered(count))
        write.write_array(output, X.reshape(shape), rows, titles, "solution")
    return _report(fields) | {"quadratic": quadratic}


def _numbered(count: int) -> list[str]:
    return [f"solution_{k + 1}" for k in range(count)]


def check_inverse(
    output: str,
    options: Options,
    part: Part | None,
    layout: OutputLayout | None,
    correlations: bool,
    inputs: Sequence[str],
) -> OutputLayout | None:
    """Refuse what `invert` could not do for any matrix. Returns the layout that it will write."""
    if correlations and (part == DIAGONAL or options.constraints is not None):
        other = option("only", "diagonal") if part == DIAGONAL else option("constraints")
        why = "would be all ones" if part == DIAGONAL else "gives a covariance, and no precision"
        raise InputError(f"{option('partial_correlations')} cannot go with {other}, which {why}.")
    is_sparse = bool(part and part.is_pattern)
    if layout := listed.layout_of(output, layout, is_sparse):
        listed.check_listed(output, layout, inputs)
    else:
        write.check_output(output, (1, 1), inputs, sparse=is_sparse)
    return layout


def invert(
    given: Input,
    output: str,
    options: Options,
    part: Part | None = None,
    layout: OutputLayout | None = None,
    correlations: bool = False,
) -> Report:
    """Write the inverse or a part of it, or the partial `correlations` of that."""
    p, warnings = given.matrix.size, list[str]()
    layout = check_inverse(output, options, part, layout, correlations, ())
    may_tile = not (part or options.sweeps or options.pseudo_option or given.stack is not None)
    in_memory = (
        option("layout", layout) if layout else option("partial_correlations") * correlations
    )
    if in_memory and may_tile and given.matrix.slow_to_read:
        raise FileError(
            f"{in_memory} needs the inverse in memory, and this matrix is streamed or on a "
            f"cluster. Leave out {in_memory.split()[0]} and end the output's name with .npy, .h5 "
            f"or .zarr; or ask for a part, with {option('only')}."
        )
    # Labels from outside the file were never written in the kinds of output that 0.2.0 has.
    has_labels = given.writes_labels or correlations or layout == "triplets"
    has_labels = has_labels or bool(part and part.is_pattern)
    shown = given if has_labels else replace(given, labels=None, row_labels=None)
    name = "partial_correlations" if correlations else "inverse"
    store = _store(shown, output, part, layout, name, warnings.append)
    warnings += listed.stale_identifiers(output, layout, shown.labels or shown.row_labels)

    def converted(H: Any) -> Any:
        return partial_correlations(H, consume=True) if correlations else H

    with given.origin.suspected_first():
        if part:
            require_memory(8 * prod(part.shape(p)), "This part of the inverse", "Ask for less.")
            began = perf_counter()
            factor = factorize(given, options)
            values = part.of(factor, shown, options, converted)
            fields = vars(factor) | {"seconds": perf_counter() - began}
            store(values)
            return _report(fields, warnings)
        # A matrix that was not read by tiles, such as a kernel, can still be written by them.
        too_large = write.takes_tiles(output) and not has_room(_RESULT_AND_FACTOR * 8 * p**2)
        if (given.matrix.slow_to_read or too_large) and may_tile and not in_memory:
            with write.writing_tiles(output, shown, name) as destination:
                result = solve.invert(given, options, destination)
                given.origin.require_unchanged()
        else:
            result = _whole(given, options, pruned=layout == "triplets")
            store(Contents(converted(result.inverse), shown.row_labels, shown.labels))
    return _report(vars(result), warnings)


def _whole(given: Input, options: Options, pruned: bool = False) -> Result[Any]:
    if given.stack is None:
        return solve.invert(given, options, pruned=pruned)
    from ibmi_cli.solver import stack

    return stack.invert(given, options)


def _store(
    given: Input,
    output: str,
    part: Part | None,
    layout: OutputLayout | None,
    name: str,
    warn: Callable[[str], None],
) -> Callable[[Contents], None]:
    """Check the output, now that its size is known. Returns the function that writes it."""
    p, inputs, listing = given.matrix.size, given.origin.stamps, None
    many = () if given.stack is None else given.stack.shape[:-2]
    shape = part.shape(p) if part else (*many, p, p)
    if layout:
        listing = listed.Listing.of(
            output, layout, given, (part and part.span) or slice(None), warn
        )
        listing.check((prod(shape) + shape[0]) // 2 if layout == "long" else shape[0], inputs)
    else:
        write.check_output(output, shape, inputs, given.labels)

    def store(found: Contents) -> None:
        given.origin.require_unchanged()
        if listing:
            listing.write(found.data)
        else:
            write.write_array(output, found.data, found.row_labels, found.column_labels, name)

    return store


def _report(fields: Mapping[str, Any], warnings: Sequence[str] = ()) -> Report:
    notes = [*filter(None, [fields["_cut"], fields["_note"]])]
    report = {name: fields.get(name, _USUAL.get(name)) for name in (*_REPORTED, *_USUAL, "seconds")}
    return report | {"warnings": [*fields["warnings"], *warnings], "notes": notes}
