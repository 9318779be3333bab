"""Rounding is a property of the values, whatever holds them. Exact short numbers raise no alarm."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from scipy import sparse
from scipy.linalg import hilbert, toeplitz

from ibmi_cli import KernelMatrix, NotSymmetricError, SingularMatrixError, factorize, invert
from ibmi_cli.matrices import resolution
from ibmi_cli.matrices.inputs import Input
from ibmi_cli.matrices.random_access import ArrayMatrix
from ibmi_cli.matrices.rounding import Digits, Rounding
from ibmi_cli.options import Options
from ibmi_cli.solver import solve
from tests.support import centred_kinship, kernel, wishart

ALARM = "within the rounding of its entries to "


def said(A, call=invert, **options):
    """The warnings, or the refusal of a singular matrix."""
    try:
        return " ".join(call(A, **options).warnings)
    except SingularMatrixError as error:
        return str(error)


def printed(A, form):
    return np.char.mod(form, A).astype(float)


def single(A):
    return A.astype(np.float32).astype(float)


ROUNDINGS = {  # what is done to the values, its name, and the error that it leaves in the result
    "2 decimals": (lambda A: A.round(2), "2 decimals", 0.2),
    "4 decimals": (lambda A: A.round(4), "4 decimals", 2e-3),
    "9 decimals": (lambda A: A.round(9), "9 decimals", 2e-8),
    "3 digits": (lambda A: printed(A, "%.2e"), "3 significant digits", 0.01),
    "float32": (single, "float32", 1e-6),
    "float32, printed short": (lambda A: A.astype("f4").astype(str).astype(float), "float32", 1e-6),
    "float32, printed by R": (lambda A: printed(single(A), "%.15g"), "float32", 1e-6),
    "float16": (lambda A: A.astype(np.float16).astype(float), "float16", 1e-2),
    "4 decimals, in float32": (lambda A: A.round(4).astype(np.float32), "4 decimals", 2e-3),
    "counted in steps": (lambda A: np.rint(A / 1e-5) * 1e-5, "5 decimals", 2e-4),
}


@pytest.mark.slow
@pytest.mark.parametrize("how", ROUNDINGS)
@pytest.mark.parametrize("size", [11, 30, 60, 131])
def test_a_rounded_singular_matrix_is_told_and_has_its_pseudo_inverse(how, size):
    through, name, error = ROUNDINGS[how]
    for seed in range(2):
        G = centred_kinship(size, seed)
        assert ALARM + name in (words := said(through(G)))
        assert "pseudo=True" in words and "can be trusted" not in words
        result, expected = invert(through(G), pseudo=True), np.linalg.pinv(G, 1e-10, True)
        assert (result.rank, result.warnings) == (size - 1, ())
        assert norm(result.inverse - expected) < error * norm(expected)
        assert not invert(through(G + 0.1 * np.eye(size))).warnings


@given(st.integers(8, 50), st.integers(0, 999), st.integers(3, 9), st.integers(-12, 12))
def test_significant_digits_in_any_units(size, seed, digits, decade):
    G = printed(centred_kinship(size, seed) * 10.0**decade, f"%.{digits - 1}e")
    if not 10 ** (digits - 3) < G.max() < 10 ** (digits + 1):  # those pass for whole numbers
        assert factorize(G, pseudo=True).rank == size - 1


@pytest.mark.parametrize("decimals", [3, 6])
def test_an_array_gives_what_its_text_does(ibmi, here, decimals):
    for seed in range(4):
        G = centred_kinship(40, seed).round(decimals)
        np.savetxt("a.csv", G, f"%.{decimals}f", ",")
        np.save("a.npy", G)
        for flags in ([], ["--pseudo"], ["--rank=40"]):
            text, array = (ibmi("invert", a, "-qo", "h.npy", *flags) for a in ("a.csv", "a.npy"))
            assert (text.exit_code, text.stderr) == (array.exit_code, array.stderr)


def test_every_container_and_call():
    G = centred_kinship(40, 0).round(4)
    for A in (G.tolist(), pd.DataFrame(G), sparse.csr_array(G), np.asfortranarray(G)):
        for call in (invert, factorize):
            assert ALARM + "4 decimals" in said(A, call)
            assert call(A, pseudo=True).rank == 39


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5", "a.parquet", "a.mtx"])
def test_files_of_float64(ibmi, here, name):
    G = centred_kinship(40, 0).round(4)
    np.savez("a.npz", G)
    scipy.io.savemat("a.mat", {"G": G})
    scipy.io.mmwrite("a.mtx", G)
    pd.DataFrame(G).rename(columns=str).to_parquet("a.parquet")
    with h5py.File("a.h5", "w") as file:
        file["G"] = G
    assert (
        json.loads(ibmi("invert", name, "--pseudo", "-o", "h.npy", "--json").stdout)["rank"] == 39
    )


def test_a_streamed_file(ibmi, here, monkeypatch):
    monkeypatch.setattr("ibmi_cli.files.read._fits", lambda _: False)
    codes = set()
    for seed in range(4):
        np.save("a.npy", centred_kinship(150, seed).round(4))
        run = ibmi("invert", "a.npy", "-o", "h.npy", "-v")
        assert "stays on disk" in run.stderr and ALARM + "4 decimals" in run.stderr
        codes.add(run.exit_code)
    assert codes == {0, 1}


def test_only_the_entries_that_are_used_count():
    G = centred_kinship(40, 0).round(4)
    spoiled = np.tril(G) + np.triu(wishart(40), 1)
    assert ALARM + "4 decimals" in said(spoiled, symmetrize="lower")
    bordered = wishart(41)
    bordered[1:, 1:] = G
    assert ALARM + "4 decimals" in said(bordered, drop=[0])
    assert ALARM + "4 decimals" in said(G, jitter=np.pi * 1e-6)
    G += 1e-4 * np.eye(40, k=1)  # so the mean has a fifth decimal
    assert ALARM + "4 decimals" in said(G, symmetrize="mean")


def test_a_unit_in_the_last_digit_is_no_asymmetry():
    A = wishart(12).round(3)
    A[5, 2] += 1e-3
    result = invert(A)
    assert "symmetric only up to rounding" in result.warnings[0]
    np.testing.assert_allclose(result.inverse, np.linalg.inv((A + A.T) / 2), atol=1e-10)
    A[7, 1] += 2e-3
    for asymmetric in (A, [[2, 0.51], [0.52, 3]]):
        with pytest.raises(NotSymmetricError):
            invert(asymmetric)


def test_the_coarser_of_what_is_declared_and_what_is_found():
    def declared(A, **parts):
        given = Input(ArrayMatrix(A), rounding=Rounding("what was declared", **parts))
        return said(given, solve.invert, options=Options())

    G = centred_kinship(40, 0).round(4)
    assert ALARM + "4 decimals" in declared(G, digits=Digits(decimals=8))
    assert ALARM + "what was declared" in declared(G, step=1e-3)
    assert not declared(banded([0.2, -0.1], 100), digits=Digits(decimals=2))


def banded(entries, size):
    return toeplitz(np.r_[entries, np.zeros(size - len(entries))])


def laplacian(weights):
    """Of a path."""
    W = np.diag(weights, 1) + np.diag(weights, -1)
    return np.diag(W.sum(axis=0)) - W


def pedigree(size):
    rng, A = np.random.default_rng(0), np.eye(size)
    for i in range(4, size):
        sire, dam = rng.integers(max(0, i - 20), i, 2)
        A[i, :i] = A[:i, i] = (A[sire, :i] + A[dam, :i]) / 2
        A[i, i] = 1 + A[sire, dam] / 2
    return A


WEIGHTS = np.random.default_rng(0).integers(1, 100, 119) / 100
STEPS = np.minimum.outer(*[np.arange(1.0, 121)] * 2)
BENDS = np.diff(np.eye(60), 2, axis=0)
LOADINGS = np.random.default_rng(0).integers(1, 20, (6, 3)) / 10
EXACT = {  # the matrix, and its rank
    "whole numbers": (STEPS, 120),
    "thousands": (1000 * STEPS, 120),
    "0.9 and 2.1": (banded([2.1, -0.9], 120), 120),
    "typed": (toeplitz([1, 0.99, 0.98]), 3),
    "equal correlations": (0.9995 + 0.0005 * np.eye(40), 40),
    "weights of 0.1": (laplacian(np.full(119, 0.1)), 119),
    "weights of two decimals": (laplacian(WEIGHTS), 119),
    "with a ridge": (laplacian(WEIGHTS[:9]) + 0.01 * np.eye(10), 10),
    "grounded": (laplacian(WEIGHTS[:40])[1:, 1:], 40),
    "second differences": (BENDS.T * WEIGHTS[:58] @ BENDS, 58),
    "Brownian motion": (STEPS / 100, 120),
    "in steps of 0.05": (STEPS[:12, :12] / 20, 12),
    "a nugget": (LOADINGS @ LOADINGS.T + 0.001 * np.eye(6), 6),
    "pedigree": (pedigree(60), 60),
    "sixty-fourths": (STEPS / 64, 120),
    "Hilbert": (hilbert(9), 9),
    "kernel": (kernel("matern52", 100, length_scale=20), 100),
}


@pytest.mark.parametrize("case", EXACT)
def test_exact_numbers_raise_no_alarm(case):
    A, rank = EXACT[case]
    assert ALARM not in said(A)
    result, expected = invert(A, pseudo=True), np.linalg.pinv(A, 1e-14, True)
    assert result.rank == rank
    assert norm(result.inverse - expected) < 1e-4 * norm(expected)


@pytest.mark.parametrize("case", ["weights of two decimals", "Brownian motion"])
def test_nor_do_they_as_text(ibmi, here, case):
    np.savetxt("a.txt", EXACT[case][0], "%.2f")
    run = ibmi("invert", "a.txt", "--pseudo", "-o", "h.npy", "--json")
    assert json.loads(run.stdout)["rank"] == EXACT[case][1]


@pytest.mark.parametrize("size", [7, 30, 300])
def test_a_laplacian_that_was_rounded_does_not_pass_for_exact(size):
    weights = np.random.default_rng(size).uniform(1, 2, size + 8)
    for L in (laplacian(weights).round(7), (np.eye(size) - 1 / size).round(6)):
        assert factorize(L, pseudo=True).rank == len(L) - 1


def test_an_ordinary_call_reads_no_sample(monkeypatch):
    monkeypatch.setattr(resolution, "_sample", None)
    for A in (wishart(50), wishart(50).round(6), single(wishart(50)), hilbert(6), STEPS):
        invert(A)
    factorize(KernelMatrix(np.arange(100.0), "matern32"))


@given(st.integers(0, 999), st.sampled_from(list(ROUNDINGS)), st.integers(0, 19))
def test_a_glance_bounds_what_the_sample_shows(seed, how, row):
    A = ArrayMatrix(ROUNDINGS[how][0](wishart(20, seed)))
    found = resolution.rounding_of(A, None, None)
    assert np.greater_equal(resolution.coarsest_limits(A, row), found.limits).all()
