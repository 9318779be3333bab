"""One self-contained page, and one line a claim, from the saved results."""

import os
from base64 import b64encode
from collections import Counter
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from ibmi_cli.errors import FileError
from ibmi_cli.experiments import paper, tables
from ibmi_cli.experiments.claims import CLAIMS
from ibmi_cli.experiments.columns import PARAMETERS, describe
from ibmi_cli.experiments.folder import not_ours
from ibmi_cli.experiments.results import Results, write_text
from ibmi_cli.experiments.verdicts import VERDICTS, judge
from ibmi_cli.files.write import write_table

# By these words near its start, a file is known for one of an earlier report.
_MARKS = {
    "report.html": b"<title>IBMI: the paper, reproduced</title>",
    "summary.csv": b"claim,verdict,evidence,rule",
}


def write(folder: Path) -> list[dict[str, str]]:
    """Write `report.html` and `summary.csv` into `folder`, and return the summary's lines."""
    runs = _find(folder)
    for name, mark in _MARKS.items():
        if os.path.lexists(path := folder / name) and not _has_mark(path, mark):
            raise not_ours(path, "report on another folder")
    summary = []
    for claim in CLAIMS:
        mirrors = [results for results in runs if results.run["paper"] == claim.section]
        # Beside a user's variation of a shipped config, the shipped one speaks for the paper.
        results = min(mirrors, key=lambda r: r.run["name"] != claim.section, default=None)
        verdict, evidence = judge(claim, results)
        summary.append(
            {
                "experiment": results.folder.resolve().name if results else claim.section,
                "claim": claim.statement,
                "verdict": verdict,
                "evidence": evidence,
                "rule": claim.rule,
                "assumptions": " ".join(results.run["assumptions"]) if results else "",
            }
        )
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(
        Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    )
    page = template.render(
        summary=summary,
        tally=tally(summary),
        sections=[_section(results) for results in runs],
    )
    write_text(folder / "report.html", page)
    write_table(
        folder / "summary.csv", {key: [line[key] for line in summary] for key in summary[0]}
    )
    return summary


def _has_mark(path: Path, mark: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return mark in file.read(512)


def tally(summary: list[dict[str, str]]) -> dict[str, int]:
    counts = Counter(line["verdict"] for line in summary)
    return {verdict: counts[verdict] for verdict in VERDICTS if counts[verdict]}


def _find(folder: Path) -> list[Results]:
    """In the paper's order, and then by name."""
    found = sorted([*folder.glob("run.json"), *folder.glob("*/run.json")])
    if not found:
        quick = folder / "quick"
        remedy = f"For quick results, name {quick}." if quick.is_dir() else "Use `ibmi run` first."
        raise FileError(f"There are no results in {folder}. {remedy}")
    order = {section: i for i, section in enumerate(paper.sections())}
    runs = [Results.read(path.parent) for path in found]
    return sorted(runs, key=lambda results: order.get(results.run["paper"], len(order)))


def _section(results: Results) -> dict[str, Any]:
    pictures = ((figure, results.folder / f"{figure.name}.png") for figure in results.figures)
    layouts = list(tables.layouts(results).values())
    return results.run | {
        "id": results.folder.resolve().name,
        "rows": len(results.table),
        "side_by_side": (results.table["timing"] == "side-by-side").any(),
        "problems": problems(results),
        "figures": [
            {"caption": figure.caption, "png": b64encode(path.read_bytes()).decode()}
            for figure, path in pictures
            if path.is_file()
        ],
        "tables": layouts or ([tables.overview(results)] if len(results.table) else []),
    }


def problems(results: Results) -> list[str]:
    """A sentence for each case that failed or was skipped."""
    rows = results.table
    varying = [name for name in PARAMETERS if rows[name].nunique() > 1] or ["method"]
    return [
        f"Case {row.case:g} ({describe(row[varying].to_dict())}) {row.status}: {row.reason}"
        for _, row in rows[rows["status"] != "ok"].iterrows()
    ]
