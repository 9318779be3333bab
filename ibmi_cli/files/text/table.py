"""Text as rows of numbers, with the words among them noted. No layout is assumed yet."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby, islice

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import NoLayout, describe, quote, require_room
from ibmi_cli.files.source import Source
from ibmi_cli.files.text.cells import Dialect, count_filled, sniff
from ibmi_cli.files.text.lines import Block, Style, Text, is_comment
from ibmi_cli.machine import require_memory

TOP = 256  # titles and headers lie within so many rows
_WORDS_KEPT = 8  # of one row: enough for its labels, and to name a stray word
_FIXED_DIGITS = 6  # if all numbers have so many decimals or more, a shorter last one is cut off
_TRAILING_COMMENT = re.compile(r"(?<=[\d.])\s+[#%!](?:\s|[a-z]).*")
_RUN_TOGETHER = re.compile(r"(?<=\d[eEdD][+-]\d\d)(?=-\d*\.)")  # Fortran's full fields


@dataclass(slots=True)
class Row:
    """One line; or, far down a tall table, a run of lines that hold only numbers."""

    line: int
    values: NDArray[np.float64]  # (lines, filled); NaN for a word or a missing value
    total: int  # cells, with the empty ones at the end
    first: str = ""
    words: dict[int, str] = field(default_factory=dict)  # by column
    cells: Callable[[], list[str]] = list  # as text; near the top, and of lines of text
    has_comment: bool = False  # after its numbers

    @property
    def filled(self) -> int:
        return int(self.values.shape[1])

    @property
    def is_text(self) -> bool:
        """It has words beyond a label, and few numbers."""
        if not self.words or (self.words.keys() == {0} and self.filled > 1):
            return False
        numbers = np.count_nonzero(~np.isnan(self.values))
        return bool(numbers < self.filled / 2 or numbers < 2)

    @classmethod
    def from_cells(cls, line: int, cells: list[str], dialect: Dialect) -> "Row":
        numbers = [dialect.number(cell) for cell in cells[: count_filled(cells)]]
        words = [column for column, number in enumerate(numbers) if number is None]
        kept = {column: cells[column].strip() for column in words[:_WORDS_KEPT]}
        return cls(line, np.array([numbers], dtype=float), len(cells), cells[0], kept)


@dataclass
class Table:
    name: str
    rows: list[Row] = field(default_factory=list)
    dialect: Dialect = field(default_factory=Dialect)
    notes: list[str] = field(default_factory=list)
    comments: dict[int, str] = field(default_factory=dict)  # by line
    height: int = 0
    width: int = 0
    count: int = 0  # of cells
    wordy: int = 0  # rows

    def add(self, row: Row, cells: Callable[[], list[str]] = list) -> None:
        if not row.filled:
            return
        if len(self.rows) < TOP or row.is_text:
            row.cells = cells
        self.rows.append(row)
        self.height += len(row.values)
        self.width = max(self.width, row.filled)
        self.count += row.values.size
        self.wordy += bool(row.words)
        if self.wordy > self.width + 4 * TOP:
            raise NoLayout(
                self.name,
                f"it is not a square matrix, but has {self.width} columns, and over "
                f"{self.wordy - 1} rows with text such as {quote(row.words[min(row.words)])} on "
                f"line {row.line}. For a table of data, compute its covariance first.",
            )

    @property
    def tall(self) -> bool:
        """Too tall for a labelled square, so that the text of its cells no longer matters."""
        return self.height > self.width + TOP

    def implied_size(self) -> float:
        """The largest order of matrix that the width, or a leading count, would explain."""
        counts = [row.values[0, 0] for row in self.rows[:TOP] if not row.words][:1]
        return max([self.width, *(float(count) for count in counts if count < 1e6)]) + TOP


def read_table(source: Source, lines: range | None = None, style: Style | None = None) -> Table:
    """All of the text, or the `lines` with these numbers."""
    table, text = Table(source.name), Text(source, style)
    dialect, ending = None, ""
    for whole in text:
        block = whole.within(lines) if lines else whole
        if not any(block.uncommented()):
            continue
        dialect = dialect or sniff(source.name, block)
        for row, cells in _rows(block, dialect, table):
            table.add(row, cells)
        ending = " ".join(line[-200:] for line in block.lines[-9:] if not is_comment(line))
        text.accounted = min(table.count, int(table.implied_size() ** 2))
        _require_room(table, source)
    if dialect is None or not table.rows:
        raise FileError(f"{source.name} is empty but for comments and blank lines (0×0).")
    table.dialect, table.comments = dialect, text.style.comments
    table.notes = text.notes + ["decimal commas"] * (dialect.decimal == ",")
    if text.unfinished_line and block.lines[-1:] == whole.lines[-1:]:
        table.notes += check_last_number(source.name, ending.replace(dialect.decimal, "."))
    return table


def _rows(
    block: Block, dialect: Dialect, table: Table
) -> Iterator[tuple[Row, Callable[[], list[str]]]]:
    def singly(run: list[tuple[int, str]]) -> Iterator[tuple[Row, Callable[[], list[str]]]]:
        texts = (partial(dialect.split, line) for _, line in run)
        return zip(_parse_lines(run, dialect), texts, strict=True)

    if table.tall and (values := dialect.parse(block.lines)) is not None:
        yield Row(block.start, values, values.shape[1]), list
        return
    lines = ((n, dialect.trim(line)) for n, line in block.uncommented())
    while not table.tall and (run := list(islice(lines, TOP))):
        yield from singly(run)
    for _, group in groupby(lines, lambda item: len(item[1].split(dialect.separator))):
        run = list(group)
        texts = [line.rstrip(dialect.separator) or "-" for _, line in run]
        if all(line.strip(f"{dialect.separator or ''} ") for _, line in run) and (
            (values := dialect.parse(texts)) is not None
        ):
            yield Row(run[0][0], values, values.shape[1]), list
        else:
            yield from singly(run)


def _parse_lines(lines: list[tuple[int, str]], dialect: Dialect) -> Iterator[Row]:
    """One row a line: all at once if they hold only numbers after the first cell, else singly."""
    firsts, rests = zip(*(dialect.split_first(line) for _, line in lines), strict=True)
    trimmed = [rest.rstrip(f"{dialect.separator or ''} ") for rest in rests]
    plain = all(text and not text.isspace() for text in trimmed)
    plain = plain and not any(map(_RUN_TOGETHER.search, firsts))
    if not plain or (parsed := dialect.parse(trimmed)) is None:
        for line in lines:
            yield from (
                _parse_lines([line], dialect) if len(lines) > 1 else [_by_cells(*line, dialect)]
            )
        return
    for (number, _), first, rest, text, others in zip(
        lines, firsts, rests, trimmed, parsed, strict=True
    ):
        lead = dialect.number(first)
        values = np.concatenate(([math.nan if lead is None else lead], others))[None]
        empty = rest.count(dialect.separator, len(text)) if dialect.separator else 0
        yield Row(
            number, values, values.size + empty, first, {0: first.strip()} if lead is None else {}
        )


def _by_cells(number: int, line: str, dialect: Dialect) -> Row:
    comment = None if '"' in line else _TRAILING_COMMENT.search(line)
    if comment and dialect.number(dialect.split(line[: comment.start()])[-1]) is not None:
        return replace(_by_cells(number, line[: comment.start()], dialect), has_comment=True)
    if dialect.separator is None:
        line = _RUN_TOGETHER.sub(" ", line)
    return Row.from_cells(number, dialect.split(line) or [""], dialect)


def _require_room(table: Table, source: Source) -> None:
    """Rows are copied once into the matrix. Refuse as soon as its size shows."""
    size = table.width
    if 1 < table.height < size and (source.packed or source.size >= size * size):
        require_memory(
            16 * size * size - 8 * table.count,
            f"Reading the {describe((size, size))} matrix of {table.name}",
            "Use a larger machine, or a .npy file, which can be read in parts.",
        )
    else:
        require_room(table.name, (table.count,))


def check_last_number(name: str, tail: str) -> list[str]:
    """A file cut inside its last number is still a matrix, but shows it by a short number.

    Returns a note, where that is in doubt.
    """
    *others, last = re.findall(r"[\d.][\d.eEdD+\-]*", tail) or [""]
    lengths = [len(cell.partition(".")[2]) for cell in others if "." in cell]
    length = len(last.partition(".")[2])
    if len(lengths) < 3 or length >= max(lengths) or not tail.rstrip().endswith(last):
        return []
    if min(lengths) == max(lengths) >= _FIXED_DIGITS:
        raise FileError(
            f"{name} looks cut off: it stops at {quote(last)}, which is shorter than its "
            "other numbers. Save it again or, if it is complete, end its last line."
        )
    is_short = sorted(lengths)[len(lengths) // 2] > length + 3
    return [f"it stops at {quote(last)} with no line end, so check it is whole"] * is_short
