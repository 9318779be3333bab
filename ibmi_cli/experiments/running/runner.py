"""Run an experiment's cases, here or on a cluster, and save what they give."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from itertools import groupby
from pathlib import Path
from time import monotonic
from typing import Any

from ibmi_cli.cluster.session import named_failures, naming_the_worker
from ibmi_cli.cluster.waiting import result_of
from ibmi_cli.cluster.witness import file_checksum, require_same_file
from ibmi_cli.errors import FileError, ResourceError
from ibmi_cli.experiments import paper
from ibmi_cli.experiments.columns import describe
from ibmi_cli.experiments.config.cases import Case
from ibmi_cli.experiments.config.loading import Experiment
from ibmi_cli.experiments.output import figures, tables
from ibmi_cli.experiments.results import Results, write_rows
from ibmi_cli.experiments.running import environment
from ibmi_cli.experiments.running.folder import cleared
from ibmi_cli.experiments.running.journal import Journal
from ibmi_cli.experiments.running.measure import Record, failure, record
from ibmi_cli.experiments.running.problem import Problem
from ibmi_cli.linalg.threads import reserve_buffers
from ibmi_cli.spelling import Speller, current_speller, option, spelled_by

_SAVE_EVERY = 1.0  # seconds between rewrites of the table; the journal has every row at once

Watcher = Callable[[int, int, str], None]
"""Called with the cases done, the cases in all, and the current case."""


def run(
    experiment: Experiment, folder: Path, *, force: bool, client: Any, watch: Watcher
) -> tuple[Results, int]:
    """The saved results, and how many of their rows an earlier run had finished.

    The caller holds the folder's lock.
    """
    machine = environment.machine()
    reserve_buffers()  # the baselines call BLAS themselves
    try:
        with cleared(experiment, folder):
            journal = Journal(folder, experiment, machine)
            if force:
                journal.clear()
            results = _begin(experiment, folder, machine)
            resumed = _complete(experiment, folder, journal, client, watch)
            watch(len(experiment.cases), len(experiment.cases), "figures")
            tables.write_all(results)
            figures.write_all(results)
    except OSError as error:
        raise FileError(
            f"Cannot go on in {folder}: {error.strerror or error}. Finished rows are kept; "
            f"repeat the command, or choose another {option('output_dir')}."
        ) from None
    return results, resumed


def _begin(experiment: Experiment, folder: Path, machine: dict[str, Any]) -> Results:
    """Describe this run."""
    config = experiment.config
    results = Results(
        folder,
        {"name": experiment.name, "title": config.title or experiment.name}
        | config.model_dump(include={"description", "assumptions", "paper"})
        | {"quick": experiment.quick, "overrides": experiment.overrides}
        | {"config": experiment.grids, "cases": len(experiment.cases)}
        | config.model_dump(include={"figures", "tables"}, exclude_none=True)
        | {"machine": machine, "commit": environment.commit()}
        | {"date": datetime.now(UTC).isoformat(timespec="seconds")},
    )
    results.write()
    return results


def _complete(
    experiment: Experiment, folder: Path, journal: Journal, client: Any, watch: Watcher
) -> int:
    """Run the cases that the journal lacks. Returns how many it had."""
    records = journal.read()
    pending = {i: case for i, case in enumerate(experiment.cases) if i not in records}

    def announce(what: str) -> None:
        watch(len(records), len(experiment.cases), what)

    finished = _spread(pending, client, announce) if client else _in_turn(pending, announce)
    saved = float("-inf")
    try:
        for index, new in finished:
            if new.row["status"] == "ok":  # the others are tried again next time
                new.row["timing"] = "side-by-side" if client else "alone"
                journal.append(index, new)
            records[index] = new
            if monotonic() > saved + _SAVE_EVERY:
                _save(experiment, folder, records)
                saved = monotonic()
    finally:
        _save(experiment, folder, records)
    return len(experiment.cases) - len(pending)


def _in_turn(
    pending: dict[int, Case], announce: Callable[[str], None]
) -> Iterator[tuple[int, Record]]:
    """Cases with the same matrix follow each other, so that one matrix is held at a time."""
    sources = {
        source: i for i, source in enumerate(dict.fromkeys(c.source for c in pending.values()))
    }
    order = sorted(pending, key=lambda index: sources[pending[index].source])
    varying = _varying(list(pending.values()))
    for source, indices in groupby(order, key=lambda index: pending[index].source):
        problem = Problem(source)
        for index in indices:
            parameters = pending[index].parameters()
            announce(describe({name: parameters[name] for name in varying}))
            yield index, record(pending[index], problem)


def _varying(cases: list[Case]) -> list[str]:
    rows = [case.parameters() for case in cases]
    return (
        [name for name in rows[0] if len({row[name] for row in rows} - {None}) > 1] if rows else []
    )


def _spread(
    pending: dict[int, Case], client: Any, announce: Callable[[str], None]
) -> Iterator[tuple[int, Record]]:
    """One task a case. Each makes its own matrix, so only parameters and rows travel."""
    from distributed import KilledWorker

    paths = {case.source.path for case in pending.values()}
    checksums = {path: file_checksum(path) for path in paths if path}
    task = partial(_on_worker, checksums, current_speller())
    with named_failures(client):
        futures = {
            i: client.submit(task, case, pure=False, priority=-i) for i, case in pending.items()
        }
        while futures:
            announce("on the cluster")
            index = next((i for i, future in futures.items() if future.done()), min(futures))
            try:
                finished = result_of(futures.pop(index))
            except KilledWorker:
                reason = "Workers keep dying on this case, most likely for lack of memory."
                finished = failure(pending[index], ResourceError(reason))
            yield index, finished


def _on_worker(checksums: dict[Path, int | None], speller: Speller, case: Case) -> Record:
    if path := case.source.path:
        with naming_the_worker():
            require_same_file(path, checksums[path])
    with spelled_by(speller):
        return record(case)


def _save(experiment: Experiment, folder: Path, records: dict[int, Record]) -> None:
    rows, history = [], []
    for index, each in sorted(records.items()):
        rows.append(
            {"case": index + 1} | each.row | paper.values(experiment.config.paper, each.row)
        )
        which = {"case": index + 1} | experiment.cases[index].parameters()
        for values in zip(*each.curves.values(), strict=True):
            history.append(which | dict(zip(each.curves, values, strict=True)))
    for name, content in (("table.csv", rows), ("history.csv", history)):
        if content:
            write_rows(folder / name, content)
