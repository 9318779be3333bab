"""The sparse method against LAPACK and closed forms, with METIS and without it."""

import logging
import pickle
import sys
import tomllib
from contextlib import contextmanager
from functools import reduce
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from packaging.requirements import Requirement
from scipy import sparse
from scipy.io import mmread, mmwrite
from scipy.linalg.lapack import dpotri

from ibmi_cli import (
    KernelMatrix,
    NotFiniteError,
    NotPositiveDefiniteError,
    NotSymmetricError,
    ResourceError,
    SingularMatrixError,
    core,
    factorize,
    invert,
)
from ibmi_cli.methods.sparse import factor as sparse_factor
from ibmi_cli.methods.sparse import ordering, tuning
from tests.support import assert_promise, kernel, suggested_jitter, wishart

pytestmark = pytest.mark.usefixtures("either_way")

ORDERINGS = ["minimum degree", "nested dissection"]


@contextmanager
def ordered_by(name):
    """Without the core, every graph is wide, so only METIS's absence leads to minimum degree."""
    if name == "nested dissection" and not (core.native or find_spec("pymetis")):
        pytest.skip("pymetis has no wheel for this platform")
    orders = ordering._orders
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "WIDE", 0)
        patch.setattr(tuning, "UNDISSECTED", 40)
        patch.setattr(tuning, "FLOPS_DISSECTED", np.inf)
        if name == "minimum degree":
            patch.setitem(sys.modules, "pymetis", None)
        else:
            patch.setattr(ordering, "_orders", lambda graph: list(orders(graph))[-1:])
        yield


def grid(side, dim, diagonal=2.1):
    chain = sparse.diags_array([-1, diagonal, -1], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csr_array(reduce(sparse.kronsum, [chain] * dim))


def from_edges(i, j, size, rng, shift=0.1):
    """A weighted Laplacian plus a shift."""
    W = sparse.csr_array((rng.uniform(0.5, 2, len(i)) * (i != j), (i, j)), shape=(size, size))
    return sparse.csr_array(sparse.diags_array((W + W.T).sum(axis=1) + shift) - W - W.T)


def random_graph(size, degree, rng):
    return from_edges(*rng.integers(size, size=(2, int(degree * size))), size, rng)


def with_dense_row(size, rng):
    i, j = rng.integers(size, size=(2, size))
    hub = np.full(size, rng.integers(size))
    return from_edges(np.append(i, hub), np.append(j, np.arange(size)), size, rng)


KINDS = {
    "grid": lambda size, rng: grid(int(size**0.5), 2),
    "random": lambda size, rng: random_graph(size, rng.uniform(0.5, 3), rng),
    "components": lambda size, rng: sparse.block_diag(
        [grid(int((size / 2) ** 0.5) + 1, 2), random_graph(size // 3 + 1, 2, rng), np.eye(3)]
    ),
    "dense row": with_dense_row,
    "diagonal": lambda size, rng: sparse.eye_array(size),
    "chain": lambda size, rng: grid(size, 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ORDERINGS)
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(size=st.integers(1, 600), seed=st.integers(0, 999))
def test_all_that_a_factor_gives_agrees_with_lapack(kind, name, size, seed):
    rng = np.random.default_rng(seed)
    Q = sparse.csr_array(KINDS[kind](size, rng))
    p = Q.shape[0]
    order, units = rng.permutation(p), 10.0 ** rng.uniform(-30, 30, p)
    A = Q[order][:, order].toarray()
    exact, both = np.linalg.inv(A), np.outer(units, units)
    with ordered_by(name):
        factor = factorize(sparse.coo_array(A * both), method="sparse")
        result = invert(A * both, method="sparse")

    def same(found, expected):
        np.testing.assert_allclose(found, expected, atol=1e-11 * np.abs(expected).max(initial=0))

    assert (factor.method, result.method, result.warnings) == ("sparse", "sparse", ())
    assert_promise(A * both, result)
    same(result.inverse * both, exact)
    same(factor.inverse() * both, exact)
    same(factor.diagonal() * units**2, exact.diagonal())
    logdet = np.linalg.slogdet(A)[1] + 2 * np.log(units).sum()
    assert factor.logdet == pytest.approx(logdet, abs=1e-8) == result.logdet
    B = rng.standard_normal((p, 3))
    same(factor.solve(B * units[:, None]) * units[:, None], exact @ B)
    W = factor.whiten(B * units[:, None])
    same(W.T @ W, B.T @ exact @ B)
    groups = [rng.integers(p, size=count) for count in (0, 1, 2, 2, 7, 200, 300)]
    for i, block in zip(groups, factor.blocks(groups), strict=True):
        same(block * both[np.ix_(i, i)], exact[np.ix_(i, i)])


@pytest.mark.slow
@pytest.mark.parametrize("name", ORDERINGS)
@pytest.mark.parametrize(("side", "dim"), [(3000, 1), (100, 2), (18, 3)])
def test_the_diagonal_on_a_grid_has_a_closed_form(side, dim, name):
    angles = np.arange(1, side + 1) * np.pi / (side + 1)
    squares = 2 / (side + 1) * np.sin(np.outer(np.arange(1, side + 1), angles)) ** 2
    values = reduce(np.add.outer, [2.1 - 2 * np.cos(angles)] * dim)
    exact = reduce(lambda h, _: np.tensordot(h, squares, axes=(0, 1)), range(dim), 1 / values)
    with ordered_by(name):
        factor = factorize(grid(side, dim))
    assert factor.method == "sparse"
    np.testing.assert_allclose(factor.diagonal(), exact.ravel(), rtol=1e-12)
    assert factor.logdet == pytest.approx(np.log(values).sum(), rel=1e-12)
    assert factor.nbytes < 8 * 300 * side**dim


@pytest.mark.parametrize("name", ["1138_bus", "bcsstk14", "bcsstk16", "model_48_8_3"])
def test_real_files_agree_with_lapack(real_data, name):
    Q = sparse.csr_array(mmread(real_data / f"{name}.mtx", spmatrix=False))
    root = np.sqrt(Q.diagonal())
    L = np.linalg.cholesky(Q.toarray() / np.outer(root, root))
    exact = dpotri(L, lower=True)[0].diagonal() / root**2
    for each in ORDERINGS:
        with ordered_by(each):
            np.testing.assert_allclose(factorize(Q, method="sparse").diagonal(), exact, rtol=1e-9)


@pytest.mark.parametrize(("dim", "name"), [(2, ORDERINGS[0]), (3, ORDERINGS[1])])
def test_a_wide_graph_is_dissected(dim, name, caplog):
    core.native or pytest.importorskip("pymetis")
    with caplog.at_level(logging.INFO, "ibmi_cli"):
        factorize(grid(round(16_000 ** (1 / dim)), dim))
    assert f"ordered by {name}" in caplog.text


def test_a_dense_row_goes_last_unseen_by_minimum_degree(monkeypatch):
    Q = with_dense_row(3000, np.random.default_rng(0))
    monkeypatch.setattr(ordering, "_orders", lambda G: [("given", np.arange(G.shape[0]))])
    tree = ordering.best_tree(Q, tuning.Costs(1, 1, 1, 0, 0, 0))  # which merges no rows
    assert tree.order[-1] == np.diff(Q.indptr).argmax() != 2999


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "method"),
    [
        (lambda: grid(35, 2).toarray(), "sparse"),
        (lambda: np.asfortranarray(grid(35, 2, 3.0).toarray(), dtype=np.int16), "sparse"),
        (lambda: grid(20, 2), "cholesky"),  # too small
        (lambda: kernel("rbf", 2000), "multilevel"),  # its zeros are underflow
        (lambda: random_graph(1500, 12, np.random.default_rng(0)), "cholesky"),  # it fills in
        (lambda: sparse.csr_array(wishart(950)), "cholesky"),
    ],
)
def test_auto_takes_it_when_it_pays(make, method):
    result = invert(A := make())
    assert (result.method, result.warnings) == (method, ())
    assert_promise(A.toarray() if sparse.issparse(A) else A, result)


def test_rows_that_only_look_sparse_are_left_to_the_others():
    A = wishart(1000)
    rows = np.arange(1000 // 32, 1000, 1000 // 16 | 1)  # those that are sampled
    A[rows], A[:, rows] = 0, 0
    A[rows, rows] = 1
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ibmi_cli.methods.sparse.ordering.analyse", None)
        assert_promise(A, invert(A))


def test_by_name_it_takes_any_matrix():
    K = KernelMatrix(np.arange(300.0), "exp", noise=0.1)
    for A in (K, K.dense()):
        assert_promise(K.dense(), invert(A, method="sparse"))
    result = invert(sparse.tril(grid(35, 2)).toarray(), symmetrize="lower", jitter=1)
    assert result.method == "sparse"
    assert_promise(grid(35, 2).toarray() + np.eye(35**2), result)


def test_an_ill_conditioned_matrix_is_solved_as_well_as_by_cholesky():
    steps = sparse.csr_array(np.diff(np.eye(1500), 2, axis=0))
    Q = steps.T @ steps + 1e-10 * sparse.eye_array(1500)
    factor, dense = factorize(Q), factorize(Q, method="cholesky")
    assert factor.method == "sparse" and factor.warnings
    assert factor.residual <= 10 * dense.residual
    np.testing.assert_allclose(factor.diagonal(), dense.diagonal(), rtol=1e-3)
    assert_promise(Q.toarray(), invert(Q))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "sparse"])
@pytest.mark.parametrize("side", [32, 60])  # with and without LAPACK's eigenvalues
def test_refusals_are_those_of_a_dense_matrix(side, method):
    edges = sparse.triu(grid(side, 2), 1)
    singular = from_edges(edges.row, edges.col, side**2, np.random.default_rng(0), shift=0)
    indefinite = singular - 0.5 * sparse.eye_array(side**2)
    for Q, error in ((singular, SingularMatrixError), (indefinite, NotPositiveDefiniteError)):
        with pytest.raises(error) as caught:
            factorize(Q, method=method)
        assert type(caught.value) is error
        assert factorize(Q, jitter=suggested_jitter(caught.value)).method == "sparse"
    assert "negative eigenvalue" in str(caught.value)
    with pytest.raises(NotSymmetricError, match="row 2, column 1"):
        factorize(singular + sparse.coo_array(([1.0], ([1], [0])), singular.shape), method=method)


@pytest.mark.parametrize("method", ["auto", "sparse"])
def test_a_factor_too_large_for_memory_is_refused_before_it_is_built(method, monkeypatch):
    Q = random_graph(6000, 8, np.random.default_rng(0))
    for module in ("machine", "methods.sparse"):
        monkeypatch.setattr(f"ibmi_cli.{module}.available_memory", lambda: 30e6)
    monkeypatch.setattr(sparse_factor, "SparseFactor", None)
    with pytest.raises(ResourceError, match=r"sparse factor.*needs \d+ MB.*larger machine"):
        factorize(Q, method=method)


def test_too_many_entries_are_refused_while_they_are_read(monkeypatch):
    monkeypatch.setattr("ibmi_cli.methods.sparse.available_memory", lambda: 1e6)
    with pytest.raises(ResourceError, match=r"too many entries.*method='auto'"):
        factorize(wishart(200), method="sparse")


def test_all_four_products_of_the_factor_and_its_pickle():
    Q = grid(31, 2)
    factor = pickle.loads(pickle.dumps(factorize(Q)))
    F, Ft, Finv, Finvt = products = [np.eye(31**2) for _ in range(4)]
    for k, B in enumerate(products):
        factor._F.F.apply(B, inverse=k >= 2, transpose=k % 2 == 1)
    order = factor._F.order
    np.testing.assert_allclose(F @ Ft, Q[order][:, order].toarray(), atol=1e-13)
    np.testing.assert_allclose([Ft, Finvt, Finv @ F], [F.T, Finv.T, np.eye(31**2)], atol=1e-13)


def test_the_command_writes_the_whole_by_tiles_and_parts(ibmi, here, monkeypatch):
    mmwrite("q.mtx", Q := grid(35, 2))
    exact = np.linalg.inv(Q.toarray())
    assert (
        ibmi("invert", "q.mtx", "-o", "b.npy", "--only=blocks:5", "--method=sparse").exit_code == 0
    )
    blocks = [exact[i : i + 5, i : i + 5] for i in range(0, len(exact), 5)]
    np.testing.assert_allclose(np.load("b.npy"), np.vstack(blocks), atol=1e-13)
    monkeypatch.setattr("ibmi_cli.jobs.has_room", lambda _: False)
    assert '"method": "sparse"' in ibmi("invert", "q.mtx", "-o", "h.npy", "--json").stdout
    np.testing.assert_allclose(H := np.load("h.npy"), exact, atol=1e-13)
    assert np.array_equal(H, H.T)


@pytest.mark.slow
def test_a_cluster_takes_it_by_name(ibmi, here):
    np.save("q.npy", A := grid(50, 2).toarray())
    run = ibmi("invert", "q.npy", "-o", "h.npy", "--method=sparse", "--json", "--workers=2")
    assert '"method": "sparse"' in run.stdout, run.stderr
    np.testing.assert_allclose(np.load("h.npy") @ A, np.eye(len(A)), atol=1e-12)


def test_without_room_for_its_bands_the_tiles_are_left_to_multilevel(ibmi, here, monkeypatch):
    mmwrite("q.mtx", Q := grid(35, 2))
    monkeypatch.setattr("ibmi_cli.jobs.has_room", lambda _: False)
    monkeypatch.setattr(tuning, "result_bytes", lambda _: 10**15)
    assert '"method": "multilevel"' in ibmi("invert", "q.mtx", "-o", "h.npy", "--json").stdout
    np.testing.assert_allclose(Q @ np.load("h.npy"), np.eye(35**2), atol=1e-8)
    run = ibmi("invert", "q.mtx", "-o", "h.npy", "--method=sparse")
    assert run.exit_code == 2 and "beside the result" in run.stderr


def test_the_diagonal_is_refused_where_its_fronts_do_not_fit(monkeypatch):
    factor = factorize(wishart(900), method="sparse")
    monkeypatch.setattr("ibmi_cli.machine.available_memory", lambda: 10**6)
    with pytest.raises(ResourceError, match="part of the inverse"):
        factor.diagonal()


def test_a_symmetric_infinity_is_found():
    Q = grid(32, 2).tolil()
    Q[5, 900] = Q[900, 5] = np.inf
    with pytest.raises(NotFiniteError, match="row 901, column 6"):
        factorize(Q)


@pytest.mark.parametrize(
    ("system", "machine", "python", "has_wheel"),
    [
        ("linux", "x86_64", "3.11", True),
        ("darwin", "arm64", "3.14", True),
        ("linux", "aarch64", "3.12", False),
        ("win32", "AMD64", "3.12", False),
        ("linux", "x86_64", "3.15", False),
    ],
)
def test_metis_is_asked_for_only_where_it_needs_no_compiler(system, machine, python, has_wheel):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    (line,) = (line for line in project["project"]["dependencies"] if "pymetis" in line)
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    assert Requirement(line).marker.evaluate(platform) == has_wheel
