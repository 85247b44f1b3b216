"""Answers a request for one date's curve from a set of market data, with what its user should be told about it."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.actuarial.mortality import Basis
from incomevalue.arguments import argument
from incomevalue.errors import MarketDataError
from incomevalue.market.daily import DailyCurves
from incomevalue.market.fit import Method, Recipe
from incomevalue.market.flags import MAX_COMPARABLE_GAP, jump_warnings
from incomevalue.market.panel import panels
from incomevalue.market.published import CellFit, YieldCurve
from incomevalue.market.review import compare_bases
from incomevalue.market.supplied import supplied_curves
from incomevalue.market.yields import Treasuries, recent


class ExplainedCurve(NamedTuple):
    """Holds a curve, and the sentences that go with it."""

    curve: YieldCurve
    #: How the curve differs from a fit to the standard's full panel on the date that was asked for.
    notes: list[str]
    #: Reasons to doubt the curve.
    warnings: list[str]


def default_method(spread: float | None) -> Method:
    """Return the method that is meant when none is named."""
    return "variable-spread" if spread is None else "fixed-spread"


def curve_for_date(
    on: date,
    recipe: Recipe,
    *,
    quotes: pl.DataFrame,
    yields: pl.DataFrame,
    supplied: pl.DataFrame,
    spread_days: int,
    other_bases: Sequence[Basis],
) -> ExplainedCurve:
    """Return the curve that a valuation on this date would take, or raise MarketDataError to say why there is none.

    One of `other_bases` is suggested if it fits the quotes far better than the recipe's.
    """
    # The curve before this one may be a year older, and may carry spreads that are a year older again.
    relevant = quotes.filter(pl.col("date").is_between(on - 2 * MAX_COMPARABLE_GAP, on))
    daily = DailyCurves(panels(relevant), Treasuries(yields), supplied_curves(supplied), lambda _: recipe, spread_days)
    curve, refusals = daily.for_valuation(on, other_bases)
    if curve is None:
        raise MarketDataError("\n".join(refusals or [_why_no_quotes(quotes, on)]))
    notes = [*refusals, *_departures(curve, on), *daily.notes(curve)]
    warnings = [
        *curve.flags,
        *jump_warnings(curve, daily.before(curve.date)),
        *daily.advice(curve.date, curve, other_bases),
    ]
    return ExplainedCurve(curve, notes, warnings)


def bases_for_date(on: date, quotes: pl.DataFrame, yields: pl.DataFrame, bases: Iterable[Basis]) -> pl.DataFrame:
    """Compare the bases on the latest quotes that can be fitted, in the week up to this date."""
    by_day = panels(recent(quotes, "US", on))
    if not by_day:
        raise MarketDataError(_why_no_quotes(quotes, on))
    days_with_prices = [day for day, panel in by_day.items() if panel.prices]
    day = max(days_with_prices or by_day)  # with no prices, the fit says why the latest day has none
    return compare_bases(day, by_day[day], Treasuries(yields), bases)


def _departures(curve: YieldCurve, requested: date) -> list[str]:
    """List the ways in which the curve is not a fit to the standard's full panel on the requested date."""
    notes = []
    if curve.date != requested:
        notes.append(f"this is the curve of {curve.date}, the latest on or before {requested}")
    if curve.treasury_date not in (None, curve.date):
        notes.append(f"the Treasury yields are those of {curve.treasury_date}, the last before {curve.date}")
    if curve.spreads_date:
        notes.append(f"the spreads are those of {curve.spreads_date}")
    if curve.panel == "available":
        notes.append(_describe_available_panel(curve))
    if curve.thin:
        notes.append("the market is thin: a cell is missing, or has fewer than twelve carriers")
    if curve.made_up:
        notes.append("these quotes are labelled as made up")
    return notes


def _describe_available_panel(curve: YieldCurve) -> str:
    note = (
        "the standard's panel is not quoted, so it is fitted to the cells that are "
        f"({len(curve.cells)}), within {_worst_error_pct(curve.cells):.2f}%"
    )
    if curve.checks:
        note += f"; it prices {len(curve.checks)} others within {_worst_error_pct(curve.checks):.2f}%"
    return note


def _worst_error_pct(fits: Sequence[CellFit]) -> float:
    return max((abs(fit.error_pct) for fit in fits), default=0)


def _why_no_quotes(quotes: pl.DataFrame, on: date) -> str:
    """Say that the week up to this date has no US quotes, and what there is in their place."""
    days = quotes.filter(market="US")["date"].unique().sort()
    earlier = days.filter(days <= on)
    if earlier.len():
        carry = f"{argument('spread_days')} carries their spreads on to a day with Treasury yields"
        cause = f"the last are of {earlier[-1]}, and {carry}"
    elif days.len():
        cause = f"the first are of {days[0]}"
    elif quotes.height:
        cause = "these are Canada's"
    else:
        cause = f"add a quote table, or use {argument('method', 'treasury')}"
    return f"no US quotes on {on} or in the {MAX_AGE.days} days before; {cause}"
