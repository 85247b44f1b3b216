"""The commands `index` and `longevity-yield` give the indices, with the code that the services use."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import polars as pl
import typer
from typer import Option

from incomevalue.defaults import STANDARD_BASIS
from incomevalue.files.bases import load_basis
from incomevalue.market.ages import OLDEST_QUOTED, YOUNGEST_QUOTED, is_age_pair
from incomevalue.market.durations import BOND_YEARS, is_bond_pair
from incomevalue.market.index_request import has_us_pay, quotes_for_date, requested_indices, requested_table
from incomevalue.market.index_statistics import Changes
from incomevalue.market.longevity import compare_offers
from incomevalue.market.pay import MAX_PAY_YEARS, PAY_YEARS
from incomevalue_cli.commands.market_input import finish, read_files
from incomevalue_cli.commands.options import Facts, MarketFiles, Out, Plot, Reading, date_option, number_option
from incomevalue_cli.printing import terminal


def index(
    files: MarketFiles,
    reading: Reading,
    facts: Facts,
    date: Annotated[dt.date | None, date_option("Only this date; also the date of quotes that have none.")] = None,
    ages: Annotated[tuple[int, int] | None, Option(help="Add the implied longevity yield between two ages.")] = None,
    weekly: Annotated[bool, Option("--weekly", help="The last value of each week that ends on a Wednesday.")] = False,
    summary: Annotated[bool, Option("--summary", help="Statistics of the weekly series.")] = False,
    regression: Annotated[bool, Option("--regression", help="Weekly changes against last week's bond yields.")] = False,
    changes: Annotated[
        Changes | None,
        Option(help="For the regression: logs, as in the paper's equation, or differences, as in its table."),
    ] = None,
    pay_years: Annotated[
        int, Option(min=0, max=MAX_PAY_YEARS, help="PAY on another guarantee, under a name that says so.")
    ] = PAY_YEARS,
    bond_years: Annotated[
        tuple[float, float], Option(help="The years that the 10-year and the long bond really have left.")
    ] = BOND_YEARS,
    plot: Plot = None,
    out: Out = None,
) -> None:
    """Work out PAY and the implied longevity yields, for every date in the files."""
    if summary and regression:
        raise typer.BadParameter("give --summary or --regression, not both")
    if ages and not is_age_pair(ages):
        raise typer.BadParameter("give the younger age first, such as 70 80", param_hint="--ages")
    if changes and not (regression or plot):
        raise typer.BadParameter("goes with --regression or --plot", param_hint="--changes")
    if not is_bond_pair(bond_years):
        raise typer.BadParameter("give the shorter first, such as 9 25", param_hint="--bond-years")

    market = read_files(files, reading, facts.given(date))
    quotes = quotes_for_date(market.quotes, date)
    values = requested_indices(
        quotes, market.yields, load_basis(STANDARD_BASIS), ages=ages, pay_years=pay_years, bond_years=bond_years
    )
    if has_us_pay(values):
        terminal.say("PAY for the US is the Canadian method on US quotes, and is not CANNEX's US index.")
    if plot:
        _plot(plot, values, quotes, changes or "logs")
    table = requested_table(
        values, dt.date.today(), by_week=weekly, summary=summary, regression=regression, changes=changes or "logs"
    )
    if not (out or summary or regression):
        table = table.drop("^government_.*$", "quadratic_pct")  # a terminal has no room for them
    terminal.result(table, out)
    if regression and not changes:
        terminal.say("These are on changes in logs. The paper's Table 3 is on `--changes differences`.")
    finish(market.left_out)


def _plot(path: Path, values: pl.DataFrame, quotes: pl.DataFrame, changes: Changes) -> None:
    """Draw the market that has the more index values."""
    from incomevalue.reports.index_chart import plot_indices  # noqa: PLC0415  (slow to load)

    market = values.group_by("market").len().sort("len", "market")["market"][-1]
    if values["market"].n_unique() > 1:
        terminal.say(f"the picture is of {market}, which has the more values")
    plot_indices(path, values.filter(market=market), quotes.filter(market=market), changes, dt.date.today())


def longevity_yield(
    age: Annotated[
        int,
        Option(
            min=YOUNGEST_QUOTED,
            max=OLDEST_QUOTED - 1,
            help="Of the first offer, which is guaranteed until the later age.",
        ),
    ],
    income: Annotated[float, number_option("Its monthly income.")],
    later_age: Annotated[int, Option(max=OLDEST_QUOTED, help="Of the second, for life only, at today's price.")],
    later_income: Annotated[float, number_option("Its monthly income.")],
    premium: Annotated[float, number_option("What each costs.")],
    out: Out = None,
) -> None:
    """Say what savings must earn for waiting to be as good as buying an annuity now."""
    if premium <= 0:
        raise typer.BadParameter("must be above zero", param_hint="--premium")
    comparison = compare_offers(age, income, later_age, later_income, premium)
    terminal.result(pl.DataFrame([comparison.model_dump(exclude={"sentence"})]), out)
    print(comparison.sentence)
