"""Labels, draws, entries, quadratic forms and `refactor`: what the contract test leaves out."""

import logging
import pickle
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from ibmi_cli import (
    InputError,
    KernelMatrix,
    NotConvergedError,
    NotPositiveDefiniteError,
    ResourceError,
    factorize,
)
from ibmi_cli.factors.dense import Triangular
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.methods.sparse import ordering, tuning
from ibmi_cli.methods.sparse.factor import SparseFactor
from tests.support import grid_laplacian, path_laplacian, wishart

pytestmark = pytest.mark.usefixtures("either_way")

NAMES = list("abcde")


def field(side, jitter=0.1):
    return sparse.csr_array(grid_laplacian(side) + jitter * sparse.eye_array(side**2))


def frame(A, names=NAMES):
    return pd.DataFrame(A, names, names)


def test_labels_are_those_of_the_columns_that_were_kept():
    days = pd.date_range("2020-01-01", periods=5)
    assert factorize(wishart(5)).labels is None
    assert factorize(frame(wishart(5)).iloc[::-1], drop="b").labels == tuple("acde")
    assert factorize(frame(wishart(5), days)).labels == tuple(days)
    assert factorize(KernelMatrix(pd.Series(np.arange(5.0), NAMES), "exp")).labels == tuple(NAMES)


def test_forms_are_aligned_by_label_and_noise_is_not():
    factor, b = factorize(frame(A := wishart(5))), pd.Series(np.arange(5.0), NAMES)
    assert factor.quadratic(b[::-1]) == pytest.approx(b @ np.linalg.solve(A, b))
    assert_array_equal(factor.colorize(b[::-1]), factor.colorize(b.to_numpy()[::-1]))


def test_a_seed_gives_the_same_draws_and_a_generator_moves_on():
    factor, rng = factorize(wishart(5)), np.random.default_rng(7)
    assert_array_equal(first := factor.sample(3, rng=7), factor.sample(3, rng=rng))
    assert_allclose(factor.sample(1, rng=7), first[:1])
    assert not np.isin(factor.sample(3, rng=rng), first).any()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: f.sample(-1), "n must be"),
        (lambda f: f.sample(2.5), "n must be"),
        (lambda f: f.sample(rng="seed"), "rng must be"),
        (lambda f: f.sample(precision="yes"), "precision must be"),
        (lambda f: f.colorize(np.ones((2, 5))), "Z must have 5 rows"),
        (lambda f: f.entries([0, 1], [0, 1, 2]), "must pair up"),
        (lambda f: f.entries([5], [0]), "rows names position 5"),
        (lambda f: f.entries([0], [-6]), "columns names position -6"),
        (lambda f: f.entries(["a"], [0]), "must hold positions"),
        (lambda f: f.entries([True], [0]), "must hold positions"),
        (lambda f: f.entries([[0], [1, 2]], [0]), "array of positions"),
        (lambda f: f.quadratic(sparse.eye_array(4)), "must have 5 rows"),
        (lambda f: f.quadratic(sparse.eye_array(5) * np.nan), "holds NaN"),
        (lambda f: f.quadratic(sparse.eye_array(5) * 1j), "complex"),
        (lambda f: f.refactor(wishart(6)), "has 6 rows, and the first had 5"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(InputError, match=words):
        call(factorize(wishart(5)))


def test_too_many_draws_or_entries_are_refused_at_once():
    factor, many = factorize(wishart(5)), np.zeros(10**6, int)
    for call in (lambda: factor.sample(10**12), lambda: factor.entries(many[:, None], many)):
        with pytest.raises(ResourceError):
            call()


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("entries", lambda f: f.entries([0, 3], [1, 3])),
        ("whiten", lambda f: f.quadratic(np.ones(30))),
        ("entries", lambda f: f.quadratic(sparse.hstack([sparse.eye_array(30)] * 5))),
        ("colorize", lambda f: f.colorize(np.ones(30))),
        ("colorize", lambda f: f.sample(2)),
        ("whiten_transposed", lambda f: f.sample(2, precision=True)),
        ("whiten whiten_transposed", lambda f: f.sample(2, precision=True)),
    ],
)
def test_a_wrong_result_is_caught_by_solves(name, call, monkeypatch):
    def spoiled(right):
        return lambda *given: right(*given) * (1 + 1e-5)

    for each in name.split():
        monkeypatch.setattr(Triangular, each, spoiled(getattr(Triangular, each)))
    with pytest.raises(NotConvergedError, match="differ from solves"):
        call(factorize(wishart(30)))


@given(st.integers(0, 2**32), st.integers(2, 80), st.sampled_from([0.0, 1e300]))
def test_entries_of_any_sparse_matrix_within_its_fronts_and_outside(seed, p, price):
    rng = np.random.default_rng(seed)
    X = sparse.random_array((p, p), density=min(1, 1.5 / p), rng=rng)
    A, (i, j) = X @ X.T + sparse.eye_array(p), rng.integers(p, size=(2, 4 * p))
    with pytest.MonkeyPatch.context() as patch:  # by solves, or by a wider factor
        patch.setattr(tuning, "FLOPS_SOLVED", price)
        found = factorize(A, method="sparse").entries(i, j)
    assert_allclose(found, np.linalg.inv(A.toarray())[i, j], atol=1e-12)


@pytest.mark.parametrize(("shape", "advised"), [((40,), True), ((20,), False), ((40, 1, 1), False)])
def test_only_a_vector_that_is_too_long_is_told_to_be_cut(shape, advised):
    with pytest.raises(InputError, match="must have 30 rows") as caught:
        factorize(wishart(40), drop="0:10").quadratic(np.ones(shape))
    assert ("cut it in the same way" in str(caught.value)) == advised


def test_the_pattern_takes_the_recurrences_alone(monkeypatch):
    monkeypatch.setattr(SparseFactor, "_outside_fronts", None)
    Q = field(35)
    found = factorize(Q).entries(*Q.nonzero())
    assert Q.data @ found == pytest.approx(35**2)  # the trace of Q H


@pytest.mark.parametrize("metis", [True, False])
def test_pairs_near_the_pattern_take_no_solve_for_each_column(metis, monkeypatch):
    if not metis:
        monkeypatch.setitem(sys.modules, "pymetis", None)
    monkeypatch.setattr(SparseFactor, "columns", None)
    Q = field(60)
    found = factorize(Q).entries(*(square := sparse.coo_array(Q @ Q @ Q)).coords)
    assert square.data @ found == pytest.approx(Q.data @ Q.data)  # the trace of Q³H


@pytest.mark.parametrize("fault", ["no room", "breakdown"])
def test_solves_stand_in_for_a_wider_factor(fault, monkeypatch):
    def fail(*_):
        raise Breakdown if fault == "breakdown" else MemoryError

    factor = factorize(Q := field(20), method="sparse")
    monkeypatch.setattr(tuning, "FLOPS_SOLVED", 1e300)
    monkeypatch.setattr(SparseFactor, "__init__", fail)
    monkeypatch.setattr("ibmi_cli.methods.sparse.factor.has_room", lambda _: fault != "no room")
    assert_allclose(factor.entries(range(400), 3), np.linalg.inv(Q.toarray())[3], atol=1e-12)


def test_a_sparse_matrix_of_forms_is_never_dense_as_a_whole():
    p = 6000
    factor = factorize(sparse.diags_array(1 / np.arange(1.0, p + 1)), method="sparse")
    B = sparse.diags_array([1.0] * 9, offsets=range(0, -9, -1), shape=(p, p))
    tracemalloc.start()
    found = factor.quadratic(B)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * p**2 * 0.7
    assert_allclose(found, B.T @ np.arange(1.0, p + 1))
    assert factor.quadratic(sparse.coo_array(np.eye(1, p, 2)[0])) == pytest.approx(3)
    assert not factor.quadratic(sparse.csr_array((p, 200))).any()


def test_differences_of_entries_that_nearly_cancel_keep_their_digits():
    p = 300
    Q = path_laplacian(p) + sparse.diags_array(np.r_[2.0**-33, np.zeros(p - 1)])
    steps = sparse.diags_array([0.7, -0.7], offsets=[0, -1], shape=(p, p - 1))
    assert_allclose(factorize(Q, method="sparse").quadratic(steps), 0.49, rtol=1e-10)


@pytest.fixture
def analyses(monkeypatch):
    sizes, right = [], ordering.best_tree
    monkeypatch.setattr(ordering, "best_tree", lambda A, c: sizes.append(A.shape[0]) or right(A, c))
    return sizes


def test_an_analysis_serves_until_the_pattern_outgrows_it(analyses):
    Q = field(31)
    factor = pickle.loads(pickle.dumps(factorize(Q, progress=lambda *_: None)))
    edge = sparse.coo_array(([1.0, 1.0], ([0, 1], [1, 0])), Q.shape)
    far = sparse.coo_array(([0.01, 0.01], ([0, 900], [900, 0])), Q.shape)
    fewer, as_many = Q + edge, Q + edge + far
    other = sparse.coo_array(([1.0, 1.0], ([5, 6], [6, 5])), Q.shape)
    cases = (
        (2 * Q, 0),
        (Q.toarray(), 0),
        (fewer, 0),
        (Q + far, 1),
        (as_many, 1),
        (as_many + other, 1),
    )
    for A, count in cases:
        analyses.clear()
        new = factor.refactor(A).refactor(A)
        assert_allclose(A @ new.solve(np.ones(31**2)), 1)
        assert len(analyses) == count
    analyses.clear()
    factorize(Q, method="sparse").refactor(sparse.eye_array(31**2))
    assert len(analyses) == 2  # with so few entries left, a new order is better


def test_parts_constraints_and_pseudo_inverses_reuse_theirs(analyses):
    Q = sparse.block_diag([field(31), field(33), field(33, 0.5)])
    R = sparse.csr_array(grid_laplacian(31))
    for A, options, sizes in (
        (Q, {}, [31**2, 33**2]),
        (R, {"constraints": "sum"}, [31**2]),
        (R, {"pseudo": True}, [31**2]),
    ):
        analyses.clear()
        new = (factor := factorize(A, **options)).refactor(3 * A)
        assert analyses == sizes
        assert_allclose(3 * new.diagonal(), factor.diagonal())


def test_the_next_matrix_gets_the_options_and_its_own_verdict(caplog):
    for size in (5, 600):
        factor = factorize(wishart(size), jitter=1.0, tol=1e-6, explain=False)
        new = factor.refactor(A := wishart(size, 1))
        assert_allclose(new.inverse(), np.linalg.inv(A + np.eye(size)), atol=1e-10)
        assert new.tol == 1e-6
        with pytest.raises(NotPositiveDefiniteError, match="explain=True"):
            new.refactor(2 * np.ones((size, size)) - 2.5 * np.eye(size))
    with caplog.at_level(logging.WARNING):
        doubtful = factorize(np.eye(2)).refactor([[1, 1 - 1e-12], [1 - 1e-12, 1]])
    assert caplog.messages == list(doubtful.warnings) != []
    assert factorize(np.eye(5), samples=99).refactor(np.eye(5)).diagonal()[0] < 1


def test_a_small_next_matrix_keeps_a_cut_and_a_tolerance_by_input():
    masked = np.ma.masked_invalid(np.diag([2.0, np.nan, 4]))
    assert factorize(np.eye(3), drop=[1]).refactor(masked).diagonal() == pytest.approx([0.5, 0.25])
    with pytest.raises(InputError, match="had 3 before any were dropped"):
        factorize(np.eye(3), drop=[1]).refactor(np.eye(2))
    rounded = wishart(50).astype(np.float32)
    assert factorize(rounded, tol="input").refactor(rounded).tol > 1e-7


@pytest.mark.parametrize("options", [{}, {"drop": "b"}, {"drop": "b", "constraints": range(5)}])
def test_the_next_matrix_is_aligned_with_the_first(options):
    factor, A = factorize(frame(wishart(5)), **options), wishart(5, 1)
    right, order = factorize(frame(A), **options), list("cadeb")
    moved = factor.refactor(frame(A).loc[order, order])
    for new in (moved, factor.refactor(A), moved.refactor(A)):
        assert new.labels == right.labels
        assert_allclose(new.inverse(), right.inverse(), atol=1e-12)
    with pytest.raises(InputError, match="do not match"):
        factor.refactor(frame(A, list("abcdx")))
