"""`value` on a workbook, through a layout and on a mainframe extract, each beside the same rows as a clean CSV."""

import statistics
from importlib.resources import files

import numpy as np
import polars as pl
import xlsxwriter

from benchmarks.measuring import command, report, valuing
from incomevalue_cli.demo.book import made_up_book
from incomevalue_cli.demo.export import as_export, exportable_book
from tests.contracts import ON

LAYOUT = files("incomevalue_cli.demo").joinpath("export.toml").read_text()


def write_extract(book, folder):
    """EBCDIC with no line ends: text, zoned dates and packed amounts. Its fields have our own names."""
    parts, entries = [], []
    for column in book:
        if column.dtype == pl.Float64:
            cents = (100 * column).round().cast(pl.Int64).cast(pl.String).str.zfill(11) + "C"
            picture, raw = "S9(9)V99 COMP-3", bytes.fromhex(cents.fill_null("40" * 6).str.join("").item())
        else:
            texts = column.dt.strftime("%Y%m%d") if column.dtype == pl.Date else column.cast(pl.String)
            width = texts.str.len_bytes().max()
            picture = "9(8)" if column.dtype == pl.Date else f"X({width})"
            raw = texts.fill_null("").str.pad_end(width).str.join("").item().encode("cp037")
        parts.append(np.frombuffer(raw, np.uint8).reshape(book.height, -1))
        entries.append(f"05 {column.name.upper().replace('_', '-')} PIC {picture}.")
    np.hstack(parts).tofile(folder / "extract.dat")
    (folder / "extract.cpy").write_text("\n".join(["01 PAYOUT.", *entries]))
    (folder / "extract.toml").write_text('copybook = "extract.cpy"\nencoding = "cp037"\n')


def compare(folder, what, book, other, target):
    """Both must give the same values."""
    book.write_csv(folder / "clean.csv")
    feeds = {"clean": [folder / "clean.csv"], "other": other}
    rounds = [
        [command("value", *feed, *valuing(folder), "-o", folder / f"{name}.parquet") for name, feed in feeds.items()]
        for _ in range(5 if target else 1)
    ]
    assert pl.read_parquet(folder / "clean.parquet")["income_value"].equals(
        pl.read_parquet(folder / "other.parquet")["income_value"]
    )
    clean, took = (statistics.median(ran.seconds for ran in runs) for runs in zip(*rounds, strict=True))
    peak = max(other.peak_mb for _, other in rounds)
    report(f"{what}, {book.height:,} rows", took / clean, "times CSV", at_most=target)
    report("  peak memory", peak, "MB")


def run(folder):
    workbook = folder / "book.xlsx"
    for size in (100_000, 400_000):
        made_up_book(size, ON).write_excel(workbook)
        compare(folder, "a workbook", made_up_book(size, ON), [workbook], 2.5 if size == 100_000 else None)
    with xlsxwriter.Workbook(workbook) as book:
        made_up_book(1, ON).write_excel(book)
        book.worksheets()[0].write("XFD1048576", " ")
    compare(folder, "a workbook with a cell in its far corner", made_up_book(1, ON), [workbook], 2.5)

    (folder / "export.toml").write_text(LAYOUT)
    for size in (1_000_000, 3_000_000):
        book, target = exportable_book(size, ON), 1.5 if size == 1_000_000 else None
        as_export(book).write_csv(folder / "export.csv")
        compare(folder, "through a layout", book, [folder / "export.csv", "--layout", folder / "export.toml"], target)
    write_extract(book := exportable_book(1_000_000, ON), folder)
    compare(folder, "an extract", book, [folder / "extract.dat", "--layout", folder / "extract.toml"], 1.5)
