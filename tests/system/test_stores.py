"""The state of quote-ingest and index-publisher: second copies, lost data, lost folders, and no folder at all."""

import json
import shutil
import sqlite3
from datetime import date

import pytest

from incomevalue.messaging.events import BUILDER, GATEWAY, INGEST, PUBLISHER
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.submissions import MarketSubmission
from tests.quoting import cell, quote
from tests.running import is_healthy, until
from tests.services_apart import apart

pytestmark = pytest.mark.long
DAY = date(2008, 1, 2)
STORES = (INGEST, PUBLISHER)


@pytest.fixture
def system(tmp_path):
    with apart(tmp_path) as system:
        yield system


def publish_two_revisions(system):
    system.send_json(cell([600, 620, 640], date=DAY))
    system.send_json([quote(0, 630, date=DAY)])
    until(lambda: system.pay(DAY) == [(1, 7.44), (2, 7.56)])
    until(system.is_idle)


def goes_on_from_them(system):
    """PAY is from the middle quote. After this correction that is 620, of 630, 620 and 610, if none was lost."""
    system.send_json([quote(2, 610, date=DAY)])
    until(lambda: len(system.pay(DAY)) >= 3 and system.is_idle())
    assert system.pay(DAY) == [(1, 7.44), (2, 7.56), (3, 7.44)]


def survives_the_loss_of_redis(system):
    seen = system.public()
    system.stop(*STORES)
    system.lose_all_data()
    system.start(*STORES)
    assert system.public() == seen
    goes_on_from_them(system)


def refusal(child):
    assert child.wait(60) == 2
    return child.said().splitlines()[-1]


def test_the_two_folders_alone_bring_back_the_market(system):
    system.start(*STORES)
    publish_two_revisions(system)
    survives_the_loss_of_redis(system)


def test_a_second_copy_on_the_same_home_is_a_standby_and_takes_over(system):
    system.start(*STORES)
    publish_two_revisions(system)
    for standby in [system.launch(service) for service in STORES]:
        until(lambda standby=standby: "waits as a standby" in standby.said() and is_healthy(standby.monitor_port))
        assert "consuming" not in standby.said()
    for service in STORES:
        system.running[service].kill()
    goes_on_from_them(system)


def test_a_second_copy_with_another_folder_or_none_is_refused_by_name(system, tmp_path):
    def all_are_refused():
        for service in STORES:
            copies = {
                "another folder": system.launch(service, tmp_path / "other"),
                "no folder": system.launch(service, None),
            }
            for words, copy in copies.items():
                said = refusal(copy)
                assert (
                    f"belongs to the {service} at" in said
                    and f"{system.home}/state/{service}, and this copy has {words}" in said
                )

    system.start(*STORES)
    publish_two_revisions(system)
    all_are_refused()
    system.stop(*STORES)
    all_are_refused()

    # Nor does a copy that keeps trying get in when Redis has lost its data.
    system.lose_all_data()
    assert all("was refused before" in refusal(system.launch(service, tmp_path / "other")) for service in STORES)
    system.start(*STORES)
    goes_on_from_them(system)


def test_with_no_folder_they_say_what_that_risks_and_can_be_given_one_later(system, cli):
    system.start(*STORES, home=None)
    assert all("its state is in Redis alone" in child.said() for child in system.running.values())
    Home(system.home, create=True)
    problems = json.loads(cli("status", "--home", system.home, "--redis", system.url("operator"), "--json").out)[
        "problems"
    ]
    assert [problem.split()[0] for problem in problems if "has no folder" in problem] == list(STORES)
    system.send_json(cell([600, 620, 640], date=DAY))
    until(lambda: system.pay(DAY))

    standbys = {service: system.launch(service, None) for service in STORES}
    until(lambda: all("waits as a standby" in standby.said() for standby in standbys.values()))
    for service in STORES:
        system.running[service].kill()
    system.running = standbys
    system.send_json([quote(0, 630, date=DAY)])
    until(lambda: system.pay(DAY) == [(1, 7.44), (2, 7.56)] and system.is_idle())

    system.stop(*STORES)
    system.start(*STORES)
    survives_the_loss_of_redis(system)


def test_a_lost_folder_is_refused_until_the_operator_has_it_take_over(system):
    system.start(*STORES)
    publish_two_revisions(system)
    system.stop(*STORES)
    for service in STORES:
        shutil.rmtree(system.home / "state" / service)
        assert "state.db: is missing or empty, in a home that has had it" in refusal(system.launch(service))
    system.start(*STORES, take_over="true")
    survives_the_loss_of_redis(system)


def test_folders_from_a_backup_catch_up_from_redis(system, tmp_path):
    system.start(*STORES)
    system.stop(*STORES)
    shutil.copytree(system.home, tmp_path / "backup")
    system.start(*STORES)
    publish_two_revisions(system)
    system.stop(*STORES)
    shutil.rmtree(system.home)
    shutil.copytree(tmp_path / "backup", system.home)
    system.start(*STORES)
    survives_the_loss_of_redis(system)


def test_a_damaged_database_is_named(system):
    system.start(*STORES)
    system.stop(*STORES)
    for service in STORES:
        (system.home / "state" / service / "state.db").write_bytes(b"not a database" * 100)
        assert f"{service}/state.db: is damaged" in refusal(system.launch(service))


def test_damage_to_the_log_shows_before_it_matters_and_a_withdrawal_lets_the_replay_past_it(system, cli):
    def status():
        return cli("status", "--home", system.home, "--redis", system.url("operator")).out

    system.start(*STORES, BUILDER, GATEWAY)
    damaged = system.send_json(cell([700] * 3, date=date(2007, 1, 3)))
    publish_two_revisions(system)
    system.stop(INGEST)
    with sqlite3.connect(system.home / "state/quote-ingest/state.db") as database:
        database.execute("UPDATE inputs SET content = CAST(replace(content, '700', '701') AS BLOB) WHERE number = 1")
    system.start(INGEST)
    until(lambda: f"is damaged; `withdraw json-{damaged}`" in status())

    system.lose_all_data()
    until(lambda: "market files wait" in system.running[INGEST].said())
    system.send_json([quote(2, 610, date=DAY)])
    until(lambda: system.pay(DAY))
    assert len(system.pay(DAY)) == 2 and system.redis.xlen("inbound.quotes") == 1
    cli("withdraw", f"json-{damaged}", "--home", system.home, "--wait", "--timeout", 60)
    until(lambda: system.pay(DAY) == [(1, 7.44), (2, 7.56), (3, 7.44)] and "is damaged" not in status())
    assert Home(system.home).ledger.get(MarketSubmission, f"json-{damaged}").state == "withdrawn"
