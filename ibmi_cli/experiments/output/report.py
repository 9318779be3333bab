"""One self-contained page, and one line a claim, from the saved results."""

import os
from base64 import b64encode
from collections import Counter
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from ibmi_cli.errors import FileError
from ibmi_cli.experiments import paper
from ibmi_cli.experiments.claims.conclusion import conclusion, without_verdict
from ibmi_cli.experiments.claims.rules import CLAIMS
from ibmi_cli.experiments.claims.verdicts import NOT_RUN, VERDICTS, Verdict, judge
from ibmi_cli.experiments.columns import describe
from ibmi_cli.experiments.config.loading import shipped
from ibmi_cli.experiments.output import tables
from ibmi_cli.experiments.results import Results, not_ours, write_text
from ibmi_cli.experiments.selection import varying
from ibmi_cli.files.write import write_table

# By these words near its start, a file is known for one of an earlier report.
_MARKS = {
    "report.html": (
        b'<meta name="generator" content="ibmi">',
        b"<title>IBMI: the paper, reproduced</title>",
    ),
    "summary.csv": (b"claim,verdict,evidence,rule",),
}


def write(folder: Path) -> list[Verdict]:
    """Write `report.html` and `summary.csv` into `folder`, and return the page's verdicts."""
    runs = _find(folder)
    for name, marks in _MARKS.items():
        if os.path.lexists(path := folder / name) and not _has_mark(path, marks):
            raise not_ours(path, "report on another folder")
    verdicts = [judge(claim, _mirror(claim.section, runs)) for claim in CLAIMS]
    judged = [verdict for verdict in verdicts if verdict.word != NOT_RUN]
    counts = Counter(verdict.word for verdict in judged)
    # A user's own configs come first. The paper's part is there only if its experiments are.
    papers = [results for results in runs if results.run["name"] in shipped()]
    papers = papers if any(results.run["paper"] for results in papers) else []
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(
        Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    )
    page = template.render(
        conclusion=conclusion(verdicts),
        verdicts=[(_experiment(verdict), verdict) for verdict in judged],
        contradictions=dict.fromkeys(text for each in judged for text in each.contradictions),
        tally={word: counts[word] for word in VERDICTS if counts[word]},
        own=[_section(results) for results in runs if results not in papers],
        papers=[_section(results) for results in papers],
    )
    write_text(folder / "report.html", page)
    lines = [_summary(verdict) for verdict in verdicts]
    write_table(folder / "summary.csv", {key: [line[key] for line in lines] for key in lines[0]})
    return verdicts if papers else [each for results in runs for each in verdicts_on(results)]


def verdicts_on(results: Results) -> list[Verdict]:
    """A user's config may take up only some of a section's claims. The rest are then left out."""
    verdicts = [judge(claim, results) for claim in CLAIMS if claim.section == results.run["paper"]]
    judged = [verdict for verdict in verdicts if verdict.word != NOT_RUN]
    return judged if judged and results.run["name"] not in shipped() else verdicts


def _mirror(section: str, runs: list[Results]) -> Results | None:
    """Beside a user's variation of a shipped config, the shipped one speaks for the paper."""
    mirrors = [results for results in runs if results.run["paper"] == section]
    return min(mirrors, key=lambda results: results.run["name"] != section, default=None)


def _experiment(verdict: Verdict) -> str:
    return verdict.results.folder.resolve().name if verdict.results else verdict.claim.section


def _summary(verdict: Verdict) -> dict[str, str]:
    labelled = [f"{label}: {' '.join(texts)}" for label, texts in verdict.notes.items() if texts]
    return {
        "experiment": _experiment(verdict),
        "claim": verdict.claim.statement,
        "verdict": verdict.word,
        "evidence": " ".join([verdict.evidence, *labelled]),
        "rule": verdict.claim.rule,
        "assumptions": " ".join(verdict.results.run["assumptions"]) if verdict.results else "",
        "source": verdict.claim.source,
        "cause": verdict.cause,
    }


def _has_mark(path: Path, marks: tuple[bytes, ...]) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(512)
    return any(mark in start for mark in marks)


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
    sweeps = results.table.dropna(subset="max_iterations")
    verdicts = verdicts_on(results)
    # Results of the first release have no such column.
    schemes = {name if isinstance(name, str) else "printed" for name in sweeps["variant"]}
    return results.run | {
        "id": results.folder.resolve().name,
        "rows": len(results.table),
        "side_by_side": (results.table["timing"] == "side-by-side").any(),
        "schemes": [name for name in ("printed", "inferred") if name in schemes],
        "verdicts": [verdict for verdict in verdicts if verdict.word != NOT_RUN],
        "without_verdict": without_verdict(verdicts),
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
