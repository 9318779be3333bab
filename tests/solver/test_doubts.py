"""What is said of a rank, of the digits that hold, and of the method that ran."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import block_diag

from ibmi_cli import MatrixError, NotFiniteError, factorize, invert
from tests.support import centred_kinship, kernel, wishart


def sensors(excess=1e-8):
    first = np.array([[1, -1 - excess], [-1 - excess, 1]])
    return block_diag(1e-12 * first, 1e-26 * np.array([[2, 1], [1, 2]]))


def test_a_rank_keeps_rows_of_small_units():
    result = invert(sensors(), rank=3)
    assert_allclose(result.inverse.diagonal(), [2.5e11, 2.5e11, 2e26 / 3, 2e26 / 3], rtol=1e-7)
    assert result.warnings == ()
    assert "on a unit diagonal" in invert(sensors(1e-3), rank=3).warnings[0]


@pytest.mark.parametrize("options", [{}, {"pseudo": True}, {"rank": 2}, {"rank": 4}])
def test_only_the_rank_on_a_unit_diagonal_is_offered(options):
    with pytest.raises(MatrixError) as refusal:
        invert(sensors(), **options)
    assert re.findall(r"rank=(\d+)", str(refusal.value)) == ["3"]


def test_a_rank_that_empties_rows_is_warned_of():
    assert "empties rows 3 and 4" in invert(sensors(), rank=1).warnings[0]
    for size in (20, 320):  # by all eigenvalues, and by a few
        units = np.r_[np.ones(size - 1), 1e-3]
        (warning,) = factorize(wishart(size) * np.outer(units, units), rank=size - 1).warnings
        assert f"empties row {size}:" in warning


def test_a_rank_that_would_empty_rows_is_not_offered():
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    A = block_diag(turn * [-1e-4, 1e-4, 1, 2, 3, 4] @ turn.T, 1e-6)
    with pytest.raises(MatrixError) as refusal:
        invert(A)
    assert "rank=" not in str(refusal.value)


def test_no_digits_are_promised_of_what_is_mostly_rounding_error(ibmi, here):
    G = centred_kinship(50, 0).astype("<f4")
    G[np.diag_indices(50)] += np.float32(3e-8)
    G[np.tril_indices(50)].tofile("a.grm.bin")
    for flags in ([], ["--rank=50"]):
        run = ibmi("invert", "a.grm.bin", "-o", "h.npy", "--json", "--tol=1e-10", *flags)
        (warning,) = json.loads(run.stdout)["warnings"]
        assert "mostly rounding error" in warning


@pytest.mark.parametrize(
    ("size", "words"), [(1000, "digits of the result"), (10**4, "no clear gap")]
)
def test_no_digits_are_promised_where_the_rank_is_in_doubt(size, words):
    D = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(size - 2, size))
    factor = factorize(D.T @ D, pseudo=True)
    (warning,) = factor.warnings
    assert words in warning
    assert (factor.rank == size - 2) == ("can be trusted" in warning)


def test_missing_rows_beside_singular_ones(ibmi, here):
    (here / "a.csv").write_text(",a,b,c,d\na,1,,2,\nb,,,,\nc,2,,4,\nd,,,,\n")
    assert "--drop b,d --pseudo " in ibmi("invert", "a.csv", "-o", "h.npy").stderr
    assert ibmi("invert", "a.csv", "-o", "h.npy", "--drop", "b,d", "--pseudo").exit_code == 0
    assert_allclose(np.load("h.npy"), np.array([[1, 2], [2, 4]]) / 25)


def test_a_negative_variance_beside_singular_rows():
    with pytest.raises(MatrixError, match=r"drop='0:1', pseudo=True .* rank 4 of 5"):
        invert(block_diag(-1, centred_kinship(5, 0)))


@pytest.mark.parametrize(("covariance", "words"), [(1, "drop='b,d,e' inv"), (3, "'b'.*'d'.*'e'")])
def test_every_missing_row_is_named_even_if_most_are(covariance, words):
    A = pd.DataFrame([[1, covariance], [covariance, 4]], [*"ac"], [*"ac"])
    with pytest.raises(NotFiniteError, match=words):
        invert(A.reindex(index=[*"abcde"], columns=[*"abcde"]))


@pytest.mark.parametrize("call", [invert, factorize])
def test_a_warning_says_that_cholesky_stood_in_for_multilevel(call):
    for A in (wishart(5), wishart(600)):
        result = call(A, method="multilevel")
        assert (result.method, len(result.warnings)) == ("multilevel", 1)
        assert "Cholesky was used" in result.warnings[0]
    assert call(kernel("exp", 600), method="multilevel").warnings == ()
    result = call(wishart(5), method="sparse")  # which has no stand-in
    assert (result.method, result.warnings) == ("sparse", ())
