"""How much memory this process may use, and sizes in words."""

import re
from pathlib import Path

from ibmi_cli.errors import InputError, ResourceError

_UNITS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_NEGLIGIBLE = 2**24  # asking the system would take longer than allocating this much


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


def resident_memory() -> int:
    import psutil

    return int(psutil.Process().memory_info().rss)


def available_memory() -> int:
    """Bytes still to be had: the least that the machine, its container and `ulimit` leave."""
    import psutil

    room = [psutil.virtual_memory().available]
    process = psutil.Process()
    used = process.memory_info()
    room += [limit - used.rss for limit in _container_limits()]
    if hasattr(process, "rlimit"):
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room.append(limit - taken)
    return max(0, int(min(room)))


def _container_limits() -> list[int]:
    """The memory limits of this process's control group and its parents (Linux, v1 and v2)."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits = []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        path = Path(group.lstrip("/"))
        for folder in (path, *path.parents):
            try:
                limits.append(int(Path("/sys/fs/cgroup", controllers, folder, name).read_text()))
            except (OSError, ValueError):  # no such file, or "max"
                continue
    return limits


def require_memory(count: float, purpose: str, remedy: str = "Use a larger machine.") -> None:
    """Refuse, before allocating, a `purpose` that needs `count` more bytes than there are."""
    if count > _NEGLIGIBLE and count > (room := available_memory()):
        raise ResourceError(
            f"{purpose} needs {format_size(count)} of memory, and {format_size(room)} is "
            f"available. {remedy}"
        )
