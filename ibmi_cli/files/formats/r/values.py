"""What the objects of an R file mean: vectors with attributes, as numbers or as R prints them.

Only vectors, lists and the slots of S4 objects are looked into. Code is never evaluated.
"""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import Shape, require_room
from ibmi_cli.files.coordinates.times import DAY, time_labels
from ibmi_cli.files.formats.r import stream
from ibmi_cli.files.formats.r.words import NA_INTEGER
from ibmi_cli.files.source import Damaged, Source

_NUMERIC = (stream.LOGICAL, stream.INTEGER, stream.DOUBLE, stream.COMPLEX)
_TIMES = {"Date", "POSIXct"}


class Value:
    """R keeps some vectors in a compact form (ALTREP): a range, a wrapper, or numbers as text."""

    def __init__(self, node: stream.Node, source: Source) -> None:
        self._node, self._source = node, source
        self.type, self._form = node.type, ""
        if self.type == stream.ALTREP:
            about, self._state = map(self._at, node.value)
            parts = [each for _, each in about.members()]
            if len(parts) < 3 or parts[0].type != stream.SYMBOL:
                raise Damaged("a compact vector has no class")
            self._form, self.type = str(parts[0]._node.value), parts[2].counts(1)[0]

    def _at(self, node: stream.Node) -> "Value":
        return Value(node, self._source)

    @cached_property
    def attributes(self) -> dict[str, "Value"]:
        return dict(self._at(self._node.attributes).members()) if self._node.attributes else {}

    @property
    def is_bare(self) -> bool:
        """It has neither attributes nor members, so it holds no matrix."""
        return self._node.attributes is None and self.type not in (stream.LIST, stream.PAIRS)

    @property
    def classes(self) -> list[str]:
        return self.attributes["class"].texts() if "class" in self.attributes else []

    @property
    def is_numeric(self) -> bool:
        """Factors and times are stored as numbers too, but are labels."""
        is_label = "levels" in self.attributes or _TIMES.intersection(self.classes)
        return self.type in _NUMERIC and not is_label

    @property
    def shape(self) -> Shape | None:
        """None for all but arrays."""
        return self.attributes["dim"].counts() if "dim" in self.attributes else None

    def members(self) -> Iterator[tuple[str, "Value"]]:
        """Of a list or a pairlist, by name or else by number from 1."""
        if self._node.type == stream.PAIRS:
            yield from ((name, self._at(node)) for name, node in self._node.value)
            return
        if self._form.startswith("wrap_"):
            nodes = [each._node for _, each in self._wrapped().members()]
        else:
            nodes = self._node.value if self._node.type == stream.LIST else []
        names = self.attributes["names"].texts() if nodes and "names" in self.attributes else []
        for k, node in enumerate(nodes):
            yield "".join(names[k : k + 1]) or str(k + 1), self._at(node)

    def numbers(self) -> NDArray[Any]:
        """Flat, with NaN for NA."""
        if self._form in ("compact_intseq", "compact_realseq"):
            state = self._state.numbers()
            if len(state) != 3 or not (np.isfinite(state).all() and state[0].real >= 0):
                raise Damaged("a range has no length")
            length, start, step = state.real
            self._source.allowance.count(8 * int(length))
            require_room(self._source.name, (int(length),))
            return np.asarray(start + step * np.arange(length))
        values = self._wrapped().numbers() if self._form else self._node.value
        if not isinstance(values, np.ndarray):
            raise Damaged("a vector of numbers is missing")
        absent = NA_INTEGER
        if values.dtype == np.float64 and "integer64" in self.classes:  # bit64's, in disguise
            values, absent = values.view(np.int64), -(2**63)
        if values.dtype.kind == "i" and values.min(initial=0) == absent:
            return np.where(values == absent, np.nan, values)
        return values != 0 if self._node.type == stream.LOGICAL else values

    def counts(self, length: int | None = None) -> tuple[int, ...]:
        return tuple(self.indices(length).tolist())

    def indices(self, length: int | None = None) -> NDArray[np.intp]:
        found = self.numbers()
        is_valid = found.dtype.kind != "c" and np.all((found >= 0) & (found < 2**31))
        if not is_valid or length not in (None, len(found)):
            raise Damaged("the sizes or indices of an object are wrong")
        return found.astype(np.intp)

    def texts(self, penalty: int = 0) -> list[str]:
        """As R's as.character gives them, where `penalty` is its option scipen. Empty for NULL."""
        if self._form == "deferred_string":
            option = [each for _, each in self._state.members()][-1].numbers()
            return self._wrapped().texts(int(np.nan_to_num(option.real[:1]).sum()))
        if self.type in _NUMERIC:
            numbers = self.numbers().real
            self._source.allowance.count(0, objects=len(numbers))
            return [_printed(number, self.type, penalty) for number in numbers.tolist()]
        if self._form:
            return self._wrapped().texts()
        texts = self._node.value if self.type == stream.TEXTS else []
        return ["NA" if text is None else text for text in texts]

    def labels(self) -> NDArray[Any]:
        """The cells of a column that is not numeric. A factor or a time that is NA is None."""
        if "levels" in self.attributes:
            levels, codes = self.attributes["levels"].texts(), np.nan_to_num(self.numbers().real)
            if np.any((codes < 0) | (codes > len(levels))):
                raise Damaged("a factor has codes beyond its levels")
        elif self.type in _NUMERIC:
            times = self.numbers().real
            distinct = np.unique(times[np.isfinite(times)])
            codes = (np.searchsorted(distinct, times) + 1) * np.isfinite(times)
            levels = self._times(distinct.tolist())
        else:
            return np.array(self.texts(), dtype=object)
        return np.asarray(np.array([None, *levels], dtype=object)[codes.astype(np.intp)])

    def _times(self, times: list[float]) -> list[str]:
        """Days or seconds since 1970. With no zone of their own, R prints them in local time."""
        name = "".join(self.attributes["tzone"].texts()[:1]) if "tzone" in self.attributes else ""
        try:
            if "Date" in self.classes:
                return time_labels([int(day // 1) * DAY for day in times])
            zone = UTC if name in ("UTC", "GMT") else ZoneInfo(name) if name else None
            clocks = [datetime.fromtimestamp(time, zone).replace(tzinfo=None) for time in times]
            return time_labels(np.array(clocks, "M8[us]").astype(np.int64).tolist())
        except (KeyError, OSError, OverflowError, ValueError):  # no such zone, or no such year
            return [_printed(time, stream.DOUBLE, 0) for time in times]

    def _wrapped(self) -> "Value":
        inner = next(self._state.members(), None)
        if not (inner and self._form.startswith(("wrap_", "deferred_"))):
            raise FileError(
                f"{self._source.name} holds a vector in the form {self._form!r}, which ibmi cannot "
                "read. In R, save the matrix with saveRDS(..., version = 2)."
            )
        return inner[1]


def _printed(number: float, kind: int, penalty: int) -> str:
    """A double has 15 digits, and an exponent where that is shorter by more than `penalty`."""
    if not np.isfinite(number):
        return {np.inf: "Inf", -np.inf: "-Inf"}.get(number, "NA")
    if kind == stream.LOGICAL:
        return "TRUE" if number else "FALSE"
    if kind == stream.INTEGER or isinstance(number, int):
        return str(int(number))
    rounded = float(f"{number:.15g}") + 0.0  # which drops the sign of a zero
    is_whole = abs(number) >= 1e15  # then all its digits are printed
    plain = f"{number:.0f}" if is_whole else np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-")
    return plain if len(plain) <= len(scientific) + penalty else scientific
