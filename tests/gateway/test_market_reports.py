"""A gateway sends market files and follows the reports. The tests play the market services' part."""

from datetime import date

import pytest

from incomevalue import ReadOptions
from incomevalue.messaging.connection import connect
from incomevalue.messaging.events import MarketFileReceived, PanelsChanged
from incomevalue.messaging.market_reports import MarketIngested, MarketReport, MarketWorkFailed, PartPublished
from incomevalue_gateway.intake.send_market_files import send_market_files
from incomevalue_gateway.intake.submit import submit_files
from incomevalue_gateway.operations import retry
from incomevalue_gateway.runs.pending_inputs import must_wait_for
from incomevalue_gateway.server.reports import read_reports
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.retention import sweep
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import MarketSubmission
from tests.quoting import DAY, cell, table

PART = f"{PanelsChanged.stream}:5:0"


class Rig:
    def __init__(self, root, url):
        self.home, self.redis = Home(root, create=True), connect(url)

    def submit(self, day=DAY):
        table(cell([600], date=day)).write_csv(path := self.home.root / "quotes.csv")
        return submit_files(self.home, [path], None, None, ReadOptions(), {})[0].id

    def sent(self):
        """Let the gateway send, and take what it sent out of the stream."""
        send_market_files(self.home, self.redis, self.home.config())
        entries = self.redis.xrange(MarketFileReceived.stream)
        self.redis.delete(MarketFileReceived.stream)
        return [MarketFileReceived.from_entry(entry) for _, entry in entries]

    def report(self, *reports):
        ids = [self.redis.xadd(report.stream, report.to_entry()) for report in reports]
        read_reports(self.home, self.redis)
        return ids

    def record(self, subject):
        return self.home.ledger.get(MarketSubmission, subject)

    def holds_up(self, subject, day=DAY):
        run = Run(id="run-1", carrier="4001", feed="f", input_sha256="", date=day, batches=1, serial=10**6)
        return must_wait_for(self.home, self.redis, self.record(subject), run, has_curve=True)


@pytest.fixture
def rig(tmp_path, server):
    return Rig(tmp_path, server)


def ingested(subject, **changes):
    usual = {
        "outcome": "accepted",
        "notes": [],
        "place": 5,
        "parts": [PART],
        "curve_days": (DAY, DAY),
        "is_on_disk": True,
    }
    return MarketIngested(subject=subject, **usual | changes)


def published(subject):
    return PartPublished(subject=subject, part=PART, sequence=5)


def test_files_go_one_at_a_time_behind_new_rules_and_each_until_it_is_reported(rig):
    first, second = rig.submit(), rig.submit()
    rig.home.settings.write_text("spread_days = 9\n")
    (rules,) = rig.sent()
    assert rules.rules.spread_days == 9 and rig.sent() == [rules]
    rig.report(ingested(rules.subject, parts=[]))
    assert [event.subject for event in (*rig.sent(), *rig.sent())] == [first, first]
    rig.report(ingested(first))
    assert [event.subject for event in rig.sent()] == [second]


def test_a_run_waits_only_for_work_that_may_change_its_curve_even_after_a_loss(rig):
    def days_held_up():
        return [day for day in (30, 1, 8, 9) if rig.holds_up("json-1-0", date(2011, 6 if day == 30 else 7, day))]

    rig.report(ingested("json-1-0"))
    assert days_held_up() == [1, 8]
    rig.redis.delete(MarketReport.stream)
    rig.report()
    assert (rig.record("json-1-0").state, days_held_up()) == ("sent", [1, 8])
    rig.report(ingested("json-1-0"), published("json-1-0"))
    assert rig.record("json-1-0").state == "published"


def test_while_quote_ingest_is_stopped_a_file_holds_up_no_run_of_an_earlier_date(rig):
    subject = rig.submit("06/30/11")
    assert [rig.holds_up(subject, day) for day in (date(2011, 6, 29), date(2011, 6, 30))] == [False, True]


def test_work_that_is_lost_for_good_is_done_again_or_else_fails(rig):
    ours = rig.submit()
    rig.sent()
    rig.report(ingested(ours), ingested("json-1-0"))
    assert rig.sent() == [] and rig.record("json-1-0").notes == ["its work was lost with Redis's data"]
    assert [(event.subject, event.again) for event in rig.sent()] == [(ours, True)]


def test_a_failure_that_was_retried_does_not_count_again_when_the_reports_are_read_again(rig):
    subject = rig.submit()
    rig.sent()
    rig.report(MarketWorkFailed(subject=subject, message="work.market 1-0", error="broke"))
    assert rig.record(subject).state == "failed"
    retry(rig.home, rig.redis, subject)
    rig.sent()
    rig.redis.xdel(MarketReport.stream, *rig.report(ingested(subject)))
    rig.report()
    assert rig.record(subject).state == "sent"


@pytest.mark.parametrize("is_on_disk", [True, False])
def test_the_gateway_lets_its_copy_go_only_if_quote_ingest_has_one_on_disk(rig, is_on_disk):
    subject = rig.submit()
    rig.sent()
    rig.report(ingested(subject, is_on_disk=is_on_disk), published(subject))
    sweep(rig.home, rig.home.config().model_copy(update={"keep_books_days": 0}), now())
    assert rig.home.file_of(subject).exists() != is_on_disk
