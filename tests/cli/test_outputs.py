"""Triplets, patterns and partial correlations: right, whole, and read back with their labels."""

import json
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, linalg, sparse

from ibmi_cli import invert, read, write
from ibmi_cli.matrices.partial import partial_correlations
from tests.support import grid_laplacian, kernel, residual, wishart

pytestmark = pytest.mark.usefixtures("here")

LABELS = ("FID", "New York", "=1+1", 'say "x"', "7", "#8", "a,b", "σ₈", "tab\there")
Q = (grid_laplacian(3) + sparse.eye_array(9)).toarray()
H = np.linalg.inv(Q)


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def partial(H):
    roots = np.sqrt(H.diagonal())
    return 2 * np.eye(len(H)) - H / np.outer(roots, roots)


def run(ibmi, *arguments):
    result = ibmi("invert", *arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def pedigree(size, founders=10):
    """The relationship matrix by the tabular method, and the pairs of parent, child and mate."""
    rng, A, related = np.random.default_rng(0), np.eye(size), np.eye(size, dtype=bool)
    for i in range(founders, size):
        parents = rng.choice(i, 2, replace=False)
        A[i, :i] = A[:i, i] = A[parents, :i].mean(axis=0)
        A[i, i] = 1 + A[*parents] / 2
        related[np.ix_([i, *parents], [i, *parents])] = True
    return A, related


@pytest.mark.parametrize("units", [1.0, 1e30])
def test_a_pedigrees_triplets_are_those_of_hendersons_rules_in_any_units(ibmi, units):
    A, related = pedigree(60)
    scale = np.geomspace(1 / units, units, 60)
    np.save("a.npy", A * np.outer(scale, scale))
    run(ibmi, "a.npy", "-o", "h.giv")
    i, j, values = np.loadtxt("h.giv", unpack=True)
    places = np.nonzero(np.tril(related))  # by rows, and from 1 in the file
    assert_array_equal([i - 1, j - 1], places)
    assert_allclose(values * scale[places[0]] * scale[places[1]], np.linalg.inv(A)[places], 1e-9)
    assert not Path("h.giv.id").exists()


@pytest.mark.parametrize("tol", [1e-10, 1e-6, 1e-2, 0.9])
@pytest.mark.parametrize("name", ["matern32", "rbf", "cauchy"])
def test_what_is_left_out_of_triplets_keeps_the_promise(ibmi, name, tol):
    np.save("a.npy", A := kernel(name, 200))
    report = run(ibmi, "a.npy", "-o", "h.txt", "--layout", "triplets", "--tol", tol)
    written, exact = dense(read("h.txt").matrix), np.linalg.inv(A)
    assert residual(A, written) / 2 <= report["residual"] <= tol
    assert np.linalg.norm(written - exact) <= tol * np.linalg.norm(exact)
    assert np.linalg.eigvalsh(written)[0] > 0
    assert name == "cauchy" or np.count_nonzero(written) < A.size * 0.7


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
@given(
    size=st.integers(1, 5),
    seed=st.integers(0, 20),
    labelled=st.booleans(),
    name=st.sampled_from(["h.giv", "h.csv", "h.tsv"]),
)
def test_triplets_of_any_size_are_read_back_whole(size, seed, labelled, name):
    rng, labels = np.random.default_rng(seed), LABELS[seed % 5 :][:size]
    A = np.tril(rng.integers(0, 3, (size, size))) * rng.choice([1, 0.3])
    Path(f"{name}.id").unlink(missing_ok=True)
    write(name, A := A + A.T + np.eye(size), labels=labels if labelled else None, layout="triplets")
    back = read(name, input_layout=None if labelled or size > 3 or "giv" in name else "triplets")
    assert_array_equal(dense(back.matrix), A)
    assert (back.labels, back.warnings) == (labels if labelled else None, ())


def _pairs_that_are_nearly_tied():
    """Small entries add up to a large error, and to a small residual."""
    return np.kron(np.eye(12) + 0.9e-5, np.ones((2, 2))) * 1e4 + np.eye(24)


@pytest.mark.parametrize(
    ("corner", "tol"),
    [(_pairs_that_are_nearly_tied(), 1e-5), (linalg.toeplitz([1, 0.8, 0.5]), 0.6)],
    ids=["accurate", "definite"],
)
def test_triplets_need_more_than_a_small_residual(ibmi, corner, tol):
    np.save("a.npy", linalg.block_diag(np.linalg.inv(corner), np.eye(1500)))
    run(ibmi, "a.npy", "-o", "h.giv", "--tol", tol)
    written = dense(read("h.giv").matrix)[: len(corner), : len(corner)]
    assert np.linalg.norm(written - corner) <= tol * np.linalg.norm(corner)
    assert np.linalg.eigvalsh(written)[0] > 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [("-o h.giv --layout long", "holds triplets"), ("-o h.npy --only pattern", "sparse matrix")],
)
def test_a_name_that_does_not_suit_the_result_is_refused_first(ibmi, flags, words):
    result = ibmi("invert", "absent.npy", *flags.split())
    assert (result.exit_code, words in result.stderr) == (2, True)


def test_the_id_has_the_labels_or_the_old_numbers_and_is_never_stale(ibmi):
    np.savez("a.npz", Q=Q, labels=LABELS)
    run(ibmi, "a.npz", "-o", "h.giv")
    assert read("h.giv").labels == LABELS
    np.save("a.npy", Q)
    for flags, numbers in (
        ("--drop 0:1,3:8", "2 3 9"),
        ("--only 4:6", "5 6"),
        ("--keep 0:2", "1 2"),
    ):
        assert not run(ibmi, "a.npy", "-o", "h.giv", *flags.split())["warnings"]
        assert read("h.giv").labels == tuple(numbers.split())
    assert_allclose(read("h.giv").matrix, np.linalg.inv(Q[:2, :2]))


@pytest.mark.parametrize("layout", [None, "long"])
def test_an_id_that_is_left_beside_another_kind_of_text_gives_a_warning(ibmi, caplog, layout):
    np.save("a.npy", Q)
    flags = ["-o", "h.txt", *["--layout", layout] * bool(layout)]
    assert not run(ibmi, "a.npy", *flags)["warnings"]
    write("h.txt", H, labels=LABELS, layout="triplets")
    assert "h.txt.id was not written with" in run(ibmi, "a.npy", *flags)["warnings"][0]
    caplog.clear()
    write("h.txt", H, labels=LABELS[::-1], layout=layout)
    assert (read("h.txt").labels, caplog.text) == (LABELS[::-1], "")
    write("h.txt", H, layout=layout)
    assert "h.txt.id was not written with" in caplog.text


@pytest.mark.parametrize("fault", ["input", "folder"])
def test_an_id_that_cannot_be_written_is_refused_before_the_work(ibmi, fault):
    np.save("a.npy", -Q)  # which would exit 1
    Path("h.giv.id").write_text("0:3\n") if fault == "input" else Path("h.giv.id").mkdir()
    result = ibmi("invert", "a.npy", "-o", "h.giv", *["--keep", "@h.giv.id"] * (fault == "input"))
    assert (result.exit_code, fault in result.stderr) == (2, True)


@pytest.mark.parametrize("failing", [1, 2])
def test_neither_file_is_renamed_until_both_are_on_the_disk(ibmi, here, monkeypatch, failing):
    np.savez("a.npz", Q=Q, labels=LABELS)
    for name in ("h.giv", "h.giv.id"):
        Path(name).write_text("old")
    calls = []

    def fsync(descriptor):
        calls.append(descriptor)
        if len(calls) == failing:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", fsync)
    assert ibmi("invert", "a.npz", "-o", "h.giv").exit_code == 2
    assert {path.read_text() for path in here.iterdir() if "giv" in path.name} == {"old"}


@pytest.mark.slow
def test_a_real_pedigree_has_the_entries_of_its_sparse_inverse(ibmi, real_data):
    run(ibmi, path := real_data / "sommer_gryphon.RData", "-o", "h.giv")
    assert len(Path("h.giv").read_text().splitlines()) == 3341
    given, back = read(path), read("h.giv")
    assert back.labels == given.labels
    assert_allclose(dense(back.matrix), np.linalg.inv(dense(given.matrix)), atol=1e-12)


@pytest.mark.parametrize("output", ["h.mtx", "h.npz", "h.mat", "h.csv", "h.txt", "h.giv"])
def test_the_inverse_on_its_pattern(ibmi, output):
    np.savez("a.npz", Q=Q, labels=LABELS)
    for flags, expected in (([], H), (["--partial-correlations"], partial(H))):
        run(ibmi, "a.npz", "--only", "pattern", "-o", output, *flags)
        back = read(output)
        assert_allclose(dense(back.matrix), expected * (Q != 0))
        assert back.labels == LABELS


def test_other_programs_read_a_pattern_as_sparse(ibmi):
    np.savez("a.npz", Q=np.tril(Q).T, labels=LABELS)
    readers = {
        "mtx": lambda name: io.mmread(name, spmatrix=False),
        "npz": sparse.load_npz,
        "mat": lambda name: io.loadmat(name, spmatrix=False)["inverse"],
    }
    for extension, reader in readers.items():
        run(ibmi, "a.npz", "--only", "pattern", "--symmetrize", "upper", "-o", f"h.{extension}")
        assert reader(f"h.{extension}").nnz == np.count_nonzero(Q)


def test_a_pattern_too_large_for_the_memory_is_refused(ibmi, monkeypatch):
    monkeypatch.setattr("ibmi_cli.parts.available_memory", lambda: 1000)
    np.save("a.npy", Q)
    result = ibmi("invert", "a.npy", "--only", "pattern", "-o", "h.mtx")
    assert result.exit_code == 2 and "is for a sparse matrix" in result.stderr


def test_labels_from_beside_the_input_reach_the_new_kinds_of_output(ibmi):
    np.savetxt("a.txt", Q[:3, :3], header="x y z")
    for flags in ("h.giv", "h.csv --only pattern", "h.csv --partial-correlations"):
        run(ibmi, "a.txt", "-o", *flags.split())
        assert read(flags.split()[0]).labels == ("x", "y", "z")


def test_partial_correlations_are_those_of_the_residuals_of_regressions(ibmi):
    X = np.random.default_rng(0).standard_normal((200, 5)) @ wishart(5)
    others = np.c_[np.ones(200), X[:, 2:]]
    left = X[:, :2] - others @ np.linalg.lstsq(others, X[:, :2])[0]
    pd.DataFrame(X, columns=list("abcde")).cov().to_csv("c.csv")
    run(ibmi, "c.csv", "--partial-correlations", "--samples", 200, "-o", "p.csv")
    P = pd.read_csv("p.csv", index_col=0)
    assert P.loc["a", "b"] == pytest.approx(np.corrcoef(left.T)[0, 1])
    assert P.equals(P.T) and (np.diag(P) == 1).all()
    pd.testing.assert_frame_equal(invert(read("c.csv")).partial_correlations(), P)


def test_partial_correlations_of_parts_stacks_and_dask_arrays(ibmi):
    np.save("a.npy", Q)
    np.save("stack.npy", [Q, H])
    P = partial(H)
    for arguments, expected in (
        ("a.npy --only 2:5", P[2:5, 2:5]),
        ("a.npy --only blocks:3", np.vstack([P[k : k + 3, k : k + 3] for k in (0, 3, 6)])),
        ("stack.npy", [P, partial(Q)]),
    ):
        run(ibmi, *arguments.split(), "--partial-correlations", "-o", "p.npy")
        assert_allclose(np.load("p.npy"), expected, atol=1e-14)
    assert_allclose(partial_correlations(da.from_array(H, (4, 2))).compute(), P)


def test_partial_correlations_leave_the_inverse_alone_and_a_constant_untied():
    result = invert(linalg.block_diag(Q, 0), pseudo=True)
    assert_allclose(result.partial_correlations(), linalg.block_diag(partial(H), 1))
    assert_allclose(result.inverse[:9, :9], H)
