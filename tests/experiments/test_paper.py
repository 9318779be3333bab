"""The paper's own numbers, from the shipped configs."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from ibmi_cli.experiments.config.loading import load, shipped
from ibmi_cli.experiments.output import report
from ibmi_cli.experiments.results import Results
from ibmi_cli.experiments.running.measure import record
from ibmi_cli.experiments.selection import select

REFERENCE = Path(__file__).parents[2] / "results" / "reference"


def rows(name, *overrides, **where):
    cases = load(name, overrides=["repeats=1", *overrides]).cases
    chosen = select(pd.DataFrame([case.parameters() for case in cases]), **where).index
    return pd.DataFrame([record(cases[i]).row for i in chosen])


@pytest.mark.slow
def test_table_2():
    found = rows("iterations_vs_error", dim=2, size=[256, 1024])
    printed = [4.0129e-10, 5.1995e-11, 1.6277e-13, 7.3451e-11, 1.3557e-10, 8.9139e-10]
    assert found["error"].tolist() == pytest.approx(printed, rel=0.02, abs=0)
    assert found["iterations"].tolist() == [5, 2, 2, 1, 4, 2]
    assert (found["next_error"] < found["error"] / 10).all()


def test_table_2_at_the_fitted_overlap():
    found = rows("iterations_vs_error", overlap=0.5, size=[256, 512])
    assert found["error"].tolist() == pytest.approx([5.4519e-11, 5.1270e-12], rel=0.02, abs=0)


@pytest.mark.slow
def test_a_cell_of_table_4_that_the_printed_scheme_misses():
    found = rows("schemes", dim=2, size=4096, overlap=0.2)
    assert dict(zip(found["variant"], found["iterations"], strict=True)) == {
        "printed": 3,
        "inferred": 2,
    }


def test_table_6():
    kernels, guesses = ["exp", "rbf", "cauchy"], ["zero", "block-inverse"]
    guesses += ["block-monte-carlo", "block-takahashi"]
    found = rows("initial_guess", size=256, kernel=kernels, initial_guess=guesses)
    assert found["iterations"].tolist() == [42, 41] * 2 + [28, 27] * 2 + [24, 23] * 2


def test_what_the_report_says_of_a_large_variance():
    guesses = ["identity", "block-inverse"]
    found = rows(
        "initial_guess", "variance=1,1e6", size=256, kernel="matern52", initial_guess=guesses
    )
    assert found["iterations"].tolist() == [6, 6, 11, 6]


def test_the_recorded_run_is_of_todays_configs_and_rules(tmp_path):
    copy = Path(shutil.copytree(REFERENCE, tmp_path / "copy"))
    verdicts = report.write(copy)
    assert (copy / "summary.csv").read_text("utf-8") == (REFERENCE / "summary.csv").read_text(
        "utf-8"
    )
    assert not [
        each for each in verdicts if "No cause" in str(each.causes) or each.word == "not run"
    ]
    assert sum(each.cause == "unexplained" for each in verdicts) <= 4
    for name in shipped():
        assert Results.read(copy / name).run["config"] == list(load(name).grids), name
