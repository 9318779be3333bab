"""METIS, which serves without the core, traps signals that are meant for the program that calls it.

Its handler jumps out of whatever runs. Out of `malloc`, that deadlocks, a limit that docs/auto.md
states. These tests are of what ibmi does after the jump, so they signal METIS in its own code.
"""

import ctypes
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytest.importorskip("pymetis")
pytestmark = pytest.mark.skipif(
    not Path("/proc/self/syscall").exists() or not hasattr(ctypes.CDLL(None), "tgkill"),
    reason="reads from Linux's /proc where a process stands",
)

START = """
import os, signal
os.environ["IBMI_CORE"] = "off"
from scipy import sparse
from ibmi_cli.methods.sparse import ordering, tuning

chain = sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(30, 30))
mesh = sparse.kronsum(sparse.kronsum(chain, chain), chain)
"""


def traps_abort(process):
    caught = re.search(r"SigCgt:\s*(\w+)", (process / "status").read_text())[1]
    return int(caught, 16) >> (signal.SIGABRT - 1) & 1


def stands_in_metis(process):
    address = int((process / "syscall").read_text().split()[-1], 16)
    spans = re.findall(r"^(\w+)-(\w+) .*pymetis", (process / "maps").read_text(), re.MULTILINE)
    return any(int(a, 16) <= address < int(b, 16) for a, b in spans)


def signal_metis(pid, number):
    process, sent = Path(f"/proc/{pid}"), False
    while not sent:
        time.sleep(0.002)
        os.kill(pid, signal.SIGSTOP)
        assert os.WIFSTOPPED(os.waitpid(pid, os.WUNTRACED)[1]), "It ended before METIS was seen."
        if sent := traps_abort(process) and stands_in_metis(process):
            ctypes.CDLL(None).tgkill(pid, pid, number)  # to the thread that METIS runs in
        os.kill(pid, signal.SIGCONT)


def run(code, folder, number):
    command, pipe = [sys.executable, "-c", START + code], subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, stdout=pipe, stderr=pipe, text=True) as child:
        try:
            signal_metis(child.pid, number)
            output = child.communicate(timeout=120)
        finally:
            child.kill()
    return subprocess.CompletedProcess(command, child.returncode, *output)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "code", "words"), [("SIGTERM", 130, "Interrupted"), ("SIGABRT", 2, "lack of memory")]
)
def test_the_command_ends_as_it_does_elsewhere(tmp_path, number, code, words):
    done = run(
        "from ibmi_cli.cli import main\n"
        "sparse.save_npz('q.npz', mesh, compressed=False)\n"
        "main(['invert', 'q.npz', '--only=diagonal', '-o', 'h.npy'])",
        tmp_path,
        signal.Signals[number],
    )
    assert (done.returncode, words in done.stderr) == (code, True), done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["q.npz"]


def test_a_program_gets_the_signal_and_later_ones(tmp_path):
    done = run(
        "signal.signal(signal.SIGTERM, lambda *_: print('handled', flush=True))\n"
        "print(len(set(ordering.best_tree(mesh.tocsr(), tuning.IN_PYTHON).order)), flush=True)\n"
        "signal.signal(signal.SIGTERM, signal.SIG_DFL)\n"
        "signal.raise_signal(signal.SIGTERM)",
        tmp_path,
        signal.SIGTERM,
    )
    assert (done.stdout.split(), done.returncode) == (["handled", str(30**3)], -signal.SIGTERM)
