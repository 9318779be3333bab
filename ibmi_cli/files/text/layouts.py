"""Which matrix a table of text stands for. Every layout is tried, and exactly one must fit.

A layout's reader takes the file's name, the lines of text above the numbers, the numbers, and the
layout that the user asked for, if any. It has three answers: the matrix; None, if the table is
nothing like that layout; or a `FileError`, if it is like it but faulty. An error is shown only if
no layout fits, and then the most special one.
"""

from contextlib import suppress
from math import isqrt

import numpy as np

from ibmi_cli.choices import Layout
from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import Ambiguous, Contents, NoLayout, describe, quote
from ibmi_cli.files.entries import from_triangle, is_symmetric, suspect_unit_diagonal
from ibmi_cli.files.long.positions import (
    could_be_positions,
    doubt_on_gaps,
    from_positions,
    stated_layout,
)
from ibmi_cli.files.text.cells import clean_label
from ibmi_cli.files.text.entries import flatten
from ibmi_cli.files.text.faults import refuse_words
from ibmi_cli.files.text.leftovers import account, label_by_comment
from ibmi_cli.files.text.precision import precision
from ibmi_cli.files.text.square import read_square
from ibmi_cli.files.text.table import TOP, Row, Table
from ibmi_cli.linalg import Array
from ibmi_cli.spelling import option

_BY_ROWS = "a table with one line a row"


def interpret(table: Table, asked: Layout | None) -> Contents:
    name = table.name
    titles, rows, footer = _set_text_aside(table)
    readings: dict[str, Contents] = {}
    objections = []
    for layout, read in (
        ("its order N and then its entries", _read_counted),
        ("'i j value' triplets", _read_triplets),
        ("its entries in one run", _read_run),
        (_BY_ROWS, read_square),
    ):
        try:
            if contents := read(name, titles, rows, asked):
                readings[f"a {describe(contents.data.shape)} matrix given as {layout}"] = contents
        except FileError as objection:
            objections.append(objection)
        if readings and (asked or _stated(titles)) == "triplets":
            break
    if not readings:
        raise objections[0]  # the more special layouts object only to what resembles them
    readings = {how: each for how, each in readings.items() if each.layout == asked} or readings
    if len(readings) > 1:
        ways = ", or as ".join(f"{how} ({each.layout})" for how, each in readings.items())
        raise Ambiguous(
            f"{name} can be read in two ways: as {ways}. Say which with {option('input_layout')}."
        )
    ((how, contents),) = readings.items()
    if how.endswith(_BY_ROWS):  # so that nothing states its order
        suspect_unit_diagonal(name, contents)
    if contents.column_labels is not None:
        rows = rows[-len(contents.column_labels) :]  # without a header of numbers
    labelled = contents.row_labels is not None
    contents.digits = precision(table.dialect, rows, contents.data, labelled)
    contents.notes += table.notes
    commented = [row for row in table.rows[len(titles) : TOP] if row.words and row.has_comment]
    unused = [(row.line, row.cells()) for row in titles + commented + footer]
    unused += [(number, table.dialect.split(text)) for number, text in table.comments.items()]
    label_by_comment(contents, [text for n, text in table.comments.items() if n < rows[0].line])
    account(name, contents, unused, asked)
    return contents


def _set_text_aside(table: Table) -> tuple[list[Row], list[Row], list[Row]]:
    """The lines of text above the numbers, the lines of numbers, and the text below."""
    rows = table.rows
    named: set[str] = set()  # a row that the header names is data, even if it is all blank

    def is_text(row: Row) -> bool:
        return row.is_text and not (row.words.keys() == {0} and clean_label(row.first) in named)

    def is_lone(row: Row) -> bool:
        return row.filled == 2 and row.words.keys() == {0}

    def is_setting(row: Row, following: Row) -> bool:
        """Such as "Year, 2024": a labelled triangle or vector starts the same way."""
        is_vector = is_lone(following) and is_lone(rows[-1])
        is_triangle = following.filled == 3 and following.words.keys() == {0}
        return is_lone(row) and not (clean_label(row.first) in named or is_vector or is_triangle)

    start, end = 0, len(rows)
    while start < min(end, TOP) and (
        is_text(rows[start]) or (start + 1 < end and is_setting(rows[start], rows[start + 1]))
    ):
        named.update(clean_label(cell) for cell in rows[start].cells()[1:])
        start += 1
    while end > start and is_text(rows[end - 1]) and rows[end - 1].filled < table.width:
        end -= 1
    while end > start and is_text(rows[end - 1]) and np.isnan(rows[end - 1].values).all():
        end -= 1
    if start == end:
        words = [(row.line, word) for row in rows[-1:] for word in row.words.values()]
        example = "".join(f"; line {line} has the text {quote(w)}" for line, w in words[-1:])
        raise NoLayout(table.name, f"it holds no rows of real numbers{example}.")
    return rows[:start], rows[start:end], rows[end:]


def _stated(titles: list[Row]) -> Layout | None:
    return stated_layout(titles[-1].cells()) if titles else None


def _read_counted(
    name: str, titles: list[Row], rows: list[Row], asked: Layout | None
) -> Contents | None:
    """N (or "N N"), then its values however they are wrapped, or any other layout of order N."""
    first, rest = rows[0].values[0], rows[1:]
    if not (1 <= first[0] < 1e18 and first[0].is_integer()):
        return None
    size, note = int(first[0]), f"line {rows[0].line} gives the order"
    if not rest and first.size > 2:
        return _unwrapped(flatten(name, rows)[1:], size, asked, [note])
    if not (rest and first.size <= 2 and first[-1] == size):
        return None
    count = sum(row.values.size for row in rest)
    if count != size * size or len(rest) == size or rest[0].words or asked == "triplets":
        for read in (_read_triplets, read_square):
            with suppress(FileError):
                if (contents := read(name, [], rest, asked)) and contents.data.shape[0] == size:
                    contents.notes.insert(0, note)
                    contents.doubt += f"{name} may be a vector, unless {note}." * (size == 1)
                    return contents
    if count != size * size and (first.size == 2 or rest[0].filled == 2) and not asked:
        return None  # just as much the start of a table or a triangle
    if contents := _unwrapped(values := flatten(name, rest), size, asked, [note]):
        return contents
    if values.size == size * (size + 1) // 2 and not asked:
        raise FileError(
            f"{name} holds one triangle of a {describe((size, size))} matrix, which could be the "
            f"lower or the upper one, row by row. Say which with {option('input_layout')}."
        )
    # A cut leaves the first column, as far as it goes, equal to the first row.
    column = values[::size]
    is_cut = values.size < size * size and np.allclose(column, values[: column.size], 0.05, 0)
    raise NoLayout(
        name,
        f"it is a vector of {values.size + 1} numbers, not a square matrix. If {note}, "
        f"{size * size} values should follow, not {values.size}"
        f"{': check that the file is not cut off' * is_cut}.",
    )


def _read_run(
    name: str, titles: list[Row], rows: list[Row], asked: Layout | None
) -> Contents | None:
    """The values in one column; or on one line, if `asked`. Unasked, they must be symmetric."""
    is_line = asked and len(rows) == len(rows[0].values) == 1
    if any(row.words or (row.filled > 1 and not is_line) for row in rows):
        return None
    values = flatten(name, rows)
    size = isqrt(values.size * (2 if asked in ("lower", "upper") else 1))
    if size < (2 if asked else 3) or not (contents := _unwrapped(values, size, asked, [])):
        return None
    is_evident = is_symmetric(contents.data) and np.any(values != values[0])
    return contents if asked or is_evident else None


def _unwrapped(values: Array, size: int, asked: Layout | None, notes: list[str]) -> Contents | None:
    """Row by row, if there are as many as that layout has."""
    layout: Layout = asked if asked in ("lower", "upper") else "square"
    if values.size != (size * size if layout == "square" else size * (size + 1) // 2):
        return None
    if layout == "square":
        array = values.reshape(size, size)
    else:
        array = from_triangle(size, values, by_rows=layout == "lower")
    notes = [*notes, f"a run of the values of a {describe(array.shape)} matrix"]
    return Contents(array, notes=notes, layout=layout)


def _read_triplets(
    name: str, titles: list[Row], rows: list[Row], asked: Layout | None
) -> Contents | None:
    """Lines of `i j value`, by position."""
    if asked not in (None, "triplets"):
        return None
    if any(not row.filled <= 3 <= row.total or row.words for row in rows):
        mostly_numbers = 2 * sum(bool(row.words) for row in rows) < len(rows)
        if len(rows) > 4 and mostly_numbers and all(row.filled == 3 for row in rows[:-1]):
            refuse_words(name, rows, frozenset({0}))
        return None
    entries = np.concatenate([_padded(row.values) for row in rows])
    size, same, count = entries[0]
    could_be_sizes = size == same == entries[:, :2].max() and count == len(entries) - 1 > 2
    if size == same and count == len(entries) - 1 and (entries[1:, :2] == size).all(axis=1).any():
        entries, could_be_sizes = entries[1:], False  # of Matrix Market, without its banner
    (i, j, values), stated = entries.T, asked or _stated(titles)
    if not (asked or could_be_positions(i, j, stated)):
        return None
    doubt = "" if stated else doubt_on_gaps(name, i, j)
    if not stated:
        if len(values) == 1 or (doubt and titles and titles[-1].filled == 3):
            return None  # with gaps, and under other names than i and j, they are labels
        # Three lines are a 3×3 table too, if the would-be indices do not look like indices.
        spelled = all(row.first.strip().isdigit() for row in rows)
        repeats = len(values) == 3 and len(set(zip(i, j, strict=True))) < 3
        if repeats or (len(values) == 3 and not spelled and is_symmetric(entries)):
            return None
    if could_be_sizes or (rows[0].cells() == ["0", "1", "2"] and not titles):
        doubt = (
            f"Line {rows[0].line} of {name} was read as one of its triplets, but could be a "
            "header. If it is, remove it."
        )
    contents = from_positions(name, i, j, values)
    contents.doubt = doubt
    return contents


def _padded(values: Array) -> Array:
    missing = 3 - values.shape[1]
    return np.pad(values, ((0, 0), (0, missing)), constant_values=np.nan) if missing else values
