"""Adds to contracts what they have paid and are about to pay, if those who are alive go on living.

The figures do not depend on any curve or mortality rate.
"""

from datetime import date

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.valuation import outlook_of

c = pl.col
#: Whether a contract's payments follow an index that we do not have. They are then taken to stay as they are, and their
#: past amounts are not known.
INDEXED = c("air_pct").is_not_null() | c("cola_type").eq_missing("cpi")


def with_income(rows: pl.DataFrame, on: date, basis: Basis) -> pl.DataFrame:
    """Add the engine's `Outlook` to typed rows. A figure is empty if it depends on past payments that are not known."""
    rows = rows.hstack(outlook_of(rows, on, basis, period_start=on))
    past_is_known = ~INDEXED | c("paid_to_date").is_not_null() | (c("first_payment_date") >= on)
    died_before_any_payment = pl.max_horizontal("death_date", "joint_death_date") <= c("first_payment_date")
    return rows.with_columns(
        pl.when(past_is_known).then(c("payments_received", "refund_left")),
        pl.when(past_is_known | died_before_any_payment).then("claim"),
    )
