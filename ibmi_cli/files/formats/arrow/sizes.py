"""How large the batches of an Arrow file are once unpacked, which pyarrow tells only by doing it.

Arrow describes them in FlatBuffers. There a table starts with the distance back to a list of its
fields' offsets, and a field that is a table or a vector holds the distance on to that.
"""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyarrow as pa

from ibmi_cli.files.source import Damaged, library_calls

# The fields that are read, by their numbers in Arrow's File.fbs and Message.fbs.
_DICTIONARIES, _BATCHES = 2, 3  # of the footer
_HEADER, _DATA = 2, 1  # of a message; of a dictionary's header
_ROWS, _ARRAYS, _BUFFERS, _COMPRESSION = range(4)  # of a batch


class Batch(NamedTuple):
    rows: int
    cells: int  # those of lists too
    size: int  # bytes


class _Table:
    def __init__(self, data: bytes, pointer: int = 0) -> None:
        self._data, self._start = data, pointer + _read("<I", data, pointer)

    def place(self, field: int) -> int | None:
        offsets = self._start - _read("<i", self._data, self._start)
        if 4 + 2 * field >= _read("<H", self._data, offsets):
            return None
        offset = _read("<H", self._data, offsets + 4 + 2 * field)
        return self._start + offset if offset else None

    def number(self, field: int) -> int:
        return _read("<q", self._data, place) if (place := self.place(field)) else 0

    def table(self, field: int) -> "_Table":
        if not (place := self.place(field)):
            raise Damaged("the description of a batch is incomplete")
        return _Table(self._data, place)

    def records(self, field: int, layout: str) -> list[tuple[int, ...]]:
        if not (place := self.place(field)):
            return []
        start = place + _read("<I", self._data, place)
        size = _read("<I", self._data, start) * struct.calcsize(layout)
        if start + 4 + size > len(self._data):
            raise Damaged("the description of a batch is incomplete")
        return list(struct.iter_unpack(layout, self._data[start + 4 : start + 4 + size]))


def _read(layout: str, data: Any, place: int) -> int:
    if not 0 <= place <= len(data) - struct.calcsize(layout):
        raise Damaged("the description of a batch points beyond it")
    return int(struct.unpack_from(layout, data, place)[0])


def batches(stored: bytes) -> Iterator[Batch]:
    """Of a file or a stream. A dictionary comes as a batch with no rows."""
    for message in _messages(stored):
        if message.type not in ("record batch", "dictionary"):
            continue
        batch = _Table(message.metadata.to_pybytes()).table(_HEADER)
        rows = batch.number(_ROWS) if message.type == "record batch" else 0
        batch = batch.table(_DATA) if message.type == "dictionary" else batch
        size = len(body := message.body or b"")
        if batch.place(
            _COMPRESSION
        ):  # then a buffer starts with its size, or −1 if it is not packed
            buffers = batch.records(_BUFFERS, "<qq")
            size = sum(max(_read("<q", body, start), n) for start, n in buffers if n)
        yield Batch(max(rows, 0), sum(max(n, 0) for n, _ in batch.records(_ARRAYS, "<qq")), size)


def _messages(stored: bytes) -> Iterator[Any]:
    if not stored.startswith(b"ARROW1"):
        with library_calls():
            yield from pa.ipc.MessageReader.open_stream(pa.py_buffer(stored))
        return
    end = len(stored) - len(b"sizeARROW1")
    footer = _Table(stored[end - _read("<i", stored, end) : end])
    for field in (_DICTIONARIES, _BATCHES):
        for start, *_ in footer.records(field, "<qqq"):
            if not 0 <= start < end:
                raise Damaged("a batch lies beyond its end")
            with library_calls():
                yield pa.ipc.read_message(pa.py_buffer(stored)[start:])
