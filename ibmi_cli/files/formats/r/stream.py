"""R's serialisation, as "R Internals" describes it, parsed into a tree of vectors and lists.

Code and environments have no stated length, so they are parsed too, only to find their end.
rdata's parser cannot serve: it loses its place in byte code, and holds a file whole, however large.
"""

import sys
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedReader
from math import isqrt
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError
from ibmi_cli.files.formats.r.words import open_words
from ibmi_cli.files.long.roles import MOST_COLUMNS
from ibmi_cli.files.source import CHUNK, Damaged, Source, Unreadable, is_blank
from ibmi_cli.machine import require_memory

# The types, which are the last byte of an object's flags.
SYMBOL, PAIRS, LOGICAL, INTEGER, DOUBLE, COMPLEX, TEXTS, LIST, ALTREP = (
    1, 2, 10, 13, 14, 15, 16, 19, 238,
)  # fmt: skip
_ENVIRONMENT, _CALL, _TEXT, _EXPRESSIONS, _BYTE_CODE = 4, 6, 9, 20, 21
_POINTER, _WEAK_REFERENCE, _RAW, _S4, _REFERENCE = 22, 23, 24, 25, 255
_LINKED = {PAIRS, 3, 5, _CALL, 17}  # also a function, a promise, and `...`
_PRIMITIVES = {7, 8}
_BY_NAME = {247, 248, 249}  # a persistent object, a package, a namespace
_CONSTANTS = {241, 242, 250, 251, 252, 253, 254}  # NULL, the global environment and the like
# Byte code has its own types for calls and pairs: with attributes, seen before, and used again.
_WITH_ATTRIBUTES, _REPEAT, _REPEATED = {239, 240}, 243, 244
_DTYPES: dict[int, np.dtype[Any]] = {
    kind: np.dtype(code)
    for kind, code in {
        LOGICAL: "i4",
        INTEGER: "i4",
        DOUBLE: "f8",
        COMPLEX: "c16",
        _RAW: "u1",
    }.items()
}
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1, _IS_UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_MEMBER = 4  # small objects take as long as a member of a list, which is searched as well
_OBJECT_BYTES = 100  # of memory
_DEEPEST = 10**5  # calls. A formula nests one deeper for each of its terms


@dataclass(slots=True, eq=False)
class Node:
    type: int
    value: Any = None  # an array; a text; a list of texts, of nodes, or of (name, node)
    attributes: "Node | None" = None
    length: int = 0  # as stated, so known before the value is


_OTHER = Node(0)  # anything that is never looked into


def parse(source: Source) -> Node:
    stream = BufferedReader(source.stream)  # type: ignore[type-var]  # small reads are faster so
    try:
        with _deep_calls():
            node = _Parser(source, stream).item()
        is_all = not stream.read(1)
    except RecursionError:
        raise Unreadable("its objects are nested too deeply") from None
    finally:
        stream.detach()
    if not is_all:
        source.skip_rest()
        raise Unreadable("more follows the object that R would read")
    return node


class _Parser:
    def __init__(self, source: Source, stream: IO[bytes]) -> None:
        self._name, self._count = source.name, source.allowance.count
        self._words = open_words(stream)
        self._integer = self._words.integer
        self._references: list[Node] = []
        self._encoding = "utf-8"  # of text that is not marked: that of the R that saved it
        version, _, _ = (self._integer() for _ in range(3))
        if version not in (2, 3):
            raise Unreadable(f"it has version {version} of R's format")
        if version == 3 and (self._text(0) or "").upper() in ("CP1252", "ISO-8859-1", "LATIN1"):
            self._encoding = "cp1252"

    def item(self, owner: Node | None = None, flags: int | None = None) -> Node:
        """The next object. `owner` is the list or the S4 object of which it is a part."""
        flags = self._integer() if flags is None else flags
        kind = flags & 255
        if kind in _CONSTANTS:
            return _OTHER
        if kind == _REFERENCE:
            if not 0 < (number := flags >> 8 or self._integer()) <= len(self._references):
                raise Damaged("an object refers to one that is not there")
            return self._references[number - 1]
        if kind in _LINKED:
            return self._pairs(flags, owner)
        if kind == ALTREP:
            about, state, attributes = self._items(3, owner)
            return Node(kind, (about, state), attributes)
        node = Node(kind)
        if kind in (SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE) or kind in _BY_NAME:
            self._references.append(node)
        node.value = self._value(node, flags, owner)
        if flags & _HAS_ATTRIBUTES:
            node.attributes = self.item(node if kind == _S4 else None)
        return node

    def _value(self, node: Node, flags: int, owner: Node | None) -> Any:
        if (kind := node.type) in _DTYPES:
            node.length = self._length()
            return self._numbers(_DTYPES[kind], node.length, owner)
        if kind == TEXTS:
            node.length = self._length()
            self._reserve(0, node.length, _table(node.length, owner))
            return [self._text(self._integer()) for _ in range(node.length)]
        if kind in (LIST, _EXPRESSIONS):
            node.length, node.value = self._length(), []
            self._reserve(0, _MEMBER * node.length)
            for _ in range(node.length):
                node.value.append(self.item(owner if owner and owner.type == _S4 else node))
            return node.value
        if kind == SYMBOL:
            return self._text(self._integer())
        if kind == _TEXT or kind in _PRIMITIVES:
            return self._text(flags)
        if kind == _ENVIRONMENT:
            self._integer()  # whether it is locked
            self._items(4)  # its parent, frame, hash table and attributes
        elif kind in _BY_NAME:
            self._integer()
            self._items(self._length())
        elif kind == _POINTER:
            self._items(2)
        elif kind == _BYTE_CODE:
            self._integer()  # how many of its calls repeat
            self._byte_code()
        elif kind not in (_S4, _WEAK_REFERENCE):
            raise FileError(
                f"{self._name} holds an R object that ibmi cannot read, of type {kind}. If R opens "
                "the file, save the matrix alone there, with saveRDS."
            )
        return None

    def _items(self, count: int, owner: Node | None = None) -> list[Node]:
        self._count(0, objects=count)
        return [self.item(owner) for _ in range(count)]

    def _pairs(self, flags: int, owner: Node | None) -> Node:
        node = Node(flags & 255, [])
        while flags & 255 in _LINKED:
            self._count(0, objects=2)
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else _OTHER
            node.value.append(((tag.type == SYMBOL and tag.value) or "", self.item(owner)))
            flags = self._integer()
        if (last := self.item(None, flags)) is not _OTHER:  # a pair that ends in no NULL
            node.value.append(("", last))
        return node

    def _byte_code(self) -> None:
        self.item()  # the instructions
        for _ in range(self._length()):  # the constants
            if (kind := self._integer()) == _BYTE_CODE:
                self._count(0, objects=1)
                self._byte_code()
            else:
                self._constant(kind)

    def _constant(self, kind: int) -> None:
        self._count(0, objects=1)
        while kind in (PAIRS, _CALL, _REPEATED) or kind in _WITH_ATTRIBUTES:
            if kind == _REPEATED:
                _, kind = self._integer(), self._integer()
            self._items(1 + (kind in _WITH_ATTRIBUTES))  # with the tag
            self._constant(self._integer())
            kind = self._integer()
        if kind == _REPEAT:
            self._integer()
        else:
            self.item()

    def _length(self) -> int:
        if (length := self._integer()) == -1:  # a long vector
            length = (self._integer() << 32) + self._integer() % 2**32
        if length < 0:
            raise Damaged("an object has a negative length")
        return length

    def _text(self, flags: int) -> str | None:
        if (length := self._integer()) < 0:
            return None
        if length > _OBJECT_BYTES:
            self._reserve(length, 0)
        marked = "cp1252" if flags & _IS_LATIN1 else "utf-8" if flags & _IS_UTF8 else None
        return self._words.text(length).decode(marked or self._encoding, errors="replace")

    def _numbers(self, dtype: np.dtype[Any], length: int, owner: Node | None) -> NDArray[Any]:
        """An array's size comes after its values, so only its length and its start can tell."""
        step = CHUNK // dtype.itemsize
        first = self._words.numbers(dtype, min(length, step))
        matrix = _table(length, owner) or (object() if isqrt(length) ** 2 == length > 1 else None)
        if length > step and is_blank(first.tobytes()):
            matrix = None
        self._count(length * max(dtype.itemsize, self._words.least_cost), matrix, objects=1)
        if length <= step:
            return first.astype(dtype)
        require_memory(2 * length * dtype.itemsize, f"Reading {self._name}")  # with one copy
        values = np.empty(length, dtype)
        values[:step] = first
        for start in range(step, length, step):
            values[start : start + step] = self._words.numbers(dtype, min(step, length - start))
        return values

    def _reserve(self, size: int, objects: int, matrix: Hashable = None) -> None:
        self._count(size, matrix, objects=objects)
        require_memory(size + _OBJECT_BYTES * objects, f"Reading {self._name}")


def _table(length: int, owner: Node | None) -> Node | None:
    """The owner, if that could be a matrix with such a vector as a slot, or as a column."""
    if owner is None or owner.type == _S4:
        return owner
    is_wide = 0 <= owner.length - length <= MOST_COLUMNS
    first = owner.value[0].length if owner.value else 0  # a compact vector states none
    is_long = 3 <= owner.length <= MOST_COLUMNS and first in (0, length)
    return owner if is_wide or is_long else None


@contextmanager
def _deep_calls() -> Iterator[None]:
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, _DEEPEST))
    try:
        yield
    finally:
        sys.setrecursionlimit(usual)
