"""No contract just vanishes: a rejected one keeps its last good value, and a terminated one goes out a last time."""

import datetime as dt

import polars as pl

from incomevalue.actuarial.contracts import STATUS
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.files.feeds.whole_feed import whole_contracts
from incomevalue.pvf.limits import without_codes
from incomevalue_gateway.runs.compare import last_rows, valuation_of
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.sent import EXTRAS, absent_from, extras_of
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import ABSENT, Feed

c = pl.col
_NAMED = 10


def feeds_between(records: Records, first: Feed, feed: Feed) -> list[Feed]:
    """List the books that a carrier had after one feed and before another, and that are still kept."""
    if feed.restates:
        return []
    later = records.after(first, "accepted")
    theirs = [other for other in later if other.carrier == feed.carrier and other.serial < feed.serial]
    return [other for other in theirs if not (other.restates or other.swept)]


def why_missing(home: Home, last: Run, run: Run, missing: pl.Series, rejects: pl.DataFrame) -> pl.DataFrame:
    """For each contract of the last run that this one lacks: `rejected`, `terminated` or `dropped`.

    A feed between the two runs may have been the one to say that it is terminated.
    """
    with home.ledger.reading() as records:
        feed = records.get(Feed, run.feed)
        between = feeds_between(records, records.get(Feed, last.feed), feed)
    said = [
        rejects.select("contract_id", why=pl.lit("rejected")),
        (own := absent_from(home, feed.id)),
        *(absent_from(home, other.id).filter(why="terminated") for other in reversed(between)),
    ]
    known = pl.concat([ABSENT.to_frame(), *said], how="diagonal").unique("contract_id", keep="first")
    unsaid = "rejected" if own["contract_id"].null_count() else "dropped"  # a row whose id is lost may be any of them
    return (
        missing.to_frame("contract_id")
        .join(known, on="contract_id", how="left")
        .with_columns(c("why").fill_null(unsaid))
    )


def extras_for(home: Home, last: Run, run: Run, missing: pl.DataFrame, live: pl.Series, config: Config) -> pl.DataFrame:
    """As in `sent.EXTRAS`. One that is past `carry_days` stays as `expired`, so the carrier is still reminded."""
    found = [EXTRAS.to_frame()]
    if last.date <= run.date:
        untold = c("told").is_null() | (c("told") >= run.date)  # a correction replaces a file, so must say it again
        earlier = extras_of(home, last).filter(untold, why="terminated")
        found.append(earlier.filter(~c("contract_id").is_in(live.implode())) if earlier.height else earlier)
        if (ended := missing.filter(why="terminated")).height:
            found.append(_terminated(last_rows(home, last, ended["contract_id"]), ended))
        if config.carry_days and (rejected := missing.filter(why="rejected")).height:
            found.append(_carried(last_rows(home, last, rejected["contract_id"]), last, run.date, config.carry_days))
    extras = pl.concat(found, how="diagonal")
    allowed = [number for number in extras["distributor"].unique() if config.allows(run.carrier, number)]
    extras = extras.filter(c("distributor").is_in(allowed)).with_columns(line=pl.int_range(pl.len()))
    return whole_contracts(*without_codes(extras, config.codes())).rows if extras.height else extras


def _terminated(rows: pl.DataFrame, ended: pl.DataFrame) -> pl.DataFrame:
    """A carrier that sends PVFs has said why in its own records, which go out in place of the last."""
    if "records" in rows.columns and "records" in ended.columns:
        theirs = rows.select("contract_id").join(ended, on="contract_id", how="left", maintain_order="left")["records"]
        rows = rows.with_columns(records=pl.when(c("records").is_not_null()).then(pl.coalesce(theirs, "records")))
    return rows.with_columns(why=pl.lit("terminated"), status=pl.lit("terminated", STATUS.dtype), income_value=0.0)


def _carried(rows: pl.DataFrame, last: Run, on: dt.date, days: int) -> pl.DataFrame:
    """The value of one from the last run's book is worked out again, as it was then."""
    fresh = rows.filter(c("value_date").is_null()).drop("income_value")
    valued = whole_contracts(*value_contracts(fresh, valuation_of(last))).rows
    fresh = fresh.join(valued.select("line", "income_value"), on="line").with_columns(value_date=last.date)
    carried = pl.concat([rows.drop_nulls("value_date"), fresh], how="diagonal")
    in_time = c("value_date") >= on - dt.timedelta(days)
    return carried.with_columns(why=pl.when(in_time).then(pl.lit("carried")).otherwise(pl.lit("expired")))


def reminders(held_over: pl.DataFrame, on: dt.date, days: int) -> list[str]:
    """For the carrier, of contracts whose rows it has yet to mend, from their `contract_id` and `value_date`."""
    found = []
    by_date = held_over.select("contract_id", "value_date").unique().partition_by("value_date", as_dict=True)
    for (day,), rows in sorted(by_date.items()):
        ids, until = rows["contract_id"].sort(), day + dt.timedelta(days)
        named = ", ".join(ids[:_NAMED]) + f" and {ids.len() - _NAMED:,} more" * (ids.len() > _NAMED)
        fate = f"is sent until {until}" if on <= until else f"has not been sent since {until}"
        found.append(f"mend the rejected row{'s' * (ids.len() > 1)} of {named}: the last good value, of {day}, {fate}")
    return found
