"""The rows of a table, and the numbers or dates in its chosen columns."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError, InputError
from ibmi_cli.files.contents import listing, quote
from ibmi_cli.files.formats import detect
from ibmi_cli.files.points.codes import codes_for_missing
from ibmi_cli.files.points.dates import (
    DOUBTFUL_FORMS,
    digit_forms,
    is_date_name,
    looks_like_date,
    to_days,
)
from ibmi_cli.files.points.doubts import Account
from ibmi_cli.files.points.layout import Layout, find_layout, has_columns, is_missing, is_value
from ibmi_cli.files.source import Source, open_source
from ibmi_cli.files.text.cells import Dialect
from ibmi_cli.files.text.lines import Line
from ibmi_cli.files.text.sheet import Sheet
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.labelled import Axis, Labelled
from ibmi_cli.matrices.points import BadPoint, latitude_first, longitude_first

_SEARCHED = 1000  # lines that are no comments, which show where the data start
_MOST_COMMENTS = 100_000  # among them
_TOTALS = ("total", "totals", "total:", "grand total", "sum")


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

    def order_on_globe(
        self, count: int, note: Callable[[str], None], doubt: Callable[[str], None]
    ) -> slice | None:
        """Of the first `count` columns, to put longitude first; None if their names do not tell."""
        named = Labelled(self.values[:, :count], columns=[Axis.named(self.names[:count])])
        order = longitude_first(named, note, doubt)
        return None if latitude_first(named.columns) is None else order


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
    with open_source(path) as source, _open_sheet(source, columns) as (sheet, top):
        name, dialect = source.name, sheet.dialect
        layout = find_layout(name, sheet, top, columns)
        header, chosen, account = layout.header, layout.chosen, Account(name, layout)
        names = tuple("".join(header[k : k + 1]) or f"column {k + 1}" for k in chosen)
        notes = [f"Read {name} with decimal commas."] * (dialect.decimal == ",")
        kept: list[Line] = []
        places, dropped = [], 0
        rows = _data(chain(top, sheet.rows), layout, account)
        for number, cells in _without_footer(rows, dialect, notes, account):
            if not sheet.ragged:
                _check_width(name, (number, cells), layout.width, len(header), dialect)
            picked = [cells[index] if index < len(cells) else "" for index in chosen]
            if any(is_missing(cell, dialect) for cell in picked):
                dropped += 1
                continue
            account.read((number, cells), len(kept))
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
    warnings = [
        *layout.warnings,
        *account.warnings(values, None if len(kept) == limit else len(kept) + dropped),
    ]
    for k, (_, dated) in enumerate(parsed):
        cells = [picked[k] for _, picked in kept]
        readings = {} if dated else digit_forms(cells, dialect)
        if forms and k in forms:
            form = forms[k] if forms[k] in readings else None
        else:
            form = _choose_form(f"{name}, {quote(names[k])}", names[k], cells, readings, warnings)
        if form:
            values[:, k] = readings[form]
        elif not dated:
            warnings += _doubts_on_codes(f"{name}, {quote(names[k])}", values[:, k])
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


def _doubts_on_codes(place: str, column: NDArray[np.float64]) -> Iterator[str]:
    for code, count in codes_for_missing(column):
        times = f"{count:,} times" if count > 1 else "once"
        yield (
            f"In {place}, {code:.10g} occurs {times}, far from all other values. It was read as "
            'data, but is likely a code for "missing". If so, replace it with NA.'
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
def _open_sheet(source: Source, columns: Sequence[str]) -> Iterator[tuple[Sheet, list[Line]]]:
    """The one sheet that has such columns, or else the longest; and its first rows, taken off."""
    if not (open_sheets := detect(source).get("sheets")):
        raise FileError(f"{source.name} is not a table of points. Save it as CSV or .xlsx.")
    with open_sheets(source) as sheets:
        tops = {title: _top(sheet) for title, sheet in sheets.items()}
        fitting = [title for title in tops if len(tops) > 1 and has_columns(tops[title], columns)]
        if len(fitting) > 1:
            raise FileError(
                f"{source.name} has such columns in several sheets: {listing(fitting)}. Save the "
                "one you mean as CSV."
            )
        title = max(fitting or tops, key=lambda title: len(tops[title]))
        yield sheets[title], tops[title]


def _top(sheet: Sheet) -> list[Line]:
    top, plain = [], 0
    for line in islice(sheet.rows, _MOST_COMMENTS):
        top.append(line)
        if (plain := plain + (line[0] not in sheet.comments)) == _SEARCHED:
            break
    return top


def _data(lines: Iterable[Line], layout: Layout, account: Account) -> Iterator[Line]:
    """Without what stands above the data, and without comments."""
    sheet = layout.sheet
    for line in lines:
        number, cells = line
        is_marked = number in sheet.comments
        if is_marked and number not in layout.heading and layout.is_named_row(cells):
            yield line
        elif number < layout.start:
            account.above(line)
        elif not is_marked or _is_full_row(cells, layout):
            yield line
        else:
            account.left_out(line, "a comment")


def _is_full_row(cells: list[str], layout: Layout) -> bool:
    """With so many separators, a comment's mark may well be the start of a name."""
    return bool(layout.sheet.dialect.separator) and layout.width > 2 and layout.is_row(cells)


def _without_footer(
    rows: Iterator[Line], dialect: Dialect, notes: list[str], account: Account
) -> Iterator[Line]:
    """Leave out the lines of text, and a row of totals, that end a table."""
    held: list[Line] = []
    for row in rows:
        words = (cell.strip().lower() for cell in row[1][:2])
        if len(held) < _SEARCHED and (
            any(word in _TOTALS for word in words)
            or not any(is_value(cell, dialect) for cell in row[1])
        ):
            held.append(row)
            continue
        yield from held
        held.clear()
        yield row
    for number, cells in held:
        if all(is_missing(cell, dialect) for cell in cells):
            yield number, cells
        else:
            account.left_out((number, cells), "a total")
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
