"""quote-ingest's log, with its steps taken one by one in this process."""

import time
from datetime import date

import pytest

from incomevalue.messaging.commit import State
from incomevalue.messaging.connection import connect
from incomevalue.messaging.database import Database
from incomevalue.messaging.events import INGEST, MarketFileReceived, QuotesChanged, Withdrawal
from incomevalue.messaging.transient import NotYetError
from quote_ingest import keys
from quote_ingest.inputs import Inputs
from quote_ingest.ordering import as_file, with_free_subject
from tests.quoting import cell, table

DAY = date(2008, 1, 2)
MINUTE, YEAR = 60 * 10**6, 365 * 86400 * 10**6


class Rig:
    def __init__(self, url):
        self.redis = connect(url)
        self.database = Database(None, Inputs.SCHEMA)
        self.inputs = Inputs(self.database, self.redis, None)

    def state(self):
        return State(self.redis, INGEST)

    def take(self, event, commit=True):
        outputs = self.inputs.take_file(event, state := self.state())
        if commit:
            state.commit(outputs)
        return outputs[-1]

    def catch_up(self):
        while not self.inputs.keep_up():
            pass

    def work(self):
        return [QuotesChanged.from_entry(entry) for _, entry in self.redis.xrange(QuotesChanged.stream)]

    def standing_income(self):
        (income,) = set(self.work()[-1].all_quotes()["monthly_income"])
        return income


@pytest.fixture
def rig(server):
    return Rig(server)


def file(subject, income, from_now=0):
    content = table(cell([income] * 3, date=DAY)).write_csv().encode()
    return MarketFileReceived(
        subject=subject, name=subject, received=time.time_ns() // 1000 + from_now, content=content
    )


def test_a_file_that_is_sent_twice_is_applied_once(rig):
    first = file("a", 600)
    assert rig.take(first) == rig.take(first)
    assert len(rig.work()) == 1


def test_an_input_that_was_stored_and_not_committed_is_replayed_before_any_other(rig):
    stored = rig.take(first := file("a", 600), commit=False)
    with pytest.raises(NotYetError):
        rig.take(file("b", 650))
    rig.catch_up()
    assert rig.take(first) == stored and len(rig.work()) == 1


def test_a_replay_repeats_the_work_and_the_verdicts(rig):
    refused = file("c", 600).model_copy(update={"content": b"a,b\n1,2\n"})
    reports = [rig.take(event) for event in (file("a", 600), file("b", 600), refused, file("d", 650))]
    assert [report.outcome for report in reports] == ["accepted", "duplicate", "refused", "accepted"]
    work, stored = rig.work(), rig.redis.hgetall(keys.REPORTS)
    rig.redis.delete(*keys.ALL, QuotesChanged.stream)
    rig.catch_up()
    assert [(one.part, one.all_quotes().rows()) for one in rig.work()] == [
        (one.part, one.all_quotes().rows()) for one in work
    ]
    assert rig.redis.hgetall(keys.REPORTS) == stored


def test_quotes_that_waited_in_redis_do_not_undo_a_later_file(rig):
    rig.take(file("correction", 650))
    rig.take(file("earlier", 600, -MINUTE))
    assert rig.standing_income() == 650


def test_after_a_clock_has_been_ahead_what_comes_later_still_holds(rig):
    rig.take(file("ahead", 600, 5 * YEAR))
    rig.take(file("correction", 650))
    assert rig.standing_income() == 650


def test_two_inputs_of_the_same_microsecond_can_be_told_apart(rig):
    first = file("a", 600)
    second = file("b", 650).model_copy(update={"received": first.received})
    assert [rig.take(event).received - first.received for event in (first, second)] == [0, 1]


def test_quotes_whose_entry_id_was_given_before_are_kept_beside_the_earlier_ones(rig):
    texts = [table(cell([income] * 3, date=DAY)).write_json() for income in (600, 650, 600, 650)]
    reports = [rig.take(with_free_subject(as_file("1700000000000-0", text), rig.state())) for text in texts]
    kept = [("json-1700000000000-0", 1_700_000_000_000_000), ("json-1700000000000-1", 1_700_000_000_000_001)]
    assert [(report.subject, report.received) for report in reports] == 2 * kept
    assert len(rig.work()) == 2


def test_a_replay_passes_over_a_damaged_input_that_has_been_withdrawn(rig):
    rig.take(file("right", 600))
    wrong = rig.take(file("wrong", 650))
    withdraws = Withdrawal(subject="wrong", received=wrong.received)
    rig.take(MarketFileReceived(subject="withdrawal", name="", received=wrong.received + 1, withdraws=withdraws))
    rig.database.sql("UPDATE inputs SET content = x'00' WHERE subject = 'wrong'")
    rig.redis.delete(*keys.ALL, QuotesChanged.stream)
    rig.catch_up()
    rig.inputs.require_up_to_date(rig.state())
    assert rig.standing_income() == 600
