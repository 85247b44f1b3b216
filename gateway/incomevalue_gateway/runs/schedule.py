"""Revaluing stored books on a schedule."""

import datetime as dt
from collections.abc import Container
from typing import get_args

from incomevalue_gateway.runs.order import order_run
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.participants import Cadence
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

_DAY = dt.timedelta(days=1)
_FRIDAY = 5
#: A clock may be set back by this much in the ordinary way. The schedule then just waits for it.
_SMALL_STEP = dt.timedelta(hours=1)


def last_due(cadence: Cadence, at: dt.datetime, config: Config) -> tuple[dt.datetime, dt.date]:
    """The most recent time that a run was due, and the date that it values."""
    local = at.astimezone(config.timezone)
    day = local.date() - (local.time() < config.run_at) * _DAY
    if cadence == "monthly":
        day = day.replace(day=1)
        valued = day - _DAY
    elif cadence == "weekly":
        day -= (day.isoweekday() - config.weekday) % 7 * _DAY
        valued = day - ((day.isoweekday() - _FRIDAY) % 7 or 7) * _DAY
    else:
        day = _weekday_by(day)
        valued = _weekday_by(day - _DAY)
    return dt.datetime.combine(day, config.run_at, config.timezone), valued


def _weekday_by(day: dt.date) -> dt.date:
    return day - max(day.isoweekday() - _FRIDAY, 0) * _DAY


def _is_wanted(cadence: Cadence, carrier: Carrier, feed: Feed, config: Config) -> bool:
    distributors = (number for number in {*feed.accepted, *carrier.holders} if config.allows(carrier.id, number))
    return any(config.distributor(number).kinds(cadence) for number in distributors)


def next_run(carrier: Carrier, feed: Feed, config: Config, at: dt.datetime) -> tuple[dt.datetime, dt.date] | None:
    """When it is due, and the date that it values."""
    coming = []
    for cadence in get_args(Cadence):
        if _is_wanted(cadence, carrier, feed, config):
            seen_to = _seen_to(carrier, cadence)
            after = at if seen_to > at + _SMALL_STEP else max(at, seen_to)
            runs = (last_due(cadence, at + days * _DAY, config) for days in range(1, 33))
            coming += [run for run in runs if run[0] > after]
    return min(coming, default=None)


def _seen_to(carrier: Carrier, cadence: Cadence) -> dt.datetime:
    return carrier.scheduled.get(cadence, carrier.created)


def order_due_runs(home: Home, config: Config, at: dt.datetime, uploading: Container[str] = ()) -> None:
    """However many were missed, only the latest is made up. A feed that came in time is read first."""
    for seen in home.ledger.all(Carrier):
        for cadence in get_args(Cadence):
            due, date = last_due(cadence, at, config)
            clock_went_back = _seen_to(seen, cadence) > at + _SMALL_STEP
            if due <= _seen_to(seen, cadence) and not clock_went_back:
                continue
            with home.ledger.changing() as records:
                if seen.id in uploading or any(feed.could_be_from(seen.id) for feed in records.all(Feed, "queued")):
                    continue
                carrier = records.get(Carrier, seen.id)
                feed = records.get(Feed, carrier.feed)
                is_owed = _is_wanted(cadence, carrier, feed, config) and not _has_a_run(records, feed, date, cadence)
                if clock_went_back:
                    runs = records.all(Run, carrier=carrier.id, cadence=cadence)
                    is_owed = is_owed and carrier.created < due and not _covers(runs, date)
                    _discard_early_runs(records, runs, date)
                if is_owed:
                    order_run(records, feed, date, cadence)
                carrier.scheduled[cadence] = due
                records.put(carrier)


def _has_a_run(records: Records, book: Feed, date: dt.date, cadence: Cadence) -> bool:
    """Tell whether these files have been asked for already, from this book or from a feed that came after it."""
    states = ("waiting", "valuing", "held", "sealed", "delivered")
    for run in records.all(Run, *states, carrier=book.carrier or "", date=str(date)):
        valued = records.find(Feed, run.feed)
        if valued is None or valued.serial < book.serial:
            continue
        if run.cadence is None:
            return True
        # The schedule comes to a date twice only if the clock was wrong. If it was fast, the run had an older curve.
        if run.cadence == cadence and (run.assumptions is None or run.assumptions.curve.date == date):
            return True
    return False


def _covers(runs: list[Run], date: dt.date) -> bool:
    """Tell whether a cadence had its run for this date, or has gone on to a later one."""
    for run in runs:
        if run.date == date and run.state != "superseded":
            return True
        if run.date > date and run.assumptions is not None:
            return True
    return False


def _discard_early_runs(records: Records, runs: list[Run], last_due_date: dt.date) -> None:
    """They are ordered again when their time comes."""
    for run in runs:
        if run.state == "waiting" and run.date > last_due_date:
            run.discard()
            run.note = "since the clock has gone back to before it was due"
            records.put(run)
