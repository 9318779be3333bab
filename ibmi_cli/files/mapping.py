"""Map a file into memory, and outlive its being cut short.

Mapping a large matrix is far quicker than reading it. But saving a file again first empties it, and
touching a mapped page past its end raises SIGBUS, which kills the process. So a handler puts zeros
in the place of a file that changed. The work goes on, and its `Origin` then refuses the result.
"""

import ctypes
import mmap
import os
import signal
from functools import cache
from typing import IO, Any
from weakref import WeakKeyDictionary

import numpy as np

from ibmi_cli.errors import FileError
from ibmi_cli.matrices.origin import Origin

_MAP_FIXED = 0x10  # on Linux, macOS and the BSDs
_mappings: WeakKeyDictionary[mmap.mmap, tuple[int, Origin]] = WeakKeyDictionary()


def mapped(file: IO[bytes], origin: Origin) -> mmap.mmap:
    """The caller must ask `origin` before it trusts anything made from these bytes."""
    mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if os.name == "posix":  # Windows lets nobody cut a mapped file
        _mappings[mapping] = np.frombuffer(mapping, np.uint8).ctypes.data, origin
        _libc().signal(signal.SIGBUS, _HANDLER)
    return mapping


def _on_bus_error(number: int) -> None:
    mended = False
    for mapping, (address, origin) in list(_mappings.items()):
        try:
            origin.require_unchanged()
        except FileError:
            flags = _MAP_FIXED | mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
            mended |= _libc().mmap(address, len(mapping), mmap.PROT_READ, flags, -1, 0) == address
    if not mended:  # another cause, such as a failing disk: let it end the process
        _libc().signal(number, None)


# Python's own handlers run too late: this one must be done before the access is tried again.
_HANDLER = ctypes.CFUNCTYPE(None, ctypes.c_int)(_on_bus_error)


@cache
def _libc() -> Any:
    libc, pointer, integer = ctypes.CDLL(None), ctypes.c_void_p, ctypes.c_int
    libc.signal.argtypes = integer, pointer
    libc.mmap.argtypes = pointer, ctypes.c_size_t, integer, integer, integer, ctypes.c_long
    libc.mmap.restype = pointer
    return libc
