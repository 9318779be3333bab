"""METIS traps signals that are meant for the program that calls it."""

import signal
import subprocess
import sys

import pytest

pytest.importorskip("pymetis")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads the handlers from /proc")

# The sender waits for METIS's handler of SIGABRT to show, so that no timing decides the test.
SENDER = """
import os, re, signal, sys
pid = os.getppid()
print(flush=True)
while not int(re.search(r"SigCgt:\\s*(\\w+)", open(f"/proc/{pid}/status").read())[1], 16) & 32:
    pass
os.kill(pid, int(sys.argv[1]))
"""
START = f"""
import signal, subprocess, sys
from scipy import sparse
import ibmi_cli.methods.sparse.ordering as ordering

def send(number):
    command = [sys.executable, "-S", "-c", {SENDER!r}, str(int(number))]
    subprocess.Popen(command, stdout=subprocess.PIPE).stdout.readline()

chain = sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(30, 30))
mesh = sparse.kronsum(sparse.kronsum(chain, chain), chain)
"""


def run(code, folder):
    command = [sys.executable, "-c", START + code]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "code", "words"), [("SIGTERM", 130, "Interrupted"), ("SIGABRT", 2, "lack of memory")]
)
def test_the_command_ends_as_it_does_elsewhere(tmp_path, number, code, words):
    done = run(
        "from ibmi_cli.cli import main\n"
        "sparse.save_npz('q.npz', mesh, compressed=False)\n"
        f"send(signal.{number})\n"
        "main(['invert', 'q.npz', '--only=diagonal', '-o', 'h.npy'])",
        tmp_path,
    )
    assert (done.returncode, words in done.stderr) == (code, True), done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["q.npz"]


def test_a_program_gets_the_signal_and_later_ones(tmp_path):
    done = run(
        "signal.signal(signal.SIGTERM, lambda *_: print('handled', flush=True))\n"
        "send(signal.SIGTERM)\n"
        "print(len(set(ordering.elimination_order(sparse.tril(mesh)))), flush=True)\n"
        "signal.signal(signal.SIGTERM, signal.SIG_DFL)\n"
        "signal.raise_signal(signal.SIGTERM)",
        tmp_path,
    )
    assert (done.stdout.split(), done.returncode) == (["handled", str(30**3)], -signal.SIGTERM)
