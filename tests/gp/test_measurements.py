"""Error bars, a scale for each axis, points on a globe, and hyperparameters that are held."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

from ibmi_cli import GaussianProcess, InputError, KernelMatrix, SingularMatrixError, factorize
from tests.gp.reference import assert_agrees, expected, waves


def ours(model, at):
    return *model.predict(at), model.log_marginal_likelihood


def matern(r):
    return (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)


def chords(a, b):
    """By the haversine formula, in km."""
    (lon, lat), (other_lon, other_lat) = np.radians(a).T[:, :, None], np.radians(b).T
    along = np.cos(lat) * np.cos(other_lat) * np.sin((lon - other_lon) / 2) ** 2
    return 2 * 6371 * np.sqrt(np.sin((lat - other_lat) / 2) ** 2 + along)


def globe(size):
    rng = np.random.default_rng(size)
    return np.c_[rng.uniform(-180, 180, size), np.degrees(np.arcsin(rng.uniform(-1, 1, size)))]


@pytest.mark.parametrize("noise", [None, 0.05])
def test_error_bars_and_two_scales_agree_with_scikit_learn(noise):
    X, y = waves(150, 2)
    errors = np.r_[0, 100, np.linspace(0.1, 0.5, 148)]
    model = GaussianProcess(length_scale=[1.5, 4], variance=2, noise=noise).fit(
        X, y, y_error=errors
    )
    theirs = {"length_scale": [1.5, 4], "variance": 2, "noise": errors**2 + (noise or 0)}
    assert_agrees(ours(model, X + 0.3), expected(X, y, X + 0.3, "matern32", **theirs))
    assert_agrees(ours(model, None), expected(X, y, X, "matern32", **theirs))
    assert (model.noise, model.length_scale) == (noise or 0, (1.5, 4))
    for i in (0, 1, 70):
        others = theirs | {"noise": np.delete(theirs["noise"], i)}
        mean, std, _ = expected(np.delete(X, i, 0), np.delete(y, i), X[[i]], "matern32", **others)
        assert_allclose(np.array(model.leave_one_out())[:, i], np.r_[mean, std], atol=1e-6)


def test_a_light_curve_with_error_bars(ibmi, here, real_data):
    t, y, errors = np.loadtxt(path := real_data / "javelin_continuum.dat").T
    flags = "--x 1 --y 2 --y-error 3 --kernel exp --fit --plot fit.png -o fit.csv --json"
    report, table = json.loads(ibmi("gp", path, *flags.split()).stdout), pd.read_csv("fit.csv")
    found = {name: report[name] for name in ("length_scale", "variance")}
    theirs = expected(t[:, None], y, t[:, None], "exp", noise=errors**2, **found)
    assert_agrees((table["mean"], table["std"], report["log_marginal_likelihood"]), theirs)
    best = GaussianProcessRegressor(1.0 * sk.Matern(100, nu=0.5), alpha=errors**2)
    best.fit(t[:, None], y - y.mean())
    assert theirs[2] == pytest.approx(best.log_marginal_likelihood_value_, abs=1e-4)
    assert (report["size"], report["noise"], report["warnings"]) == (138, 0, [])


def test_soil_samples_with_a_scale_on_each_axis(ibmi, here, real_data):
    data = pd.read_csv(path := real_data / "meuse.txt")
    X, y = data[["x", "y"]].to_numpy(float), data["zinc"].to_numpy(float)
    flags = "--x x,y --y zinc --length-scale 300,500 --fit -o fit.csv --json"
    report, table = json.loads(ibmi("gp", path, *flags.split()).stdout), pd.read_csv("fit.csv")
    found = {name: report[name] for name in ("length_scale", "variance", "noise")}
    theirs = expected(X, y, X, "matern32", **found)
    assert_agrees((table["mean"], table["std"], report["log_marginal_likelihood"]), theirs)
    wide = (1e-3, 1e9)
    start = sk.ConstantKernel(1e5, wide) * sk.Matern([300, 500], wide) + sk.WhiteKernel(1e4, wide)
    best = GaussianProcessRegressor(start).fit(X, y - y.mean())
    assert theirs[2] == pytest.approx(best.log_marginal_likelihood_value_, abs=1e-4)
    assert_allclose(report["length_scale"], best.kernel_.k1.k2.length_scale, rtol=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("with_errors", [False, True])
@pytest.mark.parametrize("fix", ["", "length_scale", "variance", "noise", "variance,noise"])
def test_a_fit_finds_the_optimum_of_what_is_not_fixed(fix, with_errors):
    X, y = waves(50, 2)
    errors = np.linspace(0.02, 0.1, 50) if with_errors else None
    given = {"length_scale": (2.0, 3.0), "variance": 1.7, "noise": 0.03}
    model = GaussianProcess(**given).fit(X, y, y_error=errors, optimize=True, fix=fix or ())
    L, S, V = ((x, "fixed" if name in fix else (1e-9, 1e5)) for name, x in given.items())
    start = sk.ConstantKernel(*S) * sk.Matern(*L) + sk.WhiteKernel(*V)
    best = GaussianProcessRegressor(start, alpha=errors**2 if with_errors else 0)
    likelihood = best.fit(X, y - y.mean()).log_marginal_likelihood_value_
    assert model.log_marginal_likelihood == pytest.approx(likelihood, abs=1e-3)
    for name, value in given.items():
        assert (getattr(model, name) == value) == (name in fix)


def test_a_fit_without_noise_stays_where_the_covariance_is_definite():
    x = np.linspace(0, 5, 40)
    model = GaussianProcess("rbf", noise=0).fit(x, np.sin(x), optimize=True, fix=["noise"])
    assert model.noise == 0 and model.factor.condition < 1e13
    assert model.predict([2.01]).mean == pytest.approx(np.sin(2.01), abs=1e-5)


def test_regression_on_the_globe_agrees_with_a_dense_computation(ibmi, here):
    X, new = globe(300), np.array([[180, 0], [-180, 0], [0, 90], [77, 90], [359.9, -89.9]])
    y, errors = np.sin(np.radians(X)).sum(axis=1), np.linspace(0.1, 0.2, 300)
    pd.DataFrame(np.c_[X, y, errors], columns=["lon", "lat", "y", "e"]).to_csv("t.csv")
    pd.DataFrame(new[:, ::-1], columns=["lat", "lon"]).to_csv("new.csv")
    flags = "--x lon,lat --y y --y-error e --lonlat --length-scale 2000 --predict new.csv"
    run = ibmi("gp", "t.csv", *flags.split(), "--plot", "map.png", "-o", "o.csv", "--json")
    K, B = matern(chords(X, X) / 2000) + np.diag(errors**2), matern(chords(X, new) / 2000)
    alpha = np.linalg.solve(K, r := y - y.mean())
    std = np.sqrt(1 - np.sum(B * np.linalg.solve(K, B), axis=0))
    likelihood = -(r @ alpha + np.linalg.slogdet(2 * np.pi * K)[1]) / 2
    table = pd.read_csv("o.csv")
    found = table["mean"], table["std"], json.loads(run.stdout)["log_marginal_likelihood"]
    assert_agrees(found, (y.mean() + B.T @ alpha, std, likelihood))
    assert_allclose(table[["lon", "lat"]], new)

    flags = "--kernel matern32 --points t.csv --columns lon,lat --y-error e --lonlat --noise 1"
    ibmi("generate", *flags.split(), "--length-scale", 2000, "-o", "k.npy")
    assert_allclose(np.load("k.npy"), K + np.eye(300), atol=1e-12)


def test_neighbours_across_the_date_line_and_the_pole():
    K = KernelMatrix([[179.99, 0], [-179.99, 0], [0, 89.99], [180, 89.99]], "exp", lonlat=True)
    km = -5 * np.log(K.dense()[[0, 2], [1, 3]])
    assert_allclose(km, 6371 * np.radians(0.02), rtol=1e-7)
    for same in ([[180, 5], [-180, 5]], [[10, 90], [-77, 90]]):
        with pytest.raises(SingularMatrixError, match="points 1 and 2 have the same x"):
            GaussianProcess(length_scale=1, noise=0, lonlat=True).fit(same, [0, 1])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["globe", "axes"])
def test_the_options_stay_on_the_fast_path(kind):
    """Above 4,096 points the check is on a sample, so here it is made on all."""
    rng, p = np.random.default_rng(0), 4200
    noise = rng.uniform(0.1, 1, p)
    if kind == "globe":
        K = KernelMatrix(globe(p) * [1, 0.01], length_scale=50, noise=noise, lonlat=True)
    else:  # far wider in the direction in which the kernel is flat
        K = KernelMatrix(rng.random((p, 2)) * [1e6, 100], length_scale=[1e7, 1], noise=noise)
    factor, b = factorize(K), rng.standard_normal(p)
    assert (factor.method, factor.sampled) == ("multilevel", True) and max(factor.ranks) < 120
    assert np.linalg.norm(K.times(factor.solve(b)) - b) < 3e-8 * np.linalg.norm(b)


def test_series_are_aligned_by_label():
    X, y = waves(20, 2)
    frame, errors = (
        pd.DataFrame(X, list("abcdefghijklmnopqrst"), ["u", "v"]),
        np.linspace(0.1, 1, 20),
    )
    scales, backwards = pd.Series({"v": 3.0, "u": 1.0}), pd.Series(errors, frame.index).iloc[::-1]
    model = GaussianProcess(length_scale=scales).fit(frame, y, y_error=backwards)
    theirs = expected(X, y, X, "matern32", length_scale=[1, 3], noise=errors**2)
    assert_agrees(ours(model, None), theirs)
    K = KernelMatrix(frame, length_scale=scales, noise=backwards)
    assert_allclose(K.dense(), sk.Matern([1, 3])(X) + np.diag(errors), atol=1e-12)


TABLE = (
    "# stations\nlon,lat,y,e,bad,far\n1,2,3,0.1,0.1,1\n2,NA,3,0.1,0.1,NA\n3,4,5,0.1,-0.5,3\n"
    "5,6,7,0.1,0.1,95\n"
)


@pytest.mark.parametrize(
    "command", ["gp t.csv --y y --x", "generate --kernel exp --points t.csv --columns"]
)
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (
            "lon,lat --y-error bad",
            "line 5: row 3 of the data has a y_error of -0.5, which is negative",
        ),
        ("e,far --lonlat --noise 1", "line 6: row 4 of the data has a latitude of 95"),
        ("lon --lonlat --noise 1", "needs two columns"),
        ("lon,lat --lonlat --noise 1 --length-scale 1,2", "Give one length scale"),
        ("lon,lat --noise 1 --length-scale 1,2,3", "has 3 values, and the points have 2 columns"),
        ("lon,lat --noise 1 --length-scale 1,0", "must be a positive number"),
        ("lon,lat --noise 1 --length-scale 1,x", "is not a number"),
    ],
)
def test_bad_measurements_are_refused_with_their_row(ibmi, here, command, flags, words):
    Path("t.csv").write_text(TABLE)
    name, *arguments = f"{command} {flags} -o o.csv".split()
    run = ibmi(name, "--length-scale", 1, *arguments)
    assert (run.exit_code, words in run.stderr) == (2, True), run.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fix": ["noise"]}, "Add optimize=True"),
        ({"fix": "length-scale", "optimize": True}, "has no value"),
        ({"fix": ["mean"], "optimize": True}, "one of length-scale, variance, noise"),
        ({"y_error": [0.1, np.nan, 0.1]}, "Point 2 has a y_error of nan"),
        ({"y_error": [0.1, 0.1]}, "each of 3 points"),
    ],
)
def test_wrong_arguments(options, words):
    with pytest.raises(InputError, match=words):
        GaussianProcess(noise=1).fit([0, 1, 2], [1, 3, 2], **options)
