"""With the core and without it, a call ends alike: in its result, its warnings or its refusal."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from ibmi_cli import IBMIError, InputError, factorize, invert
from ibmi_cli.solver import small
from ibmi_cli.solver.result import Result
from tests.support import EPS, kernel, needs_core, wishart, without_core

pytestmark = needs_core


def with_spectrum(p, decades, rng):
    Q = np.linalg.qr(rng.standard_normal((p, p)))[0]
    A = Q * 10 ** -np.linspace(0, decades, p) @ Q.T
    return (A + A.T) / 2


def changed(A, rng, change):
    i, j = rng.integers(len(A), size=2)
    A[i, j] = change(A[i, j])
    return A


def on_both_sides(A, rng, value):
    i, j = rng.integers(len(A), size=2)
    A[i, j] = A[j, i] = value
    return A


def in_units(A, rng, decades):
    units = 10 ** rng.uniform(-decades, decades, len(A))
    return A * np.outer(units, units)


def centred(p, rng):
    X = rng.standard_normal((p, 3 * p))
    return np.cov(X - X.mean(axis=0)).reshape(p, p)


KINDS = {
    "plain": lambda p, rng: with_spectrum(p, 3, rng),
    "ill-conditioned": lambda p, rng: with_spectrum(p, rng.uniform(5, 13), rng),
    "few eigenvalues": lambda p, rng: np.eye(p) + rng.uniform(0, 9),
    "in units": lambda p, rng: in_units(with_spectrum(p, 3, rng), rng, rng.choice([3, 70, 160])),
    "barely asymmetric": lambda p, rng: changed(
        with_spectrum(p, 2, rng), rng, lambda x: x + 10 ** rng.uniform(-17, -3)
    ),
    "not finite": lambda p, rng: changed(
        with_spectrum(p, 2, rng), rng, lambda _: rng.choice([np.nan, np.inf, -np.inf])
    ),
    "infinite pair": lambda p, rng: on_both_sides(with_spectrum(p, 2, rng), rng, np.inf),
    "indefinite": lambda p, rng: on_both_sides(with_spectrum(p, 2, rng), rng, -3.0),
    "a zero": lambda p, rng: on_both_sides(np.eye(p), rng, 0.0),
    "rounded": lambda p, rng: with_spectrum(p, 2, rng).round(rng.integers(3, 9)),
    "singular in its digits": lambda p, rng: centred(p, rng).round(rng.integers(3, 7)),
    "singular in float32": lambda p, rng: centred(p, rng).astype(np.float32),
    "integers": lambda p, rng: (X := rng.integers(-3, 4, (p, 2 * p))) @ X.T + np.eye(p, dtype=int),
}


def ending(call, A, **options):
    try:
        return call(A, **options)
    except IBMIError as error:
        return error


def without_numbers(*sentences):
    """Those in a message may be rounding errors."""
    return [re.sub(r"-?\d[\d.]*(e[-+]\d+)?", "#", str(each)) for each in sentences]


def assert_alike(call, A, **options):
    ours = ending(call, A, **options)
    with without_core():
        theirs = ending(call, A, **options)
    assert type(ours) is type(theirs)
    if isinstance(ours, IBMIError):
        assert without_numbers(ours) == without_numbers(theirs)
        assert (ours.rows, ours.rank) == (theirs.rows, theirs.rank)
        assert [list(each) for each in ours.remedies] == [list(each) for each in theirs.remedies]
        return
    assert vars(ours).keys() == vars(theirs).keys()
    assert without_numbers(*ours.warnings) == without_numbers(*theirs.warnings)
    assert (ours.method, ours.size, ours.rank) == (theirs.method, theirs.size, theirs.rank)
    error = max(50 * EPS * np.max(ours.condition), 1e-8 * (ours.method == "multilevel"))
    np.testing.assert_allclose(ours.condition, theirs.condition, rtol=1e-6 + 10 * error)
    np.testing.assert_allclose(ours.logdet, theirs.logdet, 1e-13, ours.size * error)
    if call is invert:
        H, G = ours.inverse, theirs.inverse
    else:
        H, G = (ending(F.solve, np.eye(F.size)) for F in (ours, theirs))
    if isinstance(G, IBMIError):
        assert str(H) == str(G)
        return
    roots = np.sqrt(np.diagonal(G, 0, -1, -2))
    assert np.abs((H - G) / roots[..., None] / roots[..., None, :]).max() <= error


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=40)
@given(
    p=st.integers(1, 70),
    seed=st.integers(0, 9999),
    call=st.sampled_from([invert, factorize]),
    options=st.sampled_from([{}, {}, {"tol": 1e-12}, {"tol": 1e-3}, {"jitter": 1e-6}]),
)
def test_on_small_matrices(kind, p, seed, call, options):
    with np.errstate(all="ignore"):
        A = KINDS[kind](p, np.random.default_rng(seed))
    assert_alike(call, A, **options)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(p=st.integers(1, 22), count=st.integers(1, 19), seed=st.integers(0, 9999))
def test_on_stacks(kind, p, count, seed):
    rng = np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        odd = KINDS[kind](p, rng)
    stack = np.array([9 * np.eye(p) + wishart(p, k) for k in range(count)], odd.dtype)
    stack[rng.integers(count)] = odd
    assert_alike(invert, stack)


@pytest.mark.slow
@pytest.mark.parametrize("kind", list(KINDS)[:-4])
@pytest.mark.parametrize(("p", "form"), [(620, np.asfortranarray), (90, sparse.csr_array)])
def test_on_the_usual_way(kind, p, form):
    with np.errstate(all="ignore"):
        A = KINDS[kind](p, np.random.default_rng(p))
    method = "sparse" if form is sparse.csr_array else "auto"
    assert_alike(factorize, form(A), method=method, explain=False)


def unaligned(A):
    return np.frombuffer(b"\0" + A.tobytes(), offset=1).reshape(A.shape)


def in_records(A):
    records = np.zeros(A.shape, [("flag", "u1"), ("value", "f8")])
    records["value"] = A
    return records["value"]


LAYOUTS = {
    "by columns": np.asfortranarray,
    "strided": lambda A: A.repeat(2, -1).repeat(3, -2)[..., ::3, ::2],
    "a part": lambda A: np.pad(A, [(0, 0)] * (A.ndim - 1) + [(3, 2)])[..., 3:-2],
    "reversed": lambda A: A[..., ::-1, ::-1].copy()[..., ::-1, ::-1],
    "read-only": lambda A: np.broadcast_to(A, A.shape),
    "unaligned": unaligned,
    "in records": in_records,
    "byte-swapped": lambda A: A.astype(A.dtype.newbyteorder()),
    "swapped back": lambda A: A.view(A.dtype.newbyteorder().newbyteorder()),
    "long double": lambda A: A.astype(np.longdouble),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("p", [1, 13, 75, pytest.param(1230, marks=pytest.mark.slow)])
def test_the_layout_of_an_array_changes_nothing(layout, p):
    order = np.random.default_rng(0).permutation(p)
    A = kernel("exp", p)[np.ix_(order, order)]
    B, exact = LAYOUTS[layout](A.copy()), np.linalg.inv(A)
    np.testing.assert_allclose(invert(B).inverse, exact, atol=1e-8)
    np.testing.assert_allclose(factorize(B).solve(B[:, :3]), np.eye(p)[:, :3], atol=1e-8)
    if p < 100:
        stack = LAYOUTS[layout](np.array([A, 2 * A]))
        np.testing.assert_allclose(invert(stack).inverse, [exact, exact / 2], atol=1e-10)
    assert np.array_equal(B, A)


@pytest.mark.usefixtures("every_width")
@pytest.mark.parametrize("p", [1, 2, 7, 8, 9, 25, 32, 73, 150])
def test_the_small_call_takes_a_sound_matrix_and_gives_the_usual_bits(p):
    A = wishart(p)
    A[0, -1] = np.nextafter(A[0, -1], 9)
    for B in (A, A.T):
        quick, usual = small.outcome(Result, B, "auto", 1e-8, 0.0), invert(B.tolist())
        assert np.array_equal(quick.inverse, usual.inverse)
        assert np.array_equal(quick.inverse, quick.inverse.T)
        assert quick.condition == pytest.approx(usual.condition, rel=1e-8)
        np.testing.assert_allclose(quick.inverse @ A, np.eye(p), atol=1e-12)
    for count in (1, 2, 9, 48):
        X = np.random.default_rng(0).standard_normal((p, count))
        np.testing.assert_allclose(factorize(A).solve(A @ X), X, atol=1e-11)


@pytest.mark.usefixtures("every_width")
@pytest.mark.parametrize("p", [60, 300])
def test_a_smooth_kernel_with_little_noise_is_as_accurate_as_by_lapack(p):
    A = kernel("rbf", p, length_scale=50, noise=1e-8)
    ours = invert(A)
    with without_core():
        lapack = invert(A)
    errors = [np.linalg.norm(A @ each.inverse - np.eye(p)) for each in (ours, lapack)]
    assert errors[0] <= 3 * errors[1]


@pytest.mark.parametrize("shape", [(5, 5), (3, 5, 5), (3, 20, 20)])
def test_a_residual_that_is_too_large_is_left_to_the_usual_way(shape):
    A = np.broadcast_to(wishart(shape[-1]), shape)
    assert any("digits of the result" in each for each in invert(A, tol=1e-17).warnings)
    found = small.Findings(0.0, 0.0, 1e-16, 10.0, 0.1, 0.0, 0.0, 1.0, 1.0)
    assert small.is_accurate(found, 5, 1e-8)
    for wrong in ({"residual": 1e-8}, {"residual": np.nan}, {"least": -1.0}, {"condition": 1e8}):
        assert not small.is_accurate(found._replace(**wrong), 5, 1e-8)


@pytest.mark.parametrize(
    ("b", "words"),
    [([1.0, np.nan], "NaN"), ([1.0] * 3, "2 rows"), (1.0, "2 rows"), ([1e308] * 2, "overflows")],
)
def test_a_small_factor_refuses_as_any_other(b, words):
    with pytest.raises(IBMIError, match=words):
        factorize(np.eye(2) / 100).solve(np.array(b))


@pytest.mark.parametrize("options", [{"jitter": -0.1}, {"tol": 2.0}, {"explain": 1}], ids=str)
def test_the_small_call_lets_no_wrong_option_pass(options):
    with pytest.raises(InputError, match="must be"):
        invert(np.eye(3), **options)


def test_a_small_matrix_is_logged_as_any_other(caplog):
    with caplog.at_level("INFO", "ibmi_cli"):
        invert(np.eye(3))
    assert "cholesky: holds" in caplog.text
