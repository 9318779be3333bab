"""What the attributes of an HDF5, NetCDF or Zarr array say that its stored numbers mean.

These are NetCDF's attribute conventions: a value is stored·scale_factor + add_offset, unless what
is stored is a fill value, a missing value, or outside the valid range.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil, floor, inf, log2, log10
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError
from ibmi_cli.files.containers import decode_labels
from ibmi_cli.matrices.rounding import Digits, Rounding

BAND = 256  # rows unpacked at a time, which keeps the masks small
_NETCDF_FILLS = {
    "f": 15.0 * 2**119,
    **{"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63},
    **{"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
}
# The attributes of netCDF's library, of the CF conventions, and of NCO.
_KEPT_BITS = re.compile(r"_?Quantize\w+SignificantBits|quantization_nsb|number_of_significant_bits")
_KEPT_DIGITS = re.compile(
    r"_?Quantize\w+SignificantDigits|quantization_nsd|number_of_significant_digits"
)


@dataclass(frozen=True)
class Packing:
    stored: np.dtype[Any]
    meant: np.dtype[Any]  # the same bits, perhaps with another sign
    scale: float
    offset: float
    missing: tuple[float, ...]
    valid: tuple[float, float]
    valid_when_unpacked: bool
    quantised: Rounding | None = None  # before it was stored, so that it packs better

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    @property
    def rounding(self) -> Rounding | None:
        if self.is_scaled and self.stored.kind in "iu":
            return to_steps(abs(self.scale))
        own = Rounding.of_type(self.stored)
        if not (self.quantised and own):
            return self.quantised or own
        return replace(self.quantised, epsilon=max(self.quantised.epsilon, own.epsilon))

    @property
    def digits(self) -> Digits | None:
        """Within which the triangles may differ: BitGroom rounds up and down by turns."""
        if not (self.quantised and self.quantised.epsilon):
            return self.quantised.digits if self.quantised else None
        return Digits(significant=floor(-log10(self.quantised.epsilon)))

    @property
    def notes(self) -> list[str]:
        return [f"scale_factor {self.scale:g} and add_offset {self.offset:g}"] * self.is_scaled

    def unpack(self, stored: NDArray[Any]) -> NDArray[Any]:
        """The values, with NaN where they are missing. May overwrite `stored`."""
        numbers = stored if self.meant == self.stored else stored.astype(self.meant)
        if not (self.is_scaled or self.missing or self.valid != (-inf, inf)):
            return numbers
        values = numbers.astype(np.float64, copy=not numbers.flags.writeable or self.is_scaled)
        for start in range(0, len(values), BAND):
            raw, band = numbers[start : start + BAND], values[start : start + BAND]
            if self.is_scaled:
                band *= self.scale
                band += self.offset
            ranged = band if self.valid_when_unpacked else raw
            absent = (
                np.isin(raw, self.missing) | (ranged < self.valid[0]) | (ranged > self.valid[1])
            )
            band[absent] = np.nan
        return values


def to_steps(step: float) -> Rounding:
    return Rounding(f"steps of {step:.3g}", step=step)


def to_decimals(count: int) -> Rounding:
    return Rounding(f"{count} decimal{'s' * (count != 1)}", Digits(decimals=count))


def to_significant(count: int) -> Rounding:
    return Rounding(f"{count} significant digit{'s' * (count != 1)}", Digits(significant=count))


def netcdf_fill(dtype: np.dtype[Any]) -> float | None:
    """What NetCDF leaves in entries that were never written. Bytes have no such value."""
    return _NETCDF_FILLS.get("f" if dtype.kind == "f" else f"{dtype.kind}{dtype.itemsize}")


def packing_of(
    name: str, dtype: np.dtype[Any], attributes: Mapping[str, Any], fill: Any = None
) -> Packing:
    """`fill` marks missing entries where there is no attribute `_FillValue`."""

    def numbers(key: str, count: int | None, default: Any) -> NDArray[Any]:
        given = np.asarray(attributes.get(key, default)).ravel()
        try:
            found = given if given.dtype.kind in "iuf" else np.array(decode_labels(given), float)
            if count in (None, found.size):
                return found
        except ValueError:
            pass
        raise FileError(
            f"{name} has an attribute {key} that is not {'one number' if count == 1 else 'numbers'}"
            ", so the meaning of its entries is unknown. Correct or remove the attribute."
        )

    def as_stored(found: NDArray[Any]) -> list[float]:
        """An attribute may be of a wider type than the entries that are to equal it."""
        with np.errstate(over="ignore"):
            if dtype.kind == "f" or (meant != dtype and found.dtype.kind in "iu"):
                found = found.astype(meant)
        return list(found.tolist())

    unsigned = "".join(decode_labels(np.ravel(attributes.get("_Unsigned", "")))).lower()
    kind = {"true": "u", "false": "i"}.get(unsigned) if dtype.kind in "iu" else None
    meant = np.dtype(f"{kind}{dtype.itemsize}") if kind else dtype
    # By way of its shortest digits, a float32 factor of 0.001 is 0.001.
    scale, offset = (
        float(str(numbers(key, 1, default)[0]))
        for key, default in (("scale_factor", 1), ("add_offset", 0))
    )
    if offset and "calibrated_nt" in attributes:
        raise FileError(
            f"{name} has HDF4's calibration (calibrated_nt), whose add_offset has another meaning "
            "than NetCDF's. Save the unpacked values."
        )
    marks = as_stored(numbers("_FillValue", None, [] if fill is None else fill))
    marks += as_stored(numbers("missing_value", None, []))

    limits = [numbers("valid_min", 1, -inf), numbers("valid_max", 1, inf)]
    if "valid_range" in attributes:
        limits = np.split(numbers("valid_range", 2, None), 2)
    # Limits are in the stored units. Files that have them unpacked show it by their type.
    unpacked = dtype.kind in "iu" and all(limit.dtype.kind == "f" for limit in limits)
    slack = abs(scale) / 2 * unpacked
    low, high = (as_stored(limit)[0] for limit in limits)
    missing = tuple(mark for mark in marks if not np.isnan(mark))
    valid = (low - slack, high + slack)
    quantised = _quantisation(attributes) if dtype.kind == "f" else None
    if quantised:
        quantised = replace(quantised, step=quantised.step * abs(scale))
    return Packing(dtype, meant, scale, offset, missing, valid, unpacked, quantised)


def _quantisation(attributes: Mapping[str, Any]) -> Rounding | None:
    """The coarsest that is declared. Each keeps whole bits, however it is asked for."""
    found = []
    for key in map(str, attributes):
        is_decimals = key == "least_significant_digit"
        if not (is_decimals or _KEPT_BITS.fullmatch(key) or _KEPT_DIGITS.fullmatch(key)):
            continue
        given = np.ravel(attributes[key])
        if given.size != 1 or given.dtype.kind not in "iuf" or not abs(given[0]) < 53:
            continue
        count = int(given[0])
        bits = ceil(count * log2(10))
        if is_decimals:
            found.append(Rounding(to_decimals(count).name, step=2.0**-bits))
        elif count > 0 and _KEPT_BITS.fullmatch(key):
            found.append(Rounding(f"{count} significant bits", epsilon=2.0**-count))
        elif count > 0 and "BitGroom" in key:
            found.append(Rounding(to_significant(count).name, epsilon=2.0**-bits))
        elif count > 0:
            found.append(to_significant(count))
    return max(found, key=lambda rounding: sum(rounding.limits), default=None)
