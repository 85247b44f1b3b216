"""The same contracts for thousands of distributors, and from fifty carriers: time should follow the contracts."""

import shutil
import statistics

import polars as pl

from benchmarks.measuring import command, report
from benchmarks.system import DAY, SIZE, collect
from incomevalue_cli.demo.book import made_up_book
from incomevalue_cli.demo.samples import write_samples
from incomevalue_gateway.store.home import Home
from tests.running import up

DISTRIBUTORS, CARRIERS = 2000, 50


def dealt_out(count, first):
    """So that every part of the book has every one of them."""
    return (pl.int_range(pl.len()) % count + first).cast(pl.String).str.zfill(4)


def run(folder):
    market, book = write_samples(folder / "samples")[:2], made_up_book(SIZE, DAY)
    command("curve", *market, "--date", DAY, "-o", folder / "curve.csv")
    books = {
        "usual": book,
        f"{DISTRIBUTORS:,} distributors": book.with_columns(distributor=dealt_out(DISTRIBUTORS, 1)),
        f"{CARRIERS} carriers": book.with_columns(carrier=dealt_out(CARRIERS, 5000)),
    }
    for name, rows in books.items():
        rows.write_csv(folder / f"{name}.csv")

    def write(name):
        words = (folder / f"{name}.csv", "--date", DAY, "--curve", folder / "curve.csv", "-o", folder / "out")
        took = command("pvf", "write", *words).seconds
        shutil.rmtree(folder / "out")
        return took

    compare("pvf write", [{name: write(name) for name in books} for _ in range(3)])
    with up(folder / "home") as system:
        home = Home(system.home)
        command("submit", *market, "--home", home.root, "--wait")
        compare("through the streams", [streamed(books, home, folder, 5000 + 100 * turn) for turn in range(3)])


def streamed(books, home, folder, first):
    """Each carrier sends its own feed, and it is the first under that number."""
    times = {}
    for name, book in books.items():
        feeds = []
        for rows in book.partition_by("carrier"):
            feeds.append(folder / f"{(first := first + 1)}.csv")
            rows.with_columns(carrier=pl.lit(str(first))).write_csv(feeds[-1])
        times[name] = command("submit", *feeds, "--home", home.root, "--date", DAY, "--wait").seconds
        collect(home)
    return times


def compare(what, rounds):
    times = {name: statistics.median(one[name] for one in rounds) for name in rounds[0]}
    report(f"{what}: {SIZE:,} contracts of one carrier and three distributors", usual := times.pop("usual"), "s")
    for name, took in times.items():
        report(f"  {name}", took / usual, "times that")
