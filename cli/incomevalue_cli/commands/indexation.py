"""Commands for the cost of indexation."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import polars as pl
import typer
from typer import Argument, Option

from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import InputError
from incomevalue.files.bases import load_basis
from incomevalue.indexation import cost as pricing
from incomevalue.indexation import formulas as grammar
from incomevalue.indexation.regimes import REGIMES, SLIDES, Regimes, fit_regimes, simulate
from incomevalue_cli.commands.feed_input import opened_feed
from incomevalue_cli.commands.groups import Group
from incomevalue_cli.commands.market_input import read_files
from incomevalue_cli.commands.options import FeedReading, Out, Plot, Reading, Stream, date_option, number_option
from incomevalue_cli.reports import terminal
from incomevalue_cli.reports.charts import plot_costs
from incomevalue_gateway.in_house.values import one_stream, pick_contract


@dataclass(kw_only=True)
class Series(Group):
    first_year: Annotated[int | None, Option(help="Fit the CPI file from this year.")] = None
    last_year: Annotated[int | None, Option(help="And up to this one.")] = None

    def fit(self, file: Path, reading: Reading) -> Regimes:

        # One series alone is fitted, so it does not matter whose it is.
        market = read_files([file], reading, {"market": "US"})
        if market.cpi.is_empty() or market.left_out:
            raise InputError(f"{file.name}: is not a monthly price index, or has rows that cannot be read")
        return fit_regimes(market.cpi, self.first_year, self.last_year)


def regimes(
    file: Annotated[Path, Argument(metavar="FILE", help="A monthly price index.")],
    series: Series,
    reading: Reading,
    out: Out = None,
) -> None:
    """Fit the three inflation regimes to a price index."""

    fitted = series.fit(file, reading)
    terminal.result(fitted.table(), out)
    terminal.say(f"the series ends in the {fitted.current} regime")


def indexation(
    series: Series,
    reading: FeedReading,
    formulas: Annotated[
        list[str] | None, Argument(metavar="FORMULA...", help="Such as '75% CPI - 1%'; else the slides' 15.")
    ] = None,
    inflation_pct: Annotated[
        float | None, number_option("Take inflation as fixed at this, and simulate nothing.")
    ] = None,
    start: Annotated[
        Literal["low", "middle", "high", "all"] | None,
        Option(help="The starting regime; else the one that --cpi ends in, or all three."),
    ] = None,
    definition: Annotated[
        Literal["october-average", "calendar-average", "december"], Option(help="Of a year's inflation.")
    ] = "october-average",
    cpi: Annotated[
        Path | None, Option(help="Fit the regimes to this monthly index; else the slides' for Canada.")
    ] = None,
    paths: Annotated[int, Option(min=200, max=2_000_000)] = 1000,
    seed: Annotated[int, Option(min=0)] = 1,
    real_return_pct: Annotated[float, number_option("Discount at inflation plus this.")] = 4,
    feed: Annotated[Path | None, Option(help="Price a contract in this feed; else the slides' couple.")] = None,
    contract: Annotated[str | None, Option(help="Its id.")] = None,
    stream: Stream = None,
    date: Annotated[dt.date | None, date_option("Its valuation date.")] = None,
    basis: Annotated[
        str | None, Option(help="Else gam1983 for the slides' couple, and a2000 for your contract.")
    ] = None,
    plot: Plot = None,
    out: Out = None,
) -> None:
    """Price inflation protection, as a share of the unindexed annuity's value."""
    if len({bool(feed), bool(contract), bool(date)}) > 1:
        raise typer.BadParameter("--feed, --contract and --date go together")
    if inflation_pct is not None and (cpi or start):
        raise typer.BadParameter("fixes inflation, so it cannot go with --cpi or --start", param_hint="--inflation-pct")
    if not (-10 <= real_return_pct <= 25 and -25 <= (inflation_pct or 0) <= 50):
        raise typer.BadParameter("--real-return-pct must be from -10 to 25, and --inflation-pct from -25 to 50")

    parsed = [grammar.parse_formula(text) for text in formulas or grammar.SLIDES]
    table, real = load_basis(basis or (STANDARD_BASIS if feed else pricing.SLIDES_BASIS)), real_return_pct / 100
    if feed and contract and date:
        with opened_feed(feed, date, reading, None) as opened:
            annuity = pricing.pension(one_stream(pick_contract(opened, contract, stream)), date, table, real, None)
    else:
        annuity = pricing.pension(pricing.slides_couple(), pricing.SLIDES_DATE, table, real, pricing.SLIDES_YEARS)
    if inflation_pct is not None:
        costs = pricing.deterministic_costs(annuity, parsed, inflation_pct / 100).with_columns(
            inflation_pct=inflation_pct
        )
    else:
        model = series.fit(cpi, reading) if cpi else SLIDES
        first = start or (model.current if cpi else "all")
        costs = pl.concat(
            pricing.stochastic_costs(
                annuity, parsed, simulate(model, regime, definition, annuity.years, paths, seed)
            ).with_columns(start=pl.lit(regime), definition=pl.lit(definition), paths=paths, seed=seed)
            for regime in REGIMES
            if first in (regime, "all")
        )
        costs = costs.select("formula", "cost_pct", "start", pl.exclude("formula", "cost_pct", "start"))
        if cpi and not out:
            terminal.table(model.table(), f"Fitted to {cpi.name}, which ends in the {model.current} regime")
    terminal.result(costs.with_columns(basis=pl.lit(table.name), real_return_pct=float(real_return_pct)), out)
    if plot:
        plot_costs(plot, costs)
