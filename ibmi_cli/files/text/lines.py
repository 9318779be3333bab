"""The lines of a text file, whatever its encoding and line ends, a block at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ibmi_cli.errors import FileError
from ibmi_cli.files.source import Source
from ibmi_cli.machine import require_memory

Line = tuple[int, list[str]]  # its number, and its cells

_BLOCK = 2**20  # characters
_COMMENTS_KEPT = 10**4
_LINES_IN_A_CELL = 10  # a quote that stays open for longer was never meant as one
_LONGEST_VALUE = 64  # characters, with its padding. Packed text that has more is mostly filler
_BYTES_A_CHARACTER = 40  # that splitting a line into cells may take
STRAYS = 1 / 50  # of the bytes of a text, which may be control characters by accident
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that are not UTF-8 arrive as lone surrogates, and are taken for Windows-1252.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_CP1252 = {0xDC00 + b: bytes([b]).decode("cp1252", errors="replace") for b in range(128, 256)}
_OPEN_QUOTE = re.compile(r'(?:^|[\s,;|])"(?:[^"]|"")*+$')
_RUN_OF_TABS, _INDENT = re.compile(r"\t[ \t]+"), re.compile(r"^[ \t]+", re.M)
SPREADSHEET_ERROR = r"#(?:DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|CALC!|NV\b|ZAHL!|WERT!)"
_COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(?:[#%!]|//|```|sep=.$)")


@dataclass(frozen=True)
class Style:
    """One way to take a file's text."""

    merge_tabs: bool = False
    has_comments: bool = True
    numerals: tuple[str, ...] = ()  # of the file, which a sample of its lines would miss
    comments: dict[int, str] = field(default_factory=dict)  # those passed over, by line


@dataclass(frozen=True)
class Block:
    start: int  # the number of its first line
    lines: list[str]
    style: Style

    def uncommented(self) -> Iterator[tuple[int, str]]:
        for number, line in self.numbered():
            if not (self.style.has_comments and is_comment(line)):
                yield number, line
            elif len(self.style.comments) < _COMMENTS_KEPT:
                self.style.comments[number] = line

    def within(self, numbers: range) -> "Block":
        first, last = (max(0, number - self.start) for number in (numbers.start, numbers.stop))
        return Block(self.start + first, self.lines[first:last], self.style)

    def numbered(self) -> Iterator[tuple[int, str]]:
        """Lines that are not blank. One whose quoted cell holds line breaks comes whole."""
        resume = 0
        for index, line in enumerate(self.lines):
            if index < resume or not line or line.isspace():
                continue
            if '"' in line and line.count('"') % 2 and _OPEN_QUOTE.search(line):
                following = self.lines[index + 1 : index + _LINES_IN_A_CELL]
                for count, other in enumerate(following, 1):
                    if other.count('"') % 2 and not is_comment(line):
                        line, resume = "\n".join([line, *following[:count]]), index + count + 1
                        break
            yield self.start + index, line


class Text:
    """Iterating gives the blocks of a source. What is learnt on the way stays in attributes."""

    def __init__(self, source: Source, style: Style | None = None) -> None:
        self.source, self.style = source, style or Style()
        self.notes: list[str] = []
        self.accounted = 0  # values that the reader had reason to expect, and has found
        self.unfinished_line = False

    def __iter__(self) -> Iterator[Block]:
        encoding = detect_encoding(self.source.head)
        errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
        self.source.stream.seek(0)
        stream = io.TextIOWrapper(self.source.stream, encoding, errors)
        start = 1
        try:
            while text := stream.read(_BLOCK):
                text += self._rest_of_line(stream)
                for _ in range(_LINES_IN_A_CELL):
                    if '"' not in text or text.count('"') % 2 == 0:
                        break
                    text += self._rest_of_line(stream)
                if not text.isascii() and _STRAY_BYTE.search(text):
                    text = text.translate(_CP1252)
                    self.notes = ["not UTF-8, so its text was taken for Windows-1252"]
                if self.style.merge_tabs:
                    text = _RUN_OF_TABS.sub("\t", _INDENT.sub("", text))
                lines = text.split("\n")
                self.unfinished_line = bool(lines[-1].strip())
                yield Block(start, lines, self.style)
                start += len(lines) - 1
        except UnicodeError:
            raise FileError(
                f"{self.source.name} starts as {encoding.upper()} text, but is cut off or damaged "
                f"after line {start - 1}. Save it again, as UTF-8."
            ) from None
        finally:
            if not stream.closed:
                stream.detach()

    def _rest_of_line(self, stream: io.TextIOBase) -> str:
        parts = []
        while True:
            if self.source.swelling() > 2 * _BLOCK + _LONGEST_VALUE * self.accounted:
                raise self.source.endless()
            parts.append(stream.readline(_BLOCK))
            if not parts[-1] or parts[-1].endswith("\n"):
                return "".join(parts)
            if "\0" * _LONGEST_VALUE in parts[-1]:
                raise FileError(f"{self.source.name} is damaged: it runs on in zero bytes.")
            needed = _BYTES_A_CHARACTER * _BLOCK * len(parts)
            require_memory(needed, f"A very long line of {self.source.name}")


def detect_encoding(head: bytes) -> str:
    for mark, encoding in _BOMS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte beside each ASCII character.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < STRAYS * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None
