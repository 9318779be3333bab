"""A column of dates as days since 1970-01-01."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import quote

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DATE = re.compile(
    r"\d{4}[-/]\d\d?(?!\d)|\d{4}\.\d\d?\.\d|\d\d?([-/.])\d\d?\1\d\d"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d|[A-Za-z]{3,9} \d\d?,? \d{4}"
)
_DAYS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m", "%Y/%m", "%d.%m.%Y"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
)
_TIMES = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")


def looks_like_date(cell: str) -> bool:
    return _DATE.match(cell.strip()) is not None


def to_days(cells: Sequence[str], place: Callable[[int], str]) -> list[float]:
    """Read all cells in one format. Times with no zone count as UTC."""
    readings: list[list[float]] = []
    furthest = 0
    for form in (None, *_DAYS):
        days: list[float] = []
        try:
            for cell in cells:
                moment = _parse(form, cell.strip())
                moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
                days.append((moment - _EPOCH) / timedelta(days=1))
        except ValueError:
            furthest = max(furthest, len(days))
            continue
        if form is None:
            return days
        readings.append(days)
    if not readings:
        raise FileError(
            f"{place(furthest)}: {quote(cells[furthest])} is not a whole date in the same form as "
            "the others. Write dates like 2024-01-31."
        )
    for index, days_read in enumerate(zip(*readings, strict=True)):
        if len(set(days_read)) > 1:
            raise FileError(
                f"{place(index)}: {quote(cells[index])} could have the day or the month first. "
                "Write dates like 2024-01-31."
            )
    return readings[0]


def _parse(day: str | None, cell: str) -> datetime:
    if day is None:
        return datetime.fromisoformat(cell)
    for time in _TIMES if ":" in cell else _TIMES[:1]:
        try:
            return datetime.strptime(cell, day + time)
        except ValueError:
            continue
    raise ValueError(cell)
