"""The tuned sweeps against the literal ones, and both against LAPACK."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ibmi_cli import invert
from ibmi_cli.errors import InputError, ResourceError
from ibmi_cli.linalg.dense import Breakdown
from ibmi_cli.matrices.base import length
from ibmi_cli.methods.algorithm1.forms import Full, LowRankIterate
from ibmi_cli.methods.algorithm1.guesses import initial_guess
from ibmi_cli.methods.algorithm1.iteration import Sweeps, first_approximation
from ibmi_cli.methods.algorithm1.literal import iterates
from ibmi_cli.methods.algorithm1.partition import complement, index_sets
from ibmi_cli.methods.algorithm1.tuning import SAMPLES
from ibmi_cli.options import SweepOptions
from tests.methods.algorithm1.cases import MATRICES, PARTITIONS, VARIANTS, covers, kernel, wishart


def count(A, **options):
    sweeps = Sweeps(A, SweepOptions.given(**options))
    return next(r for r in range(1, 501) if sweeps.sweep() < 1e-8)


def assert_same_iterates(A, options, guess=None, dense=False, sweeps=4):
    tuned = Sweeps(A, options, dense=dense)
    if guess is None:
        guess = np.eye(len(A) - len(tuned.sets[0]))
    d = np.sqrt(A.diagonal())
    for H, error in islice(iterates(A, tuned.sets, guess, options.variant), sweeps):
        assert tuned.sweep() == pytest.approx(error, rel=2e-2, abs=1e-8)
        ours = tuned.inverse()
        assert np.array_equal(ours, ours.T)
        assert np.abs((ours - H) * np.outer(d, d)).max() < 1e-10 * np.abs(H * np.outer(d, d)).max()


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("partition", PARTITIONS)
@pytest.mark.parametrize("matrix", MATRICES)
def test_tuned_iterates_are_the_literal_ones(matrix, partition, dense, variant):
    options = SweepOptions.given(variant=variant, **PARTITIONS[partition])
    assert_same_iterates(MATRICES[matrix], options, dense=dense)


@given(covers(), st.booleans(), st.sampled_from(VARIANTS))
def test_any_cover_gives_the_literal_iterates(sets, smooth, variant):
    size = 1 + max(map(max, sets))
    A = kernel("exp", size) if smooth else wishart(size)
    assert_same_iterates(A, SweepOptions(sets=sets, variant=variant))


@pytest.mark.slow
@pytest.mark.parametrize("partition", ["halves", "default", "red-black"])
@pytest.mark.parametrize("matrix", ["iquad", "scaled"])
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    "name", ["zero", "block-inverse", "monte-carlo", "takahashi", "whole", "corner"]
)
def test_each_guess_gives_the_literal_iterates(name, variant, matrix, partition):
    A, named = MATRICES[matrix], PARTITIONS[partition] | {"variant": variant}
    C = complement(index_sets(len(A), SweepOptions.given(**named))[0], len(A))
    CC, own = np.ix_(C, C), wishart(len(A))
    exact = np.linalg.inv(A)[CC]
    noise = np.random.default_rng(0).standard_normal((len(C), SAMPLES))
    Z = np.linalg.solve(np.linalg.cholesky(np.linalg.inv(exact)).T, noise)
    choice, guess = {
        "zero": (name, 0 * exact),
        "block-inverse": (name, np.linalg.inv(A[CC])),
        "monte-carlo": (name, Z @ Z.T / SAMPLES),
        "takahashi": (name, np.diag(exact.diagonal())),
        "whole": (own, own[CC]),
        "corner": (own[CC].tolist(), own[CC]),
    }[name]
    options = SweepOptions.given(initial_guess=choice, **named)
    assert_same_iterates(A, options, guess, sweeps=2)


def test_monte_carlo_samples_have_the_variances_of_the_inverse():
    A, ones = kernel("exp", 400), np.ones(400)
    guess = initial_guess(A, np.arange(100), "monte-carlo", ones, ones)
    assert np.trace(guess) == pytest.approx(np.trace(np.linalg.inv(A)[100:, 100:]), rel=0.05)


def test_the_exact_guess_needs_one_sweep():
    A = MATRICES["rbf"]
    assert count(A, blocks=2, overlap=0, initial_guess=np.linalg.inv(A)) == 1


@pytest.mark.parametrize(
    ("guess", "words"),
    [
        (np.eye(5), "8×8.*6×6"),
        (np.full((8, 8), np.nan), "not finite"),
        (np.tri(8), "not symmetric"),
        (np.eye(8) * 1j, "complex"),
    ],
)
def test_a_bad_guess_is_refused(guess, words):
    with pytest.raises(InputError, match=words):
        Sweeps(wishart(8), SweepOptions(initial_guess=guess))


def test_a_guess_of_zero_is_for_experiments_only():
    with pytest.raises(InputError, match="one of identity, block-inverse"):
        invert(wishart(8), initial_guess="zero")


def test_a_block_between_two_cuts_is_compressed_however_thin():
    A = kernel("rbf", 900, dim=2, length_scale=0.6)
    first = Sweeps(A, SweepOptions(blocks=3, overlap=0, variant="inferred")).steps[0]
    assert 0.75 * 300 < first.ahead.rank < 300 < length(first.ahead.J)


def test_the_form_follows_the_rank_of_the_couplings():
    assert isinstance(Sweeps(MATRICES["iquad"], SweepOptions(blocks=2)).form, LowRankIterate)
    assert isinstance(Sweeps(MATRICES["iquad"], SweepOptions(blocks=2), dense=True).form, Full)
    assert isinstance(Sweeps(MATRICES["wishart"], SweepOptions()).form, Full)


@pytest.mark.parametrize("blocks", [2, 4])
def test_the_papers_slow_case(blocks):
    A = kernel("rbf", 256, of=4096)  # the rate is set at the cuts, so a part of the grid will do
    assert abs(count(A, blocks=blocks, overlap=0) - 477) <= 2
    assert count(A, blocks=blocks, overlap=0, variant="inferred") == 476
    assert count(A, blocks=blocks, overlap=0, accelerate=True) == 10


@pytest.mark.slow
@pytest.mark.parametrize("partition", PARTITIONS)
@pytest.mark.parametrize("matrix", ["rbf", "wishart"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_doubling_step_j_is_sweep_two_to_the_j_minus_one(variant, matrix, partition):
    A = MATRICES[matrix]
    doubling = Sweeps(
        A, SweepOptions.given(accelerate=True, variant=variant, **PARTITIONS[partition])
    )
    guess = np.eye(len(A) - len(doubling.sets[0]))
    plain = list(islice(iterates(A, doubling.sets, guess, variant), 8))
    for H, error in (plain[r - 1] for r in (1, 2, 4, 8)):
        assert doubling.sweep() == pytest.approx(error, rel=2e-2, abs=1e-8)
        np.testing.assert_allclose(doubling.inverse(), H, atol=1e-10 * np.abs(H).max())


@pytest.mark.parametrize("partition", PARTITIONS)
@pytest.mark.parametrize("matrix", ["rbf", "scaled", "wishart", "diagonal"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_first_approximation(variant, matrix, partition):
    A, options = MATRICES[matrix], SweepOptions.given(variant=variant, **PARTITIONS[partition])
    I = index_sets(len(A), options)[0]
    _, error = next(iterates(A, [I], np.eye(len(A) - len(I)), variant))
    assert first_approximation(A, options) == pytest.approx(error, rel=1e-2)


@pytest.mark.parametrize("layout", [np.asfortranarray, lambda A: np.repeat(A, 2, axis=1)[:, ::2]])
def test_any_layout(layout):
    assert_same_iterates(layout(MATRICES["rbf"]), SweepOptions())


@pytest.mark.parametrize("dense", [False, True])
def test_a_block_that_is_not_positive_definite(dense):
    A = np.eye(8)
    A[0, 1] = A[1, 0] = 2
    with pytest.raises(Breakdown):
        Sweeps(A, SweepOptions(), dense=dense)


def test_memory_is_checked_first(monkeypatch):
    monkeypatch.setattr("ibmi_cli.machine.available_memory", lambda: 10**6)
    with pytest.raises(ResourceError, match="method='auto'"):
        Sweeps(np.eye(1500), SweepOptions())
