"""The seeded fault run, short in the tests and long in benchmarks/.

Rounds of made-up quotes and feeds go through two gateways on a primary, a replica and three Sentinels, while things
are done to them. quote-ingest and index-publisher each have a standby. One thread plays the distributors: it collects
each file the moment it can be seen. Another is a subscriber. What arrives is compared with what an undisturbed
system gives.
"""

import json
import random
import subprocess
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date, timedelta

import polars as pl
from redis import RedisError

from incomevalue import ReadOptions
from incomevalue.files.source import Source
from incomevalue.messaging.connection import connect
from incomevalue.messaging.events import CALCULATED, INGEST, PUBLIC, PUBLISHER
from incomevalue.messaging.monitor import backlogs
from incomevalue.messaging.subscribe import follow
from incomevalue.pvf.profile import load_profile
from incomevalue.pvf.read import read_positions
from incomevalue_cli.demo.book import made_up_book
from incomevalue_cli.demo.quotes import made_up_market
from incomevalue_gateway.intake.submit import submit_files
from incomevalue_gateway.operations import retry
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import IN_PROGRESS, Feed, MarketSubmission
from tests.running import get, until
from tests.system.mischief import CLAIM_SECONDS, Mischief
from tests.system.replicas import Replicas, deployed, home_with

GATEWAYS, CONTRACTS = {"main": "4001", "east": "4002"}, 3000
FAULTS_A_ROUND = 8
#: Too far apart for a run to take the last round's curve.
DAYS = [date(2005, 1, 5) + timedelta(8 * n) for n in range(500)]

#: Loaded into each process. Once, index-publisher publishes a value that is not in its journal, as it would if it
#: wrote to the server first, and so gives one revision two values.
BROKEN_JOURNAL = """
import sys
if "index_publisher" in sys.orig_argv:
    from incomevalue.messaging.events import CALCULATED
    from index_publisher.publisher import Publisher
    publish = Publisher.publish
    def broken(self, part, values, *arguments, **options):
        report = publish(self, part, values, *arguments, **options)
        if values and type(values[0]) in CALCULATED and self._redis.set("index-publisher:broken", 1, nx=True):
            unkept = values[0].model_copy(update={"thin": not values[0].thin})
            self._redis.xadd(CALCULATED[type(unkept)], {"json": unkept.model_dump_json()})
        return report
    Publisher.publish = broken
"""


def made_up_prices():
    months = pl.date_range(date(2003, 1, 1), DAYS[-1], "1mo", eager=True)
    return pl.DataFrame({"DATE": months, "CPIAUCNS": [round(180 * 1.002**n, 3) for n in range(len(months))]})


def with_some_linked_to_prices(book):
    """A run that went ahead without the CPI rate would reject these."""
    is_rising = pl.col("cola_type").cast(pl.String) == "compound"
    linked = is_rising & (pl.int_range(pl.len()) % 4 == 0)
    return book.with_columns(
        cola_type=pl.when(linked).then(pl.lit("cpi")).otherwise(pl.col("cola_type").cast(pl.String)),
        cola_pct=pl.when(linked).then(None).otherwise("cola_pct"),
    )


@dataclass
class Outcome:
    contracts: Counter = field(default_factory=Counter)
    public: Counter = field(default_factory=Counter)
    prices: Counter = field(default_factory=Counter)
    heard: set = field(default_factory=set)
    served: set = field(default_factory=set)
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
            "public values doubled or changed": (self.public - undisturbed.public).total(),
            "price levels missing": (undisturbed.prices - self.prices).total(),
            "price levels doubled or changed": (self.prices - undisturbed.prices).total(),
            "values heard that are not public, or public and not heard": len(self.heard ^ set(self.public)),
            "curves that differ over HTTP": len(self.served ^ undisturbed.served),
            "partial files": len(self.partial_files),
        }
        return {what: count for what, count in found.items() if count}


class FaultRun:
    def __init__(self, folder, seed, binary):
        self.folder, self.random, self.outcome = folder, random.Random(seed), Outcome()
        self.replicas, settings = Replicas(folder / "servers", binary), "batch_rows = 500\nbatches_in_flight = 4\n"
        self.homes = [
            home_with(folder / name, f'{settings}gateway = "{name}"\nown_carriers = ["{carrier}"]\n')
            for name, carrier in GATEWAYS.items()
        ]
        self.home, self.correction, self.corrected_at = self.homes[0], None, 0

    def run(self, rounds=0, faults=0, broken=False):
        """So many rounds undisturbed, or as many as it takes to fit in so many faults."""
        self.quotes, yields = made_up_market(DAYS, carriers=6)
        settings = {"claim_seconds": CLAIM_SECONDS}
        if broken:
            (self.folder / "sitecustomize.py").write_text(BROKEN_JOURNAL)
            settings["PYTHONPATH"] = self.folder
        with ExitStack() as stack:
            self.outcome.own_disk = stack.enter_context(self._small_disk())
            self.system = stack.enter_context(deployed(self.home, self.replicas, **settings))
            self.system.add_gateway(self.homes[1])
            for service in (INGEST, PUBLISHER):
                self.system.add_standby(service)
            self.mischief = stack.enter_context(Mischief(self, more_of_the_quick=faults > 100))
            stack.enter_context(self._collecting())
            threading.Thread(target=self._subscribe, daemon=True).start()
            self._submit(self.home, yields)
            self._submit(self.homes[1], made_up_prices())
            self._finish_round(0)
            while self.outcome.rounds < rounds or self.outcome.faults.total() < faults:
                self._begin_round()
                self._finish_round(min(FAULTS_A_ROUND, faults - self.outcome.faults.total()))
            self._read_what_is_public()
            self.outcome.partial_files += self.home.ledger.all(Feed, name="cut.csv")
        return self.outcome

    def _submit(self, home, table, day=None):
        table.write_csv(self.folder / "table.csv")
        submit_files(home, [self.folder / "table.csv"], day, None, ReadOptions(), {})

    def _begin_round(self):
        """A day's quotes, through each gateway in turn, and books; and, as JSON, a correction of the day before."""
        day, number = DAYS[self.outcome.rounds], self.outcome.rounds
        self.outcome.rounds += 1
        self._submit(self.homes[number % 2], self.quotes.filter(date=day))
        for home, carrier in zip(self.homes, GATEWAYS.values(), strict=True):
            book = made_up_book(CONTRACTS, DAYS[0], carrier=carrier, seed=int(carrier))
            self._submit(home, with_some_linked_to_prices(book).with_columns(as_of=DAYS[0]), day)
        if number:
            dearer = self.quotes.filter(date=DAYS[number - 1], sex="M").with_columns(pl.col("monthly_income") * 0.99)
            self.correction, self.corrected_at = f'{{"quotes": {dearer.write_json()}}}', 0

    def _keep_correcting(self):
        """As a quoter must: until quote-ingest has them, quotes are only as safe as the server."""
        if self.correction and time.monotonic() - self.corrected_at > 10:
            with suppress(RedisError):
                self.replicas.admin.xadd("inbound.quotes", {"json": self.correction})
                self.corrected_at = time.monotonic()

    def is_busy(self):
        published, in_hand, runs = [], [], []
        for home in self.homes:
            with home.ledger.reading() as records:
                published.append(records.count(MarketSubmission, "published"))
                in_hand += [file for file in records.all(MarketSubmission, *IN_PROGRESS) if file.is_ours]
                runs.append(records.count(Run, "delivered"))
        # Both gateways must hear of the yields, the prices, each day's quotes and each correction.
        is_published = min(published) >= max(2 * self.outcome.rounds + 1, 2)
        if is_published:
            self.correction = None
        return bool(in_hand) or not is_published or min(runs) < self.outcome.rounds

    def _finish_round(self, faults):
        """Faults are dealt only while there is work in hand."""
        deadline = time.monotonic() + 180
        while self.is_busy():
            assert time.monotonic() < deadline, "the round never finished"
            self._keep_correcting()
            if faults > 0:
                self.mischief.wait(self.random.uniform(0, 0.5))
                if self.is_busy() and (fault := self.mischief.deal()):
                    self.outcome.faults[fault] += 1
                    faults -= 1
            self.mischief.wait(0.05)
            for home in self.homes:
                for failed in (*home.ledger.all(Run, "failed"), *home.ledger.all(MarketSubmission, "failed")):
                    with suppress(RedisError):  # as an operator would, when one message has met too many deaths
                        self.outcome.retried += bool(retry(home, self.replicas.admin, failed.id))

    @contextmanager
    def _small_disk(self):
        """The outbox gets a disk of its own where we may mount one."""
        mount = ["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", self.home.outbox]
        mounted = not subprocess.run(mount, capture_output=True).returncode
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
                for path in (path for home in self.homes for path in home.outbox.glob("0*/*")):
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

    def _subscribe(self):
        self.ends_heard = 0
        for text in follow(connect(self.replicas.url("subscriber")), replay=True):
            self.outcome.heard.update([text] * (b'"revision"' in text))
            self.ends_heard += text == b"the end"
            if self.ends_heard == len(CALCULATED):
                return

    def _read_what_is_public(self):
        """Once nothing is left to finish, so that a late double is seen too."""
        admin, quiet = self.replicas.admin, 0
        self.mischief.wait(0, undo_all=True)
        until(self.replicas.is_settled)

        def has_been_quiet():
            nonlocal quiet
            quiet = (quiet + 1) * (not any(one.lag + one.pending for one in backlogs(admin)))
            return time.sleep(0.2) or quiet > 15

        until(has_been_quiet, 600)
        for stream in PUBLIC.values():
            texts = (entry.get(b"json", b"") for _, entry in admin.xrange(stream))
            found = self.outcome.public if stream in CALCULATED.values() else self.outcome.prices
            found.update(text for text in texts if b'"revision"' in text)
            admin.xadd(stream, {"json": "the end"})
        until(lambda: self.ends_heard == len(CALCULATED))
        served = get(f"http://127.0.0.1:{self.system.port}/v1/curves").json()
        self.outcome.served = set(map(json.dumps, served))


def fault_run(folder, *, seed=0, binary=None, **how_long):
    folder.mkdir()
    return FaultRun(folder, seed, binary).run(**how_long)
