"""What release 240440a stored opens whole, and its work is finished. make_format_1.py says what is in the archive."""

import json
import sqlite3
from datetime import date

import polars as pl
import pytest

from incomevalue.messaging.database import FORMAT_VERSION
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed, MarketSubmission
from tests.library.pvf.records import values
from tests.released.archives import has_secrets, unpacked
from tests.running import delivered, until, up


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    home = unpacked(1, tmp_path_factory.mktemp("released")) / "home"
    with up(home) as running:
        running.ledger = Home(home).ledger
        until(lambda: running.ledger.all(Run, "delivered", carrier="4002"))
        yield running


def named(system, name):
    return system.ledger.all(MarketSubmission, name=name)[0].id


def test_the_archive_is_of_format_1_with_work_in_hand_and_no_password(tmp_path):
    state = unpacked(1, tmp_path) / "home/state"
    assert not has_secrets(tmp_path)
    ledger = sqlite3.connect(state / "ledger.db")
    assert ledger.execute("PRAGMA user_version").fetchone() == (1,)
    unfinished = ledger.execute("SELECT kind, state FROM records WHERE state IN ('held', 'waiting', 'publishing')")
    assert sorted(unfinished) == [("Feed", "held"), ("MarketSubmission", "publishing"), ("Run", "waiting")]


def test_its_curve_file_and_its_pvfs_give_the_values_that_they_did(cli, tmp_path):
    unpacked(1, tmp_path)
    said = cli("value", "book.csv", "--date", "2011-07-01", "--curve", "curve.csv", "-o", "now.csv").err
    assert said.count("warning") == 1 and "names no mortality basis, so a2000 is assumed" in said
    then = pl.read_csv("values.csv")
    assert pl.read_csv("now.csv").select(then.columns).equals(then)
    files = sorted(tmp_path.glob("home/outbox/*/*.pvf"))
    assert values(delivered(files)) == values(then)
    for path in files:
        assert "no problems" in cli("pvf", "check", path).out


def test_the_home_is_migrated_its_run_repeats_and_its_work_is_finished(system, cli):
    assert sqlite3.connect(system.home / "state/ledger.db").execute("PRAGMA user_version").fetchone() == (
        FORMAT_VERSION,
    )
    first = system.ledger.all(Run, "delivered", carrier="4001")[0]
    assert cli("repeat", first.id, "--home", system.home).out.count("confirmed") == 3 + 3
    assert delivered(system.home.glob("outbox/*/4002-*-20110715-*.pvf")).height == 20
    assert [(c["date"], c["revision"]) for c in system.published("public.curve")][:3] == [
        ("2011-07-01", 1),
        ("2011-07-01", 2),
        ("2011-07-15", 1),
    ]
    (held,) = system.ledger.all(Feed, "held")
    cli("release", held.id, "--home", system.home)
    (run,) = until(lambda: system.ledger.all(Run, "delivered", feed=held.id, date="2011-07-01"))
    assert run.valued.contracts == 10
    assert (run.compared_with, run.changes["dropped"].contracts) == (first.id, 20)


def test_its_last_run_is_what_the_next_is_compared_with(system, cli):
    book = pl.read_csv(system.home.parent / "other-book.csv", infer_schema=False)
    book.with_columns(pl.col("payment").cast(float) * 100).write_csv("slip.csv")
    said = cli("submit", "slip.csv", "--home", system.home, "--date", "2011-07-15", "--wait", status=1).out
    assert "held since 2011-07-15, changed terms" in said


def test_what_it_had_seen_is_still_known_and_revises_nothing(system, cli):
    before = [system.published(stream) for stream in ("public.curve", "public.index")]
    files = [system.home.parent / name for name in ("yields.csv", "survey.csv", "pay.csv")]
    assert cli("submit", *files, "--home", system.home, "--wait").out.count("duplicate") == 3
    one_again = pl.read_csv(system.home.parent / "later-survey.csv")[:1].with_columns(date=date(2011, 7, 1))
    one_again.write_csv("one.csv")
    assert "published" in cli("submit", "one.csv", "--home", system.home, "--wait").out
    assert [system.published(stream) for stream in ("public.curve", "public.index")] == before


def test_its_mistakes_can_be_withdrawn(system, cli):
    def latest():
        return json.loads(system.redis("subscriber").hget("public.latest", "index:CA:pay-male-70"))["date"]

    assert latest() == "2099-12-25"
    cli("withdraw", named(system, "far-ahead.csv"), "--home", system.home, "--wait")
    assert latest() == "2013-12-25"
    cli("withdraw", named(system, "mistyped-yields.csv"), "--home", system.home, "--wait")
    first, _, restored = system.published("public.curve", date="2011-07-01")
    assert (restored["revision"], restored["withdrawn"], restored["points"]) == (3, False, first["points"])
