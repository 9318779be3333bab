"""Who uses the cores: many small calls side by side, or BLAS's own threads on one large call.

The two must not mix. After a threaded call, BLAS's threads spin for some milliseconds and crowd out
ours. So inside `own_threads` BLAS is held to one thread, except for the calls that ask for more.
"""

import contextvars
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ibmi_cli import core, ulimit
from ibmi_cli.errors import ResourceError
from ibmi_cli.machine import cpu_quota, first_buffers_taken, has_room_for_threads, require_memory

T = TypeVar("T")
R = TypeVar("R")

_BUFFER_IN_WHEELS, _BUFFER_ELSEWHERE = 2**25, 2**27  # bytes that OpenBLAS takes for a call
_BUFFERED_SIDE = 160  # OpenBLAS multiplies matrices of up to 100 rows without a buffer


class _Task(NamedTuple):
    share: int  # of the cores
    depth: int  # how many passes it is within
    all: int
    has_turn: bool = False  # at BLAS's threads: itself, or a task that waits for it


_task = contextvars.ContextVar[_Task | None]("task", default=None)
_turn = threading.Lock()
_this_thread = threading.local()
_setting_up = threading.Lock()


class _Library:
    """One BLAS, whose thread count belongs either to the process or to each thread."""

    def __init__(self, controller: Any) -> None:
        self.get: Callable[[], int] = controller.get_num_threads
        self.set: Callable[[int], Any] = controller.set_num_threads
        self.is_mkl, self.buffer = controller.internal_api == "mkl", 0
        if is_openblas := controller.internal_api == "openblas":
            self.buffer = _BUFFER_IN_WHEELS if "scipy" in controller.prefix else _BUFFER_ELSEWHERE
        if is_openblas and controller.threading_layer != "openmp":
            self.set, self.per_thread = _setter_for_any_thread(controller), False
            self.get = _exported(controller, "openblas_get_num_threads") or self.get  # quicker
        else:
            self.per_thread = self.is_mkl or (
                controller.info(debugging_info=True)["thread_limit_scope"] == "current_thread"
            )

    def hold(self, count: int) -> int:
        """Go from `count` threads to one, and return the setting that undoes this."""
        previous = self.set(1)
        return int(previous) if self.is_mkl else count  # MKL's 0 means "as the process has it"


def _exported(controller: Any, name: str) -> Any:
    """OpenBLAS's own function, under its build's prefix and suffix. None if it is not found."""
    library = getattr(controller, "dynlib", None)  # threadpoolctl promises neither of these
    for known in getattr(controller, "check_symbols", ()):
        own = known.replace("openblas_get_num_threads", name)
        if name in own and hasattr(library, own):
            return getattr(library, own)
    return None


def _setter_for_any_thread(controller: Any) -> Callable[[int], Any]:
    """threadpoolctl obeys only the first thread that sets OpenBLAS's count. Ours must be undone by
    whichever caller ends last, and must not lock the user's threads out."""
    if own := _exported(controller, "openblas_set_num_threads"):
        return cast(Callable[[int], Any], own)
    from threadpoolctl import ThreadpoolController

    alone = ThreadpoolController().select(filepath=controller.filepath)

    def set_and_let_go(count: int) -> None:
        controller.set_num_threads(count)
        with alone.limit():  # the end of a limit lets another thread be the first
            pass

    return set_and_let_go


class _Hold:
    """Keeps some libraries on one thread, from the first `take` to the last `release`."""

    def __init__(self, libraries: Sequence[_Library]) -> None:
        self.libraries, self.lock, self.holders = libraries, threading.Lock(), 0
        self.counts: list[int] = []
        self.settings: list[int] = []

    def allowed(self) -> list[int]:
        """The thread counts as the user left them."""
        with self.lock:
            return self.counts if self.holders else [library.get() for library in self.libraries]

    def take(self) -> None:
        with self.lock:
            if not self.holders:
                self.counts = [library.get() for library in self.libraries]
                self.settings = list(map(_Library.hold, self.libraries, self.counts))
            self.holders += 1

    def release(self) -> None:
        with self.lock:
            self.holders -= 1
            if not self.holders:
                self.set(self.settings)

    def set(self, counts: Sequence[int]) -> None:
        for library, count in zip(self.libraries, counts, strict=True):
            library.set(count)


@cache
def _libraries() -> tuple[_Hold, list[_Library]]:
    """The hold that all callers share, and the libraries that each thread holds for itself."""
    import scipy.linalg  # noqa: F401  (the controller sees only what is loaded)
    from threadpoolctl import ThreadpoolController

    found = list(map(_Library, ThreadpoolController().select(user_api="blas").lib_controllers))
    shared = _Hold([library for library in found if not library.per_thread])
    return shared, [library for library in found if library.per_thread]


def _holds() -> tuple[_Hold, _Hold]:
    """The process's hold, and this thread's."""
    if not hasattr(_this_thread, "holds"):
        with _setting_up:  # `cache` would let two threads make a shared hold each
            shared, per_thread = _libraries()
        _this_thread.holds = shared, _Hold(per_thread)
    holds: tuple[_Hold, _Hold] = _this_thread.holds
    return holds


def reserve_buffers() -> None:
    """Under `ulimit`, fail here with an error, and not later inside OpenBLAS with none."""
    if ulimit.limits():
        _first_products()


@cache
def _first_products() -> None:
    """OpenBLAS keeps the buffer of its first call, which serves while calls come one at a time."""
    from scipy.linalg.blas import dgemm

    size = sum(library.buffer for hold in _holds() for library in hold.libraries)
    first_buffers_taken.set()  # first, or the check would count them twice
    require_memory(size, "OpenBLAS, for its buffers,", ulimit.REMEDY)
    A = np.zeros((_BUFFERED_SIDE, _BUFFERED_SIDE))
    dgemm(1.0, A, A @ A)  # SciPy's library, and NumPy's


def cores() -> int:
    """As many as BLAS would use here, so OMP_NUM_THREADS and threadpoolctl govern us too.

    In a task, it is that task's share of them.
    """
    if task := _task.get():
        return task.share
    counts = [n for hold in _holds() for n in hold.allowed()]
    return min(min(counts or [ulimit.threads()]), cpu_quota())


class own_threads:
    """A context. It is no generator, as that would take a tenth of a small inversion's time."""

    def __enter__(self) -> None:
        reserve_buffers()
        self.holds = [hold for hold in _holds() if hold.libraries]
        for hold in self.holds:
            hold.take()

    def __exit__(self, *exception: object) -> None:
        for hold in self.holds:
            hold.release()


@contextmanager
def blas_threads() -> Iterator[None]:
    """For one large call, unless each core has a task already.

    OpenBLAS's count belongs to the process, so tasks take turns at such calls, with all cores each.
    """
    task = _task.get()
    if (task and task.share == 1) or not _holds()[0].holders:
        yield
        return
    with own_threads(), ExitStack() as stack:
        if task and not task.has_turn:
            stack.enter_context(_turn)
            stack.callback(_task.reset, _task.set(task._replace(has_turn=True)))
        for hold in _holds():
            hold.set([min(count, cpu_quota()) for count in hold.counts])
            stack.callback(hold.set, [1] * len(hold.counts))
        yield


@contextmanager
def one_core() -> Iterator[None]:
    """For a task that is one of many, or too short to be worth sharing out."""
    token = _task.set(_Task(1, 0, 1))
    try:
        with own_threads():
            yield
    finally:
        _task.reset(token)


@cache
def _pool(threads: int, depth: int, process: int) -> ThreadPoolExecutor:
    """Kept, as starting threads takes longer than many a task. A forked child needs its own.

    Tasks wait for those that they start, so each depth has its own too.
    """
    return ThreadPoolExecutor(threads, "ibmi", initializer=lambda: _holds()[1].take())


def results(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """`map`, on all cores. If there are more cores than items, each has several for its own tasks.

    With too little room for threads, BLAS's work instead.
    """
    threads = cores() if len(items) > 1 else 1
    if threads == 1 or not has_room_for_threads(threads):
        return map(function, items)
    above = _task.get() or _Task(threads, 0, threads)
    task = above._replace(share=threads // len(items) or 1, depth=above.depth + 1)
    return _from_pool(function, items, task)


def _from_pool(function: Callable[[T], R], items: Sequence[T], task: _Task) -> Iterator[R]:
    context = contextvars.copy_context()  # carries numpy's error state into the threads
    context.run(_task.set, task)
    context.run(core.abandoned.set, (*core.abandoned.get(), has_ended := threading.Event()))
    pool = _pool(task.all, task.depth, os.getpid())
    with own_threads():
        try:
            futures = [pool.submit(context.copy().run, function, item) for item in items][::-1]
        except RuntimeError as error:
            raise ResourceError(f"A thread could not start ({error}). {ulimit.REMEDY}") from error
        try:
            while futures:
                futures[-1].exception()  # waits, and leaves it listed in case of an interrupt
                yield futures.pop().result()
        finally:
            has_ended.set()
            wait([future for future in futures if not future.cancel()])


def step_for_all(count: int, least: int, most: int) -> int:
    """How many of `count` rows a task takes: at `most`, and fewer if some core would have none."""
    return max(least, min(most, count // cores() // least * least))


def each(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    return [function(items[0])] if len(items) == 1 else list(results(function, items))
