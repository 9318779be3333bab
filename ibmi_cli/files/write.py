"""Write results in the format that the file's extension names. Every write is atomic."""

import importlib
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError
from ibmi_cli.files.atomic import check_destination, replacing
from ibmi_cli.files.contents import Labels, Shape, describe

# Extension: module, function, and about how many bytes an entry takes. Modules load on use.
_WRITERS = {
    ".npy": ("npy", "write_npy", 8),
    ".npz": ("npy", "write_npz", 8),
    ".mtx": ("market", "write_market", 12),
    ".mat": ("matlab", "write_matlab", 8),
    ".h5": ("hdf5", "write_hdf5", 8),
    ".hdf5": ("hdf5", "write_hdf5", 8),
    ".xlsx": ("delimited", "write_cells", 14),
    ".csv": ("delimited", "write_cells", 22),
    ".tsv": ("delimited", "write_cells", 22),
    ".txt": ("delimited", "write_cells", 22),
}
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_SHEET = (2**20, 2**14)
_MATLAB_BYTES = 2**31  # of one variable, in the versions before 7.3


def check_output(
    path: str | Path, shape: Shape, *, inputs: Iterable[str | Path] = (), labels: Labels = None
) -> None:
    """Refuse, before the work, an output that could not be written afterwards."""
    extension = _extension(path, _WRITERS)
    _check_limits(path, shape, labelled=labels is not None)
    check_destination(path, needed_bytes=prod(shape) * _WRITERS[extension][2], inputs=inputs)


def write_array(
    path: str | Path,
    array: NDArray[Any],
    *,
    row_labels: Labels = None,
    column_labels: Labels = None,
    name: str = "inverse",
) -> None:
    """Write a matrix or a vector, under `name` where the format has names."""
    extension = _extension(path, _WRITERS)
    array = np.asarray(array, dtype=np.float64)
    if array.ndim == 2 and array.shape[0] == array.shape[1]:
        row_labels = column_labels if row_labels is None else row_labels
        column_labels = row_labels if column_labels is None else column_labels
    _check_limits(path, array.shape, labelled=row_labels is not None)
    module, function, _ = _WRITERS[extension]
    write = getattr(importlib.import_module(f"ibmi_cli.files.{module}"), function)
    with replacing(path) as temporary:
        write(temporary, array, row_labels, column_labels, name)


def check_table_output(path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    _extension(path, _TABLES)
    check_destination(path, inputs=inputs)


def write_table(path: str | Path, columns: Mapping[str, Sequence[Any] | NDArray[Any]]) -> None:
    """Write named columns under a header."""
    from ibmi_cli.files.delimited import write_rows

    _extension(path, _TABLES)
    cells = [each.tolist() if isinstance(each, np.ndarray) else each for each in columns.values()]
    _check_limits(path, (len(cells[0]), len(cells)), labelled=True)
    with replacing(path) as temporary:
        write_rows(temporary, chain([list(columns)], zip(*cells, strict=True)), "table")


def _extension(path: str | Path, known: Iterable[str]) -> str:
    extension = Path(path).suffix.lower()
    if extension not in known:
        raise FileError(
            f"Cannot tell from its extension how to write {path}. End the name with one of "
            f"{', '.join(known)}."
        )
    if Path(path).is_dir():
        raise FileError(f"Cannot write {path}: it is a folder. Choose another name.")
    return extension


def _check_limits(path: str | Path, shape: Shape, *, labelled: bool) -> None:
    extension = Path(path).suffix.lower()
    if extension == ".xlsx" and any(n + labelled > m for n, m in zip(shape, _SHEET, strict=False)):
        limit = f"a sheet holds {describe(_SHEET)} cells, labels included"
    elif extension == ".mat" and 8 * prod(shape) >= _MATLAB_BYTES:
        limit = "MATLAB reads variables of under 2 GiB from this version of its format"
    else:
        return
    raise FileError(f"Cannot write {describe(shape)} values to {path}: {limit}. Use .npy or .h5.")
