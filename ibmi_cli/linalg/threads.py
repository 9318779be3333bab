"""Who uses the cores: many small calls side by side, or BLAS's own threads on one large call.

The two must not mix. After a threaded call, BLAS's threads spin for some milliseconds and crowd out
ours. So inside `own_threads` BLAS is held to one thread, except for the calls that ask for more.
"""

import contextvars
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_inside_pool = contextvars.ContextVar("inside_pool", default=False)


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (the controller sees only what is loaded)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Hold:
    """The thread counts of BLAS belong to the process, so concurrent callers share one hold."""

    lock = threading.Lock()
    holders = 0
    counts: Sequence[int] = ()


def _set_threads(counts: Sequence[int]) -> None:
    for library, count in zip(_libraries(), counts, strict=True):
        library.set_num_threads(count)


def cores() -> int:
    """As many as BLAS would use here, so OMP_NUM_THREADS and threadpoolctl govern us too."""
    if _inside_pool.get():
        return 1
    with _Hold.lock:
        counts = _Hold.counts if _Hold.holders else [each.num_threads for each in _libraries()]
    return int(min(counts)) if counts else os.cpu_count() or 1


@contextmanager
def own_threads() -> Iterator[None]:
    with _Hold.lock:
        if not _Hold.holders:
            _Hold.counts = [library.num_threads for library in _libraries()]
            _set_threads([1] * len(_Hold.counts))
        _Hold.holders += 1
    try:
        yield
    finally:
        with _Hold.lock:
            _Hold.holders -= 1
            if not _Hold.holders:
                _set_threads(_Hold.counts)


@contextmanager
def blas_threads() -> Iterator[None]:
    """For one large call, unless the cores are shared out already."""
    if _inside_pool.get() or not _Hold.holders:
        yield
        return
    with own_threads():
        _set_threads(_Hold.counts)
        try:
            yield
        finally:
            _set_threads([1] * len(_Hold.counts))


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
    return ThreadPoolExecutor(threads, thread_name_prefix="ibmi")


def results(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """`map`, on all cores. With too little to share out, large calls use BLAS's threads instead."""
    threads = cores() if len(items) > 1 else 1
    if threads == 1 or 2 * len(items) < threads:
        yield from map(function, items)
        return
    context = contextvars.copy_context()  # carries numpy's error state into the threads
    context.run(_inside_pool.set, True)
    pool = _pool(threads, os.getpid())
    with own_threads():
        futures = [pool.submit(context.copy().run, function, item) for item in items][::-1]
        try:
            while futures:
                futures[-1].exception()  # waits, and leaves it listed in case of an interrupt
                yield futures.pop().result()
        finally:
            wait([future for future in futures if not future.cancel()])


def each(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    return list(results(function, items))
