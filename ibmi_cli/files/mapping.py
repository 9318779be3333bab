"""Map a file into memory, and outlive its being cut short.

Mapping a large matrix is far quicker than reading it. But saving a file again first empties it, and
touching a mapped page past its end raises SIGBUS, which kills the process. So the core's handler
puts zeros in the place of the file. The work goes on, and its `Origin` then refuses the result.
"""

import mmap
from typing import IO

from ibmi_cli import core
from ibmi_cli.matrices.origin import Origin


class _Guarded(mmap.mmap):
    guard: object  # which ends before the mapping does


def mapped(file: IO[bytes], origin: Origin) -> mmap.mmap | None:
    """None if the file must be read. Ask `origin` before trusting anything made from the bytes."""
    if not core.native:
        return None
    try:
        mapping = _Guarded(file.fileno(), 0, access=mmap.ACCESS_READ)
    except OSError:  # no address space left, or a file system that cannot map
        return None
    mapping.guard = core.native.guard(mapping, origin.read_failed)
    return mapping if mapping.guard else None
