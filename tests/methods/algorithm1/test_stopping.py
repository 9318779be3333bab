import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from ibmi_cli import NotConvergedError, invert
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.methods.algorithm1.iteration import Sweeps
from ibmi_cli.options import Options, SweepOptions
from ibmi_cli.solver.verification import Accuracy
from tests.methods.algorithm1.cases import (
    MATRICES,
    PARTITIONS,
    converge,
    covers,
    kernel,
    residual,
    scaled,
    wishart,
)

SLOW = kernel("rbf", 256, of=4096)
HALVES = PARTITIONS["halves"]


def run(A, accept=None, **options):
    options = Options.given(method="ibmi", **options)
    return converge(A, options, accept or (lambda H: residual(A, H) <= options.tol))


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("matrix", MATRICES)
def test_the_result_is_the_inverse(matrix, accelerate):
    A = MATRICES[matrix]
    H, history = run(A, overlap=0.3, accelerate=accelerate)
    exact = np.linalg.inv(A)
    assert np.array_equal(H, H.T)
    assert np.abs(H - exact).max() < 1e-7 * np.abs(exact).max()
    assert history[-1] < 1e-8


@given(covers(), st.booleans())
def test_any_cover_converges(sets, accelerate):
    A = wishart(1 + max(map(max, sets)))
    H, _ = run(A, sets=sets, accelerate=accelerate)
    np.testing.assert_allclose(H, np.linalg.inv(A), atol=1e-6)


def test_a_zero_estimate_is_not_believed():
    A = block_diag(kernel("rbf", 300, length_scale=0.5), np.eye(100))
    papers = Sweeps(A, SweepOptions(overlap=0))
    assert papers.sweep() == 0
    assert residual(A, papers.inverse()) > 1e-3
    H, history = run(A, overlap=0)
    assert residual(A, H) < 1e-8
    assert len(history) > 5


def test_an_estimate_that_stalls_does_not_hold_up_a_good_answer():
    A = kernel("matern32", 600, of=4096, length_scale=40)
    H, history = run(A, overlap=0.5, accept=lambda H: residual(A, H) < 1e-6, tol=1e-14)
    assert residual(A, H) < 1e-6
    assert min(history) > 1e-14
    assert len(history) < 10


@pytest.mark.parametrize("guess", ["identity", "block-inverse", "monte-carlo", "takahashi"])
def test_units_do_not_matter(guess):
    A = scaled(SLOW, 150)
    assert A.diagonal().min() < 1e-140 < 1e140 < A.diagonal().max()
    H, history = run(A, initial_guess=guess)
    assert residual(A, H) < 1e-8
    assert np.array_equal(H, H.T)
    assert history == pytest.approx(run(SLOW, initial_guess=guess)[1], rel=1e-3, abs=1e-10)


def test_a_guess_is_in_the_units_of_the_matrix():
    A = scaled(SLOW, 150)
    assert len(run(A, initial_guess=run(A, tol=1e-10)[0], **HALVES)[1]) == 1


@pytest.mark.parametrize(("allowed", "done"), [(300, 300), (20, 5), (2, 2)])
def test_a_slow_partition_names_the_remedies_and_ends_early_if_hopeless(allowed, done):
    remedies = "overlap.*accelerate=True.*max_iterations.*method='auto'"
    with pytest.raises(NotConvergedError, match=rf"{allowed}.* after {done},.*0\.9596.*{remedies}"):
        invert(SLOW, max_iterations=allowed, **HALVES)


def test_the_last_sweep_is_tested_even_if_the_estimate_is_high():
    _, history = run(SLOW, max_iterations=450, **HALVES)
    assert len(history) == 450


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("matrix", ["rbf", "wishart"])
def test_it_gives_up_once_only_rounding_changes_the_iterate(matrix, accelerate, monkeypatch):
    monkeypatch.setattr(Accuracy, "meets_tolerance", lambda *_: False)
    done, options = [], {"method": "ibmi", "tol": 1e-20, "accelerate": accelerate}
    with pytest.raises(NotConvergedError, match=r"rounding.*method='auto'"):
        invert(MATRICES[matrix], **options, progress=lambda *a: done.append(a))
    assert len(done) < 120


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("below", [1e-6, 1e-2])
@pytest.mark.parametrize("matrix", ["exp", "wishart"])
def test_an_indefinite_matrix_with_definite_blocks_is_noticed_early(matrix, below, accelerate):
    values, vectors = np.linalg.eigh(MATRICES[matrix])
    A = MATRICES[matrix] - (values[0] + below) * np.outer(vectors[:, 0], vectors[:, 0])
    A = (A + A.T) / 2
    done = []
    with pytest.raises(Breakdown):
        run(A, accelerate=accelerate, progress=lambda *a: done.append(a))
    assert 1 <= len(done) <= 5


def test_a_row_repeated_in_another_block_is_noticed():
    rows = np.r_[:140, 3]
    with pytest.raises(Breakdown):
        run(MATRICES["exp"][np.ix_(rows, rows)])


def test_progress_and_repeatability():
    calls = []
    H, history = run(SLOW, progress=lambda *call: calls.append(call))
    assert calls == [("Sweeping", r + 1, 500) for r in range(len(history))]
    assert np.array_equal(H, run(SLOW)[0])
