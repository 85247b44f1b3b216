"""Answers a request for implied mortality on each date of a set of market data."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.arguments import argument
from incomevalue.errors import MarketDataError
from incomevalue.market.ages import BENCHMARK_AGE
from incomevalue.market.bonds import zero_rates
from incomevalue.market.gompertz import GROWTH_BOUNDS, LOADING_BOUNDS, HeldParameters
from incomevalue.market.grids import quote_grids
from incomevalue.market.implied import SEXES, Implied, Model, imply_mortality
from incomevalue.market.published import Sex
from incomevalue.market.quotes import market_named

#: The growth that Jiang, Milevsky and Promislow (2001) hold in section 5.1, and the loading in their Table 3.
PAPER_HELD: dict[Sex, HeldParameters] = {
    "M": HeldParameters(growth=0.100, loading=0.0204),
    "F": HeldParameters(growth=0.116, loading=0.02144),
}


def can_be_held(growth: tuple[float, float] | None, loading_pct: tuple[float, float] | None) -> bool:
    """Say whether these male and female values, where they are given, lie inside the bounds of a fit."""
    lowest_growth, highest_growth = GROWTH_BOUNDS
    lowest_loading, highest_loading = LOADING_BOUNDS
    growth_fits = all(lowest_growth < value < highest_growth for value in growth or ())
    loading_fits = all(100 * lowest_loading < value < 100 * highest_loading for value in loading_pct or ())
    return growth_fits and loading_fits


def held_by_sex(
    growth: tuple[float, float] | None, loading_pct: tuple[float, float] | None
) -> dict[Sex, HeldParameters]:
    """Return the parameters to hold: these male and female values or, where they are not given, the paper's."""
    held = dict(PAPER_HELD)
    for place, sex in enumerate(SEXES):
        if growth:
            held[sex] = held[sex]._replace(growth=growth[place])
        if loading_pct:
            held[sex] = held[sex]._replace(loading=loading_pct[place] / 100)
    return held


def daily_grids(
    quotes: pl.DataFrame, on: date | None, market: str | None, *, benchmark_age_only: bool
) -> list[pl.DataFrame]:
    """Return the grid of each date, or only that of `on`. `market` is needed if the quotes are of both."""
    wanted = "single-life quotes"
    if benchmark_age_only:
        quotes = quotes.filter(age=BENCHMARK_AGE)
        wanted += f" at age {BENCHMARK_AGE}"
    if on:
        quotes = quotes.filter(date=on)
        wanted += f" on {on}"
    cells = quote_grids(quotes)
    if market:
        cells = cells.filter(pl.col("market").cast(pl.String) == market_named(market))
    if cells.is_empty():
        raise MarketDataError(f"no {wanted}")
    if cells["market"].n_unique() > 1:
        raise MarketDataError(f"these files have {wanted} for both markets; choose with {argument('market')}")
    return cells.partition_by("date")


def fit_each_day(
    grids: Iterable[pl.DataFrame],
    yields: pl.DataFrame,
    basis: Basis,
    model: Model,
    held: Mapping[Sex, HeldParameters] | None,
    *,
    all_terms: bool,
    on_left_out: Callable[[str], None],
) -> list[Implied]:
    """Fit each of `daily_grids`. A date with no usable yields is left out, and `on_left_out` is told why."""
    fits = []
    for cells in grids:
        try:
            zeros = zero_rates(yields, cells["market"][0], cells["date"][0], all_terms=all_terms)
        except MarketDataError as error:
            on_left_out(str(error))
        else:
            fits.append(imply_mortality(cells, zeros, basis, model, held))
    if not fits:
        raise MarketDataError("no date has both quotes and government yields")
    return fits
