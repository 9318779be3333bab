"""A row keeps its identity in xarray, polars and Arrow as in pandas, and in any choice of rows."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ibmi_cli import GaussianProcess, InputError, KernelMatrix, factorize, invert
from tests.support import wishart

LABELS = list("abcd")
A = wishart(4)
H = np.linalg.inv(A)


def array(values, *labels):
    return xr.DataArray(values, list(zip("ij", map(list, labels), strict=False)))


def columns(values, labels):
    return dict(zip(labels, np.transpose(values), strict=True))


MATRICES = {
    "pandas": pd.DataFrame(A, LABELS, LABELS),
    "xarray": array(A, LABELS, LABELS),
    "xarray, rows reversed": array(A[::-1], LABELS[::-1], LABELS),
    "xarray, one side": xr.DataArray(A, {"i": LABELS}, ("i", "j")),
    "polars": pl.DataFrame(columns(A, LABELS)),
    "polars, rows reversed": pl.DataFrame({"name": LABELS[::-1]} | columns(A[::-1], LABELS)),
    "arrow": pa.table(columns(A, LABELS)),
}
VECTORS = {
    "pandas": pd.Series,
    "xarray": array,
    "polars": lambda values, labels: pl.DataFrame({"name": labels, "value": values}),
}


@pytest.mark.parametrize("matrix", MATRICES)
@given(order=st.permutations(range(4)), vector=st.sampled_from(sorted(VECTORS)))
def test_a_right_hand_side_and_a_mask_in_any_order(matrix, order, vector):
    def held(values):
        return VECTORS[vector](np.array(values)[order], [LABELS[k] for k in order])

    b = [1.0, 2, 4, 8]
    assert_allclose(factorize(MATRICES[matrix]).solve(held(b)).ravel(), H @ b)
    part = invert(MATRICES[matrix], keep=held([True, False, True, False])).inverse
    assert_allclose(part, np.linalg.inv(A[::2, ::2]))


@pytest.mark.parametrize("matrix", [name for name in MATRICES if name != "pandas"])
def test_labels_choose_rows_and_the_inverse_stays_an_array(matrix):
    inverse = invert(MATRICES[matrix], drop=["b", "d"]).inverse
    assert type(inverse) is np.ndarray
    assert_allclose(inverse, np.linalg.inv(A[::2, ::2]))
    mask = array([False, False, True, True], LABELS[::-1])
    assert_allclose(factorize(MATRICES[matrix]).block(mask), H[:2, :2])


@pytest.mark.parametrize(
    "guess", [array(H[::-1, ::-1], "dcba", "dcba"), pl.DataFrame(columns(H[::-1, ::-1], "dcba"))]
)
def test_an_initial_guess_is_aligned(guess):
    assert invert(MATRICES["xarray"], blocks=2, overlap=0, initial_guess=guess).iterations == 1


def test_what_has_no_labels_or_wholly_other_ones_goes_by_position(caplog):
    factor, b = factorize(MATRICES["xarray"]), np.arange(4.0)
    for plain in (xr.DataArray(b), pl.Series(b), pl.DataFrame({"b": b})):
        assert_allclose(factor.solve(plain).ravel(), H @ b)
    assert_allclose(factorize(pl.from_numpy(A)).solve(pd.Series(b, LABELS)), H @ b)
    assert not caplog.text
    assert_allclose(factor.solve(array(b, "wxyz")), H @ b)
    assert "position was used" in caplog.text
    with pytest.raises(InputError, match="lacks 'a', and it has 'e'"):
        factor.solve(array(b, "bcde"))


def test_integers_stay_positions_outside_pandas():
    result = invert(array(A, range(1, 5), range(1, 5)), keep=[1, 2])
    assert_allclose(result.inverse, np.linalg.inv(A[1:3, 1:3]))
    assert "taken as positions" in result.warnings[0]


def test_all_that_a_regression_is_given_is_aligned():
    X, y, errors = np.split(np.random.default_rng(0).random((4, 4)), [2, 3], axis=1)
    y, errors = y.ravel(), errors.ravel()
    plain = GaussianProcess(length_scale=[1, 3], noise=0.1).fit(X, y, y_error=errors)
    model = GaussianProcess(length_scale=array([3, 1], "vu"), noise=0.1)
    model.fit(array(X, "abcd", "uv"), array(y[::-1], "dcba"), y_error=array(errors[::-1], "dcba"))
    for new in (array(X[:, ::-1], "wxyz", "vu"), pl.DataFrame(columns(X[:, ::-1], "vu"))):
        assert_allclose(model.predict(new), plain.predict(X))
    K = KernelMatrix(array(X, "abcd", "uv"), length_scale=1, noise=array(errors[::-1], "dcba"))
    assert_allclose(K.dense().diagonal(), 1 + errors)


def test_text_beside_points_is_not_passed_over():
    with pytest.raises(InputError, match="text"):
        KernelMatrix(pl.DataFrame({"day": ["2024-01-01", "2024-01-02"], "x": [0.0, 1.0]}))


def test_those_libraries_are_never_loaded():
    code = (
        "import sys, ibmi_cli; ibmi_cli.factorize([[1.0]], keep=[0]).solve([1]);"
        "assert not {'pandas', 'xarray', 'polars', 'pyarrow'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


MASK = {"d": False, "c": True, "b": False, "a": True}


@pytest.mark.parametrize(
    "keep",
    [
        MASK,
        MASK.items(),
        {label: int(bit) for label, bit in MASK.items()},
        {3: False, 2: True, 1: False, 0: True},
        {"c": True, "a": True},
        dict.fromkeys("ca"),
        dict.fromkeys("ca").keys(),
        frozenset("ca"),
        iter("ca"),
        pd.DataFrame({"a": MASK}),
        pd.DataFrame([MASK]),
        pl.DataFrame([MASK]),
        pl.Series([True, False, True, False]),
        xr.DataArray(["c", "a"]),
        array([0, 1, 0, 1], "dcba"),
    ],
)
def test_containers_that_choose_rows(keep):
    result = invert(MATRICES["pandas"], keep=keep)
    assert (list(result.inverse.index), result.warnings) == (["a", "c"], ())


@pytest.mark.parametrize(
    ("keep", "words"),
    [
        ({"a": False, "b": True}, "mask for keep has no entry for 'c'"),
        (MATRICES["pandas"], "keep is a table of shape"),
        (MATRICES["polars"], "keep is a table of shape"),
        (pd.DataFrame({"a": [2, 3]}), "keep is a table of shape"),
        ({True, False}, "no order"),
        (b"\x01", "no label"),
    ],
)
def test_containers_that_choose_nothing_clear(keep, words):
    with pytest.raises(InputError, match=words):
        invert(MATRICES["pandas"], keep=keep)


def test_values_or_labels_that_are_not_used_give_a_warning():
    frame = MATRICES["pandas"]
    assert "every key was taken" in invert(frame, keep={"a": 0.5, "b": 2}).warnings[0]
    assert "not the labels" in invert(frame, keep=pd.Series({"a": 2, "b": 3})).warnings[0]


def test_two_labelled_bits_are_a_mask():
    frame = MATRICES["pandas"].iloc[:2, :2]
    assert list(invert(frame, keep=pd.Series({"b": 1, "a": 0})).inverse.index) == ["b"]


def test_positions_that_look_like_a_mask(caplog):
    factor = factorize(A)
    factor.block([1, 0]), factor.block([True, True, False, True]), factor.block([1, 1, 0, 2])
    assert not caplog.text
    assert_allclose(factor.block([1, 1, 0, 1]), H[np.ix_([1, 1, 0, 1], [1, 1, 0, 1])])
    assert "If they are a mask" in caplog.text
