"""What release 22eb695 stored opens whole, and its work is finished. make_format_2.py says what is in the archive."""

import json
import shutil
import sqlite3
from datetime import date

import polars as pl
import pytest

from incomevalue.messaging.database import FORMAT_VERSION
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import MarketSubmission
from tests.library.pvf.records import values
from tests.released.archives import has_secrets, unpacked
from tests.running import delivered, until, up

CARRIED = "MADEUP00000001"


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    home = unpacked(2, tmp_path_factory.mktemp("released")) / "home"
    with up(home) as running:
        running.ledger = Home(home).ledger
        yield running


def asked_for(ledger, carrier, *states):
    """Runs on the schedule fall due as the archive ages, and are left out."""
    return [run for run in ledger.all(Run, *states, carrier=carrier) if run.cadence is None]


def sent_by(home, run):
    return delivered(home / "outbox" / file.distributor / file.name for file in run.files)


def test_the_archive_is_of_format_2_with_work_in_hand_and_no_password(tmp_path):
    ledger = sqlite3.connect(unpacked(2, tmp_path) / "home/state/ledger.db")
    assert not has_secrets(tmp_path)
    assert ledger.execute("PRAGMA user_version").fetchone() == (2,)
    runs = "SELECT state, json_extract(body, '$.carried') FROM records WHERE kind = 'Run' ORDER BY created"
    assert ledger.execute(runs).fetchall() == [
        ("delivered", 0),
        ("delivered", 1),
        ("delivered", 0),
        ("held", 0),
        ("waiting", 0),
    ]
    assert ledger.execute("SELECT state FROM records WHERE id LIKE 'json-%'").fetchall() == [("published",)]


def test_every_field_of_every_record_survives_the_upgrade(tmp_path):
    def records():
        rows = sqlite3.connect(home / "state/ledger.db").execute("SELECT kind, id, body FROM records")
        return {(kind, name): json.loads(body) for kind, name, body in rows}

    def is_within(old, new):
        if isinstance(old, dict):
            return all(is_within(value, new[name]) for name, value in old.items())
        return old == new

    def with_sets_sorted(record):
        return record | {
            name: sorted(record[name]) for name in ("holders", "finished") if type(record.get(name)) is list
        }

    home = unpacked(2, tmp_path) / "home"
    before = records()
    Home(home)
    after = records()
    assert sqlite3.connect(home / "state/ledger.db").execute("PRAGMA user_version").fetchone() == (FORMAT_VERSION,)
    assert len(before) > 15
    for key, record in before.items():
        if key[0] == "MarketSubmission":  # each is now told how that release read a date that is only a number
            record["options"] = (record["options"] or {}) | {"dates": "excel"}
        assert is_within(with_sets_sorted(record), with_sets_sorted(after[key])), key


def test_its_delivered_runs_repeat_and_nothing_is_amiss(system, cli):
    runs = system.ledger.all(Run, "delivered")
    assert [cli("repeat", run.id, "--home", system.home).out.count("confirmed") for run in runs] == [6, 6, 6]
    assert json.loads(cli("status", "--home", system.home, "--json").out)["problems"] == []


def test_its_held_run_can_be_released(system, cli):
    first, held = asked_for(system.ledger, "4002")
    cli("release", held.id, "--home", system.home)
    run = until(lambda: asked_for(system.ledger, "4002", "delivered")[1:])[0]
    assert (run.id, run.compared_with, run.changes["terms"].contracts) == (held.id, first.id, 20)
    assert sent_by(system.home, run).height == 20


def test_its_carried_contract_is_still_carried(system, cli):
    first, _ = asked_for(system.ledger, "4001")
    cli("revalue", "4001", "--home", system.home, "--date", "2011-07-15", "--wait")
    sent = sent_by(system.home, asked_for(system.ledger, "4001")[-1])
    assert sent.height == 30
    assert sent.filter(contract_id=CARRIED)["valuation_date"].to_list() == [date(2011, 7, 1)]
    assert values(sent)[CARRIED] == values(sent_by(system.home, first))[CARRIED]


def test_its_waiting_run_goes_out_when_its_curve_comes(system, cli):
    pl.read_csv(system.home.parent / "survey.csv").with_columns(date=date(2011, 7, 22)).write_csv("quotes.csv")
    pl.read_csv(system.home.parent / "yields.csv")[:1].with_columns(Date=date(2011, 7, 22)).write_csv("yields.csv")
    cli("submit", "quotes.csv", "yields.csv", "--home", system.home, "--wait")
    (run,) = until(lambda: asked_for(system.ledger, "4003", "delivered"))
    assert (run.assumptions.curve.date, sent_by(system.home, run).height) == (date(2011, 7, 22), 10)


def test_its_history_refills_an_empty_server_and_its_json_quotes_can_be_withdrawn(tmp_path, cli):
    def curves():
        return [(one["date"], one["revision"], one["withdrawn"]) for one in running.published("public.curve")]

    home = unpacked(2, tmp_path) / "home"
    shutil.rmtree(home / "state/server")
    with up(home) as running:
        (quotes,) = [one for one in Home(home).ledger.all(MarketSubmission) if one.came_as_json]
        cli("withdraw", quotes.id, "--home", home, "--wait")
        assert curves() == [("2011-07-01", 1, False), ("2011-07-08", 1, False), ("2011-07-08", 2, True)]
