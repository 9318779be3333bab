"""How a text file separates its cells and spells its numbers."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import quote
from ibmi_cli.files.text.lines import SPREADSHEET_ERROR, Block
from ibmi_cli.files.text.numerals import parse_plain

SEPARATORS = ("\t", ";", ",", "|", None)  # None is any white space; the first wins a tie
_SNIFFED, _VOTERS = 400, 40  # characters of a line, and lines: enough to outvote titles
_LONG = 2**18  # characters that repay the start of SciPy's parser
NUMERAL = re.compile(
    r" *[+\-−]?(?=[.,]?\d)\d*+(?:[.,\s']\d{3}(?!\d))*+(?:[.,]\d*+)?(?:[eEdD]?[+\-]?\d++)? *"
)
_MISSING = re.compile(
    rf"|n/?a|<na>|[+-]?nan|null|none|missing|[.?]|-+|\*+|#+|{SPREADSHEET_ERROR}", re.I
)
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
_QUOTED_START = re.compile(r' *"((?:[^"]|"")*+)" *')
_NOT_ONLY_SPACED = re.compile(r"[;|]|(?<!\d),|,(?!\d)")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = [rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})++" for mark in (thousands, " '") if thousands]
    whole = "|".join([*grouped, r"\d*+"])
    # Fortran drops the letter from an exponent of three digits.
    exponent = r"[eEdD]([+-]?\d++)|([+-]\d{3})"
    pattern = rf"([+-]?)(?=[{decimal}]?\d)({whole})(?:[{decimal}](\d*+))?(?:{exponent})?"
    return re.compile(pattern, re.A)


_SPELLINGS = {marks: _spelling(*marks) for marks in ((".", ""), (",", ""), (".", ","), (",", "."))}


@dataclass(frozen=True)
class Dialect:
    separator: str | None = None
    decimal: str = "."
    thousands: str = ""
    margin: int = 0  # empty columns left of the table

    def split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(self.separator)
        if self.separator is None:
            return [plain or text.replace('""', '"') for text, plain in _SPACED_CELL.findall(line)]
        try:
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            return line.split(self.separator)

    def split_first(self, line: str) -> tuple[str, str]:
        """The first cell, which may be a label, and the rest of the line."""
        if match := _QUOTED_START.match(line):
            rest = line[match.end() :]
            if self.separator is None or rest[:1] in ("", self.separator):
                return match[1].replace('""', '"'), rest[len(self.separator or "") :]
        first, *others = line.split(self.separator, 1) or [""]
        return first, "".join(others)

    def trim(self, line: str) -> str:
        return line.removeprefix((self.separator or "") * self.margin)

    def number(self, cell: str) -> float | None:
        """The value of a cell: NaN if it is blank or marked as missing, None if it is a word."""
        text = cell.strip()
        if not text.isascii():
            text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("∞", "inf")
        if match := _SPELLINGS[self.decimal, self.thousands].fullmatch(text):
            sign, whole, fraction, exponent, bare_exponent = match.groups("")
            if bare_exponent and not fraction:
                return None
            whole = whole if whole.isdigit() else re.sub(r"\D", "", whole)
            return float(f"{sign}{whole}.{fraction}e{exponent or bare_exponent or 0}")
        if _MISSING.fullmatch(text):
            return math.nan
        return float(text) if re.fullmatch("[+-]?inf(inity)?", text, re.I | re.A) else None

    def parse(self, lines: list[str]) -> NDArray[np.float64] | None:
        """Lines of equally many plain numbers, by an exact compiled parser; None for all else."""
        if self.decimal == ",":
            if any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        long = sum(map(len, lines)) > _LONG
        if long and (values := parse_plain(lines, self.separator or " ")) is not None:
            return values
        try:
            return self._load(lines)
        except ValueError:
            try:
                return self._load([line.replace("D", "e").replace("d", "e") for line in lines])
            except ValueError:
                return None

    def _load(self, lines: list[str]) -> NDArray[np.float64]:
        # NumPy lets a quote that is left open swallow the following lines.
        quotes = '"' if len(lines) == 1 else None
        return np.loadtxt(lines, delimiter=self.separator, comments=None, quotechar=quotes, ndmin=2)


def sniff(name: str, block: Block) -> Dialect:
    """The dialect that makes the most digits of a sample of lines into numbers."""
    lines = [line for _, line in block.uncommented()]
    lines = [line[:_SNIFFED] for line in lines[:: len(lines) // _VOTERS + 1] + lines[-1:]]
    votes: Counter[str | None] = Counter()
    for line in lines:
        splits = {separator: Dialect(separator).split(line) for separator in SEPARATORS}
        if not _could_be_spaced(line, splits):
            del splits[None]
        scores = {each: _digits_in_numbers(cells) for each, cells in splits.items() if cells[1:]}
        if scores:
            best = max(scores, key=scores.__getitem__)
            votes[best] += scores[best] + (best is not None)
    separator = max(votes, key=votes.__getitem__, default=None)
    late = lines[len(lines) // 2 :] + [line for line in lines if not re.search(r"[^\W\d_eE]", line)]
    if separator and not any(separator in line for line in late):
        separator = None  # only a title had it
    split = Dialect(separator).split
    rows = [split(line)[: -1 if len(line) == _SNIFFED else None] for line in lines]
    rows = [cells for cells in rows if _digits_in_numbers(cells)]
    margins = (next(i for i, cell in enumerate(cells) if cell) for cells in rows)
    marks = decimal_marks(name, [*block.style.numerals, *chain(*rows)], separator)
    return Dialect(separator, *marks, margin=min(margins, default=0))


def _could_be_spaced(line: str, splits: dict[str | None, list[str]]) -> bool:
    """Whether spaces part the cells of a line, and not just the words of labels like "Bin 1"."""
    unquoted = re.sub('"[^"]*"?', "", line)
    if _NOT_ONLY_SPACED.search(unquoted):
        return False
    for separator in ("\t", ","):
        label, *others = splits[separator]
        worded = not all(map(NUMERAL.fullmatch, label.split()))
        if worded and others and not any(" " in cell.strip() for cell in others):
            return False
    numeric = [NUMERAL.fullmatch(cell) is not None for cell in unquoted.split()]
    return all(numeric) or 2 * sum(numeric) > len(numeric)


def decimal_marks(name: str, cells: list[str], separator: str | None) -> tuple[str, str]:
    """The decimal mark and the thousands mark that `cells` use."""
    point, comma = Dialect(None, ".", ","), Dialect(None, ",", ".")
    only_point = only_comma = 0
    either = []
    commas = any("," in cell for cell in cells)
    for cell in cells:
        if only_point and not commas:
            break
        if "." in cell or "," in cell:
            by_point, by_comma = point.number(cell) is not None, comma.number(cell) is not None
            only_point += by_point and not by_comma
            only_comma += by_comma and not by_point
            either += [cell.strip()] * (by_point and by_comma)
    if only_point or only_comma:
        decimal, thousands = (".", ",") if only_point >= only_comma else (",", ".")
        return decimal, thousands * (not (only_point and only_comma))
    unclear = next((cell for cell in either if "," in cell), None)
    if unclear and (separator != ";" or any("." in cell for cell in either)):
        raise FileError(
            f"In {name}, {quote(unclear)} could have a decimal comma or a thousands separator. "
            "Save the numbers with decimal points and no separators."
        )
    return ("," if unclear else "."), ""


def _digits_in_numbers(cells: Iterable[str]) -> int:
    numbers = "".join(filter(NUMERAL.fullmatch, cells))
    return sum(map(numbers.count, "0123456789"))


def guard_label(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _SPELLINGS[".", ""].fullmatch(text) else text


def count_filled(cells: list[str]) -> int:
    """Without the empty ones at the end."""
    filled = len(cells)
    while filled and not cells[filled - 1].strip():
        filled -= 1
    return filled


def clean_label(cell: str) -> str:
    text = unicodedata.normalize("NFC", cell.strip())
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
