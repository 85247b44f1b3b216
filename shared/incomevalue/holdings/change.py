"""Why the values that were reported moved between two positions."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from incomevalue.actuarial.assumptions import NO_INTEREST, Valuation
from incomevalue.actuarial.change import AMOUNTS, analyse_change, labels, with_notes
from incomevalue.actuarial.curve import MAX_AGE, Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import InputError
from incomevalue.files.bases import basis_of, load_basis
from incomevalue.holdings.deliveries import KEY
from incomevalue.holdings.position import Position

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
    alone = _on_one_side(pairs.filter(~stays), before, after)
    found = [
        _explained(rows, before, after, markets, *days)
        for days, rows in pairs.filter(stays).partition_by("opening_date", "closing_date", as_dict=True).items()
    ]
    columns = pl.Schema({**dict.fromkeys(AMOUNTS, pl.Float64()), "note": pl.String(), "changed": pl.List(pl.String)})
    rows = pl.concat([pl.DataFrame(schema=columns), *found, alone], how="diagonal")
    return rows.with_columns(c(AMOUNTS).fill_null(0))


def _on_one_side(pairs: pl.DataFrame, before: Position, after: Position) -> pl.DataFrame:
    """One that NSCC rejected on the other side is neither new nor gone."""
    is_new, moved = c("opening").is_null(), c("closing").fill_null(0) - c("opening").fill_null(0)
    rejected = pl.when(is_new).then(before.lacks_as_rejected).otherwise(after.lacks_as_rejected)
    which = pl.when(is_new).then(pl.lit("old")).otherwise(pl.lit("new"))
    note = (
        pl.when(rejected).then(pl.format("not explained: NSCC rejected its {} value", which))
        .when(is_new).then(pl.lit("new"))
        .otherwise(pl.lit("gone"))
    )  # fmt: skip
    return pairs.with_columns(
        new=pl.when(~rejected & is_new).then(moved),
        gone=pl.when(~rejected & ~is_new).then(moved),
        unexplained=pl.when(rejected).then(moved),
        note=note,
    )


def _explained(
    pairs: pl.DataFrame, before: Position, after: Position, markets: Markets, start: date, end: date
) -> pl.DataFrame:
    """Of contracts that are on both sides, with these two dates."""
    pairs = pairs.with_row_index("id")
    if priced := markets.cover(start, end):
        old, new = markets.on(start, markets.old_cpi), markets.on(end, markets.new_cpi)
    else:
        old, new = (Valuation(day, NO_INTEREST, load_basis(STANDARD_BASIS), 0.0) for day in (start, end))
    change = analyse_change(*_terms(pairs, before, after), old, new)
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
    whys = pl.concat([unread, unvalued]).unique("id", keep="first")
    no_curve = f"there is no curve for {start} or {end}" if markets.curves and not priced else None
    return _with_the_rest(rows.join(whys, on="id", how="left", maintain_order="left"), no_curve).drop("id")


def _terms(pairs: pl.DataFrame, before: Position, after: Position) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The payouts of the contracts that have some on both sides. Each goes by its `id`, as its `contract_id`."""
    old, new = (
        pairs.select(*KEY, "id", reported=side)
        .join(position.terms[0], on=KEY)
        .drop(KEY)
        .rename({"id": "contract_id"})
        .with_row_index("line")
        for side, position in (("opening", before), ("closing", after))
    )
    return old.join(new, on="contract_id", how="semi"), new.join(old, on="contract_id", how="semi")


def _with_the_rest(rows: pl.DataFrame, no_curve: str | None) -> pl.DataFrame:
    """With what is `unexplained`; and `why` goes into the note."""
    why = pl.coalesce(
        "why",
        pl.when(c("payments").is_null()).then(pl.lit("the files do not give its payout")),
        pl.lit(no_curve, pl.String),
    )
    note = pl.concat_str("note", "not explained: " + why, separator="; ", ignore_nulls=True).replace("", None)
    rest = c("closing") - c("opening") - pl.sum_horizontal("payments", *_MARKET_STEPS)
    return rows.with_columns(note=note, unexplained=rest.round(2).replace(-0.0, 0.0)).drop("why")


def doubts_about(change: pl.DataFrame) -> list[str]:
    """Of a change that was worked out on curves."""
    odd = change.filter(c("unexplained").abs() >= 1).select("contract_id", c("note").fill_null(""))
    usual = "were they valued on other curves or another basis, or has a PFF moved them?"
    return [
        f"{odd.height:,} contracts have a dollar or more unexplained, such as {contract}: "
        + (note if "not explained" in note else usual)
        for contract, note in odd[:1].rows()
    ]
