from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from ibmi_cli.cli import main
from ibmi_cli.experiments import figures, paper
from ibmi_cli.experiments.claims import CLAIMS
from ibmi_cli.experiments.config import load
from ibmi_cli.experiments.results import Results, write_rows
from ibmi_cli.experiments.selection import slope
from ibmi_cli.experiments.verdicts import judge


def verdicts(section, outcome, curve=None, missing=0):
    """On a made-up run of a shipped config, in which `outcome(row)` is what each case gave."""
    rows, history = [], []
    for number, case in enumerate(load(section).cases, start=1):
        row = case.parameters() | {"case": number, "status": "ok", "timing": "alone"}
        row |= paper.values(section, row) | {"converged": True}
        rows.append(row | outcome(row))
        if curve:
            history += [{"case": number, "iteration": r} | curve(row, r) for r in range(1, 9)]
    write_rows(Path("table.csv"), rows)
    if history:
        write_rows(Path("history.csv"), history)
    results = Results(Path(), {"cases": len(rows) + missing})
    words = {"reproduced": "yes", "reproduced in trend": "trend", "differs": "no", "not run": "-"}
    return " ".join(words[judge(c, results)[0]] for c in CLAIMS if c.section == section)


def counts(factor):
    return lambda row: {"iterations": round(factor * row.get("paper_iterations", 1))}


def times(dense, timing="alone"):
    def outcome(row):
        seconds = dense(row["size"]) if row["method"] == "ibmi-dense" else 1.0
        return {"iterations": 1, "seconds": seconds, "timing": timing}

    return outcome


def as_printed(row):
    return {key.removeprefix("paper_"): row[key] for key in row if key.startswith("paper_")}


def orderings(contiguous):
    def outcome(row):
        if row["ordering"] == "red-black":
            return {"iterations": row["paper_iterations"], "rate": 0.9}
        return {"iterations": contiguous, "rate": contiguous / 200}

    return outcome


def stalling(above, condition=1.0):
    def outcome(row):
        stops = row["paper_condition"] < above
        values = {"converged": stops, "iterations": 1 if stops else 5, "floor": 1e-9}
        return as_printed(row) | values | {"condition": condition * row["paper_condition"]}

    return outcome


@pytest.mark.parametrize(
    ("section", "outcome", "expected"),
    [
        ("overlap_sweep", counts(1), "yes yes yes"),
        ("overlap_sweep", counts(1.4), "trend trend yes"),
        ("overlap_sweep", lambda row: {"iterations": 9}, "no no no"),
        ("initial_guess", counts(1), "yes yes"),
        ("initial_guess", counts(3), "trend no"),
        ("cpu_time", times(lambda size: 0.5), "yes yes"),
        ("cpu_time", times(lambda size: 2000 / size), "trend trend"),
        ("cpu_time", times(lambda size: 2.0), "no no"),
        ("cpu_time", times(lambda size: 0.5, "side-by-side"), "- -"),
        ("iterations_vs_error", as_printed, "yes yes yes"),
        ("iterations_vs_error", lambda row: {"iterations": 2, "error": 9e-7}, "no trend trend"),
        ("iterations_vs_error", lambda row: {"iterations": row["size"], "error": 1.0}, "no no no"),
        ("hyperparameters", stalling(5e6), "yes yes"),
        ("hyperparameters", stalling(1e8, 1.01), "trend trend"),
        ("hyperparameters", stalling(1e20, 2), "no no"),
        ("red_black", orderings(16), "yes yes"),
        ("red_black", orderings(30), "yes trend"),
        ("red_black", orderings(100), "trend no"),
        ("red_black", orderings(190), "no no"),
        ("first_approximation", lambda row: {"estimate": row.get("paper_estimate", 2)}, "yes"),
        ("first_approximation", lambda row: {"estimate": 1 / row["size"]}, "no"),
    ],
)
def test_verdicts_follow_the_rows(section, outcome, expected):
    assert verdicts(section, outcome) == expected


@pytest.mark.parametrize(("rate", "expected"), [(0.2, "yes"), (0.1, "trend"), (0.4, "no")])
def test_verdict_on_the_bound(rate, expected):
    def curve(row, r):
        return {"block_error": rate**r, "bound": 0.3**r}

    assert (
        verdicts("convergence_bound", lambda _: {"rate": rate, "bound_rate": 0.3}, curve)
        == expected
    )


@pytest.mark.parametrize(("power", "expected"), [(0.1, "yes"), (-0.1, "no")])
def test_verdict_on_the_rates(power, expected):
    def curve(row, r):
        return {"block_error": (0.1 * row["size"] ** power) ** r}

    assert verdicts("convergence_rate", counts(1), curve) == expected


def test_an_unfinished_run_gets_no_verdict():
    assert verdicts("overlap_sweep", counts(1), missing=1) == "- - -"


def test_slope():
    assert slope([1, 2, 4, 8], [5, 8, 64, 512]) == pytest.approx(3)


def test_a_parameter_left_out_of_a_figure_hides_no_row(ibmi, config):
    text = "kernel: [exp, rbf]\nsize: [16, 32]\nfigures: [{name: f, x: size, y: iterations}]"
    ibmi("run", config(text))
    results = Results.read(Path("results/trial"))
    (axes,) = figures.draw(results.figures[0], results).axes
    drawn = np.concatenate([line.get_ydata() for line in axes.lines])
    assert (len(axes.lines), drawn.tolist()) == (2, results.table["iterations"].tolist())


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
