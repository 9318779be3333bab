"""Chosen columns of a table of points, from delimited text or a workbook as it comes."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError, InputError
from ibmi_cli.files.contents import listing, quote
from ibmi_cli.files.formats import detect
from ibmi_cli.files.points.dates import (
    DOUBTFUL_FORMS,
    digit_forms,
    is_date_name,
    looks_like_date,
    to_days,
)
from ibmi_cli.files.source import Source, open_source
from ibmi_cli.files.text.cells import Dialect, clean_label
from ibmi_cli.files.text.sheet import Line, Sheet
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.points import BadPoint

SEARCHED = 1000  # lines, which show where the data start
_TOTALS = ("total", "totals", "total:", "grand total", "sum")
_COUNTS = 2  # lines above the data that may hold only a count: of series, and of points


@dataclass(frozen=True)
class Points:
    values: NDArray[np.float64]  # (points, columns)
    names: tuple[str, ...]
    dropped: int  # rows with a blank or NA in a chosen column
    notes: tuple[str, ...]
    is_date: tuple[bool, ...]  # such a column is in days since 1970-01-01
    digit_forms: tuple[str | None, ...]  # of the columns whose plain numbers were taken for dates
    warnings: tuple[str, ...]
    places: NDArray[np.intp]  # of each point: its row of the data, and its line, both from 1

    @contextmanager
    def placing_faults(self, path: str | Path) -> Iterator[None]:
        """Tell a fault of one of these points by its place in the file."""
        try:
            yield
        except BadPoint as error:
            row, line = self.places[error.index]
            raise FileError(f"{path}, line {line}: row {row} of the data {error.fault}") from None

    def require_numbers(self, columns: slice, flag: str) -> None:
        for name, is_date in zip(self.names[columns], self.is_date[columns], strict=True):
            if is_date:
                raise InputError(
                    f"{flag} must be a column of numbers, and {quote(name)} holds dates."
                )


def read_points(
    path: str | Path,
    columns: Sequence[str],
    *,
    limit: int | None = None,
    forms: Mapping[int, str | None] | None = None,
) -> Points:
    """The first `limit` complete rows of `columns`, which go by name or by number from 1.

    `forms` settles, for some of them, whether plain numbers are dates of a form or (None) numbers.
    """
    if not columns:
        raise InputError("No columns were chosen. Name them, or number them from 1.")
    with open_source(path) as source, _open_sheet(source, columns) as (sheet, top, comments):
        name, dialect = source.name, sheet.dialect
        start, width = _find_data(name, top, columns, dialect)
        above = [line for line in comments if line[0] < top[start][0]] + top[:start]
        header = _find_header(above, width, columns)
        if len(header) == width - 1 > 0 and not sheet.ragged and top[-1][1][-1].strip():
            header.insert(0, "")  # R's write.table does not name its row labels
        chosen = [_find_column(name, header, width, column) for column in columns]
        names = tuple("".join(header[k : k + 1]) or f"column {k + 1}" for k in chosen)
        notes = [f"Read {name} with decimal commas."] * (dialect.decimal == ",")
        kept: list[Line] = []
        places, dropped = [], 0
        for number, cells in _without_footer(chain(top[start:], sheet.rows), dialect, notes):
            if not sheet.ragged:
                _check_width(name, (number, cells), width, len(header), dialect)
            picked = [cells[index] if index < len(cells) else "" for index in chosen]
            if any(_is_missing(cell, dialect) for cell in picked):
                dropped += 1
                continue
            kept.append((number, picked))
            places.append((len(kept) + dropped, number))
            if len(kept) == limit:
                break
            if len(kept) % 2**16 == 0:
                require_memory(100 * len(kept) * len(chosen), f"Reading {name}")
    if not kept:
        raise FileError(f"{name} has no row with a value in each of {listing(names)}.")
    parsed = [_convert(name, kept, k, names[k], dialect) for k in range(len(chosen))]
    values = np.column_stack([column for column, _ in parsed])
    taken: list[str | None] = []
    warnings: list[str] = []
    for k, (_, dated) in enumerate(parsed):
        cells = [picked[k] for _, picked in kept]
        readings = {} if dated else digit_forms(cells, dialect)
        if forms and k in forms:
            form = forms[k] if forms[k] in readings else None
        else:
            form = _choose_form(f"{name}, {quote(names[k])}", names[k], cells, readings, warnings)
        if form:
            values[:, k] = readings[form]
        taken.append(form)
    is_date = tuple(dated or bool(form) for (_, dated), form in zip(parsed, taken, strict=True))
    return Points(
        values,
        names,
        dropped,
        tuple(notes),
        is_date,
        tuple(taken),
        tuple(warnings),
        np.array(places),
    )


def _choose_form(
    place: str, column: str, cells: list[str], readings: Mapping[str, object], warnings: list[str]
) -> str | None:
    """Numbers like 20240131 are dates if the column's name says so and only one form fits."""
    if not readings:
        return None
    example, forms = cells[0].strip(), " or ".join(readings)
    if len(readings) == 1 and forms not in DOUBTFUL_FORMS and is_date_name(column):
        warnings.append(
            f"In {place}, values like {example} were read as dates ({forms}), and count in days. "
            "If they are plain numbers, give the column another name."
        )
        return forms
    warnings.append(
        f"In {place}, values like {example} were read as plain numbers, but could be dates "
        f"({forms}), which are spaced otherwise. If they are dates, write them like 2024-01-31."
    )
    return None


@contextmanager
def _open_sheet(
    source: Source, columns: Sequence[str]
) -> Iterator[tuple[Sheet, list[Line], list[Line]]]:
    """The one sheet that has such columns, or else the longest; and its first rows, taken off."""
    if not (open_sheets := detect(source).get("sheets")):
        raise FileError(f"{source.name} is not a table of points. Save it as CSV or .xlsx.")
    with open_sheets(source) as sheets:
        comments: list[Line] = []
        sheets = {t: replace(s, rows=_uncommented(s, comments)) for t, s in sheets.items()}
        tops = {title: list(islice(sheet.rows, SEARCHED)) for title, sheet in sheets.items()}
        fitting = [title for title in tops if len(tops) > 1 and _has_columns(tops[title], columns)]
        if len(fitting) > 1:
            raise FileError(
                f"{source.name} has such columns in several sheets: {listing(fitting)}. Save the "
                "one you mean as CSV."
            )
        title = max(fitting or tops, key=lambda title: len(tops[title]))
        yield sheets[title], tops[title], comments


def _uncommented(sheet: Sheet, comments: list[Line]) -> Iterator[Line]:
    width, dialect = 0, sheet.dialect
    for number, cells in sheet.rows:
        # Among the data, a full row that starts like "#12" is data too.
        if number in sheet.comments and not (dialect.separator and len(cells) == width > 2):
            line = (dialect.separator or " ").join(cells)
            if len(comments) < SEARCHED:
                comments.append((number, dialect.split(line.lstrip("#%!/ ") or "-")))
        else:
            width = len(cells) if any(is_value(cell, dialect) for cell in cells) else 0
            yield number, cells


def is_value(cell: str, dialect: Dialect) -> bool:
    number = dialect.number(cell)
    return looks_like_date(cell) if number is None else not math.isnan(number)


def fold(name: str) -> str:
    """Names match whatever their case, and whether spaces, hyphens or underscores join them."""
    return "".join(clean_label(name).casefold().replace("_", " ").replace("-", " ").split())


def _names_all(cells: list[str], columns: Sequence[str]) -> bool:
    wanted = {fold(column) for column in columns if not column.strip().isdigit()}
    return bool(wanted) and wanted <= set(map(fold, cells))


def _has_columns(top: list[Line], columns: Sequence[str]) -> bool:
    if all(column.strip().isdigit() for column in columns):
        return sum(any(is_value(c, Dialect()) for c in cells) for _, cells in top) > 1
    return any(_names_all(cells, columns) for _, cells in top)


def _is_missing(cell: str, dialect: Dialect) -> bool:
    number = dialect.number(cell)
    return number is not None and math.isnan(number)


def _find_data(
    name: str, top: list[Line], columns: Sequence[str], dialect: Dialect
) -> tuple[int, int]:
    """The index of the first row of data, and the usual number of cells in a row."""
    kinds = [{k for k, cell in enumerate(cells) if is_value(cell, dialect)} for _, cells in top]
    data = [index for index, kind in enumerate(kinds) if kind]
    named = next((i for i, (_, cells) in enumerate(top) if _names_all(cells, columns)), -1)
    data = [index for index in data if index > named]
    if not data:
        raise FileError(f"{name} holds no rows of numbers or dates. Check that it is whole.")
    later = data[-max(5, len(data) // 2) :]
    width = Counter(len(top[index][1]) for index in later).most_common(1)[0][0]
    counts = Counter(column for index in later for column in kinds[index])
    numeric = {column for column, count in counts.items() if 2 * count >= len(later)}

    def is_data(index: int) -> bool:
        cells = top[index][1]
        if index in data[:_COUNTS] and len(cells) == 1 < width and cells[0].strip().isdigit():
            return False
        words = sum(
            dialect.number(cells[k]) is None for k in numeric - kinds[index] if k < len(cells)
        )
        if index == data[0] and len(cells) > 1:  # pandas names unnamed columns 0, 1, 2...
            counted = [cell.strip() for cell in cells if cell.strip()]
            if counted == [str(k) for k in range(len(counted))] and "." in "".join(top[-1][1]):
                return False
        found = len(numeric & kinds[index])
        return found > words or (found == words > 0 and len(cells) == width)

    return next((index for index in data if is_data(index)), data[0]), width


def _find_header(above: list[Line], width: int, columns: Sequence[str]) -> list[str]:
    """The line above the data that has the names asked for, or else the nearest that fits."""
    fitting = [cells for _, cells in above if _names_all(cells, columns)]
    fitting = [cells for cells in fitting if len(cells) >= width - 1] or [
        cells for _, cells in above[-3:] if len(cells) == width or len(cells) == width - 1 > 1
    ]
    return [clean_label(cell) for cell in fitting[-1]] if fitting else []


def _find_column(name: str, header: list[str], width: int, column: str) -> int:
    column = column.strip()
    if column.isdecimal() and 1 <= int(column) <= width:
        return int(column) - 1
    matches = [k for k, label in enumerate(header) if label == clean_label(column)]
    matches = matches or [k for k, label in enumerate(header) if fold(label) == fold(column)]
    if len(matches) == 1 and column:
        return matches[0]
    if matches and column:
        raise FileError(
            f"{name} has several columns named {quote(column)}. Choose by number: "
            f"{' or '.join(str(k + 1) for k in matches)}."
        )
    known = f"Its columns are {listing(header)}; choose" if header else "It has no header; choose"
    raise FileError(f"{name} has no column {quote(column)}. {known} by number, 1 to {width}.")


def _without_footer(rows: Iterator[Line], dialect: Dialect, notes: list[str]) -> Iterator[Line]:
    """Leave out the lines of text, and a row of totals, that end a table."""
    held: list[Line] = []
    for row in rows:
        words = (cell.strip().lower() for cell in row[1][:2])
        if len(held) < SEARCHED and (
            any(word in _TOTALS for word in words)
            or not any(is_value(cell, dialect) for cell in row[1])
        ):
            held.append(row)
            continue
        yield from held
        held.clear()
        yield row
    for number, cells in held:
        if all(_is_missing(cell, dialect) for cell in cells):
            yield number, cells
        else:
            notes.append(f"Left out line {number}, below the data: {quote(' '.join(cells))}.")


def _check_width(name: str, line: Line, width: int, named: int, dialect: Dialect) -> None:
    """A cell too many or too few may have shifted the others out of their columns."""
    number, cells = line
    if any(cell.strip() for cell in cells[max(width, named) :]) or (
        len(cells) < min(width, named or width) - (dialect.separator is not None)
    ):
        raise FileError(
            f"{name}, line {number}: {len(cells)} cells, where other lines have {width}. Put "
            "text that holds the separator in quotes, and write NA for a missing value."
        )


def _convert(
    name: str, rows: list[Line], index: int, column: str, dialect: Dialect
) -> tuple[NDArray[np.float64], bool]:
    """One chosen column as numbers, and whether it holds dates."""
    cells = [picked[index] for _, picked in rows]

    def place(row: int) -> str:
        return f"{name}, line {rows[row][0]}, {column}"

    if dialect.number(cells[0]) is None and looks_like_date(cells[0]):
        return np.array(to_days(cells, place)), True
    values = np.array([dialect.number(cell) for cell in cells], dtype=float)
    if not np.isfinite(values).all():
        wrong = int(np.isfinite(values).argmin())
        raise FileError(
            f"{place(wrong)}: {quote(cells[wrong].strip())} is not a finite number. Correct the "
            "cell, empty it to leave the row out, or choose another column."
        )
    return values, False
