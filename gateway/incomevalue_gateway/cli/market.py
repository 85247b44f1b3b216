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


def read_files(files: list[Path], reading: Reading, facts: dict[str, str]) -> "Market":
    from incomevalue.files.market import read_market
    from incomevalue_gateway.cli import show

    with show.progress() as bars:
        market = read_market(map(bars.reading, files), reading.options, facts)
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
    out: Out = None,
) -> None:
    """Build the Income Annuity Yield Curve from quotes and Treasury yields."""
    import polars as pl

    from incomevalue.files.bases import load_basis
    from incomevalue.market.fit import Recipe, build_curve
    from incomevalue.market.panel import Panel, panels
    from incomevalue.market.yields import MAX_AGE, Treasuries, recent
    from incomevalue_gateway.cli import show

    method = method or ("variable-spread" if spread_pct is None else "fixed-spread")
    recipe = Recipe(load_basis(basis), method, fraction(spread_pct), max_error_pct)
    market = read_files(files, reading, facts.given(date))
    week = panels(recent(market.quotes, "US", date))
    if recipe.is_fitted and not week:
        raise InputError(
            f"no US quotes for the curve's cells on {date} or in the {MAX_AGE.days} days before; "
            "add a quote table, or use --method treasury"
        )
    # As a run would: the latest day that gives a curve.
    built, refusals, treasuries = None, [], Treasuries(market.yields)
    for day in sorted(week, reverse=True) if recipe.is_fitted else [date]:
        try:
            built = build_curve(day, week.get(day, Panel([])), treasuries, recipe)
            break
        except InputError as error:
            refusals.append(f"no curve for {day}: {error}")
    if built is None:
        raise InputError("\n".join(refusals))
    show.result(built.table(), out)
    if built.cells and not out:
        show.table(
            pl.DataFrame([cell.model_dump() for cell in built.cells]), f"Fit to the quotes: penalty {built.penalty:.1f}"
        )
    notes = {
        f"this is the curve of {built.date}, the latest on or before {date}": built.date != date,
        f"the Treasury yields are those of {built.treasury_date}, the last before {built.date}": built.treasury_date
        != built.date,
        "the market is thin: a cell is missing, or has fewer than twelve carriers": built.thin,
        "these quotes are labelled as made up": built.made_up,
    }
    show.say(*refusals, *(note for note, applies in notes.items() if applies))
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
    from incomevalue_gateway.cli import show

    market = read_files(files, reading, facts.given(date))
    values = indices.index_values(
        market.quotes.filter(date=date) if date else market.quotes, market.yields, [ages] if ages else []
    )
    if ages and not values["index"].str.contains(f"^ily-.*-{ages[0]}-{ages[1]}$").any():
        raise InputError(
            f"--ages needs three quotes at {ages[0]} with {ages[1] - ages[0]} years certain, "
            f"and three at {ages[1]} with none"
        )
    if values.is_empty():
        raise InputError(
            "these quotes give no index: each needs a market average or three carriers in its cells; see docs/market.md"
        )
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
