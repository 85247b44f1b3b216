"""A daily PFF can have only the contracts with a payment date or an issue (position paper, II.C.5.a)."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from incomevalue_gateway.store.participants import Trigger

c = pl.col


def triggered(triggers: Sequence[Trigger], since: date, on: date, added: pl.Series) -> pl.Expr:
    """Return a test of whether a valued row's contract has one of these events after `since`, and up to `on`.

    A feed may bring a contract some days after its issue, so one that is `added` to the book counts as issued.
    """
    was_issued = c("issue_date").is_between(since, on, closed="right")
    has_event = {
        "payment": (_latest_payment_date(on) > since) & (c("income_value") > 0),
        "issue": was_issued | c("contract_id").is_in(added.implode()),
    }
    row_is_triggered = pl.any_horizontal(has_event[name] for name in triggers).fill_null(False)
    return row_is_triggered.any().over("contract_id")


def _latest_payment_date(on: date) -> pl.Expr:
    """Return each row's last payment date up to `on`, which is null if its payments have not begun."""
    first = c("first_payment_date")
    months_between = 12 // c("frequency")
    months_elapsed = 12 * (on.year - first.dt.year()) + on.month - first.dt.month().cast(pl.Int32)

    def payment_date(number: pl.Expr) -> pl.Expr:
        """Return the date of a payment. The first is number 0."""
        return pl.when(number >= 0).then(first.dt.offset_by(pl.format("{}mo", number * months_between)))

    # This is the last payment up to the end of the month. If it comes later in the month, the one before it is wanted.
    number = months_elapsed // months_between
    return pl.when(payment_date(number) <= on).then(payment_date(number)).otherwise(payment_date(number - 1))
