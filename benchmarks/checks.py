"""An ordinary week of a million contracts through the streams, and how much of it is the comparison with the last."""

import shutil
import statistics
from datetime import date, timedelta

import polars as pl

from benchmarks.measuring import command, peak_mb, report
from benchmarks.system import collect
from incomevalue_cli.demo.book import made_up_book
from incomevalue_cli.demo.samples import write_samples
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from tests.running import up

c = pl.col
DAY, SIZE = date(2011, 7, 1), 1_000_000
NEXT = DAY + timedelta(7)


def a_week_on(book):
    """One in a thousand has died, three are new and one has a mistyped row. No increase has been applied."""
    nth = pl.int_range(pl.len()) % 1000
    return book.with_columns(
        death_date=pl.when(nth == 0).then(NEXT),
        contract_id=pl.when(nth.is_between(1, 3)).then("N" + c("contract_id")).otherwise("contract_id"),
        frequency=pl.when(nth == 4).then(5).otherwise("frequency"),
    )


def run(folder):
    with up(folder / "home") as system:
        home, rounds = Home(system.home), []
        home.settings.write_text("carry_days = 35\n")
        market = write_samples(folder / "samples")[:2]
        command("submit", *market, "--home", home.root, "--wait")
        command("curve", *market, "--date", DAY, "-o", folder / "curve.csv")
        for carrier in ("4001", "4002", "4003"):
            book = made_up_book(SIZE, DAY, carrier=carrier)
            for day, rows in ((DAY, book), (NEXT, a_week_on(book))):
                rows.write_csv(folder / "book.csv")
                words = ("submit", folder / "book.csv", "--home", home.root, "--date", day, "--wait")
                whole = command(*words, status=3 * (day == NEXT)).seconds
                collect(home)
            run = home.ledger.all(Run)[-1]
            assert run.carried == SIZE // 1000
            words = (folder / "book.csv", "--date", NEXT, "--curve", folder / "curve.csv", "-o", folder / "out")
            alone = command("pvf", "write", *words, status=3).seconds
            shutil.rmtree(folder / "out")
            rounds.append((whole, whole - (run.assembling - run.checking).total_seconds(), alone))
        whole, unchecked, alone = map(statistics.median, zip(*rounds, strict=True))
        report("a second week", whole, "s")
        report("a second week", whole / unchecked, "times the same without its checks", at_most=1.2)
        report("a second week", whole / alone, "times `pvf write`", at_most=1.3)
        report("peak memory of the gateway", peak_mb(system.processes()["gateway"]["pid"]), "MB", at_most=1000)
