"""These public functions turn quotes and government yields into a curve or into indices."""

import io
import os
from collections.abc import Callable, Sequence
from datetime import date
from typing import TypeVar, get_args

import polars as pl

from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.api.calls import (
    FilePath,
    Frame,
    as_basis,
    as_choice,
    as_flag,
    as_frame,
    as_number,
    as_options,
    as_path,
    as_text,
    as_usual_date,
    as_whole,
    warn,
)
from incomevalue.api.from_pandas import is_pandas_frame
from incomevalue.defaults import MAX_ERROR_PCT, MOST_SPREAD_DAYS, STANDARD_BASIS
from incomevalue.errors import ArgumentError, StrictError
from incomevalue.files.bases import SHIPPED_BASES, load_basis
from incomevalue.files.facts import without_facts
from incomevalue.files.market_files import Market, read_market
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.market.ages import OLDEST_QUOTED, YOUNGEST_QUOTED, is_age_pair
from incomevalue.market.curve_request import curve_for_date, default_method
from incomevalue.market.durations import BOND_YEARS, MAX_BOND_YEARS, MIN_BOND_YEARS, is_bond_pair
from incomevalue.market.fit import Method, Recipe
from incomevalue.market.index_request import quotes_for_date, requested_indices, requested_table
from incomevalue.market.index_statistics import Changes
from incomevalue.market.pay import MAX_PAY_YEARS, PAY_YEARS
from incomevalue.market.published import YieldCurve

T = TypeVar("T")


def fit_curve(
    *files: FilePath | Frame,
    on: date,
    basis: str | Basis = STANDARD_BASIS,
    method: Method | None = None,
    spread: float | None = None,
    max_error_pct: float = MAX_ERROR_PCT,
    spread_days: int = 0,
    options: ReadOptions | None = None,
    market: str | None = None,
    carrier: str | None = None,
    sex: str | None = None,
    certain_years: int | None = None,
    premium: float | None = None,
    first_payment_months: int | None = None,
    tax_status: str | None = None,
    region: str | None = None,
) -> Curve:
    """Build the Income Annuity Yield Curve from US annuity quotes and Treasury yields.

        curve = fit_curve("quotes.csv", "treasury.csv", on=date(2025, 6, 3), basis="iam2012-basic")

    Each of `files` is a path, or a polars or pandas frame that is laid out as the file would be. Its kind is told from
    its content, and where two disagree the later one holds. A curve file among them is used as it is for its date.

    The result is the curve of `on` or, failing that, the latest in the 7 days before. It has its own `date`, `basis`
    and `made_up`, and gives the same values as the file that the command `curve` writes.

    `basis` is the mortality to fit with: a `Basis`, or anything that `load_basis` takes. `method` is "variable-spread",
    "fixed-spread", "treasury" or "duration". It is the first of those unless you give `spread`, a fraction that is
    added to the Treasury rates with nothing fitted. A fit that misprices any cell by more than `max_error_pct` is
    refused. For `spread_days` days after a fit, a day with no curve gets its Treasury rates plus that fit's spreads.

    `market`, `carrier`, `sex`, `certain_years`, `premium`, `first_payment_months`, `tax_status` and `region` fill in
    what a quote table does not say, and `on` dates quotes that have no date. For quotes that are already averaged,
    give carrier="market average". `options` settles a file that is ambiguous.

    An InputWarning names whatever in the files is not used, rejected or held back, and the curve is made without it.
    With options=ReadOptions(strict=True), that raises StrictError. A curve that is thin, unusual or not of the date
    asked for draws an InputWarning too. If there is no curve, MarketDataError says why.
    """
    on = as_usual_date("on", on)
    if spread is not None:
        spread = as_number("spread", spread)
    if method is None:
        method = default_method(spread)
    recipe = Recipe(
        as_basis(basis),
        as_choice("method", method, get_args(Method)),
        spread,
        as_number("max_error_pct", max_error_pct),
    )
    spread_days = _as_count("spread_days", spread_days, MOST_SPREAD_DAYS)
    facts = _facts(on, market, carrier, sex, certain_years, premium, first_payment_months, tax_status, region)

    data, reading_notes = _read(files, options, facts)
    warn(reading_notes)
    built = curve_for_date(
        on,
        recipe,
        quotes=data.quotes,
        yields=data.yields,
        supplied=data.supplied,
        spread_days=spread_days,
        other_bases=[load_basis(name) for name in SHIPPED_BASES],
    )
    warn(f"the curve: {sentence}" for sentence in [*built.notes, *built.warnings])
    return _as_if_read_from_its_file(built.curve)


def indices(
    *files: FilePath | Frame,
    on: date | None = None,
    ages: tuple[int, int] | None = None,
    pay_years: int = PAY_YEARS,
    bond_years: tuple[float, float] = BOND_YEARS,
    weekly: bool = False,
    summary: bool = False,
    regression: bool = False,
    changes: Changes = "logs",
    options: ReadOptions | None = None,
    market: str | None = None,
    carrier: str | None = None,
    sex: str | None = None,
    certain_years: int | None = None,
    premium: float | None = None,
    first_payment_months: int | None = None,
    tax_status: str | None = None,
    region: str | None = None,
) -> pl.DataFrame:
    """Work out PAY and the implied longevity yields from annuity quotes, as the command `index` does.

        values = indices("quotes.csv", "yields.csv", weekly=True)

    The result has a row for each `date`, `market` and `index` that the quotes give, with the index in `value_pct`.
    Government yields are needed only for the spreads over them. PAY for the US is the Canadian method on US quotes,
    and is not CANNEX's US index.

    `on` keeps one date's quotes, and dates those that have no date. `ages`, such as (70, 80), adds the implied
    longevity yield between two ages. `pay_years` gives PAY on another guarantee, under a name that says so.
    `bond_years` is the years that the 10-year and the long bond really have left.

    `weekly` keeps the last value of each week that ends on a Wednesday, once that day has come. In place of that
    series, `summary` gives its averages and percentiles, or `regression` fits its changes to those of bond yields a
    week before. `changes` is "logs", as in the paper's equation, or "differences", as in its table.

    `files`, `options` and the facts of a quote table, from `market` on, are as for `fit_curve`, and so are the warnings
    about the files. If the quotes give no index, or not the one asked for, MarketDataError says what they lack.
    """
    if on is not None:
        on = as_usual_date("on", on)
    if ages is not None:
        ages = _as_ages(ages)
    pay_years = _as_count("pay_years", pay_years, MAX_PAY_YEARS)
    bond_years = _as_bond_years(bond_years)
    weekly = as_flag("weekly", weekly)
    summary = as_flag("summary", summary)
    regression = as_flag("regression", regression)
    changes = as_choice("changes", changes, get_args(Changes))
    if summary and regression:
        raise ArgumentError("give `summary` or `regression`, not both")
    if changes != "logs" and not regression:
        raise ArgumentError("`changes` goes with regression=True")
    facts = _facts(on, market, carrier, sex, certain_years, premium, first_payment_months, tax_status, region)

    data, reading_notes = _read(files, options, facts)
    warn(reading_notes)
    quotes = quotes_for_date(data.quotes, on)
    values = requested_indices(
        quotes, data.yields, load_basis(STANDARD_BASIS), ages=ages, pay_years=pay_years, bond_years=bond_years
    )
    return requested_table(
        values, date.today(), by_week=weekly, summary=summary, regression=regression, changes=changes
    )


def _as_if_read_from_its_file(curve: YieldCurve) -> Curve:
    """Return the curve to discount with.

    The rates are divided in polars, as a curve file's are, since Python's division can differ in the last bit.
    """
    points = curve.table()
    return Curve(
        terms=tuple(points["term_years"]),
        rates=tuple(points["rate_pct"] / 100),
        name=f"{curve.method} of {curve.date}",
        basis=curve.basis,
        date=curve.date,
        made_up=curve.made_up,
    )


def _read(files: Sequence[object], options: ReadOptions | None, facts: dict[str, str]) -> tuple[Market, list[str]]:
    """Read the files and frames, and return them with notes on what was not used. A strict reading refuses any."""
    options = as_options(options)
    if not files:
        raise ArgumentError("give at least one file or frame of quotes or yields")
    sources = [_source(place, file) for place, file in enumerate(files)]
    data = read_market(sources, options, facts)
    if options.strict and data.notes:
        raise StrictError("\n".join([*data.notes, "that stops market files that are read strictly"]))
    notes = list(data.notes)
    if data.left_out:
        notes.append(f"the result is made without what was rejected or held back ({data.left_out:,} in all)")
    return data, notes


def _source(place: int, file: object) -> Source:
    """Return something that the readers can open. Messages call a frame by its place, and count its rows from 1."""
    name = f"files[{place}]"
    if isinstance(file, str | os.PathLike):
        path = as_path(name, file)
        return Source.at(without_facts(path), path.name)
    if isinstance(file, pl.DataFrame) or is_pandas_frame(file):
        return Source.of(name, _as_parquet(as_frame(name, file)))
    message = f"`{name}` must be a path, or a polars or pandas DataFrame, and is of the type {type(file).__name__}"
    if isinstance(file, list | tuple):
        message += "; give each file as an argument of its own, as in `*files`"
    raise ArgumentError(message)


def _as_parquet(frame: pl.DataFrame) -> bytes:
    """Write a frame as a file that keeps its columns' types. Python objects, which it cannot hold, become text."""
    for column in frame:
        if column.dtype == pl.Object:
            texts = [None if cell is None else str(cell) for cell in column]
            frame = frame.with_columns(pl.Series(column.name, texts, pl.String))
    content = io.BytesIO()
    frame.write_parquet(content, compression="uncompressed")
    return content.getvalue()


def _facts(
    on: date | None,
    market: object,
    carrier: object,
    sex: object,
    certain_years: object,
    premium: object,
    first_payment_months: object,
    tax_status: object,
    region: object,
) -> dict[str, str]:
    """Return the facts that were given, as the text of the cells that they stand in for. The readers check the text."""
    facts = {} if on is None else {"date": on.isoformat()}
    words = {"market": market, "carrier": carrier, "sex": sex, "tax_status": tax_status, "region": region}
    for name, word in words.items():
        if word is not None:
            facts[name] = as_text(name, word)
    for name, count in {"certain_years": certain_years, "first_payment_months": first_payment_months}.items():
        if count is not None:
            facts[name] = str(as_whole(name, count))
    if premium is not None:
        facts["premium"] = str(as_number("premium", premium)).removesuffix(".0")
    return facts


def _as_ages(given: object) -> tuple[int, int]:
    ages = _as_pair("ages", given, as_whole)
    if not is_age_pair(ages):
        raise ArgumentError(
            f"`ages` must be from {YOUNGEST_QUOTED} to {OLDEST_QUOTED}, with the younger first, and is {given!r}"
        )
    return ages


def _as_bond_years(given: object) -> tuple[float, float]:
    bond_years = _as_pair("bond_years", given, as_number)
    if not is_bond_pair(bond_years):
        raise ArgumentError(
            f"`bond_years` must be from {MIN_BOND_YEARS} to {MAX_BOND_YEARS}, with the shorter first, and is {given!r}"
        )
    return bond_years


def _as_pair(name: str, given: object, as_item: Callable[[str, object], T]) -> tuple[T, T]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ArgumentError(f"`{name}` must be a pair of numbers, and is {given!r}")
    return as_item(f"{name}[0]", given[0]), as_item(f"{name}[1]", given[1])


def _as_count(name: str, given: object, most: int) -> int:
    count = as_whole(name, given)
    if not 0 <= count <= most:
        raise ArgumentError(f"`{name}` must be from 0 to {most}, and is {given!r}")
    return count
