from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from ibmi_cli.cli import main
from ibmi_cli.experiments.claims.rules import CLAIMS
from ibmi_cli.experiments.output import figures
from ibmi_cli.experiments.results import Results
from ibmi_cli.experiments.selection import slope


def test_slope():
    assert slope([1, 2, 4, 8], [5, 8, 64, 512]) == pytest.approx(3)


def test_a_parameter_left_out_of_a_figure_hides_no_row(ibmi, config):
    text = "kernel: [exp, rbf]\nsize: [16, 32]\nfigures: [{name: f, x: size, y: iterations}]"
    ibmi("run", config(text))
    results = Results.read(Path("results/trial"))
    (axes,) = figures.draw(results.figures[0], results).axes
    drawn = np.concatenate([line.get_ydata() for line in axes.lines])
    assert (len(axes.lines), drawn.tolist()) == (2, results.table["iterations"].tolist())


@pytest.mark.slow
def test_a_users_text_stays_text(ibmi, config):
    name = "=$^_$<b>&数.npy"
    np.save(name, np.eye(8))
    text = f"""
title: <script>alert(1)</script>
matrix: '{name}'
figures: [{{name: f, kind: bars, x: matrix, y: iterations, caption: '"><i>'}}]
tables: [{{name: t, rows: matrix, values: iterations, caption: '\\input{{x}} 5%'}}]"""
    assert ibmi("run", config(text)).exit_code == 0
    assert ibmi("report").exit_code == 0
    page = Path("results/report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert not any(markup in page for markup in ("<script", "<i>", "$<b>", "http"))
    assert "data:image/png;base64," in page
    latex = Path("results/trial/t.tex").read_text(encoding="utf-8")
    assert r"\textbackslash{}input\{x\} 5\%" in latex
    assert not pd.read_csv("results/trial/table.csv")["matrix"][0].startswith("=")


@pytest.mark.slow
def test_a_quick_run_is_no_verdict_on_the_papers_sizes(ibmi):
    assert ibmi("run", "convergence_bound", "--quick").exit_code == 0
    assert "results/quick" in ibmi("report").stderr
    assert ibmi("report", "results/quick").exit_code == 0
    summary = pd.read_csv("results/quick/summary.csv")
    assert summary["verdict"].tolist() == ["not run"] * len(CLAIMS)


def test_output_in_a_code_page_without_greek(config):
    path = config("kernel: exp\nsize: 16\nmeasure: error")
    for arguments in (["run", path], ["report"]):
        result = CliRunner(charset="cp1252").invoke(main, arguments, catch_exceptions=False)
        assert (result.exit_code, "?H" in result.stdout) == (0, True)


def test_damaged_results_are_named(ibmi):
    Path("results/trial").mkdir(parents=True)
    Path("results/trial/run.json").write_text("{")
    result = ibmi("report")
    assert result.exit_code == 2
    assert "run.json" in result.stderr


def test_the_papers_time_stands_only_beside_dense_sweeps_that_go_as_far():
    columns = ["method", "converged", "max_iterations", "paper_seconds"]
    rows = [("ibmi", False, 500, 9), ("ibmi-dense", True, 5, 9), ("ibmi-dense", False, 5, 9)]
    pd.DataFrame(rows, columns=columns).to_csv("table.csv", index=False)
    table = Results(Path(), {}).table
    assert table["paper_seconds"].notna().tolist() == [False, True, False]
    assert table["paper_dense_seconds"].notna().tolist() == [True, True, False]
