"""Ports that cannot be lost, and an engine that is compiled once."""

import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from unittest.mock import patch

import pytest

from incomevalue.defaults import COMPILING_THE_ENGINE
from incomevalue.messaging.events import INGEST
from incomevalue_cli.launch import readiness
from incomevalue_cli.launch import system as launch
from incomevalue_cli.launch.embedded_redis import EmbeddedRedis
from incomevalue_cli.launch.ports import LOOPBACK, port_of, reservation
from incomevalue_cli.launch.processes import Children, stop_on_signals
from incomevalue_gateway.store.home import Home
from tests.contracts import LIFE, frame
from tests.running import COMMAND, ROOT, answers, environment, until


def test_a_reserved_port_is_given_to_no_one_who_asks_for_any():
    with ExitStack() as stack:
        reserved = {port_of(stack.enter_context(reservation())) for _ in range(300)}
        given = set()
        for _ in range(3000):  # unreserved, about 60 of these would be among the 300
            with socket.create_server((LOOPBACK, 0)) as other:
                given.add(port_of(other))
        assert len(reserved) == 300 and not reserved & given
        socket.create_server((LOOPBACK, min(reserved))).close()


def test_up_starts_though_another_program_grabs_at_every_port_it_chooses(tmp_path):
    """Each time between the choice and the start of the process that is to use it."""
    spawn, command, taken, refused = Children._spawn, EmbeddedRedis.command, [], []

    def grab(port):
        try:
            taken.append(stack.enter_context(socket.create_server((LOOPBACK, port))))
        except OSError:
            refused.append(port)

    def spawn_late(children, child):
        for port in filter(None, map(child.settings.get, ("MONITOR_PORT", "HTTP_PORT"))):
            grab(port)
        spawn(children, child)

    def command_late(server):
        if not taken:
            grab(server.port)
        return command(server)

    home = Home(tmp_path, create=True)
    with (
        ExitStack() as stack,
        patch.object(Children, "_spawn", spawn_late),
        patch.object(EmbeddedRedis, "command", command_late),
    ):
        stack.enter_context(patch.object(launch, "SERVICES", [INGEST]))  # and market-web; the others are no different
        stack.enter_context(launch.System(home, None, 1, 0, print))
        assert (len(taken), len(refused)) == (1, 3)
        assert answers((home.state / "operator.url").read_text().strip())


@pytest.mark.long
def test_after_another_install_the_engine_is_compiled_once_and_says_so_and_that_is_no_failure_to_start(
    tmp_path, valuing
):
    said, cold = [], {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    home = Home(tmp_path / "home", create=True)
    clock = readiness.time.monotonic

    def slow_machine():
        """While it compiles, each second counts as thirty."""
        nonlocal lost, last
        now = clock()
        if compiling():
            lost += 29 * (now - last)
        last = now
        return now + lost

    def compiling():
        return bool(said) and not any(path.stat().st_size for path in (tmp_path / "cache").glob("trace_*"))

    lost = 0
    last = clock()
    with patch.dict("os.environ", cold), patch.object(readiness, "time", wraps=readiness.time) as timing:
        timing.monotonic = slow_machine
        with launch.System(home, None, 2, 0, said.append):
            logs = "".join(path.read_text() for path in home.state.glob("logs/*.log"))
    assert (said, logs.count(COMPILING_THE_ENGINE)) == ([COMPILING_THE_ENGINE], 1)

    frame(LIFE | {"contract_id": "a"}).write_csv(tmp_path / "feed.csv")
    explain = [COMMAND, "explain", tmp_path / "feed.csv", "a", *map(str, valuing)]
    assert subprocess.run(explain, env=environment() | cold, capture_output=True, check=True).stderr == b""


@pytest.mark.long
def test_the_library_says_that_it_is_compiling(tmp_path):
    probe = "from tests.contracts import *; print(value(LIFE))"
    cold = environment() | {"NUMBA_CACHE_DIR": str(tmp_path)}
    ended = subprocess.run([sys.executable, "-c", probe], env=cold, cwd=ROOT, capture_output=True, text=True)
    assert (ended.stdout, ended.stderr) == ("129953.31\n", COMPILING_THE_ENGINE + "\n")


def test_a_stop_that_lands_in_a_finaliser_still_stops():
    class Collected:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(SystemExit), stop_on_signals():
        Collected()
        until(lambda: False, 10)
