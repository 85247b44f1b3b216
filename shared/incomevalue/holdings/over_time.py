"""Values over many dates: the total on each, and the fee on their average."""

from datetime import date, timedelta
from itertools import chain, pairwise

import polars as pl

from incomevalue.holdings.deliveries import KEY
from incomevalue.holdings.position import Position, holdings
from incomevalue.pvf.write import cents

c = pl.col
#: Where a contract is held. A fee belongs to where it was on each day.
PLACE = ["account_id", "advisor_id", "advisor_name", "tax_status"]


def totals_over_time(position: Position) -> pl.DataFrame:
    """On each `date` that has a file: every carrier's last `income_value`, and how many `carriers` have one yet."""
    rows = [
        (day, *parties, cents(held["income_value"]))
        for parties, theirs in position.deliveries.items()
        for day, held in holdings(theirs)
    ]
    latest, totals = {}, {}
    for day, carrier, distributor, total in sorted(rows, key=lambda row: row[0]):
        latest[carrier, distributor] = total
        totals[day] = (day, sum(latest.values()) / 100, len({number for number, _ in latest}))
    return pl.DataFrame(list(totals.values()), ["date", "income_value", "carriers"], orient="row")


def fees(position: Position, start: date, yearly_bp: float) -> pl.DataFrame:
    """By KEY and PLACE: the `average_value` over the days after `start` up to the position's, and the `fee` on it.

    Each day has the last value on or before it, and a year has 365 days.
    """
    first, after_last = start + timedelta(1), position.on + timedelta(1)
    found = [position.contracts.select(*KEY, *PLACE, dollar_days="income_value").clear()]
    for theirs in position.deliveries.values():
        sums = found[0]
        for (day, held), (until, _) in pairwise(chain(holdings(theirs), [(after_last, sums)])):
            if (days := (until - max(day, first)).days) > 0:
                more = held.drop_nulls("income_value").select(*KEY, *PLACE, dollar_days=days * c("income_value"))
                sums = pl.concat([sums, more]).group_by(*KEY, *PLACE, maintain_order=True).sum()
        found.append(sums)
    return (
        pl.concat(found)
        .filter(c("dollar_days") > 0)
        .select(
            *KEY,
            *PLACE,
            average_value=(c("dollar_days") / (position.on - start).days).round(2),
            fee=(c("dollar_days") / 365 * yearly_bp / 10_000).round(2, "half_away_from_zero"),
        )
    )
