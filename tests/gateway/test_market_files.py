"""A market file's record, when its work has failed or the server has lost its data."""

from contextlib import nullcontext
from datetime import date
from pathlib import Path

import pytest

from incomevalue import InputError
from incomevalue.files.facts import FileInstructions
from incomevalue.files.market_files import read_market_file
from incomevalue.files.source import Source
from incomevalue.messaging.connection import connect
from incomevalue.messaging.dead_letters import ORIGINAL
from incomevalue.messaging.events import DEAD_LETTERS, MarketFileReceived, PanelsChanged
from incomevalue.messaging.market_reports import MarketIngested
from incomevalue_gateway.damage import find_damage
from incomevalue_gateway.operations import retry
from incomevalue_gateway.server.reports import read_reports
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.submissions import MarketSubmission
from tests.released.archives import unpacked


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


def test_status_names_a_published_file_that_can_no_longer_be_read(tmp_path, server):
    def replayed(outcome, rows=0):
        report = MarketIngested(subject="old", outcome=outcome, notes=["a.csv: no date"], place=7, rows=rows)
        redis.xadd(report.stream, report.to_entry())
        read_reports(home, redis)
        return find_damage(home, now())

    home, redis = Home(tmp_path, create=True), connect(server)
    with home.ledger.changing() as records:
        records.put(MarketSubmission(id="old", name="a.csv", state="published", place=7))
    assert "old was published, but was refused when it was replayed (a.csv: no date)" in replayed("refused")[0]
    assert replayed("accepted") and not replayed("accepted", rows=3)


def test_a_file_of_format_2_with_day_numbers_is_read_as_it_was(tmp_path):
    home = Home(unpacked(2, tmp_path) / "home")
    (stored,) = home.ledger.all(MarketSubmission, name="yields.csv")
    source = Source.of("yields.csv", home.file_of(stored.id).read_bytes().replace(b"07/01/2011", b"40725"))
    read = read_market_file(source, FileInstructions(stored.options, stored.facts), stored.received, date(2011, 12, 31))
    assert set(read.rows["date"]) == {date(2011, 7, 1), date(2011, 7, 8)}


@pytest.mark.parametrize(
    ("settings", "flags", "is_refused"),
    [
        ("", [], False),
        ("", ["--strict"], True),
        ("strict = true", [], True),
        ("strict = true", ["--basis", "iam2012"], False),
        ("strict = true\n[basis_from]\n2020-01-01 = 'iam2012'", [], False),
    ],
)
def test_a_strict_home_takes_no_curve_without_a_basis(cli, settings, flags, is_refused):
    (home := Home(Path("home"), create=True)).settings.write_text(settings)
    Path("curve.csv").write_text("date,term_years,rate_pct\n2025-06-03,1,4\n")
    cli("submit", "curve.csv", "--home", home.root, *flags)
    (stored,) = home.ledger.all(MarketSubmission)
    with pytest.raises(InputError, match="names no mortality basis") if is_refused else nullcontext():
        read_market_file(
            Source.at(home.file_of(stored.id)), FileInstructions(stored.options, stored.facts), 1, date(2025, 6, 4)
        )
