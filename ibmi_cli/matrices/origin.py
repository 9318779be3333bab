"""The files that a matrix comes from, which must not change while it is worked on."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ibmi_cli.errors import FileError


def stamp(path: Path) -> list[tuple[int, int]]:
    """Changes when a file does, or any file of a store that is a folder."""
    stats = [file.stat() for file in (sorted(path.rglob("*")) if path.is_dir() else [path])]
    return [(stat.st_size, stat.st_mtime_ns) for stat in stats]


class Origin:
    def __init__(self) -> None:
        self.stamps: dict[Path, int] = {}  # hashed, as they travel with each task of a cluster
        self._changed: Path | None = None
        self.read_failed = bytearray(1)  # the core sets it, when a mapped page cannot be read

    def add(self, path: Path) -> None:
        """Call this before the file is read."""
        self.stamps.setdefault(path.absolute(), hash(tuple(stamp(path))))

    def require_unchanged(self) -> None:
        for path, before in self.stamps.items():
            with suppress(OSError):  # a file that is gone fails where it is read, if it still is
                if hash(tuple(stamp(path))) != before:
                    self._changed = path  # kept, since it may be moved or put back later
        if self._changed:
            raise FileError(
                f"{self._changed} changed during the run, so nothing was written. Wait until it "
                "is saved, and run again."
            )
        if self.read_failed[0]:
            raise FileError(
                f"A part of {next(iter(self.stamps), 'the input')} could not be read, so nothing "
                "was written. Check its disk, or copy it to another, and run again."
            )

    @contextmanager
    def suspected_first(self) -> Iterator[None]:
        """Half of an old file and half of a new one can fail in any way."""
        try:
            yield
        except Exception:
            self.require_unchanged()
            raise
