"""BLAS's thread counts belong to the user. Each case has a process of its own."""

import subprocess
import sys

import pytest

START = """
import threading
from concurrent.futures import ThreadPoolExecutor
import numpy as np, scipy.linalg, threadpoolctl
from ibmi_cli import KernelMatrix, invert

def counts():
    return {each["num_threads"] for each in threadpoolctl.threadpool_info()}

def in_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()
"""


# The library is given threadpoolctl's controllers with nothing but their public members.
PUBLIC_ONLY = """
from types import SimpleNamespace
from ibmi_cli.linalg import threads

def public(own):
    calls = {name: getattr(own, name) for name in ("info", "get_num_threads", "set_num_threads")}
    return SimpleNamespace(**own.info(), **calls)

usual = threads._Library.__init__
threads._Library.__init__ = lambda self, controller: usual(self, public(controller))
"""
either_way = pytest.mark.parametrize("setup", ["", PUBLIC_ONLY], ids=["internals", "public"])

LEAVING = """
import psutil, resource
from ibmi_cli import ResourceError
from ibmi_cli.linalg.threads import each, own_threads
from ibmi_cli.machine import available_memory

def leave(megabytes):
    limit = psutil.Process().memory_info().vms + megabytes * 2**20
    resource.setrlimit(resource.RLIMIT_AS, (limit, resource.RLIM_INFINITY))
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")


def run(code, setup=""):
    line = [sys.executable, "-c", START + setup + code]
    done = subprocess.run(line, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr


@either_way
def test_calls_that_overlap_leave_blas_as_it_was(setup):
    run(
        """
with threadpoolctl.threadpool_limits(2):
    pass
before, first_in, second_in, first_out = counts(), *(threading.Event() for _ in range(3))

def first():
    invert(np.eye(600), progress=lambda *_: (first_in.set(), second_in.wait()))
    first_out.set()

def second():
    first_in.wait()
    invert(np.eye(2000), progress=lambda *_: (second_in.set(), first_out.wait()))

with ThreadPoolExecutor(2) as pool:
    list(pool.map(lambda call: call(), [first, second]))
assert counts() == before, counts()
""",
        setup,
    )


@either_way
def test_another_thread_can_set_limits_afterwards(setup):
    run(
        """
invert(np.eye(600))

def limited():
    with threadpoolctl.threadpool_limits(1):
        return counts()

assert in_thread(limited) == {1}
""",
        setup,
    )


@either_way
def test_blas_is_held_to_one_thread_meanwhile(setup):
    run(
        """
seen = set()
invert(np.eye(600), progress=lambda *_: seen.update(counts()))
assert seen == {1}, seen
""",
        setup,
    )


@on_linux
def test_blas_has_its_buffers_before_the_addresses_run_out():
    run(
        """
leave(90)
assert available_memory() == 0
leave(40)
try:
    invert(np.eye(300).tolist())  # the small call needs no BLAS
except ResourceError as error:
    assert "OpenBLAS" in str(error)
else:
    raise AssertionError
leave(300)
with own_threads():
    leave(10)
    scipy.linalg.cholesky(np.eye(300) @ np.eye(300))
""",
        LEAVING,
    )


@on_linux
def test_tasks_run_side_by_side_only_with_room_for_their_buffers():
    run(
        """
from ibmi_cli import ulimit

threadpoolctl.threadpool_limits(2)
ulimit.threads = lambda: 2
leave(600)
invert([[1.0]])
for megabytes, in_turn in ((200, True), (600, False)):
    leave(megabytes)
    assert available_memory() < (megabytes - 60) * 2**20
    used = each(lambda _: threading.current_thread(), range(4))
    assert (threading.main_thread() in used) == in_turn
""",
        LEAVING,
    )


def test_a_blas_with_a_limit_for_each_thread_is_held_in_each():
    """MKL's way. Two threads that each start two are four."""
    run("""
class PerThread:
    internal_api, local = "mkl", threading.local()
    num_threads = property(lambda self: self.get_num_threads())

    def get_num_threads(self):
        return getattr(self.local, "count", 0) or 2

    def set_num_threads(self, count):
        previous, self.local.count = getattr(self.local, "count", 0), count
        return previous

mkl, seen = PerThread(), set()
select = threadpoolctl.ThreadpoolController.select

def with_mkl(self, **which):
    found = select(self, **which)
    found.lib_controllers = [mkl]
    return found

def kernel(X, Y):
    if threading.current_thread() is not threading.main_thread():
        seen.add(mkl.get_num_threads())
    return np.exp(-abs(X - Y.T))

threadpoolctl.ThreadpoolController.select = with_mkl
invert(KernelMatrix(np.arange(1500.0), kernel))
assert seen == {1}, seen
assert mkl.local.count == 0
""")
