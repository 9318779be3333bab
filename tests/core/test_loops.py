"""Each loop of the core, at every width of its vectors, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import csgraph

from ibmi_cli import KernelMatrix, core, factorize
from ibmi_cli.linalg import dense, passes
from ibmi_cli.linalg.graphs import Edges, Graph
from ibmi_cli.linalg.products import thin_product
from ibmi_cli.matrices import ordering as neighbours
from ibmi_cli.matrices.formulas import FORMULAS
from ibmi_cli.matrices.random_access import ArrayMatrix
from ibmi_cli.methods.sparse import fronts, libraries, ordering, tuning
from ibmi_cli.solver import small
from tests.core import fuzz
from tests.support import EPS, grid_laplacian, path_laplacian, wishart, without_core

pytestmark = pytest.mark.usefixtures("every_width")
sides, seeds = st.integers(1, 20) | st.integers(250, 530), st.integers(0, 999)


def view(rng, m, n, order="C"):
    """A part of a larger array, so that no row starts on a border."""
    return np.asarray(rng.standard_normal((m + 2, n + 3)), order=order)[1:-1, 1:-2]


@given(m=sides, n=sides, seed=seeds, order=st.sampled_from("CF"), width=st.integers(1, 16))
def test_products_and_copies(m, n, seed, order, width):
    rng = np.random.default_rng(seed)
    A, X, out = view(rng, m, n, order), view(rng, n, width, "F"), view(rng, m, n)
    core.native.thin_product(A, X, Y := view(rng, m, width))
    np.testing.assert_allclose([Y, thin_product(A, X)], [A @ X] * 2, atol=1e-12)
    passes.assign(out, A)
    assert np.array_equal(out, A)
    i, j = rng.integers(m, size=7), rng.integers(n, size=rng.integers(2 * n))
    assert np.array_equal(passes.gathered(A, i, j), A[np.ix_(i, j)])


@given(p=sides, seed=seeds, order=st.sampled_from("CF"))
def test_mirror_and_permutation(p, seed, order):
    rng = np.random.default_rng(seed)
    A, rows = view(rng, p, p, order), rng.permutation(p)
    expected = np.tril(A) + np.tril(A, -1).T
    assert np.array_equal(dense.mirror(A), expected)
    dense.restore_order(A, rows)
    assert np.array_equal(A[np.ix_(rows, rows)], expected)


@given(p=sides, seed=seeds, order=st.sampled_from("CF"), by=st.sampled_from([0, 1, np.inf, np.nan]))
def test_the_check_sees_any_one_entry(p, seed, order, by):
    rng = np.random.default_rng(seed)
    A, scale = dense.mirror(view(rng, p, p, order)), rng.uniform(1, 2, p)
    A[tuple(rng.integers(p, size=2))] += by
    M = ArrayMatrix(A)
    gap = M.widest_gap(M.whole, M.whole, scale)
    if np.isfinite(by):
        assert gap == pytest.approx(np.abs((A - A.T) * np.outer(scale, scale)).max())
    else:
        assert not np.isfinite(gap)


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("dim", [1, 3])
def test_kernels_agree_with_their_formulas(name, dim):
    rng = np.random.default_rng(0)
    points = rng.standard_normal((531, dim)) * 10 ** rng.uniform(-3, 3, (531, 1))
    points[:2] = [[1e200], [-1e200]]
    K = KernelMatrix(points, name, length_scale=rng.uniform(1, 2, dim), variance=3)
    ours = K.dense()
    with without_core():
        theirs = K.dense()
    assert np.array_equal(ours, ours.T)
    exponents = np.abs(np.log(theirs + 1e-300))  # which magnify the rounding of a distance
    assert (np.abs(ours - theirs) <= 4 * EPS * (2 + exponents) * theirs).all()


def test_the_exponential_is_within_a_unit_in_the_last_place():
    s = np.random.default_rng(0).integers(0, 229 * 2**15, 20_000) / 2**15  # exact when squared
    ours = KernelMatrix([0.0], "exp", length_scale=1).between(np.zeros((1, 1)), s[:, None])[0]
    exact = np.exp(-s.astype(np.longdouble))
    assert (np.abs(ours - exact) <= 1.01 * np.spacing(ours)).all()


@given(p=st.integers(1, 200), degree=st.floats(0.3, 4), seed=seeds)
def test_distances_and_components(p, degree, seed):
    rng = np.random.default_rng(seed)
    A = sparse.random_array((p, p), density=min(1, degree / p), rng=rng)
    A, rows = sparse.csr_array(A + A.T), rng.permutation(p)[: 1 + p // 2]
    graph, B = (
        Graph.of(len(rows), Graph.of(p, Edges.of(A)).within(rows)),
        A.toarray()[rows][:, rows],
    )
    np.testing.assert_allclose(graph.distances(0), csgraph.floyd_warshall(B.copy())[0])
    assert np.array_equal(graph.components(), csgraph.connected_components(B)[1])


def test_the_strongest_correlations():
    rng = np.random.default_rng(0)
    A, scale = view(rng, 333, 333), rng.uniform(1, 2, 333)
    samples = [np.arange(0, 333, 16), np.arange(5, 333, 100)]
    j, c = neighbours._neighbours(ArrayMatrix(A), scale, slice(0, 333), samples)
    C = np.abs(A * np.outer(scale, scale)) * (1 - np.eye(333))
    expected = [np.argsort(-C)[:, :8], *(each[C[:, each].argmax(1), None] for each in samples)]
    assert np.array_equal(j, np.hstack(expected))
    np.testing.assert_allclose(c, np.take_along_axis(C, j, 1))


@pytest.mark.parametrize("p", [1, 3, 5, 16, 17])
def test_a_stack_has_the_findings_of_its_matrices(p):
    A = np.array([wishart(p, k) for k in range(11)])
    H, table = np.empty_like(A), np.empty((9, 11))
    core.native.stack(A, H, table, 0.5, small.settings())
    np.testing.assert_allclose(H, np.linalg.inv(A + 0.5 * np.eye(p)), atol=1e-13)
    alone = [core.native.small(each, H[0], True, 0.5, small.settings())[0] for each in A]
    np.testing.assert_allclose(table.T, alone, rtol=1e-7, atol=1e-14)
    assert (table[2] > 0).any()  # the residual


def mesh(side):
    Q = sparse.kronsum(grid_laplacian(side), path_laplacian(side)) + sparse.eye_array(side**3) / 10
    return sparse.csr_array(Q).sorted_indices()


@pytest.mark.slow
def test_large_fronts_scattered_rows_and_many_tasks(monkeypatch):
    monkeypatch.setattr(tuning, "CACHED_ROWS", 1000)
    monkeypatch.setattr(tuning, "SOLVED_BYTES", 1)
    monkeypatch.setattr(tuning, "IN_CORE", tuning.IN_CORE._replace(most_rows=150))
    order = np.random.default_rng(0).permutation(15**3)
    Q = mesh(15)[order][:, order].sorted_indices()
    assert not np.array_equal(ordering._with_neighbours_near(Q), np.arange(15**3))
    factor, B = factorize(Q), np.random.default_rng(0).standard_normal((15**3, 99))
    with without_core():
        theirs = factorize(Q)
        np.testing.assert_allclose(factor.diagonal(), expected := theirs.diagonal(), rtol=1e-12)
    np.testing.assert_allclose([factor.diagonal(), theirs.diagonal()], [expected] * 2, rtol=1e-12)
    np.testing.assert_allclose(factor.solve(Q @ B), B, atol=1e-11)
    tree = factor._F.F.tree
    assert tree.widest > 300 and len(tree.waves(16)) > 2


@pytest.mark.slow
def test_our_orders_fill_about_as_little_as_the_libraries():
    pytest.importorskip("pymetis")

    def flops(order):
        return fronts.analyse(Q, order, tuning.IN_CORE).flops.sum()

    ours = dict(ordering._orders(Q := mesh(20)))
    assert flops(ours["minimum degree"]) < 1.2 * flops(libraries.minimum_degree(Q))
    assert flops(ours["nested dissection"]) < 1.2 * flops(libraries.nested_dissection(Q))


@pytest.mark.slow
@settings(max_examples=60)
@given(seed=st.integers(0, 10**6))
def test_a_little_fuzzing(seed):
    fuzz.trial(seed)
