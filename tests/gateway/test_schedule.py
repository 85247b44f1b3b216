"""The schedule and retention, at given times."""

import sqlite3
from datetime import UTC, date, datetime, timedelta

import pytest

from incomevalue import InputError
from incomevalue_gateway.intake.inbox import Inbox
from incomevalue_gateway.runs.order import order_run
from incomevalue_gateway.runs.schedule import last_due, order_due_runs
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.participants import Distributor
from incomevalue_gateway.store.records import Carrier, Tally
from incomevalue_gateway.store.retention import sweep
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


@pytest.mark.parametrize(
    ("cadence", "at", "valued"),
    [
        ("weekly", "2026-03-02 10:59", "2026-02-20"),  # a Monday, a minute before six in New York
        ("weekly", "2026-03-02 11:00", "2026-02-27"),
        ("weekly", "2026-03-09 10:00", "2026-03-06"),  # the clocks have gone forward
        ("weekly", "2026-03-15 23:00", "2026-03-06"),
        ("monthly", "2026-03-01 10:59", "2026-01-31"),
        ("monthly", "2026-03-20 12:00", "2026-02-28"),
        ("daily", "2026-03-02 12:00", "2026-02-27"),
        ("daily", "2026-03-03 12:00", "2026-03-02"),
        ("daily", "2026-03-08 12:00", "2026-03-05"),
    ],
)
def test_what_is_due(cadence, at, valued):
    assert str(last_due(cadence, utc(at), Config())[1]) == valued


def stored_feed(home, name, created):
    feed = Feed(id=name, name=name, state="accepted", carrier="4001", as_of=created.date(), created=created)
    feed.accepted = {"0015": Tally(contracts=1), "0226": Tally(contracts=1)}
    home.folder_of(name).mkdir(parents=True)
    with home.ledger.changing() as records:
        records.put(feed)
        records.put(Carrier(id="4001", feed=name, created=created))
    return feed


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path, create=True)


def ordered(home, at, **config):
    order_due_runs(home, Config(**config), utc(at))
    return [(run.cadence, str(run.date), run.state) for run in home.ledger.all(Run)]


def test_a_stored_book_is_revalued_on_monday_and_missed_runs_are_made_up_once(home):
    stored_feed(home, "a", utc("2026-02-25 12:00"))
    assert ordered(home, "2026-02-28 12:00") == []
    assert (
        ordered(home, "2026-03-02 11:00") == ordered(home, "2026-03-03 11:00") == [("weekly", "2026-02-27", "waiting")]
    )
    after_a_month_down = [("weekly", "2026-02-27", "superseded"), ("weekly", "2026-03-27", "waiting")]
    assert ordered(home, "2026-04-01 12:00") == ordered(home, "2026-04-01 12:01") == after_a_month_down


def test_each_distributor_has_its_own_cadence(home):
    stored_feed(home, "a", utc("2026-02-27 20:00"))
    distributors = {"0015": Distributor(pvf="monthly"), "0226": Distributor(pvf="never", pff="daily")}
    assert ordered(home, "2026-03-02 12:00", distributors=distributors) == [
        ("monthly", "2026-02-28", "waiting"),
        ("daily", "2026-02-27", "waiting"),
    ]
    assert [wants.kinds("daily") for wants in distributors.values()] == [[], ["pff"]]


def test_a_run_that_is_due_waits_for_a_feed_in_the_inbox(home):
    stored_feed(home, "a", utc("2026-02-25 12:00"))
    (home.inbox / "4001").mkdir()
    (home.inbox / "4001/book.csv").write_text("just arrived")
    (inbox := Inbox(home)).collect(Config())
    order_due_runs(home, Config(), utc("2026-03-02 12:00"), inbox.uploading())
    assert not home.ledger.all(Run)


def test_a_run_already_asked_for_is_not_scheduled_again(home):
    feed = stored_feed(home, "a", utc("2026-02-27 20:00"))
    with home.ledger.changing() as records:
        order_run(records, feed, date(2026, 2, 27))
    assert ordered(home, "2026-03-02 12:00") == [(None, "2026-02-27", "waiting")]


def test_retention_keeps_the_current_book_and_what_an_unfinished_run_needs(home):
    start = datetime.now(UTC)
    _, needed, _ = (stored_feed(home, name, start) for name in ("replaced", "needed", "current"))
    with home.ledger.changing() as records:
        order_run(records, needed, date(2026, 2, 27))

    def after(days):
        sweep(home, Config(), start + timedelta(days))
        return sorted(path.name for path in (home.state / "submissions").iterdir()), len(home.ledger.all(Feed))

    assert after(44) == (["current", "needed", "replaced"], 3)
    assert after(46) == (["current", "needed"], 3)
    assert after(2601) == (["current", "needed"], 2)


def test_a_mistake_in_the_settings_or_a_later_format_is_refused(home):
    (home.root / "incomevalue.toml").write_text('[distributors.0015]\npvf = "hourly"\n')
    with pytest.raises(InputError, match=r"distributors\.0015\.pvf"):
        home.config()
    sqlite3.connect(home.state / "ledger.db").execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="from a later release"):
        Home(home.root)
