"""Tables and verdicts as plain text, no wider than the terminal."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, zip_longest
from textwrap import fill, wrap
from typing import NamedTuple

from ibmi_cli.experiments.claims.conclusion import without_verdict
from ibmi_cli.experiments.claims.verdicts import NONE, NOT_RUN, VERDICTS, Verdict
from ibmi_cli.experiments.output.layout import Cell, Layout

_GAP = 2
_NARROWEST = 40


class _Column(NamedTuple):
    span: str
    title: str
    cells: list[str]  # a cell's lines are joined by \n
    width: int


def table(layout: Layout, width: int) -> str:
    """The paper's values follow ours in square brackets, or stand below them if room is short.

    A table that is still too wide is cut into parts, each with the columns that name its rows.
    """
    width = max(width, _NARROWEST)
    columns = _columns(layout, narrow=False)
    if _width(columns) > width:
        columns = _columns(layout, narrow=True)
    keys = columns[: layout.keys]
    parts: list[list[_Column]] = [[]]
    for _, grouped in groupby(columns[layout.keys :], key=lambda column: column.span):
        group = list(grouped)  # columns under one heading stay together, if they can
        for piece in [group] if _width(keys + group) <= width else ([each] for each in group):
            if parts[-1] and _width(keys + parts[-1] + piece) > width:
                parts.append([])
            parts[-1] += piece
    text = "\n\n".join("\n".join(_lines(keys + part)) for part in parts)
    return f"{fill(layout.caption, width)}\n{text}".lstrip("\n")


def _columns(layout: Layout, narrow: bool) -> list[_Column]:
    def text(cell: Cell) -> str:
        return (
            cell.ours + ("\n" if narrow else " ") + f"[{cell.paper}]" if cell.paper else cell.ours
        )

    spans = [title for title, count in layout.spans for _ in range(count)]
    columns = []
    for i, (span, title) in enumerate(zip_longest(spans, layout.header, fillvalue="")):
        cells = [text(row[i]) for row in layout.body]
        unbroken = "\n".join(cells).split("\n") + (title.split() if narrow else [title])
        columns.append(_Column(span, title, cells, max(map(len, unbroken))))
    return columns


def _width(columns: Sequence[_Column]) -> int:
    return sum(column.width + _GAP for column in columns) - _GAP


def _lines(columns: Sequence[_Column]) -> Iterator[str]:
    spans = [(title, _width(list(group))) for title, group in groupby(columns, lambda c: c.span)]
    yield from _row((wrap(title, width), width) for title, width in spans)
    yield from _row((wrap(column.title, column.width), column.width) for column in columns)
    for i in range(len(columns[0].cells)):
        yield from _row((column.cells[i].split("\n"), column.width) for column in columns)


def _row(cells: Iterable[tuple[list[str], int]]) -> Iterator[str]:
    """Cells side by side, each given as its lines and its width."""
    texts, widths = zip(*cells, strict=True)
    for line in zip_longest(*texts, fillvalue=""):
        yield (" " * _GAP).join(map(str.ljust, line, widths)).rstrip()


def verdicts(found: Sequence[Verdict], width: int, evidence: bool) -> Iterator[str]:
    """A paragraph for each claim that was judged, and one for all that were not."""
    left = max(map(len, VERDICTS)) + _GAP
    for each in found:
        if each.word != NOT_RUN:
            text = f"{each.claim.source}{' (fitted)' * bool(each.fitted)}: {each.claim.statement}"
            text += f" {each.evidence}" * evidence + f" Cause: {each.cause}." * (each.cause != NONE)
            yield hanging(each.word.ljust(left), text, width)
    if rest := without_verdict(found):
        yield hanging(NOT_RUN.ljust(left), rest, width)


def hanging(start: str, text: str, width: int) -> str:
    """The text in a column of its own, to the right of `start`."""
    lines = wrap(text, max(width, _NARROWEST) - len(start))
    return start + f"\n{' ' * len(start)}".join(lines)
