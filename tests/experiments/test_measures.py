"""Measures against dense linear algebra and the paper's formulas, written out."""

import numpy as np
import pytest
from numpy.linalg import inv, norm, solve

from ibmi_cli.experiments.config.loading import load
from ibmi_cli.experiments.running import timing
from ibmi_cli.experiments.running.measure import record
from ibmi_cli.experiments.running.problem import Problem
from ibmi_cli.methods.algorithm1.forms import Full
from ibmi_cli.options import SweepOptions

p, m = 64, 32
x = np.linspace(0, p**0.9, p)
A = np.exp(-(np.subtract.outer(x, x) ** 2) / (2 * 0.6**2))
BASE = f"kernel: rbf\nlength_scale: 0.6\nsize: {p}\nblocks: 2\noverlap: 0\nrepeats: 1\n"


def iterates(count):
    H, first, second = np.eye(p), slice(0, m), slice(m, p)
    for _ in range(count):
        for I, C in ((first, second), (second, first)):
            W = solve(A[I, I], A[I, C])
            H[I, C] = -W @ H[C, C]
            H[C, I] = H[I, C].T
            H[I, I] = inv(A[I, I]) + W @ H[C, C] @ W.T
        yield H.copy()


@pytest.fixture
def measured(config):
    def measure(text):
        (case,) = load(config(BASE + text)).cases
        result = record(case)
        assert result.row["status"] == "ok", result.row["reason"]
        return result

    return measure


@pytest.mark.parametrize("method", ["ibmi", "ibmi-dense"])
def test_curves_and_measures(measured, method):
    result = measured(
        f"method: {method}\nmax_iterations: 4\n"
        "measure: [error, relative_error, block_error, condition, floor, rate, bound_rate]\n"
        "history: [estimate, error, block_error, bound, rate_line]"
    )
    row, exact = result.row, inv(A)
    G = solve(A[m:, m:], A[m:, :m]) @ solve(A[:m, :m], A[:m, m:])
    rate = max(abs(np.linalg.eigvals(G))) ** 2
    blocks = [norm((H - exact)[m:, m:], 2) for H in iterates(4)]
    expected = {
        "estimate": [norm(H[m:] @ A[:, :m], 2) for H in iterates(4)],
        "error": [norm(H - exact, 2) for H in iterates(4)],
        "block_error": blocks,
        "bound": norm(G, 2) ** (2 * np.arange(1, 5)) * norm(np.eye(m) - exact[m:, m:], 2),
        "rate_line": blocks[0] * rate ** np.arange(4),
    }
    for name, curve in expected.items():
        assert result.curves[name] == pytest.approx(curve, rel=1e-2), name
    for name in ("estimate", "error", "block_error"):
        assert row[name] == pytest.approx(expected[name][-1], rel=1e-2)
    assert row["relative_error"] == pytest.approx(row["error"] / norm(exact, 2), rel=1e-2)
    assert row["condition"] == pytest.approx(np.linalg.cond(A))
    assert row["rate"] == pytest.approx(rate, rel=1e-3)
    assert row["bound_rate"] == pytest.approx(norm(G, 2) ** 2)
    assert 0 < row["floor"] < 1e-14
    assert (row["iterations"], row["converged"]) == (4, False)


def test_sweeps_are_counted_by_the_papers_rule(measured):
    estimates = (norm(H[m:] @ A[:, :m], 2) for H in iterates(100))
    count = next(r for r, estimate in enumerate(estimates, start=1) if estimate < 1e-8)
    row = measured("method: ibmi-dense\nmeasure: flops").row
    assert (row["iterations"], row["converged"]) == (count, True)
    assert row["flops"] == pytest.approx(count * (1 / 3 + 2 * 2**2) * 2 * m**3)


def test_doubling_is_counted_in_sweeps(measured):
    result = measured("accelerate: true\nmax_iterations: 7\nhistory: estimate")
    estimates = [norm(H[m:] @ A[:, :m], 2) for H in iterates(8)]
    assert (result.row["iterations"], result.curves["iteration"]) == (8, [1, 2, 4, 8])
    expected = [estimates[r - 1] for r in (1, 2, 4, 8)]
    assert result.curves["estimate"] == pytest.approx(expected, rel=1e-2)


def test_the_inferred_scheme(measured):
    """Its iteration r ends one step after the printed sweep r, and is judged on the first set."""
    first, second = slice(0, m), slice(m, p)
    W, estimates = solve(A[first, first], A[first, second]), []
    for H in iterates(4):
        H[first, second] = -W @ H[second, second]
        H[first, first] = inv(A[first, first]) + W @ H[second, second] @ W.T
        estimates.append(norm(H[first] @ A[:, second], "fro"))
    text = "variant: inferred\nmethod: ibmi-dense\nmax_iterations: 4\nhistory: estimate\n"
    result = measured(text + "measure: flops")
    assert result.curves["estimate"] == pytest.approx(estimates, rel=1e-6)
    assert result.row["flops"] == pytest.approx(9 * (1 / 3 + 2 * 2**2) * m**3)


def test_the_time_of_dense_sweeps_is_their_set_up_and_so_many_sweeps(measured, monkeypatch):
    """The clock here moves by 7 in a dense set-up, and by 1 in a dense sweep."""
    now = [0.0]
    monkeypatch.setattr(timing, "perf_counter", lambda: now[0])
    monkeypatch.setattr(timing, "_DENSE_COSTS", {})
    for work, cost in ((Full.__init__, 7), (Full.advance, 1)):

        def slow(*arguments, cost=cost, work=work):
            now[0] += cost
            return work(*arguments)

        monkeypatch.setattr(Full, work.__name__, slow)
    for method in ("ibmi", "ibmi-dense"):
        row = measured(f"method: {method}\nmeasure: dense_seconds").row
        assert row["dense_seconds"] == 7 + row["iterations"] > 8
        assert row["extrapolated"] == (method == "ibmi")


def test_one_slow_sweep_is_not_multiplied(measured, monkeypatch):
    ticks = iter([0, 7, 7, 57, 57, 58, 58, 59])  # the set-up, then sweeps of 50, 1 and 1
    monkeypatch.setattr(timing, "_warm_up", lambda *_: None)
    monkeypatch.setattr(timing, "perf_counter", lambda: next(ticks) / 100)
    monkeypatch.setattr(timing, "_DENSE_COSTS", {})
    assert timing.dense_seconds(A, SweepOptions(), 100) == pytest.approx(1.07)


@pytest.mark.parametrize("method", ["ibmi", "ibmi-dense"])
def test_the_error_after_one_more_sweep(measured, method):
    row = measured(f"method: {method}\nmax_iterations: 3\nmeasure: [next_error, error]").row
    expected = [norm(H - inv(A), 2) for H in iterates(4)][2:]
    assert [row["error"], row["next_error"]] == pytest.approx(expected, rel=1e-2)


def test_scaling_leaves_the_rate(measured):
    G = solve(A[m:, m:], A[m:, :m]) @ solve(A[:m, :m], A[:m, m:])
    rate = max(abs(np.linalg.eigvals(G))) ** 2
    assert measured("measure: scaled_rate").row["scaled_rate"] == pytest.approx(rate, rel=1e-2)


def test_sweeps_that_have_converged_give_no_rate(measured):
    assert measured("measure: scaled_rate\ncases: [{overlap: 50%}]").row.get("scaled_rate") is None


@pytest.mark.parametrize("guess", ["block-takahashi", "block-monte-carlo"])
def test_guesses_on_the_block(measured, guess):
    block = A[m:, m:]
    z = solve(np.linalg.cholesky(block).T, np.random.default_rng(0).standard_normal(m))
    H = inv(block) if guess == "block-takahashi" else np.outer(z, z)
    W = solve(A[:m, :m], A[:m, m:])
    expected = norm(W @ (np.eye(m) - H @ (block - A[m:, :m] @ W)), 2)
    row = measured(f"method: first-step\ninitial_guess: {guess}").row
    assert row["estimate"] == pytest.approx(expected, rel=1e-2)


def test_first_step(measured):
    W = solve(A[:m, :m], A[:m, m:])
    expected = norm(W @ (np.eye(m) - A[m:, m:] + A[m:, :m] @ W), 2)
    assert measured("method: first-step").row["estimate"] == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("method", ["ibmi", "multilevel", "auto", "lu", "ldl", "cholesky"])
@pytest.mark.parametrize("target", ["inverse", "diagonal"])
def test_every_route_gives_its_target(measured, method, target):
    assert measured(f"method: {method}\ntarget: {target}\nmeasure: error").row["error"] < 1e-6


def test_matrix_and_reference_are_off_the_clock(measured, monkeypatch):
    """The clock here moves only while the matrix or the reference is made."""
    now = [0.0]
    monkeypatch.setattr(timing, "perf_counter", lambda: now[0])
    for name in ("A", "reference"):
        lazy = vars(Problem)[name]

        def slow(problem, make=lazy.func):
            now[0] += 100
            return make(problem)

        monkeypatch.setattr(lazy, "func", slow)
    assert measured("history: error").row["seconds"] == 0
    assert now[0] >= 200
