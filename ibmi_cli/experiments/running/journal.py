"""Finished cases on disk, one line each, so that a run goes on where it stopped."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from ibmi_cli.experiments.config.loading import Experiment
from ibmi_cli.experiments.running.folder import private
from ibmi_cli.experiments.running.measure import Record
from ibmi_cli.matrices.origin import stamp

_VERSION = 1


class Journal:
    """Its file is named after all that decides the rows, so other rows can never mix in."""

    def __init__(self, folder: Path, experiment: Experiment, machine: dict[str, Any]) -> None:
        # A case holds its sets, which may be long.
        cases = [hashlib.sha256(repr(case).encode()).hexdigest() for case in experiment.cases]
        paths = sorted({case.source.path for case in experiment.cases if case.source.path})
        identity = json.dumps([_VERSION, cases, list(map(stamp, paths)), machine], default=str)
        self.path = private(folder) / f"{hashlib.sha256(identity.encode()).hexdigest()[:16]}.jsonl"
        self.path.touch()

    def clear(self) -> None:
        self.path.write_bytes(b"")

    def read(self) -> dict[int, Record]:
        records = {}
        for line in self.path.read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # a line cut short by a kill
                index, row, curves = json.loads(line)
                records[index] = Record(row, curves)
        return records

    def append(self, index: int, record: Record) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps([index, record.row, record.curves]))
            file.flush()
            os.fsync(file.fileno())
