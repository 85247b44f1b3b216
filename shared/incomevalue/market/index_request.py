"""Answers a request for indices from a set of market data. What was asked for and cannot be given is an error."""

from datetime import date

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.arguments import argument
from incomevalue.errors import MarketDataError
from incomevalue.market import index_statistics
from incomevalue.market.gaps import why_no_index, why_no_longevity_yield
from incomevalue.market.index_statistics import Changes
from incomevalue.market.indices import index_values
from incomevalue.market.longevity import name_pattern
from incomevalue.market.pay import IS_PAY, PAY_YEARS
from incomevalue.market.weeks import weekly


def quotes_for_date(quotes: pl.DataFrame, on: date | None) -> pl.DataFrame:
    """Return one date's quotes or, with no date, all of them. Raise MarketDataError if there are none."""
    if on is not None:
        quotes = quotes.filter(date=on)
    if quotes.is_empty():
        of_date = f" of {on}" if on else ""
        raise MarketDataError(f"these files have no quotes{of_date} that can be used")
    return quotes


def requested_indices(
    quotes: pl.DataFrame,
    yields: pl.DataFrame,
    basis: Basis,
    *,
    ages: tuple[int, int] | None,
    pay_years: int,
    bond_years: tuple[float, float],
) -> pl.DataFrame:
    """Return every index that the quotes give, on each of their dates.

    Raise MarketDataError if they give none, or lack the one that `ages` or an unusual `pay_years` asks for.
    """
    more_ages = [ages] if ages else []
    values = index_values(quotes, yields, basis, more_ages, pay_years=pay_years, bond_years=bond_years)
    if ages and not values["index"].str.contains(name_pattern(ages)).any():
        raise MarketDataError(f"{argument('ages')}: {why_no_longevity_yield(quotes, ages)}")
    if values.is_empty():
        lines = ["these quotes give no index:", *why_no_index(quotes, pay_years)]
        if pay_years not in quotes["certain_years"]:
            lines.append(f"{argument('pay_years')} gives PAY on another guarantee")
        raise MarketDataError("\n".join(lines))
    if pay_years != PAY_YEARS and values.filter(IS_PAY).is_empty():
        raise MarketDataError(f"{argument('pay_years')}: {why_no_index(quotes, pay_years)[0]}")
    return values


def has_us_pay(values: pl.DataFrame) -> bool:
    return "US" in values.filter(IS_PAY)["market"]


def requested_table(
    values: pl.DataFrame, today: date, *, by_week: bool, summary: bool, regression: bool, changes: Changes
) -> pl.DataFrame:
    """Return the index values as they are, or else their weekly series, its summary or its regression."""
    if not (by_week or summary or regression):
        return values
    weeks = weekly(values, today)
    if weeks.is_empty():
        raise MarketDataError("these quotes are all of this week, which has no weekly value until Wednesday")
    if summary:
        return index_statistics.summary(weeks)
    if not regression:
        return weeks
    fits = index_statistics.regression(weeks, changes)
    if fits.is_empty():
        raise MarketDataError(
            "the regression needs five weeks in a row of the 65-to-75 benchmark, with government yields"
        )
    return fits
