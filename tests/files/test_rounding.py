"""A matrix whose least eigenvalue is within its own rounding is never inverted without a word."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from ibmi_cli import NotPositiveDefiniteError, factorize, invert
from ibmi_cli.files.read import read_matrix
from ibmi_cli.options import Options
from ibmi_cli.solver.checks import check
from tests.support import centred_kinship, kernel, wishart

pytestmark = pytest.mark.usefixtures("here")
WARNING = "probably singular"


def text(form, through=lambda A: A):
    def save(A):
        np.savetxt("a.txt", through(A), form)
        return ["a.txt"]

    return save


def frame(through, name="a.csv"):
    def save(A):
        table = pd.DataFrame(through(A))
        (table.to_csv if name == "a.csv" else table.to_excel)(name, index=False, header=False)
        return [name]

    return save


def single(A):
    return A.astype(np.float32)


def npy(A):
    np.save("a.npy", single(A))
    return ["a.npy"]


def market(A):
    scipy.io.mmwrite("a.mtx", sparse.coo_array(A), precision=6)
    return ["a.mtx"]


def packed(A):
    with h5py.File("a.h5", "w") as file:
        file["a"] = np.rint(A / 1e-4).astype(np.int16)
        file["a"].attrs["scale_factor"] = 1e-4
    return ["a.h5"]


def zarr_folder(A):
    zarr.create_array("a.zarr", shape=A.shape, dtype="f4", overwrite=True)[...] = A
    return ["a.zarr"]


SAVERS = {
    "6 decimals": text("%.6f"),
    "3 decimals": text("%.3f"),
    "6 digits": text("%.6g"),
    "exponents": text("%.4e"),
    "large units": text("%.5e", lambda A: 1e9 * A),
    "rounded, then printed in full": text("%.18e", lambda A: A.round(5)),
    "rounded, then printed with zeros": text("%.6f", lambda A: A.round(3)),
    "float32 printed in full": text("%.18e", single),
    "float32 printed short": frame(single),
    "zeros left off": frame(lambda A: A.round(6)),
    "sheet": frame(lambda A: A.round(6), "a.xlsx"),
    "float32": npy,
    "only a part": lambda A: [*npy(A), "--only=diagonal"],
    "Matrix Market": market,
    "packed": packed,
    "Zarr": zarr_folder,
}


@pytest.mark.slow
@pytest.mark.parametrize("how", SAVERS)
def test_singular_matrices_are_told_and_definite_ones_are_not(ibmi, how):
    codes = set()
    for seed in range(10):
        A = centred_kinship(20 + 3 * seed, seed)
        run = ibmi("invert", *SAVERS[how](A), "-o", "h.npy")
        assert "singular" in run.stderr, seed
        codes.add(run.exit_code)
    assert codes == {0, 1}  # as the rounding falls
    run = ibmi("invert", *SAVERS[how](A + 0.02 * np.eye(len(A))), "-o", "h.npy")
    assert (run.exit_code, "Warning" in run.stderr) == (0, False)


@pytest.mark.parametrize(("size", "decimals"), [(3, 6), (3, 2), (300, 6)])
def test_entries_that_are_all_rounded_the_same_way(ibmi, size, decimals):
    np.savetxt("a.txt", np.eye(size) - 1 / size, f"%.{decimals}f")
    run = ibmi("invert", "a.txt", "-o", "h.npy")
    assert run.exit_code == 0
    assert run.stderr.count(WARNING) == 1
    assert f"{decimals} decimals" in run.stderr


def chain(size):
    return 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("A", "form"),
    [
        (chain(2), "%d"),
        (chain(300), "%.1f"),
        (0.1 * chain(300), "%g"),
        (1.25 * chain(300), "%g"),
        (0.37 * chain(900), "%.6f"),
        (0.37 * chain(300), "%.18e"),
        (np.array([[1, 0.9, 0.8], [0.9, 1, 0.9], [0.8, 0.9, 1]]), "%g"),
        (np.array([[1, 0.999], [0.999, 1]]), "%g"),
        (np.eye(8) * 8.000001 - 1, "%.6f"),
        (np.corrcoef(np.random.default_rng(0).standard_normal((150, 300))), "%.2f"),
    ],
)
def test_exact_numbers_and_coarse_ones_that_suffice_get_no_warning(ibmi, A, form):
    np.savetxt("a.txt", A, form)
    run = ibmi("invert", "a.txt", "-o", "h.npy")
    assert (run.exit_code, WARNING in run.stderr) == (0, False)


@given(st.integers(3, 80), st.integers(0, 999), st.booleans())
def test_a_singular_matrix_computed_in_float32(size, seed, in_units):
    rng = np.random.default_rng(seed)
    X = single(rng.standard_normal((size, size - 1)) * rng.lognormal(0, 3 * in_units, (size, 1)))
    try:
        said = " ".join(invert(X @ X.T).warnings)
    except NotPositiveDefiniteError as error:
        said = str(error)
    assert "singular" in said


def test_float32_in_every_container_of_python():
    A = single(np.eye(300) - 1 / 300)
    A[np.diag_indices(300)] += np.float32(1.2e-7)
    mixed = pd.DataFrame(A).astype({0: "float64", 1: "Float32"})
    for container in (A, sparse.csr_array(A), mixed):
        for call in (invert, factorize):
            assert "rounding of its entries to float32" in call(container).warnings[-1]


@pytest.mark.slow
def test_float32_that_suffices_gets_no_warning():
    for A in (chain(3000), kernel("matern32", 2000), wishart(500)):
        assert not invert(single(A)).warnings


def test_six_decimals_of_numbers_above_ten_are_not_taken_for_float32(here):
    """Below 16, each of them is also the shortest form of a float32."""
    np.savetxt("a.txt", wishart(20) + 11 * np.eye(20), "%.6f")
    assert check(read_matrix("a.txt"), Options()).rounding.name == "6 decimals"
