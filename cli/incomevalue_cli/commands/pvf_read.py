"""These commands read and check the PVF files that a firm receives."""

from collections.abc import Iterable
from typing import Annotated

import typer
from typer import Option

from incomevalue.files.output import check_output
from incomevalue.holdings.file_checks import FileCheck, check_files
from incomevalue.holdings.folders import pvf_files
from incomevalue.holdings.listing import Listing, list_contracts
from incomevalue.pvf.profile import load_profile
from incomevalue.pvf.scan import MAX_PROBLEMS
from incomevalue_cli.commands.options import Out, ProfileFile
from incomevalue_cli.commands.received_input import TERMINAL, Day, ReceivedFiles, exit_if_rejected
from incomevalue_cli.printing import terminal


def read(files: ReceivedFiles, date: Day = None, out: Out = None, profile: ProfileFile = None) -> None:
    """List each contract's Income Value: in one file, or as many files leave it. Exits with 3 if some are missing."""
    if out:
        check_output(out)
    listing = list_contracts(files, date, profile, TERMINAL)
    terminal.result(listing.contracts, out)
    terminal.say(*listing.missing_values())
    for warning in listing.warnings:
        TERMINAL.warn(warning)
    if listing.single_file:
        _exit_if_file_has_problems(listing)
    else:
        exit_if_rejected(listing.rejections)


def _exit_if_file_has_problems(listing: Listing) -> None:
    problems = sorted([*listing.damage, *(rejection.problem for rejection in listing.rejections)])
    if problems:
        terminal.say(*(f"{listing.single_file}, {problem}" for problem in problems[:10]))
        terminal.say("`incomevalue pvf check` lists every problem")
        raise typer.Exit(terminal.ROWS_REJECTED)


def check(
    files: ReceivedFiles,
    profile: ProfileFile = None,
    strict: Annotated[bool, Option("--strict", help="Count a code that is not in the profile as a problem.")] = False,
) -> None:
    """Report wrong counts, a file cut short and bad fields, by line and position. Exits with 1 if there are any."""
    paths, notes = pvf_files(files)
    codes = load_profile(profile)
    for note in notes:
        TERMINAL.note(note)
    checks = check_files(paths, codes, TERMINAL, strict=strict)
    if len(paths) == 1:
        all_are_sound = _print_only_check(next(checks))
    else:
        all_are_sound = _print_checks(checks, len(paths))
    raise typer.Exit(0 if all_are_sound else 1)


def _print_only_check(result: FileCheck) -> bool:
    """Print the check of a single file, and tell whether the file is sound."""
    if result.error:
        raise result.error
    _print_findings(result)
    print(_summary(result))
    return result.is_sound


def _print_checks(results: Iterable[FileCheck], count: int) -> bool:
    """Print the check of each of several files as it is done, and tell whether all are sound."""
    unsound = []
    for result in results:
        if result.error:
            _print(str(result.error))
        else:
            _print_findings(result)
            _print(f"{result.name}: {_summary(result)}")
        if not result.is_sound:
            unsound.append(result.name)
    verdict = f"problems in {', '.join(unsound)}" if unsound else "all are sound"
    _print(f"{count:,} files; {verdict}")
    return not unsound


def _print_findings(result: FileCheck) -> None:
    for warning in result.warnings:
        _print(f"warning: {result.name}, {warning}")
    for problem in result.problems:
        _print(f"{result.name}, {problem}")


def _print(line: str) -> None:
    """Print a line that may quote a file or its name, without any control character that a terminal would obey."""
    print(terminal.harmless(line))


def _summary(result: FileCheck) -> str:
    count = len(result.problems)
    if count == 0:
        problems = "no problems"
    elif count == 1:
        problems = "1 problem"
    elif count < MAX_PROBLEMS:
        problems = f"{count} problems"
    else:
        problems = f"{count} or more problems"
    return f"{result.contracts:,} contracts, {result.valued:,} with an Income Value; {problems}"
