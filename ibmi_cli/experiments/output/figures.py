"""Lines, bars and heat maps of saved rows, as PNG and PDF."""

import warnings
from dataclasses import dataclass, field
from math import ceil
from textwrap import fill
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogFormatter, MaxNLocator, PercentFormatter

from ibmi_cli.experiments.columns import LABELS, PARAMETERS, WHOLE, describe, show, show_cell
from ibmi_cli.experiments.config.schema import Figure
from ibmi_cli.experiments.paper import MOST_ITERATIONS
from ibmi_cli.experiments.results import Results
from ibmi_cli.experiments.selection import groups, select, separating, shown, slope
from ibmi_cli.files.atomic import replacing

# Okabe and Ito's colours, then three of Tol's. With nine markers, they keep 90 series apart.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333"),
    *("#882255", "#999933", "#332288"),
)
_MARKERS = "osD^vPX<>"
_DASHES = ("-", "--", ":", "-.")
# These must not cover what was measured, nor vanish under it.
_FORMULAS: dict[str, dict[str, Any]] = {
    "bound": {"marker": "", "lw": 2},
    "rate_line": {"marker": "", "lw": 5, "alpha": 0.4, "zorder": 1.9, "ls": "-"},
}
# Hollow, so that our point shows through where the two agree.
_STAR: dict[str, Any] = {"marker": "*", "ms": 12, "ls": "", "mfc": "none", "mew": 0.9, "zorder": 5}
_TAG: dict[str, Any] = {"ha": "center", "va": "bottom", "size": 8, "textcoords": "offset points"}
_TIGHT: dict[str, Any] = {"handlelength": 1, "columnspacing": 0.7, "labelspacing": 0.2}
# In inches: the text of a page, so that a figure need not be shrunk; and a letter of a label.
_PAGE, _LETTER = 6.8, 0.068
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8.5,
    "legend.handletextpad": 0.5,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "pdf.fonttype": 42,
}
_MOST_PANELS = 24


def _plain(text: str) -> str:
    """Between dollar signs, matplotlib would read a user's text as mathematics."""
    return text.replace("$", r"\$")


@dataclass
class _Legend:
    """Shared by the panels. `looks` numbers the series throughout an experiment's figures."""

    looks: dict[Any, int]
    implied: list[str]
    handles: dict[str, Any] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    starred: set[tuple[Axes, float, float]] = field(default_factory=set)

    def style(self, key: dict[str, Any], rows: Any, curve: str = "") -> tuple[str, str]:
        key = key | {name: rows[name].iloc[0] for name in self.implied}
        series = describe(dict(sorted(key.items()))), curve
        i = self.looks.setdefault(series, len(self.looks))
        return _COLOURS[i % len(_COLOURS)], _MARKERS[i % len(_MARKERS)]

    def mark_paper(self, axes: Axes, x: Any, y: Any, note: str = "", **style: Any) -> None:
        """Several series may stand for one of the paper's. The first gets the star."""
        points = {(axes, a, b) for a, b in zip(x, y, strict=True) if pd.notna(a) and pd.notna(b)}
        if new := sorted(point[1:] for point in points - self.starred):
            self.starred |= points
            axes.plot(*np.transpose(new), **_STAR | style)
            self.notes["The paper's value" + note] = Line2D([], [], color="black", **_STAR)

    def add_to(self, canvas: Canvas) -> None:
        entries = {label or "Our value": h for label, h in (self.handles | self.notes).items()}
        if not self.notes and not any(self.handles):
            return
        labels = [_plain(fill(label, 60)) for label in entries]
        for across in range(len(labels), 0, -1):  # as many columns as fit
            legend = canvas.legend(
                entries.values(), labels, loc="outside lower center", ncols=across
            )
            width, height = np.divide(legend.get_window_extent().size, canvas.dpi)
            if across == 1 or width < canvas.get_figwidth() - 0.2:
                break
            legend.remove()
        canvas.set_figheight(canvas.get_figheight() + height)


def write_all(results: Results) -> None:
    looks: dict[Any, Any] = {}
    for figure in results.figures:
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            # A file's name may be too long for a panel, or in a script that the font lacks.
            warnings.filterwarnings("ignore", "Glyph|constrained_layout", UserWarning)
            if canvas := draw(figure, results, looks):
                for suffix, stamp in ((".png", {}), (".pdf", {"CreationDate": None})):
                    with replacing(results.folder / (figure.name + suffix)) as temporary:
                        canvas.savefig(temporary, dpi=200, metadata=stamp)
                    canvas.set_layout_engine("none")  # laying out costs more than drawing


def draw(figure: Figure, results: Results, looks: dict[Any, Any] | None = None) -> Canvas | None:
    """None if no row has anything to show."""
    frame = _rows(figure, results)
    if frame.empty:
        return None
    keys = [*figure.panels, *figure.series, figure.x]
    further = separating(frame, keys) if figure.x in (*PARAMETERS, "iteration") else []
    is_map = figure.kind == "heatmap"
    series = figure.series + ([] if is_map else further)
    names = figure.panels + (further if is_map else [])
    panels = [each for _, rows in groups(frame, names[:1]) for each in groups(rows, names)]
    panels = panels[:_MOST_PANELS]
    # What is fixed here may tell series apart in another figure, where they must look the same.
    others = (each.series for each in results.figures if each.series[:1] == figure.series[:1])
    implied = [name for each in others for name in each if frame[name].nunique() == 1]
    family = (*series[:1], len(figure.y) > 1)  # methods and kernels each begin at the first colour
    legend = _Legend({} if looks is None else looks.setdefault(family, {}), implied)

    across = _across(figure, panels, series)
    down = ceil(len(panels) / across)
    height = 2.9 if len(panels) == 1 else 2.3
    if is_map:
        height = max(1.2, 0.4 * max(len(list(groups(rows, series))) for _, rows in panels) + 0.4)
    width = 5.2 if len(panels) == 1 and figure.kind == "lines" else _PAGE
    canvas = Canvas(figsize=(width, height * down + 0.3), layout="constrained")
    grid = [canvas.add_subplot(down, across, i + 1) for i in range(len(panels))]
    for i, (axes, (key, rows)) in enumerate(zip(grid, panels, strict=True)):
        axes.set_title(_plain(fill(describe(key), 80 // across)))
        axes.set_xlabel(LABELS[figure.x] if i + across >= len(grid) else "")
        if is_map:
            _heatmap(axes, figure, rows, frame, (_PAGE - 2.2) / across)
            continue
        axes.set_ylabel(LABELS[figure.y[0]] if len(figure.y) == 1 else _common_label(figure.y))
        if "y" in figure.log:
            axes.set_yscale("log")
        if set(figure.y) <= set(WHOLE):
            _tick_counts(axes)
        if figure.kind == "lines":
            _lines(axes, figure, rows, series, legend)
        else:
            _bars(axes, figure, rows, series, legend, _PAGE / across - 0.7)
    if is_map:
        (y,) = figure.y
        label = LABELS[y] + "\n[the paper's value]" * bool(_paper(frame, y).notna().any())
        canvas.colorbar(grid[0].images[0], ax=grid, label=label, aspect=25, pad=0.02)
    for start in range(0, len(grid), across):
        _share_y(grid[start : start + across], is_map)
    legend.add_to(canvas)
    return canvas


def _rows(figure: Figure, results: Results) -> pd.DataFrame:
    """Those that can be drawn. `paper_x` is where the paper's value belongs on the x axis."""
    frame = select(results.table, status="ok")
    if figure.x == "iteration":
        # The paper gives a curve's last point. That says nothing of a run that we stopped sooner.
        ends = frame[frame["converged"].eq(True) | frame["max_iterations"].ge(MOST_ITERATIONS)]
        ends = ends.set_index("case").filter(like="paper_")
        frame = results.history
        frame = frame.assign(**{name: frame["case"].map(ends[name]) for name in ends})
    frame = shown(frame, figure.where.given()).copy()
    frame["paper_x"] = frame["paper_iterations" if figure.x == "iteration" else figure.x]
    for name in [*figure.y, *([figure.x] if figure.kind == "lines" else [])]:
        values = frame[name].astype(float)
        on_log = ("y" if name in figure.y else "x") in figure.log
        frame[name] = values.where(np.isfinite(values) & ((values > 0) | (not on_log)))
    return frame.dropna(subset=figure.x).dropna(subset=figure.y, how="all")


def _paper(rows: pd.DataFrame, y: str) -> Any:
    return rows.get(f"paper_{y}", rows[y] * np.nan)


def _across(figure: Figure, panels: list[tuple[dict[str, Any], Any]], series: list[str]) -> int:
    """How many panels stand side by side."""
    if figure.kind != "lines":  # each bar or cell needs room for its number
        keys = [figure.x, *series] if figure.kind == "bars" else [figure.x]
        most = max(len(list(groups(rows, keys))) * _longest(rows, figure) for _, rows in panels)
        return min(len(panels), 2 if most * _LETTER < _PAGE / 2 - 1 else 1)
    # With two parameters, the first has the rows and the second the columns.
    last = {describe(dict(list(key.items())[-1:])) for key, _ in panels}
    return 2 if len(last) in (2, 4) else min(len(panels), 3)


def _share_y(row: list[Axes], is_map: bool) -> None:
    """Panels side by side get one y axis, unless that would squeeze one of them."""
    if is_map:
        same = len({tuple(tick.get_text() for tick in axes.get_yticklabels()) for axes in row}) == 1
    else:
        limits = np.array([axes.get_ylim() for axes in row])
        scaled = np.log(limits) if row[0].get_yscale() == "log" else limits
        same = np.ptp(scaled, axis=1).min() > 0.6 * np.ptp(scaled)
        for axes in row if same else []:
            axes.set_ylim(limits.min(), limits.max())
    for axes in row[1:]:
        axes.set_ylabel("")
        axes.tick_params("y", which="both", labelleft=not same)


def _whole_numbers() -> MaxNLocator:
    return MaxNLocator(7, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def _tick_counts(axes: Axes) -> None:
    if axes.get_yscale() == "log":  # 20, and not 2 × 10¹
        axes.yaxis.set_major_formatter(LogFormatter())
        axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.4)))
    else:
        axes.yaxis.set_major_locator(_whole_numbers())


def _name_ticks(axes: Axes, column: str, values: Any, room: float) -> None:
    """Names are broken between words, and slanted if they would still touch."""
    letters = max(1, int(room / len(values) / _LETTER))
    names = [fill(show(column, value), letters, break_long_words=False) for value in values]
    style: dict[str, Any] = {}
    if max(len(word) for name in names for word in name.split("\n")) > letters + 1:
        names = [show(column, value) for value in values]
        style = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(names)), map(_plain, names), **style)


def _common_label(names: list[str]) -> str:
    errors = {"estimate", "error", "block_error", "bound", "rate_line", "floor", "residual"}
    return "Error" if errors.issuperset(names) else "Value"


def _with_paper(row: Any, y: str) -> str:
    paper = row.get(f"paper_{y}")
    return show_cell(row, y) + ("" if pd.isna(paper) else f"\n[{show(y, paper)}]")


def _longest(rows: pd.DataFrame, figure: Figure) -> int:
    """The letters in the longest line of a bar's or a cell's label."""
    labels = (_with_paper(row, figure.y[0]) for _, row in rows.iterrows())
    return max(len(line) for label in labels for line in label.split("\n"))


def _lines(axes: Axes, figure: Figure, frame: Any, series: list[str], legend: _Legend) -> None:
    axes.grid()
    slopes = []
    for key, rows in groups(frame, series):
        if figure.x in PARAMETERS:
            rows = rows.sort_values(figure.x)
        x = rows[figure.x]
        for i, y in enumerate(figure.y):
            label = ", ".join(filter(None, [describe(key), LABELS[y] * (len(figure.y) > 1)]))
            colour, marker = legend.style(key, rows, y * (len(figure.y) > 1))
            every = list(range(len(rows) - 1, -1, -ceil(len(rows) / 25)))  # from the last point
            dashes = _DASHES[i % len(_DASHES)]
            style: dict[str, Any] = {"marker": marker, "ms": 4, "lw": 1.3, "ls": dashes}
            style |= _FORMULAS.get(y, {})
            (legend.handles[label],) = axes.plot(x, rows[y], c=colour, markevery=every, **style)
            legend.mark_paper(axes, rows["paper_x"], _paper(rows, y), color=colour)
            if figure.slopes and (fitted := slope(x, rows[y])) is not None:
                slopes.append(Line2D([], [], c=colour, label=f"{fitted:.1f}", **style))
            if figure.guide and rows[figure.guide].notna().all():
                scaled = rows[figure.guide] * rows[y].iloc[-1] / rows[figure.guide].iloc[-1]
                axes.plot(x, scaled, c=colour, ls=":", lw=1)
                name = f"{LABELS[figure.guide]}, through the last point"
                legend.notes[name] = Line2D([], [], c="0.3", ls=":", lw=1)
    if slopes:
        axes.legend(handles=slopes, title="Slope", ncols=ceil(len(slopes) / 3), **_TIGHT)
    if "x" in figure.log:
        axes.set_xscale("log", base=2 if figure.x == "size" else 10)
        # Within one decade the minor ticks are labelled too, and would run into each other.
        axes.tick_params("x", which="minor", labelsize=7, labelrotation=45)
    elif figure.x in WHOLE:
        axes.xaxis.set_major_locator(_whole_numbers())
    elif figure.x == "overlap":
        axes.xaxis.set_major_formatter(PercentFormatter(1.0))


def _bars(
    axes: Axes, figure: Figure, frame: Any, series: list[str], legend: _Legend, room: float
) -> None:
    places = {value: i for i, value in enumerate(frame[figure.x].unique())}
    bars, (y,) = list(groups(frame, series)), figure.y
    width = 0.84 / len(bars)
    upright = _longest(frame, figure) * _LETTER * 0.9 > width * room / len(places)
    for i, (key, rows) in enumerate(bars):
        colour, _ = legend.style(key, rows)
        x = np.array([places[value] for value in rows[figure.x]]) + (i + 0.5) * width - 0.42
        legend.handles[describe(key)] = Patch(color=colour)
        drawn = axes.bar(x, rows[y], width * 0.92, color=colour)
        for bar, middle, (_, row) in zip(drawn, x, rows.iterrows(), strict=True):
            top = np.nanmax([row[y], row.get(f"paper_{y}", np.nan)])  # clear of the paper's star
            tag = _with_paper(row, y).replace("\n", " " if upright else "\n")
            axes.annotate(tag, (middle, top), (0, 7), rotation=90 * upright, **_TAG)
            if str(row["converged"]) == "False":
                bar.set(hatch="///", edgecolor="white", linewidth=0)
                legend.notes["Not converged"] = Patch(fc="0.5", ec="white", hatch="///")
        legend.mark_paper(axes, x, _paper(rows, y), ", also in [ ]", color="black", mfc="white")
    axes.grid(axis="y")
    axes.set_xlim(-0.5, len(places) - 0.5)
    axes.margins(y=0.55 if upright else 0.25)
    if "y" in figure.log:  # a bar on a log scale has no natural foot: give the shortest a decade
        axes.set_ylim(bottom=10 ** np.floor(np.log10(frame[y].min()) - 0.1))
    _name_ticks(axes, figure.x, places, room)


def _heatmap(axes: Axes, figure: Figure, frame: Any, every_panel: Any, room: float) -> None:
    (y,) = figure.y
    across = {value: j for j, value in enumerate(frame[figure.x].unique())}
    down = list(groups(frame, figure.series))
    scale = (LogNorm if "y" in figure.log else Normalize)(
        every_panel[y].min(), every_panel[y].max()
    )
    values = np.full((len(down), len(across)), np.nan)
    for i, (_, rows) in enumerate(down):
        for _, row in rows.iterrows():
            j = across[row[figure.x]]
            values[i, j] = row[y]
            ink = "black" if scale(row[y]) > 0.5 else "white"
            text = _with_paper(row, y)
            if y == "iterations" and str(row["converged"]) == "False":
                text = text.replace(show(y, row[y]), f"{show(y, row[y])} max", 1)
            axes.text(j, i, text, ha="center", va="center", color=ink, fontsize=8)
    axes.imshow(values, norm=scale, cmap="cividis", aspect="auto")
    names = [", ".join(show(name, value) for name, value in key.items()) for key, _ in down]
    _name_ticks(axes, figure.x, across, room)
    axes.set_yticks(
        range(len(down)), [_plain(fill(name, 14, break_long_words=False)) for name in names]
    )
    axes.set_ylabel(", ".join(LABELS[name] for name in figure.series))
