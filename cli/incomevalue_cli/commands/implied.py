"""The command for implied mortality."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Literal

import polars as pl
import typer
from typer import Option

from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import InputError
from incomevalue.files.bases import load_basis
from incomevalue.market import implied_tables
from incomevalue.market.bonds import zero_rates
from incomevalue.market.grids import quote_grids
from incomevalue.market.implied import PAPER_HELD, Implied, Model, imply_mortality
from incomevalue.market.quotes import market_named
from incomevalue.reports.charts import plot_hazards, plot_short_rates, plot_survival
from incomevalue_cli.commands.market_input import finish, read_files
from incomevalue_cli.commands.options import BasisName, Facts, MarketFiles, Out, Plot, Reading, date_option
from incomevalue_cli.printing import terminal

Pair = tuple[float, float] | None
_TABLES = {
    "ages": implied_tables.by_age,
    "summary": implied_tables.summary,
    "rates": implied_tables.short_rates,
    "survival": implied_tables.endowments,
}


def implied(
    files: MarketFiles,
    reading: Reading,
    facts: Facts,
    date: Annotated[dt.date | None, date_option("The day of the quotes; else every day in the files.")] = None,
    model: Annotated[
        Model,
        Option(help="Longstaff-Schwartz and then mortality; both at once (equation 23); or the plain curve."),
    ] = "two-step",
    all_terms: Annotated[bool, Option("--all-terms", help="Use every zero rate, not the paper's nine.")] = False,
    follow: Annotated[bool, Option("--follow", help="Hold growth and loading, and follow the hazard at 65.")] = False,
    growth: Annotated[Pair, Option(help="To hold, male and female; else the paper's.")] = None,
    loading_pct: Annotated[Pair, Option(help="To hold, male and female; else the paper's.")] = None,
    show: Annotated[
        Literal["ages", "summary", "rates", "survival"],
        Option(help="Each age's fit; their means over the dates; the short rate; or survival and endowment prices."),
    ] = "ages",
    basis: BasisName = STANDARD_BASIS,
    plot: Plot = None,
    out: Out = None,
) -> None:
    """Find the mortality and loading that a grid of quotes implies."""
    if not follow and (growth or loading_pct):
        raise typer.BadParameter("--growth and --loading-pct go with --follow")
    if show == "rates" and model == "curve":
        raise typer.BadParameter("the plain curve has no short rate; use another --model", param_hint="--show")
    if not (all(0 < g < 0.4 for g in growth or ()) and all(-50 < x < 100 for x in loading_pct or ())):
        raise typer.BadParameter("--growth must be between 0 and 0.4, and --loading-pct between -50 and 100")

    market, table = read_files(files, reading, facts.given(date)), load_basis(basis)
    cells = quote_grids(
        market.quotes.filter(pl.col("date") == (date or pl.col("date")), (pl.col("age") == 65) | (not follow))
    )
    if facts.market:
        cells = cells.filter(pl.col("market").cast(pl.String) == market_named(facts.market))
    if cells["market"].n_unique() != 1:
        wanted = f"single-life quotes{' at age 65' * follow}{f' on {date}' if date else ''}"
        raise InputError(
            f"these files have {wanted} for both markets; choose with --market" if cells.height else f"no {wanted}"
        )
    held = {
        sex: (growth[n] if growth else usual[0], loading_pct[n] / 100 if loading_pct else usual[1])
        for n, (sex, usual) in enumerate(PAPER_HELD.items())
    }
    days, fits = cells.partition_by("date"), []
    with terminal.progress() as bars:
        for day in (days[number] for number in bars.steps(range(len(days)), "Fitting")):
            try:
                zeros = zero_rates(market.yields, day["market"][0], day["date"][0], all_terms=all_terms)
            except InputError as error:
                terminal.say(f"left out: {error}")
                market.left_out += 1
            else:
                fits.append(imply_mortality(day, zeros, table, model, held if follow else None))
    if not fits:
        raise InputError("no date has both quotes and government yields")
    over_time = follow or len(fits) > 1
    _show(fits, show, out, in_brief=over_time)
    terminal.say(*dict.fromkeys(note for day in fits for note in day.fit.notes))
    if plot and show == "rates":
        plot_short_rates(plot, implied_tables.short_rates(fits))
    elif plot and over_time:
        plot_hazards(plot, implied_tables.by_age(fits))
    elif plot:
        plot_survival(plot, fits[0].fit)
    finish(market)


def _show(fits: list[Implied], what: str, out: Path | None, *, in_brief: bool) -> None:
    rows = _TABLES[what](fits)
    if out or what != "ages":
        terminal.result(rows, out)
    elif in_brief:
        terminal.table(
            rows.select(
                "date", "sex", "age", "hazard", "growth", "loading_pct", "life_expectancy", "converged", "identified"
            )
        )
    else:
        terminal.table(
            rows.select("sex", "age", "^(hazard|growth|loading|price).*$", "identified", "date", "model", "converged")
        )
        terminal.table(rows.select("sex", "age", "^.*(life|survival).*$", "basis"), "Beside the table")
