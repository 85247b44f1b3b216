"""The commands that read received files share these options, and this way of reporting on the terminal."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from incomevalue.files.source import Source
from incomevalue.holdings.load_positions import PositionPair, load_position_pair
from incomevalue.holdings.rejections import Rejection
from incomevalue.pvf.scan import MAX_PROBLEMS
from incomevalue_cli.commands.groups import OptionGroup
from incomevalue_cli.commands.options import ProfileFile, date_option
from incomevalue_cli.printing import terminal

ReceivedFiles = Annotated[
    list[Path], Argument(metavar="FILE...", help="PVFs, PFFs and PNFs as they were received, or folders of them.")
]
Day = Annotated[dt.date | None, date_option("The position on this day; else on the newest date in the files.")]


class TerminalListener:
    """Prints a job's notes and warnings as they come, and shows a progress bar while it reads."""

    def note(self, message: str) -> None:
        terminal.say(f"note: {message}")

    def warn(self, message: str) -> None:
        terminal.warn([message])

    @contextmanager
    def reading(self, paths: list[Path]) -> Iterator[list[Source]]:
        with terminal.progress() as bars:
            yield bars.reading_all(paths)


TERMINAL = TerminalListener()


def exit_if_rejected(rejections: list[Rejection]) -> None:
    """List any contracts that NSCC has rejected, and exit with the status that says that rows are missing."""
    if rejections:
        terminal.say(f"{len(rejections):,} contracts are not counted:", *map(str, rejections[:MAX_PROBLEMS]))
        raise typer.Exit(terminal.ROWS_REJECTED)


@dataclass(kw_only=True)
class PeriodOptions(OptionGroup):
    """Holds the options that choose a position, and the earlier one to compare it with."""

    date: Day = None
    start: Annotated[
        dt.date | None,
        date_option("Compare with the position on this day; else with each carrier's last date but one.", "--from"),
    ] = None
    since: Annotated[list[Path] | None, Option(help="Or with this earlier file. May be repeated.")] = None
    profile: ProfileFile = None

    def positions(self, files: list[Path]) -> PositionPair:
        if self.start and self.since:
            raise typer.BadParameter("give it or --since, not both", param_hint="--from")
        return load_position_pair(
            files, TERMINAL, on=self.date, start=self.start, since=self.since, profile=self.profile
        )
