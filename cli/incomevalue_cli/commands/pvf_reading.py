"""Commands for the PVF files that a firm receives."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from incomevalue.disclosure import DISCLOSURE
from incomevalue.files.output import check_output
from incomevalue_cli.commands.options import Out, ProfileFile
from incomevalue_cli.reports import terminal
from incomevalue_cli.reports.assets import assets, write_report
from incomevalue_cli.reports.terminal import ROWS_REJECTED
from incomevalue_gateway.pvf.profile import load_profile
from incomevalue_gateway.pvf.read import check_file, read_positions
from incomevalue_gateway.pvf.scan import MOST_PROBLEMS

PvfFile = Annotated[Path, Argument(metavar="FILE", help="A PVF, PFF or PNF, as it was received.")]


def read(file: PvfFile, out: Out = None, profile: ProfileFile = None) -> None:
    """List each contract's Income Value. Exits with 3 if the file is damaged, or NSCC has rejected some."""

    with terminal.progress() as bars:
        contracts, damage, _, rejected, unknown = read_positions(bars.reading(file), load_profile(profile))
    terminal.result(contracts, out)
    if without := contracts["income_value"].null_count():
        terminal.say(f"{without:,} contracts have no Income Value")
    terminal.say(*(f"warning: {file.name}, {note}" for note in unknown))
    if problems := sorted([*damage, *rejected]):
        terminal.say(
            *(f"{file.name}, {problem}" for problem in problems[:10]), "`incomevalue pvf check` lists every problem"
        )
        raise typer.Exit(ROWS_REJECTED)


def check(
    file: PvfFile,
    profile: ProfileFile = None,
    strict: Annotated[bool, Option("--strict", help="Count a code that is not in the profile as a problem.")] = False,
) -> None:
    """Report wrong counts, a file cut short and bad fields, by line and position. Exits with 1 if there are any."""

    with terminal.progress() as bars:
        contracts, damage, _, rejected, unknown = check_file(bars.reading(file), load_profile(profile))
    problems = sorted([*damage, *rejected, *(unknown if strict else ())])[:MOST_PROBLEMS]
    for note in () if strict else unknown:
        print(f"warning: {file.name}, {note}")
    for problem in problems:
        print(f"{file.name}, {problem}")
    found = (
        f"{len(problems) or 'no'}{' or more' * (len(problems) >= MOST_PROBLEMS)} problem{'s' * (len(problems) != 1)}"
    )
    print(f"{contracts.height:,} contracts, {contracts['income_value'].count():,} with an Income Value; {found}")
    raise typer.Exit(1 if problems else 0)


def report(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="PVFs or PFFs. A carrier's latest counts.")],
    since: Annotated[list[Path] | None, Option(help="An earlier file to compare with. May be repeated.")] = None,
    out: Annotated[
        Path | None, Option("-o", "--output", help="An .html page or an .xlsx workbook; else the totals.")
    ] = None,
    profile: ProfileFile = None,
) -> None:
    """Turn a broker-dealer's PVFs into a report of assets under management. Exits with 3 if NSCC has rejected some."""

    if out:
        check_output(out, (".html", ".htm", ".xlsx"))
    with terminal.progress() as bars:
        found = assets([*map(bars.reading, files)], [*map(bars.reading, since or ())], load_profile(profile))
    terminal.table(found.carriers)
    if out:
        write_report(found, out)
    terminal.say(f"wrote {out}" if out else f"\n{DISCLOSURE}")
    if found.rejected:
        terminal.say(f"{len(found.rejected):,} contracts are not counted:", *found.rejected[:MOST_PROBLEMS])
        raise typer.Exit(ROWS_REJECTED)
