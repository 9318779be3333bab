"""The columns of `ibmi gp` mean what their file says, and its figure shows the real band."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes

from ibmi_cli import GaussianProcess

pytestmark = pytest.mark.usefixtures("here")
FLAGS = ["--length-scale", 2, "--noise", 0.1, "-o", "out.csv"]
Y = [1.0, 2.0, 1.5]


def table(name, **columns):
    pd.DataFrame(columns).to_csv(name, index=False)
    return name


def expected(x, new=None):
    return GaussianProcess(length_scale=2, noise=0.1).fit(x, Y).predict(new).mean


@pytest.mark.parametrize(
    ("name", "values", "days"),
    [
        ("date", [20240130, 20240131, 20240201], [0, 1, 2]),
        ("TradeDate", [20231231.0, 20240101.0, 20240102.0], [0, 1, 2]),
        ("timestamp", [202401312300, 202402010000, 202402010030], [0, 1 / 24, 1.5 / 24]),
        ("date", ["20,240,130", "20,240,131", "20,240,201"], [0, 1, 2]),
        ("month", [199912, 200001, 200002], [0, 31, 62]),
    ],
)
def test_digits_under_the_name_of_a_date_are_dates(ibmi, name, values, days):
    run = ibmi("gp", table("a.csv", **{name: values}, y=Y), "--x", name, "--y", "y", *FLAGS)
    assert "read as dates" in run.stderr
    np.testing.assert_allclose(pd.read_csv("out.csv")["mean"], expected(days))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("t", [20240130, 20240131, 20240201]),
        ("date", [240130, 240131, 240201]),
        ("date", [10012024, 11012024, 12012024]),
    ],
)
def test_digits_that_could_be_either_name_both_readings(ibmi, name, values):
    path = table("a.csv", **{name: values}, y=Y)
    run = ibmi("gp", path, "--x", name, "--y", "y", *FLAGS, "--quiet")
    assert "read as plain numbers, but could be dates" in run.stderr
    np.testing.assert_allclose(pd.read_csv("out.csv")["mean"], expected(values))
    kernel = ["--kernel=exp", "--points", path, "--columns", name]
    assert "could be dates" in ibmi("generate", *kernel, "-o", "k.npy", "--quiet").stderr


def test_numbers_that_are_no_dates_and_values_of_y_get_no_warning(ibmi):
    path = table("a.csv", date=[20240130, 20240131, 20240132], day=[20240130, 20240131, 20240201])
    run = ibmi("gp", path, "--x", "date", "--y", "day", "--variance", 1e4, *FLAGS)
    assert (run.exit_code, "Warning" in run.stderr) == (0, False)


def test_new_points_are_read_as_the_training_points_were(ibmi):
    table("a.csv", date=[20240130, 20240131, 20240201], y=Y)
    Path("new.csv").write_text("20240202\n20240203\n")
    assert ibmi("gp", "a.csv", "--x", 1, "--y", 2, "--predict", "new.csv", *FLAGS).exit_code == 0
    np.testing.assert_allclose(pd.read_csv("out.csv")["mean"], expected([0, 1, 2], [3, 4]))


def test_columns_chosen_by_number_follow_their_names_into_the_other_file(ibmi):
    table("a.csv", lon=[0, 1, 2], lat=[5, 5, 6], y=Y), table("new.csv", lat=[5.5], lon=[0.5])
    run = ibmi("gp", "a.csv", "--x", "1,2", "--y", 3, "--predict", "new.csv", *FLAGS)
    assert "matched by name" in run.stderr
    exact = expected([[0, 5], [1, 5], [2, 6]], [[0.5, 5.5]])
    np.testing.assert_allclose(pd.read_csv("out.csv")["mean"], exact)


@pytest.mark.parametrize("predict", [[], ["--predict", "new.csv"]])
def test_the_band_widens_across_a_gap(ibmi, monkeypatch, predict):
    drawn, fill = [], Axes.fill_between
    monkeypatch.setattr(
        Axes, "fill_between", lambda *given, **style: drawn.extend(given) or fill(*given, **style)
    )
    table("a.csv", x=[0, 1, 30], y=Y), table("new.csv", x=[0, 30])
    assert ibmi("gp", "a.csv", "--x=x", "--y=y", *predict, "--plot=a.png", *FLAGS).exit_code == 0
    _, x, low, high = drawn
    exact = GaussianProcess(length_scale=2, noise=0.1).fit([0, 1, 30], Y).predict([3, 15]).std
    np.testing.assert_allclose(np.interp([3, 15], x, high - low), 4 * exact, rtol=1e-3)
    assert len(pd.read_csv("out.csv")) == (2 if predict else 3)
