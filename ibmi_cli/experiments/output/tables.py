"""Saved rows in a layout such as the paper's: as CSV and LaTeX."""

from dataclasses import dataclass, replace
from decimal import Decimal
from math import isfinite
from typing import Any

import pandas as pd

from ibmi_cli.experiments import columns
from ibmi_cli.experiments.columns import EXTRAPOLATED, LABELS, Show, describe, show, show_cell
from ibmi_cli.experiments.config.schema import Table
from ibmi_cli.experiments.output.latex import as_latex
from ibmi_cli.experiments.output.layout import Cell, Layout
from ibmi_cli.experiments.paper import MOST_ITERATIONS
from ibmi_cli.experiments.results import Results, write_text
from ibmi_cli.experiments.selection import groups, nested, separating, shown, varying
from ibmi_cli.files.write import write_table

_TIMES = ("seconds", "dense_seconds")
# Four digits show an agreement with the paper of 0.5%. Other measures have three.
_DIGITS = {"error": 4, "estimate": 4, "condition": 5}


@dataclass(frozen=True)
class _Notation:
    """How parameters, our values and the paper's are written."""

    key: Show = show
    ours: Show = show
    paper: Show = show


def _to_digits(column: str, value: Any, digits: int) -> str:
    """With its trailing zeros, so that the numbers of a column line up."""
    if column not in columns.OUTCOMES | columns.MEASURES or column in columns.WHOLE:
        return show(column, value)
    if not isfinite(value) or value == 0:
        return show(column, value)
    text = f"{value:.{digits - 1}e}"
    return f"{Decimal(text):f}" if column in _TIMES or 0.01 <= abs(value) < 1e4 else text


def _ours_in_full(column: str, value: Any) -> str:
    return _to_digits(column, value, _DIGITS.get(column, 3))


def _as_printed(column: str, value: Any) -> str:
    if pd.isna(value):
        return "-"
    return _to_digits(column, value, len(Decimal(str(value)).normalize().as_tuple().digits))


_SCREEN = _Notation()
_LATEX = _Notation(show, _ours_in_full, _as_printed)
_CSV = replace(_LATEX, key=columns.show_in_csv)


def layouts(results: Results) -> dict[str, Layout]:
    """The config's tables by name, without those that no row falls into."""
    return {table.name: _lay_out(table, rows) for table, rows in _filled(results)}


def _filled(results: Results) -> list[tuple[Table, pd.DataFrame]]:
    chosen = ((table, shown(results.table, table.where.given())) for table in results.tables)
    return [(table, rows) for table, rows in chosen if len(rows)]


def overview(results: Results) -> Layout:
    """One line a case, with the parameters that vary and all that was measured."""
    rows = results.table
    values = [name for name in columns.OUTCOMES | columns.MEASURES if rows[name].notna().any()]
    return _lay_out(Table(name="all", rows=varying(rows), values=values or ["seconds"]), rows)


def _lay_out(table: Table, frame: pd.DataFrame, notation: _Notation = _SCREEN) -> Layout:
    down = list(dict.fromkeys([*table.rows, *separating(frame, [*table.rows, *table.columns])]))
    across = [describe(key, notation.key) for key, _ in groups(frame, table.columns)]
    values = list(dict.fromkeys(table.values))
    body = []
    for key, rows in groups(nested(frame, down), down):
        found = {describe(at, notation.key): row.iloc[0] for at, row in groups(rows, table.columns)}
        body.append(
            [Cell(notation.key(name, value)) for name, value in key.items()]
            + [_cell(found.get(at), v, table.brackets, notation) for v in values for at in across]
        )
    header = [LABELS[name] for name in down]
    titles = [LABELS[name] for name in values]
    if table.brackets:
        second = LABELS[table.brackets]
        # A formula keeps its capitals, except in CSV, whose headings were released without them.
        word, space, rest = second.partition(" ")
        second = second.lower() if notation is _CSV else word.lower() + space + rest
        titles = [f"{title} and ({second})" for title in titles]
    caption = table.caption
    if "dense_seconds" in (*values, table.brackets) and frame["extrapolated"].eq(True).any():
        caption = f"{caption} {EXTRAPOLATED}".strip()
    if not table.columns:
        return Layout(caption, [], header + titles, body, len(down))
    spans = [("", len(down))] + [(title, len(across)) for title in titles]
    return Layout(caption, spans, header + across * len(values), body, len(down))


def _cell(row: Any, value: str, brackets: str | None, notation: _Notation) -> Cell:
    if row is None:
        return Cell("-")
    names = [value, brackets] if brackets else [value]

    def text(parts: list[str], unconverged: bool) -> str:
        if unconverged and "iterations" in names:
            parts[names.index("iterations")] += " max"
        return parts[0] + "".join(f" ({part})" for part in parts[1:])

    unconverged = str(row["converged"]) == "False"
    ours = text([show_cell(row, name, notation.ours) for name in names], unconverged)
    theirs = [notation.paper(name, row.get(f"paper_{name}")) for name in names]
    paper = "" if set(theirs) == {"-"} else text(theirs, row["paper_iterations"] == MOST_ITERATIONS)
    paper = paper.removeprefix("- ").removesuffix(" (-)")  # it may give only one of the two
    return Cell(ours if row["status"] == "ok" else str(row["status"]), paper)


def _csv_columns(table: Table, rows: pd.DataFrame) -> dict[str, list[str]]:
    """Ours, and then the paper's. Those have one number a cell: a spreadsheet reads (5) as -5."""
    ours = _lay_out(table, rows, _CSV)
    cells = {
        title: ["" if row[i].ours == "-" else row[i].ours for row in ours.body]
        for i, title in enumerate(ours.flat_header())
    }
    values = [*table.values, *filter(None, [table.brackets])]
    apart = _lay_out(table.model_copy(update={"values": values, "brackets": None}), rows, _CSV)
    for i, title in enumerate(apart.flat_header()):
        if any(theirs := [row[i].paper for row in apart.body]):
            cells[f"{title} (paper)"] = theirs
    return cells


def write_all(results: Results) -> None:
    for table, rows in _filled(results):
        write_table(results.folder / f"{table.name}.csv", _csv_columns(table, rows))
        latex = as_latex(_lay_out(table, rows, _LATEX), f"{results.run['name']}-{table.name}")
        write_text(results.folder / f"{table.name}.tex", latex)
