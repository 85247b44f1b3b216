"""The faults of the fault run. One that gives False could not be done just then, and waits for a later turn."""

import asyncio
import resource
import signal
import time
from contextlib import suppress
from functools import partial

import asyncssh
import psutil
from redis import RedisError

from incomevalue.messaging.database import ServiceFolder
from incomevalue.messaging.events import EVENTS, INGEST, PUBLIC, PUBLISHER, SERVICES
from incomevalue.messaging.market_reports import MarketReport
from incomevalue_cli.demo.book import DISTRIBUTORS, made_up_book
from incomevalue_gateway.setup import add_participant
from incomevalue_gateway.sftp.keys import line_of
from tests.contracts import ON

CLAIM_SECONDS = 1.5
JUNK = ({"noise": b"\xff\0"}, {"json": b"{"}, {"json": b'{"subject": "", "format_version": 99}'})
KINDS = 22


class Mischief:
    def __init__(self, run, more_of_the_quick):
        self.run, self.system, self.replicas, self.random = run, run.system, run.replicas, run.random
        self.admin, self.undo, self.deck = run.replicas.admin, [], []
        self.key, self.half_a_book = asyncssh.generate_private_key("ssh-ed25519"), made_up_book(500, ON).write_csv()
        for number in DISTRIBUTORS:
            add_participant(run.home, number, "distributor", "Made-up", {}, {})
        add_participant(run.home, "4001", "carrier", "Made-up", {"keys": [line_of(self.key)]}, {})
        #: The servers take some seconds to be ready for another of these.
        self.slow = {
            "fail over by plan": self.replicas.fail_over,
            "kill the primary": self.replicas.kill_primary,
            "lose the last writes": self._lose_last_writes,
            "restart the server": partial(self.replicas.kill_primary, comes_back=True),
            "lose all the data": self.admin.flushall,
            "kill both stores, and lose all the data": self._kill_stores_and_lose_data,
        }
        self.quick = {
            **{f"kill {name}": partial(self._kill, name) for name in (*SERVICES, "gateway-east", "market-web")},
            "kill gateway as it writes files": self._kill_while_writing,
            **{f"kill {name} as it stores": partial(self._kill_as_it_stores, name) for name in (INGEST, PUBLISHER)},
            "pause a valuator": self._pause,
            "cut connections": lambda: self.admin.client_kill_filter(_type="normal") > 0,
            "fill the disk": self._fill_disk,
            "fill the server": self._fill_server,
            "cut an upload": self._cut_upload,
            "malformed messages": self._malformed,
        }
        self.cards = [*self.slow, *list(self.quick) * (2 if more_of_the_quick else 1)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.wait(0, undo_all=True)

    def wait(self, seconds, undo_all=False):
        time.sleep(seconds)
        for due in [due for due in self.undo if undo_all or due[0] < time.monotonic()]:
            self.undo.remove(due)
            with suppress(ProcessLookupError, RedisError):
                due[1]()

    def deal(self):
        """The name of the fault, if one was done."""
        self.deck = self.deck or self.random.sample(self.cards, len(self.cards))
        settled = self.replicas.is_settled()
        for name in (name for name in self.deck if settled or name in self.quick):
            with suppress(ProcessLookupError, RedisError):
                if (self.slow | self.quick)[name]() is not False:
                    self.deck.remove(name)
                    return name
        return None

    def _later(self, seconds, undo):
        self.undo.append((time.monotonic() + seconds, undo))

    def _process(self, name):
        """Of a service that has a standby, the copy that has the database open."""
        if name not in (INGEST, PUBLISHER):
            return self.system.child(name + self.random.choice(["", "-2"]) * (name == "income-valuator")).process
        for copy in (name, f"{name}-2"):
            process = self.system.child(copy).process
            with suppress(psutil.Error):
                if any(file.path.endswith("state.db") for file in psutil.Process(process.pid).open_files()):
                    return process
        raise ProcessLookupError

    def _kill(self, name):
        if (process := self._process(name)).poll() is not None:
            return False
        process.kill()

    def _kill_as_it_stores(self, name):
        """Between the write to its database and the commit to Redis, as nearly as can be."""
        process, journal = self._process(name), ServiceFolder(self.run.home.root, name).path / "state.db-wal"
        written, deadline = journal.stat().st_mtime_ns, time.monotonic() + 0.3
        while time.monotonic() < deadline:
            if journal.stat().st_mtime_ns != written:
                return process.kill()
            time.sleep(0.0005)
        return False

    def _kill_stores_and_lose_data(self):
        """Nothing is then left of the market but the two folders."""
        for name in (INGEST, PUBLISHER):
            for copy in (name, f"{name}-2"):
                self.system.child(copy).process.kill()
        self.admin.flushall()

    def _kill_while_writing(self):
        deadline = time.monotonic() + 10
        while self.run.is_busy() and time.monotonic() < deadline:
            with suppress(OSError):
                if any(self.run.home.staging.glob("run-*/*")):
                    time.sleep(self.random.uniform(0, 0.1))
                    return self._kill("gateway")
            self.wait(0.02)
        return False

    def _pause(self):
        (process := self._process("income-valuator")).send_signal(signal.SIGSTOP)
        self._later(2 * CLAIM_SECONDS, partial(process.send_signal, signal.SIGCONT))

    def _lose_last_writes(self):
        self.replicas.cut_copying()
        self.wait(self.random.uniform(0.5, 2))
        self.replicas.kill_primary()

    def _fill_server(self):
        (server := self.replicas.at(self.replicas.primary())).config_set("maxmemory", 1)
        self._later(2 * CLAIM_SECONDS, partial(server.config_set, "maxmemory", 0))

    def _fill_disk(self):
        if self.run.outcome.own_disk:
            filler = self.run.home.outbox / "filler"
            with suppress(OSError), filler.open("ab", buffering=0) as stream:
                while stream.write(bytes(2**16)):
                    pass
            self._later(3, partial(filler.unlink, missing_ok=True))
        else:  # the nearest thing without a disk of our own: the gateway may not write a file as large as a PVF
            limit = partial(resource.prlimit, self._process("gateway").pid, resource.RLIMIT_FSIZE)
            limit((2**20, resource.RLIM_INFINITY))
            self._later(3, partial(limit, (resource.RLIM_INFINITY, resource.RLIM_INFINITY)))

    def _cut_upload(self):
        """At the end of a row, so that what has come is a sound book."""

        async def upload():
            port, options = self.system.child("sftp").settings["SFTP_PORT"], {"config": None, "agent_path": None}
            login = {"username": "4001", "client_keys": [self.key], "known_hosts": None, **options}
            connection = await asyncssh.connect("127.0.0.1", port, **login)
            file = await (await connection.start_sftp_client()).open("/inbox/cut.csv", "wb")
            await file.write(self.half_a_book.encode())
            connection.abort()
            await connection.wait_closed()

        asyncio.run(upload())

    def _malformed(self):
        if not self.replicas.is_settled():  # junk on two primaries at once would move a subscriber's place
            return False
        for stream in (*(event.stream for event in EVENTS), *PUBLIC.values(), MarketReport.stream):
            self.admin.xadd(stream, self.random.choice(JUNK))
