"""What the commands that read received files share."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from incomevalue.errors import InputError
from incomevalue.holdings.deliveries import Received, pvf_files, receive
from incomevalue.holdings.position import Position, current_position, position_before, position_on
from incomevalue.pvf.profile import load_profile
from incomevalue.pvf.scan import MOST_PROBLEMS
from incomevalue_cli.commands.groups import OptionGroup
from incomevalue_cli.commands.options import ProfileFile, date_option
from incomevalue_cli.printing import terminal

ReceivedFiles = Annotated[
    list[Path], Argument(metavar="FILE...", help="PVFs, PFFs and PNFs as they were received, or folders of them.")
]
Day = Annotated[dt.date | None, date_option("The position on this day; else on the newest date in the files.")]


def received_from(
    paths: list[Path], profile: Path | None, *, for_payouts: bool = True, for_names: bool = True
) -> Received:
    files, notes = pvf_files(paths)
    with terminal.progress() as bars:
        received = receive(bars.reading_all(files), load_profile(profile), for_payouts=for_payouts, for_names=for_names)
    received.notes[:0] = notes
    return received


def held_on(received: Received, day: dt.date | None) -> Position:
    position = current_position(received, day)
    terminal.say(*(f"note: {note}" for note in received.notes))
    return position


def finish(*positions: Position) -> None:
    if rejected := [sentence for position in positions for sentence in position.rejected]:
        terminal.say(f"{len(rejected):,} contracts are not counted:", *rejected[:MOST_PROBLEMS])
        raise typer.Exit(terminal.ROWS_REJECTED)


@dataclass(kw_only=True)
class PeriodOptions(OptionGroup):
    date: Day = None
    start: Annotated[
        dt.date | None,
        date_option("Compare with the position on this day; else with each carrier's last date but one.", "--from"),
    ] = None
    since: Annotated[list[Path] | None, Option(help="Or with this earlier file. May be repeated.")] = None
    profile: ProfileFile = None

    def positions(self, files: list[Path]) -> tuple[Position, Position]:
        """The current one, and the earlier."""
        if self.start and self.since:
            raise typer.BadParameter("give it or --since, not both", param_hint="--from")
        now = held_on(received := received_from(files, self.profile), self.date)
        if self.since:
            before = held_on(received_from(self.since, self.profile), None)
        else:
            before = position_on(received, self.start) if self.start else position_before(now)
        if before.on > now.on:
            raise InputError(f"the earlier position, of {before.on}, is after this one, of {now.on}")
        if self.start and not before.deliveries:
            terminal.say(f"warning: no file is dated {self.start} or earlier, so there is nothing to compare with")
        return now, before
