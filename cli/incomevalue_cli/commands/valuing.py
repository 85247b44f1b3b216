"""Commands that value contracts."""

from pathlib import Path
from typing import Annotated

import polars as pl
import typer
from typer import Option

from incomevalue.actuarial.engine import RESULTS
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.files.output import check_output
from incomevalue.files.source import Source
from incomevalue.rejects import Sifted, gather
from incomevalue_cli.commands.feed_input import read_contracts
from incomevalue_cli.commands.options import FeedFile, FeedReading, Out, ProfileFile, number_option
from incomevalue_cli.commands.valuing_options import Valuing
from incomevalue_cli.reports import terminal
from incomevalue_cli.reports.reconciliation import differences, read_their_values
from incomevalue_cli.reports.terminal import ROWS_REJECTED
from incomevalue_gateway.pvf.profile import load_profile


def value_feed(feed: Path, valuing: Valuing, reading: FeedReading, profile: Path | None) -> Sifted:
    """The engine loads when the first part has been read, and so while the next ones are."""

    def results(chunk: Sifted) -> Sifted:

        valued, rejects = value_contracts(chunk.rows, valuing.valuation)
        kept = [name for name in ("line", "contract_id", "carrier", "status", *RESULTS) if name in valued.columns]
        return Sifted(valued.select(kept), gather([chunk.rejects, rejects]))

    return read_contracts(feed, valuing.date, reading, profile, results)


def value(feed: FeedFile, valuing: Valuing, reading: FeedReading, out: Out = None, profile: ProfileFile = None) -> None:
    """Value each contract in a feed."""

    if out:
        check_output(out)
    valued, rejects = value_feed(feed, valuing, reading, profile)
    labels = valuing.valuation.labels()
    results = valued.select(
        "contract_id",
        "income_value",
        labels.pop("valuation_date").alias("valuation_date"),
        "status",
        "cumulative_payments",
        "guaranteed_value",
        pl.col("duration_years").round(4),
        *(["carrier"] if "carrier" in valued.columns else []),
        **labels,
    )
    terminal.result(results, out)
    terminal.finish(rejects, terminal.rejects_beside(out))


def reconcile(
    feed: FeedFile,
    valuing: Valuing,
    reading: FeedReading,
    values: Annotated[
        Path | None, Option(help="The carrier's values, as a table or a PVF, if not in the feed.")
    ] = None,
    column: Annotated[str, Option(help="The column that has them.")] = "income_value",
    tolerance: Annotated[float, number_option("List a difference of more than this many dollars...")] = 0.01,
    tolerance_pct: Annotated[float, number_option("...that is also more than this share of our value.")] = 0,
    out: Out = None,
    profile: ProfileFile = None,
) -> None:
    """List where a carrier's own values differ from ours. Exits with 3 if any do."""

    valuation = valuing.valuation
    theirs = read_their_values(Source.at(values or feed), column, reading.options, valuation.on, load_profile(profile))
    ours, rejects = value_feed(feed, valuing, reading, profile)
    found = differences(ours, theirs, tolerance, tolerance_pct)
    if out or found.height:
        terminal.result(found.with_columns(**valuation.labels()), out)
    print(f"{ours.join(found, on='contract_id', how='anti').height:,} contracts agree, and {found.height:,} do not")
    terminal.finish(rejects, terminal.rejects_beside(out))
    raise typer.Exit(ROWS_REJECTED if found.height else 0)
