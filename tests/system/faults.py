"""The seeded fault run, short in the tests and long in benchmarks/.

Rounds of made-up quotes and feeds go through a system while things are done to it. A thread plays the distributors:
it collects each file the moment it can be seen. What arrives is compared with what an undisturbed system gives.
"""

import json
import os
import random
import resource
import signal
import subprocess
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from unittest.mock import patch

from redis import RedisError

from incomevalue import ReadOptions
from incomevalue.files.source import Source
from incomevalue.messaging.connection import connect
from incomevalue.messaging.events import EVENTS, PUBLIC, SERVICES
from incomevalue_cli.demo.book import made_up_book
from incomevalue_cli.demo.quotes import made_up_market
from incomevalue_cli.launch.server import Embedded
from incomevalue_cli.launch.system import System
from incomevalue_gateway.intake.submit import hand_in
from incomevalue_gateway.operations import retry
from incomevalue_gateway.pvf.profile import load_profile
from incomevalue_gateway.pvf.read import read_positions
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import MarketSubmission

CLAIM_SECONDS = 1.5
CARRIERS, CONTRACTS = ("4001", "4002"), 3000
FAULTS_A_ROUND = 6
JUNK = ({"noise": b"\xff\0"}, {"json": b"{"}, {"json": b'{"subject": "", "format_version": 99}'})

#: Loaded into each process. Once, the publisher writes its outputs and then fails to acknowledge, as a consumer
#: whose two steps were separate would if it died between them.
BROKEN_ACKNOWLEDGEMENT = """
import sys
if "index_publisher" in sys.orig_argv:
    from incomevalue.messaging.commit import State
    from incomevalue.messaging.events import PUBLIC
    commit = State.commit
    def broken(self, stream, outputs):
        public = [output for output in outputs if type(output) in PUBLIC]
        if public and self._redis.set("index-publisher:broken", 1, nx=True):
            for output in public:
                self._redis.xadd(PUBLIC[type(output)], {"json": output.model_dump_json()})
            return "done"
        return commit(self, stream, outputs)
    State.commit = broken
"""


@dataclass
class Outcome:
    contracts: Counter = field(default_factory=Counter)
    public: Counter = field(default_factory=Counter)
    partial_files: list = field(default_factory=list)
    faults: Counter = field(default_factory=Counter)
    own_disk: bool = False
    retried: int = 0
    rounds: int = 0

    def differences(self, undisturbed):
        found = {
            "contracts missing or wrong": (undisturbed.contracts - self.contracts).total(),
            "contracts doubled or wrong": (self.contracts - undisturbed.contracts).total(),
            "public values missing": (undisturbed.public - self.public).total(),
            "public values doubled": (self.public - undisturbed.public).total(),
            "partial files": len(self.partial_files),
        }
        return {what: count for what, count in found.items() if count}


class FaultRun:
    def __init__(self, folder, seed, binary):
        self.folder, self.random, self.binary = folder, random.Random(seed), binary
        self.home, self.outcome, self.undo, self.deck = Home(folder / "home", create=True), Outcome(), [], []
        (self.home.root / "incomevalue.toml").write_text("batch_rows = 500\nbatches_in_flight = 4\n")

    def run(self, rounds=0, faults=0, broken=False):
        """So many rounds undisturbed, or as many as it takes to fit in so many faults."""
        days = [date(2005, 1, 5) + timedelta(14 * n) for n in range(300)]
        quotes, yields = made_up_market(days, carriers=6)
        yields.write_csv(self.folder / "yields.csv")
        with ExitStack() as stack:
            self.outcome.own_disk = stack.enter_context(self._small_disk())
            self.system = stack.enter_context(self._system(broken))
            stack.enter_context(self._collecting())
            hand_in(self.home, [self.folder / "yields.csv"], None, None, ReadOptions(), {})
            self._finish_round(0)
            while self.outcome.rounds < rounds or self.outcome.faults.total() < faults:
                day = days[self.outcome.rounds]
                self.outcome.rounds += 1
                tables = [
                    quotes.filter(date=day),
                    *(made_up_book(CONTRACTS, day, carrier=n, seed=int(n)) for n in CARRIERS),
                ]
                for number, table in enumerate(tables):
                    table.write_csv(self.folder / f"{number}.csv")
                hand_in(self.home, [self.folder / f"{n}.csv" for n in range(len(tables))], day, None, ReadOptions(), {})
                self._finish_round(min(FAULTS_A_ROUND, faults - self.outcome.faults.total()))
            self._read_public_streams()
        return self.outcome

    @contextmanager
    def _system(self, broken):
        """As `up` runs it, under the services' own users, with one more user who may do anything."""
        command = Embedded.command

        def with_admin(server):
            arguments = command(server)
            with (server.folder / "users.acl").open("a") as acl:
                acl.write(f"user admin on >{server.passwords['operator']} ~* +@all\n")
            self.admin = connect(server.url("operator").replace("operator", "admin", 1))
            return [self.binary or arguments[0], *arguments[1:]]

        settings = {"INCOMEVALUE_CLAIM_SECONDS": str(CLAIM_SECONDS)}
        if broken:
            (self.folder / "sitecustomize.py").write_text(BROKEN_ACKNOWLEDGEMENT)
            settings["PYTHONPATH"] = str(self.folder)
        with (
            patch.object(Embedded, "command", with_admin),
            patch.dict(os.environ, settings),
            System(self.home, None, 2, 0, lambda _: None) as system,
        ):
            try:
                yield system
            finally:
                self._pass_time(0, everything=True)

    @contextmanager
    def _small_disk(self):
        """The outbox gets a disk of its own where we may mount one."""
        mounted = not subprocess.run(
            ["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", self.home.outbox], capture_output=True
        ).returncode
        self.home.staging.mkdir(exist_ok=True)
        try:
            yield mounted
        finally:
            if mounted:
                subprocess.run(["umount", "-l", self.home.outbox], check=True)

    @contextmanager
    def _collecting(self):
        stop, profile = threading.Event(), load_profile()

        def collect():
            last = False
            while not last:
                last = stop.wait(0.01)
                for path in self.home.outbox.glob("0*/*"):
                    content = path.read_bytes()
                    path.unlink()
                    try:
                        contracts, problems, *_ = read_positions(Source.of(path.name, content), profile)
                        self.outcome.contracts.update((path.parent.name, *row[:5]) for row in contracts.iter_rows())
                    except ValueError as error:
                        problems = [error]
                    self.outcome.partial_files += problems[:1]

        thread = threading.Thread(target=collect)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def _busy(self):
        runs = self.home.ledger.all(Run, "delivered")
        return (
            len(runs) < len(CARRIERS) * self.outcome.rounds
            or len(self.home.ledger.all(MarketSubmission, "published")) <= self.outcome.rounds
        )

    def _finish_round(self, faults):
        """Faults are dealt only while there is work in hand."""
        deadline = time.monotonic() + 150
        while self._busy():
            assert time.monotonic() < deadline, "the round never finished"
            if faults > 0:
                self.deck = self.deck or self.random.sample(list(self._faults()), len(self._faults()))
                self._pass_time(self.random.uniform(0, 0.7))
                with suppress(RedisError):  # the server is down: try this one again
                    if self._busy() and self._faults()[self.deck[-1]]() is not False:
                        self.outcome.faults[self.deck.pop()] += 1
                        faults -= 1
            self._pass_time(0.05)
            for failed in (*self.home.ledger.all(Run, "failed"), *self.home.ledger.all(MarketSubmission, "failed")):
                with suppress(RedisError):  # as an operator would, when one message has met too many deaths
                    self.outcome.retried += bool(retry(self.home, self.admin, failed.id))

    def _pass_time(self, seconds, everything=False):
        time.sleep(seconds)
        self.system.tend()
        for due in [due for due in self.undo if everything or due[0] < time.monotonic()]:
            self.undo.remove(due)
            with suppress(ProcessLookupError):
                due[1]()

    def _faults(self):
        return {
            **{f"kill {name}": lambda name=name: self._kill(name) for name in (*SERVICES, "server")},
            "kill gateway as it writes files": self._kill_while_writing,
            "pause a valuator": self._pause,
            "cut connections": lambda: self.admin.client_kill_filter(_type="normal") > 0,
            "fill the disk": self._fill_disk,
            "malformed messages": self._malformed,
        }

    def _process(self, name):
        return self.random.choice([child.process for child in self.system.children if child.name.startswith(name)])

    def _kill(self, name):
        if (process := self._process(name)).poll() is not None:
            return False
        process.kill()

    def _kill_while_writing(self):
        deadline = time.monotonic() + 20
        while self._busy() and time.monotonic() < deadline:
            with suppress(OSError):
                if any(self.home.staging.glob("run-*/*")):
                    time.sleep(self.random.uniform(0, 0.1))
                    return self._kill("gateway")
            self._pass_time(0.005)
        return False

    def _pause(self):
        process = self._process("income-valuator")
        process.send_signal(signal.SIGSTOP)
        self.undo.append((time.monotonic() + 2 * CLAIM_SECONDS, lambda: process.send_signal(signal.SIGCONT)))

    def _fill_disk(self):
        if self.outcome.own_disk:
            filler = self.home.outbox / "filler"
            with suppress(OSError), filler.open("ab", buffering=0) as stream:
                while stream.write(bytes(2**16)):
                    pass
            empty = lambda: filler.unlink(missing_ok=True)  # noqa: E731
        else:  # the nearest thing without a disk of our own: the gateway may not write a file as large as a PVF
            pid, unlimited = self._process("gateway").pid, resource.RLIM_INFINITY
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (2**20, unlimited))
            empty = lambda: resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))  # noqa: E731
        self.undo.append((time.monotonic() + 3, empty))

    def _malformed(self):
        for stream in (*(event.stream for event in EVENTS), *PUBLIC.values()):
            self.admin.xadd(stream, self.random.choice(JUNK))

    def _read_public_streams(self):
        """Once nothing is left to finish, so that a late double is seen too."""
        self._pass_time(0, everything=True)
        deadline = time.monotonic() + 60
        while True:
            self._pass_time(0.2)
            with suppress(RedisError):
                if not any(self.admin.xlen(event.stream) for event in EVENTS):
                    entries = [
                        entry.get(b"json", b"") for stream in PUBLIC.values() for _, entry in self.admin.xrange(stream)
                    ]
                    break
            assert time.monotonic() < deadline, "the work streams never emptied"
        self.outcome.public.update(json.dumps(json.loads(entry)) for entry in entries if b'"revision"' in entry)


def fault_run(folder, *, seed=0, binary=None, **how_long):
    folder.mkdir()
    return FaultRun(folder, seed, binary).run(**how_long)
