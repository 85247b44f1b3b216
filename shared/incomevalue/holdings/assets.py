"""A broker-dealer's assets under management: a line for each contract, and totals by one of their columns."""

from collections.abc import Sequence
from datetime import date
from typing import Literal, NamedTuple

import polars as pl

from incomevalue.actuarial.change import AMOUNTS, STEPS
from incomevalue.errors import InputError
from incomevalue.holdings.change import Markets, doubts_about, explain_change
from incomevalue.holdings.deliveries import KEY
from incomevalue.holdings.income import payouts_and_income, with_their_income
from incomevalue.holdings.over_time import PLACE, fees, totals_over_time
from incomevalue.holdings.position import Position, mismatches

c = pl.col
Grouping = Literal["carrier", "advisor", "account", "tax_status"]
_GROUPS = {
    "carrier": ["carrier"],
    "advisor": ["advisor_id"],
    "account": ["account_id", "distributor"],
    "tax_status": ["tax_status"],
}
_INCOME = ("premium", "payments_received", "next_12_months")
_NOTES = ("new", "ended", "gone", "moved")
_ABOUT = [*PLACE, "name"]
_MORE = ("name", "advisor_id", "advisor_name", "tax_status", *_INCOME, "status", "flag", "note")


class Assets(NamedTuple):
    on: date
    #: By carrier, and by whatever else was asked for. The last row of each is the total.
    totals: dict[Grouping, pl.DataFrame]
    contracts: pl.DataFrame
    #: One row, with the AMOUNTS of the carriers that have an earlier position; None without curves.
    steps: pl.DataFrame | None
    history: pl.DataFrame
    warnings: list[str]
    rejected: list[str]


class Fee(NamedTuple):
    yearly_bp: float
    start: date


def full_name(whose: str) -> pl.Expr:
    return pl.concat_str(f"{whose}first_name", f"{whose}last_name", separator=" ", ignore_nulls=True).replace("", None)


#: The owner's, or else the annuitant's.
NAME = pl.coalesce(full_name("owner_"), full_name(""))


def total_of(names: Sequence[str]) -> pl.Expr:
    """Added exactly, and empty if all are."""
    return pl.when(c(names).count() > 0).then(
        (c(names) * 100).round().cast(pl.Int128).sum().cast(pl.Float64).truediv(100).round(2)
    )


def assets(now: Position, before: Position, by: Grouping, markets: Markets, fee: Fee | None) -> Assets:
    if now.contracts.is_empty() and before.contracts.is_empty():
        raise InputError("\n".join(["these files have no contracts that can be counted", *now.rejected[:10]]))
    compared = before.covers
    current = with_their_income(now.contracts, payouts_and_income(now)).with_columns(name=NAME)
    earlier = before.contracts.select(
        *KEY, *PLACE, name=NAME, earlier_date="valuation_date", earlier_value="income_value"
    )
    lines = _lines(current, earlier, now, before)
    # Each amount counts where it was at the time, so a total's earlier value is the one that an earlier report gave.
    shares = [lines.drop("earlier_date", "earlier_value"), earlier]
    warnings, steps = [*now.warnings(), *mismatches(now, before), *_gaps(current, now)], None
    if markets.curves and before.deliveries:
        explained = explain_change(before, now, markets).filter(compared)
        lines = lines.join(
            explained.select(
                *KEY,
                *STEPS,
                reason=pl.when(c("opening_date").is_not_null() & c("closing_date").is_not_null()).then("note"),
            ),
            on=KEY,
            how="left",
        )
        steps = explained.select(total_of(AMOUNTS)).fill_null(0)
        warnings += doubts_about(explained)
    if fee:
        shares.append(charged := fees(now, fee.start, fee.yearly_bp))
        each = charged.group_by(KEY).agg(c(PLACE).last(), total_of(["average_value", "fee"]))
        lines = lines.update(each.join(lines, on=KEY, how="anti").select(*KEY, *PLACE), on=KEY, how="full")
        lines = lines.join(each.drop(PLACE), on=KEY, how="left")
        warnings += [
            f"carrier {parties.carrier} has no value before {theirs[0].date}, so the fee counts none until then"
            for parties, theirs in now.deliveries.items()
            if (theirs[0].date - fee.start).days > 1
        ]
    shared = pl.concat(shares, how="diagonal").with_columns(compared=compared)
    groupings: tuple[Grouping, ...] = ("carrier", by)
    totals = {name: _totals(shared, name, compares=bool(before.deliveries)) for name in groupings}
    lines = lines.drop([] if before.deliveries else ["earlier_date", "earlier_value", "change"])
    lines = lines.select(pl.exclude("note"), "note").sort(*dict.fromkeys([*_GROUPS[by], *KEY]), nulls_last=True)
    return Assets(now.on, totals, lines, steps, totals_over_time(now), warnings, now.rejected)


def _change(compared: pl.Expr) -> pl.Expr:
    return pl.when(compared).then(c("income_value").fill_null(0) - c("earlier_value").fill_null(0))


def _lines(current: pl.DataFrame, earlier: pl.DataFrame, now: Position, before: Position) -> pl.DataFrame:
    both = current.join(earlier, on=KEY, how="full", coalesce=True, suffix="_before")
    was, is_now = c("earlier_date").is_not_null(), c("valuation_date").is_not_null()
    within = ("carrier", "contract_id")
    elsewhere = (was & ~is_now).any().over(within) & (is_now & ~was).any().over(within)
    moved = pl.any_horizontal(c(name) != c(f"{name}_before") for name in ("account_id", "advisor_id", "tax_status"))
    note = (
        pl.when(now.lacks_as_rejected).then(pl.lit("rejected"))
        .when(before.lacks_as_rejected).then(pl.lit("was rejected"))
        .when(elsewhere).then(pl.lit("moved"))
        .when(~is_now).then(pl.lit("gone"))
        .when(before.covers & ~was).then(pl.lit("new"))
        .when((c("income_value") == 0) & (c("earlier_value") > 0)).then(pl.lit("ended"))
        .when(moved).then(pl.lit("moved"))
    )  # fmt: skip
    return (
        both.filter(is_now | c("earlier_value").ne_missing(0))  # one that had ended has not gone
        .with_columns(*(pl.when(is_now).then(name).otherwise(f"{name}_before") for name in _ABOUT), note=note)
        .with_columns(change=_change(before.covers).round(2))
        .select(*KEY, "account_id", "valuation_date", "income_value", "earlier_date", "earlier_value", "change", *_MORE)
    )


def _totals(shares: pl.DataFrame, by: Grouping, *, compares: bool) -> pl.DataFrame:
    """A line's `valuation_date` is its oldest, so that no value passes for a newer one."""
    held = c("valuation_date").is_not_null()
    sums = [
        held.sum().alias("contracts"),
        c("valuation_date").min(),
        (held & c("income_value").is_null()).sum().alias("without_a_value"),
    ]
    sums += (
        [c("earlier_date").min(), total_of(["income_value", "earlier_value", "change"])]
        if compares
        else [total_of(["income_value"])]
    )
    sums += [total_of([name for name in (*_INCOME, "average_value", "fee") if name in shares.columns])]
    sums += [(c("note") == note).sum().alias(f"{note}_contracts") for note in _NOTES if compares]
    sums += [c("flag").count().alias("with_an_older_value")]
    key = _GROUPS[by]
    named = {"advisor": "advisor_name", "account": "name"}.get(by)
    shares = shares.with_columns(c("advisor_id").fill_null(c("advisor_name")), change=_change(c("compared")))
    labels = (
        [pl.when(c(key[0]).first().is_not_null()).then(c(named).drop_nulls().first()).alias(named)] if named else []
    )
    groups = (
        shares.group_by(key)
        .agg(*labels, *sums)
        .sort(key, nulls_last=True)
        .with_columns(c(key[0]).fill_null("not given"))
    )
    return pl.concat([groups, shares.select(pl.lit("Total").alias(key[0]), *sums)], how="diagonal")


def _gaps(current: pl.DataFrame, now: Position) -> list[str]:
    """What the totals leave out."""
    lacking = [f"{name} for {count:,}" for name in ("income_value", *_INCOME) if (count := current[name].null_count())]
    found = [f"of {current.height:,} contracts, the files do not give {', '.join(lacking)}"] * bool(lacking)
    unread = now.terms[1]
    return found + [
        f"the payouts of {unread.height:,} cannot be read, as in {contract}: {why}"
        for contract, why in unread.select("contract_id", "why")[:1].rows()
    ]
