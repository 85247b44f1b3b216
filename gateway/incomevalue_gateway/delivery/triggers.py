"""The contracts of a daily PFF that follows payment dates and issues (position paper, II.C.5.a)."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from incomevalue_gateway.store.participants import Trigger

c = pl.col


def triggered(triggers: Sequence[Trigger], since: date, on: date, added: pl.Series) -> pl.Expr:
    """Whether a valued row's contract has one of these after `since`, up to `on`.

    A feed may bring a contract some days after its issue, so one that is `added` to the book counts as issued.
    """
    first, gap = c("first_payment_date"), 12 // c("frequency")
    months = 12 * (on.year - first.dt.year()) + on.month - first.dt.month().cast(pl.Int32)

    def payment(back: int) -> pl.Expr:
        number = months // gap - back
        return pl.when(number >= 0).then(first.dt.offset_by(pl.format("{}mo", number * gap)))

    latest = pl.when(payment(0) <= on).then(payment(0)).otherwise(payment(1))
    events = {
        "payment": (latest > since) & (c("income_value") > 0),
        "issue": c("issue_date").is_between(since, on, closed="right") | c("contract_id").is_in(added.implode()),
    }
    return pl.any_horizontal(events[name] for name in triggers).fill_null(False).any().over("contract_id")
