"""The order of longitude and latitude, unsuited defaults, and parameters that are set anew."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from ibmi_cli import GaussianProcess, InputError, KernelMatrix, factorize, invert
from ibmi_cli.choices import KERNELS
from ibmi_cli.matrices.grids import grid

pytestmark = pytest.mark.usefixtures("here")

# The chord of one degree along the 60th parallel, over a length scale of 100 km.
ALONG_60 = np.exp(-6371 * np.sin(np.radians(0.5)) / 100)
GLOBE = ["--lonlat", "--kernel=exp", "--length-scale=100"]
SITES = pd.DataFrame({"lat": [60, 60, 61.5], "lon": [10, 11, 10.5], "z": [1, 2, 0.0]})
X, Y = np.array([[0.0, 1], [1, 3], [2.5, 0], [4, 2]]), np.array([1, 2, 0.5, 3])


@pytest.mark.parametrize(
    "names",
    ["lat,lon", "Latitude,Longitude", "decimalLatitude,decimalLongitude", "LAT_DD,x", "XLAT,XLONG"],
)
def test_names_say_which_is_the_latitude(ibmi, names):
    Path("a.csv").write_text(f"{names}\n60,10\n60,11\n")
    for columns in (names, "1,2", "2,1"):
        run = ibmi("generate", *GLOBE, "--points=a.csv", "--columns", columns, "-o", "k.npy")
        assert_allclose(np.load("k.npy")[0, 1], ALONG_60)
        assert ("taken for the latitude" in run.stderr) == (columns != "2,1")
    for frame in (pd.read_csv("a.csv"), pl.read_csv("a.csv")):
        K = KernelMatrix(frame, "exp", length_scale=100, lonlat=True)
        assert_allclose(K.dense()[0, 1], ALONG_60)
        assert "taken for the latitude" in invert(K).warnings[0]


@pytest.mark.parametrize(
    ("names", "words"), [("lat lon", "Despite its name"), ("y x", "y, was taken for the longitude")]
)
def test_names_that_are_not_followed_give_a_warning(names, words):
    frame = pd.DataFrame([[110, 60], [111, 60]], columns=names.split())
    K = KernelMatrix(frame, "exp", length_scale=100, lonlat=True)
    assert_allclose(K.dense()[0, 1], ALONG_60)
    assert words in factorize(K).warnings[0]


def on_globe(points):
    return GaussianProcess("exp", length_scale=100, noise=0.1, lonlat=True).fit(points, SITES["z"])


@pytest.mark.parametrize("new", ["lat,lon\n60.5,120", "east,north\n120,60.5", "60.5,120"])
def test_new_points_on_a_globe(ibmi, new):
    SITES.to_csv("a.csv", index=False)
    Path("new.csv").write_text(f"{new}\n{new.split()[-1].replace('120', '10')}\n")
    ibmi(
        "gp", "a.csv", "--x=1,2", "--y=z", *GLOBE, "--noise=.1", "--predict=new.csv", "-o", "o.csv"
    )
    exact = on_globe(SITES[["lon", "lat"]].to_numpy()).predict([[120, 60.5], [10, 60.5]]).mean
    written = pd.read_csv("o.csv")
    assert_allclose(written["mean"], exact)
    assert written.iloc[0, :2].tolist() == [*map(float, new.split()[-1].split(","))]
    points = pd.read_csv("new.csv") if new[0].isalpha() else np.loadtxt("new.csv", delimiter=",")
    assert_allclose(on_globe(SITES[["lat", "lon"]]).predict(points).mean, exact)


def posterior_mean(K, k, y):
    return y.mean() + k @ np.linalg.solve(K, y - y.mean())


@pytest.mark.parametrize(
    "change",
    [
        {"length_scale": 5},
        {"length_scale": [1, 4], "noise": 0.5},
        {"variance": 3},
        {"kernel": "cauchy"},
    ],
)
def test_a_parameter_that_is_set_takes_effect(change):
    given = {"kernel": "exp", "length_scale": 1, "variance": 1, "noise": 0.1}
    K, model = KernelMatrix(X, **given), GaussianProcess(**given).fit(X, Y)
    for name, value in change.items():
        setattr(K, name, value), setattr(model, name, value)
    given |= change
    r = np.linalg.norm((X[:, None] - X) / given["length_scale"], axis=2)
    k = given["variance"] * (np.exp(-r) if given["kernel"] == "exp" else 1 / (1 + r**2))
    assert_allclose(K.dense(), full := k + given["noise"] * np.eye(4))
    for each in (pickle.loads(pickle.dumps(model)), model):
        assert_allclose(each.predict(X).mean, posterior_mean(full, k, Y))
        assert_allclose(each.factor.logdet, np.linalg.slogdet(full)[1])
        assert each.factor is each.factor


def test_labelled_length_scales_that_are_set_after_a_fit():
    frame = pd.DataFrame(X, columns=["u", "v"])
    model = GaussianProcess(length_scale=[1, 4], noise=0.1).fit(frame, Y)
    model.length_scale = pd.Series({"v": 1, "u": 4})
    assert_allclose(
        model.predict(), GaussianProcess(length_scale=[4, 1], noise=0.1).fit(X, Y).predict()
    )
    assert model.length_scale == (4, 1)


def test_a_wrong_value_is_refused_and_changes_nothing():
    K, model = KernelMatrix(X, length_scale=2), GaussianProcess(length_scale=2)
    for each, name in ((K, "length_scale"), (K, "lonlat"), (K, "points"), (model, "length_scale")):
        with pytest.raises(InputError, match=name):
            setattr(each, name, -1)
        assert each.length_scale == 2


@pytest.mark.parametrize(("unit", "warns"), [(100, True), (1, False), (0.001, True)])
def test_a_default_variance_far_from_that_of_y(ibmi, unit, warns):
    pd.DataFrame({"x": X[:, 0], "y": unit * Y}).to_csv("a.csv")

    def warnings(*flags):
        given = ["--length-scale=1", "--noise", unit**2, "-o", "o.csv", "-q", "--json"]
        run = ibmi("gp", "a.csv", "--x=x", "--y=y", *given, *flags)
        return " ".join(json.loads(run.stdout)["warnings"])

    assert ("--variance" in (text := warnings()) and "--fit" in text) == warns
    assert "default" not in warnings("--variance=1") + warnings("--fit", "--fix=length-scale")
    model = GaussianProcess(length_scale=1, noise=unit**2).fit(X, unit * Y)
    assert bool(model.warnings) == warns
    model.variance = unit**2
    assert model.warnings == ()


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("unit", "words"), [(100, "nearly diagonal"), (0.001, "nearly 1")])
def test_a_default_length_scale_that_does_not_suit_the_points(flags, ibmi, kernel, unit, words):
    np.savetxt("a.txt", points := unit * np.repeat(X, 2, axis=0))
    flags = ["--kernel", kernel, "--points=a.txt", "--columns=1,2", "--noise=1", "-qo", "o.npy"]
    [warning] = json.loads(ibmi("invert", *flags, "--json").stdout)["warnings"]
    assert words in warning and "--length-scale" in warning
    assert warning in ibmi("generate", *flags).stderr
    assert not ibmi("generate", *flags, "--length-scale=1").stderr
    K = KernelMatrix(points, kernel, noise=1)
    assert factorize(K).warnings == (warning,)
    K.variance = 2
    assert factorize(K).warnings == (warning,)
    K.length_scale = unit
    assert factorize(K).warnings == ()


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_papers_grids_give_no_warning(ibmi, caplog, kernel):
    for points in (grid(1), grid(16), grid(4096), grid(16, 2), grid(4096, 2)):
        KernelMatrix(points, kernel)
    assert not caplog.text
    assert not ibmi("generate", "--kernel", kernel, "--size=2", "-qo", "k.npy").stderr


def test_doubts_on_the_points_reach_the_json(ibmi):
    Path("a.csv").write_text("x,y\n0,1\n1,2\n2,3\n-9999,4\n-9999,2\n")
    given = ["--kernel=exp", "--length-scale=1", "--noise=1", "-q", "--json", "-o", "o.csv"]
    for command in (["invert", "--points=a.csv", "--columns=x"], ["gp", "a.csv", "--x=x", "--y=y"]):
        [warning] = json.loads(ibmi(*command, *given).stdout)["warnings"]
        assert "-9999 occurs 2 times" in warning
