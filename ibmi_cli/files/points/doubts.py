"""Accounting for every line: what could be a point and was left out, and what may be none."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.files.contents import quote
from ibmi_cli.files.points.layout import Layout, is_value, unmarked
from ibmi_cli.files.text.lines import Line

_SUMMARY = re.compile(r"\s*((grand |sub)?totals?|sum|summe|gesamt|mean|average):?\s*", re.I)
_SUMMARY_TOLERANCE = 1e-3  # relative: a total or a mean is often rounded
_LONG_SUM = 4  # distinct rows, whose sum another row seldom equals by chance


class Account:
    """It is told of lines as they are read, and then words the doubts."""

    def __init__(self, name: str, layout: Layout) -> None:
        self.name, self.layout, self.dialect = name, layout, layout.sheet.dialect
        self._left_out: dict[str, list[Line]] = {}  # by what they were taken for
        self._marked: list[Line] = []  # read, though they start like comments
        self._summaries: list[tuple[int, Line]] = []  # with their index among the points
        self._counts: list[Line] = []
        self._skipped = 0  # lines among or below the data
        self._ends: list[Line] = []  # the first and the last point

    def left_out(self, line: Line, taken_for: str) -> None:
        number, cells = line
        self._skipped += number > self.layout.start
        readings = [cells]
        if number in self.layout.sheet.comments:
            readings.append(unmarked(cells, self.dialect))
        if any(self._fits(each, number) for each in readings):
            self._left_out.setdefault(taken_for, []).append(line)

    def above(self, line: Line) -> None:
        """A line above the data."""
        number, cells = line
        filled = [cell.strip() for cell in cells if cell.strip()]
        if number in self.layout.heading:
            is_sure = self.layout.is_sure or not cells[0].strip()
            if not is_sure and any(self._has_value(cells, k) for k in self.layout.chosen):
                self._left_out.setdefault("the header", []).append(line)
        elif number in self.layout.sheet.comments:
            self.left_out(line, "a comment")
        elif len(filled) == 1 and filled[0].isdecimal():
            self._counts.append((number, filled))
        else:
            self.left_out(line, "text above the data")

    def read(self, line: Line, index: int) -> None:
        number, cells = line
        self._ends = [(self._ends or [line])[0], line]
        if number in self.layout.sheet.comments and not self.layout.is_named_row(cells):
            self._marked.append(line)
        if any(map(_SUMMARY.fullmatch, cells[:2])):
            self._summaries.append((index, line))

    def warnings(self, values: NDArray[np.float64], rows: int | None) -> Iterator[str]:
        """`rows` counts the rows of data, if all were read."""
        for taken_for, lines in self._left_out.items():
            yield (
                f"{self._place(lines)} could be data, but was left out as {taken_for}. "
                f"{_REMEDIES[taken_for]}"
            )
        if self._marked:
            yield (
                f"{self._place(self._marked)} starts like a comment, but was read as data. If it "
                "is a comment, delete it; if not, put its first cell in quotes."
            )
        stated = [int(cells[0]) for _, cells in self._counts]
        if (
            rows
            and stated
            and not any(0 <= n - rows <= self._skipped or n == self.layout.width for n in stated)
        ):
            yield (
                f"{self._place(self._counts[-1:])} was left out as a count, but {rows} rows "
                "follow. Check that the file is whole."
            )
        if rows and (sums := self._sums(values)):
            yield (
                f"{self._place(sums)} was read as a point, but is the sum or the mean of others. "
                "If it is no point, delete it."
            )
        if rows and self._starts_with_a_header(values, rows):
            yield (
                f"{self._place(self._ends[:1])} was read as a point, but could be a header or a "
                "count. If it is, delete it; if not, put a header above it."
            )

    def _has_value(self, cells: Sequence[str], k: int) -> bool:
        return 0 <= k < len(cells) and is_value(cells[k], self.dialect)

    def _fits(self, cells: list[str], number: int) -> bool:
        """Whether it has a value in each chosen column."""
        layout, extra = self.layout, len(cells) - self.layout.width

        def has_values(columns: Iterable[int], shift: int = 0) -> bool:
            return all(self._has_value(cells, k + shift) for k in columns)

        if extra <= 0:
            return has_values(layout.chosen)
        if has_values({*layout.chosen, *layout.numeric}):
            return True  # a remark follows
        # A name with spaces in it shifts the cells after it. Above a header, that is a title.
        is_named = len(layout.numeric) < layout.width and number > max(layout.heading, default=0)
        return is_named and any(has_values(layout.chosen, shift) for shift in (0, extra))

    def _sums(self, values: NDArray[np.float64]) -> list[Line]:
        """Rows that are named as a summary, and are one; or a last row that sums many."""
        found, since = [], 0
        others = np.delete(values, [index for index, _ in self._summaries], axis=0)
        with np.errstate(over="ignore", invalid="ignore"):
            overall = [others.sum(axis=0), others.mean(axis=0)] if len(others) > 1 else []
            for index, line in self._summaries:
                group, since = values[since:index], index + 1
                own = [group.sum(axis=0), group.mean(axis=0)] if len(group) > 1 else []
                if any(np.allclose(values[index], x, _SUMMARY_TOLERANCE, 0) for x in overall + own):
                    found.append(line)
            is_total = (
                np.allclose(values[-1], values[:-1].sum(axis=0), 1e-9, 0) and values[-1].all()
            )
        if not found and is_total and len(np.unique(values[:-1], axis=0)) >= _LONG_SUM:
            return self._ends[-1:]
        return found

    def _starts_with_a_header(self, values: NDArray[np.float64], rows: int) -> bool:
        """Whole numbers above fractions, which count the rows, or go up in steps as years do."""
        if self.layout.header or len(values) < 3:
            return False
        cells = [cell.strip() for cell in self._ends[0][1]]
        numbers = [cell for cell in cells if is_value(cell, self.dialect)]
        if not all(map(str.isdecimal, numbers)):
            return False
        first, *later = map(int, numbers)
        is_run = bool(later) and later == list(range(first + 1, first + len(numbers)))
        if is_run and first == 0 and (len(numbers) > 2 or not cells[0]):
            return True  # pandas' names for columns that have none
        is_unlike = (values[1:] % 1 != 0).mean() > 0.5
        return bool(is_unlike and ((is_run and first > 1) or first == rows - 1))

    def _place(self, lines: list[Line]) -> str:
        number, cells = lines[0]
        text = quote((self.dialect.separator or " ").join(cells).strip())
        more = f", like {len(lines) - 1:,} more," if len(lines) > 1 else ""
        return f"Line {number} of {self.name} ({text}){more}"


_REMEDIES = {
    "a comment": "If it is a point, remove the mark or put its name in quotes; if not, delete it.",
    "the header": "If it is a point, put a header above it; if not, name the columns with words.",
    "text above the data": "If it is a point, write it as the others are; if not, delete it.",
    "a total": "If it is a point, give it another name; if not, delete it.",
}
