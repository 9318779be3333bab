"""`invert` of another checkout, in a process of its own, so that the two can take turns."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from benchmarks.measure import scratch
from ibmi_cli.linalg import Array

_WORKER = """
import sys
sys.path.insert(0, sys.argv[1])
import numpy as np
from ibmi_cli import invert

A = np.load(sys.argv[2])
for _ in sys.stdin:
    result = invert(A)
    print(flush=True)
    del result
"""


@contextmanager
def earlier_invert(A: Array) -> Iterator[list[Callable[[], object]]]:
    """A runner for the checkout that IBMI_EARLIER names; none if it names none."""
    if not (checkout := os.environ.get("IBMI_EARLIER")):
        yield []
        return
    with scratch() as folder:
        np.save(folder / "a.npy", A)
        line = [sys.executable, "-c", _WORKER, checkout, folder / "a.npy"]
        with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:

            def run() -> None:
                worker.stdin.write(b"\n")
                worker.stdin.flush()
                if not worker.stdout.readline():
                    raise RuntimeError(f"The checkout in {checkout} failed.")

            run()  # off the clock, like our own first call
            (folder / "a.npy").unlink()  # or the disk would be written to during the race
            yield [run]
