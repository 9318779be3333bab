"""GCTA's genetic relationship matrix, which PLINK writes too: a lower triangle, row by row.

NAME.grm.bin    float32 values, with no header
NAME.grm.gz     lines of `i j SNPs value`
NAME.grm.id     a line for each individual: its family, and its own identifier
"""

import re
from math import isqrt

import numpy as np

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import Contents, require_room
from ibmi_cli.files.entries import SEEN, from_triangle
from ibmi_cli.files.identifiers import PACKED, identifiers_beside, read_identifiers
from ibmi_cli.files.long.roles import SAMPLE, could_be_covariances
from ibmi_cli.files.source import Damaged, Source
from ibmi_cli.files.text.entries import flatten
from ibmi_cli.files.text.precision import precision_of_cells
from ibmi_cli.files.text.table import TOP, read_table
from ibmi_cli.matrices.rounding import Rounding
from ibmi_cli.spelling import option

_FLOAT32 = np.dtype("<f4")
_FEWEST_ROWS = 4  # of a file that is known by its values alone: fewer could pass by chance
_VARIANCES, _CORRELATION = (1e-2, 1e2), 1.5  # of any GRM. Its diagonal is near 1


def is_binary(source: Source) -> bool:
    """By the name, or else by a size that fits a triangle and values that look like a GRM's."""
    if re.search(rf"\.grm(\.N)?\.bin{PACKED}", source.name):
        return not re.fullmatch(rb"[\t-\r -~]{8,}", source.head)
    size = _order(source.size // 4)
    if source.packed or source.size != 2 * size * (size + 1) or size < _FEWEST_ROWS:
        return False
    values = np.frombuffer(source.head, _FLOAT32)
    with np.errstate(all="ignore"):
        corner = from_triangle(min(_order(values.size), SEEN), values, by_rows=True)
        variances = corner.diagonal()
        bounded = np.abs(corner) <= _CORRELATION * np.sqrt(np.outer(variances, variances))
    return bool(bounded.all() and _VARIANCES[0] < min(variances) <= max(variances) < _VARIANCES[1])


def read(source: Source, key: None) -> Contents:
    if re.search(rf"\.grm\.N\.bin{PACKED}", source.name):
        raise FileError(
            f"{source.name} holds the counts of SNPs, not the relationships. Give the .grm.bin "
            "beside it."
        )
    path = identifiers_beside(source)
    labels = read_identifiers(path) if path else None
    if is_binary(source):
        stored = source.whole(copies=5)  # the matrix has four times its bytes
        if len(stored) % 4:
            raise Damaged("it ends inside a number")
        values = np.frombuffer(stored, _FLOAT32)
        contents = Contents(values, rounding=Rounding.of_type(_FLOAT32))
    else:
        contents = _read_text(source, is_evident=bool(labels) or ".grm" in source.name)

    count = contents.data.size
    size = len(labels) if labels else _order(count)
    if count != size * (size + 1) // 2:
        if labels:
            raise FileError(
                f"{source.name} has {count} values, but the {size} individuals of {path} need "
                f"{size * (size + 1) // 2}. Check that both are whole, and from the same run."
            )
        raise Damaged(f"its {count} values do not fill a triangle")
    require_room(source.name, (size, size))
    with np.errstate(invalid="ignore"):  # from a signalling NaN, which the checks will name
        contents.data = from_triangle(size, contents.data, by_rows=True)
    contents.row_labels = contents.column_labels = labels
    contents.layout = "lower"
    beside = f"labels from {path}" if path else "no labels, as no .grm.id is beside it"
    contents.notes[:0] = [f"GCTA's relationships of {size} individuals", beside]
    return contents


def _order(count: int) -> int:
    """Of the largest triangle within so many values."""
    return (isqrt(8 * count + 1) - 1) // 2


def _read_text(source: Source, is_evident: bool) -> Contents:
    """The packed triangle. Unless it `is_evident`, other long files look the same."""
    table = read_table(source)
    if odd := next((row for row in table.rows if row.filled != 4), None):
        raise Damaged(f"line {odd.line} has {odd.filled} cells, where GCTA writes 4")
    i, j, counts, values = flatten(source.name, table.rows).reshape(-1, 4).T
    with np.errstate(all="ignore"):
        in_turn = (i * (i - 1) / 2 + j == np.arange(1, len(i) + 1)) & (j >= 1) & (j <= i)
    if not in_turn.all():
        raise Damaged(f"its entry {in_turn.argmin() + 1} is not the next of the lower triangle")
    cells = [cell for row in table.rows[:TOP] for cell in row.cells()[3:4]]
    digits = precision_of_cells(table.dialect, cells, values)
    contents = Contents(values, digits=digits, notes=table.notes)
    if not is_evident and could_be_covariances(*(x[:SAMPLE].tolist() for x in (i, j, counts))):
        contents.warnings.append(
            f"{source.name} was read as GCTA's 'i j SNPs value' lines, but column 3 could hold "
            f"the values too. Choose with {option('key', 3)} or {option('key', 4)}; "
            f"{option('input_layout')} says how the lines lie."
        )
    return contents
