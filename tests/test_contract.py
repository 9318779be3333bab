"""Every operation of every method, on the same matrices, against dense LAPACK.

A new method joins by its name in `choices.py`. If it suits none of these matrices, add one.
"""

import pickle
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components

from ibmi_cli import NotConvergedError, factorize, invert
from ibmi_cli.choices import FAST_METHODS
from ibmi_cli.matrices.destination import ArrayDestination
from ibmi_cli.matrices.inputs import as_input
from ibmi_cli.options import Options
from ibmi_cli.solver import solve
from tests.support import (
    centred_kinship,
    grid_laplacian,
    kernel,
    on_grid,
    path_laplacian,
    series_in_turn,
    shuffled,
    stations,
    wishart,
)

pytestmark = pytest.mark.usefixtures("either_way")


def in_units(A, decades):
    units = 10 ** np.random.default_rng(1).uniform(-decades, decades, len(A))
    return A * np.outer(units, units)


def apart(*parts):
    return shuffled(sparse.block_diag([sparse.coo_array(part) for part in parts]).toarray())


def centred(K):
    K = K - K.mean(axis=0)
    return K - K.mean(axis=1)[:, None]


def paths(*sizes):
    return [(1 + k) * path_laplacian(size) for k, size in enumerate(sizes)]


DEFINITE = {
    "one row": lambda: np.array([[4.0]]),
    "diagonal": lambda: np.diag(np.arange(1.0, 41)),
    "no structure": lambda: in_units(wishart(300), 20),
    "kernel": lambda: kernel("iquad", 601),
    "shuffled kernel": lambda: in_units(shuffled(kernel("matern52", 1210)), 3),
    "grid": lambda: grid_laplacian(18) + 0.1 * sparse.eye_array(324),
    "parts": lambda: in_units(
        apart(kernel("exp", 570), wishart(120), *(wishart(1 + k % 4, k) for k in range(40))), 3
    ),
    "image": lambda: in_units(on_grid((5, 7, 7), "exp", 3), 3),
    "stations, cut short": lambda: in_units(stations(14, 23)[:-9, :-9], 3),
    "series in turn": lambda: series_in_turn(stations(75, 4), 4),
}
NOT_TOEPLITZ = ("no structure", "shuffled kernel", "parts", "grid")  # by name, that is refused
SINGULAR = {  # with the number of null vectors
    "kinship": (lambda: centred_kinship(40, 0), 1),
    "few samples": (lambda: np.cov(np.random.default_rng(0).normal(size=(60, 20))), 41),
    "rows of zeros": (lambda: apart(centred_kinship(30, 0), np.zeros((3, 3))), 4),
    "Laplacian": (lambda: grid_laplacian(18), 1),
    "centred kernel": (lambda: centred(kernel("exp", 601)), 1),
    "graphs": (lambda: sparse.csr_array(apart(*paths(310, *[2, 7] * 25), [[0]], wishart(7))), 52),
}


def sums_by_part(A):
    labels = connected_components(A)[1]
    return (labels == np.unique(labels)[:, None]).astype(float)


def some_rows(A):
    """In the units of A's own rows."""
    return np.random.default_rng(2).normal(size=(3, len(A))) / np.sqrt(A.diagonal())


def sum_and_pin(A):
    return np.vstack([np.ones(len(A)), np.eye(len(A))[[7, 5]].sum(axis=0), np.eye(len(A))[5]])


CONSTRAINED = {  # the name of a matrix, and how its constraints are made
    "intrinsic field": ("Laplacian", lambda A: np.ones((1, len(A)))),
    "pinned field": ("Laplacian", sum_and_pin),
    "islands": ("graphs", sums_by_part),
    "tied kernel": ("shuffled kernel", some_rows),
    "tied image": ("image", some_rows),
    "tied kinship": ("kinship", some_rows),
}


def suited_to(method):
    return [name for name in DEFINITE if method != "toeplitz" or name not in NOT_TOEPLITZ]


METHODS = [*FAST_METHODS, "cholesky", "auto"]
WAYS = [
    *((name, method, "") for method in METHODS for name in suited_to(method)),
    *((name, method, "pseudo") for name in SINGULAR for method in METHODS),
    *((name, "auto", way) for name in SINGULAR for way in ("rank", "pseudo samples")),
    *((name, "auto", "samples") for name in ("no structure", "kernel")),
    *((name, method, "constraints") for name in ("pinned field", "islands") for method in METHODS),
    *((name, "auto", "constraints") for name in ("intrinsic field", "tied kinship")),
    ("tied image", "toeplitz", "constraints"),
    ("intrinsic field", "auto", "constraints samples"),
    ("pinned field", "auto", "constraints pseudo"),
    *((name, "auto", "keep") for name in ("no structure", "kernel", "grid", "parts")),
    ("Laplacian", "auto", "keep pseudo samples"),
    ("tied kernel", "auto", "keep constraints"),
]


class Exact(NamedTuple):
    A: object
    H: np.ndarray
    logdet: float
    rank: int
    roots: np.ndarray  # of A's diagonal
    covariance: np.ndarray  # H⁺
    projector: np.ndarray  # on the range of H
    C: np.ndarray | None = None


@cache
def exact(name):
    if name in CONSTRAINED:
        return exact_within(*CONSTRAINED[name])
    make, nullity = SINGULAR.get(name) or (DEFINITE[name], 0)
    A = make()
    dense = A.toarray() if sparse.issparse(A) else A
    if nullity:
        values, V = (each[..., nullity:] for each in np.linalg.eigh(dense))
        H, logdet = V / values @ V.T, np.log(values).sum()
        return Exact(A, H, logdet, len(values), np.ones(len(V)), dense, V @ V.T)
    roots = np.sqrt(dense.diagonal())
    units = np.outer(roots, roots)
    logdet = np.linalg.slogdet(dense / units)[1] + 2 * np.log(roots).sum()
    H = np.linalg.inv(dense / units) / units
    return Exact(A, H, logdet, len(roots), roots, dense, np.eye(len(roots)))


def exact_within(name, make):
    """On a unit diagonal, where the basis M is N in other units, times a triangle R."""
    whole = exact(name)
    dense, roots = whole.covariance, whole.roots
    M = null_space((C := make(dense)) / roots) / roots[:, None]
    N, R = np.linalg.qr(M)
    inner = M.T @ dense @ M
    logdet = np.linalg.slogdet(inner)[1] - 2 * np.log(np.abs(R.diagonal())).sum()
    Q = np.linalg.qr(C.T)[0]
    P = np.eye(len(Q)) - Q @ Q.T
    return Exact(
        whole.A, M @ np.linalg.inv(inner) @ M.T, logdet, N.shape[1], roots, P @ dense @ P, P, C
    )


def with_rows_to_drop(A, C):
    """Three rows of NaN are put in. Returns the two, and the mask of the rows to keep."""
    kept = np.insert(np.ones(A.shape[0], bool), [0, 5, 5], False)
    spread = sparse.eye_array(len(kept), format="csr")[:, kept]
    wide = spread @ A @ spread.T + sparse.diags_array(np.where(kept, 0, np.nan))
    return wide, None if C is None else np.where(kept, C @ spread.T, np.nan), kept


class Case:
    """One way to one matrix. Entries are compared on a unit diagonal, where none can hide."""

    def __init__(self, name, method, way):
        self.A, self.H, self.logdet, self.rank, self.roots, self.covariance, self.P, C = exact(name)
        self.stored, kept = self.A, None
        if "keep" in way:
            self.A, C, kept = with_rows_to_drop(self.A, C)
        self.size, self.options = len(self.H), {"method": method}
        asked = {"pseudo": True, "rank": self.rank, "samples": 5000, "constraints": C, "keep": kept}
        self.options |= {key: asked[key] for key in way.split()}
        if "samples" in way:
            weight = (5000 - self.rank - 2) / 4999
            self.H, self.covariance = self.H * weight, self.covariance / weight
        self.unit = np.abs(self.H * np.outer(self.roots, self.roots)).max()

    def assert_entries(self, actual, i=slice(None), symmetric=True):
        i = np.arange(self.size)[i]
        assert actual.shape == (len(i), len(i))
        errors = (actual - self.H[np.ix_(i, i)]) * np.outer(self.roots[i], self.roots[i])
        assert np.abs(errors).max(initial=0) <= 1e-8 * self.unit
        assert not symmetric or np.array_equal(actual, actual.T)

    def assert_covariance(self, actual):
        errors = (actual - self.covariance) / np.outer(self.roots, self.roots)
        assert (
            np.abs(errors).max() <= 1e-8 * np.abs(self.covariance.diagonal() / self.roots**2).max()
        )

    def assert_summary(self, outcome):
        assert (outcome.size, outcome.rank) == (self.size, self.rank)
        assert outcome.logdet == pytest.approx(self.logdet, abs=1e-6)
        assert outcome.residual <= 1e-8
        assert not [each for each in outcome.warnings if "too small to split" not in each]


def _marked(way):
    quick = way[0] in (
        "one row",
        "diagonal",
        "grid",
        "image",
        "kinship",
        "few samples",
        "rows of zeros",
        "pinned field",
        "tied kinship",
    )
    return pytest.param(
        way, id=", ".join(filter(None, way)), marks=[pytest.mark.slow] * (not quick)
    )


@pytest.fixture(scope="module", params=list(map(_marked, WAYS)))
def case(request, either_way):
    return Case(*request.param)


@pytest.fixture(scope="module")
def factor(case):
    """It has been pickled, and the array that it was made from is spoiled."""
    A = case.A.copy()
    factor = factorize(A, **case.options)
    (A.data if sparse.issparse(A) else A)[...] = np.nan
    return pickle.loads(pickle.dumps(factor))


def test_the_whole_inverse(case):
    result = invert(case.A, **case.options)
    case.assert_summary(result)
    case.assert_entries(result.inverse)
    if case.rank == case.size and "keep" not in case.options:
        H = np.zeros_like(case.H)
        by_tiles = solve.invert(as_input(case.A), Options(**case.options), ArrayDestination(H))
        case.assert_summary(by_tiles)
        case.assert_entries(H)


def test_solves_and_logdet(case, factor):
    case.assert_summary(factor)
    identity = np.eye(case.size)
    identity.flags.writeable = False
    case.assert_entries(factor.solve(identity), symmetric=False)
    W = factor.whiten(identity)
    case.assert_entries(W.T @ W, symmetric=False)
    last = factor.solve(identity[-1]) - case.H[-1]
    assert np.abs(last * case.roots).max() * case.roots[-1] <= 1e-8 * case.unit
    assert factor.solve(identity[:, :0]).shape == factor.whiten(identity[:, :0]).shape
    assert factor.nbytes > 0 < factor.inverse_flops


def test_parts_of_the_inverse(case, factor):
    p, order = case.size, np.random.default_rng(0).permutation(case.size)
    assert np.abs((factor.diagonal() - case.H.diagonal()) * case.roots**2).max() <= 1e-8 * case.unit
    case.assert_entries(factor.inverse())
    groups = [[p - 1, 0, p // 2, 0], [], [-1], slice(p // 5, p), *np.array_split(order, 9)]
    for i, block in zip(groups, factor.blocks(groups), strict=True):
        case.assert_entries(block, i)
    case.assert_entries(factor.block(order), order)
    case.assert_entries(factor.solve(np.eye(p)), symmetric=False)  # none of that spoiled it


class Identity(np.random.Generator):
    """In place of random numbers. The Gram matrix of p such draws is their covariance."""

    def __init__(self):
        super().__init__(np.random.PCG64())

    def standard_normal(self, size):
        return np.eye(*size)


def test_draws_have_their_covariance_exactly(case, factor):
    X = factor.sample(case.size, rng=Identity())
    case.assert_covariance(X.T @ X)
    Y = factor.sample(case.size, rng=Identity(), precision=True)
    case.assert_entries(Y.T @ Y, symmetric=False)
    assert factor.sample(0).shape == (0, case.size) == (0, *factor.sample().shape[1:])


def test_draws_have_their_moments(case, factor):
    """Along a few vectors, to five standard errors."""
    n, B = 300, np.random.default_rng(3).normal(size=(case.size, 5))
    for precision, S, power in ((False, case.covariance, -1), (True, case.H, 1)):
        along = B * case.roots[:, None] ** power
        z = factor.sample(n, rng=4, precision=precision) @ along
        z /= np.sqrt(np.einsum("ij,ij->j", along, S @ along))
        assert np.abs(z.mean(axis=0)).max() < 5 / n**0.5
        assert np.abs(np.square(z).mean(axis=0) - 1).max() < 5 * (2 / n) ** 0.5


def test_colorize_undoes_whiten_within_the_range(case, factor):
    B = case.roots[:, None] * np.random.default_rng(3).normal(size=(case.size, 40))
    B.flags.writeable, inside = False, case.P @ B
    errors = (factor.colorize(factor.whiten(B)) - inside) / case.roots[:, None]
    assert np.abs(errors).max() <= 1e-8 * np.abs(inside / case.roots[:, None]).max()
    F = factor.colorize(np.eye(case.size))
    case.assert_covariance(F @ F.T)


def test_single_entries(case, factor):
    p, rng = case.size, np.random.default_rng(3)
    every = np.arange(p)
    for i, j in [
        sparse.coo_array(case.stored).coords,
        rng.integers(-p, p, (2, 300)),
        (every[:, None], [0, p // 2]),
        (every, every),
        (p - 1, 0),
    ]:
        found = factor.entries(i, j)
        assert found.shape == case.H[i, j].shape
        errors = (found - case.H[i, j]) * case.roots[i] * case.roots[j]
        assert np.abs(errors).max() <= 1e-8 * case.unit
    assert factor.entries([], []).shape == (0,)


def test_quadratic_forms(case, factor):
    p, rng = case.size, np.random.default_rng(3)
    short = rng.normal(size=(p, 300)) * (rng.random((p, 300)) < 3 / p)
    B = case.roots[:, None] * np.hstack([short, rng.normal(size=(p, 3))])
    right, sizes = np.einsum("ij,ij->j", B, case.H @ B), np.square(B.T / case.roots).sum(axis=1)
    for given in (B, sparse.csr_array(B)):
        assert (np.abs(factor.quadratic(given) - right) <= 1e-8 * case.unit * sizes).all()
    assert factor.quadratic(B[:, -1]) == pytest.approx(right[-1], rel=1e-7)


def test_the_next_matrix(case, factor):
    new = factor.refactor(case.A * 4)
    assert (new.method, new.rank, new.size) == (factor.method, case.rank, case.size)
    assert new.logdet == pytest.approx(case.logdet + case.rank * np.log(4), abs=1e-6)
    case.assert_entries(4 * new.inverse())
    case.assert_summary(factor)
    case.assert_entries(factor.inverse())


@pytest.mark.parametrize("name", ["diagonal", "no structure", "kernel", "grid"])
def test_algorithm_1(name):
    case = Case(name, "ibmi", "")
    case.assert_entries(invert(case.A, accelerate=True, tol=1e-10).inverse)


@pytest.mark.parametrize("name", NOT_TOEPLITZ)
def test_the_matrices_left_out_are_refused(name):
    with pytest.raises(NotConvergedError, match="not Toeplitz"):
        factorize(exact(name).A, method="toeplitz", explain=False)


@pytest.mark.slow
@pytest.mark.parametrize("method", FAST_METHODS)
def test_each_method_takes_some_matrix_itself(method):
    factors = (factorize(exact(name).A, method=method) for name in suited_to(method))
    assert any((factor.method, factor.warnings) == (method, ()) for factor in factors)
