"""Matrices that repeat along their diagonals. `test_contract.py` has each operation of a factor."""

import logging
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import toeplitz

from ibmi_cli import (
    KernelMatrix,
    MatrixError,
    NotConvergedError,
    NotPositiveDefiniteError,
    ResourceError,
    SingularMatrixError,
    factorize,
    invert,
    jobs,
)
from ibmi_cli.files import read
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.matrices.inputs import as_input
from ibmi_cli.methods import toeplitz as method
from ibmi_cli.methods.interface import Request
from ibmi_cli.methods.toeplitz import factor, inverses, levinson, trial, tuning
from ibmi_cli.methods.toeplitz.finding import find
from ibmi_cli.options import Options
from tests.support import (
    EPS,
    assert_promise,
    condition,
    forward_error,
    grid_points,
    kernel,
    on_grid,
    residual,
    series_in_turn,
    stations,
    wishart,
)


@pytest.fixture
def always_cheapest(monkeypatch):
    """So that `auto` tries it on matrices that are quick to test."""
    monkeypatch.setattr(method, "_SMALLEST", 2)
    monkeypatch.setattr(tuning, "flops", lambda *_: 0)
    monkeypatch.setattr(tuning, "is_cheapest", lambda *_: True)


def guessed(A, name="auto"):
    M = as_input(A).matrix
    return find(Request(M, 1 / np.sqrt(M.diagonal()), Options(method=name), "array"))


def autocovariance(size):
    x = np.convolve(np.random.default_rng(0).normal(size=20 * size), [1, 0.5, 0.2])
    return toeplitz(np.fft.irfft(np.abs(np.fft.rfft(x, 50 * size)) ** 2)[:size] / len(x))


def smooth(shape=(300,)):
    """At this condition the recursion is less accurate than the promise, and Cholesky is not."""
    return on_grid(shape, "rbf", 4, 1e-10)


@pytest.mark.parametrize("size", [1, 2, 3, 64, 65, 333])
@pytest.mark.parametrize("rho", [0.0, -0.6, 0.999])
def test_an_autoregression_has_a_tridiagonal_inverse(size, rho):
    result = invert(2 * toeplitz(rho ** np.arange(size)), method="toeplitz")
    H = (1 + rho**2) * np.eye(size) - rho * (np.eye(size, k=1) + np.eye(size, k=-1))
    H[0, 0] -= rho**2
    H[-1, -1] -= rho**2
    H /= 2 * (1 - rho**2)
    assert result.method == "toeplitz"
    np.testing.assert_allclose(result.inverse, H, atol=1e-11 * H.max())
    assert result.logdet == pytest.approx(size * np.log(2) + (size - 1) * np.log(1 - rho**2))


@pytest.mark.parametrize("size", [5, 100, 1001])
def test_the_second_difference_has_a_greens_function(size):
    result = invert(toeplitz(np.r_[2.0, -1, np.zeros(size - 2)]), method="toeplitz")
    i = np.arange(1, size + 1)
    H = np.minimum.outer(i, i) * (size + 1 - np.maximum.outer(i, i)) / (size + 1)
    np.testing.assert_allclose(result.inverse, H, rtol=1e-8)
    assert result.logdet == pytest.approx(np.log(size + 1))


@pytest.mark.parametrize("shape", [(12, 9), (5, 6, 7), (4, 3, 5, 4)])
def test_a_stencil_whose_first_rows_hide_the_edges(shape):
    chains = (toeplitz(np.r_[2.0, -1, np.zeros(n - 2)]) for n in shape)
    A = reduce(sparse.kronsum, map(sparse.coo_array, chains))
    result = invert(A, method="toeplitz")
    assert result.method == "toeplitz"
    assert_promise(A.toarray(), result)


def moving_average(m, blocks, cut, decades, seed):
    """The covariance of m series, each a filter of fewer sources, plus a nugget: any condition."""
    rng = np.random.default_rng(seed)
    filters = rng.normal(size=(3, m, max(1, m // 2)))
    if m == 1:
        filters = np.exp(-(np.arange(-20, 21) ** 2) / 18.0)[:, None, None]
    lags = [sum(a @ b.T for a, b in zip(filters[k:], filters, strict=False)) for k in range(blocks)]
    lags = [lag + np.zeros((m, m)) for lag in lags]
    A = np.block(
        [[lags[i - j] if i >= j else lags[j - i].T for j in range(blocks)] for i in range(blocks)]
    )
    A = A[: len(A) - cut % m, : len(A) - cut % m]
    return (A + A.T) / 2 + np.linalg.norm(A, 2) * 10.0**-decades * np.eye(len(A))


MATRICES = st.builds(
    moving_average,
    st.sampled_from([1, 2, 3, 7, 16, 33, 50]),
    st.integers(9, 14),
    st.integers(0, 49),
    st.floats(0, 12),
    st.integers(0, 99),
)


@settings(max_examples=40)
@given(MATRICES)
def test_by_name_it_keeps_the_promise_or_blames_the_condition(A):
    try:
        result = invert(A, method="toeplitz", explain=False)
    except NotConvergedError as error:
        assert "too ill-conditioned" in str(error)
        assert condition(A) > 1e5
        return
    assert result.method == "toeplitz"
    assert_promise(A, result)
    assert forward_error(A, result.inverse) <= 10 * max(1e-8, EPS * condition(A))
    assert result.logdet == pytest.approx(
        np.linalg.slogdet(A)[1], abs=1e-8 + len(A) * EPS * condition(A)
    )


def test_auto_keeps_the_promise_with_no_word_of_a_miss(always_cheapest):
    methods = set()

    @settings(max_examples=40)
    @given(MATRICES)
    def check(A):
        result = invert(A.tolist())  # an array would take the small call
        methods.add(result.method)
        assert_promise(A, result)
        assert not [each for each in result.warnings if "missed" in each]

    check()
    assert "toeplitz" in methods


@pytest.mark.parametrize(
    ("make", "m", "reordered"),
    [
        (lambda: autocovariance(200), 1, False),
        (lambda: kernel("iquad", 400, 2), 20, False),
        (lambda: on_grid((30, 17), "rbf", 0.5), 17, False),
        (lambda: on_grid((9, 5, 6), "exp", 2), 30, False),
        (lambda: stations(12, 31)[:-5, :-5], 31, False),
        (lambda: on_grid((70, 30), "matern52", 2)[7:, 7:], 30, False),
        (lambda: on_grid((9, 80), "matern32", 2), 9, True),
        (lambda: series_in_turn(stations(60, 7), 7), 7, True),
        (
            lambda: KernelMatrix(np.random.default_rng(0).permutation(grid_points((6, 40))), "exp"),
            6,
            True,
        ),
    ],
)
def test_the_block_size_is_found(make, m, reordered):
    for name in ("auto", "toeplitz"):
        guess = guessed(make(), name)
        assert (guess.m, guess.order is not None) == (m, reordered)


@pytest.mark.parametrize(
    "make", [wishart, lambda p: KernelMatrix(np.sqrt(np.arange(p)), "exp").dense()]
)
def test_the_look_at_another_matrix_reads_three_rows(make):
    A, rows = as_input(make(1500)).matrix, []
    tile = A.tile
    A.tile = lambda I, J: rows.append(I.stop - I.start) or tile(I, J)
    assert find(Request(A, 1 / np.sqrt(A.diagonal()), Options(), "array")) is None
    assert sum(rows) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: kernel("exp", 2025, 2), "toeplitz"),
        (lambda: on_grid((13, 13, 13), "matern32", 2), "toeplitz"),
        (lambda: stations(70, 30), "toeplitz"),
        (lambda: autocovariance(2000), "toeplitz"),
        (lambda: kernel("matern32", 2000), "multilevel"),
        (lambda: on_grid((32, 32), "exp", 3), "cholesky"),
    ],
)
def test_auto_takes_it_where_it_is_cheapest(make, expected):
    result = invert(A := make())
    assert (result.method, result.warnings) == (expected, ())
    assert_promise(A, result)


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
def test_one_entry_off_is_found_before_any_work(gap, always_cheapest, monkeypatch):
    A = on_grid((20, 16), "exp", 2)
    A[100, 257] = A[257, 100] = A[100, 257] + gap
    monkeypatch.setattr(trial, "Generated", None)
    result = invert(A.tolist())
    assert (result.method, result.warnings) == ("cholesky", ())
    with pytest.raises(NotConvergedError, match="nearly but not Toeplitz") as refusal:
        invert(A, method="toeplitz")
    assert_promise(A, invert(A, **refusal.value.remedies[0]))


def test_a_gap_below_tol_that_the_condition_magnifies(always_cheapest):
    A = on_grid((20, 16), "rbf", 2, 1e-4)
    A[100, 257] = A[257, 100] = A[100, 257] + 5e-8
    assert invert(A.tolist()).warnings == ()
    with pytest.raises(NotConvergedError, match="nearly but not Toeplitz"):
        invert(A, method="toeplitz")


def test_too_ill_conditioned(always_cheapest, monkeypatch):
    A = smooth((30, 12))
    monkeypatch.setattr(factor.Toeplitz, "inverse", None)  # it shows before H is formed
    result = invert(A.tolist())
    assert (result.method, result.warnings) == ("cholesky", invert(A, method="cholesky").warnings)
    with pytest.raises(NotConvergedError, match="too ill-conditioned") as refusal:
        invert(A, method="toeplitz")
    assert refusal.value.remedies == [{"method": "auto"}]


def test_a_miss_in_verification_is_silent_too(always_cheapest, monkeypatch, caplog):
    A, inverse = on_grid((20, 16), "exp", 2), factor.Toeplitz.inverse
    monkeypatch.setattr(factor.Toeplitz, "inverse", lambda *given: 1.001 * inverse(*given))
    with caplog.at_level(logging.INFO, "ibmi_cli"):
        result = invert(A)
    assert "toeplitz: misses" in caplog.text
    assert (result.method, result.warnings) == ("cholesky", ())
    with pytest.raises(NotConvergedError, match="too ill-conditioned"):
        invert(A, method="toeplitz")


@pytest.mark.parametrize("name", ["auto", "toeplitz"])
@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda: toeplitz(np.r_[1, 0.9, np.zeros(98)]), NotPositiveDefiniteError),
        (lambda: on_grid((12, 10), "exp", 2) - 0.5 * np.eye(120), NotPositiveDefiniteError),
        (lambda: toeplitz(np.cos(0.3 * np.arange(100))), SingularMatrixError),
        (lambda: toeplitz(np.r_[2.0, -1, np.zeros(97), -1]), SingularMatrixError),
    ],
)
def test_a_matrix_with_no_inverse_is_refused_as_such(make, kind, name, always_cheapest):
    with pytest.raises(MatrixError) as refusal:
        invert(A := make(), method=name)
    assert isinstance(refusal.value, kind)
    for remedy in refusal.value.remedies:
        assert np.isfinite(invert(A, **remedy).inverse).all()


@pytest.mark.slow
@pytest.mark.parametrize("changed", ["point", "noise"])
def test_a_sampled_kernel_with_one_odd_row(changed):
    """Verification reads 288 rows of it, and the odd one touches few others."""
    points, noise = grid_points((80, 60)), np.full(4800, 0.1)
    assert (
        factorize(KernelMatrix(points, "rbf", length_scale=0.5, noise=noise)).method == "toeplitz"
    )
    (points if changed == "point" else noise)[3210] += 0.05
    K = KernelMatrix(points, "rbf", length_scale=0.5, noise=noise)
    b = np.random.default_rng(0).normal(size=4800)
    np.testing.assert_allclose(K.times(factorize(K).solve(b)), b, atol=1e-7)


@pytest.mark.parametrize(
    "make", [lambda: on_grid((9, 7, 7), "exp", 2), lambda: stations(3, 300)[:-50, :-50]]
)
@pytest.mark.parametrize("output", ["h.npy", "h.zarr"])
def test_from_a_file_to_a_file_by_tiles(make, output, tmp_path):
    np.save(tmp_path / "a.npy", A := make())
    given = read.read_matrix(str(tmp_path / "a.npy"), None, "always")
    given.matrix.tile_side = 128
    report = jobs.invert(given, str(tmp_path / output), Options(method="toeplitz"))
    H = read.read_matrix(str(tmp_path / output), None).matrix.dense()
    assert report["method"] == "toeplitz"
    assert np.array_equal(H, H.T)
    assert residual(A, H) < 1e-10


def test_runs_of_rows_take_no_solves_but_the_check():
    F = factorize(A := stations(20, 19), method="toeplitz")._F
    F.solve, H = None, np.linalg.inv(A)
    groups = [np.arange(0, 3), np.arange(3, 90), np.arange(200, 201), np.arange(370, 380)]
    for i, block in zip(groups, F.blocks(groups), strict=True):
        np.testing.assert_allclose(block, H[np.ix_(i, i)], atol=1e-9 * H.max())


def test_whitening_with_no_room_for_the_root(monkeypatch):
    monkeypatch.setattr(inverses, "has_room", lambda _: False)
    F = factorize(A := stations(9, 20)[:-3, :-3], method="toeplitz")
    W = F.whiten(np.linalg.cholesky(A))
    np.testing.assert_allclose(W.T @ W, np.eye(len(A)), atol=1e-10)
    assert not F._F.unit._root_columns


def test_large_blocks_with_no_mirror_symmetry():
    result = invert(A := stations(5, 50), method="toeplitz")
    assert_promise(A, result)


def test_beyond_tol_it_may_be_as_good_as_the_condition_allows():
    result = invert(A := on_grid((300,), "matern52", 20), method="toeplitz", tol=1e-12)
    assert "digits of the result can be trusted" in result.warnings[0]
    assert_promise(A, result, 1e-12)


@pytest.mark.parametrize("length_scale", np.linspace(2.75, 3.3, 12))
def test_a_result_with_no_digit_is_not_blamed_on_the_method(length_scale):
    with pytest.raises(MatrixError) as refusal:
        invert(on_grid((9, 9), "rbf", length_scale), method="toeplitz")
    assert isinstance(refusal.value, SingularMatrixError)


def test_the_scalar_recursion_stops_where_the_matrix_is_not_definite():
    with pytest.raises(Breakdown):
        levinson.scalar_generator(np.array([[1.0], [0.9], [0.0]]))


def test_an_inverse_that_is_worse_than_its_residual_is_not_kept(always_cheapest, monkeypatch):
    A, inverse = toeplitz(np.r_[2.0, -1, np.zeros(318)]), factor.Toeplitz.inverse
    values, V = np.linalg.eigh(A)
    error = 8e-8 / values[0] * np.outer(V[:, 0], V[:, 0])
    monkeypatch.setattr(factor.Toeplitz, "inverse", lambda *given: inverse(*given) + error)
    result = invert(A.tolist())
    assert (result.method, result.warnings) == ("cholesky", ())


def test_with_no_room_or_on_a_cluster_it_stands_aside(always_cheapest, monkeypatch):
    A = as_input(on_grid((20, 16), "exp", 2)).matrix

    def first_attempt(name="auto"):
        return next(method.attempts(Request(A, np.ones(320), Options(method=name), "factor")), None)

    assert first_attempt()
    with monkeypatch.context() as patch:
        patch.setattr(A, "on_cluster", True)
        assert not first_attempt()
    monkeypatch.setattr(tuning, "BYTES", 10**15)
    assert not first_attempt()
    with pytest.raises(ResourceError, match="blocks of 32 rows"):
        first_attempt("toeplitz")
