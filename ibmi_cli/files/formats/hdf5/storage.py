"""Where the values of an HDF5 dataset are, and whether they can be had.

Left to itself, HDF5 gives zeros for what it cannot find: the source of a virtual dataset, the end
of an external file, or a dataset that was never written.
"""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import describe, quote, require_room
from ibmi_cli.files.packing import BAND, Packing, netcdf_fill, packing_of
from ibmi_cli.files.source import Allowance, LibraryMapping, library_calls
from ibmi_cli.matrices.base import spans

_DEEPEST = 16  # virtual datasets within each other. A loop of them would crash HDF5
_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524}  # the last is Linux's ENOTSUPP


@library_calls()
def open_file(place: Any) -> Any:
    """For reading, also on a file system that has no locks."""
    try:
        return h5py.File(place, "r")
    except OSError as error:
        said = re.search(r"lock.*errno = (\d+)", str(error))
        if (int(said[1]) if said else error.errno) not in _NO_LOCKS:
            raise
    return h5py.File(place, "r", locking=False)


def packing(name: str, dataset: Any) -> Packing:
    dtype = dataset.dtype
    default = netcdf_fill(dtype)
    with library_calls():
        fill = default if default is not None and dataset.fillvalue.item() == default else None
    return packing_of(name, dtype, LibraryMapping(dataset.attrs), fill)


def has_path(item: Any) -> bool:
    """Other files are sought from a file's own place, and standard input has none."""
    return bool(item.file.driver != "fileobj")


def needs_path(name: str, what: str) -> FileError:
    return FileError(f"{name} holds {what} to another file. Give it by its path, not by a pipe.")


@library_calls()
def stored_values(name: str, dataset: Any, *, is_matrix: bool = False) -> Any:
    if not is_matrix:
        Allowance(name, dataset.file.id.get_filesize()).count(dataset.nbytes)
    require_room(name, dataset.shape, dataset.dtype.itemsize)
    return np.asarray(dataset[()])


def checked_values(name: str, dataset: Any) -> Any:
    require_values(name, dataset)
    return stored_values(name, dataset)


@library_calls()
def require_values(name: str, dataset: Any, depth: int = 0) -> list[Path]:
    """Refuse a dataset whose values cannot all be read. Returns the files that hold them."""
    files = [Path(dataset.file.filename)] if has_path(dataset) else []
    if dataset.is_virtual:
        return files + list(_virtual_sources(name, dataset, depth))
    if dataset.size and not dataset.id.get_storage_size():
        raise FileError(
            f"{name} claims a {describe(dataset.shape)} array {quote(dataset.name.lstrip('/'))}, "
            "but none of its values were written. Save it again."
        )
    _require_filters(name, dataset)
    return files + list(_external_files(name, dataset))


def _require_filters(name: str, dataset: Any) -> None:
    layout = dataset.id.get_create_plist()
    for position in range(layout.get_nfilters()):
        code, _, _, title = layout.get_filter(position)
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")  # which registers the common ones
        skipped = dataset.size and dataset.id.get_chunk_info(0).filter_mask >> position & 1
        if not (h5py.h5z.filter_avail(code) or skipped):
            known = f" ({quote(title.decode(errors='replace'))})" if title else ""
            raise FileError(
                f"{name} is compressed with the HDF5 filter {code}{known}, which is not installed. "
                "`pip install hdf5plugin` has the common ones; or save it with gzip or no filter."
            )


def _external_files(name: str, dataset: Any) -> Iterator[Path]:
    """Raw files, which HDF5 seeks from the working folder."""
    home, left = Path(dataset.file.filename).parent, dataset.nbytes
    prefix = os.environ.get("HDF5_EXTFILE_PREFIX", "").replace("${ORIGIN}", str(home))
    for filename, offset, size in dataset.external or ():
        path, beside, needed = Path(prefix, filename), home / filename, min(size, left)
        if needed and not (path.is_file() and path.stat().st_size >= offset + needed):
            problem = "is cut off" if path.is_file() else "is not found"
        elif needed and not prefix and beside.exists() and not beside.samefile(path):
            problem = "is both here and beside it"
        else:
            left -= needed
            yield from [path] * bool(needed)
            continue
        raise FileError(
            f"{name} keeps its values in the external file {filename}, which {problem}. Run ibmi "
            "in the folder that has the whole file."
        )


def _virtual_sources(name: str, dataset: Any, depth: int) -> Iterator[Path]:
    def refusal(problem: str) -> FileError:
        return FileError(
            f"{name} holds a virtual dataset whose source {quote(inner)} in {filename} {problem}. "
            "Put the right source beside it, or save the matrix itself."
        )

    for virtual, filename, inner, selection in dataset.virtual_sources():
        if "%b" in filename + inner:
            raise refusal("is a numbered series, in which a gap would go unseen")
        if depth == _DEEPEST:
            raise refusal("leads back to it")
        if filename != "." and not has_path(dataset):
            raise needs_path(name, "a virtual dataset that points")
        filename, inner = filename.replace("%%", "%"), inner.replace("%%", "%")
        with ExitStack() as opened:
            file = dataset.file
            if filename == ".":
                filename = "the same file"
            elif (file := _open_source(filename, file.filename)) is not None:
                opened.enter_context(file)
            source = None if file is None else file.get(inner)
            if problem := _problem_of(name, source, selection, dataset, virtual):
                raise refusal(problem)
            yield from require_values(name, source, depth + 1)


def _problem_of(name: str, source: Any, selection: Any, dataset: Any, virtual: Any) -> str | None:
    if not isinstance(source, h5py.Dataset):
        return "is missing, or cannot be opened"
    if not _covers(source, selection, virtual):
        return "has another size than it had"
    if source.dtype.kind in "iuf":
        own, outer = packing(name, source), packing(name, dataset)
        rescaled = own.is_scaled and (own.scale, own.offset) != (outer.scale, outer.offset)
        if rescaled or (set(own.missing) - set(outer.missing) and _has_gaps(own, source)):
            return "has a scale_factor, add_offset or _FillValue that it does not pass on"
    return None


def _has_gaps(own: Packing, source: Any) -> bool:
    return any(np.isin(source[I], own.missing).any() for I in spans(slice(0, len(source)), BAND))


def _open_source(filename: str, parent: str) -> Any:
    """The first that opens, of the places where HDF5 looks, in its order."""
    given, home = Path(filename), Path(parent).absolute()
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(home.parent))
    folders = [Path(prefix) for prefix in prefixes.split(os.pathsep) if prefix]
    folders += [home.parent, Path(), home.resolve().parent]
    places = [Path(folder, given.name if given.is_absolute() else given) for folder in folders]
    for place in [given] * given.is_absolute() + places:
        with suppress(OSError):
            return open_file(place)
    return None


def _covers(source: Any, selection: Any, virtual: Any) -> bool:
    if selection.get_select_type() == h5py.h5s.SEL_ALL:
        return bool(source.size == virtual.get_select_npoints())
    last = (selection.get_select_bounds() or [()])[-1]
    unlimited = h5py.h5s.UNLIMITED  # then the source sets the size
    return len(last) == source.ndim and all(
        i < n or i == unlimited for i, n in zip(last, source.shape, strict=True)
    )
