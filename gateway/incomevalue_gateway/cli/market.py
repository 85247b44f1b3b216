"""Commands that give the curve and the indices from files, with the code that the services use."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Option

from incomevalue.errors import InputError
from incomevalue_gateway.cli.options import (
    ROWS_REJECTED,
    BasisName,
    Facts,
    MarketFiles,
    Out,
    Reading,
    date_option,
    fraction,
    number_option,
)

if TYPE_CHECKING:
    from incomevalue.files.market import Market
    from incomevalue.market.daily import DailyCurves
    from incomevalue.market.fit import Recipe


def read_files(files: list[Path], reading: Reading, facts: dict[str, str]) -> "Market":
    from incomevalue.files.facts import without_facts
    from incomevalue.files.market import read_market
    from incomevalue_gateway.cli import show

    with show.progress() as bars:
        market = read_market((bars.reading(without_facts(path), path.name) for path in files), reading.options, facts)
    show.say(*market.notes)
    return market


def finish(market: "Market") -> None:
    raise typer.Exit(ROWS_REJECTED if market.left_out else 0)


def curve(
    files: MarketFiles,
    date: Annotated[dt.date, date_option("The curve's date.")],
    reading: Reading,
    facts: Facts,
    method: Annotated[
        Literal["variable-spread", "fixed-spread", "treasury", "duration"] | None,
        Option(help="One of Appendix B's: variable-spread unless a spread is given."),
    ] = None,
    spread_pct: Annotated[
        float | None, number_option("For fixed-spread: add this to Treasuries, and fit nothing.")
    ] = None,
    max_error_pct: Annotated[float, number_option("Refuse a fit that misprices a cell by more.")] = 5,
    basis: BasisName = "a2000",
    spread_days: Annotated[
        int, Option(min=0, max=366, help="Carry the last fitted spreads on each day's Treasuries for so long.")
    ] = 0,
    out: Out = None,
) -> None:
    """Build the Income Annuity Yield Curve from quotes and Treasury yields."""
    import polars as pl

    from incomevalue.files.bases import SHIPPED, load_basis
    from incomevalue.market.fit import Recipe
    from incomevalue.market.review import jump
    from incomevalue_gateway.cli import show

    method = method or ("variable-spread" if spread_pct is None else "fixed-spread")
    recipe = Recipe(load_basis(basis), method, fraction(spread_pct), max_error_pct)
    market = read_files(files, reading, facts.given(date))
    daily = _daily_curves(market, date, recipe, spread_days)
    built, refusals = daily.for_run(date, map(load_basis, SHIPPED))
    if built is None:
        raise InputError("\n".join(refusals or [_lacking(market, date)]))
    show.result(built.table(), out)
    for title, fits in (
        (f"Fit to the quotes: penalty {built.penalty or 0:.1f}", built.cells),
        ("Quotes left out of the fit, which test it", built.checks),
    ):
        if fits and not out:
            show.table(pl.DataFrame([fit.model_dump() for fit in fits], infer_schema_length=None), title)
    worst = [max((abs(fit.error_pct) for fit in fits), default=0) for fits in (built.cells, built.checks)]
    notes = {
        f"this is the curve of {built.date}, the latest on or before {date}": built.date != date,
        f"the Treasury yields are those of {built.treasury_date}, the last before {built.date}": built.treasury_date
        not in (None, built.date),
        f"the spreads are those of {built.spreads_date}": built.spreads_date,
        f"the standard's panel is not quoted, so it is fitted to the cells that are ({len(built.cells)}), within "
        f"{worst[0]:.2f}%"
        + f"; it prices {len(built.checks)} others within {worst[1]:.2f}%"
        * bool(built.checks): built.panel == "available",
        "the market is thin: a cell is missing, or has fewer than twelve carriers": built.thin,
        "these quotes are labelled as made up": built.made_up,
    }
    show.say(*refusals, *(note for note, applies in notes.items() if applies), *daily.notes(built))
    warnings = [
        *built.flags,
        *jump(built, daily.before(built.date)),
        *daily.advice(built.date, built, map(load_basis, SHIPPED)),
    ]
    show.say(*(f"warning: {warning}" for warning in warnings))
    finish(market)


def _daily_curves(market: "Market", on: dt.date, recipe: "Recipe", spread_days: int = 0) -> "DailyCurves":
    import polars as pl

    from incomevalue.market.daily import DailyCurves
    from incomevalue.market.panel import panels
    from incomevalue.market.review import COMPARABLE
    from incomevalue.market.supplied import supplied_curves
    from incomevalue.market.yields import Treasuries

    quotes = market.quotes.filter(pl.col("date").is_between(on - 2 * COMPARABLE, on))
    treasuries, supplied = Treasuries(market.yields), supplied_curves(market.supplied)
    return DailyCurves(panels(quotes), treasuries, supplied, lambda _: recipe, spread_days)


def _lacking(market: "Market", on: dt.date) -> str:
    days = market.quotes.filter(market="US")["date"].unique().sort()
    if earlier := [day for day in days if day <= on]:
        cause = (
            f"the last are of {earlier[-1]}, and --spread-days carries their spreads on to a day with Treasury yields"
        )
    elif days.len():
        cause = f"the first are of {days[0]}"
    else:
        cause = "these are Canada's" if market.quotes.height else "add a quote table, or use --method treasury"
    return f"no US quotes on {on} or in the 7 days before; {cause}"


def bases(
    files: MarketFiles,
    date: Annotated[dt.date, date_option("The day of the quotes.")],
    reading: Reading,
    facts: Facts,
    out: Out = None,
) -> None:
    """Fit the curve on each mortality basis, to see which suits the market."""
    from incomevalue.files.bases import SHIPPED, load_basis
    from incomevalue.market.panel import panels
    from incomevalue.market.review import compare_bases
    from incomevalue.market.yields import Treasuries, recent
    from incomevalue_gateway.cli import show

    market = read_files(files, reading, facts.given(date))
    if not (week := panels(recent(market.quotes, "US", date))):
        raise InputError(_lacking(market, date))
    day = max(week, key=lambda day: (bool(week[day].prices), day))
    show.result(compare_bases(day, week[day], Treasuries(market.yields), map(load_basis, SHIPPED)), out)
    finish(market)


def index(
    files: MarketFiles,
    reading: Reading,
    facts: Facts,
    date: Annotated[dt.date | None, date_option("Only this date; also the date of quotes that have none.")] = None,
    ages: Annotated[tuple[int, int] | None, Option(help="Add the implied longevity yield between two ages.")] = None,
    weekly: Annotated[bool, Option("--weekly", help="The last value of each week that ends on a Wednesday.")] = False,
    summary: Annotated[bool, Option("--summary", help="Statistics of the weekly series.")] = False,
    regression: Annotated[bool, Option("--regression", help="Weekly changes against last week's bond yields.")] = False,
    out: Out = None,
) -> None:
    """Work out PAY and the implied longevity yields, for every date in the files."""
    if summary and regression:
        raise typer.BadParameter("give --summary or --regression, not both")
    if ages and not 18 <= ages[0] < ages[1] <= 110:
        raise typer.BadParameter("give the younger age first, such as 70 80", param_hint="--ages")
    from incomevalue.market import history, indices
    from incomevalue.market.gaps import why_no_index
    from incomevalue_gateway.cli import show

    market = read_files(files, reading, facts.given(date))
    if (quotes := market.quotes.filter(date=date) if date else market.quotes).is_empty():
        raise InputError(f"these files have no quotes{f' of {date}' if date else ''} that can be used")
    values = indices.index_values(quotes, market.yields, [ages] if ages else [])
    if ages and not values["index"].str.contains(f"^ily-.*-{ages[0]}-{ages[1]}$").any():
        raise InputError(f"--ages: {why_no_index(quotes, [ages])[0]}")
    if values.is_empty():
        raise InputError("\n".join(["these quotes give no index:", *why_no_index(quotes)]))
    if weekly or summary or regression:
        values = indices.weekly(values)
    if summary or regression:
        values = history.summary(values) if summary else history.regression(values)
    if values.is_empty():
        raise InputError("the regression needs five weeks in a row of the 65-to-75 benchmark, with government yields")
    if not out and "date" in values.columns:
        values = values.drop("^government_.*$", "quadratic_pct")
    show.result(values, out)
    finish(market)
