"""Dates as people and their programs write them."""

import calendar
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import NoReturn, Protocol

from incomevalue.arguments import worded
from incomevalue.columns import Column
from incomevalue.files.options import DATE_FORMATS, option

#: Day and month in either order, and then the year.
NUMERIC = r"^(\d{1,2})[-/. ](\d{1,2})[-/. ](\d{4}|\d{2})\b"
#: Year, month and day; a packed field has a digit to spare before them.
YYYYMMDD = r"0?(0001|9999|1[6-9]\d\d|2\d\d\d)(0\d|1[0-2])(\d\d)(?:\.0+)?"
#: Zeros or nines, which a mainframe writes for no date.
NO_DATE = r"^(?:[-0/.]*|0*9{5,9}(?:\.0+)?|99/99/9{2,4}|9999-99-99)$"
#: 2022019 is 2 February 2019 as MDDYYYY, and 19 January 2022 as YYYYDDD.
_MDDYYYY_OR_YYYYDDD = r"(?:19|20)\d20\d\d"
MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTHS = {name[:length]: number for number, name in enumerate(MONTH_NAMES, 1) for length in (3, 4, 9)}
_TIME = re.compile(r"[t ]+\d{1,2}:\d\d.*$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
#: What programs put in a date that is not known, or that never comes.
FILLERS = [
    *(date(year, 1, 1) for year in (1, 1600, 1601, 1753, 1800, 1900, 1901, 9999)),
    *(date(year, 12, 31) for year in (1899, 2999, 4712, 9999)),
    date(1899, 12, 30),
]


class Unreadable(Exception):
    """A cell cannot be read. The message is the reason to give."""


class DateNotation(Protocol):
    @property
    def given(self) -> str | None: ...
    def date_order(self, example: str) -> str: ...
    def refuse_number(self, column: Column, example: str) -> NoReturn: ...


def how_to_read_numbers() -> str:
    """Tell a user how to say what a date that is only a number stands for."""
    return (
        "Write dates in full, as 2020-03-15, or in a frame give them the type Date. Or, for a file, name the format, "
        f"which is one of {', '.join(DATE_FORMATS)}: as `date_format` in a feed's layout, "
        f"or as in {option('dates', 'excel')}"
    )


def is_filler(text: str, column: Column) -> bool:
    """Whether the text stands for no date, with its day and month in either order."""
    text = _without_extras(text)
    for order in (lambda _: "mdy", lambda _: "dmy"):
        with suppress(Unreadable, ValueError):
            year, month, day = _parts(text, column, order)
            if len(year) == 4 and date(int(year), month, day) in FILLERS:
                return True
    return bool(re.match(NO_DATE, text))


def _without_extras(text: str) -> str:
    return _WEEKDAY.sub("", _TIME.sub("", text.strip().lower().lstrip("'")))


def parse_date(text: str, column: Column, today: date, notation: DateNotation, century: int | None) -> date | None:
    """`notation` is asked only when the text needs it. None is a mainframe's empty date.

    Numbers whose format is known have already been spelled out, so any that is like a count of days is refused.
    """
    text = _without_extras(text)
    if re.match(NO_DATE, text):
        return None
    if re.fullmatch(r"\d{4,5}(\.\d*)?", text, re.ASCII) and float(text) > 2250:
        notation.refuse_number(column, text)
    if notation.given not in ("mdy", "dmy") and re.fullmatch(_MDDYYYY_OR_YYYYDDD, text):
        notation.refuse_number(column, text)
    year, month, day = _parts(text, column, notation.date_order)
    years = [int(year)] if len(year) == 4 else [1900 + int(year), 2000 + int(year)]
    dates = [
        date(y, month, day) for y in years if y and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(y, month)[1]
    ]
    if not dates:
        raise Unreadable("is not a day of the calendar")
    return dates[0] if len(year) == 4 else _choose_century(dates, column, today, century)


def _parts(text: str, column: Column, order: Callable[[str], str]) -> tuple[str, int, int]:
    def match(pattern: str) -> tuple[str, ...]:
        return found.groups() if (found := re.fullmatch(pattern, text, re.ASCII)) else ()

    if p := match(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)") or match(YYYYMMDD):
        return p[0], int(p[1]), int(p[2])
    if p := match(NUMERIC) or match(r"(\d\d?)(\d\d)(19\d\d|20\d\d)"):
        first, second = int(p[0]), int(p[1])
        return (p[2], first, second) if first == second or order(text) == "mdy" else (p[2], second, first)
    day, month, year = r"(\d\d?)(?:st|nd|rd|th)?", r"([a-z]{3,9})\.?", r"(\d{4}|\d\d)"
    if (p := match(f"{day}[-/. ]*{month}[-/, ]*{year}")) and p[1] in _MONTHS:
        return p[2], _MONTHS[p[1]], int(p[0])
    if (p := match(f"{month}[-/ ]*{day}[-/, ]+{year}")) and p[0] in _MONTHS:
        return p[2], _MONTHS[p[0]], int(p[1])
    if column.name == "month":
        if p := match(r"(\d{4})[-/m](\d\d?)"):
            return p[0], int(p[1]), 1
        if (p := match(f"{month}[-/ ]*{year}")) and p[0] in _MONTHS:
            return p[1], _MONTHS[p[0]], 1
    if re.fullmatch(r"-?\d{1,7}(\.\d*)?", text):
        raise Unreadable(f"is not a date, but only a number. {how_to_read_numbers()}")
    raise Unreadable("is not a date; write it as 2020-03-15")


def _choose_century(dates: list[date], column: Column, today: date, century: int | None) -> date:
    back, ahead = column.years
    possible = [d for d in dates if -back < (d - today).days / 365.25 <= ahead]
    birth = column.name.endswith("birth_date")
    if birth and century and len(possible) > 1:
        possible = [d for d in possible if d.year // 100 == century // 100]
    if len(possible) == 1:
        return possible[0]
    advice = ""
    if birth and possible:
        advice = worded(python=" or, for a file, give ", command_line=", or give ") + option(
            "birth_century", 1900, 2000
        )
    raise Unreadable(f"the year could be {' or '.join(str(d.year) for d in dates)}; write all four digits{advice}")
