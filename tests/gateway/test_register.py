"""`init`, the register of participants, and the operator's view of them."""

import json
import re
import subprocess
import tomllib
from datetime import UTC, datetime, timedelta
from importlib.resources import files
from pathlib import Path

import polars as pl
import pytest

from incomevalue_cli.demo.book import made_up_book
from incomevalue_cli.demo.export import as_export, exportable_book
from incomevalue_gateway import overview
from incomevalue_gateway.intake.feeds import process_feed
from incomevalue_gateway.intake.inbox import Inbox
from incomevalue_gateway.runs.repeat import repeat_run
from incomevalue_gateway.store.records import now
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import Feed, MarketSubmission
from tests.gateway.weeks import BASIS, Gateway, changed, week

BOOK = changed(
    made_up_book(100, week(0), level=True).with_columns(distributor=pl.lit("0015")), [1, 2], distributor="0226"
)


@pytest.fixture
def add(cli):
    def add(number, *options, status=0):
        return cli("participant", "add", number, "--home", "home", *options, status=status)

    cli("init", "--home", "home")
    for number, role in (("15", "distributor"), ("226", "distributor"), ("4001", "carrier")):
        add(number, "--role", role, "--name", f"Made-up {number}")
    return add


@pytest.fixture
def gateway(add):
    return Gateway(Path("home"))


def test_init_writes_safe_settings_whose_comments_are_the_defaults(gateway, cli):
    config, written = gateway.home.config(), gateway.home.settings.read_text()
    assert (config.strict, config.carry_days) == (True, 35)
    uncommented = Config.model_validate(tomllib.loads(re.sub(r"(?m)^# ([\w-]+ = |\[)", r"\1", written)))
    examples = {"profile", "basis_from", "market_files"}
    assert uncommented.model_dump(exclude=examples) == config.model_dump(exclude=examples)
    assert "already has settings" in cli("init", "--home", "home", status=1).err
    assert gateway.home.host_key.stat().st_mode & 0o777 == 0o600


def test_a_row_for_anyone_else_is_rejected_and_no_folder_is_made(gateway, add, cli):
    before = gateway.sent(gateway.send(BOOK, week(0)))
    slip = changed(BOOK, [0], distributor="0051")
    run = gateway.send(slip, week(1))
    assert (
        "0051,is not a registered distributor" in next(gateway.home.outbox.glob("4001/*feed*.rejects.csv")).read_text()
    )
    assert gateway.sent(run).filter(valuation_date=week(0)).equals(before[:1])
    assert gateway.feed(BOOK.with_columns(carrier=pl.lit("4010")), week(1)).state == "refused"
    assert (
        "not a registered carrier" in cli("submit", "home/book.csv", "--home", "home", "--carrier", 4010, status=1).err
    )
    assert sorted(path.name for path in gateway.home.outbox.glob("[!.]*")) == ["0015", "0226", "4001"]

    add(51, "--role", "distributor", "--name", "Made-up 51")
    assert [file.contracts for file in gateway.send(slip, week(1)).files] == [97, 1, 2]  # no longer a duplicate
    add(4001, "--distributor", "15,226")
    assert gateway.feed(slip, week(2)).rejected == 1


def test_a_distributor_that_is_removed_gets_nothing_more(gateway, cli):
    gateway.send(BOOK, week(0))
    assert "2 contracts of 4001 are for 0226" in cli("participant", "remove", 226, "--home", "home").err
    run = gateway.scheduled(week(1))
    assert [file.distributor for file in run.files] == ["0015"] and len(gateway.listed(run, "rejects")) == 2
    assert all(repeat_run(gateway.home, run.id).values())


def test_an_entry_keeps_a_layout_and_a_distributors_files(gateway, add, cli):
    Path("layout.toml").write_bytes(files("incomevalue_cli.demo").joinpath("export.toml").read_bytes())
    add(4001, "--layout", "layout.toml")
    add(15, "--pvf", "weekly", "--pvf", "monthly", "--pff", "daily")
    add(15, "--pff-on", "payment")
    add(443, "--role", "distributor", "--name", "Made-up 443")
    add(9, "--role", "market", "--name", "Made-up quotes")
    Path("layout.toml").unlink()
    config = gateway.home.config().model_copy(update={"settle_seconds": 0})
    assert [config.distributor("0015").kinds(when) for when in ("weekly", "monthly", "daily")] == [
        ["pvf"],
        ["pvf"],
        ["pff"],
    ]
    assert "pvf weekly and monthly, pff daily, pff on payment" in cli("participant", "list", "--home", "home").out

    Path("home/inbox/4002").mkdir()
    for sender in ("4001", "4002", "0009"):
        as_export(exportable_book(20, week(0))).write_csv(f"home/inbox/{sender}/file.csv")
    Inbox(gateway.home).collect(config)
    ((feed,), (market,)) = (gateway.home.ledger.all(kind) for kind in (Feed, MarketSubmission))
    process_feed(gateway.home, feed, config, BASIS)
    assert (feed.total.contracts, market.sender) == (20, "0009")
    assert "inbox/4002 is not read" in cli("status", "--home", "home").out


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("4002 --role carrier", "needs --role and --name"),
        ("40020 --role carrier --name A", "up to four digits"),
        ("4001 --name Another", "already the carrier Made-up 4001"),
        ("4001 --distributor 51", "0051 is not a registered distributor"),
        ("4001 --pvf daily", "only a distributor has files"),
        ("15 --pff-on issue", "pff must be daily"),
        ("15 --pvf hourly", "takes any of"),
        ("15 --key key", "is a private key"),
        ("15 --key weak.pub", "too weak"),
        ("15 --key home/incomevalue.toml", "is not an SSH public key"),
        ("226 --pvf daily", "already have distributors.0226"),
    ],
)
def test_a_mistake_in_an_entry_changes_nothing(gateway, add, words, said):
    for name, kind in (("key", "ed25519"), ("weak", "rsa -b 1024")):
        subprocess.run(["ssh-keygen", "-q", "-N", "", "-f", name, "-t", *kind.split()], check=True)
    gateway.home.settings.write_text("strict = true\n[distributors.226]\npff = 'daily'")
    before = gateway.home.register.read_bytes()
    refused = add(*words.split(), status=None)
    assert refused.status and said in refused.err and gateway.home.register.read_bytes() == before


def test_the_operators_view(gateway, add, cli):
    add(4002, "--role", "carrier", "--name", "Made-up monthly", "--feed-days", 35)
    gateway.send(BOOK, week(0))
    report = json.loads(cli("status", "--home", "home", "--json").out)
    assert [(row["carrier"], row["as_of"], row["contracts"], row["overdue"]) for row in report["carriers"]] == [
        ("4001", "2025-01-03", 100, False),
        ("4002", None, None, False),
    ]
    assert [(row["participant"], row["files"]) for row in report["uncollected"]] == [
        ("0015", 1),
        ("0226", 1),
        ("4001", 2),
    ]
    config = gateway.home.config()
    for days, overdue in ((9, [True, False]), (36, [True, True])):
        assert [row["overdue"] for row in overview.carriers(gateway.home, config, now() + timedelta(days))] == overdue
    coming = overview.carriers(gateway.home, config, datetime(2026, 3, 4, 12, tzinfo=UTC))[0]
    assert [coming[name] for name in ("next_run", "next_valuation_date", "age_days")] == [
        "2026-03-09T06:00-04:00",
        "2026-03-06",
        425,
    ]
