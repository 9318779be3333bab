"""Plain `invert` finds the structure in a matrix, and is right whether or not there is any."""

import gc
import mmap
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ibmi_cli import KernelMatrix, factorize, invert
from ibmi_cli.linalg.dense import restore_order
from ibmi_cli.matrices.fields import gmrf_precision
from tests.support import assert_promise, kernel, shuffled, wishart

seeds = st.integers(0, 999)
sizes = st.integers(1200, 1500)
few = settings(max_examples=6)


def assert_fast_and_right(A):
    result = invert(A)
    assert result.method == "multilevel"
    assert_promise(A, result)


@pytest.mark.slow
@few
@given(st.sampled_from(["exp", "rbf", "iquad", "matern32"]), sizes, seeds)
def test_shuffles(name, size, seed):
    A = shuffled(kernel(name, size), seed)
    assert_fast_and_right(A)
    assert factorize(A).ranks[0] <= 2 * factorize(kernel(name, size)).ranks[0] + 10


@pytest.mark.slow
@few
@given(sizes, seeds)
def test_duplicated_points_with_noise(size, seed):
    points = np.random.default_rng(seed).integers(size // 4, size=size)
    assert_fast_and_right(KernelMatrix(points, "matern32", noise=0.01).dense())


@pytest.mark.slow
@few
@given(sizes, st.integers(2, 30), seeds)
def test_clusters(size, count, seed):
    rng = np.random.default_rng(seed)
    centres = 100 * rng.standard_normal((count, 2))
    points = centres[rng.integers(count, size=size)] + 0.3 * rng.standard_normal((size, 2))
    A = KernelMatrix(points, "rbf", length_scale=2, noise=0.1).dense()
    assert_fast_and_right(A + 1e-12)  # with no zeros, which the sparse method would take


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 599), st.integers(700, 1299), st.sampled_from([0.4, 1e-5]), st.booleans())
def test_one_stray_entry_far_from_the_diagonal(i, j, value, shuffle):
    A = kernel("exp", 1300, noise=0.5)
    A[i, j] = A[j, i] = A[i, j] + value
    assert_fast_and_right(shuffled(A) if shuffle else A)


def test_a_factor_model_has_the_rank_of_its_factors():
    rng = np.random.default_rng(0)
    B = rng.standard_normal((1600, 40))
    A = B @ B.T + np.diag(rng.uniform(0.5, 2, 1600))
    assert_fast_and_right(A)
    assert set(factorize(A).ranks) == {40}


def test_a_shuffled_plane_is_cut_about_as_well_as_from_its_points():
    points = 40 * np.random.default_rng(0).random((2500, 2))
    K = KernelMatrix(points, "rbf", length_scale=0.5, noise=0.1)
    assert factorize(K.dense()).ranks[0] <= 1.4 * factorize(K).ranks[0]


def test_a_shuffled_sparse_matrix_stays_sparse_and_is_ordered():
    A = gmrf_precision(45)
    order = np.random.default_rng(0).permutation(45**2)
    factor = factorize(A[order][:, order], method="multilevel")
    assert factor.ranks[0] <= 60
    exact = np.linalg.inv(A.toarray()).diagonal()
    np.testing.assert_allclose(factor.diagonal(), exact[order], rtol=1e-9)


@pytest.mark.parametrize("eight_dimensions", [False, True])
def test_no_structure_goes_to_cholesky_without_a_warning(eight_dimensions):
    points = np.random.default_rng(0).random((1300, 8))
    A = (
        KernelMatrix(points, length_scale=1, noise=0.1).dense()
        if eight_dimensions
        else wishart(1300)
    )
    result = invert(A)
    assert (result.method, result.warnings) == ("cholesky", ())
    assert_promise(A, result)


@pytest.mark.parametrize("method", ["multilevel", "cholesky", "ibmi"])
def test_a_call_leaves_no_arrays_for_the_garbage_collector(method):
    A = kernel("rbf", 1200)
    invert(A, method=method)
    gc.disable()
    tracemalloc.start()
    try:
        invert(A, method=method)
        left, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < A.nbytes / 50


@given(st.permutations(range(9)))
def test_an_order_is_undone_in_place(order):
    H = np.arange(81.0).reshape(9, 9)
    permuted = H[np.ix_(order, order)]
    restore_order(permuted, np.array(order))
    assert np.array_equal(permuted, H)


@pytest.mark.slow
def test_an_inverse_that_is_a_band_is_written_only_there():
    result = invert(A := kernel("exp", 4096))
    H, rho = result.inverse, A[0, 1]
    assert (result.method, result.warnings) == ("multilevel", ())
    np.testing.assert_allclose(H.diagonal(1), -rho / (1 - rho**2), rtol=1e-8)
    assert_promise(A, result)
    assert not H[:256, 512:].any() and H.flags.writeable and H.flags.c_contiguous
    assert sys.platform != "linux" or isinstance(H.base, mmap.mmap)
