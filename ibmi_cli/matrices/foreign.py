"""Knowing the objects of other libraries, without loading those libraries."""

import sys


def is_instance(data: object, module: str, name: str) -> bool:
    """`isinstance` without the import: an object of a module that is not loaded cannot exist."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))
