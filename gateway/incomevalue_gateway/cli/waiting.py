"""Following submissions until their results are out, and saying what they were."""

import time
from collections.abc import Callable, Sequence

from incomevalue.errors import InputError
from incomevalue_gateway.cli.options import ROWS_REJECTED
from incomevalue_gateway.cli.show import say
from incomevalue_gateway.office.home import Home
from incomevalue_gateway.office.records import Feed, Fit, MarketSubmission, Run, Stored
from incomevalue_gateway.office.runs import IN_HAND

_DOWN_SECONDS = 5
_QUIET_SECONDS = 3


def wait_for(
    home: Home, handed_in: Sequence[Stored], timeout: float | None, tend: Callable[[], None] = lambda: None
) -> list[Stored]:
    """The records as they end up, each feed followed by its run."""
    started = last_up = time.monotonic()
    said: set[str] = set()
    while True:
        tend()
        records = [found for record in handed_in for found in _followed(home, record)]
        if not (unfinished := [record for record in records if not _is_finished(record)]):
            return records
        notes = {f"{run.id} waits for {run.note}" for run in unfinished if isinstance(run, Run) and run.note}
        if (clock := time.monotonic()) - started > _QUIET_SECONDS:
            say(*notes - said)
            said |= notes
        last_up = clock if home.is_running() else last_up
        if clock - last_up > _DOWN_SECONDS:
            raise InputError(f"nothing is running on {home.root}; the work is kept, and `incomevalue up` will do it")
        if timeout is not None and clock - started > timeout:
            raise InputError(
                f"not finished after {timeout:g} seconds; the work goes on, and `incomevalue status` shows it"
            )
        time.sleep(0.1)


def _followed(home: Home, record: Stored) -> list[Stored]:
    with home.ledger.reading() as records:
        record = records.get(type(record), record.id)
        if not (isinstance(record, Feed) and record.run_now):
            return [record]
        first = records.find(Feed, record.duplicate_of or record.id) or record
        runs = [run for run in records.all(Run, feed=first.id, date=str(first.as_of)) if run.cadence is None]
        return [record, *([first] if first.state == "held" and first.id != record.id else []), *runs[-1:]]


def _is_finished(record: Stored) -> bool:
    return record.state not in (*IN_HAND, "waiting", "valuing", "sealed") and getattr(record, "answered", True)


def tell(home: Home, records: Sequence[Stored]) -> int:
    """Print how each ended, and return the exit status."""
    failed = rejected = False
    for record in records:
        failed |= record.state in ("refused", "held", "failed", "discarded", "superseded")
        if isinstance(record, MarketSubmission):
            print(f"{record.name}: {record.state}" + f", {record.rows:,} rows" * bool(record.rows))
            refused = home.ledger.all(Fit, "refused", subject=record.id)
            say(*record.notes, *(f"not published: the {fit.id}: {fit.problem}" for fit in refused[-10:]))
            rejected |= record.left_out > 0
        elif isinstance(record, Feed):
            total = record.total.contracts
            print(
                f"{record.name}: {record.state} as {record.id}: {total + record.rejected:,} rows read, {total:,} accepted, {record.rejected:,} rejected"
            )
            listed = home.rejects_of(record.duplicate_of or record.id)
            say(
                *record.notes,
                *([*listed.read_text().splitlines()[:11], f"all are listed in {listed}"] if listed.exists() else ()),
            )
            if record.state == "accepted" and not record.run_now:
                say("it will be valued on the schedule; --date values it at once")
            rejected |= record.rejected > 0
        elif isinstance(record, Run):
            print(f"{record.id}: {record.state} {record.note}".strip())
            for file in record.files:
                print(
                    f"  {home.outbox / file.distributor / file.name}: {file.contracts:,} contracts, {file.cents / 100:,.2f}"
                )
            if record.rejected:
                say(
                    f"{record.rejected:,} could not be valued: see {home.outbox / record.carrier / record.id}.rejects.csv"
                )
            rejected |= record.rejected > 0
    return 1 if failed else ROWS_REJECTED * rejected
