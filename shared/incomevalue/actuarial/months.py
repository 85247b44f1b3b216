"""The calendar. A date is a count of days from 1970, and months are always counted from the original date."""

import numpy as np

from incomevalue.jit.compiled import step

#: Stands for a date that is not given, and comes after all others.
MISSING = 2**31 - 1

_FIRST_DAYS = np.arange("1800-01", "2500-01", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
_MONTHS = np.repeat(np.arange(len(_FIRST_DAYS) - 1, dtype=np.uint16), np.diff(_FIRST_DAYS))


@step
def _month_of(day: int) -> int:
    return int(np.int64(_MONTHS[day - _FIRST_DAYS[0]]))


@step
def add_months(day: int, months: int) -> int:
    """The same day of a later month, cut to that month's end."""
    month = _month_of(day)
    return int(min(_FIRST_DAYS[month + months] + day - _FIRST_DAYS[month], _FIRST_DAYS[month + months + 1] - 1))


@step
def whole_months(start: int, end: int) -> int:
    months = _month_of(end) - _month_of(start)
    return months - int(add_months(start, months) > end)


@step
def time_between(start: int, end: int) -> tuple[int, int, int]:
    """(m, d, D): m whole months, and then d of the D days to the next. In years that is (m + d/D) / 12."""
    months = whole_months(start, end)
    reached = add_months(start, months)
    return months, end - reached, add_months(start, months + 1) - reached
