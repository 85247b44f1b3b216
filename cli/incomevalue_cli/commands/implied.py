"""The command for implied mortality."""

import datetime as dt
from typing import Annotated, Literal

import polars as pl
import typer
from typer import Option

from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import InputError
from incomevalue.files.bases import load_basis
from incomevalue.market.bonds import zero_rates
from incomevalue.market.grids import quote_grids
from incomevalue.market.implied import PAPER_HELD, imply_mortality
from incomevalue_cli.commands.market_input import finish, read_files
from incomevalue_cli.commands.options import BasisName, Facts, MarketFiles, Out, Plot, Reading, date_option
from incomevalue_cli.reports import terminal
from incomevalue_cli.reports.charts import plot_hazards, plot_survival

Pair = tuple[float, float] | None


def implied(
    files: MarketFiles,
    reading: Reading,
    facts: Facts,
    date: Annotated[dt.date | None, date_option("The day of the quotes; only --follow does without.")] = None,
    model: Annotated[
        Literal["two-step", "joint", "curve"],
        Option(help="Longstaff-Schwartz and then mortality; both at once (equation 23); or the plain curve."),
    ] = "two-step",
    all_terms: Annotated[bool, Option("--all-terms", help="Use every zero rate, not the paper's nine.")] = False,
    follow: Annotated[bool, Option("--follow", help="Hold growth and loading, and follow the hazard at 65.")] = False,
    growth: Annotated[Pair, Option(help="To hold, male and female; else the paper's.")] = None,
    loading_pct: Annotated[Pair, Option(help="To hold, male and female; else the paper's.")] = None,
    basis: BasisName = STANDARD_BASIS,
    plot: Plot = None,
    out: Out = None,
) -> None:
    """Find the mortality and loading that a grid of quotes implies."""
    if not follow and (growth or loading_pct or not date):
        raise typer.BadParameter("give --date, or --follow; --growth and --loading-pct go with --follow")
    if not (all(0 < g < 0.4 for g in growth or ()) and all(-50 < x < 100 for x in loading_pct or ())):
        raise typer.BadParameter("--growth must be between 0 and 0.4, and --loading-pct between -50 and 100")

    market, table = read_files(files, reading, facts.given(date)), load_basis(basis)
    cells = quote_grids(
        market.quotes.filter(pl.col("date") == (date or pl.col("date")), (pl.col("age") == 65) | (not follow))
    )
    if facts.market:
        cells = cells.filter(pl.col("market").cast(pl.String) == facts.market.upper())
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
    rows = pl.concat(fit.table() for fit in fits)
    if out or follow:
        terminal.result(
            rows
            if out
            else rows.select("date", "sex", "hazard", "growth", "loading_pct", "life_expectancy", "converged"),
            out,
        )
    else:
        terminal.table(
            rows.select("sex", "age", "^(hazard|growth|loading|price).*$", "identified", "date", "model", "converged")
        )
        terminal.table(rows.select("sex", "age", "^.*(life|survival).*$", "basis"), "Beside the table")
    terminal.say(*dict.fromkeys(note for fit in fits for note in fit.notes))
    if plot:
        plot_hazards(plot, fits) if follow else plot_survival(plot, fits[0])
    finish(market)
