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
from typing import Any, TypeVar

from ibmi_cli import ulimit
from ibmi_cli.errors import ResourceError
from ibmi_cli.linalg.buffers import allocate_buffers, openblas_function

T = TypeVar("T")
R = TypeVar("R")

_inside_pool = contextvars.ContextVar("inside_pool", default=False)
_this_thread = threading.local()
_setting_up = threading.Lock()


class _Library:
    """One BLAS, whose thread count belongs either to the process or to each thread."""

    def __init__(self, controller: Any) -> None:
        self.get: Callable[[], int] = controller.get_num_threads
        self.set: Callable[[int], Any] = controller.set_num_threads
        self.controller, self.buffers = controller, 0
        self.is_mkl = controller.internal_api == "mkl"
        if controller.internal_api == "openblas" and controller.threading_layer != "openmp":
            # threadpoolctl obeys only the first thread that sets this count. Ours must be undone
            # by whichever caller ends last, and must not lock the user's threads out.
            self.set = openblas_function(controller, "openblas_set_num_threads")
            self.get = openblas_function(controller, "openblas_get_num_threads")
            self.per_thread = False
        else:
            self.per_thread = self.is_mkl or (
                controller.info(debugging_info=True)["thread_limit_scope"] == "current_thread"
            )

    def hold(self, count: int) -> int:
        """Go from `count` threads to one, and return the setting that undoes this."""
        previous = self.set(1)
        return int(previous) if self.is_mkl else count  # MKL's 0 means "as the process has it"

    def reserve(self, callers: int) -> None:
        if callers > self.buffers and self.controller.internal_api == "openblas":
            allocate_buffers(self.controller, callers, self.buffers)
            self.buffers = callers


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


def reserve_buffers(callers: int = 1) -> None:
    """Under `ulimit`, fail here with an error, and not later inside OpenBLAS with none."""
    if ulimit.limits():
        for hold in _holds():
            with hold.lock:
                for library in hold.libraries:
                    library.reserve(callers)


def cores() -> int:
    """As many as BLAS would use here, so OMP_NUM_THREADS and threadpoolctl govern us too."""
    if _inside_pool.get():
        return 1
    return min((n for hold in _holds() for n in hold.allowed()), default=os.cpu_count() or 1)


class own_threads:
    """A context. It is no generator, as that would take a tenth of a small inversion's time."""

    def __init__(self, callers: int = 1) -> None:
        self.callers = callers

    def __enter__(self) -> None:
        self.holds = [hold for hold in _holds() if hold.libraries]
        for hold in self.holds:
            hold.take()
        try:
            reserve_buffers(self.callers)
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *exception: object) -> None:
        for hold in self.holds:
            hold.release()


@contextmanager
def blas_threads() -> Iterator[None]:
    """For one large call, unless the cores are shared out already."""
    if _inside_pool.get() or not _holds()[0].holders:
        yield
        return
    with own_threads(), ExitStack() as stack:
        for hold in _holds():
            hold.set(hold.counts)
            stack.callback(hold.set, [1] * len(hold.counts))
        yield


@contextmanager
def one_core() -> Iterator[None]:
    """For a task that is one of many, or too short to be worth sharing out."""
    token = _inside_pool.set(True)
    try:
        with own_threads():
            yield
    finally:
        _inside_pool.reset(token)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Kept, as starting threads takes longer than many a task. A forked child needs its own."""
    return ThreadPoolExecutor(threads, "ibmi", initializer=lambda: _holds()[1].take())


def results(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """`map`, on all cores. With too little to share out, large calls use BLAS's threads instead."""
    threads = cores() if len(items) > 1 else 1
    if threads == 1 or 2 * len(items) < threads:
        return map(function, items)
    return _from_pool(function, items, threads)


def _from_pool(function: Callable[[T], R], items: Sequence[T], threads: int) -> Iterator[R]:
    context = contextvars.copy_context()  # carries numpy's error state into the threads
    context.run(_inside_pool.set, True)
    pool = _pool(threads, os.getpid())
    with own_threads(threads):
        try:
            futures = [pool.submit(context.copy().run, function, item) for item in items][::-1]
        except RuntimeError as error:
            raise ResourceError(f"A thread could not start ({error}). {ulimit.REMEDY}") from error
        try:
            while futures:
                futures[-1].exception()  # waits, and leaves it listed in case of an interrupt
                yield futures.pop().result()
        finally:
            wait([future for future in futures if not future.cancel()])


def each(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    return [function(items[0])] if len(items) == 1 else list(results(function, items))
