"""A refusal is data: where the fault is, and calls that work."""

import logging
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ibmi_cli import (
    KernelMatrix,
    MatrixError,
    NotConvergedError,
    NotFiniteError,
    NotPositiveDefiniteError,
    NotSymmetricError,
    SingularMatrixError,
    factorize,
    invert,
)
from ibmi_cli.methods import multilevel
from ibmi_cli.methods.multilevel.tree import Node
from ibmi_cli.solver import eigenpair
from tests.cli.test_remedies import CASES, emptied, few_samples, labelled, pairwise, repeated
from tests.support import centred_kinship, kernel, wishart


def changed(A, i, j, value):
    A[i, j] = value
    return A


def refusal_of(A, call=invert, **keywords):
    with pytest.raises(MatrixError) as refusal:
        call(A, **keywords)
    return refusal.value


KEYWORDS = {
    "": {},
    "--keep 2:8 --drop 3:4": {"keep": slice(2, 8), "drop": [3]},
    "--method sparse": {"method": "sparse"},
    "--pseudo": {"pseudo": True},
    "--blocks 2 --accelerate": {"blocks": 2, "accelerate": True},
    "--clip-eigenvalues 1e-18": {"clip_eigenvalues": 1e-18},
    "--rank 30": {"rank": 30},
}
REFUSED = {name: (A, KEYWORDS[flags]) for name, (A, flags, *_) in CASES.items()} | {
    "one triangle": (np.tril(wishart(6)), {}),
    "not symmetric": (changed(wishart(6), 4, 1, 0.3), {"tol": 1e-3}),
    "a missing entry": (changed(wishart(6), 4, 1, np.nan), {}),
    "missing rows, and singular": (np.pad(few_samples(), (0, 1), constant_values=np.nan), {}),
    "labels that look like positions": (labelled(emptied([2]), [2, 1, 7, 0, 3, 4, 5, 9]), {}),
    "singular, as the mean": (np.triu(repeated([0, 1, 0])), {"symmetrize": "upper"}),
    "slow sweeps": (kernel("rbf", 64, of=4096), {"max_iterations": 2, "overlap": 0}),
    "singular, by sweeps": (centred_kinship(9, 0), {"method": "ibmi"}),
    "too low a tol": (np.eye(500) + 1e-3 * wishart(500), {"tol": 1e-17}),
    "a kernel": (KernelMatrix([0.0, 1, 1, 2]), {}),
    "singular, by blocks": (
        sparse.kron(sparse.eye_array(3), np.ones((2, 2))),
        {"method": "blocks"},
    ),
    "after a jitter": (pairwise(), {"jitter": 1e-3, "samples": 100}),
}


@pytest.mark.parametrize("large", [False, True], ids=["small", "as if large"])
@pytest.mark.parametrize("case", REFUSED)
def test_each_remedy_is_a_call_that_works(case, large, monkeypatch):
    if large:
        monkeypatch.setattr(eigenpair, "LARGEST_EIGENPROBLEM", 1)
    A, keywords = REFUSED[case]
    error = pickle.loads(pickle.dumps(refusal_of(A, **keywords)))
    assert "--" not in str(error)
    assert error.remedies or (large and case == "missing rows, and singular")
    for remedy in error.remedies:
        assert invert(A, **remedy).residual < 1e-4
        assert 0 < factorize(A, **remedy).size <= (5 if "keep" in keywords else np.inf)
        assert remedy.get("samples") == keywords.get("samples")


def test_a_remedy_that_would_meet_another_fault_is_left_out():
    assert refusal_of(np.tril(np.ones((3, 3)))).remedies == []
    A = np.array([[1, 0.5], [3, 1]])
    assert refusal_of(A).remedies == [{"symmetrize": "upper"}]


@pytest.mark.parametrize(
    ("A", "kind", "rows", "rank"),
    [
        (emptied([2, 3, 6]), SingularMatrixError, (2, 3, 6), 5),
        (repeated([0, 1, 2, 1]), SingularMatrixError, (1, 3), 3),
        (emptied([0, 7], np.nan), NotFiniteError, (0, 7), None),
        (changed(wishart(6), 4, 1, np.inf), NotFiniteError, (1, 4), None),
        (changed(wishart(6), 4, 1, 0.3), NotSymmetricError, (1, 4), None),
        (np.diag([1, -2.0, 3]), NotPositiveDefiniteError, (1,), None),
        (np.pad(np.array([[1, 2], [2, 1.0]]), (1, 0)), NotPositiveDefiniteError, (0, 1, 2), None),
    ],
)
def test_the_rows_count_from_zero_in_the_matrix_as_given(A, kind, rows, rank):
    error = refusal_of(A)
    assert (type(error), error.rows, error.rank) == (kind, rows, rank)
    error = refusal_of(np.pad(A, (2, 0)), drop=[0, 1])
    assert error.rows == tuple(row + 2 for row in rows)


def test_the_eigenvalue_is_the_least_on_a_unit_diagonal():
    units = np.outer(*[np.arange(1, 21)] * 2)
    error = refusal_of(pd.DataFrame(pairwise() * units))
    assert error.eigenvalue == pytest.approx(np.linalg.eigvalsh(pairwise())[0])
    assert refusal_of(few_samples()).eigenvalue == pytest.approx(0, abs=1e-13)


@pytest.mark.parametrize("call", [invert, factorize])
@pytest.mark.parametrize("case", REFUSED)
def test_without_an_explanation_nothing_more_is_tried(case, call, caplog):
    A, keywords = REFUSED[case]
    if call is factorize and "sweeps" in case:
        call = invert
    kind = type(refusal_of(A, call, **keywords))
    with caplog.at_level(logging.INFO, "ibmi_cli"):
        error = refusal_of(A, call, explain=False, **keywords)
    assert "Looking for a remedy" not in caplog.text and error.remedies == []
    assert isinstance(error, kind) or issubclass(kind, NotPositiveDefiniteError)
    assert isinstance(error, NotConvergedError) == (kind is NotConvergedError)


def test_a_join_that_the_matrix_confirms_ends_the_attempts(caplog):
    A = kernel("exp", 700)
    A[0, -1] = A[-1, 0] = 0.999
    with caplog.at_level(logging.INFO, "ibmi_cli"):
        refusal_of(A, explain=False)
    assert caplog.text.count("compressing") == 1 and "cholesky" not in caplog.text


def test_a_join_that_the_matrix_does_not_confirm_is_tried_again(monkeypatch, caplog):
    monkeypatch.setattr(multilevel, "affordable_error", lambda *_: 0.1)
    with caplog.at_level(logging.INFO, "ibmi_cli"):
        assert factorize(kernel("iquad", 700, length_scale=3.0)).method == "multilevel"
    assert "join into one that is not" in caplog.text


def test_no_inverse_is_formed_from_a_singular_factor(monkeypatch):
    monkeypatch.setattr(Node, "formed", None)
    refusal_of(np.eye(900) - 1 / 900 + 1e-15 * np.eye(900), explain=False)
