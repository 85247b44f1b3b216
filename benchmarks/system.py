"""A million contracts through the streams beside `pvf write`, and ten carriers at once."""

import shutil
import statistics
import time
from datetime import date

import psutil

from benchmarks.measuring import command, peak_mb, report
from incomevalue import ReadOptions
from incomevalue_cli.demo.book import made_up_book
from incomevalue_cli.demo.samples import write_samples
from incomevalue_gateway.intake.submit import submit_files
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed
from tests.running import until, up

DAY, SIZE = date(2011, 7, 1), 1_000_000
STAGES = ("reading and storing the book", "valuing, over the streams", "checking", "writing the files")


def run(folder):
    market = write_samples(folder / "samples")[:2]
    command("curve", *market, "--date", DAY, "-o", folder / "curve.csv")
    with up(folder / "home") as system:
        home, book = Home(system.home), folder / "book.csv"
        command("submit", *market, "--home", home.root, "--wait")
        rounds, used = [], []
        for carrier in ("4001", "4002", "4003"):
            made_up_book(SIZE, DAY, carrier=carrier).write_csv(book)
            alone = command(
                "pvf", "write", book, "--date", DAY, "--curve", folder / "curve.csv", "-o", folder / "out"
            ).seconds
            shutil.rmtree(folder / "out")
            before = cpu_seconds(system)
            streamed = command("submit", book, "--home", home.root, "--date", DAY, "--wait").seconds
            used.append({name: seconds - before[name] for name, seconds in cpu_seconds(system).items()})
            rounds.append((alone, streamed, *stages(home, home.ledger.all(Run)[-1])))
            collect(home)
        alone, streamed, *parts = map(statistics.median, zip(*rounds, strict=True))
        report(f"{SIZE:,} contracts through the streams", streamed, "s")
        report("  a first week", streamed / alone, "times `pvf write`", at_most=1.3)
        for name, took in zip(STAGES, parts, strict=True):
            report(f"  {name}", 100 * took / streamed, "%")
        report(
            "  what is stored of the book",
            sum(p.stat().st_size for p in home.book(home.ledger.all(Feed)[-1].id).folder.iterdir()) / SIZE,
            "bytes a contract",
        )
        for name in used[0]:
            report(f"  processor time of {name}", statistics.median(one[name] for one in used), "s")
        ten_carriers(home, folder)
        for name, child in system.processes().items():
            report(f"peak memory of {name}", peak_mb(child["pid"]), "MB", at_most=1000)


def cpu_seconds(system):
    return {name: sum(psutil.Process(one["pid"]).cpu_times()[:2]) for name, one in system.processes().items()}


def stages(home, run):
    feed = home.ledger.get(Feed, run.feed)
    times = (feed.created, feed.stored, run.checking, run.assembling, run.finished)
    return [(times[n + 1] - times[n]).total_seconds() for n in range(4)]


def collect(home):
    for path in home.outbox.glob("*/*.p?f"):
        path.unlink()


def ten_carriers(home, folder):
    """Three large books are submitted first, and then a small one every two seconds while they go through."""
    paths = {str(4101 + n): folder / f"{n}.csv" for n in range(10)}
    for number, (carrier, path) in enumerate(paths.items()):
        made_up_book(SIZE if number < 3 else 2000, DAY, carrier=carrier).write_csv(path)
    feeds = []
    for number, path in enumerate(paths.values()):
        feeds += submit_files(home, [path], DAY, None, ReadOptions(), {})
        time.sleep(2 * (number >= 2))
    until(lambda: len(home.ledger.all(Run, "delivered")) == 13, 600)
    waits = [(home.ledger.all(Run, feed=feed.id)[0].finished - feed.created).total_seconds() for feed in feeds]
    report("ten carriers: the slowest small feed", max(waits[3:]), "s")
    report("  the quickest large one", min(waits[:3]), "s")
