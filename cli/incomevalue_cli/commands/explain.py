"""These commands show how a value comes about."""

from typing import Annotated

from typer import Argument

from incomevalue.actuarial.standard_contracts import SAMPLE_AGES, sample_valuation_table
from incomevalue.book.values import explain_contract, one_stream, pick_contract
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
    payments, amount, status = explain_contract(contract, valuation)
    if out and out.suffix.lower() == ".xlsx":
        check_output(out)
        write_explanation(out, one_stream(contract), payments, valuation)
    else:
        terminal.result(payments, out, most_rows=payments.height)
    which = f"{contract_id}, stream {stream}," if stream else contract_id
    print(f"Income Value of {which} on {valuation.on}: {amount:,.2f} ({status})")


def audit_table(discounting: Discounting, out: Out = None) -> None:
    """Give the Sample Valuation Table, against which a firm checks its own calculation."""
    valuation = discounting.valuation()
    table = sample_valuation_table(valuation.curve, valuation.basis, valuation.on)
    terminal.result(table.with_columns(**valuation.labels()).drop("cpi_pct"), out)
    first_age = max(valuation.basis.first_age(sex) for sex in ("M", "F"))
    if first_age > SAMPLE_AGES[0]:
        terminal.say(f"the basis covers the ages from {first_age}, so the younger ones are left out")
