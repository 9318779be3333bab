"""What readers return and writers take, with the checks and words that they share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

from ibmi_cli.choices import Layout
from ibmi_cli.errors import FileError
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.rounding import Digits, Rounding

Labels = Sequence[str] | None
Shape = tuple[int, ...]

_LISTED, _QUOTED = 20, 40  # names in a list, and characters of a quote: a message fits a few lines
_UNKNOWN = "is in no layout that ibmi knows: "
_HARMLESS_ORDER = 10**6  # a sparse matrix may claim so many rows unproven: they take 8 MB


@dataclass
class Contents:
    data: Any  # an array, a SciPy sparse array, or a `Matrix` that goes by tiles
    row_labels: Labels = None
    column_labels: Labels = None
    digits: Digits | None = None
    rounding: Rounding | None = None
    notes: list[str] = field(default_factory=list)  # phrases that complete "Read FILE: ..."
    warnings: list[str] = field(default_factory=list)  # sentences on what was guessed or left out
    other_reading: str = ""  # sentences on what else it could mean, in case it has no inverse
    doubt: str = ""  # a sentence on another reading that works too, which --input-layout settles
    layout: Layout = "square"  # in which its numbers were found
    writes_labels: bool = True  # not those from a comment or from a file beside it

    def label_from_outside(self, labels: Sequence[str]) -> None:
        """By a comment or a file beside it. They name its rows, and settle how many it has."""
        self.writes_labels = self.row_labels is not None
        self.column_labels, self.doubt, self.other_reading = labels, "", ""

    def stored_labels(self) -> dict[str, list[str]]:
        """The vectors of text to store beside it, by the names that `from_container` seeks."""
        columns, rows = self.column_labels, self.row_labels
        stored = {} if columns is None else {"labels": list(columns)}
        if rows is not None and list(rows) not in stored.values():
            stored["row_labels"] = list(rows)
        return stored


class NoLayout(FileError):
    """The file may well be sound, but is like nothing that is read. `read` adds what is."""

    def __init__(self, name: str, finding: str) -> None:
        super().__init__(f"{name} {_UNKNOWN}{finding}")
        self.name = name

    @property
    def finding(self) -> str:
        return str(self).removeprefix(f"{self.name} {_UNKNOWN}")


class Ambiguous(FileError):
    """More than one layout fits."""


def describe(shape: Shape) -> str:
    if len(shape) < 2:
        return f"a vector of {shape[0]}" if shape else "a scalar"
    return "×".join(map(str, shape))


def quote(text: str) -> str:
    """Users' text for a message: short, and with control characters spelled out."""
    return repr(text if len(text) <= _QUOTED else text[: _QUOTED - 3] + "...")


def listing(items: Iterable[str]) -> str:
    names = [item if item.isprintable() else repr(item) for item in items]
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more


def require_room(name: str, shape: Shape, itemsize: int = 8) -> None:
    """Refuse an array that is too large to load, whether its header is honest or not."""
    copies = itemsize if itemsize == 8 else itemsize + 8  # other types are converted
    require_memory(float(prod(shape)) * copies, f"Reading the {describe(shape)} array of {name}")


def too_large(path: object, shape: Shape, limit: str) -> FileError:
    return FileError(f"Cannot write {describe(shape)} values to {path}: {limit}. Use .npy or .h5.")


def check_sparse_size(name: str, shape: Shape, entries: int) -> None:
    """Refuse a huge claimed size before anything is allocated for each of its rows."""
    if max(shape) > max(2 * entries, _HARMLESS_ORDER):
        raise FileError(
            f"{name} claims to be {describe(shape)} but holds {entries} entries, too few even for "
            "the diagonal. Check its header, or save it again."
        )
