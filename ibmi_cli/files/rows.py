"""The file of `--keep @FILE` or `--drop @FILE`: one label a line, or a mask."""

import re

from ibmi_cli.errors import FileError
from ibmi_cli.files.source import open_source
from ibmi_cli.files.text.cells import clean_label
from ibmi_cli.files.text.lines import Text
from ibmi_cli.matrices.selection import Listed

_BIT = re.compile(r"(?:([01])(?:\.0*)?(?:e[+-]?0+)?|(true)|false)", re.IGNORECASE)
_QUOTED = re.compile(r'"(.*)"')


def read_choice(choice: str) -> str | Listed:
    """The file that it names; any other choice as it is."""
    if not choice.startswith("@"):
        return choice
    with open_source(choice[1:]) as source:
        if b"\0\0\0\0" in source.head or source.head.startswith((b"\x93NUMPY", b"PK\x03\x04")):
            raise FileError(f"{source.name} is not text. Write one label a line, or 0s and 1s.")
        lines = [line.strip() for block in Text(source) for line in block.lines]
    # A spreadsheet pads its rows with separators.
    lines = [line.rstrip(",;\t ") for line in lines if not line.startswith(("#", "sep="))]
    if not (labels := [_unquoted(line) for line in lines if line]):
        raise FileError(f"{source.name} is empty. Write one label a line, or a mask of 0s and 1s.")
    under_a_title = _mask(labels[1:]) if len(labels) > 3 else None
    return Listed(source.name, labels, _mask(labels) or under_a_title)


def _unquoted(line: str) -> str:
    match = _QUOTED.fullmatch(line)
    return clean_label(match[1].replace('""', '"') if match else line)


def _mask(lines: list[str]) -> list[bool] | None:
    """In a column, on one line, or in a column beside a count of the rows."""
    rows = [re.findall(r'[^\s,;"]+', line) for line in lines]
    counted = any(
        all(len(row) == 2 and row[0] == str(i) for i, row in enumerate(rows, first))
        for first in (0, 1)
    )
    if counted and len(rows) > 1:
        rows = [row[1:] for row in rows]
    if len(rows) > 1 and any(len(row) > 1 for row in rows):
        return None
    matches = [_BIT.fullmatch(cell) for row in rows for cell in row]
    bits = [match[1] == "1" or bool(match[2]) for match in matches if match]
    return bits if len(bits) == len(matches) else None
