"""These commands value contracts."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from incomevalue.book.values import value_feed, values_table
from incomevalue.files.output import check_output
from incomevalue.files.source import Source
from incomevalue.pvf.profile import load_profile
from incomevalue.reports.reconciliation import differences, read_carrier_values
from incomevalue_cli.commands.feed_input import opened_feed, say_set_aside
from incomevalue_cli.commands.options import FeedFile, FeedReading, Out, ProfileFile, number_option
from incomevalue_cli.commands.valuation_options import Valuing
from incomevalue_cli.printing import terminal
from incomevalue_cli.printing.terminal import ROWS_REJECTED


def value(feed: FeedFile, valuing: Valuing, reading: FeedReading, out: Out = None, profile: ProfileFile = None) -> None:
    """Value each contract in a feed."""
    if out:
        check_output(out)
    valuation = valuing.valuation(strict=reading.strict)
    with opened_feed(feed, valuation.on, reading, profile) as opened:
        valued, rejects = value_feed(opened, valuation)
    terminal.result(values_table(valued, valuation), out)
    say_set_aside(valued.filter(status="terminated").height, valued.filter(status="no payout").height)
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
    valuation = valuing.valuation(strict=reading.strict)
    if values:  # the layout describes the feed, and not this file
        source, options, also_used = Source.at(values), replace(reading.options, layout=None), []
    else:
        source, options, also_used = Source.at(feed), reading.options, [column]
    carrier_values = read_carrier_values(source, column, options, valuation.on, load_profile(profile))
    with opened_feed(feed, valuation.on, reading, profile, also_used) as opened:
        ours, rejects = value_feed(opened, valuation)
    differing = differences(ours, carrier_values, tolerance, tolerance_pct)
    if out or differing.height:
        terminal.result(differing.with_columns(**valuation.labels()), out)
    agreeing = ours.drop_nulls("income_value").join(differing, on="contract_id", how="anti")
    print(f"{agreeing.height:,} contracts agree, and {differing.height:,} do not")
    terminal.finish(rejects, terminal.rejects_beside(out))
    if differing.height:
        raise typer.Exit(ROWS_REJECTED)
