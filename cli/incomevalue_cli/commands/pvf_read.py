"""Commands that read and check the PVF files that a firm receives."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import polars as pl
import typer
from typer import Option

from incomevalue.errors import InputError
from incomevalue.files.output import check_output
from incomevalue.holdings.deliveries import KEY, pvf_files
from incomevalue.holdings.position import IN_FULL, older
from incomevalue.pvf.details import details_of
from incomevalue.pvf.profile import Profile, load_profile
from incomevalue.pvf.read import check_file, read_positions
from incomevalue.pvf.scan import MOST_PROBLEMS
from incomevalue_cli.commands.options import Out, ProfileFile
from incomevalue_cli.commands.received_input import Day, ReceivedFiles, finish, held_on, received_from
from incomevalue_cli.printing import terminal
from incomevalue_cli.printing.terminal import ROWS_REJECTED


def read(files: ReceivedFiles, date: Day = None, out: Out = None, profile: ProfileFile = None) -> None:
    """List each contract's Income Value: in one file, or as many files leave it. Exits with 3 if some are missing."""
    if out:
        check_output(out)
    if len(files) == 1 and not files[0].is_dir() and date is None:
        return _read_one(files[0], out, load_profile(profile))
    position = held_on(received_from(files, profile, for_payouts=False), date)
    _show(position.contracts.drop("test", *IN_FULL).sort(KEY), out)
    terminal.say(*(f"warning: {warning}" for warning in position.warnings()))
    finish(position)


def _read_one(file: Path, out: Path | None, profile: Profile) -> None:
    """As it is, and as far as it can be read."""
    with terminal.progress() as bars:
        contracts, damage, groups, rejected, unused = read_positions(bars.reading(file), profile, details=details_of)
    newest = max((group.valuation_date or dt.date.min for group in groups), default=dt.date.min)
    _show(contracts.drop("event", "test").with_columns(flag=older(newest)), out)
    terminal.say(*(f"warning: {file.name}, {note}" for note in unused))
    if problems := sorted([*damage, *rejected]):
        terminal.say(
            *(f"{file.name}, {problem}" for problem in problems[:10]), "`incomevalue pvf check` lists every problem"
        )
        raise typer.Exit(ROWS_REJECTED)


def _show(contracts: pl.DataFrame, out: Path | None) -> None:
    terminal.result(contracts, out)
    if without := contracts["income_value"].null_count():
        terminal.say(f"{without:,} contracts have no Income Value")


def check(
    files: ReceivedFiles,
    profile: ProfileFile = None,
    strict: Annotated[bool, Option("--strict", help="Count a code that is not in the profile as a problem.")] = False,
) -> None:
    """Report wrong counts, a file cut short and bad fields, by line and position. Exits with 1 if there are any."""
    (paths, notes), codes = pvf_files(files), load_profile(profile)
    terminal.say(*(f"note: {note}" for note in notes))
    if len(paths) == 1:
        raise typer.Exit(0 if _is_sound(paths[0], codes, strict, "") else 1)
    unsound = []
    for path in paths:
        try:
            unsound += [path.name] * (not _is_sound(path, codes, strict, f"{path.name}: "))
        except InputError as error:
            print(terminal.harmless(str(error)))
            unsound.append(path.name)
    print(f"{len(paths):,} files; " + (f"problems in {', '.join(unsound)}" if unsound else "all are sound"))
    raise typer.Exit(1 if unsound else 0)


def _is_sound(file: Path, profile: Profile, strict: bool, heading: str) -> bool:
    with terminal.progress() as bars:
        contracts, damage, _, rejected, unknown = check_file(bars.reading(file), profile)
    problems = sorted([*damage, *rejected, *(unknown if strict else ())])[:MOST_PROBLEMS]
    for note in () if strict else unknown:
        print(f"warning: {file.name}, {note}")
    for problem in problems:
        print(f"{file.name}, {problem}")
    found = (
        f"{len(problems) or 'no'}{' or more' * (len(problems) >= MOST_PROBLEMS)} problem{'s' * (len(problems) != 1)}"
    )
    print(
        f"{heading}{contracts.height:,} contracts, {contracts['income_value'].count():,} with an Income Value; {found}"
    )
    return not problems
