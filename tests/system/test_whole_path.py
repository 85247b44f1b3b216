"""Quotes and a feed in, PVF files out, with each service its own process."""

import json
import signal
import subprocess
from contextlib import ExitStack
from datetime import date

import psutil
import pytest

from incomevalue.messaging.connection import connect
from incomevalue.messaging.events import SERVICES
from tests.contracts import LIFE, frame
from tests.quoting import DAY
from tests.reference import reference_value
from tests.running import (
    COMMAND,
    all_gone,
    bare_server,
    delivered,
    descendants,
    environment,
    free_port,
    get,
    is_healthy,
    process,
    until,
    up,
)

CONTRACT = LIFE | {"first_payment_date": date(2009, 1, 31), "certain_months": 120}


def small_feed():
    rows = [
        CONTRACT | {"contract_id": f"C{n}", "carrier": 4001, "distributor": 15 + n % 2, "payment": 100 + n}
        for n in range(5)
    ]
    frame(*rows).write_csv("feed.csv")
    return "feed.csv"


@pytest.mark.parametrize("order", [SERVICES, SERVICES[::-1]], ids=lambda order: f"{order[0]} first")
def test_services_in_any_order_and_a_feed_before_its_curve(cli, server, samples, tmp_path, order):
    def runs():
        return json.loads(cli("status", "--home", "home", "--redis", server, "--json").out)["runs"]

    cli("submit", small_feed(), "--home", "home", "--date", DAY)  # before anything runs
    port = free_port()
    with ExitStack() as stack:
        for name in order:
            command = [COMMAND, "serve", name, "--home", "home", *(["--port", port] if name == "gateway" else [])]
            stack.enter_context(process(command, env=environment(redis_url=server)))
            if name == "gateway":
                until(
                    lambda: [run for run in runs() if run["note"].startswith("a curve dated 2011-06-24 to 2011-07-01;")]
                )
                assert "waits for a curve" in cli("status", "--home", "home", "--redis", server).out
                cli("submit", samples["survey-quotes"], samples["treasury-yields"], "--home", "home")
        until(lambda: runs()[0]["state"] == "delivered")
        assert until(lambda: get(f"http://127.0.0.1:{port}/v1/curves/latest").is_success)

    curve = json.loads(connect(server).xrevrange("public.curve", count=1)[0][1][b"json"])
    points = [(point["term_years"], point["rate_pct"] / 100) for point in curve["points"]]
    for distributor, numbers in (("0015", (0, 2, 4)), ("0016", (1, 3))):
        found = delivered((tmp_path / "home/outbox" / distributor).iterdir())
        assert found.select("contract_id", "income_value", "valuation_date").rows() == [
            (f"C{n}", round(reference_value(CONTRACT | {"payment": 100 + n}, DAY, points)[0], 2), DAY) for n in numbers
        ]


@pytest.mark.long
def test_up_restarts_what_dies_outlives_its_own_death_and_refills_an_empty_server(cli, samples, tmp_path):
    home = tmp_path / "home"
    market = (samples["survey-quotes"], samples["treasury-yields"])
    with up(home) as first:
        assert "is already up" in cli("up", "--home", home, status=1).err
        lasting = psutil.Process(first.process.pid).children()  # the server's own come and go
        listeners = [c for child in lasting for c in child.net_connections() if c.status == "LISTEN"]
        assert {listener.laddr.ip for listener in listeners} == {"127.0.0.1"}
        for name in ("server", "quote-ingest"):
            psutil.Process(first.processes()[name]["pid"]).kill()
        cli("submit", *market, "--home", home, "--wait", "--timeout", 60)
        (curve,) = first.published("public.curve")

        # With the valuator stopped, a run is under way when everything is killed and the server's data is lost.
        psutil.Process(first.processes()["income-valuator"]["pid"]).suspend()
        cli("submit", small_feed(), "--home", home, "--date", DAY)
        until(lambda: first.redis("operator").xlen("work.batches"))
        children = descendants(first)
        first.process.kill()
        until(lambda: all_gone(children), 10)
    for path in home.glob("state/server/appendonlydir/*"):
        path.unlink()

    with up(home, "--valuators", 2) as second:
        assert until(lambda: second.published("public.curve")) == [curve]
        assert "duplicate" in cli("submit", "feed.csv", "--home", home, "--date", DAY, "--wait", "--timeout", 60).out
        assert delivered(home.glob("outbox/*/*.pvf"))["contract_id"].sort().to_list() == [f"C{n}" for n in range(5)]
        ports = [child["monitor_port"] for child in second.processes().values() if child["monitor_port"]]
        until(lambda: all(map(is_healthy, ports)))
        children = descendants(second)
        second.process.send_signal(signal.SIGTERM)
        assert second.process.wait(60) == 0 and all_gone(children)
    assert not any(b"birth_date" in path.read_bytes() for path in home.glob("state/server/appendonlydir/*"))
    assert '"message": "stopped"' in (home / "state/logs/gateway.log").read_text()


def test_a_server_that_cannot_be_used_is_named_without_its_password(cli, server, tmp_path):
    address = server.partition("://")[2].rpartition("@")[2]
    message = cli(
        "up",
        "--home",
        "home",
        "--redis",
        f"{server.partition(':')[0]}://nobody:s3cret@{address}",
        "--port",
        0,
        status=1,
    ).err
    assert "cannot use the server" in message and "s3cret" not in message
    assert "must look like" in cli("watch", "--redis", "s3cret", status=1).err


def test_up_says_that_its_one_user_lacks_a_right(cli, tmp_path):
    with bare_server(tmp_path, "--user", "narrow", "on", ">word", "~public.*", "+@all") as server:
        url = server.replace("//", "//narrow:word@")
        assert "needs all their rights" in cli("up", "--home", "home", "--redis", url, "--port", 0, status=1).err


@pytest.mark.parametrize("settings", [{}, {"redis_url": "redis://:s3cret@127.0.0.1:1", "claim_seconds": "soon"}])
def test_a_bad_setting_is_named(settings):
    ended = subprocess.run(
        [COMMAND, "serve", "quote-ingest"], env=environment(**settings), capture_output=True, text=True
    )
    assert (
        ended.returncode == 2 and ended.stderr.startswith("quote-ingest: INCOMEVALUE_") and "s3cret" not in ended.stderr
    )
