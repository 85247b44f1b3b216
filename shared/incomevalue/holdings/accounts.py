"""A position account by account, with all that a client's statement needs of each contract."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import polars as pl

from incomevalue.actuarial.contracts import DEATHS
from incomevalue.actuarial.income import INDEXED
from incomevalue.actuarial.valuation import outlook_of
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.files.bases import load_basis
from incomevalue.holdings.assets import NAME, full_name
from incomevalue.holdings.change import Markets, doubts_about, explain_change
from incomevalue.holdings.deliveries import KEY
from incomevalue.holdings.income import payouts_and_income, with_their_income
from incomevalue.holdings.position import REASSIGNED, Position, mismatches

c = pl.col
#: What a carrier writes for want of an account would put strangers on one page. These are never accounts,
_NO_ACCOUNT = r"(?i)^([\W_0]*|[\W_9]*|[\W_x]*|n\W?a\W?|none|null|unknown|tb[ad])$"
#: and these are not if they have more than one family name; nor is any that has more than this many.
_DOUBTFUL, _MOST_FAMILIES = r"^(\D*|0*12345\d*|1{4,})$", 4
_FAMILIES = pl.coalesce("owner_last_name", "last_name").drop_nulls().n_unique().over("distributor", "account_id")
_ACCOUNT = pl.when(
    ~c("account_id").str.contains(_NO_ACCOUNT),
    (_FAMILIES < 2) | ((_FAMILIES <= _MOST_FAMILIES) & ~c("account_id").str.contains(_DOUBTFUL)),
).then("account_id")


class Account(NamedTuple):
    """A contract that has no account is one by itself, with no `id`."""

    distributor: str
    id: str | None
    #: Each has the position's columns, and the change's. `payouts` and `earlier_payouts` list its streams.
    contracts: list[dict[str, Any]]


def accounts(now: Position, before: Position, markets: Markets) -> tuple[Iterator[Account], list[str]]:
    """And warnings. A contract that has moved has gone from one and is new to the other, so neither names the other."""
    key, payouts = [*KEY, "account"], payouts_and_income(now).with_columns(indexed=INDEXED)
    held = _with_account(with_their_income(now.contracts, payouts), before.contracts)
    earlier = _with_account(before.contracts, now.contracts)
    earlier_payouts = payouts_and_income(before).select(*KEY, "previous_payment", "next_payment", "next_number")
    steps = explain_change(before, now, markets, accounts=(earlier, held)).filter(before.covers)
    gone = earlier.join(held, on=key, how="anti", nulls_equal=True).filter(c("income_value").ne_missing(0))
    about = [name for name in earlier.columns if name.endswith("_name")]
    rows = (
        pl.concat([held, gone.select(*key, *about, "test")], how="diagonal")
        .join(steps, on=key, how="left", nulls_equal=True)
        .join(_listed(payouts, "payouts"), on=KEY, how="left")
        .join(_listed(earlier_payouts, "earlier_payouts"), on=KEY, how="left")
    )
    rows = _as_really_paid(rows, before, now).with_columns(
        name=pl.when(~REASSIGNED).then(NAME),
        annuitant=full_name(""),
        joint_annuitant=full_name("joint_"),
        page=pl.struct(
            "distributor", "account", alone=pl.when(c("account").is_null()).then(c("carrier") + c("contract_id"))
        ).rank("dense"),
    )
    mixed = held.drop_nulls("account").filter(_FAMILIES > 1)["account"].unique(maintain_order=True)
    warnings = [f"{mixed.len():,} accounts, such as {first}, have more than one family name" for first in mixed[:1]]
    return _by_page(rows), [*mismatches(now, before), *warnings, *(doubts_about(steps) if markets.curves else ())]


def _by_page(rows: pl.DataFrame) -> Iterator[Account]:
    for _, group in groupby(rows.sort("page", *KEY).iter_rows(named=True), lambda row: row["page"]):
        contracts = list(group)
        yield Account(contracts[0]["distributor"], contracts[0]["account"], contracts)


def _with_account(contracts: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    """Where one of the two positions leaves a contract's account out, it is the other's, if the owner is the same."""
    known = others.select(*KEY, account=_ACCOUNT, whose=NAME)
    rows = contracts.with_columns(whose=NAME).join(known, on=[*KEY, "whose"], how="left", nulls_equal=True)
    return rows.with_columns(account=pl.coalesce(_ACCOUNT, "account")).drop("whose")


def _listed(payouts: pl.DataFrame, name: str) -> pl.DataFrame:
    return payouts.group_by(KEY).agg(pl.struct(pl.exclude(KEY)).alias(name))


def _as_really_paid(rows: pl.DataFrame, before: Position, now: Position) -> pl.DataFrame:
    """Make `payments` the sum that the old terms paid, given any death that has been recorded since.

    The change's own figure ignores such a death, and is the difference of two rounded totals. For a payment that
    follows prices it is kept unless someone has died, since it alone knows the rate of inflation.
    """
    died = c("changed").list.eval(pl.element().is_in(DEATHS)).list.any().fill_null(False)
    periods = rows.drop_nulls(["opening_date", "closing_date"]).select(*KEY, "opening_date", "closing_date", died=died)
    deaths = now.terms[0].group_by(KEY).agg(c(DEATHS).max())
    payouts = before.terms[0].drop(DEATHS).join(deaths, on=KEY).join(periods, on=KEY)
    payouts = payouts.with_columns(pl.when(form="joint").then("joint_death_date"))
    found, basis = [payouts.select(*KEY, paid=pl.lit(0.0)).clear()], load_basis(STANDARD_BASIS)
    for (start, end), theirs in payouts.partition_by("opening_date", "closing_date", as_dict=True).items():
        in_period = outlook_of(theirs, end, basis, period_start=start)["paid_in_period"]
        found.append(theirs.select(*KEY, paid=pl.when(c("died") | c("cola_type").ne_missing("cpi")).then(in_period)))
    paid = pl.concat(found).group_by(KEY).agg(pl.when(~c("paid").has_nulls()).then(c("paid").sum()))
    not_paid = (-c("payments") - c("paid")).fill_null(0)
    return rows.join(paid, on=KEY, how="left").with_columns(
        payments=(c("payments") + not_paid).round(2),
        terms=pl.when(died).then(c("terms") - not_paid).otherwise("terms").round(2),
        time=pl.when(died).then("time").otherwise(c("time") - not_paid).round(2),
    )
