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
    found = rows("iterations_vs_error", dim=2, size=[256, 1024], kernel=["exp", "cauchy"])
    printed = [4.0129e-10, 5.1995e-11, 1.3557e-10, 8.9139e-10]
    assert found["error"].tolist() == pytest.approx(printed, rel=0.005)
    assert found["iterations"].tolist()[:3] == [5, 2, 4]


@pytest.mark.slow
def test_a_cell_of_table_4_that_the_printed_scheme_misses():
    found = rows("schemes", dim=2, size=4096, overlap=0.2)
    assert dict(zip(found["variant"], found["iterations"], strict=True)) == {
        "printed": 3,
        "inferred": 2,
    }


def test_table_6():
    kernels, guesses = ["exp", "rbf", "cauchy"], ["zero", "block-inverse"]
    found = rows("initial_guess", size=256, kernel=kernels, initial_guess=guesses)
    assert found["iterations"].tolist() == [42, 41, 28, 27, 24, 23]


def test_the_recorded_run_is_of_todays_configs_and_rules(tmp_path):
    copy = Path(shutil.copytree(REFERENCE, tmp_path / "copy"))
    verdicts = report.write(copy)
    assert (copy / "summary.csv").read_text("utf-8") == (REFERENCE / "summary.csv").read_text(
        "utf-8"
    )
    assert not [
        each for each in verdicts if "No cause" in str(each.causes) or each.word == "not run"
    ]
    for name in shipped():
        assert Results.read(copy / name).run["config"] == list(load(name).grids), name
