"""A market file, a withdrawal or a change of rules is applied to the store here."""

from datetime import UTC, date, datetime
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.errors import InputError
from incomevalue.files.facts import FileInstructions
from incomevalue.files.market_files import MarketFile, latest_market_date, read_market_file
from incomevalue.files.source import Source
from incomevalue.market.quotes import describe_held
from incomevalue.market.yields import Treasuries
from incomevalue.messaging.commit import State
from incomevalue.messaging.events import MarketFileReceived, PanelsChanged, Part
from incomevalue.messaging.market_reports import MarketIngested
from quote_ingest import keys
from quote_ingest.changes import Changes


class WorkAndReport(NamedTuple):
    """A submission causes work for the other services, and a report."""

    work: list[Part]
    report: MarketIngested


def ingest(event: MarketFileReceived, state: State) -> WorkAndReport:
    """Apply a submission to the store. Even one that is refused can cause work, since it may bring new rules."""
    changes = Changes(event, state)
    work, report = _apply(event, changes, state)
    curve_days = [day for part in work if isinstance(part, PanelsChanged) for day in part.days]
    details = {name: getattr(event, name) for name in ("name", "sha256", "received", "place", "withdraws")}
    details["came"] = event.came or event.received
    details["rules"] = changes.rules
    details["parts"] = [part.part for part in work]
    details["curve_days"] = (min(curve_days), max(curve_days)) if curve_days else None
    return WorkAndReport(work, report.model_copy(update=details))


def _apply(event: MarketFileReceived, changes: Changes, state: State) -> WorkAndReport:
    report = MarketIngested(subject=event.subject, outcome="accepted", notes=[])
    if event.withdraws:
        state.put(keys.WITHDRAWN, event.withdraws.subject, event.subject)
        for store in changes.stores.values():
            store.remove(event.withdraws.received)
    elif event.content and not _is_withdrawn(event.subject, state):
        try:
            return _ingest_file(_read(event), event, changes, state)
        except InputError as error:
            report = MarketIngested(subject=event.subject, outcome="refused", notes=[str(error)])
    return WorkAndReport(changes.work(), report)


def _is_withdrawn(subject: str, state: State) -> bool:
    (withdrawn_by,) = state.get(keys.WITHDRAWN, [subject])
    return bool(withdrawn_by)


def _read(event: MarketFileReceived) -> MarketFile:
    """Parse the file as of the day it came, so that it reads the same whenever it is sent again."""
    microseconds = event.came or event.received
    today = latest_market_date(datetime.fromtimestamp(microseconds / 1e6, UTC))
    source = Source.of(event.name, event.content)
    return read_market_file(source, FileInstructions(event.options, event.facts), event.received, today)


def _ingest_file(file: MarketFile, event: MarketFileReceived, changes: Changes, state: State) -> WorkAndReport:
    """Ingest a file that is new, that repeats another submission's rows, or that is itself being sent again."""
    digest = file.digest()
    earlier = _earlier_report(digest, state)
    if earlier is None:
        work, report = _ingest_new(file, event, changes)
        state.put(keys.SEEN, digest, report.model_dump_json())
        return WorkAndReport(work, report)
    if earlier.subject == event.subject:
        return _ingest_again(file, event, changes, earlier)
    note = f"{event.name}: says the same as {earlier.subject}, and changes nothing"
    report = MarketIngested(
        subject=event.subject,
        outcome="duplicate",
        notes=[note, *file.notes],
        rows=file.rows.height,
        left_out=file.rejected,
    )
    return WorkAndReport(changes.work(), report)


def _earlier_report(digest: str, state: State) -> MarketIngested | None:
    """Find the report on a submission with the same rows, unless that submission was withdrawn."""
    (stored,) = state.get(keys.SEEN, [digest])
    if not stored:
        return None
    report = MarketIngested.model_validate_json(stored)
    if _is_withdrawn(report.subject, state):
        return None
    return report


def _ingest_new(file: MarketFile, event: MarketFileReceived, changes: Changes) -> WorkAndReport:
    _store(file, changes)
    yield_days = []
    if file.kind == "yields":
        yield_days = file.rows.filter(market="US")["date"].unique().to_list()
    treasuries = Treasuries(changes.stores["US"].yields_for(yield_days))

    work = changes.work()
    notes = list(file.notes)
    left_out = file.rejected
    if file.kind == "quotes":
        # These quotes can also show an earlier one to be far off, so all the held quotes are described.
        held = pl.concat(changes.held)
        notes += describe_held(held)
        left_out += held.filter(received=event.received).height
    report = MarketIngested(
        subject=event.subject,
        outcome="accepted",
        notes=notes,
        rows=file.rows.height,
        left_out=left_out,
        treasuries=_spans(treasuries.days),
    )
    return WorkAndReport(work, report)


def _ingest_again(
    file: MarketFile, event: MarketFileReceived, changes: Changes, report: MarketIngested
) -> WorkAndReport:
    """Repeat a submission's first report. If the event asks, recompute its dates too."""
    # An earlier format's store may lack this version of such figures, and adding it twice does no harm.
    if file.kind in ("yields", "cpi"):
        _store(file, changes)
    if event.again:
        for market, rows in _by_market(file).items():
            changes.stores[market].changed[file.kind].update(rows[file.date_column])
    return WorkAndReport(changes.work(), report)


def _store(file: MarketFile, changes: Changes) -> None:
    for market, rows in _by_market(file).items():
        changes.stores[market].add(file.kind, rows)


def _by_market(file: MarketFile) -> dict[str, pl.DataFrame]:
    """Split a file's rows by market. A supplied curve has no such column, and is for the US."""
    if "market" not in file.rows.columns:
        return {"US": file.rows}
    return {market: rows for (market,), rows in file.rows.group_by("market")}


def _spans(days: list[date]) -> list[tuple[date, date]]:
    """Return the first and last of each run of sorted days that has no gap of over a week."""
    spans: list[tuple[date, date]] = []
    for day in days:
        if spans and day - spans[-1][1] <= MAX_AGE:
            first, _ = spans[-1]
            spans[-1] = (first, day)
        else:
            spans.append((day, day))
    return spans
