"""`pvf write` and `pvf read` beside a copy of the same bytes, and how they grow."""

import os
import shutil
import statistics

import polars as pl

from benchmarks.measuring import MB, command, report, seconds, valuing
from incomevalue_cli.demo.book import made_up_book
from tests.contracts import ON

SIZES = (200_000, 2_000_000)


def copy_and_sync(source, target):
    shutil.copyfile(source, target)
    with target.open("rb+") as copy:
        os.fsync(copy.fileno())


def run(folder):
    written, copy, medians = folder / "out/4001-0015-20260228.pvf", folder / "copy", {}
    for size in SIZES:
        made_up_book(size, ON).with_columns(distributor=pl.lit("0015")).write_csv(folder / "book.csv")
        rounds = []
        for _ in range(3):
            written.unlink(missing_ok=True)
            write = command("pvf", "write", folder / "book.csv", *valuing(folder), "-o", written.parent)
            copied = seconds(lambda: copy_and_sync(written, copy))
            copy.unlink()
            read = command("pvf", "read", written, "-o", folder / "read.csv")
            rounds.append((copied, *write, *read))
        copied, *medians[size] = map(statistics.median, zip(*rounds, strict=True))
        report(f"{size:,} contracts: a copy and sync of {written.stat().st_size / MB:,.0f} MB", copied, "s")
        for name, (took, peak) in (("write", medians[size][:2]), ("read", medians[size][2:])):
            report(f"  pvf {name}, {took:.1f} s", took / copied, "times the copy", at_most=5)
            report(f"  pvf {name}, peak memory", peak, "MB", at_most=1500)
        if size == SIZES[0]:
            again = command("pvf", "write", written, *valuing(folder), "-o", folder / "again").seconds
            report(f"  pvf write with that PVF as the feed, {again:.1f} s", again / copied, "times the copy")
    for name, place in (("write", 0), ("read", 2)):
        report(
            f"pvf {name}, ten times the contracts",
            medians[SIZES[1]][place] / medians[SIZES[0]][place],
            "times as long",
            at_most=12,
        )
