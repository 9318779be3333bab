"""Excel's .xlsx. A sheet is read as the table of text that it shows."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import date
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import openpyxl
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
from openpyxl.writer.excel import ExcelWriter

from ibmi_cli.choices import Layout
from ibmi_cli.errors import FileError
from ibmi_cli.files.containers import choose
from ibmi_cli.files.contents import Contents, NoLayout, Shape, listing, quote, too_large
from ibmi_cli.files.entries import is_symmetric
from ibmi_cli.files.long import table_or_long
from ibmi_cli.files.source import SUSPICIOUS_RATIO, Source, library_calls, library_items
from ibmi_cli.files.text.cells import NUMERAL, Dialect, decimal_marks, guard_label
from ibmi_cli.files.text.keyed import long_sheet
from ibmi_cli.files.text.layouts import interpret
from ibmi_cli.files.text.lines import Line
from ibmi_cli.files.text.sheet import Sheet, body, header
from ibmi_cli.files.text.table import TOP, Row, Table
from ibmi_cli.machine import require_memory
from ibmi_cli.spelling import option

_LAST_ROW, _LAST_COLUMN = 2**20, 2**14
_STYLES = 2**21  # bytes that any workbook may unpack to, since its styles pack very well


class _Number(str):
    """The text of a cell that holds a number."""


class _Spelling(Dialect):
    """How a sheet spells the numbers that it holds as text."""

    def number(self, cell: str) -> float | None:
        return float(cell) if isinstance(cell, _Number) else super().number(cell)

    def parse(self, lines: list[str]) -> None:
        return None  # it would not tell the two kinds of cell apart


Lines = Callable[[], Iterator[Line]]


@contextmanager
def sheets(source: Source) -> Iterator[dict[str, Sheet]]:
    def spelling(lines: Lines) -> Dialect:
        with suppress(FileError):  # the doubtful cell may be in a column that is not asked for
            return _spelling(source.name, lines)
        return Dialect()

    with _book(source) as book:
        yield {title: Sheet(lines(), spelling(lines)) for title, lines in book.items()}


@contextmanager
def _book(source: Source) -> Iterator[dict[str, Lines]]:
    with library_calls(), ZipFile(source.stream) as archive:
        members = archive.infolist()
    unpacked = sum(member.file_size for member in members)
    if unpacked > _STYLES + SUSPICIOUS_RATIO * source.size:
        raise FileError(
            f"{source.name} unpacks to over {SUSPICIOUS_RATIO} times its size, which workbooks "
            "of numbers do not. If it is genuine, save the sheet as CSV."
        )
    held = sum(member.file_size for member in members if "worksheets/" not in member.filename)
    require_memory(4 * held, f"Reading {source.name}", "Save the sheet as CSV.")
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        with library_calls():
            book = openpyxl.load_workbook(source.stream, read_only=True, data_only=True)
        with closing(book):
            yield {
                each.title: partial(_lines, source.name, each, unpacked) for each in book.worksheets
            }


def read(source: Source, key: str | None) -> Contents:
    """A key is SHEET, or for lines with several columns of values COLUMN or SHEET/COLUMN."""
    found, objections = {}, []
    with _book(source) as book:
        sheet, slash, column = (key or "").partition("/")  # no title has a slash
        titles, wanted = ([sheet], column if slash else None) if sheet in book else (book, key)
        for title in titles:
            name = f"{source.name}, sheet {quote(title)}"
            try:
                found[title] = _matrix(name, book[title], wanted, source.layout)
            except FileError as error:
                objections.append((_cell_count(book[title]), error))
        if key is not None and sheet not in book and not found:
            raise FileError(
                f"{source.name} has no sheet named {quote(key)}, nor a column of values that can "
                f"be read. Give {option('key')} one of: {listing(book)}; or SHEET/COLUMN."
            )
    # A larger sheet with a fault is more likely the matrix than a small one without.
    size, objection = max(objections, key=lambda each: each[0], default=(0, None))
    if objection and (not found or size > max(c.data.shape[0] for c in found.values()) == 1):
        raise objection
    fitting = {
        title: each for title, each in found.items() if each.layout == source.layout
    } or found
    chosen = choose(source.name, {title: each.data.shape for title, each in fitting.items()}, None)
    if len(titles) > 1:
        found[chosen].notes.insert(0, f"took sheet {quote(chosen)}")
    found[chosen].warnings += [
        f"Sheet {quote(chosen)} was taken, but another could be the matrix. {error}"
        for _, error in objections
        if wanted is None and not isinstance(error, NoLayout)
    ]
    return found[chosen]


def _matrix(name: str, lines: Lines, key: str | None, asked: Layout | None) -> Contents:
    """Text like 1,5 is a label, unless the sheet is a matrix, or a larger one, only as a number."""

    def read_with(dialect: Dialect) -> Contents:
        return table_or_long(
            name,
            lambda: interpret(_table(name, lines(), dialect), asked),
            lambda: long_sheet(name, lines(), dialect, key, asked),
            key,
            asked,
        )

    try:
        contents = read_with(Dialect("\t"))
    except FileError:
        if (spelling := _spelling(name, lines)) == Dialect():
            raise
        return read_with(spelling)
    if contents.row_labels or contents.column_labels:
        with suppress(FileError):
            if (spelling := _spelling(name, lines)) != Dialect():
                other = read_with(spelling)
                is_larger = other.data.shape > contents.data.shape
                if is_larger and np.isfinite(other.data.sum()) and is_symmetric(other.data):
                    return other
    return contents


def _spelling(name: str, lines: Lines) -> Dialect:
    texts = [c for _, cells in islice(lines(), TOP) for c in cells if not isinstance(c, _Number)]
    if not any("," in text and NUMERAL.fullmatch(text.replace("\xa0", " ")) for text in texts):
        return Dialect()
    return _Spelling(None, *decimal_marks(name, texts, None))


def _cell_count(lines: Lines) -> int:
    """Near the top, or as far as it can be read."""
    count = 0
    with suppress(FileError):
        for _, cells in islice(lines(), TOP):
            count += len(cells)
    return count


def check(path: object, shape: Shape, labelled: bool) -> None:
    if any(n + labelled > most for n, most in zip(shape, (_LAST_ROW, _LAST_COLUMN), strict=False)):
        raise too_large(
            path, shape, f"a sheet holds {_LAST_ROW}×{_LAST_COLUMN} cells, labels included"
        )


def write(path: Path, contents: Contents, name: str) -> None:
    write_rows(path, chain(header(contents, name), body(contents)), name)


def write_rows(path: Path, rows: Iterable[Sequence[Any]], title: str) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)
    try:
        for row in rows:
            sheet.append([_cell(sheet, value) for value in row])
        with ZipFile(path, "w", ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).write_data()
    finally:
        # Left open after a full disk, the sheet would print a traceback when it is collected.
        with suppress(Exception):
            sheet.close()


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, str) or (isinstance(value, float) and not math.isfinite(value)):
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        cell.data_type = "s"  # never a formula or an error
    elif isinstance(value, float):
        cell = WriteOnlyCell(sheet, repr(float(value)))
        cell.data_type = "n"  # openpyxl itself would print 16 digits, one too few
    else:
        return value
    return cell


def _lines(name: str, sheet: Any, unpacked: int) -> Iterator[Line]:
    sheet.reset_dimensions()  # the stated ones are often wrong
    allowance = _LAST_ROW + unpacked  # of cells; a stored one takes many bytes, a gap none
    rows = library_items(sheet.iter_rows(values_only=True))
    for number, values in enumerate(islice(rows, _LAST_ROW), 1):
        if (allowance := allowance - len(values)) < 0:
            raise FileError(
                f"{name}, sheet {quote(sheet.title)}, is mostly gaps. Clear the cells far to the "
                "right of the table, or save it as CSV."
            )
        if values and values.count(None) < len(values):
            yield number, [_text(value) for value in values]


def _text(value: Any) -> str:
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _Number(value)
    text = "" if value is None else str(value)
    return guard_label(text) if text.startswith("'") else text  # here it is part of the label


def _table(name: str, lines: Iterator[Line], dialect: Dialect) -> Table:
    table = Table(name, dialect=dialect, notes=["decimal commas"] * (dialect.decimal == ","))
    top = list(islice(lines, TOP))
    starts = (
        next(column for column, cell in enumerate(cells) if cell)
        for _, cells in top
        if any(math.isfinite(dialect.number(cell) or math.nan) for cell in cells) or "0" in cells
    )
    margin = min(starts, default=0)
    for part in (top, lines):
        for number, cells in part:
            if not any(cells[:margin]) or (part is top and any(cells[margin:])):
                cells = cells[margin:] or [""]
            table.add(Row.from_cells(number, cells, dialect), cells.copy)
            require_memory(8 * table.count, f"Reading {table.name}")
    for row in table.rows:
        row.total = table.width  # a sheet has no short rows, only empty cells
    return table
