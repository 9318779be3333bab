"""Evidence that a worker reads the input that the client sees.

A path proves nothing, and a copy can keep a file's size and time of modification. But it cannot
keep the inode and the time of the last change of status, which are the same on all hosts of a
shared file system. Where those agree, it is the very same file. Where they do not, it may still be
a true copy, and so all its entries are compared, by a checksum.
"""

import os
import zlib
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from threading import Lock
from uuid import uuid4

import numpy as np

from ibmi_cli.errors import FileError
from ibmi_cli.linalg import STRIP
from ibmi_cli.matrices.base import Matrix, Region, spans

_CHUNK = 2**22  # bytes
_HDF5_PREFIXES = ("HDF5_EXT_PREFIX", "HDF5_EXTFILE_PREFIX", "HDF5_VDS_PREFIX")
_one_reader = Lock()  # the other threads of a process wait for its answer
_confirmed: deque[tuple[str, str]] = deque(maxlen=16)  # by this worker, in its latest runs


class NeedsChecksum(Exception):
    """From a worker whose file is not the client's own."""


class Witness:
    """What the client saw of a matrix that is stored in `files`. It travels with each task."""

    def __init__(self, matrix: Matrix, files: Iterable[Path]) -> None:
        self.matrix, self.paths = matrix, tuple(dict.fromkeys(path.resolve() for path in files))
        self.identity = _identity(matrix, self.paths)
        self.checksum: int | None = None
        self.run = uuid4().hex

    def add_checksum(self) -> None:
        """The client reads the whole matrix for this, once."""
        with _one_reader:
            if self.checksum is None:
                self.checksum = _checksum(self.matrix)

    def require_same(self) -> None:
        """On a worker. Within a run, it looks again only if one of the paths has changed."""
        with _one_reader:
            if (state := (self.run, _statuses(self.paths))) in _confirmed:
                return
            if _identity(self.matrix, self.paths) != self.identity:
                if self.checksum is None:
                    raise NeedsChecksum
                if _checksum(self.matrix) != self.checksum:
                    raise _other_input(self.paths[0])
            _confirmed.append(state)


def _identity(matrix: Matrix, paths: tuple[Path, ...]) -> int:
    evidence = [_statuses(file for path in paths for file in _files(path))]
    if len(paths) > 1:  # HDF5 seeks other files by the working folder and by these variables
        evidence += [os.path.realpath("."), *(os.getenv(name, "") for name in _HDF5_PREFIXES)]
    # A few entries as well, as some file systems invent their inodes and round their times.
    bands = spans(matrix.whole, STRIP)
    corners = _checksum(matrix, [(I, I) for I in (bands[0], bands[-1])])
    return zlib.crc32(repr(evidence).encode(), corners)


def _files(path: Path) -> list[Path]:
    return sorted(filter(Path.is_file, [path, *path.rglob("*")]))


def _statuses(paths: Iterable[Path]) -> str:
    found = []
    for path in paths:
        with suppress(OSError):  # it then differs, and reading it says why
            if path.is_dir():
                status = path.stat()
            else:
                with path.open("rb", buffering=0) as file:  # NFS renews the status on opening
                    status = os.fstat(file.fileno())
            found.append((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return repr(found)


def _checksum(matrix: Matrix, tiles: Iterable[Region] | None = None) -> int:
    bands, checksum = spans(matrix.whole, matrix.tile_side), 0
    for I, J in tiles or ((I, J) for I in bands for J in bands):
        checksum = zlib.crc32(np.ascontiguousarray(matrix.tile(I, J), "<f8").data, checksum)
    return checksum


def file_checksum(path: Path) -> int | None:
    """For an input that each task reads whole in any case. None if it cannot be read."""
    checksum = None
    with suppress(OSError):  # its reader will say why
        for file in _files(path):
            with file.open("rb") as stream:
                while chunk := stream.read(_CHUNK):
                    checksum = zlib.crc32(chunk, checksum or 0)
    return checksum


def require_same_file(path: Path, checksum: int | None) -> None:
    if file_checksum(path) not in (checksum, None):
        raise _other_input(path)


def _other_input(path: Path) -> FileError:
    return FileError(
        f"{path} is not what the client has at that path. Copy the client's input there again, or "
        "keep it on storage that all share."
    )
