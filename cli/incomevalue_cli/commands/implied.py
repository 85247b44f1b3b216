"""The command `implied` fits mortality to a grid of quotes."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Literal

import polars as pl
import typer
from typer import Option

from incomevalue.defaults import STANDARD_BASIS
from incomevalue.files.bases import load_basis
from incomevalue.market import implied_tables
from incomevalue.market.implied import Implied, Model
from incomevalue.market.implied_request import can_be_held, daily_grids, fit_each_day, held_by_sex
from incomevalue.reports.charts import plot_hazards, plot_short_rates, plot_survival
from incomevalue_cli.commands.market_input import finish, read_files
from incomevalue_cli.commands.options import BasisName, Facts, MarketFiles, Out, Plot, Reading, date_option
from incomevalue_cli.printing import terminal

MaleAndFemale = tuple[float, float] | None
#: What makes the table for each choice of --show.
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
    growth: Annotated[MaleAndFemale, Option(help="To hold, male and female; else the paper's.")] = None,
    loading_pct: Annotated[MaleAndFemale, Option(help="To hold, male and female; else the paper's.")] = None,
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
    if not can_be_held(growth, loading_pct):
        raise typer.BadParameter("--growth must be between 0 and 0.4, and --loading-pct between -50 and 100")

    market = read_files(files, reading, facts.given(date))
    mortality_table = load_basis(basis)
    grids = daily_grids(market.quotes, date, facts.market, benchmark_age_only=follow)
    with terminal.progress() as bars:
        fits = fit_each_day(
            (grids[number] for number in bars.steps(range(len(grids)), "Fitting")),
            market.yields,
            mortality_table,
            model,
            held_by_sex(growth, loading_pct) if follow else None,
            all_terms=all_terms,
            on_left_out=lambda reason: terminal.say(f"left out: {reason}"),
        )
    over_time = follow or len(fits) > 1

    table = _TABLES[show](fits)
    if out or show != "ages":
        terminal.result(table, out)
    else:
        _print_ages(table, in_brief=over_time)
    _print_notes(fits)
    if plot:
        _plot(plot, fits, of_rates=show == "rates", over_time=over_time)
    dates_left_out = len(grids) - len(fits)
    finish(market.left_out + dates_left_out)


def _print_ages(table: pl.DataFrame, *, in_brief: bool) -> None:
    """Print each age's fit, which has too many columns for one table on a terminal."""
    if in_brief:
        estimates = ("hazard", "growth", "loading_pct", "life_expectancy")
        terminal.table(table.select("date", "sex", "age", *estimates, "converged", "identified"))
        return
    parameters = "^(hazard|growth|loading|price).*$"
    terminal.table(table.select("sex", "age", parameters, "identified", "date", "model", "converged"))
    terminal.table(table.select("sex", "age", "^.*(life|survival).*$", "basis"), "Beside the table")


def _print_notes(fits: list[Implied]) -> None:
    """Print each note once, however many dates have it."""
    notes = []
    for day in fits:
        notes += day.fit.notes
    terminal.say(*dict.fromkeys(notes))


def _plot(path: Path, fits: list[Implied], *, of_rates: bool, over_time: bool) -> None:
    if of_rates:
        plot_short_rates(path, implied_tables.short_rates(fits))
    elif over_time:
        plot_hazards(path, implied_tables.by_age(fits))
    else:
        plot_survival(path, fits[0].fit)
