"""Dense sweeps against three direct inversions."""

from functools import partial
from typing import Any

from ibmi_cli.experiments.claims import causes as note
from ibmi_cli.experiments.claims.comparisons import span
from ibmi_cli.experiments.claims.verdicts import Finding, claim, need
from ibmi_cli.experiments.columns import show
from ibmi_cli.experiments.selection import select

_FASTER = (
    "Times taken alone, from p = 1024 up, of the scheme that gives the paper's tables. Reproduced "
    "if dense sweeps are faster in every case; in trend if they are at the largest size run for "
    "each matrix."
)


def _speed_ups(ours: Any, theirs: Any) -> Any:
    """Our rows, with their `speed_up`, and whether theirs is the `largest` size that both ran."""
    matrix = ["dim", "kernel"]
    case = [*matrix, "size", "length_scale"]
    pairs = ours.merge(theirs[[*case, "seconds"]], on=case, suffixes=("", "_peer"))
    return pairs.assign(
        speed_up=pairs["seconds_peer"] / pairs["seconds"],
        largest=pairs["size"] == pairs.groupby(matrix)["size"].transform("max"),
    )


def _score(pairs: Any) -> str:
    return (
        f"in {(pairs['speed_up'] > 1).sum()} of {len(pairs)} cases, with speed-ups of "
        f"{span(pairs['speed_up'], 2)} for p = {span(pairs['size'], 6)}"
    )


def _faster_than(peer: str, rows: Any) -> Finding:
    rows = select(rows[rows["size"] >= 1024], timing="alone")
    theirs = select(rows, method=peer)
    dense = need(_speed_ups(select(rows, method="ibmi-dense"), theirs))
    inferred = select(dense, variant="inferred")
    judged = inferred if len(inferred) else dense
    evidence = f"Dense sweeps beat {show('method', peer)} {_score(judged)}."
    if len(printed := dense.drop(judged.index)):
        evidence += f" As printed, with one step fewer, they do {_score(printed)}."
    for method in ("ibmi", "multilevel"):
        if len(ours := _speed_ups(select(rows, method=method), theirs)):
            gains = span(ours["speed_up"][ours["largest"]])
            evidence += f" {show('method', method)}, at the largest sizes: {gains}."
    slower = judged["speed_up"] <= 1
    return Finding(judged, slower, not slower[judged["largest"]].any(), evidence)


@claim(
    "cpu_time",
    "Section 4",
    "the gain over Cholesky",
    "With one iteration, Algorithm 1 is faster than Cholesky inversion.",
    _FASTER,
    causes=[note.CHOLESKY_FLOPS],
)
def _beats_cholesky(rows: Any, history: Any) -> Finding:
    several = (rows["method"] == "ibmi-dense") & (rows["iterations"] > 1)
    return _faster_than("cholesky", rows[~several])


def _beats_inv(peer: str, dim: int, rows: Any, history: Any) -> Finding:
    return _faster_than(peer, select(rows, dim=dim))


for _dim in (1, 2):
    claim(
        "cpu_time",
        f"Figure {_dim}",
        f"the gain over LDL in {_dim}D",
        f"In {_dim}D, Algorithm 1 is faster than MATLAB's inv, if that is LDL and a solve, as "
        "MathWorks describes it. We could not run MATLAB.",
        _FASTER,
        headline=True,
    )(partial(_beats_inv, "ldl", _dim))
    claim(
        "cpu_time",
        f"Figure {_dim}",
        f"the gain over LU in {_dim}D",
        f"In {_dim}D, Algorithm 1 is faster than MATLAB's inv, if that is LU inversion.",
        _FASTER,
        causes=[note.SLOW_BASELINE],
    )(partial(_beats_inv, "lu", _dim))
