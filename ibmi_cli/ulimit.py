"""The shell's limits on address space. Free of imports, so that it can be asked before NumPy loads.

OpenBLAS does not report a lack of address space: it tries again for ever, or ends the process.
"""

import os
import sys
from contextlib import suppress

# What the OpenBLAS of NumPy's and SciPy's wheels take while they load, measured on Linux.
_CODE_BYTES = 110 * 2**20
BYTES_A_THREAD = 80 * 2**20  # in each of the two, a buffer and a stack
_MOST_THREADS = 64  # that those builds start
_M_ARENA_MAX = -8

REMEDY = "Raise ulimit -v (and -d), or use fewer threads with OMP_NUM_THREADS=1."


def limits() -> dict[str, int]:
    """Those of `ulimit -v` and `-d` that are set, by psutil's name for what they count."""
    found = {}
    if sys.platform == "linux":  # no other system enforces them on mapped memory
        import resource

        for name, kind in (("vms", resource.RLIMIT_AS), ("data", resource.RLIMIT_DATA)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                found[name] = limit
    return found


def cannot_start() -> str | None:
    """Why NumPy and SciPy would not load, if so."""
    if "numpy" in sys.modules:
        return None
    for name, limit in limits().items():
        needed = _CODE_BYTES * (name == "vms") + BYTES_A_THREAD * threads() + 2**24
        if limit < needed:
            return (
                f"Loading NumPy and SciPy, with OpenBLAS's buffers, needs {needed / 1e6:.0f} MB of "
                f"memory, and the limit is {limit / 1e6:.0f} MB. {REMEDY}"
            )
    return None


def spare_addresses() -> None:
    """glibc would set 64 MB of them aside for each thread. For the command, whose process it is."""
    if limits():
        import ctypes

        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def threads() -> int:
    """Those that OpenBLAS starts. They are ours too where BLAS has no count, as with Accelerate."""
    asked = (os.environ.get(name, "") for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"))
    count = next((int(text) for text in asked if text.isdecimal() and int(text)), _MOST_THREADS)
    allowed = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return min(count, allowed or 1)
