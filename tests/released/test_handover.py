"""The market that an earlier release kept in the gateway's home moves to the two services that own it."""

import datetime as dt
import json
import shutil
import signal
import sqlite3
import subprocess
import sys
import time

import pytest

from incomevalue.market.published import IndexValue
from incomevalue.messaging.connection import connect
from incomevalue.messaging.events import BUILDER, GATEWAY, INGEST, PUBLISHER
from incomevalue_gateway.server.published import PublishedMarket
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import MarketView
from incomevalue_gateway.store.submissions import IN_PROGRESS, MarketSubmission
from tests.quoting import cell, table
from tests.released.archives import unpacked
from tests.running import until
from tests.services_apart import apart

STORES = (INGEST, PUBLISHER)
#: This dies, as if it were killed, once one of the two tables is on disk.
KILLED_HALFWAY = """
import os, pathlib, signal, sys
from incomevalue_gateway.store import handover, home
handover._inputs = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
home.Home(pathlib.Path(sys.argv[1]))
"""


def in_the_ledger(home):
    """What format 2 had published, as Redis gives a stream's entries."""
    streams = {}
    ledger = sqlite3.connect(home / "state/ledger.db")
    for stream, entry_id, text in ledger.execute("SELECT stream, id, json FROM published ORDER BY number"):
        streams.setdefault(stream, []).append((entry_id.encode(), {b"json": text}))
    ledger.close()
    assert len(streams["public.curve"]) == 2
    return streams


def settled_public(system):
    """What is public once the gateway has heard of each of its files again, and all the work is done."""
    ledger = Home(system.home).ledger
    until(lambda: all(file.place is None or file.is_on_disk for file in ledger.all(MarketSubmission)))
    until(lambda: system.is_idle() and not ledger.all(MarketSubmission, *IN_PROGRESS))
    return {stream: entries for stream, entries in system.public().items() if entries}


def withdraw_the_survey(system, cli):
    (survey,) = Home(system.home).ledger.all(MarketSubmission, name="survey.csv")
    cli("withdraw", survey.id, "--home", system.home, "--wait", "--timeout", 60)
    assert system.published("public.curve", date="2011-07-01")[-1]["withdrawn"]


def test_a_migration_that_is_killed_halfway_is_finished_by_whichever_service_starts_next(tmp_path, cli):
    home = unpacked(2, tmp_path) / "home"
    before = in_the_ledger(home)
    assert subprocess.run([sys.executable, "-c", KILLED_HALFWAY, home]).returncode == -signal.SIGKILL
    assert [path.parent.name for path in home.glob("state/*/handover.arrow")] == [PUBLISHER]
    with apart(tmp_path) as system:  # Redis's data is gone too
        system.start(PUBLISHER)
        assert {stream: entries for stream, entries in system.public().items() if entries} == before
        system.start(INGEST, BUILDER, GATEWAY)
        assert settled_public(system) == before
        withdraw_the_survey(system, cli)


@pytest.mark.long
@pytest.mark.parametrize("is_data_gone", [False, True], ids=["with Redis's data", "without"])
def test_services_with_no_folder_get_the_market_through_redis(tmp_path, cli, is_data_gone):
    home = unpacked(2, tmp_path) / "home"
    before = in_the_ledger(home)
    with apart(tmp_path, None if is_data_gone else home / "state/server") as system:
        system.start(*STORES, BUILDER, home=None)
        system.start(GATEWAY)
        (cpi := tmp_path / "cpi.csv").write_text("DATE,CPIAUCNS\n2010-05-01,200\n")
        cli("submit", cpi, "--home", home, "--wait", "--timeout", 60)
        until(system.is_idle)
        assert {stream: system.public()[stream] for stream in before} == before
        withdraw_the_survey(system, cli)

        # Given the home at last, they take its tables as well, and nothing is published a second time.
        seen = system.public()
        system.stop(*STORES)
        system.start(*STORES)
        system.lose_all_data()
        until(lambda: system.public() == seen)
        assert not list(home.glob("state/*/handover.arrow"))


@pytest.mark.long
def test_quote_ingest_replays_nothing_until_a_publisher_with_no_folder_has_the_history(tmp_path):
    before = in_the_ledger(unpacked(2, tmp_path) / "home")
    with apart(tmp_path) as system:
        system.start(INGEST, BUILDER)
        system.start(PUBLISHER, home=None)
        assert not system.redis.xlen("public.curve")
        system.start(GATEWAY)
        assert settled_public(system) == before


@pytest.mark.long
def test_format_1_keeps_its_entry_ids_and_then_outlives_its_redis(tmp_path, cli):
    home = unpacked(1, tmp_path) / "home"
    with apart(tmp_path, home / "state/server") as system:
        before = system.public()
        system.start(*STORES, BUILDER, GATEWAY)
        after = settled_public(system)
        assert {stream: entries[: len(before[stream])] for stream, entries in after.items()} == {
            stream: entries for stream, entries in before.items() if entries
        }
        added = {stream: len(entries) - len(before[stream]) for stream, entries in after.items()}
        assert added == {"public.curve": 1, "public.index": 0}  # the curve that was in hand

        system.lose_all_data()
        until(lambda: system.redis.xlen("public.curve"))
        (cpi := tmp_path / "cpi.csv").write_text("DATE,CPIAUCNS\n2010-05-01,200\n")
        cli("submit", cpi, "--home", home, "--wait", "--timeout", 60)  # this comes after the replay
        assert {stream: settled_public(system)[stream] for stream in after} == after
        withdraw_the_survey(system, cli)


@pytest.mark.long
def test_format_1_without_its_redis_is_worked_out_again_with_the_same_revisions(tmp_path, cli):
    """Format 1 kept its history in Redis alone, so the entry ids went with it. It also took a date in 2099."""

    def figures():
        curves = [(one["date"], one["revision"], one["points"]) for one in system.published("public.curve")]
        return curves, [
            (one["index"], one["date"], one["revision"], one["value_pct"]) for one in system.published("public.index")
        ]

    home = unpacked(1, tmp_path) / "home"
    with apart(tmp_path, shutil.move(home / "state/server", tmp_path / "gone")) as system:
        curves, indices = figures()
        system.lose_all_data()
        system.start(*STORES, BUILDER, GATEWAY)
        settled_public(system)
        assert (figures()[0][:-1], figures()[1]) == (curves, [one for one in indices if one[1] != "2099-12-25"])
        assert "was refused when it was replayed (far-ahead.csv" in cli("status", "--home", home).out
        withdraw_the_survey(system, cli)


@pytest.mark.long
def test_what_was_waiting_for_format_2s_gateway_is_not_lost(tmp_path):
    day = dt.date(2008, 1, 2)
    with apart(tmp_path) as system:
        sent = json.dumps(
            [{name: str(text) for name, text in row.items()} for row in table(cell([650] * 3, date=day)).to_dicts()]
        )
        quotes = {
            "format_version": 2,
            "subject": "json-1700000000000-0",
            "outcome": "accepted",
            "notes": [],
            "sent": sent,
        }
        connect(system.url(INGEST)).xadd("work.ingested", {"json": json.dumps(quotes)})
        value = IndexValue(date=day, market="CA", index="pay-female-65", value_pct=7).model_dump(mode="json")
        part = {"format_version": 2, "subject": "market-1", "part": "work.quotes:5:0", "sequence": 5, "values": [value]}
        connect(system.url(PUBLISHER)).xadd("work.published", {"json": json.dumps(part)})
        system.start(*STORES)
        until(lambda: system.pay(day) == [(1, 7.8)] and system.published("public.index", market="CA") == [value])


def test_the_rules_of_a_second_gateway_were_not_in_force_and_stay_so(tmp_path):
    home = unpacked(2, tmp_path) / "home"
    with sqlite3.connect(home / "state/ledger.db") as ledger:
        ledger.execute("DELETE FROM records WHERE kind = 'MarketSubmission'")
    (home / "incomevalue.toml").write_text('gateway = "east"\nspread_days = 9\n')
    with Home(home).ledger.reading() as records:
        assert records.market().rules_sent.spread_days == 9  # so the gateway finds no change to send
    assert not list(home.glob("state/*/handover.arrow"))


def test_a_change_of_rules_that_format_2_had_yet_to_send_is_still_to_be_sent(tmp_path):
    home = unpacked(2, tmp_path) / "home"
    with sqlite3.connect(home / "state/ledger.db") as ledger:
        ledger.execute("UPDATE records SET body = json_set(body, '$.rules.spread_days', 9) WHERE kind = 'Server'")
    with Home(home).ledger.reading() as records:
        assert records.market().rules_sent.spread_days == 0


def test_a_file_that_format_1_had_yet_to_ingest_is_newer_than_all_its_work(tmp_path):
    home, now = unpacked(1, tmp_path) / "home", time.time_ns() // 1000
    with sqlite3.connect(home / "state/ledger.db") as ledger:
        ledger.execute(
            "UPDATE records SET state = 'sent', body = json_set(body, '$.state', 'sent') WHERE state = 'publishing'"
        )
    (waiting,) = Home(home).ledger.all(MarketSubmission, "sent")
    assert waiting.place >= now


def test_format_2s_prices_are_published_with_its_history_and_no_gateway_runs_without_them(tmp_path):
    home, prices = unpacked(2, tmp_path) / "home", {"2010-05-01": [1, 200], "2011-05-01": [1, 206]}
    with sqlite3.connect(home / "state/ledger.db") as ledger:
        ledger.execute(
            "UPDATE records SET body = json_set(body, '$.cpi', json(?)) WHERE kind = 'Server'", [json.dumps(prices)]
        )
    with apart(tmp_path) as system:
        second_gateway = PublishedMarket(redis := connect(system.url(GATEWAY)))
        redis.set("gateway:2:board", json.dumps({"server": {"cpi": prices}}))
        system.start(PUBLISHER, home=None)
        assert second_gateway.refresh_whole(MarketView()) and second_gateway.lacks_earlier_prices()
        system.start(GATEWAY)
        until(lambda: second_gateway.refresh_whole(MarketView()) and not second_gateway.lacks_earlier_prices())
        assert second_gateway.cpi_rate(dt.date(2011, 7, 1)) == 0.03
