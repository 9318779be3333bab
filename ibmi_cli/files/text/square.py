"""A table with one line a row: a square or a triangle, with or without labels.

Labels may be numbers, so they cannot always be seen. `read_square` settles, in this order:

1. Which line is the header: the first of numbers (`_is_header`), or else one of text.
2. Which columns hold labels: those of words, and the first if there is one too many (`_has_index`).
3. Whether what is left is a square or a triangle (`_assemble`).

Each step guesses only where the shape forces a choice, and a guess is told in a note.
"""

import re
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.choices import Layout
from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import Contents
from ibmi_cli.files.entries import SEEN, fill_blank_half, is_symmetric
from ibmi_cli.files.text.cells import NUMERAL, clean_label
from ibmi_cli.files.text.faults import not_square, refuse_prose_or_words, unmatched_labels
from ibmi_cli.files.text.table import Row

CORNER = "label"  # in the top left cell, it settles that numbers beside and below it are labels
_CORNERS = (CORNER, "labels", "id", "index", "name")
_FEW = 5  # fewer numbers than this rise, or differ, by chance too easily
_TITLE = re.compile(r"(?i)(covariance|correlation|kinship|relationship)s? (matrix|of|for):?")


def read_square(name: str, titles: list[Row], rows: list[Row], asked: Layout | None) -> Contents:
    if any(len(row.values) > 1 for row in rows):
        raise not_square(name, rows)
    header: Row | None
    if len(rows) > 1 and _is_header(rows[0], rows[1:]):
        header, rows = rows[0], rows[1:]
    else:
        header = _best_header(titles, rows)
    size = len(rows)
    width = max(row.filled for row in rows)
    if header and width < header.filled <= min(row.total for row in rows):
        width = header.filled  # the last columns are named, and empty
    text_columns = [
        column
        for column, word in rows[0].words.items()
        if column and not NUMERAL.fullmatch(word) and all(column in row.words for row in rows)
    ]
    if header and width == size + 2 and not text_columns and _second_column_names(header, rows):
        text_columns = [1]
    worded = sum(0 in row.words for row in rows) > size / 2
    if worded or (width - len(text_columns) == size + 1 and _has_index(header, rows)):
        text_columns.insert(0, 0)
    refuse_prose_or_words(name, rows, frozenset(text_columns))
    if width - len(text_columns) != size:
        unmatched = unmatched_labels(header, rows) if header and worded else ""
        raise not_square(name, rows, len(text_columns), unmatched)

    columns = np.setdiff1d(np.arange(width), text_columns)
    contents = _assemble(name, rows, columns, width, asked)
    if header:
        contents.column_labels = _column_labels(name, header, rows, columns, width)
    if text_columns:  # of several, the one most like the header holds the labels
        texts = {column: _row_labels(header, rows, column) for column in text_columns}
        named = set(contents.column_labels or ())
        text_columns.sort(key=lambda column: -len(named.intersection(texts[column])))
        contents.row_labels = texts[text_columns[0]]
    contents.notes[:0] = _notes(header if contents.column_labels else None, rows, text_columns)
    return contents


def _second_column_names(header: Row, rows: list[Row]) -> bool:
    """After row numbers, labels such as 7203 or NA show only by being those of the columns."""
    names = {clean_label(cell) for cell in header.cells()[2:]}
    return all(row.first.strip().isdigit() for row in rows) and all(
        clean_label(cell) in names for row in rows[:SEEN] for cell in row.cells()[1:2]
    )


def _row_labels(header: Row | None, rows: list[Row], column: int) -> list[str]:
    """Far down, the text of a label that looks like a number is known only from the header."""
    spelling = dict(zip(map(str, header.values[0]), header.cells(), strict=False)) if header else {}

    def text(row: Row) -> str:
        if column == 0 or column in row.words:
            return row.words.get(column, row.first)
        number = str(row.values[0, column : column + 1].sum())
        return "".join(row.cells()[column : column + 1]) or spelling.get(number, number)

    return [clean_label(text(row)) for row in rows]


def _corner(rows: list[Row], skip: int) -> NDArray[np.float64]:
    size = min(len(rows), SEEN)
    corner = np.full((size, size), np.nan)
    for target, row in zip(corner, rows, strict=False):
        values = row.values[0, skip : skip + size]
        target[: values.size] = values
    return corner


def _could_be_labels(numbers: NDArray[np.float64], rows: list[Row]) -> bool:
    """Whether numbers look like a count, identifiers or an axis, and not like covariances."""
    if not np.isfinite(numbers).all() or np.unique(numbers).size < numbers.size:
        return False
    if numbers.size == 1:
        return bool(numbers[0] == 0)
    if numbers[0] in (0, 1) and np.array_equal(numbers, numbers[0] + np.arange(numbers.size)):
        return True
    with np.errstate(all="ignore"):
        steps = np.diff(numbers)
        if steps.size > 1 and np.all(np.abs(steps - steps[0]) < 1e-6 * steps[0]):
            return True
    if np.all(numbers == np.rint(numbers)):
        entries = _corner(rows, 1)
        return numbers.size >= _FEW or bool(np.any(entries > np.floor(entries)))
    return numbers.size >= _FEW and bool(np.all(steps > 0))


def _is_header(first: Row, rows: list[Row]) -> bool:
    """Whether the first line of numbers really holds the labels of the columns."""
    size, width = len(rows), max(row.filled for row in rows)
    numbers = first.values[0]
    if first.filled == size + 1 and width <= size + 1 and np.isnan(numbers[0]):
        corner = clean_label(first.first)
        if corner.lower() in _CORNERS or first.words.keys() - {0}:
            return True
        # The other reading is a larger matrix whose first entry is missing or mistyped.
        is_name = not corner or (0 in first.words and not corner[0].isdigit())
        return is_name and _could_be_labels(numbers[1:], rows)
    if first.filled == size + 2 == width and np.isnan(numbers[:2]).all():
        return _second_column_names(first, rows)
    if first.filled == size > 1 and width == size + 1:  # R's write.table leaves out the corner
        short = first.total < max(row.total for row in rows)
        return short and (bool(first.words) or _could_be_labels(numbers, rows))
    if first.filled == size == width > 1:
        labelled = bool(first.words) or _could_be_labels(numbers, rows)
        return labelled and is_symmetric(_corner(rows, 0))
    return False


def _best_header(titles: list[Row], rows: list[Row]) -> Row | None:
    """Of the lines of text above the numbers, the one most like a list of the rows' labels."""
    labels = {clean_label(row.first) for row in rows}

    def merit(title: Row) -> tuple[int, int, int]:
        cells = {clean_label(cell) for cell in title.cells()} - {""}
        return len(cells & labels), min(len(cells), len(rows)), title.line

    width = max(row.filled for row in rows)
    fitting = [
        title
        for title in titles
        if min(len(rows), width - 1) <= title.filled <= width + 1 or merit(title)[0] == len(rows)
    ]
    return max(fitting, key=merit, default=None)


def _has_index(header: Row | None, rows: list[Row]) -> bool:
    """Whether the first column of a table with one column too many holds labels."""
    numbers = np.array([row.values[0, 0] for row in rows])
    if header and (not header.first.strip() or header.first.strip().lower() in _CORNERS):
        return True
    named = header is not None or any(0 in row.words for row in rows)
    return (
        len(rows) > 1
        and (named or _could_be_labels(numbers, rows))
        and is_symmetric(_corner(rows, 1))
    )


def _assemble(
    name: str, rows: list[Row], columns: NDArray[np.intp], width: int, asked: Layout | None
) -> Contents:
    size = len(rows)
    lengths = [row.filled - (width - size) for row in rows]
    ragged = any(row.total < width for row in rows)
    upper = ragged and lengths == list(range(size, 0, -1))
    if ragged and not upper and lengths != list(range(1, size + 1)):
        raise not_square(name, rows)
    array = np.full((size, size), np.nan)
    for i, row in enumerate(rows):
        values = row.values[0]
        values = values[columns[0] :] if columns[0] == width - size else _pick(values, columns)
        array[i, i * upper : i * upper + values.size] = values
    fill_blank_half(contents := Contents(array), asked, smallest=1 if ragged else 3)
    if ragged:  # whatever was asked
        contents.layout = "upper" if upper else "lower"
    return contents


def _pick(values: NDArray[np.float64], columns: NDArray[np.intp]) -> NDArray[np.float64]:
    return values[columns[columns < values.size]]


def _column_labels(
    name: str, header: Row, rows: list[Row], columns: NDArray[np.intp], width: int
) -> list[str] | None:
    cells = [clean_label(cell) for cell in header.cells()]
    names_rows = not {clean_label(row.first) for row in rows}.isdisjoint(cells[1:])
    if not names_rows and is_title(cells):
        return None
    if header.filled == width or (header.total >= width > header.filled and not cells[0]):
        cells += [""] * (width - len(cells))
        return [cells[column] for column in columns]
    if header.filled == len(columns):
        return cells[: header.filled]
    # Cut at the end of a row, a triangle is still a triangle.
    is_triangle = len(rows) == 1 or any(row.filled < width for row in rows)
    if header.filled > width > len(columns) and (names_rows or is_triangle):
        raise FileError(
            f"{name} has {len(columns)} rows, but line {header.line} names more columns. If the "
            "file is cut off, save it again."
        )
    return None  # a title after all


def is_title(cells: list[str]) -> bool:
    return any(_TITLE.fullmatch(" ".join(pair)) for pair in pairwise(cells))


def _notes(header: Row | None, rows: list[Row], text_columns: list[int]) -> list[str]:
    notes = []
    if header and not header.words.keys() - {0} and np.isfinite(header.values).any():
        notes.append(f"the numbers on line {header.line} are labels")
    elif header and not text_columns:
        notes.append(f"line {header.line} names the columns")
    if text_columns[:1] == [0] and not any(0 in row.words for row in rows):
        notes.append("the numbers in the first column are labels")
    if len(text_columns) > 1:
        notes.append(
            f"labels from column {text_columns[0] + 1}; left out column {text_columns[1] + 1}"
        )
    if not header and not text_columns and len(rows) > 1 and not rows[0].values[0, 0] > 0:
        first = rows[0].values[0, 1:]
        if np.isnan(rows[0].values[0, 0]) or (first.size > 2 and _could_be_labels(first, rows)):
            notes.append(f"no labels (if it has them, write '{CORNER}' in its top left cell)")
    return notes
