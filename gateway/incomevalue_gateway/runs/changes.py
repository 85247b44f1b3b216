"""This module turns an analysis of change into the list of changes that the checks go by and the carrier is sent."""

import datetime as dt

import polars as pl

from incomevalue.actuarial.change import Change
from incomevalue.actuarial.contracts import DEATHS
from incomevalue.actuarial.income import INDEXED

c = pl.col
#: The columns of a list of changes.
CHANGES = pl.Schema(
    {
        "contract_id": pl.String(),
        "distributor": pl.String(),
        "change": pl.String(),  # what the carrier is told
        "stream": pl.String(),
        "column": pl.String(),
        "old": pl.String(),
        "new": pl.String(),
        "kind": pl.String(),  # what the checks go by, which is finer than `change`
        "shift": pl.Float64(),  # the change in the whole contract's value, repeated on each of its rows
    }
)
#: A feed may bring a new contract this long after its issue.
_NEW_BUSINESS = dt.timedelta(days=92)
#: The most that a variable or CPI contract's payment moves by in the ordinary way, as a fraction.
_INDEXED_STEP = 0.25


def list_changes(analysis: Change, before: pl.DataFrame, after: pl.DataFrame, since: dt.date) -> list[pl.DataFrame]:
    """List the contracts that have changed terms, have moved, are added and are dropped, in a frame for each.

    `before` and `after` are the rows that were analysed, and `since` is the date of the last run.
    """
    never_sent = analysis.old_rejects.select("contract_id")  # the last run could not value these
    contracts = _by_contract(analysis, before, after, never_sent)
    return [
        _changed_terms(analysis, contracts),
        _moved(contracts),
        _added(contracts, never_sent, since),
        _dropped(contracts),
    ]


def _by_contract(analysis: Change, before: pl.DataFrame, after: pl.DataFrame, never_sent: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each contract, with its old and new distributors and the steps of its value.

    `opening` and `closing` are its values in the two runs, and `terms` is the part of the change due to its terms.
    """
    old = before.group_by("contract_id").agg(old_distributor=c("distributor").first(), indexed=INDEXED.all())
    new = after.group_by("contract_id").agg(
        c("distributor").first(), issued=c("issue_date").fill_null(c("first_payment_date")).min()
    )
    steps = analysis.steps.select("contract_id", "opening", "terms", "closing")
    return (
        old.join(never_sent, on="contract_id", how="anti")
        .join(new, on="contract_id", how="full", coalesce=True)
        .join(steps, on="contract_id", how="left")
    )


def _changed_terms(analysis: Change, contracts: pl.DataFrame) -> pl.DataFrame:
    """List each term that changed. A death, and the ordinary move of an indexed payment, are told from the rest."""
    has_new_death = (c("column").is_in(DEATHS) & c("old").is_null()).any().over("contract_id")
    is_death = has_new_death & (c("terms") <= 0)
    change = pl.when(is_death).then(pl.lit("death")).otherwise(pl.lit("terms"))

    only_payment_changed = (c("column") == "payment").all().over("contract_id")
    value_on_old_terms = c("closing") - c("terms")
    is_ordinary_step = c("terms").abs() <= _INDEXED_STEP * value_on_old_terms
    is_indexation = c("indexed") & only_payment_changed & is_ordinary_step
    kind = pl.when(is_indexation).then(pl.lit("indexed")).otherwise(change)
    return _as_changes(analysis.terms.join(contracts, on="contract_id"), change, kind, shift=c("terms"))


def _moved(contracts: pl.DataFrame) -> pl.DataFrame:
    moved = contracts.filter(c("distributor") != c("old_distributor"))
    moved = moved.with_columns(column=pl.lit("distributor"), old="old_distributor", new="distributor")
    return _as_changes(moved, pl.lit("moved"), pl.lit("moved"), shift=c("closing"))


def _added(contracts: pl.DataFrame, never_sent: pl.DataFrame, since: dt.date) -> pl.DataFrame:
    """List the added contracts. One that is newly issued, or that the last run could not value, is new business."""
    added = contracts.filter(c("old_distributor").is_null())
    is_newly_issued = c("issued") > since - _NEW_BUSINESS
    was_never_sent = c("contract_id").is_in(never_sent["contract_id"].implode())
    kind = pl.when(is_newly_issued | was_never_sent).then(pl.lit("new business")).otherwise(pl.lit("added"))
    return _as_changes(added, pl.lit("added"), kind, shift=c("closing"))


def _dropped(contracts: pl.DataFrame) -> pl.DataFrame:
    dropped = contracts.filter(c("distributor").is_null()).with_columns(distributor="old_distributor")
    return _as_changes(dropped, pl.lit("dropped"), pl.lit("dropped"), shift=-c("opening"))


def _as_changes(rows: pl.DataFrame, change: pl.Expr, kind: pl.Expr, shift: pl.Expr) -> pl.DataFrame:
    rows = rows.with_columns(change=change, kind=kind, shift=shift.fill_null(0))
    return rows.select(name for name in CHANGES if name in rows.columns)
