"""This module explains why the values that carriers reported moved between two positions."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from incomevalue.actuarial.assumptions import NO_INTEREST, Valuation
from incomevalue.actuarial.change import AMOUNTS, analyse_change, change_labels, with_notes
from incomevalue.actuarial.curve import MAX_AGE, Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.arguments import argument
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import MarketDataError
from incomevalue.files.bases import basis_of, load_basis
from incomevalue.holdings.choices import TERMINATED_STATUSES
from incomevalue.holdings.deliveries import KEY
from incomevalue.holdings.position import Position

c = pl.col
#: The words with which a `note` begins to give the cause of a change that could not be split into its steps.
NOT_EXPLAINED = "not explained"
#: The smallest `unexplained` amount, in dollars, that is more than rounding.
LEAST_UNEXPLAINED = 1
#: The steps that cannot be worked out without curves.
_MARKET_STEPS = ("time", "rates", "terms")
_COLUMNS = pl.Schema({**dict.fromkeys(AMOUNTS, pl.Float64()), "note": pl.String(), "changed": pl.List(pl.String)})


@dataclass(frozen=True)
class Markets:
    """Holds the curves, oldest first, and the other assumptions that the two sides of a change are valued on."""

    curves: Sequence[Curve] = ()
    #: The mortality basis, if it is not each curve's own.
    basis: Basis | None = None
    old_cpi: float | None = None
    new_cpi: float | None = None

    def has_curve_for(self, day: date) -> bool:
        return self._latest_curve(day) is not None

    def valuation(self, day: date, cpi: float | None) -> Valuation:
        """Return the assumptions for a day, or raise MarketDataError if no curve is current on it."""
        curve = self._latest_curve(day)
        if curve is None:
            given = "there is none"
            if self.curves:
                given = f"those given are of {self.curves[0].date} to {self.curves[-1].date}"
            raise MarketDataError(
                f"{argument('curves')}: the values of {day} need a curve dated {day - MAX_AGE} to {day}; {given}"
            )
        return Valuation(day, curve, self.basis or basis_of(curve), cpi)

    def valuations(self, start: date, end: date) -> tuple[Valuation, Valuation]:
        """Return the assumptions for the opening and the closing of a period."""
        return self.valuation(start, self.old_cpi), self.valuation(end, self.new_cpi)

    def _latest_curve(self, day: date) -> Curve | None:
        for curve in reversed(self.curves):
            if curve.date and day - MAX_AGE <= curve.date <= day:
                return curve
        return None


def explain_change(
    before: Position,
    after: Position,
    markets: Markets,
    with_accounts: tuple[pl.DataFrame, pl.DataFrame] | None = None,
) -> pl.DataFrame:
    """Return a row for each contract that has a value on either side, with KEY, the AMOUNTS and a `note`.

    `changed` lists a contract's changed terms. With no curve for its dates, only its payments are told apart.

    `with_accounts` is the contracts of `before` and of `after`, each with a column `account`. If it is given, a
    contract that has moved to another account counts as gone from the one and new to the other.
    """
    if markets.curves:
        _require_curves(before, markets)
        _require_curves(after, markets)
    key = [*KEY, "account"] if with_accounts else KEY
    old_contracts, new_contracts = with_accounts or (before.contracts, after.contracts)
    opening = _counted(old_contracts).select(*key, opening_date="valuation_date", opening="income_value")
    closing = _counted(new_contracts).select(*key, closing_date="valuation_date", closing="income_value")
    pairs = opening.join(closing, on=key, how="full", coalesce=True, nulls_equal=True, maintain_order="right_left")

    on_both_sides = c("opening").is_not_null() & c("closing").is_not_null()
    by_period = pairs.filter(on_both_sides).partition_by("opening_date", "closing_date", as_dict=True)
    frames = [_COLUMNS.to_frame()]
    for (start, end), same_period in by_period.items():
        frames.append(_explain_period(same_period, before, after, markets, start, end))
    frames.append(_explain_new_and_gone(pairs.filter(~on_both_sides), before, after))
    return pl.concat(frames, how="diagonal").with_columns(c(AMOUNTS).fill_null(0))


def _require_curves(position: Position, markets: Markets) -> None:
    """Raise an error unless each carrier's latest date has a curve. A value that is older may go without one."""
    for deliveries in position.deliveries.values():
        markets.valuation(deliveries[-1].date, cpi=None)


def _counted(contracts: pl.DataFrame) -> pl.DataFrame:
    """Keep the contracts that have a value. One that is terminated and worth nothing has gone."""
    is_terminated = c("status").is_in(TERMINATED_STATUSES).fill_null(False)
    return contracts.filter(c("income_value").is_not_null(), ~is_terminated | (c("income_value") > 0))


def _explain_new_and_gone(pairs: pl.DataFrame, before: Position, after: Position) -> pl.DataFrame:
    """Explain the contracts that only one side has. One that NSCC rejected on the other is neither new nor gone."""
    is_new = c("opening").is_null()
    change = c("closing").fill_null(0) - c("opening").fill_null(0)
    is_rejected = pl.when(is_new).then(before.lacks_as_rejected).otherwise(after.lacks_as_rejected)
    missing_side = pl.when(is_new).then(pl.lit("old")).otherwise(pl.lit("new"))
    note = (
        pl.when(is_rejected).then(pl.format(NOT_EXPLAINED + ": NSCC rejected its {} value", missing_side))
        .when(is_new).then(pl.lit("new"))
        .otherwise(pl.lit("gone"))
    )  # fmt: skip
    return pairs.with_columns(
        new=pl.when(~is_rejected & is_new).then(change),
        gone=pl.when(~is_rejected & ~is_new).then(change),
        unexplained=pl.when(is_rejected).then(change),
        note=note,
    )


def _explain_period(
    pairs: pl.DataFrame, before: Position, after: Position, markets: Markets, start: date, end: date
) -> pl.DataFrame:
    """Explain the contracts that both sides have, with an opening value of `start` and a closing value of `end`."""
    pairs = pairs.with_row_index("id")
    has_curves = markets.has_curve_for(start) and markets.has_curve_for(end)
    if has_curves:
        old, new = markets.valuations(start, end)
    else:
        old, new = _without_interest(start), _without_interest(end)

    old_payouts = _payouts_by_id(pairs, before, "opening")
    new_payouts = _payouts_by_id(pairs, after, "closing")
    change = analyse_change(
        old_payouts.join(new_payouts, on="contract_id", how="semi"),
        new_payouts.join(old_payouts, on="contract_id", how="semi"),
        old,
        new,
    )
    steps = with_notes(change).rename({"contract_id": "id"}).drop("opening", "closing", "was", "is")
    rows = pairs.join(steps, on="id", how="left", maintain_order="left")
    if has_curves:
        rows = rows.with_columns(**change_labels(old, new))
    else:
        rows = rows.with_columns(**dict.fromkeys(_MARKET_STEPS, 0.0))

    rejects = pl.concat([change.old_rejects, change.new_rejects])
    unvalued = rejects.select(id=c("contract_id").cast(pl.UInt32), why=pl.format("{} {}", "column", "reason"))
    if has_curves and unvalued.height:
        # A contract may be impossible to value, as for want of a CPI rate, while what it paid can still be told.
        unvalued_pairs = rows.join(unvalued, on="id", how="semi").select(pairs.columns).drop("id")
        without_curves = _explain_period(unvalued_pairs, before, after, Markets(), start, end)
        rows = rows.update(without_curves.select(*KEY, "payments"), on=KEY)

    unreadable = pl.concat([before.terms.unreadable, after.terms.unreadable]).join(pairs, on=KEY).select("id", "why")
    causes = pl.concat([unreadable, unvalued]).unique("id", keep="first")
    rows = rows.join(causes, on="id", how="left", maintain_order="left").drop("id")
    missing_curve = f"there is no curve for {start} or {end}" if markets.curves and not has_curves else None
    return _with_unexplained(rows, missing_curve)


def _without_interest(day: date) -> Valuation:
    """Return assumptions that serve to count a period's payments, and for nothing else."""
    return Valuation(day, NO_INTEREST, load_basis(STANDARD_BASIS), cpi=0.0)


def _payouts_by_id(pairs: pl.DataFrame, position: Position, side: str) -> pl.DataFrame:
    """Return one side's payouts for `analyse_change`. A pair's `id` is unique, so it serves as the `contract_id`."""
    reported = pairs.select(*KEY, "id", reported=side)
    payouts = reported.join(position.terms.payouts, on=KEY)
    return payouts.drop(KEY).rename({"id": "contract_id"}).with_row_index("line")


def _with_unexplained(rows: pl.DataFrame, missing_curve: str | None) -> pl.DataFrame:
    """Put what the steps leave over into `unexplained`, and move any cause from the column `why` into the note."""
    cause = pl.coalesce(
        "why",
        pl.when(c("payments").is_null()).then(pl.lit("the files do not give its payout")),
        pl.lit(missing_curve, pl.String),
    )
    note = pl.concat_str("note", f"{NOT_EXPLAINED}: " + cause, separator="; ", ignore_nulls=True).replace("", None)
    left_over = c("closing") - c("opening") - pl.sum_horizontal("payments", *_MARKET_STEPS)
    return rows.with_columns(note=note, unexplained=left_over.round(2).replace(-0.0, 0.0)).drop("why")


def unexplained_warnings(change: pl.DataFrame) -> list[str]:
    """Return a warning if a change that was worked out on curves leaves a dollar or more of any contract's over."""
    unexplained = change.filter(c("unexplained").abs() >= LEAST_UNEXPLAINED)
    if unexplained.is_empty():
        return []
    example, cause = unexplained.select("contract_id", c("note").fill_null("")).row(0)
    if NOT_EXPLAINED not in cause:
        cause = "were they valued on other curves or another basis, or has a PFF moved them?"
    return [f"{unexplained.height:,} contracts have a dollar or more unexplained, such as {example}: {cause}"]
