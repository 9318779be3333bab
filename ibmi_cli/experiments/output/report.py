"""One self-contained page, and one line a claim, from the saved results."""

import os
from base64 import b64encode
from collections import Counter
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from ibmi_cli.errors import FileError
from ibmi_cli.experiments import paper
from ibmi_cli.experiments.claims.rules import CLAIMS
from ibmi_cli.experiments.claims.verdicts import VERDICTS, Verdict, judge
from ibmi_cli.experiments.columns import describe
from ibmi_cli.experiments.output import tables
from ibmi_cli.experiments.results import Results, not_ours, write_text
from ibmi_cli.experiments.selection import varying
from ibmi_cli.files.write import write_table

# By these words near its start, a file is known for one of an earlier report.
_MARKS = {
    "report.html": b"<title>IBMI: the paper, reproduced</title>",
    "summary.csv": b"claim,verdict,evidence,rule",
}


def write(folder: Path) -> list[Verdict]:
    """Write `report.html` and `summary.csv` into `folder`, and return the verdicts."""
    runs = _find(folder)
    for name, mark in _MARKS.items():
        if os.path.lexists(path := folder / name) and not _has_mark(path, mark):
            raise not_ours(path, "report on another folder")
    verdicts = [judge(claim, _mirror(claim.section, runs)) for claim in CLAIMS]
    counts = Counter(verdict.word for verdict in verdicts)
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(
        Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    )
    page = template.render(
        verdicts=[(_experiment(verdict), verdict) for verdict in verdicts],
        tally={word: counts[word] for word in VERDICTS if counts[word]},
        sections=[_section(results) for results in runs],
    )
    write_text(folder / "report.html", page)
    lines = [_summary(verdict) for verdict in verdicts]
    write_table(folder / "summary.csv", {key: [line[key] for line in lines] for key in lines[0]})
    return verdicts


def verdicts_on(results: Results) -> list[Verdict]:
    return [judge(claim, results) for claim in CLAIMS if claim.section == results.run["paper"]]


def _mirror(section: str, runs: list[Results]) -> Results | None:
    """Beside a user's variation of a shipped config, the shipped one speaks for the paper."""
    mirrors = [results for results in runs if results.run["paper"] == section]
    return min(mirrors, key=lambda results: results.run["name"] != section, default=None)


def _experiment(verdict: Verdict) -> str:
    return verdict.results.folder.resolve().name if verdict.results else verdict.claim.section


def _summary(verdict: Verdict) -> dict[str, str]:
    notes = {"Fitted": verdict.fitted, "Cause": verdict.causes}
    labelled = [f"{label}: {' '.join(texts)}" for label, texts in notes.items() if texts]
    return {
        "experiment": _experiment(verdict),
        "claim": verdict.claim.statement,
        "verdict": verdict.word,
        "evidence": " ".join([verdict.evidence, *labelled]),
        "rule": verdict.claim.rule,
        "assumptions": " ".join(verdict.results.run["assumptions"]) if verdict.results else "",
        "source": verdict.claim.source,
    }


def _has_mark(path: Path, mark: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return mark in file.read(512)


def _find(folder: Path) -> list[Results]:
    """In the paper's order, and then by name."""
    if found := sorted([*folder.glob("run.json"), *folder.glob("*/run.json")]):
        runs = [Results.read(path.parent) for path in found]
        return sorted(runs, key=lambda results: paper.position(results.run["paper"]))
    deeper = sorted({str(path.parents[1]) for path in folder.glob("*/*/run.json")})
    other = f", or name {' or '.join(deeper)}" if deeper else ""
    raise FileError(f"There are no results in {folder}. Use `ibmi run` first{other}.")


def _section(results: Results) -> dict[str, Any]:
    pictures = ((figure, results.folder / f"{figure.name}.png") for figure in results.figures)
    layouts = list(tables.layouts(results).values())
    sweeps = results.table.dropna(subset="blocks")
    # Results of the first release have no such column.
    schemes = {name if isinstance(name, str) else "printed" for name in sweeps["variant"]}
    return results.run | {
        "id": results.folder.resolve().name,
        "rows": len(results.table),
        "side_by_side": (results.table["timing"] == "side-by-side").any(),
        "schemes": [name for name in ("printed", "inferred") if name in schemes],
        "problems": problems(results),
        "figures": [
            {"caption": figure.caption, "png": b64encode(path.read_bytes()).decode()}
            for figure, path in pictures
            if path.is_file()
        ],
        "tables": layouts or ([tables.overview(results)] if len(results.table) else []),
    }


def problems(results: Results) -> list[str]:
    """A sentence for each case that failed, was skipped, or read its file with a warning."""
    rows = results.table
    names = varying(rows)
    told = rows["reason"].notna() if "reason" in rows else False
    return [
        f"Case {row.case:g} ({describe(row[names].to_dict())}) {row.status}: {row.reason}"
        for _, row in rows[(rows["status"] != "ok") | told].iterrows()
    ]
