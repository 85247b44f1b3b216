"""The command that gives the indices from files, with the code that the services use."""

import datetime as dt
from typing import Annotated

import typer
from typer import Option

from incomevalue.errors import InputError
from incomevalue.market import index_statistics, indices, weeks
from incomevalue.market.gaps import why_no_index
from incomevalue_cli.commands.market_input import finish, read_files
from incomevalue_cli.commands.options import Facts, MarketFiles, Out, Reading, date_option
from incomevalue_cli.reports import terminal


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

    market = read_files(files, reading, facts.given(date))
    if (quotes := market.quotes.filter(date=date) if date else market.quotes).is_empty():
        raise InputError(f"these files have no quotes{f' of {date}' if date else ''} that can be used")
    values = indices.index_values(quotes, market.yields, [ages] if ages else [])
    if ages and not values["index"].str.contains(f"^ily-.*-{ages[0]}-{ages[1]}$").any():
        raise InputError(f"--ages: {why_no_index(quotes, [ages])[0]}")
    if values.is_empty():
        raise InputError("\n".join(["these quotes give no index:", *why_no_index(quotes)]))
    if weekly or summary or regression:
        values = weeks.weekly(values)
    if summary or regression:
        values = index_statistics.summary(values) if summary else index_statistics.regression(values)
    if values.is_empty():
        raise InputError("the regression needs five weeks in a row of the 65-to-75 benchmark, with government yields")
    if not out and "date" in values.columns:
        values = values.drop("^government_.*$", "quadratic_pct")
    terminal.result(values, out)
    finish(market)
