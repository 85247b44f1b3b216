"""Commands that value contracts."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from incomevalue.errors import InputError
from incomevalue_gateway.cli.options import (
    ROWS_REJECTED,
    Discounting,
    FeedFile,
    FeedReading,
    Out,
    ProfileFile,
    Valuing,
    number_option,
)

if TYPE_CHECKING:
    from collections.abc import Callable
    from datetime import date

    import polars as pl

    from incomevalue.rejects import Sifted


def read_contracts(
    feed: Path, on: "date", reading: FeedReading, profile: Path | None, each: "Callable[[Sifted], Sifted] | None" = None
) -> "Sifted":
    """A whole feed, or what `each` makes of it a part at a time."""
    from incomevalue.files.ahead import ahead
    from incomevalue.files.feed import whole_feed
    from incomevalue_gateway.cli import show
    from incomevalue_gateway.feeds import open_any_feed
    from incomevalue_gateway.pvf.profile import load_profile

    with show.progress() as bars:
        opened = open_any_feed(bars.reading(feed), reading.options, on, load_profile(profile))
        show.say(*(f"warning: {warning}" for warning in opened.warnings))
        return whole_feed(opened.name, map(each, ahead(opened.chunks, by=8)) if each else opened.chunks)


def value_feed(feed: Path, valuing: Valuing, reading: FeedReading, profile: Path | None) -> "Sifted":
    """The engine loads when the first part has been read, and so while the next ones are."""

    def results(chunk: "Sifted") -> "Sifted":
        from incomevalue.actuarial.engine import RESULTS
        from incomevalue.actuarial.valuation import value_contracts
        from incomevalue.rejects import Sifted, gather

        valued, rejects = value_contracts(chunk.rows, valuing.valuation)
        kept = [name for name in ("line", "contract_id", "carrier", "status", *RESULTS) if name in valued.columns]
        return Sifted(valued.select(kept), gather([chunk.rejects, rejects]))

    return read_contracts(feed, valuing.date, reading, profile, results)


def pick_contract(contracts: "Sifted", contract_id: str) -> "pl.DataFrame":
    from incomevalue.rejects import describe

    if (rejected := contracts.rejects.filter(contract_id=contract_id)).height:
        raise InputError(describe(rejected)[0])
    if (found := contracts.rows.filter(contract_id=contract_id)).height != 1:
        raise InputError(f"the feed has {found.height or 'no'} contracts with the id {contract_id!r}")
    return found


def value(feed: FeedFile, valuing: Valuing, reading: FeedReading, out: Out = None, profile: ProfileFile = None) -> None:
    """Value each contract in a feed."""
    os.environ.setdefault("POLARS_THP", "1")  # large pages of memory, which make a long run a sixth quicker
    import polars as pl

    from incomevalue.files.output import check_output
    from incomevalue_gateway.cli import show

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
    show.result(results, out)
    show.finish(rejects, show.rejects_beside(out))


def explain(
    feed: FeedFile,
    contract_id: Annotated[str, Argument(metavar="CONTRACT_ID")],
    valuing: Valuing,
    reading: FeedReading,
    out: Out = None,
    profile: ProfileFile = None,
) -> None:
    """Show one contract's value, payment by payment. An xlsx output has the formulas."""
    from incomevalue.actuarial.valuation import cash_flows, value_contracts
    from incomevalue.files.output import check_output
    from incomevalue_gateway.cli import show
    from incomevalue_gateway.reports.explanation import write_explanation

    valuation = valuing.valuation
    contract = pick_contract(read_contracts(feed, valuation.on, reading, profile), contract_id)
    flows = cash_flows(contract, valuation)
    if out and out.suffix.lower() == ".xlsx":
        check_output(out)
        write_explanation(out, contract, flows, valuation)
    else:
        show.result(flows.with_columns(**valuation.labels()), out, most_rows=flows.height)
    amount, status = value_contracts(contract, valuation).rows.select("income_value", "status").row(0)
    print(f"Income Value of {contract_id} on {valuation.on}: {amount:,.2f} ({status})")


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
    from incomevalue.files.source import Source
    from incomevalue_gateway.cli import show
    from incomevalue_gateway.pvf.profile import load_profile
    from incomevalue_gateway.reports.reconciliation import differences, read_their_values

    valuation = valuing.valuation
    theirs = read_their_values(Source.at(values or feed), column, reading.options, valuation.on, load_profile(profile))
    ours, rejects = value_feed(feed, valuing, reading, profile)
    found = differences(ours, theirs, tolerance, tolerance_pct)
    if out or found.height:
        show.result(found.with_columns(**valuation.labels()), out)
    print(f"{ours.join(found, on='contract_id', how='anti').height:,} contracts agree, and {found.height:,} do not")
    show.finish(rejects, show.rejects_beside(out))
    raise typer.Exit(ROWS_REJECTED if found.height else 0)


def audit_table(discounting: Discounting, out: Out = None) -> None:
    """Give the Sample Valuation Table, against which a firm checks its own calculation."""
    from incomevalue.actuarial.cells import SAMPLE_AGES, sample_valuation_table
    from incomevalue_gateway.cli import show

    valuation = discounting.valuation
    table = sample_valuation_table(valuation.curve, valuation.basis, valuation.on)
    show.result(table.with_columns(**valuation.labels()).drop("cpi_pct"), out)
    if (first := max(map(valuation.basis.first_age, "MF"))) > SAMPLE_AGES[0]:
        show.say(f"the basis covers the ages from {first}, so the younger ones are left out")
