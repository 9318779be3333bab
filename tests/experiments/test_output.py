"""Figures and tables, from saved rows that are written here by hand."""

import shutil
import subprocess
from itertools import combinations, product
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

from ibmi_cli.experiments.output import figures, tables
from ibmi_cli.experiments.output.latex import as_latex, escape
from ibmi_cli.experiments.output.layout import Cell, Layout
from ibmi_cli.experiments.results import Results, write_rows

GUESSES = ("zero", "identity", "block-inverse", "block-monte-carlo", "block-takahashi")
SCHEMES = [
    {"method": "ibmi-dense", "variant": "inferred", "seconds": 2, "paper_seconds": 0.1584},
    {"method": "ibmi-dense", "variant": "printed", "seconds": 3, "paper_seconds": 0.1584},
    {"method": "lu", "seconds": 1},
]


def saved(rows, history=(), **run):
    usual = {"status": "ok", "size": 256, "converged": True}
    write_rows(Path("table.csv"), [usual | {"case": i} | row for i, row in enumerate(rows)])
    if history:
        write_rows(Path("history.csv"), history)
    return Results(Path(), {"name": "trial", "figures": [], "tables": []} | run)


def written(rows, /, **table):
    tables.write_all(saved(rows, tables=[{"name": "t"} | table]))
    cells = pd.read_csv("t.csv", dtype=str, keep_default_na=False).to_dict("list")
    return cells, Path("t.tex").read_text("utf-8")


def drawn(rows, history=(), **figure):
    results = saved(rows, history, figures=[{"name": "f"} | figure])
    return figures.draw(results.figures[0], results)


def stars(axes):
    starred = [line for line in axes.lines if line.get_marker() == "*"]
    return [tuple(point) for line in starred for point in line.get_xydata()]


def test_csv_keeps_its_names_and_gains_the_papers_values_after_ours():
    same = {"initial_guess": "block-inverse", "iterations": 4}
    rows = [
        same | {"kernel": "cauchy", "error": 1.36e-10, "paper_error": 1.3557e-10},
        same | {"kernel": "exp", "error": 2.0},
    ]
    cells, latex = written(
        rows, rows="initial_guess", columns="kernel", values="iterations", brackets="error"
    )
    assert list(cells.items()) == [
        ("Initial guess", ["block-inverse"]),
        ("Iterations and (error ‖h − a⁻¹‖₂): Cauchy", ["4 (1.360e-10)"]),
        ("Iterations and (error ‖h − a⁻¹‖₂): EXP", ["4 (2.000)"]),
        ("Error ‖H − A⁻¹‖₂: Cauchy (paper)", ["1.3557e-10"]),
    ]
    assert r"4 ($1.360\times10^{-10}$)" in latex
    assert r"\mathit{1.3557\times10^{-10}}" in latex
    assert all(text in latex for text in ("IQUAD", "Inverse of", "italics", "{tab:trial-t}"))
    assert r"\|$H $-$ A" in latex


def test_an_extrapolated_time_has_two_digits():
    rows = [{"blocks": 2 + i, "dense_seconds": 1284.0, "extrapolated": not i} for i in (0, 1)]
    cells, _ = written(rows, rows="blocks", values="dense_seconds")
    assert cells["Time of dense sweeps (s)"] == ["1300*", "1280"]


def test_choosing_a_scheme_keeps_the_methods_that_have_none():
    cells, _ = written(SCHEMES, rows="method", values="seconds", where={"variant": "inferred"})
    assert cells["Time (s)"] == ["2.00", "1.00"]


def test_rows_that_begin_alike_stand_together():
    order = [("rbf", 2), ("exp", 2), ("rbf", 3)]
    rows = [{"kernel": k, "blocks": b, "iterations": i} for i, (k, b) in enumerate(order)]
    cells, _ = written(rows, rows=["kernel", "blocks"], values="iterations")
    assert cells["Iterations"] == ["0", "2", "1"]


def test_counts_on_a_log_axis_are_plain_numbers():
    rows = [{"blocks": 2, "iterations": 5}, {"blocks": 4, "iterations": 35}]
    canvas = drawn(rows, x="blocks", y="iterations", log="y")
    canvas.draw_without_rendering()
    labels = {tick.get_text() for tick in canvas.axes[0].get_yticklabels(which="both")}
    assert {"6", "10", "20"} <= labels


def test_the_papers_value_is_starred_once():
    (axes,) = drawn(SCHEMES, x="size", y="seconds", series=["method", "variant"]).axes
    assert stars(axes) == [(256, 0.1584)]


def test_a_curve_has_the_papers_end_point_unless_we_stopped_it_sooner():
    rows = [
        {"blocks": 2, "paper_iterations": 16, "paper_estimate": 2e-9},
        {"blocks": 3, "paper_iterations": 500, "paper_estimate": 1, "converged": False},
    ]
    history = [{"case": i, "blocks": 2 + i, "iteration": 1, "estimate": 0.1} for i in (1, 0)]
    rows = [row | {"max_iterations": 5} for row in rows]
    (axes,) = drawn(rows, history, x="iteration", y="estimate").axes
    assert stars(axes) == [(16, 2e-9)]


def test_a_method_has_one_colour_in_all_figures(monkeypatch):
    colours, draw = [], figures.draw

    def note_colours(*arguments):
        (axes,) = draw(*arguments).axes
        colours.append({line.get_ydata()[0]: line.get_color() for line in axes.lines})

    monkeypatch.setattr(figures, "draw", note_colours)
    both = {"name": "f", "x": "size", "y": "seconds", "series": ["method", "variant"]}
    one = both | {"series": "method", "where": {"variant": "printed"}}
    figures.write_all(saved(SCHEMES, figures=[both, one]))
    assert len({colours[0][seconds] for seconds in (1, 2, 3)}) == 3
    assert [colours[1][seconds] for seconds in (1, 3)] == [colours[0][1], colours[0][3]]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bars", "heatmap"])
@matplotlib.rc_context(figures._STYLE)
def test_labels_do_not_touch(kind):
    kernels = ("exp", "cauchy", "matern32", "matern52")
    rows = [
        {"kernel": k, "initial_guess": g, "size": p, "iterations": 476, "paper_iterations": 4760}
        for k, g, p in product(kernels, GUESSES, (256, 4096))
    ]
    canvas = drawn(
        rows, kind=kind, x="kernel", y="iterations", series="initial_guess", panels="size"
    )
    canvas.draw_without_rendering()
    for axes in canvas.axes[:2]:
        boxes = [text.get_window_extent() for text in [*axes.texts, *axes.get_xticklabels()]]
        assert len(boxes) == 24
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_signs_become_latex():
    assert escape("2¹⁴ A₂₁⁻¹ ε --set") == r"2$^{14}$ A$_{21}$$^{-1}$ $\varepsilon$ -{}-set"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_large_table_compiles_without_packages_and_fits_its_pages():
    caption = "σ τ ρ ε λ Σ ‖A⁻¹‖₂ ² ³ 2¹⁴ √ × ≈ − – — ’ “ ” ₀₁ é \\input{x} 5% $ # _ ^ ~ <|>"
    body = [[Cell(f"[{i}]*_1e-08.npy"), *[Cell("1.234e-13", "1.2345e-13")] * 8] for i in range(30)]
    layout = Layout(caption, [("", 1), ("Error", 8)], ["Matrix", *"abcdefgh"], body, 1)
    latex = as_latex(layout, "a b%é")
    assert latex.isascii()
    assert latex.count(r"$1.234\times10^{-13}$") == 240
    Path("t.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{latex}\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "t.tex"]
    log = subprocess.run(command, capture_output=True, check=True, timeout=60).stdout
    assert b"Overfull" not in log
    assert b"too large" not in log
