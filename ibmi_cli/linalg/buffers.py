"""Have OpenBLAS allocate its buffers at a moment when a lack of room can still be reported.

It takes one for each call that is under way, and keeps them. If it gets none, it tries again for
ever, or ends the process.
"""

import ctypes
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ibmi_cli import ulimit
from ibmi_cli.machine import require_memory

_BYTES_IN_WHEELS, _BYTES_ELSEWHERE = 2**25, 2**27
_SIDE = 900  # such a product outlasts many time slices, so the calls overlap even on a busy machine


def openblas_function(controller: Any, name: str) -> Any:
    """Builds add a prefix and a suffix to their names. threadpoolctl lists those of one name."""
    known = next(each for each in controller.check_symbols if hasattr(controller.dynlib, each))
    return getattr(controller.dynlib, known.replace("openblas_get_num_threads", name))


def allocate_buffers(controller: Any, callers: int, held: int) -> None:
    """By making so many calls at once, as its allocator is not exported. It has `held` already."""
    dgemm, zeros = openblas_function(controller, "dgemm_"), np.zeros((_SIDE, _SIDE))
    side, one = ctypes.byref(ctypes.c_int64(_SIDE)), ctypes.byref(ctypes.c_double(1))
    matrix = ctypes.c_void_p(zeros.ctypes.data), side
    size = _BYTES_IN_WHEELS if "scipy" in controller.prefix else _BYTES_ELSEWHERE

    def call() -> None:
        ready.wait()
        dgemm(b"N", b"N", side, side, side, one, *matrix, *matrix, one, *matrix)

    ready = threading.Barrier(callers)
    with ThreadPoolExecutor(callers) as pool:
        try:
            for _ in range(callers - 1):
                pool.submit(call)
            # Only now, since the threads take room as well.
            require_memory((callers - held) * size, "OpenBLAS, for its buffers,", ulimit.REMEDY)
            call()
        except BaseException:
            ready.abort()
            raise
