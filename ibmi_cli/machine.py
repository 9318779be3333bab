"""How much memory and processor time this process may use, and sizes in words."""

import ctypes
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from pathlib import Path
from threading import Event

from ibmi_cli import ulimit
from ibmi_cli.errors import InputError, ResourceError
from ibmi_cli.spelling import option

_UNITS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_NEGLIGIBLE = 2**24  # asking the system would take longer than allocating this much
_HEADROOM = 1.25  # in a limit that a message suggests, for what is allocated later
_SPARE_ADDRESSES = 2**24  # for the small allocations of BLAS, whose failure ends the process
# Of the free addresses, for threads' buffers. The rest is for their heaps and their tasks.
_THREADS_SHARE = 0.25

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

_limit: ContextVar[int | None] = ContextVar("memory_limit", default=None)
first_buffers_taken = Event()  # by OpenBLAS. Until then, they are counted as if they were


def parse_size(text: str) -> int:
    """Bytes in a size such as 512MB, 1.5G or 2GiB."""
    match = re.fullmatch(r"(\d+\.?\d*)\s*([kmgt]i?)?b?", text.strip().lower())
    if not match:
        raise InputError(f"{text!r} is not a size. Write it like 512MB or 4GiB.")
    return int(float(match[1]) * _UNITS[match[2] or ""])


def format_size(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB", "PB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} EB"


def _from_linux(path: str, field: str) -> int | None:
    """Bytes. psutil knows every system, but loading it would be a fifth of many a first call."""
    with suppress(OSError):
        if found := re.search(
            rf"^{field}:\s*([1-9]\d*) kB", Path(path).read_text(errors="replace"), re.M
        ):
            return 1024 * int(found[1])
    return None


def resident_memory() -> int:
    return _from_linux("/proc/self/status", "VmRSS") or int(
        import_module("psutil").Process().memory_info().rss
    )


def _unused_memory() -> int:
    return _from_linux("/proc/meminfo", "MemAvailable") or int(
        import_module("psutil").virtual_memory().available
    )


def release_freed_memory() -> None:
    """glibc keeps freed blocks of up to 32 MB, where a larger allocation cannot reuse them."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def memory_limit(count: int | None) -> Iterator[None]:
    """Inside, the whole process may hold no more than `count` bytes."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def available_memory() -> int:
    """Bytes still to be had: the least that machine, container, `ulimit` and user leave."""
    room, used = [_unused_memory()], resident_memory()
    room += [limit - used for limit in (*_container_limits(), _limit.get()) if limit]
    if (free := _free_addresses()) is not None:
        room.append(free - min(_for_threads(ulimit.threads()), int(_THREADS_SHARE * free)))
    return max(0, int(min(room)))


def has_room_for_threads(count: int) -> bool:
    """Whether `ulimit` lets so many call OpenBLAS at once. Each such call takes a new buffer."""
    free = _free_addresses()
    return free is None or _for_threads(count) <= _THREADS_SHARE * free


def _for_threads(count: int) -> int:
    """OpenBLAS does not tell which buffers it has already, so all but the first are counted."""
    return (count - 1) * ulimit.BYTES_A_THREAD


def _free_addresses() -> int | None:
    """What `ulimit` leaves, if it is set."""
    if not (limits := ulimit.limits()):
        return None
    import psutil

    used = psutil.Process().memory_info()
    left: int = min(limit - getattr(used, name) for name, limit in limits.items())
    return left - _SPARE_ADDRESSES - ulimit.BYTES_A_THREAD * (not first_buffers_taken.is_set())


@cache
def _container_limits() -> list[int]:
    settings = _group_settings("memory", ["memory.limit_in_bytes"], ["memory.max"])
    return [limit for (limit,) in settings]


@cache
def cpu_quota() -> int:
    """The cores' worth of time that a container may use. More threads would only be throttled."""
    settings = _group_settings("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], ["cpu.max"])
    return min((-(-time // period) for time, period in settings if time > 0), default=sys.maxsize)


def _group_settings(controller: str, in_v1: list[str], in_v2: list[str]) -> list[list[int]]:
    """The numbers in these files, for this process's control group and its parents (Linux)."""
    try:
        lines = _OWN_GROUPS.read_text().splitlines()
    except OSError:
        return []
    found = []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and controller not in controllers.split(","):
            continue
        path = Path(group.lstrip("/"))
        for folder in (path, *path.parents):
            files = [
                _GROUPS / controllers / folder / name for name in (in_v1 if controllers else in_v2)
            ]
            with suppress(OSError, ValueError):  # no such file, or "max"
                found.append([int(word) for file in files for word in file.read_text().split()])
    return found


def has_room(count: float) -> bool:
    if count <= _NEGLIGIBLE / 16 or (
        count <= _NEGLIGIBLE and not (_limit.get() or ulimit.limits())
    ):
        return True
    return count <= available_memory()


def require_memory(count: float, purpose: str, remedy: str = "Use a larger machine.") -> None:
    """Refuse, before allocating, a `purpose` that needs `count` more bytes than there are."""
    if not has_room(count):
        room = available_memory()
        if ulimit.limits():
            remedy = remedy.replace("Use a larger machine", "Raise ulimit, or use a larger machine")
        if _limit.get():
            enough = format_size(_HEADROOM * (resident_memory() + count)).replace(" ", "")
            remedy = f"{option('memory_limit', enough)} would do, on a machine that has so much."
        raise ResourceError(
            f"{purpose} needs {format_size(count)} of memory, and {format_size(room)} is "
            f"available. {remedy}"
        )
