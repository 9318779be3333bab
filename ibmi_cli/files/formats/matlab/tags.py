"""Check the tags of a variable in a MATLAB v5 to v7 file, before SciPy is given it.

SciPy's reader trusts them, and crashes on a type that it does not know. A variable is a tree of
elements, each with a tag of its type and length, and an array's class says which elements follow.
"""

import struct
import zlib
from collections.abc import Iterator
from math import prod
from typing import IO

from ibmi_cli.files.containers import is_square
from ibmi_cli.files.source import Allowance, Damaged, Source

_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the types of numbers and of characters
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_IS_COMPLEX = 0x800
_HEADER = 128
_CHUNK = 2**16
_DEEPEST = 100
_ARRAY = 4  # small objects take as long as an array, which is gone through here and by SciPy


class _Bytes:
    """Reads forwards. A packed variable is unpacked no further than its last tag."""

    def __init__(self, stream: IO[bytes], order: str, packed: bool) -> None:
        self.stream, self.order = stream, order
        self.position = self._unpacked = 0 if packed else stream.tell()
        self._inflater = zlib.decompressobj() if packed else None

    def read(self, count: int) -> bytes:
        if self._inflater is None:
            self.stream.seek(self.position)
            data = self.stream.read(count)
        else:
            for _ in self._inflate(self.position - self._unpacked):
                pass
            data = b"".join(self._inflate(count))
        if len(data) < count:
            raise Damaged("a variable ends early")
        self.position += count
        return data

    def _inflate(self, count: int) -> Iterator[bytes]:
        assert self._inflater
        while count and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self.stream.read(_CHUNK)
            data = self._inflater.decompress(packed, min(count, 16 * _CHUNK))
            if not (packed or data):
                return
            count, self._unpacked = count - len(data), self._unpacked + len(data)
            yield data

    def words(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{count}I", self.read(4 * count))

    def plain(self, *, integers: bool = False) -> tuple[int, tuple[int, ...]]:
        """Pass an element of numbers or text. Returns its length, and its `integers` if asked."""
        (kind,) = self.words(1)
        kind, size = (kind & 0xFFFF, kind >> 16) if kind >> 16 else (kind, *self.words(1))
        if kind not in _PLAIN or (integers and size > 128):
            raise Damaged(f"an element has the type {kind} and {size} bytes")
        end = self.position + size
        found = self.words(size // 4) if integers else ()
        self.position = end
        return size, found

    def align(self, start: int) -> None:
        self.position += (start - self.position) % 8


def check_variable(source: Source, index: int) -> None:
    """Of the variables in the file, the one at `index`. It counts against the file's allowance."""
    source.allowance.count(0, objects=_ARRAY * index)  # those before it are passed again
    stream = source.stream
    stream.seek(_HEADER - 2)
    order = "<" if stream.read(2) == b"IM" else ">"
    file = _Bytes(stream, order, packed=False)
    for _ in range(index):
        size = file.words(2)[1]
        file.position += size
    if file.words(2)[0] == _COMPRESSED:
        file = _Bytes(stream, order, packed=True)
    else:
        file.position -= 8
    _array(file, 0, source.allowance)


def _array(data: _Bytes, depth: int, allowance: Allowance) -> None:
    """Goes through the elements as SciPy will: one after another, whatever length is claimed."""
    kind, size = data.words(2)
    if kind != _MATRIX or depth > _DEEPEST:
        raise Damaged(f"an array has the type {kind}")
    if not size and depth:
        return
    start, flags = data.position, data.words(4)[2]
    matrix: object = None

    def plain(*, integers: bool = False) -> tuple[int, tuple[int, ...]]:
        element = data.plain(integers=integers)
        allowance.count(element[0], matrix)  # it is unpacked only on the way to the next
        data.align(start)
        return element

    kind, parts, arrays = flags & 0xFF, 1 + bool(flags & _IS_COMPLEX), 0
    if kind == _OPAQUE:
        parts, arrays = 3, 1
    else:
        shape = plain(integers=True)[1]
        plain()  # the name
        if len(shape) < 2:
            raise Damaged("an array has no size")
        if kind >= _SPARSE and is_square(shape) and shape[0] > 1:  # the later classes are numbers
            matrix = object()
        if kind in (_STRUCT, _OBJECT):
            if kind == _OBJECT:
                plain()  # the name of its class
            name_length = sum(plain(integers=True)[1])
            parts, arrays = 0, prod(shape) * (plain()[0] // max(name_length, 1))
        elif kind in (_CELL, _FUNCTION):
            parts, arrays = 0, prod(shape) if kind == _CELL else 1
        elif kind in (_CHAR, _SPARSE):
            parts = 1 if kind == _CHAR else parts + 2  # rows and columns come before the values
    for _ in range(parts):
        plain()
    if depth or kind != _CELL:  # a cell array by itself is loaded only as the matrix's labels
        allowance.count(0, objects=_ARRAY * arrays)
    for _ in range(arrays):
        _array(data, depth + 1, allowance)
