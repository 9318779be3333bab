"""A column of dates as days since 1970-01-01."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from ibmi_cli.errors import FileError
from ibmi_cli.files.contents import quote
from ibmi_cli.files.text.cells import Dialect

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
_YEAR = r"(?:1[6-9]|2[01])\d\d"
_DIGIT_FORMS = {
    "YYYYMMDD": (rf"{_YEAR}\d{{4}}", "%Y%m%d"),
    "YYYYMMDDhh": (rf"{_YEAR}\d{{6}}", "%Y%m%d%H"),
    "YYYYMMDDhhmm": (rf"{_YEAR}\d{{8}}", "%Y%m%d%H%M"),
    "YYYYMMDDhhmmss": (rf"{_YEAR}\d{{10}}", "%Y%m%d%H%M%S"),
    "YYYYMM": (rf"{_YEAR}\d\d", "%Y%m"),
    "YYYYDDD": (rf"{_YEAR}\d{{3}}", "%Y%j"),
    "YYYY.MM": (rf"{_YEAR}\.\d\d?", "%Y.%m"),
    "YYMMDD": (r"\d{6}", "%y%m%d"),
    "DDMMYYYY": (rf"\d{{4}}{_YEAR}", "%d%m%Y"),
    "MMDDYYYY": (rf"\d{{4}}{_YEAR}", "%m%d%Y"),
}
DOUBTFUL_FORMS = ("YYYY.MM", "YYMMDD")  # a fraction of a year, perhaps; and no century
_DATE_WORD = re.compile(r"dates?|datetime|timestamp|datum|fecha|day|month|ymd|yyyymm(dd)?(hh\w*)?")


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


def digit_forms(cells: Sequence[str], dialect: Dialect) -> dict[str, list[float]]:
    """Each form in which a column of plain numbers, such as 20240131, is dates; with its days."""
    readings = {}
    for name, (pattern, form) in _DIGIT_FORMS.items():
        days = []
        with suppress(ValueError):
            for cell in cells:
                digits = re.sub(rf"[\s'{dialect.thousands}]", "", cell)  # a sheet may group them
                digits = digits.replace(dialect.decimal, ".")
                if not (match := re.fullmatch(rf"({pattern})(\.0+)?", digits, re.A)):
                    raise ValueError
                text = match[1].ljust(7 * ("." in form), "0")  # October may be 2024.1
                moment = datetime.strptime(text, form)
                if moment.strftime(form) != text:  # strptime lets fields run short
                    raise ValueError
                days.append((moment.replace(tzinfo=UTC) - _EPOCH) / timedelta(days=1))
            readings[name] = days
    return readings


def is_date_name(name: str) -> bool:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)
    return any(_DATE_WORD.fullmatch(word.lower()) for word in words)
