"""Commands that put received values before advisors and clients."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, cast, get_args

import typer
from typer import Option

from incomevalue.errors import InputError
from incomevalue.files.output import check_output
from incomevalue.holdings.accounts import Account, accounts
from incomevalue.holdings.assets import Fee, Grouping, assets
from incomevalue.pvf.participants import participant
from incomevalue.reports.assets import FORMATS, heading, write_report
from incomevalue.reports.pages import disclosure_from
from incomevalue.reports.statements import Firm, write_statements
from incomevalue_cli.commands.change_options import CurveHistory
from incomevalue_cli.commands.options import number_option
from incomevalue_cli.commands.received_input import PeriodOptions, ReceivedFiles, finish
from incomevalue_cli.printing import terminal

Disclosure = Annotated[Path | None, Option(help="A text file with the firm's own approved disclosure.")]


def _grouping(text: str) -> str:
    if (name := text.lower().replace("-", "_").replace(" ", "_")) not in get_args(Grouping):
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
    if fee_bp is not None and not 1 <= fee_bp <= 1000:
        raise typer.BadParameter("must be from 1 to 1000; 0.5% a year is 50", param_hint="--fee-bp")
    paragraphs, markets, grouping = disclosure_from(disclosure), history.markets(), cast(Grouping | None, by)
    now, before = period.positions(files)
    first = min(theirs[0].date for theirs in now.deliveries.values())
    fee = Fee(fee_bp, period.start or first) if fee_bp else None
    if fee and fee.start >= now.on:
        raise InputError("--fee-bp needs a period: give --from and --date, or the files of more than one date")
    found = assets(now, before, grouping or "carrier", markets, fee)
    totals = found.totals[grouping or "carrier"]
    terminal.table(totals[-1:] if out else totals, captioned=False, ends_with_total=True)
    if found.steps is not None:
        terminal.table(found.steps, "Why the value moved")
    terminal.say(heading(found, fee), *(f"warning: {warning}" for warning in found.warnings))
    if out:
        terminal.say(*(f"wrote {path}" for path in write_report(found, grouping, heading(found, fee), paragraphs, out)))
    if not out or out.suffix.lower() == ".csv":
        terminal.say("", *paragraphs)
    finish(now)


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
    named = [text.partition("=") for text in carrier_name or ()]
    if not all(name.strip() for _, _, name in named):
        raise typer.BadParameter('write it as "4001=Its Name"', param_hint="--carrier-name")
    sender = Firm(firm, disclosure_from(disclosure), {participant(number.strip()): name for number, _, name in named})
    markets, (now, before) = history.markets(), period.positions(files)
    found: Iterable[Account]
    found, warnings = accounts(now, before, markets)
    if account:
        found = [one for one in found if one.id in account]
        if missing := sorted(set(account) - {one.id for one in found}):
            raise InputError(f"no contract is in the account {missing[0]}")
    written = {path: one.id for one, path in write_statements(found, now.on, sender, out)}
    warnings += now.warnings()
    warnings += [
        f"--carrier-name: no file is from {n}" for n in sender.carriers.keys() - {n for n, _ in now.deliveries}
    ]
    if alone := sum(number is None for number in written.values()):
        warnings.append(f"{alone:,} contracts have no account number, so each has a page of its own")
    if not account and (left := sorted(set(out.glob(f"*-{now.on:%Y%m%d}.html")) - written.keys())):
        warnings.append(f"{len(left):,} other pages of this date, such as {left[0].name}, were in {out} already")
    if before.deliveries and not markets.curves:
        warnings.append("without --curves, the statements cannot tell interest rates from the passing of time")
    terminal.say(*(f"warning: {warning}" for warning in warnings), f"wrote {len(written):,} statements to {out}")
    finish(now)
