"""Many small BLAS calls run faster side by side, one thread each, than threaded one by one."""

import contextvars
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_inside_pool = contextvars.ContextVar("inside_pool", default=False)

# The thread count of BLAS belongs to the process, so concurrent callers share one limit.
_lock = threading.Lock()
_limiters: list[Any] = []


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (the controller sees only what is loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def cores() -> int:
    """As many as BLAS would use here, so OMP_NUM_THREADS and threadpoolctl govern us too."""
    if _inside_pool.get():
        return 1
    counts = [library.num_threads for library in _libraries().lib_controllers]
    return int(min(counts, default=os.cpu_count() or 1))


@contextmanager
def single_threaded() -> Iterator[None]:
    with _lock:
        _limiters.append(None if _limiters else _libraries().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limiter := _limiters.pop():
                limiter.restore_original_limits()


@contextmanager
def one_core() -> Iterator[None]:
    """For a task of someone else's pool."""
    token = _inside_pool.set(True)
    try:
        with single_threaded():
            yield
    finally:
        _inside_pool.reset(token)


def results(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """`map`, on all cores. With too little to share out, BLAS keeps its own threads instead."""
    threads = min(len(items), cores()) if len(items) > 1 else 1
    if threads == 1 or 2 * threads < cores():
        yield from map(function, items)
        return
    context = contextvars.copy_context()  # carries numpy's error state into the threads
    context.run(_inside_pool.set, True)
    with single_threaded():
        pool = ThreadPoolExecutor(threads)
        try:
            yield from pool.map(lambda item: context.copy().run(function, item), items)
        finally:
            pool.shutdown(cancel_futures=True)


def each(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    return list(results(function, items))
