"""These commands put received values before advisors and clients."""

from pathlib import Path
from typing import Annotated, cast

import typer
from typer import Option

from incomevalue.files.output import check_output
from incomevalue.holdings.assets import GROUPINGS, Grouping
from incomevalue.pvf.participants import parse_participant
from incomevalue.reports.assets import FORMATS, LEAST_FEE_BP, MOST_FEE_BP, make_report
from incomevalue.reports.pages import load_disclosure
from incomevalue.reports.statements import Firm, make_statements
from incomevalue_cli.commands.change_options import CurveHistory
from incomevalue_cli.commands.options import number_option
from incomevalue_cli.commands.received_input import TERMINAL, PeriodOptions, ReceivedFiles, exit_if_rejected
from incomevalue_cli.printing import terminal

Disclosure = Annotated[Path | None, Option(help="A text file with the firm's own approved disclosure.")]


def _grouping(text: str) -> str:
    name = text.lower().replace("-", "_").replace(" ", "_")
    if name not in GROUPINGS:
        raise typer.BadParameter(f"{text!r} is not carrier, advisor, account or tax-status")
    return name


def report(
    files: ReceivedFiles,
    period: PeriodOptions,
    history: CurveHistory,
    by: Annotated[
        str | None, Option(parser=_grouping, metavar="carrier|advisor|account|tax-status", help="How to total.")
    ] = None,
    fee_bp: Annotated[float | None, number_option("A yearly fee on the average value, in basis points.")] = None,
    disclosure: Disclosure = None,
    out: Annotated[Path | None, Option("-o", "--output", help="An .html, .xlsx or .csv file; else the totals.")] = None,
) -> None:
    """Turn a broker-dealer's PVFs into a report of assets under management. Exits with 3 if NSCC has rejected some."""
    if out:
        check_output(out, FORMATS)
    if fee_bp is not None and not LEAST_FEE_BP <= fee_bp <= MOST_FEE_BP:
        raise typer.BadParameter(
            f"must be from {LEAST_FEE_BP} to {MOST_FEE_BP}; 0.5% a year is 50", param_hint="--fee-bp"
        )
    paragraphs = load_disclosure(disclosure)
    markets = history.markets()
    positions = period.positions(files)
    result = make_report(positions, markets, cast(Grouping | None, by), fee_bp, paragraphs)

    terminal.table(result.totals[-1:] if out else result.totals, captioned=False, ends_with_total=True)
    if result.assets.steps is not None:
        terminal.table(result.assets.steps, "Why the value moved")
    terminal.say(result.heading)
    for warning in result.assets.warnings:
        TERMINAL.warn(warning)
    if out:
        for path in result.write(out):
            terminal.say(f"wrote {path}")
    if not out or out.suffix.lower() == ".csv":  # a page and a workbook have the disclosure in them
        terminal.say("", *paragraphs)
    exit_if_rejected(positions.now.rejections)


def statement(
    files: ReceivedFiles,
    period: PeriodOptions,
    history: CurveHistory,
    out: Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder for the pages.")],
    account: Annotated[list[str] | None, Option(help="Only this account. May be repeated.")] = None,
    firm: Annotated[str | None, Option(help="The firm's name, for the top of the page.")] = None,
    carrier_name: Annotated[
        list[str] | None, Option(metavar="NUMBER=NAME", help="A PVF has only its carrier's number. May be repeated.")
    ] = None,
    disclosure: Disclosure = None,
) -> None:
    """Write a page for each client's account, which says what the value is and why it changed."""
    carrier_names = _carrier_names(carrier_name or [])
    sender = Firm(firm, load_disclosure(disclosure), carrier_names)
    markets = history.markets()
    positions = period.positions(files)
    pages = make_statements(positions, markets, sender, out, account, TERMINAL)
    terminal.say(f"wrote {pages.height:,} statements to {out}")
    exit_if_rejected(positions.now.rejections)


def _carrier_names(options: list[str]) -> dict[str, str]:
    """Parse each NUMBER=NAME."""
    pairs = [text.partition("=") for text in options]
    if not all(name.strip() for _, _, name in pairs):
        raise typer.BadParameter('write it as "4001=Its Name"', param_hint="--carrier-name")
    return {parse_participant(number.strip()): name for number, _, name in pairs}
