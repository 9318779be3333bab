"""The core as a part of a process: loading, threads, interrupts and a lack of memory."""

import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from ibmi_cli import core, machine
from ibmi_cli.linalg import threads
from tests.support import needs_core, wishart

MISSING = "import sys; sys.modules['ibmi_cli.core._native'] = None\n"
STALE = "import sys; sys.modules['ibmi_cli.core._native'] = type('Old', (), {'INTERFACE': 0})\n"
COMMAND = "from ibmi_cli.cli import main; main(['invert', 'a.npy', '-o', 'h.npy', '-v'])"
MESH = """
import os, signal, threading, time
import numpy as np
from scipy import sparse
from ibmi_cli import ResourceError, core
from ibmi_cli.linalg.graphs import pattern
from ibmi_cli.linalg.threads import each

chain = sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(70, 70))
mesh = sparse.csr_array(sparse.kronsum(sparse.kronsum(chain, chain), chain))
arrays = pattern(mesh.sorted_indices())
order = np.arange(70**3)
"""


def run(code, **variables):
    line = [sys.executable, "-c", code]
    return subprocess.run(
        line, capture_output=True, text=True, timeout=120, env=os.environ | variables
    )


@pytest.mark.parametrize(
    ("setup", "setting", "code", "words"),
    [
        pytest.param("", "", 0, "core is in use", marks=needs_core),
        ("", "off", 0, "core is off"),
        (MISSING, "", 0, "core is missing"),
        (STALE, "", 0, "core is missing"),
        (MISSING, "require", 2, "it was not built. Install"),
        (STALE, "require", 2, "built for another version"),
        ("", "yes", 2, "IBMI_CORE must be require or off"),
    ],
    ids=["default", "off", "missing", "stale", "missing, required", "stale, required", "wrong"],
)
def test_the_setting(here, setup, setting, code, words):
    np.save("a.npy", A := wishart(9))
    done = run(setup + COMMAND, IBMI_CORE=setting)
    assert (done.returncode, words in done.stderr) == (code, True), done.stderr
    assert code or np.allclose(np.load("h.npy") @ A, np.eye(9))


def test_a_run_records_it(ibmi, here):
    Path("a.yaml").write_text("version: 1\nkernel: exp\nsize: 16\n")
    assert ibmi("run", "a.yaml", "--output-dir", "out").exit_code == 0
    assert json.loads(Path("out/a/run.json").read_text())["machine"]["core"] == core.state


@needs_core
@pytest.mark.slow
@pytest.mark.parametrize("tasks", [1, 2], ids=["in the main thread", "in tasks"])
def test_an_interrupt_ends_a_call_half_way(tasks):
    """The signal comes from a thread of Python's, which could not run if the GIL were held."""
    done = run(
        f"""{MESH}
orders, ended = [order.copy() for _ in range({tasks})], []

def interrupt():
    while orders[0][-1] == order[-1]:  # until the first separator is in place
        time.sleep(0.001)
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
threading.Thread(target=interrupt).start()
try:
    each(lambda rows: ended.append(core.native.dissect(*arrays, rows, 9, False)), orders)
except KeyboardInterrupt:
    print(ended, (np.diff(orders[0][-len(order) // 4 : -len(order) // 8]) > 0).all())
"""
    )
    assert done.stdout == "[] True\n", done.stderr  # the last side is as yet untouched


@needs_core
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
@pytest.mark.skipif("ASAN_OPTIONS" in os.environ, reason="the sanitizer maps its own memory")
def test_a_failed_allocation_is_a_resource_error():
    done = run(
        f"""{MESH}
import psutil, resource
from ibmi_cli.machine import release_freed_memory

release_freed_memory()
limit = psutil.Process().memory_info().vms + 2**22
resource.setrlimit(resource.RLIMIT_AS, (limit, resource.RLIM_INFINITY))
try:
    core.native.dissect(*arrays, order, 9, False)
except ResourceError as error:
    print(error)
"""
    )
    assert done.stdout.startswith("The memory ran out."), done.stderr


COUNTED = """
import json, sys
import numpy as np
from threadpoolctl import threadpool_limits
from ibmi_cli import KernelMatrix, invert
from ibmi_cli.linalg import threads

def counting(function, items, task):
    callers, frame = [], sys._getframe()
    while frame := frame.f_back:
        callers.append(frame.f_code.co_name)
    passes.append((callers, len(items), task.share, task.depth))
    return from_pool(function, items, task)

A = KernelMatrix(np.random.default_rng(0).uniform(0, 3300, 8192), noise=0.01).dense()
from_pool, passes = threads._from_pool, []
threads._from_pool, threads.cpu_quota = counting, lambda: 64
with threadpool_limits(64):
    print(json.dumps([threads.cores(), invert(A).residual, passes]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("setting", [pytest.param("require", marks=needs_core), "off"])
def test_with_64_threads_every_pass_has_work_for_all(setting):
    done = run(COUNTED, IBMI_CORE=setting, OPENBLAS_THREAD_TIMEOUT="4")
    cores, residual, passes = json.loads(done.stdout or "null") or pytest.fail(done.stderr)
    if cores < 64:
        pytest.skip("this BLAS takes no 64 threads")
    assert residual < 1e-8
    over_all = ("check", "correlations", "probe", "allocate", "write_tiles", "restore_order")
    for name in (*over_all, "measure"):
        tasks = [count for callers, count, _, depth in passes if name in callers and depth == 1]
        assert tasks and min(tasks) >= 64, (name, tasks)
    # The nodes of a level of the tree run side by side, and share the cores for their own passes.
    levels = {(count, share) for callers, count, share, _ in passes if "factor" in callers[:3]}
    assert levels == {(2, 32), (4, 16), (8, 8), (16, 4)}
    assert (
        max(count for callers, count, _, depth in passes if "probe" in callers and depth > 1) >= 16
    )


def test_tasks_that_take_turns_at_blas_do_not_wait_for_themselves(monkeypatch):
    monkeypatch.setattr(threads, "has_room_for_threads", lambda _: True)
    inside, most, lock = [], [], threading.Lock()

    def inner(k):
        with threads.blas_threads():
            return k

    def outer(k):
        with threads.blas_threads():
            with lock:
                inside.append(k), most.append(len(inside))
            found = threads.each(inner, [k, k])
            inside.remove(k)
            return found

    token = threads._task.set(threads._Task(8, 0, 8))
    try:
        assert threads.each(outer, [1, 2]) == [[1, 1], [2, 2]] and most == [1, 1]
    finally:
        threads._task.reset(token)


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        (
            "2:cpu,cpuacct:/x",
            {"cpu,cpuacct/cpu.cfs_quota_us": "100", "cpu,cpuacct/cpu.cfs_period_us": "100"},
            1,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, sys.maxsize),
    ],
)
def test_a_container_s_quota_limits_the_threads(here, monkeypatch, groups, files, quota):
    for name, text in (files | {"own": groups}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_OWN_GROUPS", here / "own")
    monkeypatch.setattr(machine, "_GROUPS", here)
    monkeypatch.setattr(threads, "cpu_quota", machine.cpu_quota.__wrapped__)
    assert threads.cpu_quota() == quota >= threads.cores()
    with threads.own_threads(), threads.blas_threads():
        assert all(each.get() <= quota for hold in threads._holds() for each in hold.libraries)
