"""`ibmi gp` from file to file."""

import json
import re
import shlex
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

from .reference import assert_agrees, expected, waves

DOCS = Path(__file__).parents[2] / "docs"
FIXED = "--length-scale 2 --noise 0.1"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def gp(ibmi):
    """Run the command on a file, or on text; return the table and the JSON."""

    def run(train, flags):
        if isinstance(train, str):
            Path("train.csv").write_text(train, encoding="utf-8")
            train = "train.csv"
        result = ibmi("gp", train, *shlex.split(flags), "-o", "out.csv", "--json")
        assert result.exit_code == 0, result.stderr
        return pd.read_csv("out.csv"), json.loads(result.stdout)

    return run


def as_flags(kernel, **prior):
    return f"--kernel {kernel} " + " ".join(f"--{k.replace('_', '-')} {prior[k]}" for k in prior)


def check_series(gp, path, dates, y):
    prior = {"kernel": "matern32", "length_scale": 400.0, "variance": 200.0, "noise": 0.1}
    table, record = gp(path, f"--x 1 --y 2 --loo {as_flags(**prior)}")
    assert list(table) == ["column 1", "mean", "std", "loo_mean", "loo_std"]
    assert list(table["column 1"]) == list(dates)
    X = np.array(dates, dtype="datetime64[D]").astype(float)[:, None]
    ours = table["mean"], table["std"], record["log_marginal_likelihood"]
    assert_agrees(ours, expected(X, y, X, **prior))
    refit = expected(np.delete(X, 700, 0), np.delete(y, 700), X[[700]], **prior)
    assert_allclose(table.loc[700, ["loo_mean", "loo_std"]].tolist(), np.hstack(refit[:2]), 0, 1e-6)
    assert record["loo_rmse"] == pytest.approx(np.sqrt(np.mean((table["loo_mean"] - y) ** 2)))


def test_the_co2_series_agrees_with_scikit_learn(gp, real_data):
    path = real_data / "weekly_in_situ_co2_mlo.csv"
    series = pd.read_csv(path, skiprows=44, header=None)
    check_series(gp, path, series[0].tolist(), series[1].to_numpy())


def test_a_weekly_series_agrees_with_scikit_learn(gp):
    t = 7 * np.arange(1500)
    dates = (np.datetime64("1958-03-29") + t.astype("timedelta64[D]")).astype(str).tolist()
    y = 315 + t / 300 + 3 * np.sin(t / 58) + 0.3 * np.random.default_rng(0).standard_normal(1500)
    text = '" A preamble, in quotes "\n' + "".join(map("{}, {}\n".format, dates, y))
    check_series(gp, text, dates, y)


def test_california_agrees_with_scikit_learn(gp, real_data):
    homes = pd.read_csv(real_data / "california_housing.csv").sample(3500, random_state=0)
    homes[3000:].to_csv("new.csv")
    prior = {"kernel": "matern32", "length_scale": 0.5, "variance": 2.0, "noise": 1.5}
    flags = f"--x longitude,latitude --y median_income --predict new.csv {as_flags(**prior)}"
    table, record = gp(homes[:3000].to_csv(), flags)
    X, y = homes[["longitude", "latitude"]].to_numpy(), homes["median_income"].to_numpy()
    ours = table["mean"], table["std"], record["log_marginal_likelihood"]
    assert_agrees(ours, expected(X[:3000], y[:3000], X[3000:], **prior))


def test_incomplete_rows_are_dropped_and_counted_and_columns_go_by_name(gp):
    Path("new.csv").write_text("b,a\n1,2\n,5\n3,4\n")
    train = "a,other,b,c\n0,,0,1\n1,x,,2\n2,x,1,NA\n3,x,2,4\n"
    table, record = gp(train, f"--x a,b --y c {FIXED} --predict new.csv --loo")
    X, new = np.array([[0.0, 0], [3, 2]]), [[2, 1], [4, 3]]
    assert list(table) == ["a", "b", "mean", "std"]
    assert table[["a", "b"]].to_numpy().tolist() == new
    theirs = expected(X, np.array([1.0, 4]), new, "matern32", length_scale=2, noise=0.1)
    assert_agrees((table["mean"], table["std"], record["log_marginal_likelihood"]), theirs)
    assert (record["size"], record["dropped"], record["loo_rmse"]) == (2, 2, pytest.approx(3))
    assert "2 of 4 rows of train.csv" in record["warnings"][0]
    assert "1 of 3 rows of new.csv" in record["warnings"][1]


def test_the_fitted_hyperparameters_give_the_same_table_again(gp):
    train = pd.DataFrame(np.column_stack(waves(60)), columns=["t", "v"]).to_csv(index=False)
    table, record = gp(train, "--x t --y v --fit")
    prior = {key: record[key] for key in ("kernel", "length_scale", "variance", "noise")}
    assert gp(train, f"--x t --y v {as_flags(**prior)}")[0].equals(table)


@pytest.mark.parametrize("time", ["", " 13:45:07", " 23:59:59.250000", " 00:00:01.000001"])
def test_dates_stay_dates(gp, ibmi, time):
    dates = [f"1899-12-31{time}", f"2024-02-29{time}"][time.endswith("1") :]
    table, _ = gp("t,v\n" + "".join(f"{date},1.5\n" for date in dates), f"--x t --y v {FIXED}")
    assert list(table["t"]) == dates
    ibmi("gp", "train.csv", *f"--x t --y v {FIXED} -o out.xlsx".split())
    *_, (cell, _, _) = openpyxl.load_workbook("out.xlsx").active.values
    assert abs((cell - datetime.fromisoformat(dates[-1])).total_seconds()) < 1e-3


def test_an_x_column_named_like_a_result_gives_way(gp):
    table, _ = gp("mean,v\n1,2\n3,2\n", f"--x mean --y v {FIXED}")
    assert list(table) == ["x_mean", "mean", "std"]
    assert table[["x_mean", "mean"]].to_numpy().tolist() == [[1, 2], [3, 2]]


@pytest.mark.slow
@pytest.mark.parametrize(("x", "rows"), [("1", 9), ("1", 1), ("1,2", 9), ("1,2,3", 9)])
def test_plots_show_names_as_text(gp, x, rows):
    lines = [f"2024-01-0{k + 1},{k % 3},{k % 2},{k}.5\n" for k in range(rows)]
    gp("".join(["t,b,c,$\\oops <$\n", *lines]), f"--x {x} --y 4 {FIXED} --plot plot.svg")
    assert "$\\oops &lt;$" in Path("plot.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (f"--x tme --y v {FIXED}", 2, "no column 'tme'.*time"),
        (f"--x time,v --y v {FIXED}", 2, "'v' twice"),
        (f"--x v --y day {FIXED}", 2, "holds dates"),
        (f"--x day --y v {FIXED} --predict new.csv", 2, "numbers in 'day'.*dates"),
        (f"--x time --y v {FIXED} --predict absent.csv", 2, "absent.csv"),
        (f"--x time --y v {FIXED} --plot plot.gif", 2, r"\.png"),
        (f"--x time --y v {FIXED} -o out.npy", 2, r"\.csv"),
        (f"--x time --y v {FIXED} -o train.csv", 2, "overwrite the input"),
        ("--x time --y v --length-scale 1", 2, "--noise.*--fit"),
        ("--x time --y v --length-scale 1 --noise -1", 2, "--noise"),
        ("--x time --y v --length-scale 1 --noise 0", 1, "1 and 3 have the same x.*--noise"),
        ("--x time --y flat --fit", 2, "same y.*--fit"),
    ],
)
def test_a_failure_names_its_cause_and_writes_nothing(ibmi, flags, code, message):
    rows = "1,2024-01-01,2,7\n2,2024-01-02,3,7\n1,2024-01-03,4,7\n"
    Path("train.csv").write_text("time,day,v,flat\n" + rows)
    Path("new.csv").write_text("day\n19000\n")
    result = ibmi("gp", "train.csv", "-o", "out.csv", "--plot", "plot.png", *flags.split())
    assert result.exit_code == code
    assert re.search(message, result.stderr), result.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["new.csv", "train.csv"]


def test_the_manual_shows_what_its_example_does(ibmi, capsys):
    page = (DOCS / "gp.md").read_text(encoding="utf-8")
    make, command, said, python, printed, _ = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    namespace = {}
    exec(make, namespace)
    result = ibmi(*command.split()[1:], "--json")
    numbers = re.compile(r"-?\d+\.\d+")
    assert numbers.split(result.stderr) == numbers.split(said)
    found, shown = (list(map(float, numbers.findall(text))) for text in (result.stderr, said))
    assert_allclose(found, shown, rtol=0.01)
    assert all(f"`{key}`" in page for key in json.loads(result.stdout))
    assert np.abs(imread("gp.png")[..., :3] - imread(DOCS / "gp.png")[..., :3]).mean() < 0.03
    exec(python, namespace)
    assert capsys.readouterr().out == printed
