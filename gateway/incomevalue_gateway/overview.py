"""The operator's view of the participants, for `status` and for the metrics alike."""

import datetime as dt
from contextlib import suppress
from typing import Any

from incomevalue.market.published import YieldCurve
from incomevalue.messaging.history import CURVES, History
from incomevalue_gateway.runs.schedule import next_run
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.sent import sent_runs
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

_DAY = dt.timedelta(days=1)


def carriers(home: Home, config: Config, at: dt.datetime) -> list[dict[str, Any]]:
    """Each one's book and its next run. One that is registered is listed before it has a book."""
    found = []
    with home.ledger.reading() as records:
        stored = {carrier.id: carrier for carrier in records.all(Carrier)}
        for number in sorted(config.participants.numbers("carrier") if config.participants else stored):
            entry, carrier = config.registration(number), stored.get(number)
            feed = records.get(Feed, carrier.feed) if carrier else None
            coming = next_run(carrier, feed, config, at) if carrier and feed else None
            sent = sent_runs(records, number)
            heard = feed.created if feed else entry.added if entry else at
            found.append(
                {
                    "carrier": number,
                    "name": entry and entry.name,
                    "book": feed and feed.id,
                    "as_of": feed and str(feed.effective_date),
                    "age_days": feed and (at.astimezone(config.timezone).date() - feed.effective_date).days,
                    "contracts": feed and feed.total.contracts,
                    "carried": sent[-1].carried if sent else 0,
                    "next_run": coming and coming[0].isoformat(timespec="minutes"),
                    "next_valuation_date": coming and str(coming[1]),
                    "days_since_feed": (at - heard).days,
                    "overdue": at - heard > ((entry and entry.feed_days) or config.feed_days) * _DAY,
                }
            )
    return found


def uncollected(home: Home, at: dt.datetime) -> list[dict[str, Any]]:
    """For each outbox that has files, how many, and the age of the oldest."""
    found = []
    for folder in sorted(home.outbox.glob("[!.]*")):
        times = []
        for path in folder.glob("[!.]*"):
            with suppress(FileNotFoundError):
                times.append(path.lstat().st_mtime)
        if times:
            age = (at.timestamp() - min(times)) / _DAY.total_seconds()
            found.append({"participant": folder.name, "files": len(times), "oldest_days": round(max(age, 0), 1)})
    return found


def on_revised_curves(home: Home, config: Config, history: History, at: dt.datetime) -> list[dict[str, Any]]:
    """The runs of the last `keep_books_days` whose curve is no longer in force, and that no later run has corrected."""
    with home.ledger.reading() as records:
        runs = records.since(Run, "delivered", at - config.keep_books_days * _DAY)
    latest = {(run.carrier, run.date, run.cadence): run for run in sorted(runs, key=lambda run: run.turn)}
    curves, found = history.by_date(CURVES), []
    for run in latest.values():
        asked_for = latest.get((run.carrier, run.date, None), run)
        if run.assumptions is None or asked_for.turn > run.turn:
            continue
        used = run.assumptions.curve
        day = used.date or dt.date.fromisoformat(used.name[:10])  # format 1 has it only in the name
        in_force = YieldCurve.model_validate_json(curves[day]).for_discounting() if day in curves else None
        if not in_force or (in_force.terms, in_force.rates, in_force.basis) != (
            used.terms,
            used.rates,
            used.basis or in_force.basis,
        ):
            about = {"id": run.id, "carrier": run.carrier, "valuation_date": str(run.date), "curve": used.name}
            found.append(about | {"now": in_force.name if in_force else "withdrawn"})
    return found


def shut_out(home: Home, config: Config) -> list[str]:
    """A sentence for each stored book, or distributor in one, that the register does not allow."""
    found = []
    with home.ledger.reading() as records:
        for carrier in records.all(Carrier):
            accepted = records.get(Feed, carrier.feed).accepted
            if not config.admits("carrier", carrier.id):
                what = "a registered carrier" if config.owns(carrier.id) else "among own_carriers"
                found.append(f"{carrier.id} has a book, and is not {what}, so it has no runs")
                continue
            found += [
                f"{tally.contracts:,} contracts of {carrier.id} are for {number}, which the register does not allow"
                for number, tally in accepted.items()
                if not config.allows(carrier.id, number)
            ]
    return found
