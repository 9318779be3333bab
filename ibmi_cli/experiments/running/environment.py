"""The machine and the software that a run was measured on."""

import os
import platform
import re
import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_info

from ibmi_cli import __version__, core


def machine() -> dict[str, Any]:
    libraries = [library for library in threadpool_info() if library["user_api"] == "blas"]
    return {
        "versions": {"ibmi": __version__, "python": platform.python_version()}
        | {name: version(name) for name in ("numpy", "scipy")},
        "blas": sorted({f"{each['internal_api']} {each['version']}" for each in libraries}),
        "threads": max((each["num_threads"] for each in libraries), default=None),
        "core": core.state,
        "cpu": _processor(),
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "system": platform.system(),
    }


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return model[1] if model else platform.processor() or platform.machine()


def commit() -> str | None:
    """Of ibmi's own checkout, if it runs from one."""
    root = Path(__file__).parents[3]
    if not (root / ".git").exists():
        return None
    try:
        git = subprocess.run(["git", "rev-parse", "HEAD"], cwd=root, capture_output=True, text=True)
    except OSError:
        return None
    return git.stdout.strip() if git.returncode == 0 else None
