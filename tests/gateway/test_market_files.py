"""A market file's record, when its work has failed or the server has lost its data."""

import pytest

from incomevalue.messaging.connection import connect
from incomevalue.messaging.delivery import ORIGINAL
from incomevalue.messaging.events import DEAD_LETTERS, MarketFileReceived, MarketIngested, PanelsChanged
from incomevalue_gateway.intake.market_reports import note_report
from incomevalue_gateway.operations import retry
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.submissions import MarketSubmission


@pytest.mark.parametrize("names", [[None], ["unread", "unbuilt", "no-letter"]], ids=["all", "each"])
def test_retry_sends_a_file_again_unless_it_can_go_on_from_a_dead_letter(tmp_path, server, names):
    home, redis = Home(tmp_path, create=True), connect(server)
    with home.ledger.changing() as records:
        for place, name in enumerate(("unread", "unbuilt", "no-letter"), 1):
            records.put(MarketSubmission(id=name, name=name, state="failed", place=place))
    for name, event in (("unread", MarketFileReceived), ("unbuilt", PanelsChanged)):
        redis.xadd(DEAD_LETTERS, {"subject": name, "stream": event.stream, ORIGINAL + b"json": name})
    for name in names:
        retry(home, redis, name)
    states = {one.id: one.state for one in home.ledger.all(MarketSubmission)}
    assert states == {"unread": "queued", "unbuilt": "publishing", "no-letter": "queued"}
    assert [entry for _, entry in redis.xrange(PanelsChanged.stream)] == [{b"json": b"unbuilt"}]
    assert redis.xlen(DEAD_LETTERS) == redis.xlen(MarketFileReceived.stream) == 0


def test_quotes_whose_entry_id_was_given_before_are_kept_beside_the_earlier_ones(tmp_path):
    home = Home(tmp_path, create=True)
    for sent in ("[1]", "[2]", "[1]", "[2]"):
        note_report(home, None, MarketIngested(subject="json-1700000000000-0", outcome="accepted", notes=[], sent=sent))
    kept = [(one.received, home.file_of(one.id).read_text()) for one in home.ledger.all(MarketSubmission, "queued")]
    assert kept == [(1_700_000_000_000_000, "[1]"), (1_700_000_000_000_001, "[2]")]
