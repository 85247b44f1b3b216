"""History, corrections and subscribers, at a running system."""

import json
import re
import subprocess
import sys
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from redis import AuthenticationError, Redis
from redis.exceptions import NoPermissionError

from incomevalue_cli.demo.book import made_up_book
from incomevalue_cli.demo.papers import survey_quotes
from incomevalue_cli.main import main
from tests.quoting import cell, table
from tests.running import ROOT, process, until

STREAMS = ("public.curve", "public.index")


@pytest.fixture(scope="module")
def system(system, samples):
    files = [str(samples[name]) for name in ("made-up-quotes", "made-up-yields")]
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["submit", *files, "--home", str(system.home), "--wait"])
    return system


@pytest.fixture
def news(system, cli):
    """Submits tables, and gives the command's result and what was published because of them."""

    def submit(*tables, status=0):
        before = {stream: len(system.published(stream)) for stream in STREAMS}
        for number, rows in enumerate(tables):
            table(rows).write_csv(f"{number}.csv")
        result = cli(
            "submit", *(f"{n}.csv" for n in range(len(tables))), "--home", system.home, "--wait", status=status
        )
        published = [value for stream in STREAMS for value in system.published(stream)[before[stream] :]]
        return result, sorted((value.get("index", "curve"), value["date"], value["revision"]) for value in published)

    return submit


def test_one_submission_back_fills_every_date_with_the_numbers_of_the_commands(system, cli, samples):
    files = (samples["made-up-quotes"], samples["made-up-yields"])
    cli("index", *files, "-o", "index.json")
    rows = json.loads(Path("index.json").read_text())
    first = system.published("public.index", revision=1, made_up=True)
    assert [{name: value[name] for name in rows[0]} for value in first] == rows
    curves = system.published("public.curve", revision=1, made_up=True)
    assert len(curves) == 52
    cli("curve", *files, "--date", curves[30]["date"], "-o", "curve.csv")
    assert pl.read_csv("curve.csv")[:, :4].to_dicts() == curves[30]["points"]
    cli("audit-table", "--curve", "curve.csv", "--date", curves[30]["date"], "-o", "table.csv")
    assert pl.read_csv("table.csv")[:, :5].to_dicts() == curves[30]["sample_valuation_table"]
    assert {cell["carriers"] for cell in curves[30]["cells"]} == {10}
    assert "up carrier" not in json.dumps([curves, first]).lower()


def test_a_correction_republishes_only_what_it_affects_and_a_repeat_changes_nothing(system, news, samples):
    quotes = pl.read_csv(samples["made-up-quotes"])
    corrected = quotes.filter(date="2010-09-01", sex="M", age=70, certain_years=5)[:10].with_columns(
        pl.col("monthly_income") * 1.01
    )
    assert news(corrected)[1] == [("ily-male-70-75", "2010-09-01", 2), ("pay-male-70", "2010-09-01", 2)]
    result, published = news(quotes)
    assert "duplicate" in result.out and not published
    revisions = system.published("public.index", index="pay-male-70", date="2010-09-01")
    assert [value["revision"] for value in revisions] == [1, 2]
    assert json.loads(system.redis("subscriber").hget("public.latest", "index:US:pay-male-70"))["date"] == "2011-06-22"


def test_a_corrected_yield_revises_its_curve_and_spreads_but_not_pay(news):
    _, published = news([{"Date": "2010-10-06", "10 Yr": 3.9}])
    assert {day for _, day, _ in published} == {"2010-10-06"}
    assert {name.split("-")[0] for name, _, _ in published} == {"curve", "ily"}


def test_a_curve_that_cannot_be_built_shows_in_status_until_it_can(system, news, cli):
    day = date(2009, 3, 2)
    result, published = news(survey_quotes().with_columns(date=day))
    assert not published and "Treasury yield on 2009-03-02" in result.err
    assert "curve of 2009-03-02" in cli("status", "--home", system.home).out
    made_up_book(5, day).write_csv("book.csv")
    cli("submit", "book.csv", "--home", system.home, "--date", day)
    until(lambda: "2009-03-02 was not published: no 1 or 5" in cli("status", "--home", system.home).out)
    assert news([{"Date": "2009-02-27", "1 Yr": 0.7, "5 Yr": 2, "10 Yr": 3, "30 Yr": 3.7}])[1] == [
        ("curve", "2009-03-02", 1)
    ]
    until(lambda: "curve of 2009-03-02" not in cli("status", "--home", system.home).out)
    assert system.published("public.curve", date="2009-03-02")[0]["treasury_date"] == "2009-02-27"


def test_annual_income_typed_as_monthly_is_held_back_and_reported(system, news):
    result, _ = news(cell([640, 650, 660, 7800], date=date(2008, 1, 2)), status=3)
    assert "held back: 3, US 2008-01-02, M 70" in result.err
    assert system.published("public.index", date="2008-01-02")[0]["value_pct"] == 7.8


def test_a_full_grid_gives_implied_mortality(system, cli, samples):
    cli("submit", samples["manulife-quotes"], samples["canada-zero-rates"], "--home", system.home, "--wait")
    (fit,) = system.published("public.mortality")
    assert [round(age["hazard"], 4) for age in fit["ages"] if age["age"] == 65] == [0.0120, 0.0063]
    assert "manulife" not in json.dumps(fit).lower()


def test_the_manuals_client_gets_the_latest_and_then_quotes_sent_as_json(system):
    client, sender = re.findall(r"```python\n(.*?)```", (ROOT / "docs/subscribers.md").read_text(), re.DOTALL)
    assert len(client.strip().splitlines()) <= 10 and "incomevalue" not in client
    with process(
        [sys.executable, "-u", "-c", client, system.url("subscriber")], stdout=subprocess.PIPE, text=True
    ) as child:
        assert child.stdout.readline().startswith("curve 2011-06-22")
        subprocess.run([sys.executable, "-c", sender, system.url("quoter")], check=True)
        assert next(line for line in child.stdout if "2012-01-04" in line).split() == [
            "pay-male-70",
            "2012-01-04",
            "1",
            "7.8",
        ]


def test_bad_json_shows_in_status(system, cli):
    system.redis("quoter").xadd(
        "inbound.quotes", {"json": '{"quotes": [{"carrier": "a", "age": 70, "monthly_income": 1}]}'}
    )
    system.redis("quoter").xadd("inbound.quotes", {"quotes": "[]"})
    until(
        lambda: all(
            text in cli("status", "--home", system.home).out for text in ("does not say date", "has no field json")
        )
    )
    (dead,) = json.loads(cli("status", "--home", system.home, "--json").out)["dead_letters"]
    cli("discard", dead["id"], "--home", system.home)
    assert not system.redis("operator").xlen("dead")


def test_watch_gives_the_latest_or_replays(system, cli):
    for options, day in (((), "2011-06-22"), (("--replay",), "2010-06-30")):
        assert json.loads(cli("watch", "--home", system.home, "--count", 1, *options).out)["date"] == day


@pytest.mark.parametrize(
    ("user", "command"),
    [
        ("subscriber", "XADD public.curve * json {}"),
        ("subscriber", "XRANGE work.batches - +"),
        ("subscriber", "HGETALL quote-ingest:1:quotes"),
        ("subscriber", "KEYS *"),
        ("quoter", "XRANGE inbound.quotes - +"),
        ("income-valuator", "XADD public.curve * json {}"),
        ("income-valuator", "XRANGE dead - +"),
        ("curve-builder", "HGETALL quote-ingest:1:quotes"),
        ("gateway", "XADD public.index * json {}"),
        ("gateway", "XADD work.reports * json {}"),
        ("gateway", "HGETALL quote-ingest:1:quotes"),
        ("quote-ingest", "XADD public.curve * json {}"),
        ("quote-ingest", "HGETALL index-publisher:published"),
        ("curve-builder", "SET work.running.index-publisher {}"),
        ("quote-ingest", "XRANGE work.batches - +"),
        ("index-publisher", "XRANGE work.batches - +"),
        ("operator", "XADD public.curve * json {}"),
    ],
)
def test_each_user_is_kept_to_its_own_keys(system, user, command):
    with pytest.raises(NoPermissionError):
        system.redis(user).execute_command(*command.split())


def test_the_server_needs_a_password_that_only_its_owner_can_read(system):
    with pytest.raises(AuthenticationError):
        Redis.from_url("redis://" + system.url("subscriber").partition("@")[2], protocol=2).ping()
    assert [(system.home / name).stat().st_mode & 0o777 for name in ("state", "state/server/access.json")] == [
        0o700,
        0o600,
    ]
