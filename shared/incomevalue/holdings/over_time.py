"""This module follows values over many dates, to give the total on each and the fee on their average."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta

import polars as pl

from incomevalue.holdings.deliveries import KEY, Delivery, Parties
from incomevalue.holdings.position import Position, holdings_after_each
from incomevalue.pvf.write import sum_in_cents

c = pl.col
#: The columns that say where a contract is held. Each day's fee belongs to where the contract was on that day.
HELD_IN = ["account_id", "advisor_id", "advisor_name", "tax_status"]
BASIS_POINTS_IN_ONE = 10_000
_DAYS_IN_YEAR = 365


def totals_over_time(position: Position) -> pl.DataFrame:
    """Return a row for each `date` that has a file.

    `income_value` is the sum of every carrier's latest total, and `carriers` counts those that have sent one so far.
    """
    cents_by_date: dict[date, dict[Parties, int]] = defaultdict(dict)
    for parties, deliveries in position.deliveries.items():
        for day, held in holdings_after_each(deliveries):
            cents_by_date[day][parties] = sum_in_cents(held["income_value"])
    latest_cents: dict[Parties, int] = {}
    rows = []
    for day in sorted(cents_by_date):
        latest_cents |= cents_by_date[day]
        carriers = {parties.carrier for parties in latest_cents}
        rows.append((day, sum(latest_cents.values()) / 100, len(carriers)))
    return pl.DataFrame(rows, ["date", "income_value", "carriers"], orient="row")


def fees(position: Position, start: date, yearly_bp: float) -> pl.DataFrame:
    """Return the `average_value` and the `fee` on it, for each contract and each place where it was held.

    The period is the days after `start`, up to and including the position's. Each day has the last value on or before
    it, and a year has 365 days.
    """
    no_rows = position.contracts.select(*KEY, *HELD_IN, dollar_days="income_value").clear()
    by_carrier = [_dollar_days(deliveries, start, position.on, no_rows) for deliveries in position.deliveries.values()]
    charged = pl.concat([no_rows, *by_carrier]).filter(c("dollar_days") > 0)
    average_value = c("dollar_days") / (position.on - start).days
    fee = c("dollar_days") / _DAYS_IN_YEAR * yearly_bp / BASIS_POINTS_IN_ONE
    return charged.select(*KEY, *HELD_IN, average_value=average_value.round(2), fee=fee.round(2, "half_away_from_zero"))


def _dollar_days(deliveries: Sequence[Delivery], start: date, end: date, no_rows: pl.DataFrame) -> pl.DataFrame:
    """Add up each value from one carrier times the days that it stood, after `start` and up to and including `end`."""
    first_day = start + timedelta(1)
    replaced_on = [*(delivery.date for delivery in deliveries[1:]), end + timedelta(1)]
    sums = no_rows
    for (day, held), until in zip(holdings_after_each(deliveries), replaced_on, strict=True):
        days = (until - max(day, first_day)).days
        if days > 0:
            more = held.drop_nulls("income_value").select(*KEY, *HELD_IN, dollar_days=days * c("income_value"))
            sums = pl.concat([sums, more]).group_by(*KEY, *HELD_IN, maintain_order=True).sum()
    return sums
