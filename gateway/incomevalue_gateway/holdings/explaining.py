"""Why the values that were reported moved between two positions, and what their contracts pay."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from incomevalue.actuarial.assumptions import NO_INTEREST, Valuation
from incomevalue.actuarial.change import AMOUNTS, analyse_change, labels, with_notes
from incomevalue.actuarial.curve import MAX_AGE, Curve
from incomevalue.actuarial.income import with_income
from incomevalue.actuarial.mortality import Basis
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import InputError
from incomevalue.files.bases import basis_of, load_basis
from incomevalue_gateway.holdings.deliveries import KEY
from incomevalue_gateway.holdings.position import Position

c = pl.col
_MARKET_STEPS = ("time", "rates", "terms")


@dataclass(frozen=True)
class Markets:
    """The curves, oldest first, and what else the two sides of a change are valued on."""

    curves: Sequence[Curve] = ()
    basis: Basis | None = None
    old_cpi: float | None = None
    new_cpi: float | None = None

    def _curve(self, on: date) -> Curve | None:
        return next((one for one in reversed(self.curves) if one.date and on - MAX_AGE <= one.date <= on), None)

    def cover(self, *days: date) -> bool:
        return all(map(self._curve, days))

    def on(self, day: date, cpi: float | None) -> Valuation:
        if (curve := self._curve(day)) is None:
            given = (
                f"those given are of {self.curves[0].date} to {self.curves[-1].date}"
                if self.curves
                else "there is none"
            )
            raise InputError(f"--curves: the values of {day} need a curve dated {day - MAX_AGE} to {day}; {given}")
        return Valuation(day, curve, self.basis or basis_of(curve), cpi)


def explain_change(
    before: Position, after: Position, markets: Markets, accounts: Sequence[pl.DataFrame] = ()
) -> pl.DataFrame:
    """A row for each contract that has a value on either side: KEY, and the columns of `change`.

    With no curve for a contract's dates, only its payments are told apart. `changed` lists its changed terms.
    `accounts` is the two positions' contracts with an `account`, if one in another account is to count as another.
    """
    if markets.curves:
        for position in (before, after):
            for theirs in position.deliveries.values():
                markets.on(theirs[-1].date, None)
    key = [*KEY, *["account"] * bool(accounts)]
    then, now = (
        contracts.filter(
            c("income_value").is_not_null(), c("status").ne_missing("not in force") | (c("income_value") > 0)
        ).select(*key, **{f"{side}_date": "valuation_date", side: "income_value"})
        for side, contracts in zip(("opening", "closing"), accounts or (before.contracts, after.contracts), strict=True)
    )
    pairs = then.join(now, on=key, how="full", coalesce=True, nulls_equal=True, maintain_order="right_left")
    stays = c("opening").is_not_null() & c("closing").is_not_null()
    alone = pairs.filter(~stays).with_columns(
        c("opening", "closing").fill_null(0),
        new=c("closing").fill_null(0),
        gone=(-c("opening")).fill_null(0),
        note=pl.when(c("opening").is_null()).then(pl.lit("new")).otherwise(pl.lit("gone")),
    )
    found = [
        _explained(rows, before, after, markets, *days)
        for days, rows in pairs.filter(stays).partition_by("opening_date", "closing_date", as_dict=True).items()
    ]
    columns = pl.Schema({**dict.fromkeys(AMOUNTS, pl.Float64()), "note": pl.String(), "changed": pl.List(pl.String)})
    rows = pl.concat([pl.DataFrame(schema=columns), *found, alone], how="diagonal")
    return rows.with_columns(c(AMOUNTS).fill_null(0))


def _explained(
    pairs: pl.DataFrame, before: Position, after: Position, markets: Markets, start: date, end: date
) -> pl.DataFrame:
    """Of contracts that are on both sides, with these two dates."""
    pairs = pairs.with_row_index("id")
    old_terms, new_terms = (
        pairs.select(*KEY, "id", reported=side)
        .join(position.terms[0], on=KEY)
        .drop(KEY)
        .rename({"id": "contract_id"})
        .with_row_index("line")
        for side, position in (("opening", before), ("closing", after))
    )
    old_terms, new_terms = (
        these.join(those, on="contract_id", how="semi")
        for these, those in ((old_terms, new_terms), (new_terms, old_terms))
    )
    if priced := markets.cover(start, end):
        old, new = markets.on(start, markets.old_cpi), markets.on(end, markets.new_cpi)
    else:
        old, new = (Valuation(day, NO_INTEREST, load_basis(STANDARD_BASIS), 0.0) for day in (start, end))
    change = analyse_change(old_terms, new_terms, old, new)
    steps = with_notes(change).rename({"contract_id": "id"}).drop("opening", "closing", "was", "is")
    rows = pairs.join(steps, on="id", how="left", maintain_order="left")
    rows = rows.with_columns(**labels(old, new)) if priced else rows.with_columns(**dict.fromkeys(_MARKET_STEPS, 0.0))

    rejects = pl.concat([change.old_rejects, change.new_rejects])
    unvalued = rejects.select(id=c("contract_id").cast(pl.UInt32), why=pl.format("{} {}", "column", "reason"))
    if priced and rejects.height:  # as for want of a CPI rate; what they paid can still be told
        theirs = rows.join(unvalued, on="id", how="semi").select(pairs.columns).drop("id")
        paid = _explained(theirs, before, after, Markets(), start, end).select(*KEY, "payments")
        rows = rows.update(paid, on=KEY)
    unread = pl.concat([before.terms[1], after.terms[1]]).join(pairs, on=KEY).select("id", "why")
    rows = rows.join(
        pl.concat([unread, unvalued]).unique("id", keep="first"), on="id", how="left", maintain_order="left"
    )
    why = pl.coalesce(
        "why",
        pl.when(c("payments").is_null()).then(pl.lit("the files do not give its payout")),
        pl.lit(f"there is no curve for {start} or {end}" if markets.curves and not priced else None, pl.String),
    )
    note = pl.concat_str("note", "not explained: " + why, separator="; ", ignore_nulls=True).replace("", None)
    rest = c("closing") - c("opening") - pl.sum_horizontal("payments", *_MARKET_STEPS)
    return rows.with_columns(note=note, unexplained=rest.round(2).replace(-0.0, 0.0)).drop("id", "why")


def doubts_about(change: pl.DataFrame) -> list[str]:
    """Of a change that was worked out on curves."""
    odd = change.filter(c("unexplained").abs() >= 1).select("contract_id", c("note").fill_null(""))
    usual = "were they valued on other curves or another basis, or has a PFF moved them?"
    return [
        f"{odd.height:,} contracts have a dollar or more unexplained, such as {contract}: "
        + (note if "not explained" in note else usual)
        for contract, note in odd[:1].rows()
    ]


def payouts_with(figures: Callable[[pl.DataFrame, date, Basis], pl.DataFrame], position: Position) -> pl.DataFrame:
    """Each payout of the position, with some figures as of its contract's `valuation_date`."""
    rows = position.terms[0].join(position.contracts.select(*KEY, "valuation_date"), on=KEY, maintain_order="left")
    by_date = rows.partition_by("valuation_date", as_dict=True) or {(position.on,): rows}
    return pl.concat(figures(theirs, day, load_basis(STANDARD_BASIS)) for (day,), theirs in by_date.items())


def with_their_income(position: Position) -> pl.DataFrame:
    """Its contracts, with `payments_received` and `next_12_months` where each of their payouts has them."""
    figures = c("payments_received", "next_12_months")
    sums = (
        payouts_with(with_income, position)
        .group_by(KEY)
        .agg(pl.when(figures.null_count() == 0).then(figures.sum().round(2)))
    )
    ended = c("income_value").eq_missing(0)  # a PFF may say so before any PVF gives the cause
    return position.contracts.join(sums, on=KEY, how="left", maintain_order="left").with_columns(
        next_12_months=pl.when(ended).then(0.0).otherwise("next_12_months")
    )
