"""Each service does its own work without the others."""

import json
from datetime import date, timedelta
from itertools import count
from pathlib import Path

import pytest

from incomevalue.messaging.events import BUILDER, GATEWAY, INGEST, MARKET_SERVICES, PUBLISHER, VALUATOR
from incomevalue_cli.demo import papers
from incomevalue_cli.demo.book import made_up_book
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import MarketSubmission
from tests.quoting import DAY, cell, table
from tests.running import get, until
from tests.services_apart import apart

CARRIERS = count(4001)
LATER_DAYS = (DAY + timedelta(weeks=number) for number in count(2))
PRICES = "DATE,CPIAUCNS\n2010-04-01,200\n2010-05-01,200\n2011-05-01,206\n"


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    """The market alone, which has been sent a day's yields and quotes as JSON."""
    with apart(tmp_path_factory.mktemp("apart")) as system:
        system.start(*MARKET_SERVICES, "market-web")
        system.send_json(papers.treasury_yields())
        system.survey = system.send_json(papers.survey_quotes())
        yield system


@pytest.fixture
def system(started, cli):
    """The same, with a valuator and a gateway."""
    started.start(*(name for name in (*MARKET_SERVICES, VALUATOR, GATEWAY) if name not in started.running))
    ledger = Home(started.home).ledger

    def operator(*words, status=0):
        return cli(*words, "--home", started.home, status=status)

    def problems():
        return json.loads(operator("status", "--json", "--redis", started.url("operator")).out)["problems"]

    def order_run(day=DAY):
        made_up_book(10, DAY, carrier=(carrier := str(next(CARRIERS)))).write_csv("book.csv")
        operator("submit", "book.csv", "--date", day)
        run = until(lambda: ledger.all(Run, carrier=carrier, date=str(day)))[0]
        return lambda: ledger.get(Run, run.id)

    vars(started).update(ledger=ledger, operator=operator, problems=problems, order_run=order_run)
    return started


def test_the_market_works_with_no_gateway_from_json_to_http(started):
    def served(path):
        response = get(f"http://127.0.0.1:{started.http_port}/v1/{path}")
        return response.is_success and response.json()

    assert GATEWAY not in started.running and not (started.home / "state/ledger.db").exists()
    assert until(lambda: served("curves/latest"))["date"] == str(DAY)
    started.send_json(cell([640, 650, 660], date=date(2008, 1, 2)))
    assert until(lambda: served("indices/pay-male-70"))[0]["value_pct"] == 7.8
    until(started.is_idle)


def test_a_gateway_that_comes_later_answers_for_the_json_and_finds_nothing_amiss(system):
    (answer,) = until(lambda: list(system.home.glob(f"outbox/market/*.json-{system.survey}.ack.json")))
    assert json.loads(answer.read_text())["state"] == "published"
    assert system.problems() == []


def test_a_run_goes_out_on_a_published_curve_while_the_market_is_stopped(system):
    Path("cpi.csv").write_text(PRICES)
    system.operator("submit", "cpi.csv", "--wait", "--timeout", 60)
    system.stop(*MARKET_SERVICES, GATEWAY)
    system.start(GATEWAY)  # so that it remembers nothing
    table(cell([600] * 3, date=DAY + timedelta(3))).write_csv("monday.csv")
    system.operator("submit", "monday.csv")
    run = system.order_run()
    until(lambda: run().state == "delivered")
    assert (run().assumptions.curve.date, run().assumptions.cpi) == (DAY, 0.03)
    assert [problem.split()[0] for problem in system.problems()] == list(MARKET_SERVICES)

    # But none goes ahead of a correction to its own date.
    papers.survey_quotes()[:1].with_columns(premium=papers.survey_quotes()["premium"][0] + 100).write_csv(
        "correction.csv"
    )
    system.operator("submit", "correction.csv")
    run = system.order_run()
    until(lambda: "the market file correction.csv" in run().note)
    system.start(*MARKET_SERVICES)
    until(lambda: run().state == "delivered")
    assert run().assumptions.curve.name == f"{DAY} revision 2"


@pytest.mark.parametrize(
    ("stopped", "goes_on"),
    [
        (INGEST, {"run"}),
        (BUILDER, {"stored", "index", "run"}),
        (PUBLISHER, {"stored", "run"}),
        (VALUATOR, {"stored", "index", "curve"}),
        (GATEWAY, {"stored", "index", "curve"}),
    ],
)
def test_stopping_one_service_stops_only_its_work_and_all_catches_up(system, stopped, goes_on):
    day = next(LATER_DAYS)

    def done():
        reports = b"".join(entry[b"json"] for _, entry in reading.xrange("work.reports"))
        steps = {
            "stored": sent.encode() in reports,
            "index": system.pay(day),
            "curve": system.published("public.curve", date=str(day)),
            "run": system.ledger.all(Run, "delivered", carrier=carrier),
        }
        return {step for step, is_done in steps.items() if is_done}

    reading, carrier = type(system.redis).from_url(system.url(GATEWAY), protocol=2), str(next(CARRIERS))
    system.stop(stopped)
    system.send_json(papers.treasury_yields().with_columns(Date=day))
    system.send_json(cell([650] * 3, date=day))
    sent = system.send_json(papers.survey_quotes().with_columns(date=day))
    made_up_book(10, DAY, carrier=carrier).write_csv("book.csv")
    system.operator("submit", "book.csv", "--date", DAY)
    until(lambda: done() >= goes_on)
    said = system.operator("status", "--redis", system.url("operator")).out
    assert [line for line in said.splitlines() if "not running" in line] == [
        "The gateway is not running."
        if stopped == GATEWAY
        else f"Problem: {stopped} is not running, or cannot write to Redis; its work waits"
    ]
    assert done() == goes_on

    system.start(stopped)
    until(lambda: done() == {"stored", "index", "curve", "run"})
    until(lambda: system.ledger.all(MarketSubmission, "published", id=f"json-{sent}"))
    assert system.problems() == []


def test_no_run_takes_its_curve_from_a_redis_that_has_gone_back(system):
    """A replica that lacked a correction would have the curve, and a stamp from before it."""
    until(system.is_idle)
    publisher = type(system.redis).from_url(system.url(PUBLISHER), protocol=2)
    system.stop(PUBLISHER)
    publisher.set("work.stamp", 1)
    run = system.order_run()
    until(lambda: run().note == "index-publisher to bring the public streams in Redis up to date")
    assert "Redis lacks published values" in " ".join(system.problems())
    system.start(PUBLISHER)
    until(lambda: run().state == "delivered")


def test_the_last_gateway_to_change_the_rules_sets_them_and_the_other_says_so(system, cli):
    def in_force():
        with system.ledger.reading() as records:
            rules = records.market().rules_in_force
        return rules and rules.spread_days

    main, east = Home(system.home), Home(system.folder / "east", create=True)
    main.settings.write_text("settle_seconds = 0\nown_carriers = [4999]\nspread_days = 1\n")
    until(lambda: in_force() == 1)
    named = 'settle_seconds = 0\ngateway = "east"\nown_carriers = [5001]\n'
    east.settings.write_text(named)
    system.launch(GATEWAY, east.root)
    table(cell([600] * 3, date=date(2008, 2, 6))).write_csv("east.csv")
    cli("submit", "east.csv", "--home", east.root)
    until(lambda: system.ledger.all(MarketSubmission, "published", name="east.csv"))
    assert in_force() == 1  # a gateway that sets none leaves them alone

    east.settings.write_text(named + "spread_days = 2\n")
    until(lambda: in_force() == 2)
    assert "in this home's settings are not in force" in " ".join(system.problems())
    main.settings.write_text("settle_seconds = 0\nown_carriers = [4999]\n")
    until(lambda: "not in force" not in " ".join(system.problems()))
    assert in_force() == 2 and len(system.ledger.all(MarketSubmission, sets_rules=True)) == 1
