"""What numbers were rounded to, as their last digits show, whatever type holds them."""

import re
from math import frexp
from typing import NamedTuple

import numpy as np

from ibmi_cli.linalg import Array
from ibmi_cli.matrices.rounding import Digits, Rounding, epsilon_of

FEW = 6  # distinct numbers. So few may have been typed, and show little
_READ = 256  # distinct numbers whose digits are counted, in half a millisecond
_ALL_DIGITS = 15  # float64 keeps so many, even through a little arithmetic
_SHORT = 2  # digits of a number that may have been typed
_FILLER = re.compile(r"0+|99+(?=\d?$)")  # 1.0001 and 0.9995 are as short as 1.1 and 0.5
_PLAIN = re.compile(r"\d|9+")  # as 0.02 and 0.999
_HALF_FILLER, _SINGLE_FILLER = re.compile("0{7}|1{7}"), re.compile("0{12}|1{12}")  # of bits
_FLOAT32_DIGITS = 8  # with fewer, the decimal rounding is the coarser
_PARSED = 1e-12  # relative: a fast parser, such as pandas', may be so far off
_FULL = 9.3  # bits. Numbers rounded to 11 use 10 on average, and multiples of 2⁻¹¹ use 9
_LEAST_HALF = 2.0**-14  # below it, float16 has fewer
_FLOAT32_BITS, _FLOAT16_BITS = 24, 11
_FLOAT32, _FLOAT16 = np.dtype(np.float32), np.dtype(np.float16)


class _Numeral(NamedTuple):
    """0.0125 has the digits 125, and 4 decimals. 1200 has the digits 12, and −2."""

    digits: str
    decimals: int


class Shown(NamedTuple):
    """What some numbers show. They have both roundings if float32 holds four decimals, say.

    They are `as_printed` if they have no more digits than the file says that it keeps.
    """

    binary: Rounding | None = None
    decimal: Rounding | None = None
    as_printed: bool = False


@np.errstate(all="ignore")  # numbers beyond float32's range
def shown_by(values: Array, size: int, printed: Digits | None) -> Shown:
    """`values` are the distinct magnitudes, ascending, in a sample of a matrix of order `size`."""
    few = np.union1d(values[:: len(values) // _READ + 1], values[-FEW:])
    numerals, binary = [_numeral(x) for x in few.tolist()], None
    if _were_float32(few, numerals):
        narrow = few.astype(np.float32)
        numerals, binary = [_numeral(float(str(x))) for x in narrow], _binary(narrow.tolist())
    elif not all(map(_is_decimal, few.tolist(), numerals)):
        return Shown()
    significant, decimals = _most(numerals)
    if binary and (significant >= _FLOAT32_DIGITS or binary == Rounding.of_type(_FLOAT16)):
        return Shown(binary)

    limit = printed or Digits()
    as_printed = significant <= (limit.significant or 0) or (
        limit.decimals is not None and decimals <= limit.decimals
    )
    fills_printed = printed in (Digits(significant), Digits(decimals=decimals))
    if _look_exact(numerals, is_typed=len(values) <= min(size, FEW) and not fills_printed):
        return Shown(binary, None, as_printed)
    digits = Digits(significant, decimals if decimals > 0 else None)
    by_decimals = digits.decimals and digits.unit(few).max() <= 1.1 * 10.0**-decimals
    name = f"{decimals} decimals" if by_decimals else f"{significant} significant digits"
    return Shown(binary, Rounding(name, digits), as_printed)


def has_all_digits(x: float) -> bool:
    """Whether it needs more than 15 digits, and is no float32 either. This takes a microsecond."""
    text, bits = f"{x:.14e}", frexp(x)[0] * 2**_FLOAT32_BITS
    is_float32 = abs(bits - round(bits)) <= _PARSED * abs(bits)
    return float(text) != x and "00e" not in text and not is_float32


def widest_spacing(values: list[float]) -> tuple[float, float]:
    """The most that `Rounding.limits` can be for a matrix that has these among its entries."""
    numerals, fit_float16 = [_Numeral("1", 0)], True
    for x in filter(None, values):
        numeral, narrow = _numeral(x), np.float32(x)
        if abs(float(narrow) - x) <= max(0.501 * 10.0**-numeral.decimals, _PARSED * abs(x)):
            numeral = _numeral(float(str(narrow)))
        elif not _is_decimal(x, numeral):
            return 0.0, 0.0
        numerals.append(numeral)
        fit_float16 &= bool(np.float16(narrow) == narrow)
    significant, decimals = _most(numerals)
    epsilon = epsilon_of(_FLOAT16 if fit_float16 else _FLOAT32)
    return 10.0**-decimals, max(10.0 ** (1 - significant), epsilon)


def _numeral(x: float) -> _Numeral:
    mantissa, exponent = f"{abs(x):.14e}".split("e")
    digits = mantissa.replace(".", "").rstrip("0")
    return _Numeral(digits, len(digits) - 1 - int(exponent))


def _most(numerals: list[_Numeral]) -> tuple[int, int]:
    """Significant digits, and decimals."""
    return max(len(each.digits) for each in numerals), max(each.decimals for each in numerals)


def _is_decimal(x: float, numeral: _Numeral) -> bool:
    """One that needs all the digits must have nothing beyond them."""
    return len(numeral.digits) < _ALL_DIGITS or float(f"{x:.14e}") == x


def _mantissa(x: float) -> str:
    """Its bits, from the first 1 to the last."""
    return f"{abs(x).as_integer_ratio()[0]:b}".rstrip("0")


def _binary(values: list[float]) -> Rounding | None:
    """Rounding fills a type's last bits. Whole numbers and fractions such as 1/16 only fit it."""
    if values[-1] < 2**_FLOAT32_BITS and all(x.is_integer() for x in values):
        return None
    mantissas = [_mantissa(x) for x in values]
    if max(map(len, mantissas)) <= _FLOAT16_BITS:
        normal = (each for x, each in zip(values, mantissas, strict=True) if x >= _LEAST_HALF)
        bits = [len(each) for each in normal if each != "1" and not _HALF_FILLER.search(each)]
        return Rounding.of_type(_FLOAT16) if sum(bits) > _FULL * len(bits) else None
    long = (each for each in mantissas if len(each) >= _FLOAT32_BITS - 4)
    return None if all(map(_SINGLE_FILLER.search, long)) else Rounding.of_type(_FLOAT32)


def _were_float32(values: Array, numerals: list[_Numeral]) -> bool:
    """Whether they are float32 numbers, or those printed to these digits or the fewest that do."""
    narrow = values.astype(np.float32)
    if ((errors := np.abs(narrow - values)) <= _PARSED * values).all():
        return True
    significant, decimals = _most(numerals)
    is_long = np.mean([len(each.digits) >= _FLOAT32_DIGITS - 2 for each in numerals]) > 2 / 3
    # Any number of seven digits passes for a float32, so few decimals are the likelier cause.
    is_coarser = 10.0**-decimals > np.finfo(np.float32).eps * np.median(values)
    if significant < _FLOAT32_DIGITS or is_coarser or not is_long:
        return False
    if (errors <= 0.501 * Digits(significant, decimals).unit(values)).all() and narrow.all():
        return True
    return np.allclose([float(str(x)) for x in narrow], values, _PARSED, 0)


def _look_exact(numerals: list[_Numeral], is_typed: bool) -> bool:
    """Numbers may have been typed if they are few, and repeat as in a formula."""
    significant, decimals = _most(numerals)
    if significant <= 2 and decimals <= 1:  # as 0.9 and 2.1
        return True
    if decimals <= 0:  # whole numbers, unless most have zeros where their digits were cut off
        full = [each for each in numerals if len(each.digits) == significant]
        return 2 * len(full) <= len(numerals) or all(each.decimals == 0 for each in full)
    if len(numerals) <= 4 and all(_PLAIN.fullmatch(each.digits) for each in numerals):
        return True
    ends = [text[-1] for text, places in numerals if len(text) == significant or places == decimals]
    if len(ends) >= 4 and set(ends) == {"5"}:  # multiples of 0.05, or of 1/16
        return True
    return is_typed and all(len(_FILLER.sub("", each.digits)) <= _SHORT for each in numerals)
