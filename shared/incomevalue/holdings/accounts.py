"""This module sorts a position into accounts, with all that a client's statement needs to say of each contract."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import polars as pl

from incomevalue.actuarial.contracts import DEATHS
from incomevalue.actuarial.income import INDEXED
from incomevalue.actuarial.valuation import outlook_of
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.files.bases import load_basis
from incomevalue.holdings.change import Markets, explain_change, unexplained_warnings
from incomevalue.holdings.choices import COLA_TYPES_THAT_FOLLOW_PRICES, FORMS_ON_TWO_LIVES, JOINT, PRIMARY
from incomevalue.holdings.deliveries import KEY
from incomevalue.holdings.income import payouts_and_income, with_income_totals
from incomevalue.holdings.names import CLIENT_NAME, full_name
from incomevalue.holdings.position import REASSIGNED, Position, unmatched_carriers

c = pl.col
# A carrier that has no account number may write a placeholder. To take that for an account would put strangers on one
# page, so these rules tell the two apart.
#: Text that is never an account, such as 0000, XXX or N/A.
_PLACEHOLDER = r"(?i)^([\W_0]*|[\W_9]*|[\W_x]*|n\W?a\W?|none|null|unknown|tb[ad])$"
#: Text that is an account only if all its contracts have one family name, such as a word, 12345 or 1111.
_POSSIBLE_PLACEHOLDER = r"^(\D*|0*12345\d*|1{4,})$"
#: The most family names that any account can have.
_MOST_FAMILIES = 4
#: The number of family names that share a contract's `account_id`.
_FAMILIES = pl.coalesce("owner_last_name", "last_name").drop_nulls().n_unique().over("distributor", "account_id")
#: A contract's `account_id`, or null if that is a placeholder.
_REAL_ACCOUNT = pl.when(
    ~c("account_id").str.contains(_PLACEHOLDER),
    (_FAMILIES < 2) | ((_FAMILIES <= _MOST_FAMILIES) & ~c("account_id").str.contains(_POSSIBLE_PLACEHOLDER)),
).then("account_id")


class Account(NamedTuple):
    """Holds the contracts that go on one statement. A contract that has no account is alone in one with no `id`."""

    distributor: str
    id: str | None
    #: A row for each contract, with the columns of the position and of the change. Its `payouts` and `earlier_payouts`
    #: list its streams. A contract that has left the account has no `valuation_date`.
    contracts: list[dict[str, Any]]


def client_accounts(now: Position, before: Position, markets: Markets) -> tuple[Iterator[Account], list[str]]:
    """Return the accounts, and warnings.

    A contract that has moved has gone from one account and is new to the other, so that neither shows the other.
    """
    key = [*KEY, "account"]
    payouts = payouts_and_income(now).with_columns(indexed=INDEXED)
    held = _with_account(with_income_totals(now.contracts, payouts), before.contracts)
    earlier = _with_account(before.contracts, now.contracts)
    earlier_payouts = payouts_and_income(before).select(*KEY, "previous_payment", "next_payment", "next_number")
    change = explain_change(before, now, markets, with_accounts=(earlier, held)).filter(before.covers)

    gone = earlier.join(held, on=key, how="anti", nulls_equal=True).filter(c("income_value").ne_missing(0))
    name_columns = [name for name in earlier.columns if name.endswith("_name")]
    rows = (
        pl.concat([held, gone.select(*key, *name_columns, "test")], how="diagonal")
        .join(change, on=key, how="left", nulls_equal=True)
        .join(_as_lists(payouts, "payouts"), on=KEY, how="left")
        .join(_as_lists(earlier_payouts, "earlier_payouts"), on=KEY, how="left")
    )
    rows = _with_actual_payments(rows, before, now).with_columns(
        name=pl.when(~REASSIGNED).then(CLIENT_NAME),
        annuitant=full_name(PRIMARY),
        joint_annuitant=full_name(JOINT),
    )

    warnings = [*unmatched_carriers(now, before), *_shared_account_warnings(held)]
    if markets.curves:
        warnings += unexplained_warnings(change)
    return _group_into_accounts(rows), warnings


def _with_account(contracts: pl.DataFrame, other_position: pl.DataFrame) -> pl.DataFrame:
    """Add each contract's `account`. Where it has none, take that in the other position, if the client is the same."""
    other_accounts = other_position.select(*KEY, account=_REAL_ACCOUNT, client=CLIENT_NAME)
    rows = contracts.with_columns(client=CLIENT_NAME)
    rows = rows.join(other_accounts, on=[*KEY, "client"], how="left", nulls_equal=True)
    return rows.with_columns(account=pl.coalesce(_REAL_ACCOUNT, "account")).drop("client")


def _as_lists(payouts: pl.DataFrame, name: str) -> pl.DataFrame:
    """Return a row for each contract, with the list of its payouts in the column `name`."""
    return payouts.group_by(KEY).agg(pl.struct(pl.exclude(KEY)).alias(name))


def _with_actual_payments(rows: pl.DataFrame, before: Position, now: Position) -> pl.DataFrame:
    """Make the step `payments` the sum that the old terms paid, given any death that has been recorded since.

    The change's own figure ignores such a death, and is the difference of two rounded totals. The correction is taken
    out of `terms` if someone has died, and otherwise out of `time`, so that the steps still add up.
    """
    died = c("changed").list.eval(pl.element().is_in(DEATHS)).list.any().fill_null(False)
    periods = rows.drop_nulls(["opening_date", "closing_date"]).select(*KEY, "opening_date", "closing_date", died=died)
    not_paid = (-c("payments") - c("paid")).fill_null(0)
    return rows.join(_paid_in(periods, before, now), on=KEY, how="left").with_columns(
        payments=(c("payments") + not_paid).round(2),
        terms=pl.when(died).then(c("terms") - not_paid).otherwise("terms").round(2),
        time=pl.when(died).then("time").otherwise(c("time") - not_paid).round(2),
    )


def _paid_in(periods: pl.DataFrame, before: Position, now: Position) -> pl.DataFrame:
    """Return what each contract `paid` in its period, on its earlier terms and with the deaths that are known now.

    It is null for a contract that follows prices, unless someone has died. There the change's own figure is better,
    since it alone knows the rate of inflation.
    """
    deaths = now.terms.payouts.group_by(KEY).agg(c(DEATHS).max())
    payouts = before.terms.payouts.drop(DEATHS).join(deaths, on=KEY).join(periods, on=KEY)
    payouts = payouts.with_columns(pl.when(c("form").is_in(FORMS_ON_TWO_LIVES)).then("joint_death_date"))
    follows_prices = c("cola_type").is_in(COLA_TYPES_THAT_FOLLOW_PRICES).fill_null(False)
    basis = load_basis(STANDARD_BASIS)
    frames = [payouts.select(*KEY, paid=pl.lit(0.0)).clear()]
    for (start, end), same_period in payouts.partition_by("opening_date", "closing_date", as_dict=True).items():
        paid = outlook_of(same_period, end, basis, period_start=start)["paid_in_period"]
        frames.append(same_period.select(*KEY, paid=pl.when(c("died") | ~follows_prices).then(paid)))
    return pl.concat(frames).group_by(KEY).agg(pl.when(~c("paid").has_nulls()).then(c("paid").sum()))


def _shared_account_warnings(held: pl.DataFrame) -> list[str]:
    shared = held.drop_nulls("account").filter(_FAMILIES > 1)["account"].unique(maintain_order=True)
    if shared.is_empty():
        return []
    return [f"{shared.len():,} accounts, such as {shared[0]}, have more than one family name"]


def _group_into_accounts(rows: pl.DataFrame) -> Iterator[Account]:
    lone_contract = pl.when(c("account").is_null()).then(c("carrier") + c("contract_id"))
    rows = rows.with_columns(page=pl.struct("distributor", "account", lone_contract=lone_contract).rank("dense"))
    for _, same_page in groupby(rows.sort("page", *KEY).iter_rows(named=True), lambda row: row["page"]):
        contracts = list(same_page)
        yield Account(contracts[0]["distributor"], contracts[0]["account"], contracts)
