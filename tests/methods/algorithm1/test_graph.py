import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from ibmi_cli import invert
from ibmi_cli.errors import MatrixError, NotConvergedError
from ibmi_cli.methods.algorithm1 import literal
from ibmi_cli.methods.algorithm1.iteration import Sweeps, first_approximation
from ibmi_cli.methods.algorithm1.partition import index_sets, sets_of
from ibmi_cli.options import SweepOptions
from tests.methods.algorithm1.cases import VARIANTS, kernel, scaled, wishart


def graph(**named):
    return SweepOptions(ordering="graph", **named)


def shuffled(A):
    order = np.random.default_rng(1).permutation(len(A))
    return A[np.ix_(order, order)]


def scattered(size, seed=0):
    """Matérn 3/2 on random points of a square, sorted by their first coordinate."""
    X = np.random.default_rng(seed).random((size, 2)) * size**0.5
    X = X[X[:, 0].argsort()]
    r = cdist(X, X)
    return (1 + r) * np.exp(-r) + 0.01 * np.eye(size)


def chain(size):
    return 2.01 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)


def count(A, options):
    sweeps = Sweeps(A, options, dense=True)
    return next(r for r in range(1, 500) if sweeps.sweep() < 1e-8)


AWKWARD = [
    np.eye,
    chain,
    wishart,
    lambda p: np.eye(p) + 1,
    lambda p: np.ones((p, p)),
    lambda p: block_diag(chain(p // 2), wishart(p - p // 2)),
    lambda p: np.exp(-(np.subtract.outer(range(p), range(p)) ** 2) * 9.0),
]


@settings(max_examples=25, deadline=None)
@given(
    st.sampled_from(AWKWARD),
    st.integers(2, 7),
    st.integers(0, 40),
    st.sampled_from([0, 0.05, 0.3, 1]),
    st.sampled_from(VARIANTS),
)
def test_the_sets_cover_and_are_as_large_as_strips(make, blocks, more, overlap, variant):
    size, named = blocks + more, {"blocks": blocks, "overlap": overlap, "variant": variant}
    sets = sets_of(shuffled(make(size)), graph(**named))
    assert [len(I) for I in sets] == [len(I) for I in index_sets(size, SweepOptions(**named))]
    assert all((np.diff(I) > 0).all() for I in sets)
    assert set(np.concatenate(sets)) == set(range(size))


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("blocks", "overlap"), [(2, 0.1), (3, 0.3), (4, 0.2), (6, 0.2), (8, 0.5)])
def test_points_in_no_order_need_no_more_sweeps_than_sorted_strips(blocks, overlap, variant):
    A, named = scattered(400, blocks), {"blocks": blocks, "overlap": overlap, "variant": variant}
    strips, compact = count(A, SweepOptions(**named)), count(shuffled(A), graph(**named))
    assert compact <= strips if blocks < 4 else compact < strips


@pytest.mark.parametrize("A", [kernel("exp", 200), kernel("rbf", 200), chain(200)])
def test_a_shuffled_line_is_swept_from_end_to_end(A):
    order = np.random.default_rng(0).permutation(len(A))
    sets = [order[I] for I in sets_of(A[np.ix_(order, order)], graph(blocks=7, overlap=0.4))]
    assert all(np.ptp(I) < 1.1 * len(I) for I in sets)
    assert len(set(np.sign(np.diff([I.min() for I in sets])))) == 1


def test_uncoupled_groups_are_found():
    A = shuffled(block_diag(*[wishart(10)] * 8))
    for I in sets_of(A, graph(overlap=0)):
        assert not np.delete(A[I], I, axis=1).any()


@pytest.mark.parametrize("A", [scattered(150), kernel("exp", 144, dim=2), np.eye(60) + 1], ids=len)
def test_units_signs_and_layout_do_not_change_the_sets(A):
    signs = np.random.default_rng(0).choice([-1, 1], len(A))
    other = np.asfortranarray(scaled(A, 200) * np.outer(signs, signs))
    options = graph(overlap=0.3)
    assert all(map(np.array_equal, sets_of(A, options), sets_of(other, options)))


def test_the_sweeps_are_the_literal_ones_on_these_sets():
    A, options = scaled(shuffled(scattered(100)), 1), graph(overlap=0.2)
    sets = sets_of(A, options)
    H, _ = next(literal.iterates(A, sets, np.eye(len(A) - len(sets[0]))))
    sweeps = Sweeps(A, options)
    sweeps.sweep()
    np.testing.assert_allclose(sweeps.inverse(), H, atol=1e-8)
    assert first_approximation(A, options) == first_approximation(A, SweepOptions(sets=sets))


def test_the_remedy_for_rows_in_no_order_works():
    A = shuffled(scattered(200))
    with pytest.raises(NotConvergedError, match="ordering='graph'"):
        invert(A, overlap=0.3, max_iterations=20)
    result = invert(A, overlap=0.3, max_iterations=20, ordering="graph")
    np.testing.assert_allclose(result.inverse, np.linalg.inv(A), atol=1e-5)
    with pytest.raises(NotConvergedError, match=r"\(overlap\), accelerate=True"):
        invert(A, overlap=0, max_iterations=2, ordering="graph")


@pytest.mark.parametrize("A", [np.ones((40, 40)), 1.5 * np.eye(40) - 0.5, chain(40) - np.eye(40)])
def test_a_matrix_that_is_not_positive_definite_is_refused(A):
    with pytest.raises(MatrixError):
        invert(A, ordering="graph")
