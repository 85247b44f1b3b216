"""The commands that give the indices from files, with the code that the services use."""

import datetime as dt
from functools import partial
from pathlib import Path
from typing import Annotated

import polars as pl
import typer
from typer import Option

from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import InputError
from incomevalue.files.bases import load_basis
from incomevalue.market import index_statistics, indices, weeks
from incomevalue.market.durations import BOND_YEARS
from incomevalue.market.gaps import why_no_index
from incomevalue.market.index_statistics import Changes
from incomevalue.market.longevity import compare_offers
from incomevalue.market.pay import PAY_YEARS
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
        int, Option(min=0, max=40, help="PAY on another guarantee, under a name that says so.")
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
    if ages and not 18 <= ages[0] < ages[1] <= 110:
        raise typer.BadParameter("give the younger age first, such as 70 80", param_hint="--ages")
    if changes and not (regression or plot):
        raise typer.BadParameter("goes with --regression or --plot", param_hint="--changes")
    if not 1 <= bond_years[0] < bond_years[1] <= 100:
        raise typer.BadParameter("give the shorter first, such as 9 25", param_hint="--bond-years")

    market = read_files(files, reading, facts.given(date))
    if (quotes := market.quotes.filter(date=date) if date else market.quotes).is_empty():
        raise InputError(f"these files have no quotes{f' of {date}' if date else ''} that can be used")
    values = indices.index_values(
        quotes,
        market.yields,
        load_basis(STANDARD_BASIS),
        [ages] if ages else [],
        pay_years=pay_years,
        bond_years=bond_years,
    )
    if ages and not values["index"].str.contains(f"^ily-.*-{ages[0]}-{ages[1]}$").any():
        raise InputError(f"--ages: {why_no_index(quotes, [ages])[0]}")
    _check_pay(values, quotes, pay_years)
    if plot:
        _plot(plot, values, quotes, changes or "logs")
    if (weekly or summary or regression) and (values := weeks.weekly(values, dt.date.today())).is_empty():
        raise InputError("these quotes are all of this week, which has no weekly value until Wednesday")
    if summary:
        values = index_statistics.summary(values)
    elif regression and (values := index_statistics.regression(values, changes or "logs")).is_empty():
        raise InputError("the regression needs five weeks in a row of the 65-to-75 benchmark, with government yields")
    if not out and "date" in values.columns:
        values = values.drop("^government_.*$", "quadratic_pct")
    terminal.result(values, out)
    if regression and not changes:
        terminal.say("These are on changes in logs. The paper's Table 3 is on `--changes differences`.")
    finish(market)


def _check_pay(values: pl.DataFrame, quotes: pl.DataFrame, years: int) -> None:
    pay, lacks = values.filter(pl.col("index").str.starts_with("pay-")), partial(why_no_index, quotes, pay_years=years)
    if values.is_empty():
        advice = ["--pay-years gives PAY on another guarantee"] * (years not in quotes["certain_years"])
        raise InputError("\n".join(["these quotes give no index:", *lacks(), *advice]))
    if years != PAY_YEARS and pay.is_empty():
        raise InputError(f"--pay-years: {lacks()[0]}")
    if "US" in pay["market"]:
        terminal.say("PAY for the US is the Canadian method on US quotes, and is not CANNEX's US index.")


def _plot(path: Path, values: pl.DataFrame, quotes: pl.DataFrame, kind: Changes) -> None:
    from incomevalue.reports.charts import plot_indices  # noqa: PLC0415  (slow to load)

    market = values.group_by("market").len().sort("len", "market")["market"][-1]
    if values["market"].n_unique() > 1:
        terminal.say(f"the picture is of {market}, which has the more values")
    by_week = weeks.weekly(values, dt.date.today())
    benchmarks = by_week.filter(pl.col("index").str.contains(index_statistics.BENCHMARKS), market=market)
    moves = {
        name: index_statistics.weekly_changes(rows, kind) for (name,), rows in sorted(benchmarks.group_by("index"))
    }
    fits = index_statistics.regression(benchmarks, kind)
    plot_indices(
        path, values.filter(market=market), moves, fits, index_statistics.dispersion(quotes.filter(market=market))
    )


def longevity_yield(
    age: Annotated[int, Option(min=18, max=109, help="Of the first offer, which is guaranteed until the later age.")],
    income: Annotated[float, number_option("Its monthly income.")],
    later_age: Annotated[int, Option(max=110, help="Of the second, for life only, at today's price.")],
    later_income: Annotated[float, number_option("Its monthly income.")],
    premium: Annotated[float, number_option("What each costs.")],
    out: Out = None,
) -> None:
    """Say what savings must earn for waiting to be as good as buying an annuity now."""
    if premium <= 0:
        raise typer.BadParameter("must be above zero", param_hint="--premium")
    found = compare_offers(age, income, later_age, later_income, premium)
    terminal.result(pl.DataFrame([found.model_dump(exclude={"sentence"})]), out)
    print(found.sentence)
