"""`change` beside `value`; and a large broker-dealer's report and statements."""

import shutil
import statistics
from datetime import timedelta

import polars as pl
from playwright.sync_api import sync_playwright

from benchmarks.measuring import MB, command, report, seconds, valuing
from incomevalue_cli.demo.book import made_up_book, weeks_later, with_clients
from tests.contracts import ON, POINTS
from tests.running import CHROMIUM

LATER = ON + timedelta(28)


def two_dates(folder, size):
    """The feeds, and their PVFs."""
    book = with_clients(made_up_book(size, ON).with_columns(distributor=pl.lit("0015"), as_of=ON))
    shutil.rmtree(folder / "in", ignore_errors=True)
    feeds = [folder / f"{day}.csv" for day in (ON, LATER)]
    for feed, rows in zip(feeds, (book, weeks_later(book, LATER)), strict=True):
        rows.write_csv(feed)
        command("pvf", "write", feed, *valuing(folder), "--date", feed.stem, "-o", folder / "in")
    return feeds, sorted((folder / "in").iterdir())


def run(folder):
    points = [(day, term, 100 * rate + rise) for day, rise in ((ON, 0), (LATER, 0.2)) for term, rate in POINTS]
    pl.DataFrame(points, ["date", "term_years", "rate_pct"], orient="row").write_csv(folder / "curves.csv")
    curves, out = ("--curves", folder / "curves.csv"), ("-o", folder / "out.csv")
    for kind, files in zip(("feeds", "PVFs"), two_dates(folder, 1_000_000), strict=True):
        rounds = [
            (
                command("value", files[0], *valuing(folder), *out).seconds,
                *command("change", *files, "--from", ON, "--to", LATER, *curves, *out),
            )
            for _ in range(3)
        ]
        value, change, peak = map(statistics.median, zip(*rounds, strict=True))
        report(what := f"`change` on two {kind} of a million", change, "s")
        report(what, change / value, "times `value`", at_most=3)
        report("  peak memory", peak, "MB")
    reporting(folder, curves)


def reporting(folder, curves):
    two_dates(folder, 200_000)
    page = folder / "report.html"
    took, peak = command("report", folder / "in", "--by", "account", *curves, "-o", page)
    report("`report` on 200,000 contracts", took, "s")
    report("  peak memory", peak, "MB")
    took, peak = command("statement", folder / "in", *curves, "-o", folder / "pages")
    report(f"`statement` for their {len(list((folder / 'pages').iterdir())):,} accounts", took, "s")
    report("  peak memory", peak, "MB")
    if CHROMIUM:
        with sync_playwright() as playwright:
            tab = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
            opening = seconds(lambda: (tab.goto(page.as_uri()), tab.screenshot()))
            report(f"Chromium shows the report, of {page.stat().st_size / MB:.0f} MB, in", opening, "s")
