"""The numbers and texts of R's serialisation, in its binary encodings and as text."""

import re
import struct
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.files.source import CHUNK, Damaged

NA_INTEGER = -(2**31)
_CUT = "it ends inside an object"
_LONGEST_NUMBER = 64  # characters
_ESCAPE = re.compile(rb"\\([0-7]{1,3}|.)")
_CONTROLS = dict(zip(b"ntvbrfa", b"\n\t\v\b\r\f\a", strict=True))


class Binary:
    """XDR, which is big-endian, or the byte order of the machine that saved it."""

    least_cost = 0  # of a number, in bytes that unpack in the same time

    def __init__(self, stream: IO[bytes], *, little_endian: bool) -> None:
        self._read, self._order = stream.read, "<" if little_endian else ">"
        self._unpack = struct.Struct(f"{self._order}i").unpack

    def integer(self) -> int:
        try:
            return self._unpack(self._read(4))[0]  # type: ignore[no-any-return]
        except struct.error:
            raise Damaged(_CUT) from None

    def text(self, length: int) -> bytes:
        if len(found := self._read(length)) < length:
            raise Damaged(_CUT)
        return found

    def numbers(self, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        stored = np.dtype(self._order + dtype.char)
        return np.frombuffer(self.text(count * dtype.itemsize), stored)


class Ascii:
    """A line for each number or text."""

    least_cost = 100

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def _line(self, longest: int = _LONGEST_NUMBER) -> bytes:
        if not (line := self._stream.readline(longest)).endswith(b"\n"):
            raise Damaged("a line does not end")
        return line.rstrip(b"\r\n")

    def integer(self) -> int:
        return int(self.numbers(np.dtype(np.int32), 1)[0])

    def text(self, length: int) -> bytes:
        found = _ESCAPE.sub(_unescaped, self._line(4 * length + 2))
        if len(found) != length:
            raise Damaged("a text has another length than it states")
        return found

    def numbers(self, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        if dtype.kind == "c":
            return self.numbers(np.dtype(np.float64), 2 * count).view(dtype)
        convert = {"i": _integer, "f": _double, "u": _byte}[dtype.kind]
        try:
            return np.fromiter((convert(self._line()) for _ in range(count)), dtype)
        except (ValueError, OverflowError) as error:
            raise Damaged("a number is missing") from error


def open_words(stream: IO[bytes]) -> Binary | Ascii:
    """Reads the line that names the encoding, and the one before it that a workspace has."""
    if (line := stream.readline(CHUNK)).startswith(b"RD"):
        line = stream.readline(CHUNK)
    if line.startswith(b"A"):
        return Ascii(stream)
    start, first = stream.tell(), stream.read(1)  # of the version, a small number
    stream.seek(start)
    return Binary(stream, little_endian=first != b"\0")


def _integer(word: bytes) -> int:
    return NA_INTEGER if word == b"NA" else int(word)


def _byte(word: bytes) -> int:
    return int(word, 16)


def _double(word: bytes) -> float:
    if b"x" in word:
        return float.fromhex(word.decode())
    return np.nan if word == b"NA" else float(word)


def _unescaped(match: re.Match[bytes]) -> bytes:
    code = match[1]
    is_octal = code[0] in b"01234567"
    return bytes([int(code, 8) % 256 if is_octal else _CONTROLS.get(code[0], code[0])])
