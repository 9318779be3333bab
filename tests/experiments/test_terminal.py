"""What a researcher sees: the list, the tables, the verdicts and the bar."""

import io
import re
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ibmi_cli.cli.console import Console
from ibmi_cli.experiments.config import catalogue
from ibmi_cli.experiments.config.loading import load, shipped
from ibmi_cli.experiments.output import terminal
from ibmi_cli.experiments.output.layout import Cell, Layout

SMALL = "kernel: rbf\nsize: 48\nrepeats: 1\n"


@pytest.fixture(autouse=True)
def _eighty_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def test_the_list_names_each_experiment_its_time_and_its_place_in_the_paper(ibmi):
    text = ibmi("list").stdout
    listed = re.findall(r"^(\w+) +\d+ (?:s|min) +(?:Table|Figure|Section|Beyond)", text, re.M)
    assert sorted(listed) == list(shipped())
    assert re.search("overlap_sweep.*Tables 3 and 4", text)
    assert max(map(len, text.splitlines())) <= 80


def test_a_listed_config_can_be_copied(ibmi):
    Path("mine.yaml").write_bytes(ibmi("list", "overlap_sweep").stdout_bytes)
    assert load("mine.yaml").config == load("overlap_sweep").config
    wrong = ibmi("list", "overlap")
    assert (wrong.exit_code, "Did you mean overlap_sweep" in wrong.stderr) == (2, True)


def test_all_is_every_shipped_config_unless_it_is_a_file():
    assert sorted(Path(name).stem for name in catalogue.with_all(["all"])) == list(shipped())
    Path("all").write_text("version: 1")
    assert list(catalogue.with_all(["all", "red_black"])) == ["all", "red_black"]


@pytest.mark.slow
def test_a_run_ends_with_its_verdicts_and_the_report(ibmi):
    result = ibmi("run", "initial_guess", "--set", "size=256", "--set", "repeats=1")
    assert re.search(r"^reproduced +Table 6 \(fitted\)", result.stdout, re.M)
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert result.stderr.endswith(f"{Path('results/report.html')}\n")
    assert "Table 6 at the fitted size" in Path("results/report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["report.html", "other/run.json"])
def test_a_file_in_the_way_of_the_report_costs_only_the_report(ibmi, config, name):
    Path("results/other").mkdir(parents=True)
    Path("results", name).write_text("mine")
    result = ibmi("run", config(SMALL))
    assert (result.exit_code, Path("results", name).read_text()) == (0, "mine")
    assert "No report was written" in result.stderr
    assert len(pd.read_csv("results/trial/table.csv")) == 1


def test_an_extrapolated_time_is_marked(ibmi, config):
    text = "overlap: [0, 1]\nblocks: 2\nmethod: [ibmi, ibmi-dense]\nmeasure: dense_seconds\n"
    text += "tables: [{name: t, rows: [method, overlap], values: dense_seconds}]"
    assert "* is extrapolated" in ibmi("run", config(SMALL + text)).stdout
    marked = pd.read_csv("results/trial/t.csv", dtype=str).iloc[:, -1].str.endswith("*")
    assert marked.tolist() == [True, False, False, False]


@given(st.integers(1, 12), st.integers(1, 3), st.integers(40, 120), st.booleans())
def test_a_table_of_any_width_fits_and_loses_nothing(across, spans, width, with_paper):
    count = across * spans
    body = [
        [Cell(f"row{i}")]
        + [Cell(f"{i}.{j:02}e-10", f"p{i}.{j:02}" * with_paper) for j in range(count)]
        for i in range(2)
    ]
    above = [("", 1)] + [(f"A long heading, number {k}", across) for k in range(spans)]
    header = ["Key", *(f"overlap = {j}%" for j in range(count))]
    lines = terminal.table(Layout("Words " * 30, above, header, body, 1), width).splitlines()
    assert max(map(len, lines)) <= width
    for key, *cells in body:
        shown = [word for line in lines if line.startswith(key.ours) for word in line.split()[1:]]
        assert [word for word in shown if word[0] != "["] == [cell.ours for cell in cells]
        assert all(f"[{cell.paper}]" in "".join(lines) for cell in cells) == with_paper


@pytest.mark.slow
def test_the_clock_runs_during_a_long_case(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    with Console() as console:
        console.progress("trial", 0, 1, "a long name " * 20)
        deadline = time.monotonic() + 30
        while not re.search(r"\| {12}\| 0/1 00:(?!00)", screen.getvalue()):
            assert time.monotonic() < deadline
            time.sleep(0.05)
