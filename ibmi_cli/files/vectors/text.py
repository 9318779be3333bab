"""The table among the lines of a sheet or of text: without titles, comments and notes.

A line of data that is left out by mistake makes vectors in columns too short. For vectors in rows
it would not show, so the table lists the lines that were not used.
"""

import re
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import takewhile
from math import isnan

import numpy as np

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import quote
from ibmi_cli.files.points.layout import fold, unmarked
from ibmi_cli.files.text.cells import NUMERAL, Dialect, clean_label, count_filled, decimal_marks
from ibmi_cli.files.text.lines import Line
from ibmi_cli.files.text.sheet import Sheet
from ibmi_cli.files.vectors.table import Table, is_numeral, parsed
from ibmi_cli.machine import require_memory

_SAMPLE = 256  # lines at each end, which show how wide the table is, and where it has numbers
_CELL_BYTES = 250
_ONLY_A_FRACTION = re.compile(r"\s*-0,.*|.*[, ]0\d.*")  # no two whole numbers are spelled so


def of_sheet(name: str, sheet: Sheet, labels: Container[str], asked: Sequence[str]) -> Table | None:
    """None if it has no numbers. The matrix's `labels` and the titles `asked` for are no notes."""
    lines, comments = _lines(name, sheet, labels)
    dialect = sheet.dialect
    sample = [cells for _, cells in lines[:_SAMPLE] + lines[_SAMPLE:][-_SAMPLE:]]
    if not (numeric := _numeric_columns(sample, dialect)):
        return None

    def count(cells: list[str]) -> int:
        return sum(_is_number(cell, dialect) for cell in cells)

    def is_data(cells: list[str]) -> bool:
        own = {k: cell for k, cell in enumerate(cells) if k in numeric and cell.strip()}
        words = {k for k in own if dialect.number(own[k]) is None and not is_numeral(own[k])}
        if len(own) == len(words):
            return not own and clean_label(cells[0]) in labels
        # The first may be a label among others that are numbers. More of those make a header.
        others = [clean_label(own[k]) for k in words - {0}]
        return 2 * len(others) < len(own) and not any(word in labels for word in others)

    data = [n for n, (_, cells) in enumerate(lines) if _at_an_end(n, lines) and is_data(cells)]
    if not data:
        return None
    first = data[0] + _is_heading(lines[data[0] : data[-1] + 1], labels)
    above, rows = lines[:first], lines[first : data[-1] + 1]
    comments = [(n, unmarked(cells, dialect)) for n, cells in comments]
    top = [line for line in comments if line[0] < rows[0][0]]
    header = _header(above, top, [cells for _, cells in rows[:_SAMPLE]], labels, asked)
    is_sure = any(clean_label(cell) in labels for cell in header)
    others = sorted(above + comments + lines[data[-1] + 1 :])
    unused = tuple((n, count(cells)) for n, cells in others if not (cells is header and is_sure))
    if not sheet.ragged:
        rows, dialect = _with_whole_numbers(name, rows, dialect, count_filled(header), asked)
        _require_one_width(name, rows, dialect)
    notes = ["decimal commas"] * (dialect.decimal == ",")
    return replace(_table(name, rows, header, dialect), unused=unused, notes=notes)


def _is_number(cell: str, dialect: Dialect) -> bool:
    """Or meant as one."""
    value = dialect.number(cell)
    return is_numeral(cell) if value is None else not isnan(value)


def _is_heading(rows: list[Line], labels: Container[str]) -> bool:
    """Whether a first line of numbers is shorter than the next, as it counts or labels the rest."""
    if len(rows) < 2 or (filled := count_filled(top := rows[0][1])) >= count_filled(rows[1][1]):
        return False
    counts = filled == 1 and top[0].strip() in (str(len(rows) - 1), str(count_filled(rows[1][1])))
    names = {clean_label(cell) for cell in top}
    return counts or (len(names) == filled > 1 and all(name in labels for name in names))


def _at_an_end(n: int, lines: list[Line]) -> bool:
    return min(n, len(lines) - 1 - n) < _SAMPLE


def _lines(name: str, sheet: Sheet, labels: Container[str]) -> tuple[list[Line], list[Line]]:
    """Those that are no comments, without a comment at their end; and the comments."""
    lines, comments, count = list[Line](), list[Line](), 0
    is_spaced = not (sheet.ragged or sheet.dialect.separator)
    for number, cells in sheet.rows:
        if number in sheet.comments and clean_label(cells[0]) not in labels:
            comments.append((number, cells))
            continue
        if is_spaced and "#" in cells[1:]:
            cells = list(takewhile("#".__ne__, cells)) or cells
        lines.append((number, cells))
        if (count := count + len(cells)) % 2**16 < len(cells):
            require_memory(_CELL_BYTES * count, f"Reading {name}", "Save it as .npy.")
    return lines, comments


def _numeric_columns(sample: list[list[str]], dialect: Dialect) -> set[int]:
    """Those in which words are not the rule, in the lines that have any."""
    balance: Counter[int] = Counter()
    for cells in sample:
        if numbers := {k for k, cell in enumerate(cells) if _is_number(cell, dialect)}:
            balance.update([*numbers, *numbers])
            balance.subtract(k for k, cell in enumerate(cells) if dialect.number(cell) is None)
    return set(+balance)


def _header(
    above: list[Line],
    comments: list[Line],
    rows: list[list[str]],
    labels: Container[str],
    asked: Sequence[str],
) -> list[str]:
    """The line with the most names that are known, or else the last that fits. Empty if none."""
    wanted = set(map(fold, asked))

    def hits(cells: list[str]) -> int:
        return sum(clean_label(cell) in labels or fold(cell) in wanted for cell in cells if cell)

    lines = [cells for _, cells in comments if hits(cells)] + [cells for _, cells in above]
    least, most = max(max(map(count_filled, rows)) - 1, 1), max(map(len, rows))
    fitting = [
        c for c in lines if least <= count_filled(c) and (count_filled(c) <= most or hits(c))
    ]
    return max(reversed(fitting), key=hits, default=[])


def _with_whole_numbers(
    name: str, rows: list[Line], dialect: Dialect, titles: int, asked: Sequence[str]
) -> tuple[list[Line], Dialect]:
    """One column of numbers like 1,5 or 1 234.5 is taken for two, until here."""
    if dialect.separator not in (",", None) or len(rows) < 2 or titles > 1 or asked:
        return rows, dialect
    split = [cells[: count_filled(cells)] for _, cells in rows]
    whole = [(dialect.separator or " ").join(cells) for cells in split]
    if not all(map(NUMERAL.fullmatch, whole)) or max(map(len, split)) == 1:
        return rows, dialect
    if len(set(map(len, split))) == 1 and not any(map(_ONLY_A_FRACTION.fullmatch, whole)):
        raise FileError(
            f"In {name}, {quote(whole[0])} could be one number or two. Write numbers with decimal "
            "points and no other marks, or put a header above the columns."
        )
    lines = [(number, [text]) for (number, _), text in zip(rows, whole, strict=True)]
    return lines, Dialect(";", *decimal_marks(name, whole, None))


def _require_one_width(name: str, rows: list[Line], dialect: Dialect) -> None:
    """A cell too many or too few may have shifted the others out of their columns."""
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]
    for number, cells in rows:
        if count_filled(cells) > width or len(cells) < width - bool(dialect.separator):
            raise FileError(
                f"{name}, line {number}: {len(cells)} cells, where other lines have {width}. Put "
                "text that holds the separator in quotes, and write NA for a missing value."
            )


def _table(name: str, rows: list[Line], header: list[str], dialect: Dialect) -> Table:
    width = max(count_filled(cells) for cells in (header, *(cells for _, cells in rows)))
    cells = np.array([(cells + [""] * width)[:width] for _, cells in rows], object)
    numbers, is_word = np.empty(cells.shape), np.empty(cells.shape, bool)
    for part in (slice(0, 1), slice(1, width))[:width]:  # labels would keep all from the quick way
        numbers[:, part], is_word[:, part] = parsed(cells[:, part], dialect)
    lines = np.broadcast_to(np.array([number for number, _ in rows])[:, None], cells.shape)
    titles = [*map(clean_label, header[:width])]
    if len(header) == width - 1 > 0:
        # R's write.table has no title for its index. Or it is no header.
        titles = [] if (numbers[:, 0] % 1 > 0).any() else ["", *titles]
    titles += [""] * (width - len(titles)) * bool(titles)

    is_blank = np.array(
        [not "".join([*titles[k : k + 1], *cells[:, k]]).strip() for k in range(width)]
    )
    used = slice(int(is_blank.argmin()), width)  # without a margin
    table = Table(name, numbers[:, used], is_word[:, used], cells[:, used], lines=lines[:, used])
    table = replace(table, titles=tuple(titles[used]))
    firsts = table.texts(0)
    if not titles and len(firsts) > 1 and not firsts[0] and all(firsts[1:]):
        # An empty corner marks a header, even one of numbers.
        top = tuple(clean_label(cell) for cell in cells[0, used])
        table = replace(table.rows(slice(1, None)), titles=top)
    has_index = len(table.titles) > 1 and not table.titles[0] and any(table.titles)
    return table.with_index() if has_index else table
