"""What the header of a FITS table or compressed image says of its numbers: nulls, and rounding."""

import re
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from ibmi_cli.files.columns import Column, of_records
from ibmi_cli.files.packing import to_decimals, to_significant, to_steps
from ibmi_cli.files.source import library_calls
from ibmi_cli.matrices.rounding import Rounding

_SAMPLE = 64  # cells, which show how a column is printed


def table_columns(table: Any) -> list[Column]:
    """astropy leaves a binary table's nulls as numbers, and makes zeros of some in a text one."""
    with library_calls():
        stored = np.ndarray.view(table.data, np.ndarray)  # before TSCAL and TZERO, or as text
        columns = of_records(table.data)
    interpret = _text_column if isinstance(table, fits.TableHDU) else _binary_column
    return [
        interpret(column, about, stored[field]) if column.is_numeric else column
        for column, about, field in zip(
            columns, table.columns, stored.dtype.names or (), strict=True
        )
    ]


def _binary_column(column: Column, about: Any, stored: NDArray[Any]) -> Column:
    if not (match := re.match(r"\d*([PQ]?)[BIJK]", about.format)):  # only integers have either
        return column
    scale, cells = abs(about.bscale or 1), column.cells
    if isinstance(about.null, int):
        if match[1]:  # the table has only pointers to these cells
            absent = cells == about.null * (about.bscale or 1) + (about.bzero or 0)
        else:
            absent = stored.reshape(cells.shape) == about.null
        cells = _without(cells, absent)
    return column._replace(cells=cells, rounding=to_steps(scale) if scale != 1 else None)


def _text_column(column: Column, about: Any, stored: NDArray[Any]) -> Column:
    cells, texts = column.cells, np.strings.strip(stored)
    match = re.search(r"\.(\d\d?)", about.format)
    places, scale, zero = int(match[1]) if match else 0, abs(about.bscale or 1), about.bzero or 0
    if places:  # as in Fortran, a number with no point has one before its last so many digits
        is_implied = np.strings.find(texts, b".") < 0
        cells = np.where(is_implied, (cells - zero) / 10.0**places + zero, cells)
    if about.null is not None:
        cells = _without(cells, texts == str(about.null).strip().encode())
    if about.format[0] in "ED" and places:
        # Fortran prints 0.1234E+01, where C and Python print one digit more: 1.2345E+00.
        has_more = any(re.match(rb"[+-]?[1-9]\.", text) for text in texts[:_SAMPLE].tolist())
        rounding: Rounding | None = to_significant(places + has_more)
    elif scale != 1:
        rounding = to_steps(scale * 10.0**-places)
    else:
        rounding = to_decimals(places) if places else None
    return column._replace(cells=cells, rounding=rounding)


def _without(cells: NDArray[Any], absent: NDArray[Any]) -> NDArray[Any]:
    return np.where(absent, np.nan, cells) if absent.any() else cells


@library_calls()
def quantisation_steps(image: Any) -> NDArray[Any]:
    """Of the tiles of a compressed image. Floating-point numbers are kept as multiples of these."""
    if not isinstance(image, fits.CompImageHDU) or image.header["BITPIX"] > 0:
        return np.empty(0)
    tiles = image.compressed_data
    if "ZSCALE" not in tiles.names:
        return np.empty(0)
    is_quantised = [len(each) > 0 for each in tiles["COMPRESSED_DATA"]]  # else it is kept exactly
    steps = np.abs(np.asarray(tiles["ZSCALE"], dtype=np.float64))[is_quantised]
    return np.asarray(steps[np.isfinite(steps) & (steps > 0)])
