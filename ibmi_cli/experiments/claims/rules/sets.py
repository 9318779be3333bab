"""How the index sets matter: blocks and overlap (Section 5.4), and red-black (Section 5.7)."""

from dataclasses import replace
from typing import Any

from ibmi_cli.experiments.claims import causes as note
from ibmi_cli.experiments.claims import comparisons as compare
from ibmi_cli.experiments.claims.comparisons import COUNTS, converged, span
from ibmi_cli.experiments.claims.verdicts import Finding, claim, need, of_all
from ibmi_cli.experiments.selection import select


@claim(
    "overlap_sweep",
    "Table 3",
    "the counts of Table 3",
    "In 1D, 5% overlap cuts 476 iterations to one, for 2 to 6 blocks.",
    COUNTS,
    cases=25,
    fitted=[note.SIGMA_TABLE_3],
    causes=[note.PRINTED],
    headline=True,
)
def _overlap_1d(rows: Any, history: Any) -> Finding:
    return compare.counts(rows, dim=1)


@claim(
    "overlap_sweep",
    "Table 4",
    "the counts of Table 4",
    "In 2D, the counts depend on blocks and overlap as tabulated.",
    COUNTS,
    cases=25,
    fitted=[note.SIGMA_TABLE_4],
    causes=[note.PRINTED],
    headline=True,
)
def _overlap_2d(rows: Any, history: Any) -> Finding:
    return compare.counts(rows, dim=2)


@claim(
    "overlap_sweep",
    "Section 5.4",
    "the gain from overlap",
    "Every partition converges, and more overlap takes fewer iterations.",
    "Reproduced if all converge and more overlap never takes more iterations; in trend if all "
    "converge and the most overlap takes fewer than the least.",
    cases=50,
    causes=[note.PRINTED],
)
def _overlap_helps(rows: Any, history: Any) -> Finding:
    rows = need(rows, "paper_iterations").sort_values("overlap")
    keys = ["dim", "length_scale", "blocks", "variant"]
    counts = rows.groupby(keys, dropna=False)["iterations"]
    rises, stops = (counts.diff() > 0).sum(), converged(rows)
    holds = stops.all() and (counts.last() < counts.first()).all()
    evidence = f"{stops.sum()} of {len(rows)} converge. Steps of overlap that add iterations: "
    return of_all(rows, holds and not rises, holds, f"{evidence}{rises}.")


def _timed(rows: Any) -> Any:
    return need(rows, "dense_seconds", "paper_iterations", timing="alone")


@claim(
    "overlap_sweep",
    "Section 5.4",
    "the advantage of two blocks",
    "Two blocks are quickest without overlap. In 2D, two with 20% overlap are quickest of all.",
    "By the times of dense sweeps. Reproduced if all three hold; in trend if those partitions are "
    "within 25% of the quickest.",
    cases=30,
)
def _two_blocks_win(rows: Any, history: Any) -> Finding:
    rows = _timed(rows)
    contests = {
        "Without overlap in 1D": (need(rows, dim=1, overlap=0), 0),
        "Without overlap in 2D": (need(rows, dim=2, overlap=0), 0),
        "Of all in 2D": (need(rows, dim=2), 0.2),
    }
    ratios, sentences = [], []
    for name, (field, overlap) in contests.items():
        two = need(field, blocks=2, overlap=overlap)
        rivals = need(field.drop(two.index))
        ratios.append(two["dense_seconds"].min() / rivals["dense_seconds"].min())
        sentences.append(f"{name}, they take {ratios[-1]:.2f} of the best other time.")
    judged = rows[(rows["dim"] == 2) | (rows["overlap"] == 0)]
    return of_all(judged, max(ratios) < 1, max(ratios) <= 1.25, " ".join(sentences))


@claim(
    "overlap_sweep",
    "Section 5.4",
    "the even times of Table 3",
    "With overlap in 1D, the time hardly depends on the number of blocks or on the overlap.",
    "By the times of dense sweeps. Reproduced if the slowest of the 20 takes at most 1.5 times as "
    "long as the quickest; in trend if at most twice.",
    cases=20,
    causes=[note.SINGLE_TIMES],
    contradiction="Section 5.4 calls two blocks with 10% overlap the quickest. Table 3 has "
    "1.1054 s for them, and 1.0588 s with 20%.",
)
def _time_is_even(rows: Any, history: Any) -> Finding:
    rows = _timed(select(rows[rows["overlap"] > 0], dim=1))
    ours, theirs = (
        rows[name].max() / rows[name].min() for name in ("dense_seconds", "paper_dense_seconds")
    )
    evidence = (
        f"The slowest takes {ours:.2f} times as long as the quickest; in the paper, {theirs:.2f}."
    )
    return of_all(rows, ours <= 1.5, ours <= 2, evidence)


@claim(
    "red_black",
    "Figure 5",
    "the counts of Figure 5",
    "For Matérn 5/2, red-black sets take 61 iterations and contiguous ones 16.",
    COUNTS,
    cases=2,
    fitted=[note.TAU_FIGURE_5],
    causes=[note.MATERN_FIGURE_5],
)
def _red_black_counts(rows: Any, history: Any) -> Finding:
    found = compare.counts(rows, kernel="matern52")
    first = select(history, case=found.rows["case"].tolist(), iteration=1)["estimate"].dropna()
    begin = f" Our estimates begin at {span(first, 2)}." if len(first) else ""
    return replace(found, evidence=found.evidence + begin)


@claim(
    "red_black",
    "Section 5.7",
    "the stalling of red-black sets",
    "For the other four kernels, red-black sets do not converge within 500 iterations.",
    "Reproduced if none of the four has converged after 500 iterations or more.",
    cases=4,
)
def _red_black_stalls(rows: Any, history: Any) -> Finding:
    rows = need(rows[rows["kernel"] != "matern52"], "paper_iterations", ordering="red-black")
    rows = compare.decided(rows)
    evidence = (
        f"{converged(rows).sum()} of {len(rows)} converge. After {span(rows['iterations'])} "
        f"iterations their estimates are {span(rows['estimate'], 2)}."
    )
    return Finding(rows, converged(rows), False, evidence)


@claim(
    "red_black",
    "Section 5.7",
    "the advantage of contiguous sets",
    "Contiguous sets converge faster than red-black ones, for all five kernels.",
    "Reproduced if, for each kernel, contiguous sets converge and take fewer iterations; in trend "
    "if their exact rate is the smaller.",
    cases=5,
    fitted=[note.TAU_SECTION_5_7],
)
def _contiguous_wins(rows: Any, history: Any) -> Finding:
    ours, theirs = (
        need(rows, "rate", ordering=name, size=4096) for name in ("contiguous", "red-black")
    )
    pairs = need(ours.merge(theirs, on=["kernel", "dim", "length_scale"], suffixes=("", "_rb")))
    fewer = converged(pairs) & (pairs["iterations"] < pairs["iterations_rb"])
    faster = pairs["rate"] < pairs["rate_rb"]
    evidence = (
        f"Contiguous sets take fewer iterations for {fewer.sum()} of {len(pairs)} matrices, and "
        f"have the smaller rate for {faster.sum()}."
    )
    return Finding(pairs, ~fewer, faster.all(), evidence)
