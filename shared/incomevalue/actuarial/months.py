"""Counts months between dates, for compiled code.

A date is a number of days from 1 January 1970. Months are always counted from the original date, so the 31st comes
back after February.
"""

from typing import NamedTuple

import numpy as np

from incomevalue.jit.compiled import step

#: An empty cell in a column of dates, choices or whole numbers. As a date it comes after all others, so a life with no
#: date of death is alive on any day.
MISSING = 2**31 - 1

#: The first day of each month. The calendar reaches a lifetime beyond each end of the dates that we accept.
_FIRST_DAYS = np.arange("1700-01", "2500-01", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
#: The month that each day is in, as a position in _FIRST_DAYS.
_MONTHS = np.repeat(np.arange(len(_FIRST_DAYS) - 1, dtype=np.uint16), np.diff(_FIRST_DAYS))


class Interval(NamedTuple):
    """Measures a time as whole months and then some days. In years it is (months + days / days_in_month) / 12."""

    months: int
    days: int
    #: The days from the end of the whole months to the same date a month later: 28 to 31.
    days_in_month: int


@step
def _month_of(day: int) -> int:
    return int(np.int64(_MONTHS[day - _FIRST_DAYS[0]]))


@step
def add_months(day: int, months: int) -> int:
    """Return the same day of the month so many months later, or that month's last day if it is too short."""
    month = _month_of(day)
    days_into_month = day - _FIRST_DAYS[month]
    last_day = _FIRST_DAYS[month + months + 1] - 1
    return int(min(_FIRST_DAYS[month + months] + days_into_month, last_day))


@step
def whole_months(start: int, end: int) -> int:
    months = _month_of(end) - _month_of(start)
    if add_months(start, months) > end:
        return months - 1
    return months


@step
def time_between(start: int, end: int) -> Interval:
    months = whole_months(start, end)
    reached = add_months(start, months)
    return Interval(months, end - reached, add_months(start, months + 1) - reached)
