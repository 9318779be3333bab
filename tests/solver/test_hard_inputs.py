"""Inputs that other tools get wrong, each with its right outcome."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.linalg import hilbert

from ibmi_cli import (
    InputError,
    KernelMatrix,
    MatrixError,
    NotFiniteError,
    NotPositiveDefiniteError,
    NotSymmetricError,
    SingularMatrixError,
    factorize,
    invert,
)
from ibmi_cli.matrices.grids import grid
from tests.support import assert_promise, kernel, suggested_jitter, wishart


def banded(size):
    return 6 * np.eye(size) + 2 * (np.eye(size, k=1) + np.eye(size, k=-1))


def strided(A):
    room = np.zeros((2 * len(A), 3 * len(A)))
    room[::-2, ::3] = A
    return room[::-2, ::3]


FORMS = {
    "big-endian": lambda A: A.astype(">f8"),
    "Fortran": np.asfortranarray,
    "strided": strided,
    "int8": lambda A: A.astype(np.int8),
    "uint16": lambda A: A.astype(np.uint16),
    "float16": lambda A: A.astype(np.float16),
    "float32": lambda A: A.astype(np.float32),
    "long double": lambda A: A.astype(np.longdouble),
    "unmasked": np.ma.masked_invalid,
}


@pytest.mark.parametrize("size", [5, 850])
@pytest.mark.parametrize("form", FORMS)
def test_any_real_array_gives_the_float64_result(form, size):
    A = banded(size)
    given = FORMS[form](A)
    given.flags.writeable = False
    np.testing.assert_allclose(invert(given).inverse, invert(A).inverse, atol=1e-15)
    assert np.array_equal(given, A)


def test_lists_booleans_sparse_matrices_and_memory_maps(tmp_path):
    A = banded(450)
    np.save(tmp_path / "a.npy", A)
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r")
    for given in (A.tolist(), sparse.coo_matrix(A), sparse.csc_array(A), mapped):
        np.testing.assert_allclose(invert(given).inverse, np.linalg.inv(A), atol=1e-12)
    assert np.array_equal(invert(np.eye(3, dtype=bool)).inverse, np.eye(3))


def test_frames_keep_their_labels_and_are_aligned_by_them():
    frame = pd.DataFrame(wishart(3), index=[7, 8, 9], columns=[7, 8, 9])
    expected = pd.DataFrame(np.linalg.inv(frame), index=frame.index, columns=frame.columns)
    pd.testing.assert_frame_equal(invert(frame).inverse, expected)
    result = invert(frame.loc[[9, 7, 8]])
    pd.testing.assert_frame_equal(result.inverse, expected)
    assert "aligned by label" in result.warnings[0]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (np.empty((0, 0)), "0×0"),
        (np.ones(3), r"\(3,\)"),
        (np.ones((3, 3, 2)), "3×3×2"),
        (np.ones((3, 4)), "3×4"),
        ([[1, 2], [3]], "equal length"),
        (np.eye(2) * 1j, "complex"),
        ([["a", "b"], ["c", "d"]], "text"),
        (np.ma.masked_equal(np.eye(2), 0), r"masked entries, the first at \(1, 2\)"),
    ],
)
def test_what_is_not_a_real_square_matrix(given, words):
    with pytest.raises(InputError, match=words):
        invert(given)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("places", [[(700, 3)], [(3, 700)], [(3, 3)], [(3, 700), (700, 3)]])
@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
def test_entries_that_are_not_finite_are_named(value, places, convert):
    A = banded(800)
    A[tuple(zip(*places, strict=True))] = value
    names = "|".join(f"row {i + 1}, column {j + 1} " for i, j in places)
    with pytest.raises(NotFiniteError, match=names):
        invert(convert(A))


def test_entries_are_named_by_label():
    frame = pd.DataFrame([[1, 0], [None, 1]], index=["a", "b"], columns=["a", "b"], dtype="Float64")
    with pytest.raises(NotFiniteError, match=r"row 2 \('b'\), column 1 \('a'\)"):
        invert(frame)


@pytest.mark.slow
@pytest.mark.parametrize("size", [6, 900])
def test_asymmetry(size):
    A = kernel("exp", size, length_scale=1)
    A[size - 1, 1] += 3e-7
    result = invert(A)
    assert "symmetric only up to rounding" in result.warnings[0]
    assert_promise((A + A.T) / 2, result)
    assert not invert(A, tol=1e-6).warnings

    A[size - 1, 1] += 0.01
    with pytest.raises(NotSymmetricError, match=r"column 2 .*symmetrize=|row 2, .*symmetrize="):
        invert(A)
    lower, upper = np.tril(A) + np.tril(A, -1).T, np.triu(A) + np.triu(A, 1).T
    for choice, meant in {"mean": (A + A.T) / 2, "lower": lower, "upper": upper}.items():
        assert_promise(meant, invert(A, symmetrize=choice))
        assert_promise(meant, invert(sparse.csr_array(A), symmetrize=choice))


@pytest.mark.parametrize(("side", "keep"), [("lower", np.tril), ("upper", np.triu)])
@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
def test_one_triangle(side, keep, convert):
    A = banded(700)
    with pytest.raises(NotSymmetricError, match=f"only its {side} .*symmetrize='{side}'"):
        invert(convert(keep(A)))
    assert_promise(A, invert(convert(keep(A)), symmetrize=side))


def twin_rows(A, i, j):
    A[j] = A[i]
    A[:, j] = A[:, i]
    return A


def negative_eigenvalue(size):
    """A correlation matrix whose least eigenvalue is about −0.001."""
    C = kernel("exp", size)
    rho = C[0, 1]
    shift = (1 - rho) / (1 + rho) + 1e-3
    return (C - shift * np.eye(size)) / (1 - shift)


def zero_variance():
    A = wishart(9)
    A[4] = A[:, 4] = 0
    return A


REFUSED = {
    "integers": (
        lambda: np.asfortranarray([[1, 2], [2, 3]]),
        "not positive definite.*rows 1 and 2",
    ),
    "twos": (lambda: np.full((2, 2), 2.0), "singular.*rows 1 and 2 are identical"),
    "twins": (lambda: twin_rows(wishart(500), 17, 400), "rows 18 and 401 are identical"),
    "far twins": (lambda: twin_rows(kernel("iquad", 2600), 5, 2000), "rows 6 and 2001 are ident"),
    "few samples": (
        lambda: np.cov(np.random.default_rng(0).standard_normal((40, 12))),
        r"singular.*rank 11 of 40",
    ),
    "zero variance": (zero_variance, "row 5 is zero"),
    "all zero": (lambda: np.zeros((3, 3)), "row 1 is zero"),
    "negative variance": (lambda: np.diag([1.0, -2.0]), r"row 2 is negative \(-2\)"),
    "negative eigenvalue": (lambda: negative_eigenvalue(600), r"eigenvalue of -0\.001"),
    "the same, large": (lambda: negative_eigenvalue(2600), r"eigenvalue of -0\.00(1|09)"),
    "Hilbert 14": (lambda: hilbert(14), "singular"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_the_cause_and_a_jitter_that_works(case):
    make, words = REFUSED[case]
    A = make()
    with pytest.raises(NotPositiveDefiniteError, match=words) as refusal:
        invert(A)
    jitter = suggested_jitter(refusal.value)
    assert_promise(A + jitter * np.eye(len(A)), invert(A, jitter=jitter))


@pytest.mark.parametrize("method", ["multilevel", "cholesky", "ibmi"])
@pytest.mark.parametrize("case", ["twins", "negative eigenvalue"])
def test_every_method_refuses(case, method):
    with pytest.raises(MatrixError):
        invert(REFUSED[case][0](), method=method)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_duplicate_that_passes_dpotrf_is_still_refused(seed):
    rng = np.random.default_rng(seed)
    x = grid(900)
    x[rng.integers(450, 900)] = x[rng.integers(450)]
    with pytest.raises(SingularMatrixError, match="identical"):
        invert(KernelMatrix(x, "iquad").dense())


def test_hilbert_8_warns_of_lost_digits():
    result = invert(hilbert(8))
    assert "Only about 5 digits" in result.warnings[0]
    assert result.inverse[7, 7] == pytest.approx(176679360, rel=1e-5)


@pytest.mark.parametrize("size", [2, 900, 2600])
def test_an_inverse_that_overflows(size):
    A = kernel("exp", size) * 1e-308
    with pytest.raises(NotFiniteError, match="overflows"):
        invert(A)
    with pytest.raises(NotFiniteError, match="overflows"):
        factorize(A).diagonal()


@pytest.mark.parametrize(
    "options",
    [
        {"blocks": 9},
        {"overlap": -0.1},
        {"overlap": 1.5},
        {"tol": 0},
        {"tol": np.nan},
        {"tol": -1},
        {"jitter": -1},
        {"method": "lu"},
        {"symmetrize": "both"},
    ],
)
def test_wrong_options_are_named(options):
    with pytest.raises(InputError, match=f"^{next(iter(options))} (must|is)"):
        invert(banded(5), **options)
