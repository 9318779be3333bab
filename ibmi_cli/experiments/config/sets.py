"""A file of index sets: one set a line, counting from 0."""

import re
from collections import Counter
from itertools import islice
from math import nan
from pathlib import Path

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import quote
from ibmi_cli.files.source import open_source
from ibmi_cli.files.text.lines import SPREADSHEET_ERROR, Text

# So that a wrong file is refused in seconds. numpy.savetxt writes 25 bytes an index.
MOST_LINES, MOST_INDICES, MOST_BYTES = 10**5, 10**6, 3 * 10**7
_SHOWN = 5  # of the rows that no set has
_FORM = "Write one set a line, as whole numbers from 0 with spaces or commas between them."
_REMARK = re.compile(rf"(?!{SPREADSHEET_ERROR})#")
_CELL = re.compile(r'[^\s,;"]+')
_GAP = re.compile(r'(?:^|[,;])[\s"]*+[,;][\s"]*+[^,;]')
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?")


def read_sets(path: Path, size: int) -> tuple[tuple[int, ...], ...]:
    """Two or more sets that cover the rows of a matrix of this size."""
    sets = _by_line(path)
    if len(sets) < 2:
        found = f", line {min(sets)}: this is the only set" if sets else " holds no set"
        raise FileError(f"{path}{found}, and Algorithm 1 needs two or more. {_FORM}")
    covered = set().union(*sets.values())
    remedy = "Correct the sets, or the size."
    if min(covered) == 1 and max(covered) == size:
        remedy = "The sets seem to count from 1. Subtract 1 from every index."
    for number, members in sets.items():
        if outside := [index for index in members if not 0 <= index < size]:
            raise FileError(
                f"{path}, line {number}: {outside[0]:.15g} is out of range, as the matrix has the "
                f"rows 0 to {size - 1}. {remedy}"
            )
    if missing := size - len(covered):
        first = islice((str(row) for row in range(size) if row not in covered), _SHOWN)
        raise FileError(
            f"{path} leaves out {missing} of the {size} rows, counting from 0: {', '.join(first)}"
            f"{' and more' * (missing > _SHOWN)}. Put every row in a set."
        )
    return tuple(sets.values())


def _by_line(path: Path) -> dict[int, tuple[int, ...]]:
    sets: dict[int, tuple[int, ...]] = {}
    room, is_table = MOST_INDICES, False
    too_large = FileError(
        f"{path} is too large: a file of sets has at most {MOST_LINES:,} lines, {MOST_INDICES:,} "
        f"indices and {MOST_BYTES:,} bytes. Is this the file?"
    )
    with open_source(path) as source:
        if source.size > MOST_BYTES:
            raise too_large
        for block in Text(source):
            for number, line in block.uncommented():
                text = _REMARK.split(line, maxsplit=1)[0]
                cells = [cell[0] for cell in islice(_CELL.finditer(text), room + 1)]
                if (room := room - len(cells)) < 0 or number > MOST_LINES:
                    raise too_large
                if cells:
                    is_table = is_table if sets else any(mark in text for mark in ",;\t")
                    sets[number] = _members(f"{path}, line {number}", text, cells)
    if is_table and _starts_with_header(*sets.values()):
        raise FileError(
            f"{path}, line {min(sets)}: this may be a header that numbers the columns, as pandas "
            "writes it. Remove it. If it is a set, put spaces alone between its indices."
        )
    return sets


def _starts_with_header(first: tuple[int, ...], *others: tuple[int, ...]) -> bool:
    """It counts the columns, and the others do not need it to cover the rows."""
    width = max(map(len, others), default=0)
    return first == tuple(range(width)) and set(first) <= set().union(*others)


def _members(place: str, text: str, cells: list[str]) -> tuple[int, ...]:
    members = []
    for cell in cells:
        if not (value := float(cell) if _NUMBER.fullmatch(cell) else nan).is_integer():
            fault = f"{quote(cell)} is not an index" if cell.isprintable() else "this is not text"
            raise FileError(f"{place}: {fault}. {_FORM}")
        members.append(int(value))
    if _GAP.search(text):  # as in pandas' header, which would pass for a set
        raise FileError(
            f"{place}: an empty cell stands before an index. Fill it or remove it, and save the "
            "sets without a header or row labels."
        )
    ((index, count),) = Counter(members).most_common(1)
    if count > 1:
        raise FileError(f"{place}: {index:.15g} is in this set {count} times. Keep one.")
    return tuple(members)
