"""Write arrays and tables as rows of cells: delimited text, or a sheet."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.files.cells import Dialect, guard_label
from ibmi_cli.files.contents import Labels
from ibmi_cli.files.square import CORNER

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}
_NEEDS_QUOTES = re.compile(r'[\s,;|"]|^(?:[#%!`\ufeff]|//)')
_CHUNK = 2**20  # entries formatted at a time
_SMALL = 2**16


def write_rows(path: Path, rows: Iterable[Sequence[Any]], title: str) -> None:
    """Write cells of any type, in the format that the extension names."""
    if path.suffix.lower() == ".xlsx":
        from ibmi_cli.files.excel import write_sheet

        write_sheet(path, title, rows)
        return
    separator = _SEPARATORS[path.suffix.lower()]
    with path.open("w", encoding="utf-8", errors="replace", newline="") as stream:
        stream.writelines(_join(row, separator) + "\n" for row in rows)


def write_cells(path: Path, array: NDArray[Any], rows: Labels, columns: Labels, name: str) -> None:
    """Write an array with its labels; every number reads back bit for bit."""
    if array.ndim == 1:
        array, columns = array[:, None], None if rows is None else [name]
    header = [] if columns is None else [[*_corner(path, rows, columns), *columns]]
    index = [[]] * len(array) if rows is None else [[label] for label in rows]
    if array.size <= _SMALL or path.suffix.lower() == ".xlsx":
        body = ([*label, *values.tolist()] for label, values in zip(index, array, strict=True))
        write_rows(path, chain(header, body), name)
        return
    write_rows(path, header, name)
    separator = _SEPARATORS[path.suffix.lower()]
    with path.open("ab") as stream:
        for label, line in zip(index, _format_quickly(array, separator), strict=True):
            if label:
                stream.write((_join(label, separator) + separator).encode(errors="replace"))
            stream.write(line)


def _corner(path: Path, rows: Labels, columns: Sequence[str]) -> list[str]:
    """The top left cell: empty as pandas leaves it, unless labels could pass for numbers."""
    if rows is None:
        return []
    plain = all(Dialect().number(label) is None for label in (*rows, *columns))
    return ["" if plain and path.suffix.lower() != ".txt" else CORNER]


def _join(cells: Sequence[Any], separator: str) -> str:
    return separator.join(
        _quoted(cell, separator) if isinstance(cell, str) else str(cell) for cell in cells
    )


def _quoted(text: str, separator: str) -> str:
    text = guard_label(text)
    if _NEEDS_QUOTES.search(text) or (not text and separator == " "):
        return '"' + text.replace('"', '""') + '"'
    return text


def _format_quickly(array: NDArray[Any], separator: str) -> Iterator[bytes]:
    """The lines of an array, by way of SciPy's compiled shortest-digits printer."""
    from scipy.io import mmwrite

    width = array.shape[1]
    step = max(1, _CHUNK // width)
    for start in range(0, len(array), step):
        chunk, buffer = array[start : start + step], io.BytesIO()
        mmwrite(buffer, chunk.T, symmetry="general")  # a header, then one value a line by columns
        text = buffer.getvalue()
        ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))[-chunk.size - 1 :: width]
        for before, end in pairwise(ends):
            yield text[before + 1 : end].replace(b"\n", separator.encode()) + b"\n"
