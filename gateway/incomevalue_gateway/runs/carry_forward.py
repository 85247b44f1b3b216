"""No contract just vanishes: a rejected one keeps its last good value, and a terminated one goes out a last time."""

import datetime as dt

import polars as pl

from incomevalue.actuarial.contracts import STATUS
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.files.feeds.whole_feed import keep_whole_contracts
from incomevalue.pvf.limits import reject_uncoded
from incomevalue_gateway.runs.compare import last_rows, valuation_of
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.sent import EXTRAS, absent_from, extras_of
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import ABSENT, Feed

c = pl.col
#: The most contracts that one reminder names.
_MOST_NAMED = 10


def feeds_between(records: Records, first: Feed, feed: Feed) -> list[Feed]:
    """List the books that a carrier had after `first` and before `feed`, and that are still kept."""
    if feed.restates:
        return []
    between = []
    for other in records.after(first, "accepted"):
        was_its_book = other.carrier == feed.carrier and not other.restates
        if was_its_book and other.serial < feed.serial and not other.swept:
            between.append(other)
    return between


def why_missing(home: Home, last: Run, run: Run, missing: pl.Series, rejects: pl.DataFrame) -> pl.DataFrame:
    """Say `why` each of the last run's contracts in `missing` is not in this run: rejected, terminated or dropped.

    `rejects` are the run's own. A feed between the two runs may have been the one to say that a contract is terminated.
    """
    with home.ledger.reading() as records:
        feed = records.get(Feed, run.feed)
        between = feeds_between(records, records.get(Feed, last.feed), feed)
    absent = absent_from(home, feed.id)
    # The newest source comes first, since the first reason that is given for a contract is the one that holds.
    sources = [ABSENT.to_frame(), rejects.select("contract_id", why=pl.lit("rejected")), absent]
    for other in reversed(between):
        sources.append(absent_from(home, other.id).filter(why="terminated"))
    reasons = pl.concat(sources, how="diagonal").unique("contract_id", keep="first")
    # A rejected row whose id is lost may be any of the contracts for which no reason is given.
    default_reason = "rejected" if absent["contract_id"].null_count() else "dropped"
    return (
        missing.to_frame("contract_id")
        .join(reasons, on="contract_id", how="left")
        .with_columns(c("why").fill_null(default_reason))
    )


def extras_for(home: Home, last: Run, run: Run, missing: pl.DataFrame, live: pl.Series, config: Config) -> pl.DataFrame:
    """Return the contracts that a run sends besides those of its book, with the columns of `sent.EXTRAS`.

    `missing` comes from `why_missing`, and `live` has the ids that the run has valued. A contract that is past
    `carry_days` stays as `expired`, so that the carrier is still reminded of it.
    """
    parts = [EXTRAS.to_frame()]
    if last.date <= run.date:
        parts.append(_still_to_report(home, last, run.date, live))
        terminated = missing.filter(why="terminated")
        if terminated.height:
            parts.append(_as_terminated(last_rows(home, last, terminated["contract_id"]), terminated))
        rejected = missing.filter(why="rejected")
        if config.carry_days and rejected.height:
            parts.append(_as_carried(last_rows(home, last, rejected["contract_id"]), last, run.date, config.carry_days))
    extras = pl.concat(parts, how="diagonal")
    allowed = [number for number in extras["distributor"].unique() if config.allows(run.carrier, number)]
    extras = extras.filter(c("distributor").is_in(allowed)).with_columns(line=pl.int_range(pl.len()))
    if extras.is_empty():
        return extras
    # The profile may have changed, and may have no code for a contract that once went out.
    return keep_whole_contracts(*reject_uncoded(extras, config.load_profile())).rows


def _still_to_report(home: Home, last: Run, on: dt.date, live: pl.Series) -> pl.DataFrame:
    """Return the last run's terminated contracts that a run on this date must report, unless they are live again."""
    # A correction replaces the file for its date, so it must repeat what that file reported.
    is_unreported = c("told").is_null() | (c("told") >= on)
    terminated = extras_of(home, last).filter(is_unreported, why="terminated")
    if terminated.is_empty():
        return terminated
    return terminated.filter(~c("contract_id").is_in(live.implode()))


def _as_terminated(rows: pl.DataFrame, terminated: pl.DataFrame) -> pl.DataFrame:
    """Give contracts, as they last went out, the status `terminated` and a value of zero.

    A carrier that sends PVFs has given the reason in its own records, which go out in place of the last ones.
    """
    if "records" in rows.columns and "records" in terminated.columns:
        matched = rows.select("contract_id").join(terminated, on="contract_id", how="left", maintain_order="left")
        newest_records = pl.coalesce(matched["records"], "records")
        rows = rows.with_columns(records=pl.when(c("records").is_not_null()).then(newest_records))
    return rows.with_columns(why=pl.lit("terminated"), status=pl.lit("terminated", STATUS.dtype), income_value=0.0)


def _as_carried(rows: pl.DataFrame, last: Run, on: dt.date, carry_days: int) -> pl.DataFrame:
    """Give contracts, as they last went out, their last good value. Mark each as `carried` or `expired`."""
    already_carried = rows.drop_nulls("value_date")
    # The others come from the last run's book. Its values are not kept, so they are worked out again as they were then.
    from_book = rows.filter(c("value_date").is_null()).drop("income_value")
    valued = keep_whole_contracts(*value_contracts(from_book, valuation_of(last))).rows
    newly_carried = from_book.join(valued.select("line", "income_value"), on="line").with_columns(value_date=last.date)
    carried = pl.concat([already_carried, newly_carried], how="diagonal")
    is_recent = c("value_date") >= on - dt.timedelta(days=carry_days)
    return carried.with_columns(why=pl.when(is_recent).then(pl.lit("carried")).otherwise(pl.lit("expired")))


def reminders(carried: pl.DataFrame, on: dt.date, carry_days: int) -> list[str]:
    """Remind a carrier of the rows that it has yet to fix, in a sentence for each `value_date` in `carried`."""
    sentences = []
    by_date = carried.select("contract_id", "value_date").unique().partition_by("value_date", as_dict=True)
    for (value_date,), contracts in sorted(by_date.items()):
        ids = contracts["contract_id"].sort()
        named = ", ".join(ids[:_MOST_NAMED])
        if ids.len() > _MOST_NAMED:
            named += f" and {ids.len() - _MOST_NAMED:,} more"
        rows = "rows" if ids.len() > 1 else "row"
        until = value_date + dt.timedelta(days=carry_days)
        fate = f"is sent until {until}" if on <= until else f"has not been sent since {until}"
        sentences.append(f"fix the rejected {rows} of {named}: the last good value, of {value_date}, {fate}")
    return sentences
