"""A gateway's steps taken one after another in this process, so that many weeks can be played through quickly."""

import json
from datetime import date, timedelta

import polars as pl

from incomevalue import Curve, ReadOptions, load_basis
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.book.arrow_files import keep_arrow
from incomevalue.messaging.events import Assumptions, pack
from incomevalue_gateway.delivery.acknowledgements import acknowledge
from incomevalue_gateway.delivery.outbox import deliver, seal
from incomevalue_gateway.intake.feeds import process_feed
from incomevalue_gateway.intake.inbox import Inbox
from incomevalue_gateway.intake.rebuild import repair_book, repair_for_run
from incomevalue_gateway.intake.submit import submit_files
from incomevalue_gateway.operations import release
from incomevalue_gateway.runs.checks import check_run
from incomevalue_gateway.runs.compare import valuation_of
from incomevalue_gateway.runs.order import order_run
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed
from tests.running import delivered

BASIS = load_basis("a2000")


def week(number):
    return date(2025, 1, 3) + timedelta(weeks=number)


def changed(book, rows, **cells):
    """With these cells in the rows of these numbers."""
    chosen = pl.int_range(pl.len()).is_in(list(rows))
    book = book.with_columns(pl.selectors.enum().cast(pl.String))
    book = book.with_columns(pl.lit(None).alias(name) for name in cells if name not in book.columns)
    return book.with_columns(
        pl.when(chosen).then(pl.lit(cell)).otherwise(name).alias(name) for name, cell in cells.items()
    )


class Gateway:
    def __init__(self, root, settings=""):
        self.home, self.rate = Home(root, create=True), 0.04
        if not self.home.settings.exists():
            self.home.settings.write_text(settings)

    def queue(self, book, day, carrier=None, **how):
        path = self.home.root / "book.csv"
        path.write_bytes(book if isinstance(book, bytes) else book.write_csv().encode())
        (feed,) = submit_files(self.home, [path], day, carrier, ReadOptions(), {}, **how)
        return feed

    def take(self, feed):
        feed = self.home.ledger.get(Feed, feed.id)
        process_feed(self.home, feed, self.home.config(), BASIS)
        if feed.state != "queued":
            acknowledge(self.home, self.home.config(), feed)
        return feed

    def feed(self, book, day, carrier=None, **how):
        return self.take(self.queue(book, day, carrier, **how))

    def upload(self, book, carrier="4001"):
        """As the carrier does, so with no date."""
        (self.home.inbox / carrier).mkdir(exist_ok=True)
        book.write_csv(self.home.inbox / carrier / "upload.csv")
        Inbox(self.home).collect(self.home.config().model_copy(update={"settle_seconds": 0}))
        return self.take(self.home.ledger.all(Feed)[-1])

    def send(self, book, day, **how):
        feed = self.feed(book, day, **how)
        assert feed.state == "accepted", feed.notes
        return self.finish()

    def scheduled(self, day, cadence="weekly"):
        with self.home.ledger.changing() as records:
            order_run(records, records.get(Feed, records.get(Carrier, "4001").feed), day, cadence)
        return self.finish()

    def release(self, held):
        release(self.home, held.id)
        return self.finish()

    def finish(self, run=None):
        """This run or the newest, as far as it goes."""
        home = self.home
        run = home.ledger.get(Run, run.id) if run else home.ledger.all(Run, "waiting", "valuing")[-1]
        if run.state == "waiting":
            repair_book(home, home.ledger.get(Feed, run.feed), home.config(), BASIS)
            with home.ledger.edit(Run, run.id) as run:
                curve = Curve((1, 30), (self.rate, self.rate + 0.01))
                run.start(Assumptions(on=run.date, curve=curve, basis=BASIS, cpi=0.03, dates_compared=True), [])
            home.values(run.id).folder.mkdir(parents=True)
            for part in range(run.batches):
                valued, rejects = value_contracts(home.book(run.feed).read(part), valuation_of(run))
                values = pl.concat([valued.select("line", "income_value"), rejects.drop("contract_id")], how="diagonal")
                keep_arrow(home.values(run.id).path(part), pack(values.sort("line")))
        assert repair_for_run(home, run, home.config(), BASIS)
        if (additions := check_run(home, run, home.config())) and seal(home, run, home.config(), additions):
            deliver(home, run)
        return home.ledger.get(Run, run.id)

    def paths(self, run, ending="pvf"):
        return [self.home.outbox / f.distributor / f.name for f in run.files if f.name.endswith(ending)]

    def sent(self, run, ending="pvf"):
        return delivered(self.paths(run, ending))

    def listed(self, run, name="changes"):
        path = self.home.outbox / run.carrier / f"{run.id}.{name}.csv"
        return pl.read_csv(path, infer_schema=False).rows(named=True) if path.exists() else []

    def statuses(self, run, ending="pvf"):
        lines = [line for path in self.paths(run, ending) for line in path.read_text().splitlines()]
        return {line[5:35].strip(): line[44:46] for line in lines if line.startswith("C1301")}

    def answer(self, feed):
        return json.loads(next(self.home.outbox.glob(f"*/*.{feed.id}.ack.json")).read_text())
