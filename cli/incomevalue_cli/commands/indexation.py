"""The commands `indexation` and `regimes` price inflation protection, and fit the model of inflation for it."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import polars as pl
import typer
from typer import Argument, Option

from incomevalue.actuarial.contract_rules import why_set_aside
from incomevalue.actuarial.mortality import Basis
from incomevalue.book.values import one_stream, pick_contract
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import MarketDataError
from incomevalue.files.bases import load_basis
from incomevalue.files.feeds.whole_feed import count_contracts, keep_whole_contracts, whole_feed
from incomevalue.files.regimes import read_regimes
from incomevalue.files.source import Source
from incomevalue.indexation import cost
from incomevalue.indexation.formulas import SLIDES as SLIDES_FORMULAS
from incomevalue.indexation.formulas import parse_formula
from incomevalue.indexation.regimes import BARRIERS, Definition, Regimes, by_month, fit_regimes, given_regimes
from incomevalue.indexation.regimes import SLIDES as SLIDES_REGIMES
from incomevalue.indexation.study import PricedPension, Simulation, fixed_inflation_table, simulated_table
from incomevalue.rejects import Sifted, gather
from incomevalue.reports import charts
from incomevalue_cli.commands.feed_input import opened_feed, say_set_aside
from incomevalue_cli.commands.groups import OptionGroup
from incomevalue_cli.commands.market_input import read_files
from incomevalue_cli.commands.options import (
    FeedReading,
    Out,
    Plot,
    Reading,
    Stream,
    date_option,
    number_option,
    picture,
)
from incomevalue_cli.printing import terminal


@dataclass(kw_only=True)
class CpiFitting(OptionGroup):
    """Holds the options that say how regimes are fitted to a price index."""

    first_year: Annotated[int | None, Option(help="Fit the CPI file from this year.")] = None
    last_year: Annotated[int | None, Option(help="And up to this one.")] = None
    barriers_pct: Annotated[
        tuple[float, float] | None, Option(help="The 12-month changes that part its regimes; else 3.5 and 7.")
    ] = None

    @property
    def barriers(self) -> tuple[float, float]:
        """Return the barriers as fractions."""
        if self.barriers_pct is None:
            return BARRIERS
        lower, upper = self.barriers_pct
        if not 0.5 <= lower < upper <= 50:
            raise typer.BadParameter("give the lower first, in percent, such as 3.5 7", param_hint="--barriers-pct")
        return lower / 100, upper / 100

    def fit(self, file: Path, reading: Reading) -> tuple[Regimes, pl.DataFrame]:
        """Read a price index, and return its regimes and the months that they were fitted to."""
        market = read_files([file], reading, {"market": "US"})  # one series alone is fitted, so any market will do
        if market.cpi.is_empty() or market.left_out:
            raise MarketDataError(f"{file.name}: is not a monthly price index, or has rows that cannot be read")
        months = by_month(market.cpi, self.first_year, self.last_year, self.barriers)
        return fit_regimes(market.cpi, months), months

    def refuse_without_an_index(self) -> None:
        if self.barriers_pct or self.first_year or self.last_year:
            raise typer.BadParameter("--barriers-pct, --first-year and --last-year are for fitting a price index")


def regimes(
    fitting: CpiFitting,
    reading: Reading,
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="A monthly price index; else the slides' regimes.")
    ] = None,
    plot: Plot = None,
    out: Out = None,
) -> None:
    """Fit the three inflation regimes to a price index. The table can be edited, for `indexation --regimes`."""
    if file is None:
        fitting.refuse_without_an_index()
        if plot:
            raise typer.BadParameter("draws a price index, so needs one", param_hint="--plot")
        terminal.result(SLIDES_REGIMES.table(), out)
        return
    fitted, months = fitting.fit(file, reading)
    terminal.result(fitted.table(), out)
    terminal.say(f"the series ends in the {fitted.current} regime")
    if plot:
        charts.plot_regimes(plot, months, fitting.barriers)


def indexation(
    fitting: CpiFitting,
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
    definition: Annotated[Definition, Option(help="Of a year's inflation.")] = "october-average",
    cpi: Annotated[
        Path | None, Option(help="Fit the regimes to this monthly index; else the slides' for Canada.")
    ] = None,
    regimes: Annotated[Path | None, Option(help="Or take them from this table, as `regimes -o` writes it.")] = None,
    paths: Annotated[int, Option(min=200, max=2_000_000)] = 1000,
    seed: Annotated[int, Option(min=0)] = 1,
    real_return_pct: Annotated[float, number_option("Discount at inflation plus this.")] = 4,
    feed: Annotated[Path | None, Option(help="Price this book of pensions; else the slides' couple.")] = None,
    contract: Annotated[str | None, Option(help="Only the one with this id.")] = None,
    stream: Stream = None,
    date: Annotated[dt.date | None, date_option("Its valuation date.")] = None,
    basis: Annotated[
        str | None, Option(help="Else gam1983 for the slides' couple, and a2000 for your contract.")
    ] = None,
    plot: Plot = None,
    plot_paths: Annotated[Path | None, Option(callback=picture, help="Draw the simulated inflation.")] = None,
    out: Out = None,
) -> None:
    """Price inflation protection, as a share of the unindexed annuity's value."""
    if bool(feed) != bool(date) or (contract and not feed) or (stream and not contract):
        raise typer.BadParameter("--feed and --date go together; --contract needs them, and --stream needs it")
    if inflation_pct is not None and (cpi or start or regimes or plot_paths):
        raise typer.BadParameter("fixes inflation, so it cannot go with regimes or paths", param_hint="--inflation-pct")
    if cpi and regimes:
        raise typer.BadParameter("give --cpi or --regimes, not both")
    if fitting.barriers_pct and not cpi:
        fitting.refuse_without_an_index()
    if not (-10 <= real_return_pct <= 25 and -25 <= (inflation_pct or 0) <= 50):
        raise typer.BadParameter("--real-return-pct must be from -10 to 25, and --inflation-pct from -25 to 50")
    if (fitting.first_year or fitting.last_year) and not cpi:
        terminal.say("warning: --first-year and --last-year are for fitting --cpi, and do nothing without it")

    parsed = [parse_formula(text) for text in formulas or SLIDES_FORMULAS]
    mortality = load_basis(basis or (STANDARD_BASIS if feed else cost.SLIDES_BASIS))
    real_return = real_return_pct / 100
    rejects = gather([])
    book_size = None
    if feed is None or date is None:
        pension = cost.pension(cost.slides_couple(), cost.SLIDES_DATE, mortality, real_return, cost.SLIDES_YEARS)
    elif contract:
        with opened_feed(feed, date, reading, None) as opened:
            chosen = one_stream(pick_contract(opened, contract, stream))
            pension = cost.pension(chosen, date, mortality, real_return, None)
    else:
        book, rejects = _read_book(feed, date, mortality, reading)
        pension = _project_book(book, date, mortality, real_return)
        book_size = count_contracts(book)
    priced = PricedPension(pension, mortality.name, real_return_pct, book_size)

    if inflation_pct is not None:
        costs = fixed_inflation_table(priced, parsed, inflation_pct)
    else:
        model = _choose_regimes(cpi, regimes, fitting, reading)
        if start is None:
            start = model.current if cpi else "all"
        simulation = Simulation(model, start, definition, paths, seed)
        costs = simulated_table(priced, parsed, simulation)
        if cpi and not out:
            terminal.table(model.table(), f"Fitted to {cpi.name}, which ends in the {model.current} regime")
        if plot_paths:
            charts.plot_paths(plot_paths, simulation.first_paths(pension.years))

    terminal.result(costs, out)
    if plot:
        charts.plot_costs(plot, costs)
    terminal.finish(rejects, terminal.rejects_beside(out) if feed else None)


def _read_book(feed: Path, on: dt.date, basis: Basis, reading: FeedReading) -> Sifted:
    """Return the contracts of a feed that can be priced, and the rejects. Say how many others are set aside."""
    with opened_feed(feed, on, reading, None) as opened:
        rows, unreadable = whole_feed(opened.name, opened.chunks)
    reasons = rows.select(why_set_aside(rows)).to_series()
    say_set_aside(int((reasons == "terminated").sum()), int((reasons == "no payout").sum()))
    level, unpriceable = cost.level_contracts(rows.filter(reasons.is_null()), on, basis)
    return keep_whole_contracts(level, gather([unreadable, unpriceable]))


def _project_book(book: pl.DataFrame, on: dt.date, basis: Basis, real_return: float) -> cost.Pension:
    with terminal.progress() as bars:
        contracts = (book.row(number, named=True) for number in bars.steps(range(book.height), "Projecting"))
        return cost.book_of_pensions(contracts, on, basis, real_return)


def _choose_regimes(cpi: Path | None, table: Path | None, fitting: CpiFitting, reading: Reading) -> Regimes:
    """Fit the regimes to a price index, or read them from a table, or with neither take the slides'."""
    if cpi:
        fitted, _ = fitting.fit(cpi, reading)
        return fitted
    if table:
        rows, notes = read_regimes(Source.at(table), reading.options)
        terminal.warn(notes)
        return given_regimes(rows)
    return SLIDES_REGIMES
