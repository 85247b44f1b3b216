"""Following submissions until their results are out."""

import time
from collections.abc import Callable, Sequence

from incomevalue.errors import InputError
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Stored
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import IN_HAND, Feed

_DOWN_SECONDS = 5
_QUIET_SECONDS = 3


def wait_for(
    home: Home,
    handed_in: Sequence[Stored],
    timeout: float | None,
    say: Callable[..., None],
    poll: Callable[[], None] = lambda: None,
) -> list[Stored]:
    """The records as they end up, each feed followed by its run."""
    started = last_up = time.monotonic()
    said: set[str] = set()
    while True:
        poll()
        began = time.thread_time()
        home.config()  # a mistake in it would keep us waiting for ever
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
        time.sleep(0.05 + 20 * (time.thread_time() - began))  # so that watching many takes little from the work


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
