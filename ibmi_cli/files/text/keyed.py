"""Lines of `row column value` whose rows and columns are labels: the long layout, as text.

A `Table` keeps the numbers of a file, and labels need its text. So such a file is read a second
time, here, once it has failed as a table.
"""

import math
import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, count, islice
from operator import eq

import numpy as np

from ibmi_cli.choices import Layout
from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import Contents
from ibmi_cli.files.long import Lines, from_long
from ibmi_cli.files.long.roles import MOST_COLUMNS, SAMPLE, Roles, find_roles
from ibmi_cli.files.source import Source
from ibmi_cli.files.text.cells import (
    NUMERAL,
    SEPARATORS,
    Dialect,
    clean_label,
    count_filled,
    decimal_marks,
)
from ibmi_cli.files.text.faults import StrayWord, odd_line
from ibmi_cli.files.text.leftovers import NUMBER, account
from ibmi_cli.files.text.lines import Line, Style, Text
from ibmi_cli.files.text.precision import precision_of_cells
from ibmi_cli.files.text.table import TOP, check_last_number
from ibmi_cli.linalg import Array, Indices
from ibmi_cli.machine import require_memory

_BATCH = 2**12  # lines converted at a time
_EDGE = 16  # lines at either end that may be text, though they have the cells of an entry
_BYTES_A_LINE = 100  # that sorting and mirroring the entries take
_NUMERIC = re.compile(f"{NUMERAL.pattern}|{NUMBER.pattern}", re.I)
_SPELLINGS = Dialect(), Dialect(None, ",")


def long_text(source: Source, key: str | None, style: Style) -> Contents | None:
    """With each separator in turn: labels of text outvote the digits by which `sniff` goes."""
    objections = []
    for separator in SEPARATORS:
        text = Text(source, style)
        blocks = (lines for block in text if (lines := list(block.uncommented())))
        first, split = next(blocks, []), Dialect(separator).split
        top = [(number, split(line)) for number, line in first[:SAMPLE]]
        if not (plan := _Plan.of(top, key, source.layout)):
            continue
        every = chain(first, chain.from_iterable(blocks))
        try:
            entries = _Entries(source.name, plan, separator, style)
            entries.read((number, split(line)) for number, line in every)
            contents = entries.matrix()
            if text.unfinished_line:
                entries.require_whole_last_line()
                contents.notes += check_last_number(source.name, entries.ending())
        except FileError as objection:
            objections += [objection] * plan.is_evident
            continue
        contents.notes += text.notes
        return contents
    if objections:
        raise objections[0]
    return None


def long_sheet(
    name: str, lines: Iterator[Line], dialect: Dialect, key: str | None, asked: Layout | None
) -> Contents | None:
    if not (plan := _Plan.of(top := list(islice(lines, SAMPLE)), key, asked)):
        return None
    try:
        entries = _Entries(name, plan, None, Style(), dialect)
        entries.read(chain(top, lines))
        return entries.matrix()
    except FileError:
        if plan.is_evident:
            raise
        return None


def _as_number(text: str) -> float | None:
    numbers = (dialect.number(text) for dialect in _SPELLINGS)
    return next((each for each in numbers if each is not None and math.isfinite(each)), None)


@dataclass(frozen=True)
class _Plan:
    """What the first lines show, and what the user asked for."""

    width: int
    roles: Roles
    titles: list[str]
    sample: list[list[str]]  # by column
    is_evident: bool  # it is no small table that happens to look so
    key: str | None
    asked: Layout | None

    @classmethod
    def of(cls, top: list[Line], key: str | None, asked: Layout | None) -> "_Plan | None":
        widths = Counter(
            count_filled(cells) for _, cells in top if any(map(NUMERAL.fullmatch, cells))
        )
        width = max(widths, key=lambda width: (widths[width], width), default=0)
        if not 3 <= width <= MOST_COLUMNS:
            return None
        full = [k for k, (_, cells) in enumerate(top) if count_filled(cells) == width]
        full = [k for k in full if any(map(NUMERAL.fullmatch, top[k][1]))]
        sample = [[top[k][1][column].strip() for k in full] for column in range(width)]
        meaning = {text: _as_number(text) for text in set(chain(*sample))}
        keys = [[text if meaning[text] is None else meaning[text] for text in s] for s in sample]
        numeric = [2 * sum(map(bool, map(_NUMERIC.fullmatch, s))) >= len(s) for s in sample]
        if not (roles := find_roles(keys, numeric)):
            return None
        is_plain = bool(asked or key) or not (numeric[roles.row] and numeric[roles.column])
        if len(full) < 3 and not is_plain:
            return None
        # R's write.table does not name its row numbers.
        above = [cells for _, cells in top[: full[0]] if width - 1 <= count_filled(cells) <= width]
        header = above[-1][: count_filled(above[-1])] if above else []
        titles = [""] * (width - len(header)) + [clean_label(cell) for cell in header]
        variances = sum(map(eq, keys[roles.row], keys[roles.column]))
        is_long = len(full) > 2 * width or (width > 3 and variances > 1)
        return cls(width, roles, titles, sample, is_plain or is_long, key, asked)


class _Entries:
    def __init__(
        self,
        name: str,
        plan: _Plan,
        separator: str | None,
        style: Style,
        dialect: Dialect | None = None,
    ) -> None:
        self.name, self.plan, self.separator, self.style = name, plan, separator, style
        self.taken = plan.roles.values(name, plan.titles, plan.key)
        numerals = [*style.numerals, *plan.sample[self.taken]]
        marks = dialect or decimal_marks(name, numerals, separator)
        self.dialect = marks if isinstance(marks, Dialect) else Dialect("\t", *marks)
        self.codes: dict[str, int] = defaultdict(count().__next__)
        self.parts: list[tuple[Indices, Indices, Array]] = []
        self.count = 0
        self.first: list[Line] = []  # of the lines that have the cells of an entry
        self.last: deque[Line] = deque(maxlen=_EDGE)
        self.words: dict[int, Line] = {}  # those whose value is no number, by their place
        self.strays: list[tuple[int, Line]] = []  # other lines, with the entries before them

    def read(self, lines: Iterable[Line]) -> None:
        width, row, batch, above = self.plan.width, self.plan.roles.row, [], ""
        for line in lines:
            cells = line[1]
            if len(cells) == width or len(cells) > width >= count_filled(cells):
                if not cells[row]:
                    if not count_filled(cells):
                        continue
                    cells[row] = above  # as pandas writes the outer level of an index in a sheet
                above = cells[row]
                batch.append(line)
                if len(batch) == _BATCH:
                    self._add(batch)
                    batch = []
            elif count_filled(cells):
                self.strays.append((self.count + len(batch), line))
                if len(self.strays) > TOP:
                    raise self._stray(line)
        self._add(batch)

    def _add(self, batch: list[Line]) -> None:
        roles = self.plan.roles
        i, j = (
            np.array([self.codes[cells[side]] for _, cells in batch], dtype=np.intp)
            for side in (roles.row, roles.column)
        )
        texts = [cells[self.taken] for _, cells in batch]
        values = self.dialect.parse(texts) if texts and all(map(str.strip, texts)) else None
        if values is None or values.shape != (len(texts), 1):
            numbers = list(map(self.dialect.number, texts))
            words = [k for k, number in enumerate(numbers) if number is None]
            self.words |= {self.count + k: batch[k] for k in words}
            if len(self.words) > 2 * _EDGE:
                raise self._word(list(self.words.values())[_EDGE])
            values = np.array(numbers, dtype=float)
        self.parts.append((i, j, values.ravel()))
        self.first += batch[: _EDGE - len(self.first)]
        self.last += batch[-_EDGE:]
        self.count += len(batch)
        require_memory(_BYTES_A_LINE * self.count, f"Reading {self.name}")

    def matrix(self) -> Contents:
        i, j, values = map(np.concatenate, zip(*self.parts, strict=True))
        self.parts.clear()
        labels, merged = self._labels(i, j)
        i, j = merged[i], merged[j]
        body = self._body(i, j, values)
        used = np.flatnonzero(
            np.bincount(i[body], minlength=len(labels))
            | np.bincount(j[body], minlength=len(labels))
        )
        labels, code = [labels[k] for k in used], np.zeros(len(labels), dtype=np.intp)
        code[used] = np.arange(len(used))
        self._require_clean(body, set(labels))

        numbers = list(map(_as_number, labels))
        ranks = None if None in numbers else np.array(numbers)
        lines = Lines(code[i[body]], code[j[body]], values[body], labels, ranks)
        contents = from_long(self.name, lines, self.plan.roles, self.plan.titles, self.plan.asked)
        cells = self.plan.sample[self.taken]
        contents.digits = precision_of_cells(self.dialect, cells, contents.data)
        contents.notes += self.plan.roles.notes(self.plan.titles, self.taken)
        contents.notes += ["decimal commas"] * (self.dialect.decimal == ",")
        unused = [*self.first[: body.start], *(line for _, line in self.strays)]
        if body.start == 1 and unused[0][1][self.taken] == "0" and all(self._signs_of_pandas(i, j)):
            unused[0] = (unused[0][0], unused[0][1][: self.taken])  # its 0 is no value
        unused += list(self.last)[len(self.last) - (self.count - body.stop) :]
        unused += [(n, Dialect(self.separator).split(c)) for n, c in self.style.comments.items()]
        account(self.name, contents, unused, self.plan.asked, len(lines.i))
        return contents

    def require_whole_last_line(self) -> None:
        """Of a file with no line end. One word there is the start of an entry, and no note."""
        for place, line in self.strays[-1:]:
            if place == self.count and count_filled(line[1]) == 1 and " " not in line[1][0].strip():
                raise self._stray(line)

    def ending(self) -> str:
        values = (cells[self.taken] for _, cells in self.last)
        is_last = self.taken == self.plan.width - 1
        return " ".join(values).replace(self.dialect.decimal, ".") * is_last

    def _labels(self, i: Indices, j: Indices) -> tuple[list[str], Indices]:
        """The distinct labels, and which of them each code is.

        18.5 and 18.50 are one label, unless each has a diagonal entry, as 7 and 007 may.
        """
        texts = [clean_label(cell) for cell in self.codes]
        own = {texts[k] for k in np.unique(i[i == j])}
        spelling = {_as_number(text): text for text in [*texts[::-1], *sorted(own)]}
        spelling.pop(None, None)
        texts = [text if text in own else spelling.get(_as_number(text), text) for text in texts]
        place = {text: k for k, text in enumerate(dict.fromkeys(texts))}
        return list(place), np.array([place[text] for text in texts], dtype=np.intp)

    def _signs_of_pandas(self, i: Indices, j: Indices) -> tuple[bool, bool]:
        """Its header may be `name name 0`. It stacks both triangles, and spells a value as 0.0."""
        texts = self.plan.sample[self.taken][1:]
        is_python = all(text == repr(_as_number(text)) for text in texts)
        is_python = is_python and any(len(text) > 17 or text.endswith(".0") for text in texts)
        return bool(np.count_nonzero(i < j) == np.count_nonzero(i > j) > 0), is_python

    def _body(self, i: Indices, j: Indices, values: Array) -> slice:
        """Without the titles, header and notes. Those name nothing that has a variance."""
        diagonal = i == j
        diagonal[list(self.words)] = False
        has_zero = any(cells[self.taken] == "0" for _, cells in self.first[:1])
        is_pandas = has_zero and any(self._signs_of_pandas(i, j))
        for k, (_, cells) in enumerate(self.first):
            # A row of units may have only dashes.
            is_unnamed = not any(map(str.isalnum, cells[self.plan.roles.row])) and not values[k] > 0
            if diagonal[k] and (is_unnamed or (k == 0 and is_pandas)):
                diagonal[k] = np.count_nonzero((i == i[k]) | (j == i[k])) > 1
        known = set(i[diagonal].tolist())

        def is_entry(k: int) -> bool:
            return i[k] in known or j[k] in known or (not known and np.isfinite(values[k]))

        start = next(filter(is_entry, range(len(self.first))), 0)
        ends = range(self.count - 1, max(start, self.count - _EDGE) - 1, -1)
        known |= {i[k] for k in self.words if k > start and i[k] == j[k]}  # faulty, but no note
        last = next((k for k in ends if is_entry(k) or np.isfinite(values[k])), self.count - 1)
        return slice(start, last + 1)

    def _require_clean(self, body: slice, labels: set[str]) -> None:
        for place, line in self.words.items():
            if body.start <= place < body.stop:
                raise self._word(line)
        for place, line in self.strays:
            cells = line[1][self.plan.roles.row : self.plan.roles.column + 1]
            named = sum(clean_label(cell) in labels for cell in cells)
            is_sizes = place <= body.start and "".join(cells).strip().isdigit()
            if body.start < place < body.stop or (named > (place <= body.start) and not is_sizes):
                raise self._stray(line)

    def _word(self, line: Line) -> FileError:
        return StrayWord(self.name, line[0], self.taken, line[1][self.taken].strip())

    def _stray(self, line: Line) -> FileError:
        is_last = not self.last or line[0] > self.last[-1][0]
        return odd_line(self.name, line[0], count_filled(line[1]), self.plan.width, is_last)
