import re
import shutil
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

ROOT = Path(__file__).parents[2]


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
    run = ibmi("run", "convergence_bound", "--quick")
    assert "No verdict on 3 of 3 claims. --quick shrinks" in " ".join(run.stdout.split())
    assert "results/quick" in ibmi("report").stderr
    assert ibmi("report", "results/quick").exit_code == 0
    summary = pd.read_csv("results/quick/summary.csv")
    assert summary["verdict"].tolist() == ["not run"] * len(CLAIMS)
    assert "--quick shrinks" in Path("results/quick/report.html").read_text("utf-8")


def test_output_in_a_code_page_without_greek(config):
    path = config("kernel: exp\nsize: 16\nmeasure: error")
    result = CliRunner(charset="cp1252").invoke(main, ["run", path], catch_exceptions=False)
    assert (result.exit_code, "?H" in result.stdout) == (0, True)


def test_the_report_of_a_users_config_is_about_that_config(ibmi, config):
    run = ibmi("run", config("title: My trial\nkernel: exp\nsize: 16"))
    again = ibmi("report")  # it knows the page for its own, whatever the title
    page = Path("results/report.html").read_text("utf-8")
    assert (again.exit_code, re.findall("<(?:title|h1).*?>(.*)<", page)) == (0, ["My trial"] * 2)
    assert not re.search(
        "paper|verdict|not run", page.split("<body>")[1] + run.stdout + again.stdout
    )


def test_it_comes_first_beside_the_papers_experiments(ibmi, config):
    shutil.copytree(ROOT / "results/reference/schemes", "results/schemes")
    ibmi("run", config("title: My trial\nkernel: exp\nsize: 16"))
    page = Path("results/report.html").read_text("utf-8")
    assert re.findall("<h1.*?>(.*)<", page) == ["My trial", "IBMI: the paper, reproduced"]


@pytest.mark.slow
def test_the_demo_gives_a_verdict_and_nothing_else(ibmi):
    (path,) = re.findall(r"ibmi run (configs/\S+)", (ROOT / "Makefile").read_text())
    run = ibmi("run", ROOT / path)
    assert re.search(
        r"^reproduced +Table 3 .*25 of 25", " ".join(run.stdout.split("\n\n")[-1].split())
    )
    assert "not run" not in run.stdout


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
