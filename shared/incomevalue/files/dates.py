"""Dates as people and their programs write them."""

import calendar
import re
from collections.abc import Callable
from datetime import date, timedelta
from typing import Protocol

from incomevalue.columns import Column
from incomevalue.files.options import option

#: Day and month in either order, and then the year.
NUMERIC = r"^(\d{1,2})[-/. ](\d{1,2})[-/. ](\d{4}|\d{2})\b"
#: Year, month and day; a packed field has a digit to spare before them.
_COMPACT = r"0?(0001|9999|1[6-9]\d\d|2\d\d\d)(0\d|1[0-2])(\d\d)(?:\.0+)?"
LIKE_MDDYY = r"^[1-9](0[1-9]|[12]\d|3[01])\d\d$"
_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTHS = {name[:length]: number for number, name in enumerate(_NAMES, 1) for length in (3, 4, 9)}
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
    def day_zero(self) -> date: ...
    def date_order(self, example: str) -> str: ...
    def confirm_serials(self, example: str) -> None: ...


def parse_date(text: str, column: Column, today: date, notation: DateNotation, century: int | None) -> date | None:
    """`notation` is asked only when the text needs it. None is a mainframe's empty date."""
    text = _WEEKDAY.sub("", _TIME.sub("", text.lower().lstrip("'")))
    if not text.strip("0-/.") or re.fullmatch(r"9{6,9}|99/99/9{2,4}|9999-99-99", text):
        return None
    if re.fullmatch(r"\d{4,6}(\.\d*)?", text, re.ASCII) and 2250 < float(text) < 100_000 and text[0] != "0":
        if re.match(LIKE_MDDYY, text):
            notation.confirm_serials(text)
        return notation.day_zero + timedelta(int(float(text)))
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

    if p := match(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)") or match(_COMPACT):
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
    raise Unreadable("is not a date; write it as 2020-03-15")


def _choose_century(dates: list[date], column: Column, today: date, century: int | None) -> date:
    back, ahead = column.years
    possible = [d for d in dates if -back < (d - today).days / 365.25 <= ahead]
    birth = column.name.endswith("birth_date")
    if birth and century and len(possible) > 1:
        possible = [d for d in possible if d.year // 100 == century // 100]
    if len(possible) == 1:
        return possible[0]
    advice = f", or give {option('birth_century', '1900 or 2000')}" if birth and possible else ""
    raise Unreadable(f"the year could be {' or '.join(str(d.year) for d in dates)}; write all four digits{advice}")
