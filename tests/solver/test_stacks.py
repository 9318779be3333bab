"""Arrays of shape (..., p, p), in Python and in files."""

import json

import h5py
import numpy as np
import pytest
import rdata
import xarray
import zarr
from astropy.io import fits
from numpy.testing import assert_allclose
from scipy.io import savemat

from ibmi_cli import InputError, MatrixError, SingularMatrixError, factorize, invert
from ibmi_cli.files.read import read_matrix
from tests.support import centred_kinship, condition, kernel, wishart

pytestmark = pytest.mark.usefixtures("either_way")


def stack(*shape, p):
    return np.reshape([wishart(p, k) for k in range(np.prod(shape))], (*shape, p, p))


@pytest.mark.parametrize("p", [1, 3, 16, 40])
@pytest.mark.parametrize("shape", [(1,), (21,), (2, 1, 5)])
def test_each_matrix_agrees_with_lapack(shape, p):
    result = invert(A := stack(*shape, p=p))
    assert_allclose(result.inverse, np.linalg.inv(A), rtol=1e-9, atol=1e-11)
    assert np.array_equal(result.inverse, result.inverse.mT)
    assert_allclose(result.logdet, np.linalg.slogdet(A)[1], atol=1e-11)
    assert result.residual.shape == result.condition.shape == shape
    shares = result.condition.ravel() / [condition(each) for each in A.reshape(-1, p, p)]
    assert shares.min() > 0.4 and shares.max() < 1 + 1e-9 and result.residual.max() < 1e-12
    assert (result.method, result.size, result.rank, result.warnings) == ("cholesky", p, p, ())
    assert "×".join(map(str, A.shape)) in repr(result)


def test_several_tasks_and_their_progress():
    A, seen = np.tile(stack(7, p=20), (60, 1, 1)), []
    result = invert(A, progress=lambda *step: seen.append(step))
    assert_allclose(result.inverse, np.linalg.inv(A), atol=1e-11)
    assert any(done == total > 1 for _, done, total in seen)


@pytest.mark.parametrize(
    "options",
    [{"jitter": 0.5}, {"samples": 90}, {"drop": [1, 4]}, {"symmetrize": "lower"}, {"blocks": 2}],
    ids=str,
)
def test_options_hold_for_each(options):
    result, alone = invert(A := stack(3, p=8), **options), [invert(B, **options) for B in A]
    assert_allclose(result.inverse, [each.inverse for each in alone], atol=1e-12)
    assert result.iterations == max(each.iterations for each in alone)
    assert (result.logdet is None) == (alone[0].logdet is None)


def test_large_matrices_get_their_own_methods():
    result = invert(A := np.array([kernel("exp", 600), kernel("iquad", 600)]))
    assert result.method == "multilevel"
    assert_allclose(result.inverse @ A, [np.eye(600)] * 2, atol=1e-7)


def test_nested_lists_and_a_data_array():
    A = stack(2, p=3)
    for held in (A.tolist(), xarray.DataArray(A, {"t": [5, 6], "i": list("abc")}, list("tij"))):
        assert_allclose(invert(held).inverse, np.linalg.inv(A))


def test_a_refusal_names_the_matrix_and_its_remedies_serve_the_stack():
    A = stack(2, 3, p=6)
    A[1, 0] = centred_kinship(6, 0)
    with pytest.raises(SingularMatrixError, match=r"^Matrix \[1, 0\] of the stack") as alone:
        invert(A)
    assert alone.value.rank == 5
    assert invert(A, pseudo=True).rank.tolist() == [[6, 6, 6], [5, 6, 6]]
    A[1, 2] -= (np.linalg.eigvalsh(A[1, 2])[0] + 1e-10) * np.eye(6)  # jitter alone mends this
    with pytest.raises(SingularMatrixError, match="Other matrices of the stack") as several:
        invert(A)
    assert 0 < len(several.value.remedies) < len(alone.value.remedies)
    for remedy in several.value.remedies:
        assert invert(A, **remedy).inverse.shape == A.shape
    with pytest.raises(MatrixError, match=r"Matrix \[1, 0\]") as unexplained:
        invert(A, explain=False)
    assert not unexplained.value.remedies


def test_warnings_name_their_matrices_and_none_is_lost():
    A = stack(12, p=2)
    A[3:] = [[1, 1 - np.pi * 1e-11], [1 - np.pi * 1e-11, 1]]
    *named, others = invert(A).warnings
    assert [each[:23] for each in named] == [f"Matrix [{k}] of the stack" for k in range(3, 8)]
    assert others.startswith("4 more") and "[8], [9], [10], [11]." in others


@pytest.mark.parametrize(
    ("call", "shape", "words"),
    [
        (factorize, (2, 3, 3), "one at a time"),
        (invert, (3, 3, 2), "last two axes"),
        (invert, (0, 3, 3), "empty"),
    ],
)
def test_what_is_no_stack_to_invert(call, shape, words):
    with pytest.raises(InputError, match=words):
        call(np.ones(shape))


def save_hdf5(name, **arrays):
    with h5py.File(name, "w") as file:
        file.update(arrays)


SAVED = {
    "a.npy": np.save,
    "a.npz": lambda name, A: np.savez_compressed(name, times=np.arange(4.0), cov=A),
    "a.h5": lambda name, A: save_hdf5(name, times=np.arange(4.0), cov=A),
    "a.mat": lambda name, A: savemat(name, {"cov": A}),
    "a.fits": lambda name, A: fits.writeto(name, A),
    "a.zarr": lambda name, A: zarr.save_array(name, A),
    "a.rds": lambda name, A: rdata.write_rds(name, A),
    "a.nc": lambda name, A: xarray.DataArray(A, name="cov").to_netcdf(name, engine="scipy"),
}


@pytest.mark.parametrize("name", SAVED)
def test_files(ibmi, here, name):
    SAVED[name](name, (A := stack(4, p=3))[:, None])
    output = "h" + name[1:].replace(".nc", ".npy").replace(".rds", ".npy")
    run = ibmi("invert", name, "-o", output, "--json")
    assert run.exit_code == 0 and "4 matrices of order 3" in run.stderr, run.stderr
    assert_allclose(read_matrix(output, stacks=True).stack, np.linalg.inv(A))
    assert_allclose(json.loads(run.stdout)["logdet"], np.linalg.slogdet(A)[1])


def test_a_single_matrix_goes_before_a_stack_unless_the_key_names_that(ibmi, here):
    np.savez("a.npz", one=wishart(5), many=stack(2, p=3))
    np.savez("b.npz", many=stack(2, p=3), more=stack(3, p=3))
    np.save("c.npy", stack(1, p=4))
    for arguments, shape in (
        (["a.npz"], (5, 5)),
        (["a.npz", "--key=many"], (2, 3, 3)),
        (["c.npy"], (4, 4)),
    ):
        assert ibmi("invert", *arguments, "-o", "h.npy").exit_code == 0
        assert np.load("h.npy").shape == shape
    for arguments, words in (
        (["b.npz", "-o", "h.npy"], "many (2×3×3), more (3×3×3). Choose one with --key"),
        (["b.npz", "--key=many", "-o", "h.csv"], "Cannot write a stack"),
        (["b.npz", "--key=many", "-o", "h.npy", "--only=diagonal"], "one at a time"),
    ):
        run = ibmi("invert", *arguments)
        assert run.exit_code == 2 and words in run.stderr, run.stderr


def test_rounding_that_a_file_declares_is_not_forgotten(ibmi, here):
    """The values themselves have all their digits, so only the file tells of their steps."""
    step, B = np.pi / 1000, centred_kinship(30, 0)
    packed = np.round(np.array([wishart(30), B]) / step).astype(np.int16)
    packed[1] += np.eye(30, dtype=np.int16)  # definite, but only by a step
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("cov", data=packed).attrs["scale_factor"] = step
    (warning,) = json.loads(ibmi("invert", "a.h5", "-o", "h.npy", "--json").stdout)["warnings"]
    assert warning.startswith("Matrix [1] of the stack: The matrix is probably singular")
