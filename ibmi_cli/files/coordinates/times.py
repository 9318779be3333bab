"""Times as labels. The CF conventions store them as "days since 2024-01-01", in some calendar.

A time here is a whole number of microseconds since the calendar's own 1970-01-01.
"""

import re
from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate

_SECOND = 10**6
DAY = 86400 * _SECOND
_UNITS: dict[str, Fraction | int] = {
    "weeks?": 7 * DAY,
    "days?|d": DAY,
    "hours?|hrs?|h": 3600 * _SECOND,
    "minutes?|mins?": 60 * _SECOND,
    "seconds?|secs?|s": _SECOND,
    "millisec(ond)?s?|msecs?|ms": 1000,
    "microsec(ond)?s?|us": 1,
    "nanosec(ond)?s?|ns": Fraction(1, 1000),
}
_SINCE = re.compile(
    r"\s*(?P<unit>\w+) +since +(?P<year>\d{1,4})(-(?P<month>\d\d?)(-(?P<day>\d\d?))?)?"
    r"([t ]+(?P<hour>\d\d?)(:(?P<minute>\d\d?)(:(?P<second>\d\d?(\.\d{0,12})?))?)?)?"
    r" *(z|utc|gmt|(?P<sign>[+-]|(?<= ))(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\s*"
)
_ALIASES = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
_CALENDARS = {"standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"}
_YEAR = {"noleap": 365, "all_leap": 366, "360_day": 360}  # days, where all years are alike
_REFORM, _REFORM_DAY = (1582, 10, 15), -141427  # before it, the standard calendar is Julian
_JULIAN_LAG = 13  # days, in 1970


def decode_times(values: Sequence[float], units: str, calendar: str) -> list[str] | None:
    """None unless they are times. A month or a year is no unit, unless all are equally long."""
    calendar = _ALIASES.get(calendar.lower(), calendar.lower()) or "standard"
    if not (match := _SINCE.fullmatch(units.lower())) or calendar not in _CALENDARS:
        return None
    known = _UNITS | {"360_day": {"months?": 30 * DAY}, "noleap": {"common_years?": 365 * DAY}}.get(
        calendar, {}
    )
    unit = next((known[name] for name in known if re.fullmatch(name, match["unit"])), None)
    year, month, day = (int(match[part] or 1) for part in ("year", "month", "day"))
    first = _day_number(year, month, day, calendar) if 1 <= month <= 12 else None
    if unit is None or first is None or not all(abs(value) < 2**64 for value in values):
        return None
    hour, minute, second, hours, minutes = (
        Fraction(match[part] or 0) for part in ("hour", "minute", "second", "hours", "minutes")
    )
    zone = (60 * hours + minutes) * (-1 if match["sign"] == "-" else 1)
    start = first * DAY + (60 * (60 * hour + minute - zone) + second) * _SECOND
    times = [start + Fraction(value) * unit for value in values]
    # A fraction of a day, as a double, misses its second by some microseconds.
    grain = 1000 if unit > _SECOND else 1
    return time_labels([round(time / grain) * grain for time in times], calendar)


def time_labels(times: Sequence[int], calendar: str = "proleptic_gregorian") -> list[str]:
    """As ISO 8601 has them, with a space. Dates alone, if all are at midnight."""
    dates = ["{:04}-{:02}-{:02}".format(*_date(time // DAY, calendar)) for time in times]
    if not any(time % DAY for time in times):
        return dates
    return [f"{date} {_clock(time % DAY)}" for date, time in zip(dates, times, strict=True)]


def _clock(time: int) -> str:
    seconds, rest = divmod(time, _SECOND)
    fraction = f".{rest:06}".rstrip("0") if rest else ""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"


def _new_year(year: int, calendar: str) -> int:
    """The number of its first day."""
    if calendar in _YEAR:
        return (year - 1970) * _YEAR[calendar]

    def leap_days(last: int) -> int:
        return last // 4 - (0 if calendar == "julian" else last // 100 - last // 400)

    return 365 * (year - 1970) + leap_days(year - 1) - leap_days(1969)


def _month_starts(year: int, calendar: str) -> list[int]:
    first = _new_year(year, calendar)
    february = _new_year(year + 1, calendar) - first - 337
    lengths = [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30]
    return list(accumulate([30] * 11 if calendar == "360_day" else lengths, initial=first))


def _day_number(year: int, month: int, day: int, calendar: str) -> int:
    if calendar == "standard" and (year, month, day) < _REFORM:
        return _day_number(year, month, day, "julian") + _JULIAN_LAG
    return _month_starts(year, calendar)[month - 1] + day - 1


def _date(number: int, calendar: str) -> tuple[int, int, int]:
    if calendar == "standard" and number < _REFORM_DAY:
        return _date(number - _JULIAN_LAG, "julian")
    in_400_years = _new_year(2370, calendar)
    year = 1970 + 400 * number // in_400_years + 1  # never too early, and at most two too late
    while _new_year(year, calendar) > number:
        year -= 1
    starts = _month_starts(year, calendar)
    month = bisect_right(starts, number)
    return year, month, number - starts[month - 1] + 1
