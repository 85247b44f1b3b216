"""Commands for the cost of indexation."""

import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import polars as pl
import typer
from typer import Argument, Option

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.contract_rules import set_aside
from incomevalue.actuarial.mortality import Basis
from incomevalue.book.values import one_stream, pick_contract
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import InputError
from incomevalue.files.bases import load_basis
from incomevalue.files.feeds.whole_feed import count_contracts, whole_contracts, whole_feed
from incomevalue.files.regimes import read_regimes
from incomevalue.files.source import Source
from incomevalue.indexation import cost as pricing
from incomevalue.indexation import formulas as grammar
from incomevalue.indexation.regimes import (
    BARRIERS,
    REGIMES,
    SLIDES,
    Definition,
    Regime,
    Regimes,
    by_month,
    fit_regimes,
    given_regimes,
    simulate,
)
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

#: The columns of the average inflation over 15 and 35 years, which come last.
_PART_AVERAGES = "^average_inflation_.._pct$"


@dataclass(kw_only=True)
class Series(OptionGroup):
    first_year: Annotated[int | None, Option(help="Fit the CPI file from this year.")] = None
    last_year: Annotated[int | None, Option(help="And up to this one.")] = None
    barriers_pct: Annotated[
        tuple[float, float] | None, Option(help="The 12-month changes that part its regimes; else 3.5 and 7.")
    ] = None

    @property
    def barriers(self) -> tuple[float, float]:
        if self.barriers_pct and not 0.5 <= self.barriers_pct[0] < self.barriers_pct[1] <= 50:
            raise typer.BadParameter("give the lower first, in percent, such as 3.5 7", param_hint="--barriers-pct")
        return (self.barriers_pct[0] / 100, self.barriers_pct[1] / 100) if self.barriers_pct else BARRIERS

    def fit(self, file: Path, reading: Reading) -> tuple[Regimes, pl.DataFrame]:
        """With the months that they are fitted to."""
        market = read_files([file], reading, {"market": "US"})  # one series alone is fitted, so any market will do
        if market.cpi.is_empty() or market.left_out:
            raise InputError(f"{file.name}: is not a monthly price index, or has rows that cannot be read")
        months = by_month(market.cpi, self.first_year, self.last_year, self.barriers)
        return fit_regimes(market.cpi, months), months

    def refuse_without_an_index(self) -> None:
        if self.barriers_pct or self.first_year or self.last_year:
            raise typer.BadParameter("--barriers-pct, --first-year and --last-year are for fitting a price index")


def regimes(
    series: Series,
    reading: Reading,
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="A monthly price index; else the slides' regimes.")
    ] = None,
    plot: Plot = None,
    out: Out = None,
) -> None:
    """Fit the three inflation regimes to a price index. The table can be edited, for `indexation --regimes`."""
    if file is None:
        series.refuse_without_an_index()
        if plot:
            raise typer.BadParameter("draws a price index, so needs one", param_hint="--plot")
        return terminal.result(SLIDES.table(), out)
    fitted, months = series.fit(file, reading)
    terminal.result(fitted.table(), out)
    terminal.say(f"the series ends in the {fitted.current} regime")
    if plot:
        charts.plot_regimes(plot, months, series.barriers)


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
    if series.barriers_pct and not cpi:
        series.refuse_without_an_index()
    if not (-10 <= real_return_pct <= 25 and -25 <= (inflation_pct or 0) <= 50):
        raise typer.BadParameter("--real-return-pct must be from -10 to 25, and --inflation-pct from -25 to 50")
    if (series.first_year or series.last_year) and not cpi:
        terminal.say("warning: --first-year and --last-year are for fitting --cpi, and do nothing without it")

    parsed = [grammar.parse_formula(text) for text in formulas or grammar.SLIDES]
    table, real = load_basis(basis or (STANDARD_BASIS if feed else pricing.SLIDES_BASIS)), real_return_pct / 100
    about: dict[str, object] = {"basis": table.name, "real_return_pct": float(real_return_pct)}
    rejects = gather([])
    if not (feed and date):
        annuity = pricing.pension(pricing.slides_couple(), pricing.SLIDES_DATE, table, real, pricing.SLIDES_YEARS)
    elif contract:
        with opened_feed(feed, date, reading, None) as opened:
            annuity = pricing.pension(one_stream(pick_contract(opened, contract, stream)), date, table, real, None)
    else:
        book, rejects = _book(feed, date, table, reading)
        annuity = _projected(book, date, table, real)
        about["contracts_priced"] = count_contracts(book)
        if inflation_pct is None:
            about["unindexed_value"] = round(annuity.reference_value, 2)

    if inflation_pct is not None:
        costs = pricing.deterministic_costs(annuity, parsed, inflation_pct / 100)
        about = {"inflation_pct": inflation_pct} | about
    else:
        model = series.fit(cpi, reading)[0] if cpi else _read_regimes(regimes, reading) if regimes else SLIDES
        starts = [regime for regime in REGIMES if (start or (model.current if cpi else "all")) in (regime, "all")]
        inflation = partial(simulate, model, definition=definition, years=annuity.years, paths=paths, seed=seed)
        costs = _by_start(annuity, parsed, starts, inflation)
        about = {"definition": definition, "paths": paths, "seed": seed} | about
        if cpi and not out:
            terminal.table(model.table(), f"Fitted to {cpi.name}, which ends in the {model.current} regime")
        if plot_paths:
            charts.plot_paths(plot_paths, {first: next(inflation(first)) for first in starts})

    costs = costs.with_columns(**{name: pl.lit(value) for name, value in about.items()})
    terminal.result(costs.select(pl.exclude(_PART_AVERAGES), _PART_AVERAGES), out)
    if plot:
        charts.plot_costs(plot, costs)
    terminal.finish(rejects, terminal.rejects_beside(out) if feed else None)


def _book(feed: Path, on: dt.date, basis: Basis, reading: FeedReading) -> Sifted:
    with opened_feed(feed, on, reading, None) as opened:
        rows, unreadable = whole_feed(opened.name, opened.chunks)
    aside = rows.select(set_aside(rows)).to_series()
    say_set_aside(*(int((aside == why).sum()) for why in ("terminated", "no payout")))
    level, others = pricing.level_contracts(rows.filter(set_aside(rows).is_null()), on, basis)
    return whole_contracts(level, gather([unreadable, others]))


def _projected(book: pl.DataFrame, on: dt.date, basis: Basis, real_return: float) -> pricing.Pension:
    with terminal.progress() as bars:
        contracts = (book.row(number, named=True) for number in bars.steps(range(book.height), "Projecting"))
        return pricing.book_of_pensions(contracts, on, basis, real_return)


def _by_start(
    annuity: pricing.Pension,
    formulas: list[grammar.Formula],
    starts: list[Regime],
    inflation: Callable[[Regime], Iterable[Floats]],
) -> pl.DataFrame:
    costs = pl.concat(
        pricing.stochastic_costs(annuity, formulas, inflation(start)).with_columns(start=pl.lit(start))
        for start in starts
    )
    first = ("formula", "cost_pct", "start")
    return costs.select(*first, pl.exclude(first))


def _read_regimes(path: Path, reading: Reading) -> Regimes:
    table, notes = read_regimes(Source.at(path), reading.options)
    terminal.say(*(f"warning: {note}" for note in notes))
    return given_regimes(table)
