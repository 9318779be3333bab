"""The optional compiled core, and its loader. `native` is None without it.

Whatever the core does, Python does too. Callers read `core.native` when they need it, and do not
import the name, so that a test can switch it. docs/core.md has the rules, and a map of the C.
"""

import os
from contextvars import ContextVar
from importlib import import_module
from threading import Event
from typing import TYPE_CHECKING, Any

from ibmi_cli.errors import InputError, ResourceError

INTERFACE = 2  # as in module.c. Raise both when a call changes, so that an old build is not used

DESCRIPTIONS = {
    "compiled": "The compiled core is in use",
    "off": "The compiled core is off, by IBMI_CORE",
    "missing": "The compiled core is missing, so Python does its work",
}

abandoned: ContextVar[tuple[Event, ...]] = ContextVar("abandoned", default=())
"""In a task, the events that say that nobody waits for it any more."""


def _checkpoint() -> None:
    """Only the main thread sees Ctrl-C, so its tasks are told this way."""
    if any(event.is_set() for event in abandoned.get()):
        raise InterruptedError


def _no_memory() -> Exception:
    return ResourceError("The memory ran out. Use a larger machine, or raise ulimit if it is set.")


def _invalid() -> Exception:
    return ValueError("the compiled core was given an array that does not fit")


def _load() -> tuple[Any, int, str]:
    setting = os.environ.get("IBMI_CORE", "")
    if setting not in ("", "require", "off"):
        raise InputError(f"IBMI_CORE must be require or off, or not be set. It is {setting!r}.")
    if setting == "off":
        return None, 0, "off"
    try:
        _native = import_module("ibmi_cli.core._native")
        if _native.INTERFACE != INTERFACE:
            raise ImportError("it was built for another version")
    except ImportError as error:
        if setting == "require":
            reason = "it was not built" if isinstance(error, ModuleNotFoundError) else error
            raise ResourceError(
                f"IBMI_CORE=require is set, and the compiled core cannot be used: {reason}. "
                "Install ibmi again, with GCC or Clang and Python's headers; or unset IBMI_CORE."
            ) from None
        return None, 0, "missing"
    _native.connect(_checkpoint, _no_memory, _invalid)
    return _native, _native.use_width(8), "compiled"


_module, width, state = _load()  # `width` is the number of doubles in a vector
if TYPE_CHECKING:
    from ibmi_cli.core import _native

    native = _native
else:
    native = _module
