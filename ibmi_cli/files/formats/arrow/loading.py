"""The table in a Parquet or Arrow file, which is measured before it is unpacked."""

import subprocess
import sys
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from ibmi_cli.files.formats.arrow import sizes
from ibmi_cli.files.formats.arrow.sizes import Batch
from ibmi_cli.files.long.roles import MOST_COLUMNS
from ibmi_cli.files.source import Damaged, Source, Unreadable, library_calls, library_items
from ibmi_cli.machine import require_memory

_COPIES = 3  # the file, its table, and the matrix
_CELL = 8  # bytes, once it is a float64
_WIDEST_CELL = 32  # bytes: a long decimal, or a label
_GLANCE = 16  # rows at the end of a batch
_CONVERT = """
import sys, pyarrow.feather
table = pyarrow.feather.read_table(pyarrow.BufferReader(sys.stdin.buffer.read()))
table.validate(full=True)
with pyarrow.ipc.new_stream(sys.stdout.buffer, table.schema) as stream:
    stream.write_table(table)
"""


def load_table(source: Source) -> Any:
    stored = source.whole(_COPIES)
    for mark in (b"PAR1", b"ARROW1", b"FEA1"):
        if stored.startswith(mark) and not stored.endswith(mark):
            raise Damaged(f"it starts with the mark {mark.decode()}, but does not end with it")
    if stored.startswith(b"PAR1"):
        table = _parquet(source, stored)
    else:
        table = _arrow(source, _converted(stored) if stored.startswith(b"FEA1") else stored)
    with library_calls():
        table.validate(full=True)  # Arrow trusts offsets and lengths, and crashes on wrong ones
    return table


def _parquet(source: Source, stored: bytes) -> Any:
    with library_calls():
        about = parquet.read_metadata(pa.BufferReader(stored))
        groups = [about.row_group(k) for k in range(about.num_row_groups)]
        chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
        whole = Batch(
            max(about.num_rows, 0),
            sum(max(chunk.num_values, 0) for chunk in chunks),
            sum(max(chunk.total_uncompressed_size, 0) for chunk in chunks),
        )
        # A text that repeats is stored once, and stays so.
        texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
        file = parquet.ParquetFile(
            pa.BufferReader(stored),
            metadata=about,
            read_dictionary=[path for path in texts if "." not in path],
            page_checksum_verification=True,
        )
        schema = file.schema_arrow
    if _is_doubtful(source, whole, len(schema)):
        table = _long_table(source, whole, file.iter_batches(), schema)
    else:
        with library_calls():
            table = file.read()
    if table.num_rows != about.num_rows:
        raise Damaged("it has another number of rows than it states")
    return table


def _arrow(source: Source, stored: bytes) -> Any:
    is_file = stored.startswith(b"ARROW1")
    with library_calls():
        reader = (pa.ipc.open_file if is_file else pa.ipc.open_stream)(pa.BufferReader(stored))
        schema = reader.schema
    parts = list(sizes.batches(stored))
    whole = Batch(*map(sum, zip(Batch(0, 0, 0), *parts, strict=True)))
    if not _is_doubtful(source, whole, len(schema)):
        with library_calls():
            return reader.read_all()
    source.allowance.count(max(map(_size, parts)))  # a batch is unpacked whole, before it is seen
    batches = map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader
    return _long_table(source, whole, batches, schema)


def _size(batch: Batch) -> int:
    return max(batch.size, _CELL * batch.cells)


def _is_doubtful(source: Source, table: Batch, columns: int) -> bool:
    """Counts what is not the matrix. True if only the rows can tell: it may be a long table."""
    size, square = _size(table), table.rows**2
    is_long = 3 <= columns <= MOST_COLUMNS and table.cells <= (columns + 1) * table.rows
    is_doubtful = is_long and table.cells < square and not source.allowance.covers(size)
    entries = square if table.cells >= square else table.cells * is_doubtful
    source.allowance.count(max(size - _WIDEST_CELL * entries, 0))
    require_memory((_COPIES - 1) * size, f"Reading {source.name}")
    return is_doubtful


def _long_table(source: Source, whole: Batch, batches: Iterable[Any], schema: Any) -> Any:
    """A matrix lists each entry once. A table whose rows repeat is none, so it all counts."""
    found = []
    for batch in library_items(batches):
        with library_calls():
            batch.validate(full=True)
            rows = batch.slice(max(len(batch) - _GLANCE, 0)).to_pylist()
        if len(set(map(repr, rows))) < len(rows):
            source.allowance.count(_size(whole))
        found.append(batch)
    with library_calls():
        return pa.Table.from_batches(found, schema)


def _converted(stored: bytes) -> bytes:
    """Feather 1 as a stream. Arrow crashes on a damaged one, so another process reads it."""
    command = [sys.executable, "-P", "-c", _CONVERT]
    run = subprocess.run(command, input=stored, capture_output=True, check=False)
    if run.returncode < 0:
        raise Damaged("Arrow crashes on its columns")
    if run.returncode:
        raise Unreadable(run.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    return run.stdout
