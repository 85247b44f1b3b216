"""Defines the options with which a user settles a file that is ambiguous."""

import os
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Literal, NoReturn, get_args

from incomevalue.arguments import argument, worded
from incomevalue.errors import ArgumentError

#: Days from the start of Excel's calendar (a workbook's own, or else 1900's), of its 1904 one, of 1960 and of 1970.
DayCount = Literal["excel", "excel1904", "sas", "unix"]
#: Dates written as a run of digits. DDD is the day of the year, and C is 0 for the 1900s and 1 for the 2000s.
Digits = Literal[
    "YYYYMMDD", "MMDDYYYY", "DDMMYYYY", "YYYYDDD", "CYYMMDD", "CYYDDD", "MMDDYY", "DDMMYY", "YYMMDD", "YYDDD"
]
Dates = Literal["mdy", "dmy", DayCount, Digits]
DecimalMark = Literal["point", "comma"]
Century = Literal[1900, 2000]

#: Every value of the option `dates`.
DATES: tuple[str, ...] = get_args(Dates)
#: The ways to write a date as only a number.
DATE_FORMATS: tuple[str, ...] = (*get_args(DayCount), *get_args(Digits))
DECIMAL_MARKS: tuple[str, ...] = get_args(DecimalMark)
_CHOICES = {"dates": DATES, "decimal": DECIMAL_MARKS, "birth_century": get_args(Century)}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """These options say how to read a file. Where one is needed to settle a doubt, the error names it."""

    #: The order of a date such as 01/02/2020; or how to read one that is only a number, such as 41234.
    dates: Dates | None = None
    #: The decimal mark, for an amount such as 1.234.
    decimal: DecimalMark | None = None
    #: The century of a two-digit birth year that could be in either.
    birth_century: Century | None = None
    #: The width to which contract ids that are all digits are padded, where a spreadsheet has dropped their zeros.
    id_width: int | None = None
    #: The sheet of a workbook to read, if several would do.
    sheet: str | None = None
    #: A file that describes a carrier's own columns and codes.
    layout: str | Path | None = None
    #: Whether to stop at whatever would otherwise be only named as not used.
    strict: bool = False

    __pydantic_config__ = {"extra": "forbid"}  # noqa: RUF012

    def __post_init__(self) -> None:
        """Check a Python caller's arguments.

        pydantic also calls this for settings and stored records, so it refuses nothing that fits the annotations.
        """
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value and value not in choices:
                self._refuse(name, f"one of {', '.join(map(repr, choices))}")
        if self.id_width is not None and not _is_a_whole_number(self.id_width):
            self._refuse("id_width", "a whole number")
        if not isinstance(self.sheet, str | None):
            self._refuse("sheet", "the name of a sheet")
        if not isinstance(self.layout, str | os.PathLike | None):
            self._refuse("layout", "a path")
        if self.strict not in (True, False, None):
            self._refuse("strict", "True or False")

    def _refuse(self, name: str, wanted: str) -> NoReturn:
        raise ArgumentError(f"`{name}` must be {wanted}, and is {getattr(self, name)!r}")

    def over(self, others: "ReadOptions") -> "ReadOptions":
        """Return these options, with each one that is not set taken from `others`."""
        return replace(others, **{name: value for name, value in vars(self).items() if value})


def _is_a_whole_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()


def option(name: str, *choices: str | int) -> str:
    """Name an option in a message, with the values that it could be given.

    A Python caller is shown the argument. Anyone else is shown the flag, and where the gateway's setting goes.
    """
    calls = [f"ReadOptions({argument(name, choice)})" for choice in choices]
    where = 'under [carriers.NUMBER] for a feed, or [market_files."NAME"] for a market file'
    return worded(
        python=f"options={' or '.join(calls)}",
        command_line=f"{argument(name, *choices)} (at the gateway, the setting `{name}`: {where})",
    )
