"""The commands `curve` and `bases` fit the curve from files, with the code that the services use."""

import datetime as dt
from collections.abc import Sequence
from typing import Annotated

import polars as pl
from typer import Option

from incomevalue.defaults import MAX_ERROR_PCT, MOST_SPREAD_DAYS, STANDARD_BASIS
from incomevalue.files.bases import SHIPPED_BASES, load_basis
from incomevalue.market.curve_request import bases_for_date, curve_for_date, default_method
from incomevalue.market.fit import Method, Recipe
from incomevalue.market.published import CellFit
from incomevalue_cli.commands.market_input import finish, read_files
from incomevalue_cli.commands.options import (
    BasisName,
    Facts,
    MarketFiles,
    Out,
    Reading,
    date_option,
    fraction,
    number_option,
)
from incomevalue_cli.printing import terminal


def curve(
    files: MarketFiles,
    date: Annotated[dt.date, date_option("The curve's date.")],
    reading: Reading,
    facts: Facts,
    method: Annotated[
        Method | None,
        Option(help="One of Appendix B's: variable-spread unless a spread is given."),
    ] = None,
    spread_pct: Annotated[
        float | None, number_option("For fixed-spread: add this to Treasuries, and fit nothing.")
    ] = None,
    max_error_pct: Annotated[float, number_option("Refuse a fit that misprices a cell by more.")] = MAX_ERROR_PCT,
    basis: BasisName = STANDARD_BASIS,
    spread_days: Annotated[
        int,
        Option(min=0, max=MOST_SPREAD_DAYS, help="Carry the last fitted spreads on each day's Treasuries for so long."),
    ] = 0,
    out: Out = None,
) -> None:
    """Build the Income Annuity Yield Curve from quotes and Treasury yields."""
    spread = fraction(spread_pct)
    recipe = Recipe(load_basis(basis), method or default_method(spread), spread, max_error_pct)
    market = read_files(files, reading, facts.given(date))
    built, notes, warnings = curve_for_date(
        date,
        recipe,
        quotes=market.quotes,
        yields=market.yields,
        supplied=market.supplied,
        spread_days=spread_days,
        other_bases=[load_basis(name) for name in SHIPPED_BASES],
    )
    terminal.result(built.table(), out)
    if not out:
        _print_fits(built.cells, f"Fit to the quotes: penalty {built.penalty or 0:.1f}")
        _print_fits(built.checks, "Quotes left out of the fit, which test it")
    terminal.say(*notes)
    terminal.warn(warnings)
    finish(market.left_out)


def _print_fits(fits: Sequence[CellFit], title: str) -> None:
    if fits:
        terminal.table(pl.DataFrame([fit.model_dump() for fit in fits], infer_schema_length=None), title)


def bases(
    files: MarketFiles,
    date: Annotated[dt.date, date_option("The day of the quotes.")],
    reading: Reading,
    facts: Facts,
    out: Out = None,
) -> None:
    """Fit the curve on each mortality basis, to see which suits the market."""
    market = read_files(files, reading, facts.given(date))
    terminal.result(bases_for_date(date, market.quotes, market.yields, map(load_basis, SHIPPED_BASES)), out)
    finish(market.left_out)
