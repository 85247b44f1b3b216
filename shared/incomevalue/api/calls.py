"""Every public function checks its arguments and issues its warnings with these."""

import math
import os
import warnings
from collections.abc import Callable, Iterable
from datetime import date, datetime
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any, Protocol, TypeGuard, TypeVar

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.api.from_pandas import from_pandas, is_pandas_frame
from incomevalue.defaults import USUAL_YEARS
from incomevalue.errors import ArgumentError, InputWarning
from incomevalue.files.bases import load_basis
from incomevalue.files.options import ReadOptions

T = TypeVar("T")
FilePath = str | os.PathLike[str]
FilePaths = FilePath | Iterable[FilePath]


class PandasFrame(Protocol):
    """This stands for pandas' DataFrame in annotations, since pandas need not be installed."""

    @property
    def iloc(self) -> Any: ...


Frame = pl.DataFrame | PandasFrame


def warn(messages: Iterable[str]) -> None:
    """Issue warnings that point at the user's own line. Only a public function itself may call this."""
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=3)


def as_date(name: str, given: object) -> date:
    """Take a date, or the day of a datetime or of a pandas Timestamp."""
    if isinstance(given, date) and given == given:  # pandas' NaT is a datetime that does not equal itself
        return date(given.year, given.month, given.day) if isinstance(given, datetime) else given
    raise ArgumentError(f"`{name}` must be a datetime.date, and is {given!r}")


def as_usual_date(name: str, given: object) -> date:
    """Take a date in the years that the commands take."""
    day = as_date(name, given)
    if day.year not in USUAL_YEARS:
        raise ArgumentError(
            f"`{name}` must be between the years {USUAL_YEARS.start} and {USUAL_YEARS.stop}, and is {day}"
        )
    return day


def as_flag(name: str, given: object) -> bool:
    """Take only True or False, since text such as "no" would count as true."""
    if not isinstance(given, bool):
        raise ArgumentError(f"`{name}` must be True or False, and is {given!r}")
    return given


def as_text(name: str, given: object) -> str:
    """Take text that is not blank."""
    if not isinstance(given, str) or not given.strip():
        raise ArgumentError(f"`{name}` must be text that is not blank, and is {given!r}")
    return given


def as_number(name: str, given: object) -> float:
    """Take a finite number."""
    if isinstance(given, bool) or not isinstance(given, Real | Decimal) or not math.isfinite(given):
        raise ArgumentError(f"`{name}` must be a number, and is {given!r}")
    return float(given)


def as_whole(name: str, given: object) -> int:
    """Take a whole number."""
    number = as_number(name, given)
    if not number.is_integer():
        raise ArgumentError(f"`{name}` must be a whole number, and is {given!r}")
    return int(number)


def as_path(name: str, given: object) -> Path:
    """Take one path."""
    if not isinstance(given, str | os.PathLike):
        raise ArgumentError(f"`{name}` must be a path, and is of the type {type(given).__name__}")
    return Path(given)


def is_several(given: object) -> TypeGuard[Iterable[object]]:
    """Say whether an argument is a list of things. Text and frames can be iterated over, but each is one thing."""
    if isinstance(given, str | bytes | pl.DataFrame) or is_pandas_frame(given):
        return False
    return isinstance(given, Iterable)


def as_paths(name: str, given: object) -> list[Path]:
    """Take one path or several."""
    if not is_several(given):
        return [as_path(name, given)]
    paths = [as_path(name, one) for one in given]
    if not paths:
        raise ArgumentError(f"`{name}` names no file")
    return paths


def as_frame(name: str, given: object) -> pl.DataFrame:
    """Take a polars frame or a pandas one."""
    if isinstance(given, pl.DataFrame):
        return given
    if is_pandas_frame(given):
        return from_pandas(name, given)
    raise ArgumentError(f"`{name}` must be a polars or pandas DataFrame, and is of the type {type(given).__name__}")


def as_basis(given: object) -> Basis:
    """Take a Basis, or load the one that is named."""
    if isinstance(given, Basis):
        return given
    if isinstance(given, str):
        return load_basis(given)
    raise ArgumentError(f"`basis` must be a name or a Basis, and is of the type {type(given).__name__}")


def as_options(given: object) -> ReadOptions:
    """Take a ReadOptions, or None for one that settles nothing."""
    if given is None:
        return ReadOptions()
    return as_instance("options", given, ReadOptions, "ReadOptions(...)")


def optional(check: Callable[[str, object], T], name: str, given: object) -> T | None:
    """Check an argument that may be None with one of the functions here."""
    return None if given is None else check(name, given)


def as_choice(name: str, given: T, choices: Iterable[object]) -> T:
    """Take one of a few words."""
    allowed = list(choices)
    if not isinstance(given, str | None) or given not in allowed:
        raise ArgumentError(f"`{name}` must be one of {', '.join(map(repr, allowed))}, and is {given!r}")
    return given


def as_instance(name: str, given: object, kind: type[T], made_by: str) -> T:
    """Take an object of one of the library's own classes, such as a Curve. `made_by` says how to get one."""
    if not isinstance(given, kind):
        raise ArgumentError(
            f"`{name}` must be a {kind.__name__}, as {made_by} gives, and is of the type {type(given).__name__}"
        )
    return given
