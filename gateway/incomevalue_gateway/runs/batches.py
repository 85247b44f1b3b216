"""A run's batches go to the valuators a few at a time, and each answer is checked and stored."""

import secrets
from collections.abc import Callable
from itertools import chain
from typing import Any

import polars as pl

from incomevalue.actuarial.contracts import TERMS
from incomevalue.book.arrow_files import DamagedError, keep_arrow
from incomevalue.messaging.events import GATEWAY, BatchSent, BatchValued, WorkFailed, pack, unpack
from incomevalue.messaging.transient import transient_reason
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed

#: The only columns of a contract that are sent to a valuator. Its id and its people's names are not among them.
_SENT_COLUMNS = ("line", "passes", *(term.name for term in TERMS))
#: The columns of an answer from a release whose rejects had no codes. One can be waiting in Redis during an upgrade.
_ANSWER_WITHOUT_CODES = ["line", "income_value", "column", "value", "reason"]
#: The columns of a valuator's answer.
_ANSWER = [*_ANSWER_WITHOUT_CODES, "code"]

#: Adds a batch to its stream, stores a new mark, and returns the old mark. The arguments are the new mark, the stream,
#: and the entry's fields.
_SEND = """#!lua
redis.call('XADD', ARGV[2], '*', unpack(ARGV, 3))
return redis.call('SET', KEYS[1], ARGV[1], 'GET')
"""
#: Returns true if the mark in Redis is not the first argument, or if the three streams that follow it are all empty.
_IS_LOST = """#!lua flags=no-writes
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 1 end
return redis.call('XLEN', ARGV[2]) + redis.call('XLEN', ARGV[3]) + redis.call('XLEN', ARGV[4]) == 0
"""


def missing_batches(home: Home, run: Run) -> list[int]:
    """List the numbers of a run's batches whose answers are not on disk."""
    values = home.values(run.id)
    return [number for number in range(run.batches) if not values.path(number).exists()]


class Dispatcher:
    """Sends the batches of the runs that are being valued, and sends again any that Redis has lost.

    It remembers only in memory what it has sent, since a batch that is sent twice just gets the same answer twice.
    """

    def __init__(self, home: Home, redis: Any, gateway: str) -> None:
        self._home = home
        self._redis = redis
        self._gateway = gateway
        #: The run's id and the number of each batch that has been sent and not yet answered.
        self._in_flight: set[tuple[str, int]] = set()
        #: Each batch leaves a new, random mark in Redis. Redis loses only its latest writes, so if it has the last
        #: mark, it has had every batch.
        self._mark = ""
        self._mark_key = f"{GATEWAY}:2:batch:{gateway}"

    def send_more(self, config: Config, repair: Callable[[Feed], None]) -> bool:
        """Send batches up to the limit, and tell whether any has yet to come back. `repair` rebuilds a damaged book."""
        if self._in_flight and self._may_have_lost_batches():
            self._in_flight.clear()
        missing_by_run = {}
        for run in self._home.ledger.all_without_assumptions(Run, "valuing"):
            if numbers := missing_batches(self._home, run):
                missing_by_run[run.id] = numbers
        self._in_flight = {
            (run_id, number) for run_id, number in self._in_flight if number in missing_by_run.get(run_id, ())
        }
        if not missing_by_run:
            return False

        # Each run gets an even share, so that a small run waits behind a few batches and never behind a whole book.
        share = max(config.batches_in_flight // len(missing_by_run), 1)
        for run_id, numbers in missing_by_run.items():
            unsent = [number for number in numbers if (run_id, number) not in self._in_flight]
            already_in_flight = len(numbers) - len(unsent)
            room = max(share - already_in_flight, 0)
            for number in unsent[:room]:
                self._send(self._home.ledger.get(Run, run_id), number, repair)
        return True

    def _may_have_lost_batches(self) -> bool:
        """Tell whether Redis has lost the last mark, or has no batch left in any stream.

        A batch is in one of these three streams until its answer or its failure is on our disk.
        """
        streams = [event.stream_of(self._gateway) for event in (BatchSent, BatchValued, WorkFailed)]
        return bool(self._redis.eval(_IS_LOST, 1, self._mark_key, self._mark, *streams))

    def _read_contracts(self, run: Run, number: int, repair: Callable[[Feed], None]) -> pl.DataFrame:
        book = self._home.book(run.feed)
        try:
            return book.read(number, _SENT_COLUMNS)
        except DamagedError:
            repair(self._home.ledger.get(Feed, run.feed))
            return book.read(number, _SENT_COLUMNS)

    def _send(self, run: Run, number: int, repair: Callable[[Feed], None]) -> None:
        """Send one batch, or fail the run if that part of its book cannot be read."""
        assert run.assumptions
        if run.state != "valuing":  # an earlier batch may have failed it
            return
        try:
            contracts = pack(self._read_contracts(run, number, repair))
        except DamagedError as error:
            fail_for_damage(self._home, run.id, error)
            return
        except Exception as error:
            if transient_reason(error):
                raise
            fail_run(self._home, run.id, f"part {number} of its stored book cannot be read ({type(error).__name__})")
            return
        batch = BatchSent(
            subject=run.id, number=number, assumptions=run.assumptions, gateway=self._gateway, contracts=contracts
        )
        new_mark = secrets.token_hex(8)
        fields = chain.from_iterable(batch.to_entry().items())
        old_mark = self._redis.eval(_SEND, 1, self._mark_key, new_mark, batch.stream, *fields)
        if old_mark != self._mark.encode():  # Redis lost writes since the last batch, and the new mark would hide that
            self._in_flight.clear()
        self._mark = new_mark
        self._in_flight.add((run.id, number))


def fail_run(home: Home, run_id: str, reason: str) -> None:
    """Mark a run as failed, unless it has stopped being valued meanwhile."""
    with home.ledger.edit(Run, run_id) as run:
        if run.can("fail"):
            run.fail(reason)


def fail_for_damage(home: Home, run_id: str, error: DamagedError) -> None:
    advice = "have the carrier send its feed again, or put that back from a backup and `retry`"
    fail_run(home, run_id, f"{error}; {advice}")


def store_values(home: Home, answer: BatchValued) -> None:
    """Check a valuator's answer and write it to disk. Ignore one that is already there, or that its run does not need.

    The caller acknowledges the message only after this returns, so a crash cannot lose an answer.
    """
    with home.ledger.reading() as records:
        run = records.find(Run, answer.subject)
    path = home.values(answer.subject).path(answer.number)
    if run is None or run.state not in ("valuing", "failed") or path.exists():
        return
    try:
        values = unpack(answer.values)
        sent = home.book(run.feed).read(answer.number, ["line", "passes"])
    except DamagedError:  # the batch will be sent again, and the book is repaired then
        return
    _check_answer(answer.number, values, sent)
    path.parent.mkdir(parents=True, exist_ok=True)
    keep_arrow(path, answer.values)


def _check_answer(number: int, values: pl.DataFrame, sent: pl.DataFrame) -> None:
    """Raise ValueError unless the answer has exactly the lines that were sent, each with a value or else a reason."""
    if values.columns not in (_ANSWER, _ANSWER_WITHOUT_CODES) or not values["line"].equals(sent["line"]):
        raise ValueError(f"the answer to batch {number} is not for the contracts that were sent")
    if "passes" in sent.columns:  # a contract that passes through needs neither
        values = values.filter(~sent["passes"].fill_null(False))
    if (values["income_value"].is_null() == values["reason"].is_null()).any():
        raise ValueError(f"the answer to batch {number} has a contract with neither a value nor a reason")
