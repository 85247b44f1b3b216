"""Commands for implied mortality and the cost of indexation."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Argument, Option

from incomevalue.errors import InputError
from incomevalue_gateway.cli.market import finish, read_files
from incomevalue_gateway.cli.options import (
    BasisName,
    Facts,
    FeedReading,
    Group,
    MarketFiles,
    Out,
    Reading,
    date_option,
    number_option,
)
from incomevalue_gateway.cli.valuing import pick_contract, read_contracts

if TYPE_CHECKING:
    from incomevalue.market.regimes import Regimes


def _picture(path: Path | None) -> Path | None:
    if path:
        from incomevalue.files.output import check_output

        check_output(path, (".png", ".svg", ".pdf"))
    return path


Plot = Annotated[Path | None, Option(callback=_picture, help="Draw the result: a .png, .svg or .pdf file.")]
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
    basis: BasisName = "a2000",
    plot: Plot = None,
    out: Out = None,
) -> None:
    """Find the mortality and loading that a grid of quotes implies."""
    if not follow and (growth or loading_pct or not date):
        raise typer.BadParameter("give --date, or --follow; --growth and --loading-pct go with --follow")
    if not (all(0 < g < 0.4 for g in growth or ()) and all(-50 < x < 100 for x in loading_pct or ())):
        raise typer.BadParameter("--growth must be between 0 and 0.4, and --loading-pct between -50 and 100")
    import polars as pl

    from incomevalue.files.bases import load_basis
    from incomevalue.market.bonds import zero_rates
    from incomevalue.market.implied import PAPER_HELD, imply_mortality, quote_grids
    from incomevalue_gateway.cli import show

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
    with show.progress() as bars:
        for day in (days[number] for number in bars.steps(range(len(days)), "Fitting")):
            try:
                zeros = zero_rates(market.yields, day["market"][0], day["date"][0], all_terms=all_terms)
            except InputError as error:
                show.say(f"left out: {error}")
                market.left_out += 1
            else:
                fits.append(imply_mortality(day, zeros, table, model, held if follow else None))
    if not fits:
        raise InputError("no date has both quotes and government yields")
    rows = pl.concat(fit.table() for fit in fits)
    if out or follow:
        show.result(
            rows
            if out
            else rows.select("date", "sex", "hazard", "growth", "loading_pct", "life_expectancy", "converged"),
            out,
        )
    else:
        show.table(
            rows.select("sex", "age", "^(hazard|growth|loading|price).*$", "identified", "date", "model", "converged")
        )
        show.table(rows.select("sex", "age", "^.*(life|survival).*$", "basis"), "Beside the table")
    show.say(*dict.fromkeys(note for fit in fits for note in fit.notes))
    if plot:
        from incomevalue_gateway.reports.charts import plot_hazards, plot_survival

        plot_hazards(plot, fits) if follow else plot_survival(plot, fits[0])
    finish(market)


@dataclass(kw_only=True)
class Series(Group):
    first_year: Annotated[int | None, Option(help="Fit the CPI file from this year.")] = None
    last_year: Annotated[int | None, Option(help="And up to this one.")] = None

    def fit(self, file: Path, reading: Reading) -> "Regimes":
        from incomevalue.market.regimes import fit_regimes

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
    from incomevalue_gateway.cli import show

    fitted = series.fit(file, reading)
    show.result(fitted.table(), out)
    show.say(f"the series ends in the {fitted.current} regime")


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
    import polars as pl

    from incomevalue.files.bases import STANDARD, load_basis
    from incomevalue.market import formulas as grammar
    from incomevalue.market import indexation as pricing
    from incomevalue.market.regimes import REGIMES, SLIDES, simulate
    from incomevalue_gateway.cli import show

    parsed = [grammar.parse_formula(text) for text in formulas or grammar.SLIDES]
    table, real = load_basis(basis or (STANDARD if feed else pricing.SLIDES_BASIS)), real_return_pct / 100
    if feed and contract and date:
        annuity = pricing.pension(
            pick_contract(read_contracts(feed, date, reading, None), contract), date, table, real, None
        )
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
            show.table(model.table(), f"Fitted to {cpi.name}, which ends in the {model.current} regime")
    show.result(costs.with_columns(basis=pl.lit(table.name), real_return_pct=float(real_return_pct)), out)
    if plot:
        from incomevalue_gateway.reports.charts import plot_costs

        plot_costs(plot, costs)
