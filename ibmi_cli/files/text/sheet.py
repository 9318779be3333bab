"""A table as lines of cells: as it is read, and as an array with its labels is written."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from ibmi_cli.files.contents import Contents
from ibmi_cli.files.source import Source
from ibmi_cli.files.text.cells import Dialect, sniff
from ibmi_cli.files.text.lines import Line, Text, is_comment
from ibmi_cli.files.text.square import CORNER


@dataclass(frozen=True)
class Sheet:
    rows: Iterator[Line]  # those that are not empty, comments too
    dialect: Dialect
    comments: Container[int] = ()  # the numbers of the lines met so far that start like one
    ragged: bool = True  # empty cells at the end of a row may be left out


def text_sheet(source: Source) -> Sheet:
    blocks = iter(Text(source))
    first = list(islice(blocks, 1))
    dialect = sniff(source.name, first[0]) if first else Dialect()
    comments: set[int] = set()

    def rows() -> Iterator[Line]:
        for number, line in chain.from_iterable(b.numbered() for b in chain(first, blocks)):
            if is_comment(line):
                comments.add(number)
            if any(map(str.strip, cells := dialect.split(line))):
                yield number, cells

    return Sheet(rows(), dialect, comments, ragged=False)


def header(contents: Contents, name: str, *, spaced: bool = False) -> list[list[str]]:
    """The line of column labels, if there is one. A vector's is its `name`.

    The top left cell is empty as pandas leaves it, unless labels could pass for numbers or only
    spaces part the cells.
    """
    rows = contents.row_labels
    if not (columns := contents.column_labels if contents.data.ndim == 2 else rows and [name]):
        return []
    if rows is None:
        return [[*columns]]
    plain = not spaced and all(Dialect().number(label) is None for label in (*rows, *columns))
    return [["" if plain else CORNER, *columns]]


def body(contents: Contents) -> Iterator[list[Any]]:
    for i, values in enumerate(contents.data.reshape(len(contents.data), -1)):
        yield [*(contents.row_labels or ())[i : i + 1], *values.tolist()]
