import json
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ibmi_cli.experiments.config.loading import shipped

SMALL = "kernel: rbf\nsize: 48\nrepeats: 1\nmeasure: error\n"


def table(folder="results/trial", name="table.csv"):
    return pd.read_csv(Path(folder, name))


def untimed(folder):
    return table(folder).drop(columns=["seconds", "timing"])


def test_the_example_of_the_manual(ibmi):
    manual = (Path(__file__).parents[2] / "docs/experiments.md").read_text(encoding="utf-8")
    Path("mine.yaml").write_text(re.search(r"```yaml\n(.*?)```", manual, re.S)[1], "utf-8")
    result = ibmi("run", "mine.yaml")
    assert result.exit_code == 0, result.stderr
    rows = table("results/mine")
    assert len(rows) == 9
    assert rows["converged"].all()
    assert (rows["error"] < 1e-5).all()
    written = {path.name for path in Path("results/mine").glob("sweeps.*")}
    assert written == {"sweeps.png", "sweeps.pdf", "sweeps.csv", "sweeps.tex"}
    layout = table("results/mine", "sweeps.csv")
    assert layout.iloc[:, 2:].to_numpy().ravel().tolist() == rows["iterations"].tolist()
    assert "Matérn 5/2" in result.stdout


def test_help_names_the_shipped_configs(ibmi):
    assert set(shipped()) <= set(re.findall(r"\w+", ibmi("run", "--help").stdout))


@pytest.mark.slow
def test_a_killed_run_goes_on_to_the_same_table(ibmi, config):
    scales = [i / 100 for i in range(25, 65)]
    path = config(SMALL + f"overlap: 0\nhistory: estimate\nlength_scale: {scales}")
    with subprocess.Popen([sys.executable, "-m", "ibmi_cli", "run", path, "--quiet"]) as process:
        while process.poll() is None and not Path("results/trial/table.csv").exists():
            time.sleep(0.002)
        process.kill()
    before = table()
    assert 0 < len(before) < 40
    (journal,) = Path("results/trial/.resume").glob("*.jsonl")
    with journal.open("a") as file:
        file.write('\n[39, {"kernel": "rb')

    assert "earlier run" in ibmi("run", path).stderr
    assert ibmi("run", path, "--output-dir", "unbroken").exit_code == 0
    assert table()["seconds"][: len(before)].tolist() == before["seconds"].tolist()
    pd.testing.assert_frame_equal(untimed("results/trial"), untimed("unbroken/trial"))
    assert table(name="history.csv").equals(table("unbroken/trial", "history.csv"))


def test_rows_are_reused_only_for_the_same_cases(ibmi, config):
    ibmi("run", config(SMALL + "tables: [{name: old, rows: size, values: error}]"))
    first = table()
    assert "earlier run" in ibmi("run", config(SMALL + "title: New words")).stderr
    assert table().equals(first)
    assert not Path("results/trial/old.csv").exists()
    assert "earlier run" not in ibmi("run", config(SMALL), "--force").stderr
    assert "earlier run" not in ibmi("run", config(SMALL + "tol: 1e-3")).stderr
    assert table()["tol"].tolist() == [1e-3]


def test_a_users_file_is_read_beside_its_config_and_again_when_it_changes(ibmi, config):
    Path("work").mkdir()
    path = config("matrix: A.npy\nblocks: 2\nmeasure: condition", "work/trial")
    for size in (4, 6):
        np.save("work/A.npy", np.diag(np.arange(1.0, size + 1)))
        assert ibmi("run", path).exit_code == 0
        assert table()[["size", "condition"]].iloc[0].tolist() == pytest.approx([size, size])


def test_a_failing_case_is_a_row_and_the_rest_go_on(ibmi, config):
    np.save("lopsided.npy", np.eye(8) + np.tri(8, k=-1) / 4)
    cases = "[{matrix: lopsided.npy}, {length_scale: 1e6}, {size: 2^24}, {}]"
    result = ibmi("run", config(SMALL + f"cases: {cases}"))
    assert result.exit_code == 0
    rows = table()
    assert rows["status"].tolist() == ["failed", "failed", "skipped", "ok"]
    for reason, word in zip(
        rows["reason"], ["symmetric", "positive definite", "memory"], strict=False
    ):
        assert word in reason
        assert word in result.stderr


def test_every_config_is_checked_before_any_work(ibmi, config):
    result = ibmi("run", config(SMALL), config(SMALL + "blocs: 2", "second"))
    assert result.exit_code == 2
    assert "second.yaml" in result.stderr
    assert not Path("results").exists()


def test_quick_never_overwrites_full_results(ibmi, config):
    path = config(SMALL + "quick: {size: 16}")
    ibmi("run", path)
    ibmi("run", path, "--quick")
    assert ibmi("run", path, "--quick", "--output-dir", "results").exit_code == 2
    assert table()["size"].tolist() == [48]
    assert table("results/quick/trial")["size"].tolist() == [16]
    run = json.loads(Path("results/quick/trial/run.json").read_text(encoding="utf-8"))
    assert run["config"][0]["size"] == [16]


def test_an_output_folder_that_is_a_file(ibmi, config):
    Path("taken").write_text("mine")
    result = ibmi("run", config(SMALL), "--output-dir", "taken")
    assert (result.exit_code, Path("taken").read_text()) == (2, "mine")


def test_the_papers_values_stand_only_beside_the_papers_cases(ibmi, config):
    text = "paper: iterations_vs_error\nkernel: exp\nsize: 256\nblocks: 2\noverlap: 20%\nrepeats: 1"
    ibmi("run", config(text + "\ncases: [{}, {size: 200}, {noise: 1}, {length_scale: 2}]"))
    assert table()["paper_error"].fillna(0).tolist() == [8.8776e-13, 0, 0, 0]


@pytest.mark.slow
def test_workers_give_the_table_of_a_serial_run(ibmi, config):
    path = config(SMALL + "overlap: 0\nblocks: [2, 3]\ntol: 1e-4\nlength_scale: [0.5, 1e6]")
    ibmi("run", path)
    result = ibmi("run", path, "--workers", "2", "--output-dir", "spread")
    assert result.exit_code == 0, result.stderr
    pd.testing.assert_frame_equal(untimed("results/trial"), untimed("spread/trial"))
    assert set(table()["timing"].dropna()) == {"alone"}
    assert set(table("spread/trial")["timing"].dropna()) == {"side-by-side"}


@pytest.mark.slow
def test_a_reason_from_a_worker_names_flags(ibmi, config):
    np.savez("two.npz", A=np.eye(8), B=np.eye(8))
    ibmi("run", config("matrix: two.npz"), "--workers", "1")
    assert table()["reason"][0].endswith("Choose one with --key.")
