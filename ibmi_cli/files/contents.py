"""What every reader returns, and the choice of one array among those of a container."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

from ibmi_cli.errors import FileError
from ibmi_cli.files.source import Damaged
from ibmi_cli.machine import require_memory
from ibmi_cli.matrices.rounding import Digits, Rounding

Labels = Sequence[str] | None
Shape = tuple[int, ...]

# Where labels are looked for in a container: our own names, then those of pandas' HDF5 files.
_COLUMN_LABELS = ("labels", "block0_items")
_ROW_LABELS = ("row_labels", "axis1")
_LISTED = 20


@dataclass
class Contents:
    data: Any  # an array, or a SciPy sparse array
    row_labels: Labels = None
    column_labels: Labels = None
    digits: Digits | None = None
    rounding: Rounding | None = None
    remarks: list[str] = field(default_factory=list)  # phrases that complete "Read FILE: ..."


def reading_note(name: str, remarks: Sequence[str]) -> tuple[str, ...]:
    return (f"Read {name}: {'; '.join(remarks)}.",) if remarks else ()


def describe(shape: Shape) -> str:
    if len(shape) < 2:
        return f"a vector of {shape[0]}" if shape else "a scalar"
    return "×".join(map(str, shape))


def quote(text: str) -> str:
    """Users' text for a message: short, and with control characters spelled out."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(items: Iterable[str]) -> str:
    names = [item if item.isprintable() else repr(item) for item in items]
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more


def choose(name: str, shapes: Mapping[str, Shape], key: str | None) -> str:
    """The array that `key` names, or else the only square one. `shapes` lists the numeric ones."""

    def catalogue(keys: Iterable[str]) -> str:
        return listing(f"{each} ({describe(shapes[each])})" for each in keys) or "no numeric array"

    if key is not None:
        if key not in shapes:
            raise FileError(
                f"{name} has no numeric array named {quote(key)}. It holds {catalogue(shapes)}; "
                "give one of its matrices to --key."
            )
        return key
    square = [each for each, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1]]
    if any(prod(shape) > 1 for shape in shapes.values()):  # MATLAB keeps scalars as 1×1
        square = [each for each in square if shapes[each][0] > 1]
    if len(square) > 1:
        raise FileError(
            f"{name} holds several square matrices: {catalogue(square)}. Choose one with --key."
        )
    if not square:
        raise FileError(
            f"{name} holds no square matrix: it has {catalogue(shapes)}. Save the matrix as a "
            "plain two-dimensional array of numbers."
        )
    return square[0]


def require_room(name: str, shape: Shape, itemsize: int = 8) -> None:
    """Refuse an array that is too large to load, whether its header is honest or not."""
    copies = itemsize if itemsize == 8 else itemsize + 8  # other types are converted
    require_memory(float(prod(shape)) * copies, f"Reading the {describe(shape)} array of {name}")


def check_sparse_size(name: str, shape: Shape, entries: int) -> None:
    """Refuse a huge claimed size before anything is allocated for each of its rows."""
    if max(shape) > max(2 * entries, 10**6):
        raise FileError(
            f"{name} claims to be {describe(shape)} but holds {entries} entries, too few even for "
            "the diagonal. Check its header, or save it again."
        )


def check_indices(matrix: Any) -> Any:
    """SciPy trusts the indices of a sparse matrix, and crashes on wrong ones."""
    if hasattr(matrix, "indptr"):
        matrix.check_format(full_check=True)
        if (matrix.indptr[1:] < matrix.indptr[:-1]).any():  # it skips this if the last one is 0
            raise Damaged("the indices of its sparse matrix are out of order")
    return matrix


def from_container(
    data: Any,
    chosen: str,
    others: int,
    texts: Mapping[str, int],
    load: Callable[[str], Labels],
) -> Contents:
    """Label `data` from the vectors of text stored beside it, whose lengths `texts` gives."""
    contents = Contents(data, remarks=[f"took {quote(chosen)}"] if others else [])
    fitting = [each for each, length in texts.items() if data.shape == (length, length)]
    rows = next((each for each in _ROW_LABELS if each in fitting), None)
    columns = next((each for each in _COLUMN_LABELS if each in fitting), None)
    if not rows and not columns and len(fitting) == 1:
        columns = fitting[0]
        contents.remarks.append(f"labels from {quote(columns)}")
    contents.row_labels = load(rows) if rows else None
    contents.column_labels = load(columns) if columns else None
    return contents


def stored_labels(row_labels: Labels, column_labels: Labels) -> dict[str, list[str]]:
    """The vectors of text to store beside a matrix, by the names that `from_container` seeks."""
    stored = {} if column_labels is None else {_COLUMN_LABELS[0]: list(column_labels)}
    if row_labels is not None and list(row_labels) not in stored.values():
        stored[_ROW_LABELS[0]] = list(row_labels)
    return stored


def decode_labels(items: Iterable[Any]) -> list[str]:
    return [
        (item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip()
        for item in items
    ]
