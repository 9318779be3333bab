"""What users stored with a release opens whole. `record.py` wrote these files with that release."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ibmi_cli import read
from tests.released.record import COLUMNS, MATRIX, RELEASES, ROWS

FIRST, SECOND = RELEASES[:2]
MATRICES = [path for release in RELEASES for path in sorted(release.glob("matrices/*"))]
MATRICES = [path for path in MATRICES if path.suffix != ".id"]  # those are read with their triplets
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("path", MATRICES, ids=lambda path: f"{path.parts[-3]}-{path.name}")
def test_a_matrix_opens_with_its_labels(ibmi, path):
    run = ibmi("invert", path, "-o", "back.npz", "--json")
    assert (run.exit_code, json.loads(run.stdout)["warnings"]) == (0, [])
    with np.load("back.npz") as back:
        np.testing.assert_allclose(back["inverse"], MATRIX, rtol=1e-14)
        labels = {name: back[name].tolist() for name in back if name != "inverse"}
    if path.stem == "triplets":  # labels from an .id file are not written with a table
        labels = {"labels": list(read(path).labels)}
    both = {"labels": COLUMNS, "row_labels": ROWS} if path.stem == "labelled" else {"labels": ROWS}
    assert labels == ({} if path.suffix == ".npy" else both)


@pytest.mark.slow
@every_release
def test_a_config_with_every_key_gives_the_files_and_columns_that_it_gave(ibmi, release):
    assert ibmi("run", release / "configs/every_key.yaml").exit_code == 0
    then, now = release / "results/every_key", Path("results/every_key")
    assert {path.name for path in then.iterdir()} <= {path.name for path in now.iterdir()}
    old, new = (json.loads((folder / "run.json").read_bytes()) for folder in (then, now))
    assert old.keys() <= new.keys()
    assert old["machine"].keys() <= new["machine"].keys()
    for name in ("table.csv", "history.csv"):
        old, new = pd.read_csv(then / name), pd.read_csv(now / name)
        assert set(old) <= set(new)
        same = old.columns.drop(["seconds", "dense_seconds"], errors="ignore")
        pd.testing.assert_frame_equal(new[same], old[same], rtol=1e-3, atol=1e-7)
    assert list(pd.read_csv(then / "counts.csv")) == list(pd.read_csv(now / "counts.csv"))


@pytest.mark.slow
def test_a_released_config_gives_the_counts_that_it_gave(ibmi):
    ibmi("run", FIRST / "configs/initial_guess.yaml", "--quick")
    counts = pd.read_csv("results/quick/initial_guess/fitted.csv").iloc[:, 1:5]
    expected = [[1, 28, 24, 7], [42, 28, 24, 7], [37, 25, 22, 6], [47, 28, 25, 7]]
    assert counts.to_numpy().tolist() == expected
    assert set(pd.read_csv("results/quick/initial_guess/table.csv")["variant"]) == {"printed"}


def test_the_inferred_scheme_keeps_its_released_guesses(ibmi):
    ibmi("run", SECOND / "configs/initial_guess.yaml", "--quick")
    counts = pd.read_csv("results/quick/initial_guess/fitted.csv", index_col=0)
    assert counts.loc[["monte-carlo", "takahashi"], "Iterations: Cauchy"].tolist() == [21, 25]


def test_released_results_open_and_are_judged_as_the_printed_scheme(ibmi):
    shutil.copytree(FIRST / "results", "results")
    columns = list(pd.read_csv("results/summary.csv"))
    assert ibmi("report").exit_code == 0
    summary = pd.read_csv("results/summary.csv")
    assert list(summary) == [
        *("experiment", "claim", "verdict", "evidence", "rule", "assumptions", "source", "cause")
    ]
    assert list(summary)[: len(columns)] == columns
    table_4 = summary.set_index("source").loc["Table 4"]
    assert table_4["verdict"] == "differs"
    assert table_4["cause"] == "likely misprint"
    assert "12 of 25" in table_4["evidence"]
    assert "Cause: Rows that follow the scheme as printed" in table_4["evidence"]
    page = Path("results/report.html").read_text("utf-8")
    assert all(text in page for text in ("Every key", "The error of each sweep.", "Sweeps."))


def test_released_results_of_the_inferred_scheme_open_with_their_verdicts(ibmi):
    shutil.copytree(SECOND / "results", "results")
    then = pd.read_csv("results/summary.csv")
    assert ibmi("report").exit_code == 0
    now = pd.read_csv("results/summary.csv")
    assert list(now)[: then.shape[1]] == list(then)
    verdicts = now.set_index("source").loc[["Table 3", "Table 4"], "verdict"]
    assert verdicts.tolist() == ["reproduced", "reproduced"]


@pytest.mark.slow
@every_release
def test_a_run_may_replace_released_results(ibmi, release):
    shutil.copytree(release / "results", "results")
    run = ibmi("run", release / "configs/every_key.yaml", "--set", "size=64")
    assert run.exit_code == 0
    assert set(pd.read_csv("results/every_key/table.csv")["size"]) == {3, 64}  # the files have 3
