"""Commands that show how a value comes about."""

from typing import Annotated

import polars as pl
from typer import Argument

from incomevalue.actuarial.standard_contracts import SAMPLE_AGES, sample_valuation_table
from incomevalue.actuarial.valuation import cash_flows, value_contracts
from incomevalue.book.values import one_stream, pick_contract
from incomevalue.files.output import check_output
from incomevalue.reports.explanation import write_explanation
from incomevalue_cli.commands.feed_input import opened_feed
from incomevalue_cli.commands.options import FeedFile, FeedReading, Out, ProfileFile, Stream
from incomevalue_cli.commands.valuation_options import Discounting, Valuing
from incomevalue_cli.printing import terminal


def explain(
    feed: FeedFile,
    contract_id: Annotated[str, Argument(metavar="CONTRACT_ID")],
    valuing: Valuing,
    reading: FeedReading,
    out: Out = None,
    profile: ProfileFile = None,
    stream: Stream = None,
) -> None:
    """Show one contract's value, payment by payment. An xlsx output has the formulas."""

    valuation = valuing.valuation(strict=reading.strict)
    with opened_feed(feed, valuation.on, reading, profile) as opened:
        contract = pick_contract(opened, contract_id, stream)
    each = [cash_flows(one, valuation) for one in contract.iter_slices(1)]
    if out and out.suffix.lower() == ".xlsx":
        check_output(out)
        write_explanation(out, one_stream(contract), each[0], valuation)
    else:
        if contract.height > 1:
            each = [
                flows.with_columns(stream=pl.lit(name)) for flows, name in zip(each, contract["stream"], strict=True)
            ]
        flows = pl.concat(each)
        terminal.result(flows.with_columns(**valuation.labels()), out, most_rows=flows.height)
    amount, status = value_contracts(contract, valuation).rows.select(pl.sum("income_value"), pl.min("status")).row(0)
    which = f"{contract_id}, stream {stream}," if stream else contract_id
    print(f"Income Value of {which} on {valuation.on}: {amount:,.2f} ({status})")


def audit_table(discounting: Discounting, out: Out = None) -> None:
    """Give the Sample Valuation Table, against which a firm checks its own calculation."""

    valuation = discounting.valuation()
    table = sample_valuation_table(valuation.curve, valuation.basis, valuation.on)
    terminal.result(table.with_columns(**valuation.labels()).drop("cpi_pct"), out)
    if (first := max(map(valuation.basis.first_age, "MF"))) > SAMPLE_AGES[0]:
        terminal.say(f"the basis covers the ages from {first}, so the younger ones are left out")
