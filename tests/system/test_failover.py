"""A server that changes under a running system, and several gateways on one."""

import json
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress
from datetime import date, timedelta
from itertools import count
from pathlib import Path
from string import Template

import polars as pl
import psutil
import pytest

from incomevalue.messaging.access import USERS, password_variable
from incomevalue.messaging.events import LATEST, PUBLIC
from incomevalue.messaging.monitor import health
from incomevalue_cli.demo.book import made_up_book
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import MarketSubmission
from tests.library.pvf.records import values
from tests.quoting import DAY, cell, table
from tests.running import COMMAND, ROOT, delivered, environment, get, until
from tests.system.replicas import PASSWORD, Replicas, deployed, home_with

pytestmark = [
    pytest.mark.long,
    pytest.mark.xdist_group("failover"),
    pytest.mark.skipif(sys.platform != "linux", reason="some faults are Linux's"),
]
CARRIERS = count(4001)
SETTINGS = f"batch_rows = 100\nbatches_in_flight = 4\nown_carriers = {[str(n) for n in range(4001, 4020)]}\n"


@pytest.fixture(scope="module")
def started(tmp_path_factory, samples):
    folder = tmp_path_factory.mktemp("failover")
    settings = {"claim_seconds": 1.5, "max_deliveries": 2, "stuck_seconds": 12}
    with deployed(home_with(folder / "home", SETTINGS), Replicas(folder / "servers"), **settings) as system:
        market = (samples["survey-quotes"], samples["treasury-yields"])
        subprocess.run(
            [COMMAND, "submit", *market, "--home", system.home.root, "--wait", "--timeout", "40"], check=True
        )
        yield system


class Operator:
    def __init__(self, system, cli):
        self.system, self.replicas, self.admin, self.cli = system, system.replicas, system.replicas.admin, cli

    def __call__(self, *words, home=None, status=0):
        return self.cli(*words, "--home", (home or self.system.home).root, status=status)

    def until_status_says(self, words):
        until(lambda: words in self("status").out)

    def begin_run(self, home=None, carrier=None, stopping=()):
        """Gives a function that waits for its files, and compares them with what `value` gives."""
        home, carrier = home or self.system.home, carrier or str(next(CARRIERS))
        made_up_book(2000, DAY, carrier=carrier).write_csv(book := f"{carrier}.csv")
        Path("curve.csv").write_bytes(self.get(f"curves/{DAY}?format=csv").content)
        self.cli("value", book, "--date", DAY, "--curve", "curve.csv", "-o", f"{carrier}.parquet")
        for process in stopping:  # as late as can be, since `up` restarts one that stays silent
            process.send_signal(signal.SIGSTOP)
        self("submit", book, "--date", DAY, home=home)

        def finish():
            until(lambda: home.ledger.all(Run, "delivered", carrier=carrier))
            files = home.outbox.glob(f"0*/{carrier}-*")
            assert values(found := delivered(files)) == values(pl.read_parquet(f"{carrier}.parquet"))
            assert found.height == 2000 and not self.admin.xlen("dead")

        return finish

    def half_a_run(self):
        valuators = [self.system.child(name).process for name in ("income-valuator", "income-valuator-2")]
        finish = self.begin_run(stopping=valuators)
        until(lambda: self.admin.xlen("work.batches") == 4)
        return finish, lambda: [process.send_signal(signal.SIGCONT) for process in valuators]

    def get(self, path):
        return get(f"http://127.0.0.1:{self.system.port}/v1/{path}")

    def quote(self, day, income):
        table(cell([income] * 3, date=day)).write_csv("quotes.csv")
        self("submit", "quotes.csv", "--wait", "--timeout", 90)

    def public(self):
        return [self.admin.xrange(stream) for stream in PUBLIC.values()], self.admin.hgetall(LATEST)

    def pay(self, day):
        found = [json.loads(entry[b"json"]) for _, entry in self.admin.xrange("public.index")]
        return [(one["revision"], one["value_pct"]) for one in found if one["date"] == str(day)]


@pytest.fixture
def operator(started, cli):
    until(started.replicas.is_settled)
    until(lambda: all(health(c.settings["MONITOR_PORT"]) == "ok" for c in started.children if c.sockets))
    return Operator(started, cli)


@pytest.mark.parametrize("how", ["fail_over", "kill_primary"])
def test_a_failover_in_the_middle_of_a_run(operator, how):
    replicas, (finish, go_on) = operator.replicas, operator.half_a_run()
    before = replicas.primary()
    getattr(replicas, how)()
    go_on()
    finish()
    until(lambda: replicas.primary() != before and replicas.is_settled())
    operator.begin_run()()


def test_no_revision_has_two_values_though_the_server_loses_its_last_writes_and_then_all(operator):
    replicas, day = operator.replicas, date(2008, 1, 2)
    operator.quote(day, 600)
    replicas.cut_copying()
    operator.quote(day, 650)
    quotes = json.loads(table(cell([700] * 3, date=day)).write_json())
    operator.admin.xadd("inbound.quotes", {"json": json.dumps({"quotes": quotes})})
    until(lambda: len(operator.pay(day)) == 3)
    seen = operator.public()
    replicas.kill_primary()
    until(replicas.is_settled)
    until(lambda: operator.public() == seen)  # with the same ids, so that a subscriber sees nothing twice

    operator.admin.flushall()
    until(lambda: operator.public() == seen)
    operator.quote(day, 750)
    assert operator.pay(day) == [(1, 7.2), (2, 7.8), (3, 8.4), (4, 9.0)]
    last = operator.system.home.ledger.all(MarketSubmission, "published")[-1]
    operator("withdraw", last.id, "--wait", "--timeout", 60)
    assert operator.pay(day)[4:] == [(5, 8.4)]  # so the quotes that came as JSON are there again
    (served,) = operator.get(f"indices/pay-male-70?from={day}&to={day}").json()
    assert (served["revision"], served["value_pct"]) == (5, 8.4)


@pytest.mark.parametrize(
    ("fault", "fix", "words"),
    [
        ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0", "the server is out of memory"),
        ("CONFIG SET min-replicas-to-write 5", "CONFIG SET min-replicas-to-write 0", "NOREPLICAS"),
    ],
)
def test_a_server_that_refuses_writes_costs_no_tries(operator, fault, fix, words):
    finish, go_on = operator.half_a_run()
    operator.admin.execute_command(*fault.split())
    go_on()
    until(lambda: words in health(operator.system.child("gateway").settings["MONITOR_PORT"]))
    operator.until_status_says(words)
    time.sleep(6)  # four times the claim, and there are two tries
    operator.admin.execute_command(*fix.split())
    finish()


def test_a_gateway_out_of_descriptors_says_so_and_goes_on(operator):
    finish, go_on = operator.half_a_run()
    gateway = psutil.Process(operator.system.child("gateway").process.pid)
    limits = gateway.rlimit(resource.RLIMIT_NOFILE)
    used = {int(path.name) for path in Path(f"/proc/{gateway.pid}/fd").iterdir()}
    gateway.rlimit(resource.RLIMIT_NOFILE, (min(set(range(len(used) + 1)) - used), limits[1]))
    go_on()
    operator.until_status_says("out of file descriptors")
    time.sleep(6)
    gateway.rlimit(resource.RLIMIT_NOFILE, limits)
    finish()


def test_a_process_that_is_alive_but_stuck_is_started_again(operator):
    child = operator.system.child("quote-ingest")
    (stuck := child.process).send_signal(signal.SIGSTOP)
    operator.quote(date(2008, 2, 6), 600)
    assert child.process is not stuck and "quote-ingest does not answer; killing it" in operator.system.said


def test_birth_dates_leave_the_servers_disk_after_a_run(operator):
    def on_disk():
        with suppress(FileNotFoundError):
            logs = (operator.replicas.folder / str(operator.replicas.primary())).glob("appendonlydir/*")
            return any(b"birth_date" in path.read_bytes() for path in logs)
        return True

    finish, go_on = operator.half_a_run()
    assert on_disk()
    go_on(), finish()
    until(lambda: not on_disk(), 30)


def test_a_second_gateway_shares_the_market_and_one_for_the_same_carriers_is_refused(operator, tmp_path):
    def refusal(settings):
        home = home_with(tmp_path / "rival", settings)
        words = [COMMAND, "serve", "gateway", "--home", home.root, "--redis", operator.replicas.url("gateway")]
        ended = subprocess.run(words, env=environment(), capture_output=True, text=True, timeout=60)
        assert ended.returncode == 2
        return ended.stderr.splitlines()[-1]

    assert "is also named main and owns 4001, 4002" in refusal("")
    assert "and owns 4003." in refusal('gateway = "west"\nown_carriers = [4003, 5001]')
    east = home_with(tmp_path / "east", 'gateway = "east"\nown_carriers = [5001]')
    child = operator.system.add_gateway(east)
    for finish in (operator.begin_run(east, "5001"), operator.begin_run()):
        finish()
    assert "not among this gateway's own_carriers" in operator("submit", "5001.csv", "--carrier", 5001, status=1).err

    # Either gateway takes market files, and each hears of the other's.
    table(cell([600] * 3, date=date(2008, 3, 5))).write_csv("east.csv")
    operator("submit", "east.csv", "--wait", "--timeout", 60, home=east)
    (heard,) = until(lambda: operator.system.home.ledger.all(MarketSubmission, "published", name="east.csv"))
    operator("withdraw", heard.id, "--wait", "--timeout", 60)
    until(lambda: east.ledger.get(MarketSubmission, heard.id).state == "withdrawn")
    assert list(east.outbox.glob("market/east.*")) and not list(operator.system.home.outbox.glob("market/east.*"))
    Path("cpi.csv").write_text("DATE,CPIAUCNS\n2010-04-01,200\n2010-05-01,200\n2011-05-01,206\n")
    operator("submit", "cpi.csv", "--wait")
    operator("revalue", 5001, "--date", DAY + timedelta(1), "--wait", "--timeout", 60, home=east)
    assert east.ledger.all(Run, date=str(DAY + timedelta(1)))[-1].assumptions.cpi == 0.03
    metrics = get(f"http://127.0.0.1:{operator.system.child('curve-builder').settings['MONITOR_PORT']}/metrics").text
    assert all(f'incomevalue_lag{{stream="{name}"}} 0.0' in metrics for name in ("work.values.east", "work.batches"))
    operator.system.children.remove(child)
    child.process.terminate()
    assert child.process.wait(60) == 0


def test_under_an_earlier_releases_rights_the_work_waits_until_the_new_ones_are_loaded(cli, samples, tmp_path):
    users = Template((ROOT / "tests/released/users.acl").read_text())
    earlier = Replicas(tmp_path, users=users.substitute(dict.fromkeys(map(password_variable, USERS), PASSWORD)))
    replicas = Replicas(tmp_path / "servers")

    def load(rights):
        (replicas.folder / str(replicas.primary()) / "users.acl").write_text(rights.users)
        replicas.admin.acl_load()

    with deployed(home_with(tmp_path / "home", SETTINGS), replicas) as system:
        operator, day = Operator(system, cli), date(2008, 1, 2)
        operator.quote(day, 600)
        load(earlier)
        table(cell([650] * 3, date=day)).write_csv("correction.csv")
        operator("submit", "correction.csv")
        for name in ("quote-ingest", "index-publisher", "gateway"):
            port = system.child(name).settings["MONITOR_PORT"]
            until(lambda port=port: "does it have this release's deploy/users.acl?" in health(port))
        assert "deploy/users.acl" in operator("status").out and operator.pay(day) == [(1, 7.2)]
        load(replicas)
        until(lambda: operator.pay(day) == [(1, 7.2), (2, 7.8)])
        assert not operator.admin.xlen("dead")
