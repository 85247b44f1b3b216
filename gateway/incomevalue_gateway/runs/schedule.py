"""Revaluing stored books on a schedule."""

import datetime as dt
from collections.abc import Container
from typing import get_args

from incomevalue_gateway.runs.ordering import order_run
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.participants import Cadence
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

_DAY = dt.timedelta(days=1)
_FRIDAY = 5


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
    cadences = [cadence for cadence in get_args(Cadence) if _is_wanted(cadence, carrier, feed, config)]
    coming = (last_due(cadence, at + days * _DAY, config) for cadence in cadences for days in range(1, 33))
    return min((run for run in coming if run[0] > at), default=None)


def order_due_runs(home: Home, config: Config, at: dt.datetime, uploading: Container[str] = ()) -> None:
    """However many were missed, only the latest is made up. A feed that came in time is read first."""
    for seen in home.ledger.all(Carrier):
        for cadence in get_args(Cadence):
            due, date = last_due(cadence, at, config)
            if due <= seen.scheduled.get(cadence, seen.created):
                continue
            with home.ledger.changing() as records:
                if seen.id in uploading or any(feed.carrier in (None, seen.id) for feed in records.all(Feed, "queued")):
                    continue
                carrier = records.get(Carrier, seen.id)
                feed = records.get(Feed, carrier.feed)
                asked_for = records.all(
                    Run, "waiting", "valuing", "held", "sealed", "delivered", feed=feed.id, date=str(date)
                )
                if _is_wanted(cadence, carrier, feed, config) and not any(run.cadence is None for run in asked_for):
                    order_run(records, feed, date, cadence)
                carrier.scheduled[cadence] = due
                records.put(carrier)
