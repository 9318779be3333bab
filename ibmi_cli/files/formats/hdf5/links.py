"""HDF5's soft links, and its external ones, which lead into other files."""

import posixpath
from typing import Any

import h5py

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import quote
from ibmi_cli.files.formats.hdf5.storage import has_path, needs_path
from ibmi_cli.files.source import library_calls
from ibmi_cli.spelling import option


@library_calls()
def follow(name: str, file: Any, path: str) -> Any:
    """What a path leads to, through any links; None if there is no such name."""
    item = file
    for part in filter(None, path.split("/")):
        if not isinstance(item, h5py.Group) or (link := item.get(part, getlink=True)) is None:
            return None
        if not has_path(file) and h5py.h5l.TYPE_EXTERNAL in links(file).values():
            raise needs_path(name, "a link")
        try:
            item = item[part]
        except (KeyError, OSError, RuntimeError) as error:
            if isinstance(link, h5py.HardLink):
                raise
            place = f" in {link.filename}" if isinstance(link, h5py.ExternalLink) else ""
            raise FileError(
                f"In {name}, {quote(path)} is a link to {quote(link.path)}{place}, which is "
                f"missing. Put it back, or choose another array with {option('key')}."
            ) from error
    return item


def links(file: Any) -> dict[str, int]:
    """The soft and external links of a file, and which kind each is."""
    kinds: dict[str, int] = {}

    def visit(path: bytes, info: Any) -> None:
        if info.type != h5py.h5l.TYPE_HARD:
            kinds[path.decode(errors="replace")] = info.type

    file.id.links.visit(visit, info=True)
    return kinds


@library_calls()
def home(file: Any, path: str) -> Any:
    """The group that holds what `path` leads to."""
    folder, name = posixpath.split(path)
    group = file[folder or "/"]
    link = group.get(name, getlink=True)
    if isinstance(link, h5py.SoftLink):
        return group[posixpath.dirname(link.path) or "."]
    return file[path].parent


def is_link(group: Any, name: str) -> bool:
    return not isinstance(group.get(name, getlink=True), h5py.HardLink)
