"""Sending a run's batches to the valuators, a few at a time, and keeping what comes back."""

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

#: All that leaves the gateway of a contract.
TRAVELS = ("line", "passes", *(term.name for term in TERMS))
#: The columns of a valuator's answer. One that was waiting on its stream during an upgrade lacks the last.
_ANSWER = ["line", "income_value", "column", "value", "reason", "code"]
_SEND = """#!lua
redis.call('XADD', ARGV[2], '*', unpack(ARGV, 3))
return redis.call('SET', KEYS[1], ARGV[1], 'GET')
"""
_IS_LOST = """#!lua flags=no-writes
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 1 end
return redis.call('XLEN', ARGV[2]) + redis.call('XLEN', ARGV[3]) + redis.call('XLEN', ARGV[4]) == 0
"""


def missing_batches(home: Home, run: Run) -> list[int]:
    values = home.values(run.id)
    return [number for number in range(run.batches) if not values.path(number).exists()]


class Dispatcher:
    """Remembers only in memory what it has sent: a batch sent twice is answered twice, with the same values."""

    def __init__(self, home: Home, redis: Any, gateway: str) -> None:
        self._home, self._redis, self._gateway = home, redis, gateway
        self._sent: set[tuple[str, int]] = set()
        #: Each batch leaves a mark. The server loses writes only from the last back, so with the mark it has them all.
        self._mark_key, self._mark = f"{GATEWAY}:2:batch:{gateway}", ""

    def _is_lost(self) -> bool:
        """A batch is in one of these streams until its answer or its failure is on our disk."""
        streams = [event.stream_of(self._gateway) for event in (BatchSent, BatchValued, WorkFailed)]
        return bool(self._redis.eval(_IS_LOST, 1, self._mark_key, self._mark, *streams))

    def send_more(self, config: Config, mend: Callable[[Feed], None]) -> bool:
        """Send batches, and say whether any has yet to come back. `mend` rebuilds a damaged book."""
        if self._sent and self._is_lost():
            self._sent.clear()
        runs = self._home.ledger.all_without_assumptions(Run, "valuing")
        missing = [(run, found) for run in runs if (found := missing_batches(self._home, run))]
        self._sent &= {(run.id, number) for run, numbers in missing for number in numbers}
        # An even share each, so that a small run waits behind a few batches and never behind a whole book.
        share = max(config.batches_in_flight // max(len(missing), 1), 1)
        for run, numbers in missing:
            unsent = [number for number in numbers if (run.id, number) not in self._sent]
            for number in unsent[: max(share - (len(numbers) - len(unsent)), 0)]:
                self._send(self._home.ledger.get(Run, run.id), number, mend)
        return bool(missing)

    def _contracts(self, run: Run, number: int, mend: Callable[[Feed], None]) -> pl.DataFrame:
        book = self._home.book(run.feed)
        try:
            return book.read(number, TRAVELS)
        except DamagedError:
            mend(self._home.ledger.get(Feed, run.feed))
            return book.read(number, TRAVELS)

    def _send(self, run: Run, number: int, mend: Callable[[Feed], None]) -> None:
        assert run.assumptions
        if run.state != "valuing":  # an earlier batch has failed it
            return
        try:
            contracts = pack(self._contracts(run, number, mend))
        except DamagedError as error:
            return fail_for_damage(self._home, run.id, error)
        except Exception as error:
            if transient_reason(error):
                raise
            return fail_run(
                self._home, run.id, f"part {number} of its stored book cannot be read ({type(error).__name__})"
            )
        batch = BatchSent(
            subject=run.id, number=number, assumptions=run.assumptions, gateway=self._gateway, contracts=contracts
        )
        mark, fields = secrets.token_hex(8), chain(*batch.to_entry().items())
        if self._redis.eval(_SEND, 1, self._mark_key, mark, batch.stream, *fields) != self._mark.encode():
            self._sent.clear()
        self._mark = mark
        self._sent.add((run.id, number))


def fail_run(home: Home, run_id: str, why: str) -> None:
    with home.ledger.edit(Run, run_id) as run:
        if run.can("fail"):
            run.fail(why)


def fail_for_damage(home: Home, run_id: str, error: DamagedError) -> None:
    fail_run(home, run_id, f"{error}; have the carrier send its feed again, or put that back from a backup and `retry`")


def store_values(home: Home, answer: BatchValued) -> None:
    with home.ledger.reading() as records:
        run = records.find(Run, answer.subject)
    path = home.values(answer.subject).path(answer.number)
    if run is None or run.state not in ("valuing", "failed") or path.exists():
        return
    try:
        values, sent = unpack(answer.values), home.book(run.feed).read(answer.number, ["line", "passes"])
    except DamagedError:  # the batch is sent again, and the book is mended then
        return
    if values.columns not in (_ANSWER, _ANSWER[:-1]) or not values["line"].equals(sent["line"]):
        raise ValueError(f"the answer to batch {answer.number} is not for the contracts that were sent")
    due = values.filter(~sent["passes"].fill_null(False)) if "passes" in sent.columns else values
    if (due["income_value"].is_null() == due["reason"].is_null()).any():
        raise ValueError(f"the answer to batch {answer.number} has a contract with neither a value nor a reason")
    path.parent.mkdir(parents=True, exist_ok=True)
    keep_arrow(path, answer.values)
