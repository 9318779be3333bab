"""Table 2: the counts, and the errors by where they come from."""

from dataclasses import replace
from typing import Any

from ibmi_cli.experiments.claims import causes as note
from ibmi_cli.experiments.claims import comparisons as compare
from ibmi_cli.experiments.claims.comparisons import COUNTS, span
from ibmi_cli.experiments.claims.verdicts import Finding, claim, need, of_all
from ibmi_cli.experiments.selection import select

_STOPPING = (
    "An error comes from stopping if one more sweep at least halves it. Reproduced if each such "
    "error is within 2% of the paper's; in trend if within a factor of 10."
)


def _as_stated(rows: Any) -> Any:
    return select(rows, overlap=0.2)


def _from_stopping(rows: Any) -> Any:
    """The paper's value has no part in telling the two kinds of error apart."""
    return rows["next_error"] <= rows["error"] / 2


def _errors(rows: Any, from_stopping: bool, close: float, near: float) -> Finding:
    """Judges the errors of one kind, by the factors within which they agree in full or in trend."""
    rows = need(rows, "error", "next_error", "paper_error")
    ours = need(rows[_from_stopping(rows) == from_stopping])
    odd = ~compare.within(ours, "error", close)
    gap = (ours["error"] / ours["paper_error"] - 1).abs().max()
    kind = "come from stopping" if from_stopping else "are rounding"
    margin = f"{close - 1:.0%}" if close < 2 else f"a factor of {close}"
    evidence = (
        f"Of {len(rows)} errors, {len(ours)} {kind}. Within {margin} of the paper's: "
        f"{(~odd).sum()} of those."
    )
    if from_stopping and not odd.any():
        evidence += f" The widest gap is {gap:.1%}."
    evidence += compare.differences(ours, odd, "error")
    in_trend = compare.within(ours, "error", near).all()
    return Finding(rows, odd.reindex(rows.index, fill_value=False), in_trend, evidence)


@claim(
    "iterations_vs_error",
    "Table 2",
    "the 1D counts of Table 2",
    "With 1D data and 20% overlap, one iteration is enough at every size.",
    COUNTS,
    cases=21,
    fitted=[note.SCHEME, note.SIGMA_TABLE_2],
    causes=[note.PRINTED],
)
def _one_iteration(rows: Any, history: Any) -> Finding:
    found = compare.counts(_as_stated(rows), dim=1)
    sizes = f" Run for p = {span(found.rows['size'], 6)}; the paper goes to 32768."
    return replace(found, evidence=found.evidence + sizes)


@claim(
    "iterations_vs_error",
    "Table 2",
    "the 2D counts of Table 2",
    "With 2D data the counts are as tabulated, from one to five.",
    COUNTS,
    cases=12,
    fitted=[note.SCHEME, note.SIGMA_TABLE_2],
    causes=[note.PRINTED, note.OLD_SIGMA, *note.COUNTS_2D],
)
def _few_iterations(rows: Any, history: Any) -> Finding:
    return compare.counts(rows, dim=2)


@claim(
    "iterations_vs_error",
    "Table 2",
    "the 2D errors of Table 2",
    "In 2D, the errors that come from stopping are as tabulated.",
    _STOPPING,
    cases=12,
    fitted=[note.SCHEME, note.SIGMA_TABLE_2],
    causes=[note.PRINTED],
    headline=True,
)
def _errors_2d(rows: Any, history: Any) -> Finding:
    return _errors(select(rows, dim=2), True, 1.02, 10)


@claim(
    "iterations_vs_error",
    "Table 2",
    "the 1D errors of Table 2 at its stated overlap",
    "In 1D with 20% overlap, as stated, the errors that come from stopping are as tabulated.",
    _STOPPING,
    cases=21,
    causes=[note.PRINTED, note.IQUAD_OVERLAP],
)
def _errors_1d(rows: Any, history: Any) -> Finding:
    return _errors(select(_as_stated(rows), dim=1), True, 1.02, 10)


@claim(
    "iterations_vs_error",
    "Table 2",
    "the 1D errors of Table 2 at 50% overlap",
    "In 1D with 50% overlap, the errors for IQUAD that come from stopping are as tabulated.",
    _STOPPING,
    cases=4,
    fitted=[note.OVERLAP_TABLE_2],
    causes=[note.PRINTED],
)
def _errors_1d_fitted(rows: Any, history: Any) -> Finding:
    return _errors(select(rows, dim=1, overlap=0.5), True, 1.02, 10)


@claim(
    "iterations_vs_error",
    "Table 2",
    "the smallest errors of Table 2",
    "The errors that are rounding have the tabulated order of magnitude.",
    "An error is rounding if one more sweep does not halve it. Reproduced if each such error is "
    "within a factor of 10 of the paper's; in trend if within 100.",
    cases=33,
    fitted=[note.SIGMA_TABLE_2],
    causes=[note.REFERENCE_ROUNDING],
)
def _rounding_errors(rows: Any, history: Any) -> Finding:
    found = _errors(_as_stated(rows), False, 10, 100)
    case = ["kernel", "dim", "size", "length_scale"]
    ldl = select(rows, method="ldl").dropna(subset="error")[[*case, "error"]]
    pairs = ldl.merge(found.rows[~_from_stopping(found.rows)][[*case, "paper_error"]], on=case)
    if pairs.empty:
        return found
    remark = (
        f" The paper's errors are {span(pairs['paper_error'] / pairs['error'], 2)} times the "
        f"distance between the LDL and Cholesky inverses, in the {len(pairs)} cases that have it."
    )
    return replace(found, evidence=found.evidence + remark)


@claim(
    "iterations_vs_error",
    "Section 5.8",
    "the advantage of 1D data",
    "Algorithm 1 usually converges faster on 1D data than on 2D data.",
    "On the matrices of Table 2. Reproduced if 1D never takes more iterations than 2D, and takes "
    "fewer in most cases; in trend if it takes fewer more often than more.",
    cases=12,
)
def _lines_beat_planes(rows: Any, history: Any) -> Finding:
    line, plane = (need(_as_stated(rows), "paper_iterations", dim=dim) for dim in (1, 2))
    case = ["kernel", "size", "length_scale", "variant"]
    pairs = need(line.merge(plane, on=case, suffixes=("", "_2d")))
    saved = pairs["iterations_2d"] - pairs["iterations"]
    fewer, more = (saved > 0).sum(), (saved < 0).sum()
    evidence = f"Of {len(pairs)} cases, 1D takes fewer iterations in {fewer}, and more in {more}."
    return of_all(pairs, not more and fewer > len(pairs) / 2, fewer > more, evidence)
