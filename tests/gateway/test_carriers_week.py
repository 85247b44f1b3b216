"""A carrier's week at a running gateway. Each test is a different carrier."""

import json
import os
from contextlib import suppress
from datetime import date, datetime, timedelta
from importlib.resources import files
from pathlib import Path

import polars as pl
import psutil
import pytest

from incomevalue.messaging.events import BatchSent, unpack
from incomevalue_cli.demo.book import made_up_book
from incomevalue_cli.demo.export import as_export, exportable_book
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config
from tests.library.pvf.records import find, joined, recounted, values
from tests.running import delivered, get, until

DAY, TODAY = date(2011, 7, 1), Config().today()
SETTINGS = """
settle_seconds = 0.3
batch_rows = 40
[carriers.4110]
dates = "dmy"
[carriers.4130]
layout = "4130.toml"
strict = true
[distributors.0226]
pff = "daily"
pnf = "daily"
envelope = true
"""


@pytest.fixture(scope="module")
def system(empty_system, samples):
    far_off = datetime.now(Config().timezone) + timedelta(hours=12)  # so that no scheduled run falls due
    (empty_system.home / "incomevalue.toml").write_text(f'run_at = "{far_off:%H:%M}"{SETTINGS}')
    for name in ("treasury-yields", "survey-quotes"):
        (empty_system.home / "inbox/market" / f"{name}.csv").write_bytes(samples[name].read_bytes())
    until(lambda: empty_system.published("public.curve"))
    return empty_system


class Carrier:
    def __init__(self, system, cli, number, day):
        self.cli, self.number, self.home = cli, number, system.home
        self.inbox, self.outbox = (system.home / box / number for box in ("inbox", "outbox"))
        self.inbox.mkdir()
        self.book = made_up_book(100, day, carrier=number)

    def submit(self, book=None, day=DAY, status=0):
        (self.book if book is None else book).write_csv("book.csv")
        return self.cli(
            "submit", "book.csv", "--home", self.home, "--date", day, "--wait", "--timeout", 60, status=status
        )

    def ack(self, stem, state=None):
        def found():
            acks = [json.loads(path.read_text()) for path in self.outbox.glob(f"{stem}.*.ack.json")]
            return next((ack for ack in acks if state in (None, ack["state"])), None)

        return until(found)

    def files(self, ending="pvf", distributor="*"):
        return sorted(
            self.home.glob(f"outbox/{distributor}/{self.number}-*.{ending}"), key=lambda path: path.stat().st_mtime
        )

    def runs(self, *states):
        return Home(self.home).ledger.all(Run, *states, carrier=self.number)


@pytest.fixture
def carrier(system, cli):
    """A book that is dropped in the inbox is taken to be today's, and must be made for it."""
    return lambda number, day=DAY: Carrier(system, cli, str(number), day)


def test_a_dropped_feed_is_taken_only_when_complete_and_is_answered(carrier):
    us = carrier(4101, TODAY)
    lines = us.book.write_csv().splitlines(True)
    lines[2] = lines[2].replace(",4101,", ",4102,")
    with (us.inbox / "week 1.csv").open("w") as upload:
        upload.write("".join(lines[:50]))
        upload.flush()
        (us.inbox / "later.csv").write_text("not a feed")
        (us.inbox / "next.csv.filepart").write_text("still coming")
        assert "not an in-force feed" in us.ack("later")["notes"][0]  # so the stalled upload has been passed over
        upload.write("".join(lines[50:]))
    ack = us.ack("week_1")
    assert [ack[key] for key in ("state", "rows_read", "rows_accepted", "rows_rejected")] == ["accepted", 100, 99, 1]
    assert float(ack["payment_total"]) == pytest.approx(us.book["payment"].sum() - us.book["payment"][1], abs=1e-6)
    (rejects,) = us.outbox.glob("week_1.*.rejects.csv")
    assert pl.read_csv(rejects, infer_schema=False).rows() == [
        ("3", "MADEUP00000002", "carrier", "4102", "is not 4101, whose feed this is", "party_not_allowed")
    ]
    assert until(lambda: [path.name for path in us.inbox.iterdir()] == ["next.csv.filepart"]) and not us.runs()


def test_links_and_odd_names_reach_nothing_outside_the_folder(carrier, tmp_path):
    us = carrier(4103, TODAY)
    us.book.write_csv(secret := us.home / "secret.csv")
    (us.inbox / "soft.csv").symlink_to(secret)
    os.link(secret, us.inbox / "hard.csv")
    os.mkfifo(us.inbox / "pipe.csv")
    us.book.with_columns(
        pl.col("distributor").replace("0015", "../.."), contract_id="../" + pl.col("contract_id")
    ).write_csv(us.inbox / "x..\\..\n.csv")
    assert [us.ack(stem)["state"] for stem in ("soft", "hard", "pipe")] == ["refused"] * 3
    assert us.ack("x_")["rows_rejected"] == (us.book["distributor"] == "0015").sum()
    assert secret.exists()


def test_the_same_file_twice_is_one_run_with_the_values_of_the_command(carrier, cli, samples):
    us = carrier(4104)
    us.submit()
    assert "duplicate" in us.submit().out
    (run,) = us.runs()
    cli("curve", samples["survey-quotes"], samples["treasury-yields"], "--date", DAY, "-o", "curve.csv")
    cli("value", "book.csv", "--date", DAY, "--curve", "curve.csv", "-o", "values.parquet")
    assert values(delivered(us.files())) == values(pl.read_parquet("values.parquet"))
    for distributor in ("0015", "0226", "0443"):
        assert delivered(us.files(distributor=distributor))["contract_id"].equals(
            us.book.filter(distributor=distributor)["contract_id"]
        )

    record = json.loads((us.outbox / f"{run.id}.json").read_text())
    assert (record["curve"], record["basis"], record["contracts_valued"]) == ("2011-07-01 revision 1", "a2000", 100)
    assert cli("repeat", run.id, "--home", us.home).out.count("confirmed") == 3 + 5
    book = Home(us.home).book(run.feed)
    book.write(0, book.read(0).with_columns(pl.col("payment") + 0.01))
    assert "NOT TRUE: every value" in cli("repeat", run.id, "--home", us.home, status=1).out


def test_a_feed_that_drops_much_of_the_book_is_held_until_released(carrier, cli):
    us = carrier(4105)
    us.submit()
    assert "it drops 20 of 100 contracts" in us.submit(us.book[:80], date(2011, 7, 2), status=1).err
    assert len(us.runs()) == 1 and "held" in cli("status", "--home", us.home).out
    cli("release", us.ack("book", "held")["id"], "--home", us.home)
    until(lambda: len(us.runs("delivered")) == 2)
    assert delivered(us.files()[-3:]).height == 80

    bad = us.book.with_columns(frequency=pl.when(pl.int_range(100) < 85).then(12).otherwise(5))
    assert "it rejects 15 of 100" in us.submit(bad, date(2011, 7, 3), status=1).err
    held = [
        feed["id"]
        for feed in json.loads(cli("status", "--home", us.home, "--json").out)["feeds"]
        if feed["state"] == "held"
    ]
    cli("discard", held[-1], "--home", us.home)
    assert "not held" in cli("release", held[-1], "--home", us.home, status=1).err


def test_a_pnf_has_the_contracts_new_to_its_distributor(carrier):
    us = carrier(4106)
    us.submit()
    moved = us.book.filter(distributor="0015")["contract_id"][0]
    us.submit(
        us.book.with_columns(distributor=pl.when(contract_id=moved).then(pl.lit("0226")).otherwise("distributor")),
        date(2011, 7, 2),
    )
    first, second = us.files("pnf")
    assert delivered([first]).height == (us.book["distributor"] == "0226").sum()
    assert delivered([second])["contract_id"].to_list() == [moved]
    assert first.read_bytes().startswith(b"HDR.S") and [path.parent.name for path in us.files("pff")] == ["0226"] * 2


def test_a_distributor_that_loses_its_last_contract_is_told_so_once(carrier):
    us = carrier(4116)
    us.submit()
    moved = us.book.with_columns(pl.col("distributor").replace("0443", "0015"))
    assert "moves between distributors" in us.submit(moved, date(2011, 7, 2), status=1).out
    us.cli("release", us.runs("held")[0].id, "--home", us.home)
    us.submit(moved, date(2011, 7, 3))
    assert [delivered([path]).height for path in us.files(distributor="0443")] == [
        (us.book["distributor"] == "0443").sum(),
        0,
    ]


def test_status_says_when_the_settings_or_an_upload_are_in_the_wrong(cli):
    cli("submit", __file__, "--home", "home", status=1)
    Path("home/incomevalue.toml").write_text("hold_pc = 5\n[distributors.15]\npff = 'daily'\n")
    Path("home/inbox/book.csv").touch()
    shown = cli("status", "--home", "home").out
    assert "hold_pc: is not a setting" in shown and "distributors" not in shown and "inbox/book.csv" in shown
    Path("home/incomevalue.toml").write_text("[carriers.4001]\nstrict = true\n[basis_from]\nspread_days = 35\n")
    shown = cli("status", "--home", "home").out
    assert "spread_days is under [basis_from]; move it above" in shown and "strict" not in shown


def test_a_pvf_is_a_feed_but_a_test_file_is_not_for_production(carrier, cli):
    us = carrier(4107)
    us.submit(us.book.with_columns(distributor=pl.lit("0015")))
    (ours,) = us.files()
    cli("submit", ours, "--home", us.home, "--date", DAY, "--wait")
    assert us.files()[1].read_bytes()[301:] == ours.read_bytes()[301:]
    Path("test.pvf").write_bytes(ours.read_bytes()[:60] + b"T" + ours.read_bytes()[61:])
    assert "marked as a test" in cli("submit", "test.pvf", "--home", us.home, "--wait", status=1).err


def test_the_cpi_rate_comes_from_the_market_files(carrier, cli):
    us = carrier(4108)
    assert (
        "held it rejects 1 of 1"
        in us.submit(us.book[:1].with_columns(cola_type=pl.lit("cpi"), cola_pct=None), status=1).out
    )
    assert not us.files()
    cli("release", us.runs()[0].id, "--home", us.home)
    until(lambda: us.runs("delivered"))
    assert "no current CPI rate" in next(us.outbox.glob("run-*.rejects.csv")).read_text()
    Path("cpi.csv").write_text("DATE,CPIAUCNS\n2010-05-01,200\n2010-06-01,200\n2011-05-01,206\n2011-06-01,220\n")
    cli("submit", "cpi.csv", "--home", us.home, "--wait")
    cli("revalue", us.number, "--home", us.home, "--date", DAY, "--wait")
    assert [(run.assumptions.cpi, run.valued.contracts) for run in us.runs()] == [
        (None, 0),
        (0.03, 1),
    ]  # June's is not yet known


def test_a_run_that_fails_is_not_sent_short_and_can_be_retried(carrier, cli, system):
    us, operator = carrier(4109), system.redis("operator")
    valuator = psutil.Process(system.processes()["income-valuator"]["pid"])
    valuator.suspend()
    try:
        us.book.write_csv("book.csv")
        cli("submit", "book.csv", "--home", us.home, "--date", DAY)
        until(lambda: operator.xlen(BatchSent.stream) == 3)
        entry_id, entry = operator.xrevrange(BatchSent.stream, count=1)[0]
        assert not {"contract_id", "last_name", "first_name"} & set(unpack(entry[b"contracts"]).columns)
        operator.pipeline().xdel(BatchSent.stream, entry_id).xadd(
            BatchSent.stream, entry | {b"contracts": b"spoilt"}
        ).execute()
    finally:
        valuator.resume()
    (run,) = until(lambda: us.runs("failed"))
    shown = cli("status", "--home", us.home).out
    assert not us.files() and "failed" in shown and "Dead letters: 1" in shown
    cli("retry", run.id, "--home", us.home)
    until(lambda: us.runs("delivered"))
    assert (delivered(us.files()).height, operator.xlen("dead")) == (100, 0)


def test_a_broken_outbox_holds_up_only_its_own_files(carrier, tmp_path):
    us = carrier(4114)
    (broken := us.home / "outbox/0001").symlink_to(tmp_path)
    us.book.with_columns(pl.col("distributor").replace("0443", "0001")).write_csv("book.csv")
    for day in ("2011-07-01", "2011-07-02"):
        us.cli("submit", "book.csv", "--home", us.home, "--date", day)
    until(lambda: len(us.files(distributor="0015")) == 2)
    assert not list(tmp_path.glob("*.pvf")) and len(us.runs("sealed")) == 2
    broken.unlink()
    until(lambda: len(us.runs("delivered")) == 2)
    assert len(us.files(distributor="0001")) == 2


def test_a_file_sent_again_is_no_duplicate_if_its_run_was_discarded_or_a_back_dated_one_replaced_it(carrier, cli):
    us = carrier(4115)
    us.book.write_csv("book.csv")
    for count in (1, 2):
        cli("submit", "book.csv", "--home", us.home, "--date", "2012-01-06")  # there is no curve for it
        cli("discard", until(lambda: us.runs("waiting"))[0].id, "--home", us.home)
        assert len(us.runs()) == count
    us.submit(day=date(2011, 7, 5))
    assert "which was for a later date" in us.submit(us.book[:99]).err
    assert "duplicate" not in us.submit(day=date(2011, 7, 5)).out


def test_a_carriers_setting_settles_its_dates(carrier):
    content = "contract_id,distributor,form,payment,frequency,first_payment_date,certain_months\n"
    content += "A,15,certain,1,12,1/2/2011,600\n"
    for us, state in ((carrier(4110), "accepted"), (carrier(4111), "refused")):
        (us.inbox / "book.csv").write_text(content)
        assert us.ack("book")["state"] == state


@pytest.mark.long
def test_the_servers_memory_stays_flat_over_fifty_runs(carrier, cli, system):
    us, operator = carrier(4112), system.redis("operator")
    us.submit()

    def memory_after(runs):
        for _ in range(runs):
            cli("revalue", us.number, "--home", us.home, "--date", DAY, "--wait")
        until(lambda: not operator.xlen(BatchSent.stream))
        info = operator.info("memory")
        return info["used_memory"] - info["mem_clients_normal"] - info["mem_aof_buffer"]

    settled = memory_after(5)
    assert memory_after(45) - settled < 300_000  # 45 runs' batches, if they were kept, would be over 1.5 MB
    assert len(us.runs("delivered")) == 51


def test_names_birth_dates_and_passwords_stay_out_of_the_server_and_the_logs(carrier, system):
    def on_disk():
        with suppress(FileNotFoundError):
            return b"".join(path.read_bytes() for path in system.home.glob("state/server/appendonlydir/*"))

    us = carrier(4113)
    book = us.book.with_columns(last_name=pl.lit("Quxworthy"), birth_date=date(1941, 3, 17))
    us.submit(book)
    stored = until(on_disk)  # now, since the gateway has the server's log rewritten a few seconds after a run
    book.write_csv(system.home / "inbox/market/misplaced.csv")
    (ack,) = until(lambda: list(system.home.glob("outbox/market/misplaced.*.ack.json")))
    assert json.loads(ack.read_text())["state"] == "refused"
    stored += until(on_disk)
    logs = "".join(path.read_text() for path in system.home.glob("state/logs/*"))
    assert us.runs()[0].id in logs and us.runs()[0].id.encode() in stored
    assert b"Quxworthy" not in stored and b"misplaced" not in stored
    for private in ("Quxworthy", "1941-03-17", system.url("gateway").split(":")[2].partition("@")[0]):
        assert private not in logs


def test_an_export_goes_through_the_layout_in_the_settings(carrier):
    them, export = carrier(4130), as_export(exportable_book(100, TODAY))
    export.write_csv(them.inbox / "early.csv")
    assert "layout in the gateway's settings cannot be read" in them.ack("early", "refused")["notes"][0]
    layout = files("incomevalue_cli.demo").joinpath("export.toml").read_text()
    (them.home / "4130.toml").write_text(layout.replace("4001", "4130"))
    for name, table in {"whole": export, "short": export[:-1], "wider": export.with_columns(Rider=1)}.items():
        table.write_csv(them.inbox / f"{name}.csv")
    assert them.ack("whole", "accepted")["rows_accepted"] == 100
    assert "no totals row" in them.ack("short", "refused")["notes"][0]
    assert "'Rider'" in them.ack("wider", "refused")["notes"][0]


def test_streams_in_different_batches_and_contracts_that_end(carrier, cli):
    them = carrier(4131)
    assert "'branch'" in them.submit(them.book.with_columns(branch=1)).err
    assert "'branch'" in them.ack("book")["notes"][0]
    single = values(delivered(them.files()))
    status = pl.when(pl.int_range(100) < 2).then(pl.lit("terminated"))
    doubled = pl.concat(them.book.with_columns(stream=stream, status=status) for stream in (1, 2))
    assert "200 rows read, 200 accepted, 0 rejected; 4 terminated" in them.submit(doubled, status=1).out
    cli("release", them.runs("held")[0].id, "--home", them.home)
    until(lambda: len(them.runs("delivered")) == 2)
    ended = them.book["contract_id"][:2].to_list()
    assert values(delivered(them.files()[3:])) == {name: 2 * one * (name not in ended) for name, one in single.items()}
    cli("repeat", them.runs()[-1].id, "--home", them.home)

    held = them.submit(them.book.with_columns(status=pl.lit("surrendered")), status=1)
    assert "it terminates 98 of 98 contracts" in held.err
    cli("release", held.out.split()[3].rstrip(":"), "--home", them.home)
    last = delivered(until(lambda: them.files()[6:] if len(them.files()) == 9 else None))
    assert values(last) == dict.fromkeys(single, 0)


def test_a_contract_with_no_payout_passes_through_the_gateway(carrier, cli):
    them = carrier(4132)
    them.submit(them.book.with_columns(distributor=pl.lit("0015"))[:3])
    lines = them.files()[0].read_text().splitlines()
    lines = recounted([line for n, line in enumerate(lines) if n not in (3, find(lines, "1311", "MADEUP00000001"))])
    Path("theirs.pvf").write_bytes(joined(lines))
    said = cli("submit", "theirs.pvf", "--home", them.home, "--date", DAY, "--wait", "--timeout", 60).out
    assert "1 with no payout record" in said and them.files()[1].read_text().splitlines()[2:] == lines[2:]
    assert (them.runs()[-1].valued.contracts, them.runs()[-1].passed) == (2, 1)
    cli("repeat", them.runs()[-1].id, "--home", them.home)


def test_a_run_for_a_future_date_waits_for_it(carrier, cli):
    us, day = carrier(4133), date.today() + timedelta(3)
    made_up_book(5, day, carrier=us.number, level=True).write_csv("book.csv")
    cli("submit", "book.csv", "--home", us.home, "--date", day)
    assert until(lambda: [run.note for run in us.runs("waiting") if run.note]) == [f"its date, {day}"]


def test_status_and_the_metrics_show_a_run_whose_curve_has_been_revised(carrier, cli, system):
    us, port = carrier(4134), system.processes()["gateway"]["monitor_port"]

    def revised(rate):
        Path("curve.csv").write_text(f"date,term_years,rate_pct,basis\n2011-09-02,1,{rate},a2000\n")
        cli("submit", "curve.csv", "--home", us.home, "--wait")
        return json.loads(cli("status", "--home", us.home, "--json").out)["on_revised_curves"]

    assert not revised(3)
    us.submit(day=date(2011, 9, 2))
    assert [(run["id"], run["now"]) for run in revised(4)] == [(us.runs()[0].id, "2011-09-02 revision 2")]
    metrics = get(f"http://127.0.0.1:{port}/metrics").text
    for line in (
        "runs_on_revised_curve 1.0",
        'feed_overdue{carrier="4134"} 0.0',
        'uncollected_files{participant="4134"} 2.0',
        'book_age_days{carrier="4134"}',
        'next_run_timestamp_seconds{carrier="4134"}',
    ):
        assert f"incomevalue_{line}" in metrics
    cli("revalue", us.number, "--home", us.home, "--date", "2011-09-02", "--wait")
    assert not revised(4)
