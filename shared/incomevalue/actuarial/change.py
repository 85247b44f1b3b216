"""The analysis of change: why each contract's value moved between two dates. docs/method.md defines the steps."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.contract_rules import set_aside
from incomevalue.actuarial.contracts import BY_NAME, TERMS, complete
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.errors import InputError
from incomevalue.rejects import Sifted, gather

c = pl.col
STEPS = ("payments", "time", "rates", "terms", "new", "gone", "unexplained")
AMOUNTS = ("opening", *STEPS, "closing")
#: These move on by themselves. They are named only where the value shows a change that nothing else accounts for.
ROLLING = ("paid_to_date", "as_of")
#: The payment goes up by itself, as the contract says.
RISES = (c("cola_pct").fill_null(0) != 0) | c("cola_type").eq_missing("cpi")
_STREAM = BY_NAME["stream"]


class Change(NamedTuple):
    #: A row for each contract: its key, the AMOUNTS, and whether it `was` and `is` in force.
    steps: pl.DataFrame
    #: A row for each term that changed: the contract's key, `stream`, `column`, `old` and `new`.
    terms: pl.DataFrame
    #: What cannot be valued on the old date, and on the new. Unless its value was reported, it has no steps.
    old_rejects: pl.DataFrame
    new_rejects: pl.DataFrame


def analyse_change(before: pl.DataFrame, after: pl.DataFrame, old: Valuation, new: Valuation) -> Change:
    """Of typed contracts with `line` and `contract_id`. A column `reported` gives a contract's value as it was sent."""
    key = ["contract_id", *["carrier"] * ("carrier" in before.columns and "carrier" in after.columns)]
    before, after = _in_force(before, old), _in_force(after, new)
    start, old_rejects = _cents(before, old)
    aged, rolled = _cents(before, replace(old, on=new.on)).rows, _cents(before, new).rows
    end, new_rejects = _cents(after, new)
    opening = _by_contract(
        before, key, start=start["value"], paid=aged["paid"] - start["paid"], aged=aged["value"], rolled=rolled["value"]
    )
    closing = _by_contract(after, key, end=end["value"])
    both = opening.rename({"reported": "opening", "given": "was"}).join(
        closing.rename({"reported": "closing", "given": "is"}),
        on=key,
        how="full",
        coalesce=True,
        nulls_equal=True,
        maintain_order="right_left",
    )
    steps = _steps(both, key)
    return Change(steps, _changed_terms(before, after, steps, key), old_rejects, new_rejects)


def with_notes(change: Change) -> pl.DataFrame:
    """Its steps with a `note` that names what changed, and the list of those terms, `changed`."""
    key = [name for name in ("contract_id", "carrier") if name in change.terms.columns]
    said = pl.format("{} from {} to {}", "column", c("old").fill_null("none"), c("new").fill_null("none"))
    in_stream = pl.when(c("column") != "stream").then(pl.format("of stream {}", "stream"))
    notes = (
        change.terms.with_columns(note=pl.concat_str(said, in_stream, separator=" ", ignore_nulls=True))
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
    """Of two books as they were read; and the rejects of each. A rejected contract is neither new nor gone."""
    check_order(old.on, new.on)
    change = analyse_change(before.rows, after.rows, old, new)
    rejects = [gather([before.rejects, change.old_rejects]), gather([after.rejects, change.new_rejects])]
    unread = pl.concat([before.rejects["contract_id"], after.rejects["contract_id"]]).implode()
    steps = with_notes(change).filter(~c("contract_id").is_in(unread) | (c("was") & c("is")))
    return steps.select("contract_id", *AMOUNTS, "note", *{"carrier"} & set(steps.columns), **labels(old, new)), rejects


def check_order(old: date, new: date) -> None:
    if old > new:
        raise InputError(f"the old date, {old}, is after the new, {new}; give the earlier first")


def labels(old: Valuation, new: Valuation) -> dict[str, pl.Expr]:
    """What each side was valued on."""
    sides = {"opening": old.labels(), "closing": new.labels()}
    return {
        f"{side}_{name.removeprefix('valuation_')}": said[name]
        for name in sides["opening"]
        for side, said in sides.items()
    }


def _in_force(contracts: pl.DataFrame, valuation: Valuation) -> pl.DataFrame:
    """One with no payout has no value, unless one was reported."""
    rows = complete(contracts, (*TERMS, _STREAM)).with_columns(c("as_of").fill_null(valuation.on))
    rows = rows if "reported" in rows.columns else rows.with_columns(reported=pl.lit(None, pl.Float64))
    why = set_aside(rows)
    return rows.filter(why.is_null() | ((why == "no payout") & c("reported").is_not_null()))


def _in_cents(name: str) -> pl.Expr:
    return (c(name) * 100).round().cast(pl.Int64)


def _cents(rows: pl.DataFrame, valuation: Valuation) -> Sifted:
    """Each row's `value` and what it has `paid`; empty where it cannot be valued."""
    valued, rejects = value_contracts(rows, valuation)
    found = valued.select("line", value=_in_cents("income_value"), paid=_in_cents("cumulative_payments"))
    if rejects.height:
        found = rows.select("line").join(found, on="line", how="left", maintain_order="left")
    return Sifted(found, rejects)


def _by_contract(rows: pl.DataFrame, key: list[str], **amounts: pl.Series) -> pl.DataFrame:
    """A contract has an amount only if every stream of it has."""
    found = rows.select(*key, _in_cents("reported"), **amounts)
    if rows["stream"].count():
        sums = (pl.when(c(name).null_count() == 0).then(c(name).sum()) for name in amounts)
        found = found.group_by(key, maintain_order=True).agg(c("reported").first(), *sums)
    return found.with_columns(given=True)


def _steps(both: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    was, stays = c("was"), c("was") & c("is")
    sides = both.with_columns(c("was", "is").fill_null(False)).with_columns(
        opening=pl.when(was).then(c("opening").fill_null(c("start"))).otherwise(0),
        closing=pl.when("is").then(c("closing").fill_null(c("end"))).otherwise(0),
    )
    explained = {
        "payments": pl.when(stays).then(-c("paid")),
        "time": pl.when(stays).then(c("aged") - c("start") + c("paid")),
        "rates": pl.when(stays).then(c("rolled") - c("aged")),
        "terms": pl.when(stays).then(c("end") - c("rolled")),
        "new": pl.when(~was).then("closing"),
        "gone": pl.when(~c("is")).then(-c("opening")),
    }
    return (
        sides.drop_nulls(["opening", "closing"])
        .with_columns(**{name: step.fill_null(0) for name, step in explained.items()})
        .with_columns(unexplained=c("closing") - c("opening") - pl.sum_horizontal(*explained))
        .select(*key, (c(AMOUNTS) / 100).round(2), "was", "is")
    )


def _may_have_changed(before: pl.DataFrame, after: pl.DataFrame, steps: pl.DataFrame) -> pl.Series:
    """The ids of the few whose terms moved their value, or that have a row which the other side has not."""
    old, new = (rows.drop(ROLLING, strict=False).hash_rows() for rows in (before, after))
    only_old = before["contract_id"].filter(~old.is_in(new.implode()))
    only_new = after["contract_id"].filter(~new.is_in(old.implode()))
    return pl.concat([only_old, only_new, steps["contract_id"].filter(steps["terms"] != 0)])


def _changed_terms(before: pl.DataFrame, after: pl.DataFrame, steps: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """A payment that has risen as its contract says, give or take a cent, is no change."""
    names = [term.name for term in TERMS if before[term.name].count() or after[term.name].count()]
    names = [*dict.fromkeys([*names, "payment", "premium", "cola_pct", "cola_type"])]
    old, new = (rows.select(*key, "stream", *names, given=True) for rows in (before, after))
    suspect = c("contract_id").is_in(_may_have_changed(old, new, steps).implode())
    old, new = old.filter(suspect), new.filter(suspect)
    pairs = old.join(new, on=[*key, "stream"], how="full", coalesce=True, nulls_equal=True, suffix="_new").join(
        steps.filter(suspect, "was", "is").select(*key, "terms", "closing"), on=key, nulls_equal=True
    )
    paired = c("given").is_not_null() & c("given_new").is_not_null()
    moved = c("terms").abs() > 0.02 + 0.01 * (c("closing") + c("premium").fill_null(0)) / c("payment")
    differs = {name: paired & c(name).ne_missing(c(f"{name}_new")) for name in names}
    differs["payment"] &= moved | ~RISES
    for name in (name for name in ROLLING if name in differs):
        others = [differ for other, differ in differs.items() if other not in ROLLING[ROLLING.index(name) :]]
        differs[name] &= moved & ~(pl.any_horizontal(others) | ~paired).any().over(key)
    flags = pairs.select(**differs)

    def listed(rows: pl.DataFrame, name: str, was: pl.Expr, now: pl.Expr) -> pl.DataFrame:
        return rows.select(*key, "stream", column=pl.lit(name), old=was.cast(pl.String), new=now.cast(pl.String))

    def shown(name: str, suffix: str) -> pl.Expr:
        cell = c(name + suffix)
        return cell.round(2).cast(pl.Decimal(38, 2), strict=False) if BY_NAME[name].kind == "money" else cell

    found = [listed(pairs.filter(flags[name]), name, shown(name, ""), shown(name, "_new")) for name in names]
    one_side = (pl.when(given).then(c("stream").fill_null("the only one")) for given in ("given", "given_new"))
    return pl.concat([*found, listed(pairs.filter(~paired), "stream", *one_side)])
