"""Verdicts on made-up runs of the shipped configs."""

from pathlib import Path

import pytest

from ibmi_cli.experiments import paper
from ibmi_cli.experiments.claims import causes
from ibmi_cli.experiments.claims.conclusion import conclusion
from ibmi_cli.experiments.config.loading import load
from ibmi_cli.experiments.output.report import verdicts_on
from ibmi_cli.experiments.results import Results, write_rows

WORDS = {"reproduced": "yes", "reproduced in trend": "trend", "differs": "no", "not run": "-"}
ONE = {"iterations": 1}


def judged(section, outcome, curve=None, missing=0, overrides=()):
    """`outcome(row)` is what each case gave, and `curve(row, r)` its history."""
    rows, history = [], []
    for number, case in enumerate(load(section, overrides=overrides).cases, start=1):
        row = case.parameters() | {"case": number, "status": "ok", "timing": "alone"}
        row |= paper.values(section, row) | {"converged": True}
        rows.append(row | outcome(row))
        if curve:
            history += [{"case": number, "iteration": r} | curve(row, r) for r in range(1, 9)]
    write_rows(Path("table.csv"), rows)
    if history:
        write_rows(Path("history.csv"), history)
    return verdicts_on(
        Results(Path(), {"cases": len(rows) + missing, "paper": section, "name": section})
    )


def words(*arguments, **named):
    return " ".join(WORDS[verdict.word] for verdict in judged(*arguments, **named))


def counts(factor=1, more=0):
    return lambda row: {"iterations": round(factor * row.get("paper_iterations", 1)) + more}


def dense_times(seconds):
    return lambda row: counts()(row) | {"dense_seconds": seconds(row)}


def times(dense, timing="alone"):
    def outcome(row):
        seconds = dense(row["size"]) if row["method"] == "ibmi-dense" else 1.0
        return {"iterations": 1, "seconds": seconds, "timing": timing}

    return outcome


def as_printed(row):
    return {key.removeprefix("paper_"): row[key] for key in row if key.startswith("paper_")}


def errors(stopping, rounding):
    """The paper's errors times a factor for each kind. Those up to p = 512 are of stopping."""

    def outcome(row):
        stopped = row["size"] <= 512
        error = (stopping if stopped else rounding) * row.get("paper_error", 1e-12)
        return as_printed(row) | {"error": error, "next_error": error * (0.4 if stopped else 0.6)}

    return outcome


def orderings(contiguous, others=512, stops=False):
    def outcome(row):
        if row["ordering"] == "contiguous":
            return {"iterations": contiguous, "rate": contiguous / 200}
        if row["kernel"] == "matern52":
            return {"iterations": 61, "rate": 0.9}
        return {"iterations": others, "converged": stops, "rate": 0.9, "estimate": 0.1}

    return outcome


def stalling(above, condition=1.0, cap=None, elsewhere=1e-5, scaled=0.5):
    def outcome(row):
        if "paper_condition" not in row:
            return {"estimate": elsewhere, "condition": 9, "rate": 0.5, "scaled_rate": scaled}
        stops = row["paper_condition"] < above
        values = {"converged": stops, "iterations": 1 if stops else cap or row["max_iterations"]}
        values |= {"estimate": 1e-9 if stops else 1e-5}
        return values | {"condition": condition * row["paper_condition"]}

    return outcome


def but(outcome, change, **where):
    return lambda row: outcome(row) | (change if where.items() <= row.items() else {})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("section", "outcome", "expected"),
    [
        ("overlap_sweep", counts(), "yes yes yes - -"),
        ("overlap_sweep", counts(more=1), "trend trend yes - -"),
        ("overlap_sweep", counts(1.04), "trend trend yes - -"),
        ("overlap_sweep", counts(0.87), "no no yes - -"),
        (
            "overlap_sweep",
            but(counts(), {"iterations": 2}, dim=1, overlap=0.1),
            "trend yes trend - -",
        ),
        ("overlap_sweep", but(counts(), {"converged": False}, dim=2, blocks=3), "yes no no - -"),
        ("overlap_sweep", lambda row: {"iterations": 9}, "no no no - -"),
        ("overlap_sweep", dense_times(lambda row: row["paper_seconds"]), "yes yes yes yes yes"),
        ("overlap_sweep", dense_times(lambda row: 9 - row["blocks"] / 3), "yes yes yes trend yes"),
        ("overlap_sweep", dense_times(lambda row: 1 / row["blocks"]), "yes yes yes no no"),
        ("initial_guess", counts(), "yes yes yes yes yes"),
        ("initial_guess", counts(3), "trend no no no no"),
        ("initial_guess", but(counts(), ONE, initial_guess="takahashi"), "yes yes yes yes yes"),
        ("initial_guess", but(counts(), ONE, initial_guess="block-takahashi"), "no no yes no no"),
        (
            "initial_guess",
            but(counts(), ONE, size=256, kernel="exp", initial_guess="identity"),
            "no yes yes yes yes",
        ),
        ("cpu_time", times(lambda size: 0.5), "yes yes yes yes yes"),
        ("cpu_time", times(lambda size: 2000 / size), "trend trend trend trend trend"),
        ("cpu_time", times(lambda size: 2.0), "no no no no no"),
        (
            "cpu_time",
            but(times(lambda size: 2.0), {"seconds": 3}, method="ldl"),
            "no yes no yes no",
        ),
        (
            "cpu_time",
            but(times(lambda _: 2.0), {"seconds": 0.5}, variant="printed"),
            "no no no no no",
        ),
        ("cpu_time", times(lambda size: 0.5, "side-by-side"), "- - - - -"),
        ("iterations_vs_error", errors(1.015, 9), "yes yes yes yes yes yes yes"),
        ("iterations_vs_error", errors(1.03, 1), "yes yes trend trend trend yes yes"),
        ("iterations_vs_error", errors(1, 0.05), "yes yes yes yes yes trend yes"),
        ("iterations_vs_error", errors(0.05, 200), "yes yes no no no no yes"),
        (
            "iterations_vs_error",
            lambda row: {"iterations": 2, "error": 9e-7},
            "trend no - - - - no",
        ),
        ("hyperparameters", stalling(5e6), "yes yes no no"),
        ("hyperparameters", stalling(5e6, elsewhere=1e-7, scaled=0.6), "yes yes trend yes"),
        ("hyperparameters", stalling(5e6, elsewhere=1e-9), "yes yes yes no"),
        ("hyperparameters", stalling(5e6, cap=5), "yes - - no"),
        ("hyperparameters", stalling(1e8, 1.01), "trend trend no no"),
        ("hyperparameters", stalling(1e20, 2), "no no - no"),
        ("red_black", orderings(16), "yes yes yes"),
        ("red_black", orderings(17), "trend yes yes"),
        ("red_black", orderings(16, others=256, stops=True), "yes no yes"),
        ("red_black", orderings(16, others=64), "yes - yes"),
        ("red_black", orderings(100), "no yes trend"),
        ("red_black", orderings(190), "no yes no"),
        ("first_approximation", lambda row: {"estimate": row.get("paper_estimate", 2)}, "yes"),
        ("first_approximation", lambda row: {"estimate": 1 / row["size"]}, "no"),
    ],
)
def test_verdicts_follow_the_rows(section, outcome, expected):
    assert words(section, outcome) == expected


@pytest.mark.parametrize(
    ("rate", "bound", "expected"),
    [
        (0.2, 0.3, "yes yes yes"),
        (0.1, 0.3, "yes yes trend"),
        (0.4, 0.3, "no yes no"),
        (0.8, 4.0, "yes no trend"),
    ],
)
def test_verdicts_on_the_bound(rate, bound, expected):
    def curve(row, r):
        return {"block_error": rate**r, "bound": bound**r}

    outcome = {"rate": rate, "bound_rate": bound}
    assert words("convergence_bound", lambda _: outcome, curve) == expected


@pytest.mark.parametrize(("power", "expected"), [(0.1, "yes"), (-0.1, "no")])
def test_verdict_on_the_rates(power, expected):
    def curve(row, r):
        return {"block_error": (0.1 * row["size"] ** power) ** r}

    assert words("convergence_rate", counts(), curve) == expected


def test_an_unfinished_run_gets_no_verdict():
    assert words("overlap_sweep", counts(), missing=1) == "- - - - -"


def test_nor_does_a_part_of_a_table_however_often_it_is_run():
    overrides = ["blocks=2", "length_scale=0.5,0.6,0.7,0.8,0.9"]
    table_3, *_ = judged("overlap_sweep", counts(), overrides=overrides)
    assert (table_3.word, table_3.evidence[:16]) == ("not run", "Only 5 of the 25")


def test_near_counts_are_named_and_not_counted_as_exact():
    outcome = but(counts(), {"iterations": 2}, dim=1, blocks=6, overlap=0.05)
    table_3, *_ = judged("overlap_sweep", outcome)
    assert "24 of 25 counts" in table_3.evidence
    assert "2 against 1 (blocks = 6, overlap = 5%)" in table_3.evidence


def test_runs_that_both_hit_their_cap_are_no_agreement():
    _, table_5, *_ = judged("hyperparameters", stalling(5e6))
    assert "7 of 7 counts. Cases in which neither run converges: 3." in table_5.evidence


def test_a_cause_is_given_only_for_the_rows_that_it_explains():
    (table_3, *_) = judged("overlap_sweep", counts(more=1), overrides=["variant=printed"])
    assert (table_3.cause, table_3.causes) == ("likely misprint", [causes.PRINTED.text])
    (table_3, *_) = judged("overlap_sweep", counts(more=1))
    assert table_3.causes == ["No cause is known for 25 of the 25 cases that differ."]
    assert table_3.cause == "unexplained"
    (table_3, *_) = judged("overlap_sweep", counts(), overrides=["variant=printed"])
    assert (table_3.cause, table_3.causes) == ("none", [])


def test_what_was_fitted_is_marked():
    table_3, table_4, trend, *_ = judged("overlap_sweep", counts())
    assert ("476" in table_3.fitted[0], "σ" in table_4.fitted[0], trend.fitted) == (True, True, [])


def test_one_row_without_a_cause_leaves_the_verdict_unexplained():
    misprints = but(counts(), {"iterations": 9}, dim=2, size=1024, kernel="cauchy")
    misprints = but(misprints, {"iterations": 9}, dim=2, size=16384, kernel="cauchy")
    _, table_2, *_ = judged("iterations_vs_error", misprints)
    assert table_2.cause == "likely misprint"
    assert ["8.9139e-10" in text for text in table_2.contradictions] == [True, False]
    _, table_2, *_ = judged("iterations_vs_error", but(misprints, ONE, size=256, kernel="exp"))
    assert table_2.cause == "unexplained"


@pytest.mark.parametrize("override", ["noise=0.1", "variance=2"])
def test_another_matrix_is_no_evidence_on_the_paper(override):
    assert words("cpu_time", times(lambda size: 0.5), overrides=[override]) == "- - - - -"


def test_the_conclusion_follows_the_verdicts():
    assert conclusion(judged("overlap_sweep", counts())) == (
        "Of the paper's 5 claims, we reproduce 3 in full and 0 in trend, and differ on 0. What "
        "holds includes the counts of Table 3 and the counts of Table 4. For 2 of those 3, "
        "something had to be fitted. No verdict on 2 of 5 claims. The cases that they need were "
        "not run."
    )
    text = conclusion(judged("overlap_sweep", but(counts(), {"iterations": 300}, dim=1, overlap=0)))
    assert "includes the counts of Table 4." in text
    assert "We cannot explain why we differ on the counts of Table 3." in text
