"""Analyses why each contract's value moved between two dates. docs/method.md defines the steps.

Each old contract is valued three times: on the old date and market (`start`), on the new date and the old market
(`aged`), and on the new date and market (`rolled`). Each new contract is valued once (`end`). The steps are the
differences between these. They are worked in whole cents, so that every row adds up exactly.
"""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.contract_rules import no_cpi_reason, why_set_aside
from incomevalue.actuarial.contracts import BY_NAME, TERMS, add_absent_columns
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.errors import ArgumentError
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Sifted, gather

c = pl.col
STEPS = ("payments", "time", "rates", "terms", "new", "gone", "unexplained")
AMOUNTS = ("opening", *STEPS, "closing")
#: The terms that move on from feed to feed with no change to the contract. One is named as a change only if the value
#: has moved, and no other term, nor an earlier one of these, accounts for it.
ROLLING = ("paid_to_date", "as_of")
#: Whether a contract's payment changes by itself, at a fixed rate or with prices.
RISES = (c("cola_pct").fill_null(0) != 0) | c("cola_type").eq_missing("cpi")
#: Whether a joined row has a stream on both sides.
_IS_PAIRED = c("present").is_not_null() & c("present_new").is_not_null()


class Change(NamedTuple):
    """Holds the analysis of two books."""

    #: A row for each contract: its key, the AMOUNTS, and whether it `was` and `is` in force.
    steps: pl.DataFrame
    #: A row for each term that changed: the contract's key, `stream`, `column`, `old` and `new`.
    terms: pl.DataFrame
    #: The rows that cannot be valued on the old date. Their contracts have no steps, unless the value was reported.
    old_rejects: pl.DataFrame
    #: The rows that cannot be valued on the new date, of which the same is true.
    new_rejects: pl.DataFrame


def analyse_change(before: pl.DataFrame, after: pl.DataFrame, old: Valuation, new: Valuation) -> Change:
    """Analyse two frames of typed contracts, each with `line` and `contract_id`.

    If a frame has a column `reported`, that gives each contract's value as it was sent.
    """
    key = ["contract_id"]
    if "carrier" in before.columns and "carrier" in after.columns:
        key.append("carrier")
    before = _in_force(before, old)
    after = _in_force(after, new)

    start, old_rejects = _value_in_cents(before, old)
    aged = _value_in_cents(before, replace(old, on=new.on)).rows
    rolled = _value_in_cents(before, new).rows
    end, new_rejects = _value_in_cents(after, new)

    opening = _sum_streams(
        before, key, start=start["value"], paid=aged["paid"] - start["paid"], aged=aged["value"], rolled=rolled["value"]
    )
    closing = _sum_streams(after, key, end=end["value"])
    both_sides = opening.rename({"reported": "opening", "present": "was"}).join(
        closing.rename({"reported": "closing", "present": "is"}),
        on=key,
        how="full",
        coalesce=True,
        nulls_equal=True,
        maintain_order="right_left",
    )
    steps = _split_into_steps(both_sides, key)
    return Change(steps, _changed_terms(before, after, steps, key), old_rejects, new_rejects)


def with_notes(change: Change) -> pl.DataFrame:
    """Return the steps with a `note` that says what changed, and with `changed`, which lists those terms."""
    key = [name for name in ("contract_id", "carrier") if name in change.terms.columns]
    what_changed = pl.format("{} from {} to {}", "column", c("old").fill_null("none"), c("new").fill_null("none"))
    in_stream = pl.when(c("column") != "stream").then(pl.format("of stream {}", "stream"))
    notes = (
        change.terms.with_columns(note=pl.concat_str(what_changed, in_stream, separator=" ", ignore_nulls=True))
        .group_by(key)
        .agg("note", changed=c("column").unique(maintain_order=True))
        .with_columns(c("note").list.join("; "))
    )
    steps = change.steps.join(notes, on=key, how="left", nulls_equal=True, maintain_order="left")
    return steps.with_columns(
        note=pl.when(~c("was")).then(pl.lit("new")).when(~c("is")).then(pl.lit("gone")).otherwise("note")
    )


def change_table(
    before: Sifted, after: Sifted, old: Valuation, new: Valuation
) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """Analyse two books as they were read. Return the table for the user, and the rejects of the old book and the new.

    A contract that was rejected on one side is left out, and is not shown as new or gone.
    """
    check_order(old.on, new.on)
    change = analyse_change(before.rows, after.rows, old, new)
    rejects = [
        gather([before.rejects, _naming_cpi_argument(change.old_rejects, "old_cpi")]),
        gather([after.rejects, _naming_cpi_argument(change.new_rejects, "new_cpi")]),
    ]
    unreadable_ids = pl.concat([before.rejects["contract_id"], after.rejects["contract_id"]]).implode()
    steps = with_notes(change).filter(~c("contract_id").is_in(unreadable_ids) | (c("was") & c("is")))
    columns = ["contract_id", *AMOUNTS, "note"]
    if "carrier" in steps.columns:
        columns.append("carrier")
    return steps.select(*columns, **change_labels(old, new)), rejects


def check_order(old: date, new: date) -> None:
    if old > new:
        raise ArgumentError(f"the old date, {old}, is after the new, {new}; give the earlier first")


def change_labels(old: Valuation, new: Valuation) -> dict[str, pl.Expr]:
    """Return the columns that say what each side was valued on: `opening_date`, `closing_date` and so on."""
    new_labels = new.labels()
    columns = {}
    for name, old_label in old.labels().items():
        short_name = name.removeprefix("valuation_")
        columns[f"opening_{short_name}"] = old_label
        columns[f"closing_{short_name}"] = new_labels[name]
    return columns


def _naming_cpi_argument(rejects: pl.DataFrame, argument_name: str) -> pl.DataFrame:
    """Make the rejects that lack a CPI rate name the argument for their own side."""
    lacks_rate = c("code") == RejectCode.NO_CPI_RATE.value
    reason = pl.when(lacks_rate).then(pl.lit(no_cpi_reason(argument_name))).otherwise("reason")
    return rejects.with_columns(reason=reason)


def _in_force(contracts: pl.DataFrame, valuation: Valuation) -> pl.DataFrame:
    """Return the rows that have a value, with all their columns. One with no payout has a value only if reported."""
    rows = add_absent_columns(contracts, (*TERMS, BY_NAME["stream"])).with_columns(c("as_of").fill_null(valuation.on))
    if "reported" not in rows.columns:
        rows = rows.with_columns(reported=pl.lit(None, pl.Float64))
    reason = why_set_aside(rows)
    return rows.filter(reason.is_null() | ((reason == "no payout") & c("reported").is_not_null()))


def _cents(name: str) -> pl.Expr:
    return (c(name) * 100).round().cast(pl.Int64)


def _value_in_cents(rows: pl.DataFrame, valuation: Valuation) -> Sifted:
    """Return each row's `value` and what it has `paid`, in order. Both are empty for a row that is rejected."""
    valued, rejects = value_contracts(rows, valuation)
    amounts = valued.select("line", value=_cents("income_value"), paid=_cents("cumulative_payments"))
    if rejects.height:
        amounts = rows.select("line").join(amounts, on="line", how="left", maintain_order="left")
    return Sifted(amounts, rejects)


def _sum_streams(rows: pl.DataFrame, key: list[str], **amounts: pl.Series) -> pl.DataFrame:
    """Add up the amounts of each contract's streams. A total is empty if the amount is empty for any stream."""
    totals = rows.select(*key, _cents("reported"), **amounts)
    if rows["stream"].count():
        sums = (pl.when(c(name).null_count() == 0).then(c(name).sum()) for name in amounts)
        totals = totals.group_by(key, maintain_order=True).agg(c("reported").first(), *sums)
    return totals.with_columns(present=True)


def _split_into_steps(both_sides: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """Work out the AMOUNTS, in dollars. A contract is left out if a side on which it is in force has no value."""
    sides = both_sides.with_columns(c("was", "is").fill_null(False)).with_columns(
        opening=pl.when("was").then(c("opening").fill_null(c("start"))).otherwise(0),
        closing=pl.when("is").then(c("closing").fill_null(c("end"))).otherwise(0),
    )
    stays = c("was") & c("is")
    explained = {
        "payments": pl.when(stays).then(-c("paid")),
        "time": pl.when(stays).then(c("aged") - c("start") + c("paid")),
        "rates": pl.when(stays).then(c("rolled") - c("aged")),
        "terms": pl.when(stays).then(c("end") - c("rolled")),
        "new": pl.when(~c("was")).then("closing"),
        "gone": pl.when(~c("is")).then(-c("opening")),
    }
    return (
        sides.drop_nulls(["opening", "closing"])
        .with_columns(**{name: step.fill_null(0) for name, step in explained.items()})
        .with_columns(unexplained=c("closing") - c("opening") - pl.sum_horizontal(*explained))
        .select(*key, (c(AMOUNTS) / 100).round(2), "was", "is")
    )


def _changed_terms(before: pl.DataFrame, after: pl.DataFrame, steps: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """List each term that changed in a contract that is on both sides, and each stream that it gained or lost."""
    names = [term.name for term in TERMS if before[term.name].count() or after[term.name].count()]
    for needed in ("payment", "premium", "cola_pct", "cola_type"):  # `_which_terms_changed` reads these.
        if needed not in names:
            names.append(needed)
    pairs = _pair_streams(before, after, steps, key, names)
    changed = _which_terms_changed(pairs, key, names)

    def list_changes(rows: pl.DataFrame, name: str, old: pl.Expr, new: pl.Expr) -> pl.DataFrame:
        return rows.select(*key, "stream", column=pl.lit(name), old=old.cast(pl.String), new=new.cast(pl.String))

    changes = []
    for name in names:
        old, new = c(name), c(f"{name}_new")
        if BY_NAME[name].kind == "money":
            old, new = _two_decimals(old), _two_decimals(new)
        changes.append(list_changes(pairs.filter(changed[name]), name, old, new))
    stream_name = c("stream").fill_null("the only one")
    old_stream = pl.when("present").then(stream_name)
    new_stream = pl.when("present_new").then(stream_name)
    changes.append(list_changes(pairs.filter(~_IS_PAIRED), "stream", old_stream, new_stream))
    return pl.concat(changes)


def _two_decimals(amount: pl.Expr) -> pl.Expr:
    return amount.round(2).cast(pl.Decimal(38, 2), strict=False)


def _pair_streams(
    before: pl.DataFrame, after: pl.DataFrame, steps: pl.DataFrame, key: list[str], names: list[str]
) -> pl.DataFrame:
    """Put each stream's old terms beside its new ones, whose names end in `_new`, and its contract's steps.

    To save time, this takes only the few contracts that may have changed.
    """
    old = before.select(*key, "stream", *names, present=True)
    new = after.select(*key, "stream", *names, present=True)
    is_candidate = c("contract_id").is_in(_ids_that_may_have_changed(old, new, steps).implode())
    pairs = old.filter(is_candidate).join(
        new.filter(is_candidate), on=[*key, "stream"], how="full", coalesce=True, nulls_equal=True, suffix="_new"
    )
    on_both_sides = steps.filter(is_candidate, "was", "is").select(*key, "terms", "closing")
    return pairs.join(on_both_sides, on=key, nulls_equal=True)


def _ids_that_may_have_changed(old: pl.DataFrame, new: pl.DataFrame, steps: pl.DataFrame) -> pl.Series:
    """Return the ids of the contracts whose terms moved their value, or that have a row which the other side lacks."""
    old_hashes = old.drop(ROLLING, strict=False).hash_rows()
    new_hashes = new.drop(ROLLING, strict=False).hash_rows()
    only_old = old["contract_id"].filter(~old_hashes.is_in(new_hashes.implode()))
    only_new = new["contract_id"].filter(~new_hashes.is_in(old_hashes.implode()))
    return pl.concat([only_old, only_new, steps["contract_id"].filter(steps["terms"] != 0)])


def _which_terms_changed(pairs: pl.DataFrame, key: list[str], names: list[str]) -> pl.DataFrame:
    """Return a column for each term, which says of each pair whether that term is to be named as a change.

    A payment that has risen as its contract says, give or take a cent, has not changed.
    """
    # A cent on the payment moves the value and the refund by about this much, and rounding the values adds two cents.
    rounding = 0.02 + 0.01 * (c("closing") + c("premium").fill_null(0)) / c("payment")
    value_moved = c("terms").abs() > rounding
    changed = {name: _IS_PAIRED & c(name).ne_missing(c(f"{name}_new")) for name in names}
    changed["payment"] &= value_moved | ~RISES

    other_causes = [is_changed for name, is_changed in changed.items() if name not in ROLLING]
    for name in ROLLING:
        if name in changed:
            has_other_cause = (pl.any_horizontal(other_causes) | ~_IS_PAIRED).any().over(key)
            changed[name] &= value_moved & ~has_other_cause
            other_causes.append(changed[name])
    return pairs.select(**changed)
