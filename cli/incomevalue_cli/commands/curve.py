"""Commands that give the curve from files, with the code that the services use."""

import datetime as dt
from typing import Annotated

import polars as pl
from typer import Option

from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.defaults import MAX_ERROR_PCT, MOST_SPREAD_DAYS, STANDARD_BASIS
from incomevalue.errors import InputError
from incomevalue.files.bases import SHIPPED, load_basis
from incomevalue.files.market_files import Market
from incomevalue.market.daily import DailyCurves
from incomevalue.market.fit import Method, Recipe
from incomevalue.market.flags import COMPARABLE, jump
from incomevalue.market.panel import panels
from incomevalue.market.published import YieldCurve
from incomevalue.market.review import compare_bases
from incomevalue.market.supplied import supplied_curves
from incomevalue.market.yields import Treasuries, recent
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
    method = method or ("variable-spread" if spread_pct is None else "fixed-spread")
    recipe = Recipe(load_basis(basis), method, fraction(spread_pct), max_error_pct)
    market = read_files(files, reading, facts.given(date))
    daily = _daily_curves(market, date, recipe, spread_days)
    built, refusals = daily.for_run(date, map(load_basis, SHIPPED))
    if built is None:
        raise InputError("\n".join(refusals or [_lacking(market, date)]))
    terminal.result(built.table(), out)
    for title, fits in (
        (f"Fit to the quotes: penalty {built.penalty or 0:.1f}", built.cells),
        ("Quotes left out of the fit, which test it", built.checks),
    ):
        if fits and not out:
            terminal.table(pl.DataFrame([fit.model_dump() for fit in fits], infer_schema_length=None), title)
    terminal.say(*refusals, *_notes(built, date), *daily.notes(built))
    warnings = [
        *built.flags,
        *jump(built, daily.before(built.date)),
        *daily.advice(built.date, built, map(load_basis, SHIPPED)),
    ]
    terminal.say(*(f"warning: {warning}" for warning in warnings))
    finish(market)


def _notes(built: YieldCurve, asked: dt.date) -> list[str]:
    cells, checks = (max((abs(fit.error_pct) for fit in fits), default=0) for fits in (built.cells, built.checks))
    fitted = f"it is fitted to the cells that are ({len(built.cells)}), within {cells:.2f}%"
    if built.checks:
        fitted += f"; it prices {len(built.checks)} others within {checks:.2f}%"
    on_a_holiday = built.treasury_date not in (None, built.date)
    notes = {
        f"this is the curve of {built.date}, the latest on or before {asked}": built.date != asked,
        f"the Treasury yields are those of {built.treasury_date}, the last before {built.date}": on_a_holiday,
        f"the spreads are those of {built.spreads_date}": built.spreads_date,
        f"the standard's panel is not quoted, so {fitted}": built.panel == "available",
        "the market is thin: a cell is missing, or has fewer than twelve carriers": built.thin,
        "these quotes are labelled as made up": built.made_up,
    }
    return [note for note, applies in notes.items() if applies]


def _daily_curves(market: Market, on: dt.date, recipe: Recipe, spread_days: int) -> DailyCurves:
    quotes = market.quotes.filter(pl.col("date").is_between(on - 2 * COMPARABLE, on))
    treasuries, supplied = Treasuries(market.yields), supplied_curves(market.supplied)
    return DailyCurves(panels(quotes), treasuries, supplied, lambda _: recipe, spread_days)


def _lacking(market: Market, on: dt.date) -> str:
    days = market.quotes.filter(market="US")["date"].unique().sort()
    if earlier := [day for day in days if day <= on]:
        cause = (
            f"the last are of {earlier[-1]}, and --spread-days carries their spreads on to a day with Treasury yields"
        )
    elif days.len():
        cause = f"the first are of {days[0]}"
    else:
        cause = "these are Canada's" if market.quotes.height else "add a quote table, or use --method treasury"
    return f"no US quotes on {on} or in the {MAX_AGE.days} days before; {cause}"


def bases(
    files: MarketFiles,
    date: Annotated[dt.date, date_option("The day of the quotes.")],
    reading: Reading,
    facts: Facts,
    out: Out = None,
) -> None:
    """Fit the curve on each mortality basis, to see which suits the market."""
    market = read_files(files, reading, facts.given(date))
    if not (week := panels(recent(market.quotes, "US", date))):
        raise InputError(_lacking(market, date))
    day = max(week, key=lambda day: (bool(week[day].prices), day))
    terminal.result(compare_bases(day, week[day], Treasuries(market.yields), map(load_basis, SHIPPED)), out)
    finish(market)
