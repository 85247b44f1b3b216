"""Several commands share these options."""

import datetime as dt
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

from incomevalue.defaults import USUAL_YEARS
from incomevalue.files.options import DATE_FORMATS, Dates, ReadOptions
from incomevalue.files.output import check_output
from incomevalue_cli.commands.groups import OptionGroup


def _date(text: str) -> dt.date:
    try:
        day = dt.date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date; write it as 2026-02-28") from None
    if day.year not in USUAL_YEARS:
        raise typer.BadParameter(f"{day} is not between the years {USUAL_YEARS.start} and {USUAL_YEARS.stop}")
    return day


def _number(text: str | float) -> float:
    try:
        number = float(str(text).removesuffix("%"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise typer.BadParameter(f"{text!r} is not a number")
    return number


def date_option(help: str, *names: str) -> Any:
    return Option(*names, parser=_date, metavar="YYYY-MM-DD", help=help)


def number_option(help: str) -> Any:
    return Option(parser=_number, metavar="NUMBER", help=help)


def fraction(percent: float | None) -> float | None:
    """Turn an option in percent into the fraction that the library takes."""
    return None if percent is None else percent / 100


FeedFile = Annotated[
    Path, Argument(metavar="FEED", help="In-force contracts: CSV, xlsx, Parquet, PVF, or an export with --layout.")
]
MarketFiles = Annotated[
    list[Path],
    Argument(metavar="FILE...", help="Quote tables and yields. One file's own facts can follow it: FILE,sex=M."),
]
Out = Annotated[
    Path | None, Option("-o", "--output", help="CSV, Parquet, JSON or xlsx, by its ending; else the terminal.")
]
BASES_HELP = "One of a2000, a2000-basic, iam2012, iam2012-basic and gam1983, or an XTbML file; see docs/method.md."
BasisName = Annotated[str, Option(help=BASES_HELP)]
ProfileFile = Annotated[Path | None, Option(help="A firm's own lists of PVF codes.")]
Stream = Annotated[str | None, Option(help="One payout, of a contract that has several.")]
HomeFolder = Annotated[
    Path, Option(envvar="INCOMEVALUE_HOME", help="The folder with the inbox, the outbox and the state.")
]
RedisUrl = Annotated[str | None, Option(metavar="URL", help="The server, if it is not the one this home last ran on.")]


def _reading(help: str, metavar: str | None = None) -> Any:
    return Option(help=help, metavar=metavar, rich_help_panel="For a file that is ambiguous")


@dataclass(kw_only=True)
class Reading(OptionGroup):
    """These options settle a file that could be read in more than one way."""

    dates: Annotated[
        Dates | None,
        _reading(
            "The order in 01/02/2020: mdy or dmy. Or how to read a date that is only a number, such as 41234: "
            f"{', '.join(DATE_FORMATS)}.",
            metavar="FORMAT",
        ),
    ] = None
    decimal: Annotated[Literal["point", "comma"] | None, _reading("The decimal mark, for an amount such as 1.234.")] = (
        None
    )
    sheet: Annotated[str | None, _reading("Which sheet of a workbook.")] = None

    @property
    def options(self) -> ReadOptions:
        return ReadOptions(dates=self.dates, decimal=self.decimal, sheet=self.sheet)


@dataclass(kw_only=True)
class FeedReading(Reading):
    """These options add what only a carrier's feed needs."""

    layout: Annotated[Path | None, Option(help="Describes a carrier's own export; `layout` drafts one.")] = None
    strict: Annotated[
        bool, Option("--strict", help="Stop at anything in a feed that is not accounted for, or a curve with no basis.")
    ] = False
    birth_century: Annotated[Literal["1900", "2000"] | None, _reading("For a two-digit birth year.")] = None
    id_width: Annotated[
        int | None, _reading("Give all-digit contract ids their leading zeros back, to this width.")
    ] = None

    @property
    def options(self) -> ReadOptions:
        if self.id_width is not None and not 1 <= self.id_width <= 30:
            raise typer.BadParameter("must be from 1 to 30", param_hint="--id-width")
        given = asdict(self)
        if self.birth_century:
            given["birth_century"] = int(self.birth_century)
        return ReadOptions(**given)


def _fact(help: str) -> Any:
    return Option(help=help, rich_help_panel="For quotes whose table does not say")


@dataclass(kw_only=True)
class Facts(OptionGroup):
    """These options state what a quote table leaves unsaid."""

    market: Annotated[str | None, _fact("US or CA.")] = None
    carrier: Annotated[str | None, _fact("Whose they are, or 'market average'; for a feed, the carrier's number.")] = (
        None
    )
    sex: Annotated[str | None, _fact("M or F.")] = None
    certain_years: Annotated[str | None, _fact("The guarantee; 0 for life only.")] = None
    premium: Annotated[str | None, _fact("What the monthly incomes cost.")] = None
    first_payment_months: Annotated[str | None, _fact("Months to the first payment, if not 1.")] = None
    tax_status: Annotated[str | None, _fact("registered or non-registered.")] = None
    region: Annotated[str | None, _fact("Province or state.")] = None

    def given(self, date: dt.date | None, basis: str | None = None) -> dict[str, str]:
        """Return the facts that were given, as text."""
        facts = asdict(self) | {"date": date, "basis": basis}
        return {name: str(fact) for name, fact in facts.items() if fact is not None}


def picture(path: Path | None) -> Path | None:
    """Check that a picture can be written under this name, before any work is done."""
    if path:
        check_output(path, (".png", ".svg", ".pdf"))
    return path


Plot = Annotated[Path | None, Option(callback=picture, help="Draw the result: a .png, .svg or .pdf file.")]

Name = Annotated[str, Argument(metavar="ID", help="As `status` shows it.")]
