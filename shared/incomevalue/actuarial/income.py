"""What contracts have paid and are about to, if those now living go on living. No curve or table comes into it."""

from datetime import date, timedelta

import polars as pl

from incomevalue.actuarial.assumptions import NO_INTEREST, Valuation
from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.valuation import value_contracts

c = pl.col
#: These payments follow an index that we do not have, so are taken to stay as they are, and their past is not known.
INDEXED = c("air_pct").is_not_null() | c("cola_type").eq_missing("cpi")


def paid_before(rows: pl.DataFrame, day: date, basis: Basis) -> pl.Series:
    """For each typed row, in order; empty for one that cannot be valued on that day."""
    valued = value_contracts(rows.with_columns(line=pl.int_range(pl.len())), Valuation(day, NO_INTEREST, basis, 0.0))
    empty = pl.repeat(None, rows.height, dtype=pl.Float64, eager=True)
    return empty.scatter(valued.rows["line"], valued.rows["cumulative_payments"])


def with_income(rows: pl.DataFrame, on: date, basis: Basis) -> pl.DataFrame:
    """With `payments_received` before the day, and the `next_12_months` from it."""
    a_year_on = pl.Series([on]).dt.offset_by("1y").item()
    before, then = (paid_before(rows, day, basis) for day in (on, a_year_on))
    known = ~INDEXED | c("paid_to_date").is_not_null() | (c("first_payment_date") >= on)
    return rows.with_columns(payments_received=pl.when(known).then(before), next_12_months=(then - before).round(2))


def with_next_payment(rows: pl.DataFrame, on: date, basis: Basis) -> pl.DataFrame:
    """With the `next_date` of the schedule, on or after the day, and the `next_payment` then: zero if it has ended."""
    first, gap = c("first_payment_date"), 12 // c("frequency").cast(pl.Int32)
    months = (12 * (on.year - first.dt.year()) + on.month - first.dt.month()).clip(0) // gap * gap
    early, late = (first.dt.offset_by(pl.format("{}mo", count)) for count in (months, months + gap))
    rows = rows.with_columns(next_date=pl.when(early >= on).then(early).otherwise(late), _row=pl.int_range(pl.len()))
    as_given = (c("next_date") == first) & c("death_date").is_null() & c("joint_death_date").is_null()
    found = [rows.filter(as_given).with_columns(next_payment="payment")]
    for (day,), due in rows.filter(~as_given).partition_by("next_date", as_dict=True).items():
        paid = paid_before(due, day + timedelta(1), basis) - paid_before(due, day, basis)
        found.append(due.with_columns(next_payment=paid.round(2)))
    return pl.concat(found).sort("_row").drop("_row")
