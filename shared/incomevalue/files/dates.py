"""Parses dates as people and their programs write them."""

import calendar
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import NamedTuple, NoReturn, Protocol

from incomevalue.arguments import worded
from incomevalue.columns import Column
from incomevalue.files.options import DATE_FORMATS, option

MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
#: Each month's number, by its name in full and by the first three or four letters of it.
_MONTHS = {name[:length]: number for number, name in enumerate(MONTH_NAMES, 1) for length in (3, 4, None)}
#: The dates that programs write for one that is not known, or that never comes.
FILLER_DATES = [
    *(date(year, 1, 1) for year in (1, 1600, 1601, 1753, 1800, 1900, 1901, 9999)),
    *(date(year, 12, 31) for year in (1899, 2999, 4712, 9999)),
    date(1899, 12, 30),
]
#: A number up to this is more likely a year on its own than a spreadsheet's count of days to a date before 1911.
LAST_YEAR = 2250

#: Day and month in either order, and then the year: 3/15/2020, 15.03.20.
YEAR_LAST = r"^(\d{1,2})[-/. ](\d{1,2})[-/. ](\d{4}|\d{2})\b"
#: Year, month and day as one number: 20200315. A packed field has a zero before it, and a float has .0 after it.
YYYYMMDD = r"0?(0001|9999|1[6-9]\d\d|2\d\d\d)(0\d|1[0-2])(\d\d)(?:\.0+)?"
#: The zeros or nines that a mainframe writes for no date: 00/00/0000, 99999999, 99/99/99, 9999-99-99.
NO_DATE = r"^(?:[-0/.]*|0*9{5,9}(?:\.0+)?|99/99/9{2,4}|9999-99-99)$"

_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH_NAME = r"(?P<month>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAY_AND_MONTH_NAME = f"{_DAY}[-/. ]*{_MONTH_NAME}[-/, ]*{_YEAR}"  # 15th March 2020, 15mar20
_MONTH_NAME_AND_DAY = f"{_MONTH_NAME}[-/ ]*{_DAY}[-/, ]+{_YEAR}"  # Mar. 15, 2020
_MONTH_NAME_AND_YEAR = f"{_MONTH_NAME}[-/ ]*{_YEAR}"  # March 2020
_YEAR_FIRST = r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)"  # 2020-03-15
_YEAR_LAST_IN_ONE_NUMBER = r"(\d\d?)(\d\d)(19\d\d|20\d\d)"  # 3152020, 15032020
_YEAR_AND_MONTH = r"(\d{4})[-/m](\d\d?)"  # 2020-03, 2020M03
_LIKE_A_DAY_COUNT = r"\d{4,5}(\.\d*)?"  # 43905, 43905.5
_ONLY_A_NUMBER = r"-?\d{1,7}(\.\d*)?"  # 120075, -2336
#: 2022019 is 2 February 2019 as MDDYYYY, and 19 January 2022 as YYYYDDD.
_MDDYYYY_OR_YYYYDDD = r"(?:19|20)\d20\d\d"
#: A time of day after a date, as in `2020-03-15t09:30:00`.
_TIME = re.compile(r"[t ]+\d{1,2}:\d\d.*$")
#: The day of the week before a date, as in `sunday, 15 march 2020`.
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")


class Unreadable(Exception):
    """A cell cannot be read. The message is the reason to give."""


class DateNotation(Protocol):
    """Answers what one cell cannot settle by itself. `notation.Notation` does so from the whole file."""

    @property
    def dates_option(self) -> str | None: ...
    def date_order(self, example: str) -> str: ...
    def refuse_number(self, column: Column, example: str) -> NoReturn: ...


class _DateParts(NamedTuple):
    """Holds the parts of a date as they were written. They need not make a day of the calendar."""

    #: The year's two or four digits.
    year: str
    month: int
    day: int


def how_to_read_numbers() -> str:
    """Tell a user how to say what a date that is only a number stands for."""
    return (
        "Write dates in full, as 2020-03-15, or in a frame give them the type Date. Or, for a file, name the format, "
        f"which is one of {', '.join(DATE_FORMATS)}: as `date_format` in a feed's layout, "
        f"or as in {option('dates', 'excel')}"
    )


def is_filler(text: str, column: Column) -> bool:
    """Tell whether the text stands for no date, with its day and month in either order."""
    text = _normalised(text)
    for date_order in (lambda _: "mdy", lambda _: "dmy"):
        with suppress(Unreadable, ValueError):
            year, month, day = _split(text, column, date_order)
            if len(year) == 4 and date(int(year), month, day) in FILLER_DATES:
                return True
    return bool(re.match(NO_DATE, text))


def parse_date(text: str, column: Column, today: date, notation: DateNotation, century: int | None) -> date | None:
    """Return the date that a cell holds, or None for a mainframe's empty date, or else raise Unreadable.

    `notation` is asked only when the text needs it. Numbers whose format is known have already been spelled out, so any
    that is like a count of days refuses the file. `today` and `century` settle a year of two digits.
    """
    text = _normalised(text)
    if re.match(NO_DATE, text):
        return None
    if _match(_LIKE_A_DAY_COUNT, text) and float(text) > LAST_YEAR:
        notation.refuse_number(column, text)
    if notation.dates_option not in ("mdy", "dmy") and re.fullmatch(_MDDYYYY_OR_YYYYDDD, text):
        notation.refuse_number(column, text)

    written_year, month, day = _split(text, column, notation.date_order)
    has_century = len(written_year) == 4
    years = [int(written_year)] if has_century else [1900 + int(written_year), 2000 + int(written_year)]
    candidates = [date(year, month, day) for year in years if _is_in_the_calendar(year, month, day)]
    if not candidates:
        raise Unreadable("is not a day of the calendar")
    if has_century:
        return candidates[0]
    return _choose_century(candidates, column, today, century)


def _normalised(text: str) -> str:
    """Return the text in lower case, without a spreadsheet's apostrophe, a day of the week or a time."""
    text = text.strip().lower().lstrip("'")
    return _WEEKDAY.sub("", _TIME.sub("", text))


def _match(pattern: str, text: str) -> re.Match[str] | None:
    return re.fullmatch(pattern, text, re.ASCII)


def _split(text: str, column: Column, date_order: Callable[[str], str]) -> _DateParts:
    """Split a date into its parts, or else raise Unreadable. `date_order` is called only if the order matters."""
    if match := _match(_YEAR_FIRST, text) or _match(YYYYMMDD, text):
        return _DateParts(match[1], int(match[2]), int(match[3]))

    if match := _match(YEAR_LAST, text) or _match(_YEAR_LAST_IN_ONE_NUMBER, text):
        first, second = int(match[1]), int(match[2])
        if first == second or date_order(text) == "mdy":
            return _DateParts(match[3], month=first, day=second)
        return _DateParts(match[3], month=second, day=first)

    for pattern in (_DAY_AND_MONTH_NAME, _MONTH_NAME_AND_DAY):
        match = _match(pattern, text)
        if match and match["month"] in _MONTHS:
            return _DateParts(match["year"], _MONTHS[match["month"]], int(match["day"]))

    if column.name == "month":
        if match := _match(_YEAR_AND_MONTH, text):
            return _DateParts(match[1], int(match[2]), day=1)
        match = _match(_MONTH_NAME_AND_YEAR, text)
        if match and match["month"] in _MONTHS:
            return _DateParts(match["year"], _MONTHS[match["month"]], day=1)

    if re.fullmatch(_ONLY_A_NUMBER, text):
        raise Unreadable(f"is not a date, but only a number. {how_to_read_numbers()}")
    raise Unreadable("is not a date; write it as 2020-03-15")


def _is_in_the_calendar(year: int, month: int, day: int) -> bool:
    return year > 0 and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]


def _choose_century(candidates: list[date], column: Column, today: date, birth_century: int | None) -> date:
    """Return the only candidate that is near enough to today for this column, or else raise Unreadable."""
    years_back, years_ahead = column.years
    possible = [day for day in candidates if -years_back < (day - today).days / 365.25 <= years_ahead]
    is_a_birth = column.name.endswith("birth_date")
    if is_a_birth and birth_century and len(possible) > 1:
        possible = [day for day in possible if day.year // 100 == birth_century // 100]
    if len(possible) == 1:
        return possible[0]

    years = " or ".join(str(day.year) for day in candidates)
    reason = f"the year could be {years}; write all four digits"
    if is_a_birth and possible:
        reason += worded(python=" or, for a file, give ", command_line=", or give ")
        reason += option("birth_century", 1900, 2000)
    raise Unreadable(reason)
