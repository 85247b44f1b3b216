"""This module turns the files, folders and dates that a user names into positions."""

from datetime import date
from pathlib import Path
from typing import NamedTuple

from incomevalue.arguments import argument
from incomevalue.errors import ArgumentError
from incomevalue.holdings.deliveries import Received, read_deliveries
from incomevalue.holdings.folders import pvf_files
from incomevalue.holdings.listener import Listener
from incomevalue.holdings.position import Position, book_dates, position_before, position_on
from incomevalue.pvf.profile import load_profile


class PositionPair(NamedTuple):
    """Holds the position that a report or a statement is of, and the one that it is compared with."""

    now: Position
    #: The earlier position. It has no deliveries if there is nothing to compare with.
    before: Position
    #: The first day of the period, if the user chose one.
    start: date | None


def load_position(
    paths: list[Path],
    on: date | None,
    profile: Path | None,
    listener: Listener,
    *,
    for_payouts: bool = True,
    for_names: bool = True,
) -> Position:
    """Read the position on a day, by default the newest. `for_payouts` and `for_names` are as for `read_deliveries`."""
    received = _read_files(paths, profile, listener, for_payouts=for_payouts, for_names=for_names)
    return _checked_position(received, on, listener)


def load_position_pair(
    paths: list[Path],
    listener: Listener,
    *,
    on: date | None,
    start: date | None,
    since: list[Path] | None,
    profile: Path | None,
) -> PositionPair:
    """Read the position on a day, and an earlier one.

    The earlier is that of the files `since`, or that of the day `start`. With neither, it has each carrier as it was on
    its last date but one.
    """
    if start and since:
        raise ArgumentError(f"give {argument('start')} or {argument('since')}, not both")
    received = _read_files(paths, profile, listener)
    now = _checked_position(received, on, listener)
    if since:
        before = load_position(since, None, profile, listener)
    elif start:
        before = position_on(received, start)
    else:
        before = position_before(now)
    if before.on > now.on:
        raise ArgumentError(f"the earlier position, of {before.on}, is after this one, of {now.on}")
    if start and not before.deliveries:
        listener.warn(f"no file is dated {start} or earlier, so there is nothing to compare with")
    return PositionPair(now, before, start)


def _read_files(
    paths: list[Path], profile: Path | None, listener: Listener, *, for_payouts: bool = True, for_names: bool = True
) -> Received:
    files, notes = pvf_files(paths)
    with listener.reading(files) as sources:
        received = read_deliveries(sources, load_profile(profile), for_payouts=for_payouts, for_names=for_names)
    return Received(received.deliveries, [*notes, *received.notes])


def _checked_position(received: Received, on: date | None, listener: Listener) -> Position:
    """Return the position on a day, and report the notes on the files and on each carrier that is left out.

    Refuse a carrier that has only PNFs, and a day on which no carrier has a position.
    """
    position = position_on(received, on)
    notes = list(received.notes)
    for parties, deliveries in received.deliveries.items():
        dates = book_dates(deliveries)
        if not dates:
            raise ArgumentError(
                f"{deliveries[0].name}: is a PNF, which has only new contracts; give a PVF or a PFF with it"
            )
        if parties not in position.deliveries:
            notes.append(f"carrier {parties.carrier} is left out: its first file is of {dates[0]}")
    if not position.deliveries:
        raise ArgumentError(f"no file is dated {on} or earlier")
    for note in notes:
        listener.note(note)
    return position
