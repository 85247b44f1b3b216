"""`pvf write` and `pvf read` beside a copy of the same bytes, how they grow, and a PVF as the feed."""

import os
import shutil
import statistics

import polars as pl

from benchmarks.measuring import MB, Ran, command, report, seconds, valuing
from incomevalue_cli.demo.book import made_up_book
from tests.contracts import ON

SIZES = (200_000, 2_000_000)


def copy_and_sync(source, target):
    shutil.copyfile(source, target)
    with target.open("rb+") as copy:
        os.fsync(copy.fileno())


def one_round(folder):
    written, copy = folder / "out/4001-0015-20260228.pvf", folder / "copy"
    write = command("pvf", "write", folder / "book.csv", *valuing(folder), "-o", written.parent)
    copied = seconds(lambda: copy_and_sync(written, copy))
    copy.unlink()
    read = command("pvf", "read", written, "-o", folder / "read.csv")
    again = command("pvf", "write", written, *valuing(folder), "-o", folder / "again")
    size = written.stat().st_size / MB
    for made in ("out", "again"):
        shutil.rmtree(folder / made)
    return size, copied, *write, *read, *again


def run(folder):
    writes = []
    for size in SIZES:
        made_up_book(size, ON).with_columns(distributor=pl.lit("0015")).write_csv(folder / "book.csv")
        rounds = [one_round(folder) for _ in range(3)]
        megabytes, copied, *rest = map(statistics.median, zip(*rounds, strict=True))
        write, read, again = (Ran(*rest[at : at + 2]) for at in (0, 2, 4))
        report(f"{size:,} contracts: a copy and sync of {megabytes:,.0f} MB", copied, "s")
        report("  pvf write", write.seconds / copied, "times the copy", at_most=2 if size == SIZES[1] else None)
        report("  pvf read", read.seconds / copied, "times the copy")
        report("  pvf write with that PVF as its feed", again.seconds / write.seconds, "times CSV", at_most=1.3)
        for name, ran in (("pvf write", write), ("pvf read", read), ("a PVF as the feed", again)):
            report(f"  {name}", ran.seconds, "s")
            report(f"  {name}, peak memory", ran.peak_mb, "MB", at_most=1000)
        writes.append(write.seconds)
    report("pvf write, ten times the contracts", writes[1] / writes[0], "times as long", at_most=12)
