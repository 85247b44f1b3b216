"""These queries give the operator's view of the participants, for both `status` and the metrics."""

import datetime as dt
from contextlib import suppress
from typing import Any

from incomevalue.actuarial.curve import Curve
from incomevalue.market.published import YieldCurve
from incomevalue.messaging.history import CURVES, History
from incomevalue_gateway.runs.schedule import next_run
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.sent import sent_runs
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

_DAY = dt.timedelta(days=1)


def carriers(home: Home, config: Config, at: dt.datetime) -> list[dict[str, Any]]:
    """Describe each carrier's book and next run. A registered carrier is listed even before it has a book."""
    with home.ledger.reading() as records:
        with_books = {carrier.id: carrier for carrier in records.all(Carrier)}
        numbers = config.participants.numbers("carrier") if config.participants else list(with_books)
        return [_describe_carrier(records, number, with_books.get(number), config, at) for number in sorted(numbers)]


def _describe_carrier(
    records: Records, number: str, carrier: Carrier | None, config: Config, at: dt.datetime
) -> dict[str, Any]:
    entry = config.registration(number)
    feed = records.get(Feed, carrier.feed) if carrier else None
    due = next_run(carrier, feed, config, at) if carrier and feed else None
    sent = sent_runs(records, number)
    today = at.astimezone(config.timezone).date()
    if feed:
        since_feed = at - feed.created
    elif entry:  # its first feed has been awaited since it was registered
        since_feed = at - entry.added
    else:
        since_feed = dt.timedelta()
    feed_days = entry.feed_days if entry and entry.feed_days else config.feed_days
    return {
        "carrier": number,
        "name": entry.name if entry else None,
        "book": feed.id if feed else None,
        "as_of": str(feed.effective_date) if feed else None,
        "age_days": (today - feed.effective_date).days if feed else None,
        "contracts": feed.total.contracts if feed else None,
        "carried": sent[-1].carried if sent else 0,
        "next_run": due.time.isoformat(timespec="minutes") if due else None,
        "next_valuation_date": str(due.valuation_date) if due else None,
        "days_since_feed": since_feed.days,
        "overdue": since_feed > feed_days * _DAY,
    }


def uncollected(home: Home, at: dt.datetime) -> list[dict[str, Any]]:
    """Return, for each outbox that has files, their number and the age of the oldest."""
    outboxes = []
    for folder in sorted(home.outbox.glob("[!.]*")):
        times = []
        for path in folder.glob("[!.]*"):
            with suppress(FileNotFoundError):  # it has just been collected
                times.append(path.lstat().st_mtime)
        if times:
            age_days = (at.timestamp() - min(times)) / _DAY.total_seconds()
            oldest_days = round(max(age_days, 0), 1)
            outboxes.append({"participant": folder.name, "files": len(times), "oldest_days": oldest_days})
    return outboxes


def on_revised_curves(home: Home, config: Config, history: History, at: dt.datetime) -> list[dict[str, Any]]:
    """List the runs of the last `keep_books_days` whose curve has since been revised or withdrawn.

    A run that a later one has corrected is left out.
    """
    with home.ledger.reading() as records:
        runs = records.since(Run, "delivered", at - config.keep_books_days * _DAY)
    latest = {(run.carrier, run.date, run.cadence): run for run in sorted(runs, key=lambda run: run.turn)}
    curves = history.by_date(CURVES)
    revised = []
    for run in latest.values():
        asked_for = latest.get((run.carrier, run.date, None))  # such a run corrects those of every cadence
        if run.assumptions is None or (asked_for and asked_for.turn > run.turn):
            continue
        used = run.assumptions.curve
        day = used.date or dt.date.fromisoformat(used.name[:10])  # format 1 has the date only in the name
        in_force = YieldCurve.model_validate_json(curves[day]).for_discounting() if day in curves else None
        if in_force and _gives_the_same_values(used, in_force):
            continue
        revised.append(
            {
                "id": run.id,
                "carrier": run.carrier,
                "valuation_date": str(run.date),
                "curve": used.name,
                "now": in_force.name if in_force else "withdrawn",
            }
        )
    return revised


def _gives_the_same_values(used: Curve, in_force: Curve) -> bool:
    """Compare two curves' rates and bases. If the one that was used names no basis, only the rates are compared."""
    has_same_basis = not used.basis or used.basis == in_force.basis
    return used.terms == in_force.terms and used.rates == in_force.rates and has_same_basis


def not_allowed_warnings(home: Home, config: Config) -> list[str]:
    """Return a sentence for each stored book, or distributor in one, that the register or the settings do not allow."""
    problems = []
    with home.ledger.reading() as records:
        for carrier in records.all(Carrier):
            accepted = records.get(Feed, carrier.feed).accepted
            if not config.admits("carrier", carrier.id):
                what = "a registered carrier" if config.owns(carrier.id) else "among own_carriers"
                problems.append(f"{carrier.id} has a book, and is not {what}, so it has no runs")
                continue
            problems += [
                f"{tally.contracts:,} contracts of {carrier.id} are for {number}, which the register does not allow"
                for number, tally in accepted.items()
                if not config.allows(carrier.id, number)
            ]
    return problems
