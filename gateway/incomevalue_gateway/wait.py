"""A command can wait until the results of its submissions are out."""

import time
from collections.abc import Callable, Sequence

from incomevalue.errors import InputError
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Stored
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import IN_PROGRESS, Feed, Submission

#: The wait ends if no system has been running for this long.
_DOWN_SECONDS = 5
#: Nothing is said of what a run waits for until this long has passed.
_QUIET_SECONDS = 3
#: The states in which a submission or a run goes on without an operator.
_ACTIVE_STATES = (*IN_PROGRESS, "waiting", "valuing", "sealed")


def wait_for(
    home: Home,
    submitted: Sequence[Stored],
    timeout: float | None,
    say: Callable[..., None],
    poll: Callable[[], None] = lambda: None,
) -> list[Stored]:
    """Wait until these submissions or runs have gone as far as they can. Return their records, each feed with its run.

    `say` is told what a run waits for, and `poll` is called at each look. Raise InputError after `timeout` seconds, or
    if no system is running.
    """
    started = time.monotonic()
    last_seen_running = started
    notes_said: set[str] = set()
    while True:
        poll()
        cpu_before = time.thread_time()
        home.config()  # this raises an error for a mistake in the settings, which would keep us waiting for ever
        records = []
        for record in submitted:
            records += _with_its_run(home, record)
        unfinished = [record for record in records if not _is_finished(record)]
        if not unfinished:
            return records

        clock = time.monotonic()
        if clock - started > _QUIET_SECONDS:
            notes = {f"{run.id} waits for {run.note}" for run in unfinished if isinstance(run, Run) and run.note}
            say(*(notes - notes_said))
            notes_said |= notes
        if home.is_running():
            last_seen_running = clock
        if clock - last_seen_running > _DOWN_SECONDS:
            raise InputError(f"nothing is running on {home.root}; the work is kept, and `incomevalue up` will do it")
        if timeout is not None and clock - started > timeout:
            raise InputError(
                f"not finished after {timeout:g} seconds; the work goes on, and `incomevalue status` shows it"
            )
        # The pause grows with the cost of a look, so that watching many records takes little from the work itself.
        cpu_used = time.thread_time() - cpu_before
        time.sleep(0.05 + 20 * cpu_used)


def _with_its_run(home: Home, record: Stored) -> list[Stored]:
    """Read a record afresh. A feed that was submitted for a date is followed by its run, if that has been ordered.

    A duplicate is followed by its twin's run, and by the twin itself if that is held.
    """
    with home.ledger.reading() as records:
        record = records.get(type(record), record.id)
        if not (isinstance(record, Feed) and record.run_now):
            return [record]
        followed: list[Stored] = [record]
        original = records.find(Feed, record.duplicate_of or record.id) or record
        if original.id != record.id and original.state == "held":
            followed.append(original)
        runs = records.all(Run, feed=original.id, date=str(original.as_of))
        asked_for = [run for run in runs if run.cadence is None]
        if asked_for:
            followed.append(asked_for[-1])
        return followed


def _is_finished(record: Stored) -> bool:
    if isinstance(record, Submission) and not record.answered:
        return False
    return record.state not in _ACTIVE_STATES
