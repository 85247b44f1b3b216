"""Each carrier's stored book is valued on a schedule: weekly, monthly or daily, as its distributors ask."""

import datetime as dt
from collections.abc import Container
from typing import NamedTuple, get_args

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
#: Every cadence falls due within this many days.
_DAYS_AHEAD = 32


class Due(NamedTuple):
    """Says when a scheduled run is due, and which date it values."""

    time: dt.datetime
    valuation_date: dt.date


def last_due(cadence: Cadence, at: dt.datetime, config: Config) -> Due:
    """Return the latest run of a cadence that was due by this time.

    A monthly run values the last day of the month before, a weekly run the Friday before, and a daily run the weekday
    before.
    """
    local = at.astimezone(config.timezone)
    day = local.date()
    if local.time() < config.run_at:
        day -= _DAY
    if cadence == "monthly":
        day = day.replace(day=1)
        valuation_date = day - _DAY
    elif cadence == "weekly":
        day = _latest_day_of_week(config.weekday, day)
        valuation_date = _latest_day_of_week(_FRIDAY, day - _DAY)
    else:
        day = _latest_weekday(day)
        valuation_date = _latest_weekday(day - _DAY)
    return Due(dt.datetime.combine(day, config.run_at, config.timezone), valuation_date)


def _latest_day_of_week(day_of_week: int, day: dt.date) -> dt.date:
    """Return the latest date, up to `day`, that falls on this day of the week. Monday is 1."""
    days_back = (day.isoweekday() - day_of_week) % 7
    return day - days_back * _DAY


def _latest_weekday(day: dt.date) -> dt.date:
    """Return `day` itself or, if that is a Saturday or a Sunday, the Friday before."""
    if day.isoweekday() > _FRIDAY:
        return _latest_day_of_week(_FRIDAY, day)
    return day


def _is_wanted(cadence: Cadence, carrier: Carrier, feed: Feed, config: Config) -> bool:
    """Tell whether any of a carrier's distributors gets a file at this cadence."""
    distributors = (number for number in {*feed.accepted, *carrier.holders} if config.allows(carrier.id, number))
    return any(config.distributor(number).kinds(cadence) for number in distributors)


def _handled_until(carrier: Carrier, cadence: Cadence) -> dt.datetime:
    """Return the time up to which a carrier is owed no run of this cadence."""
    return carrier.scheduled.get(cadence, carrier.created)


def _clock_went_back(handled_until: dt.datetime, at: dt.datetime) -> bool:
    return handled_until > at + _SMALL_STEP


def next_run(carrier: Carrier, feed: Feed, config: Config, at: dt.datetime) -> Due | None:
    """Return a carrier's next scheduled run, or None if no distributor wants one."""
    coming = []
    for cadence in get_args(Cadence):
        if not _is_wanted(cadence, carrier, feed, config):
            continue
        handled_until = _handled_until(carrier, cadence)
        after = at if _clock_went_back(handled_until, at) else max(at, handled_until)
        for days in range(1, _DAYS_AHEAD + 1):
            due = last_due(cadence, at + days * _DAY, config)
            if due.time > after:
                coming.append(due)
    return min(coming, default=None)


def order_due_runs(home: Home, config: Config, at: dt.datetime, uploading: Container[str] = ()) -> None:
    """Order the scheduled runs that are due. However many of a cadence were missed, only the latest is ordered.

    A feed that came in time is read first, so a carrier is passed over while it is `uploading` or may have one queued.
    """
    for carrier in home.ledger.all(Carrier):
        for cadence in get_args(Cadence):
            due = last_due(cadence, at, config)
            handled_until = _handled_until(carrier, cadence)
            clock_went_back = _clock_went_back(handled_until, at)
            if due.time <= handled_until and not clock_went_back:
                continue
            with home.ledger.changing() as records:
                if carrier.id not in uploading and not _may_have_a_queued_feed(records, carrier.id):
                    _order_if_owed(records, carrier.id, cadence, due, config, clock_went_back=clock_went_back)


def _may_have_a_queued_feed(records: Records, carrier: str) -> bool:
    return any(feed.could_be_from(carrier) for feed in records.all(Feed, "queued"))


def _order_if_owed(
    records: Records, carrier_id: str, cadence: Cadence, due: Due, config: Config, *, clock_went_back: bool
) -> None:
    """Order a run that is due, if it is wanted and does not exist. Either way, record its time as handled."""
    carrier = records.get(Carrier, carrier_id)
    feed = records.get(Feed, carrier.feed)
    date = due.valuation_date
    is_owed = _is_wanted(cadence, carrier, feed, config) and not _has_a_run(records, feed, date, cadence)
    if clock_went_back:
        # The time that was handled cannot be believed, so the runs themselves must show what is owed.
        runs = records.all(Run, carrier=carrier.id, cadence=cadence)
        is_owed = is_owed and carrier.created < due.time and not _covers(runs, date)
        _discard_early_runs(records, runs, date)
    if is_owed:
        order_run(records, feed, date, cadence)
    carrier.scheduled[cadence] = due.time
    records.put(carrier)


def _has_a_run(records: Records, book: Feed, date: dt.date, cadence: Cadence) -> bool:
    """Tell whether these files have been ordered already, from this book or from a feed that came after it."""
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
    """Tell whether a cadence had its run for this date, or has started one for a later date."""
    for run in runs:
        if run.date == date and run.state != "superseded":
            return True
        if run.date > date and run.assumptions is not None:
            return True
    return False


def _discard_early_runs(records: Records, runs: list[Run], last_due_date: dt.date) -> None:
    """Discard the waiting runs that a fast clock ordered too soon. They are ordered again when their time comes."""
    for run in runs:
        if run.state == "waiting" and run.date > last_due_date:
            run.discard()
            run.note = "since the clock has gone back to before it was due"
            records.put(run)
