"""This module makes the table that the command `change` writes, from two sets of received files or from two feeds."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from datetime import date
from pathlib import Path

import polars as pl

from incomevalue.actuarial.change import AMOUNTS, change_table, check_order
from incomevalue.arguments import argument, worded
from incomevalue.errors import ArgumentError, FormatError
from incomevalue.files.feeds.read import OpenFeed
from incomevalue.files.feeds.whole_feed import whole_feed
from incomevalue.files.source import Source
from incomevalue.holdings.change import Markets, explain_change
from incomevalue.holdings.listener import Listener
from incomevalue.holdings.position import Position, unmatched_carriers
from incomevalue.holdings.sums import total_of
from incomevalue.pvf.lines import is_pvf
from incomevalue.rejects import Sifted

#: A function that opens the feed at a path, for a date.
FeedOpener = Callable[[Path, date], AbstractContextManager[OpenFeed]]


def are_received_files(old: Path, new: Path) -> bool:
    """Tell whether both sides are PVFs or folders of them. Otherwise both are feeds, so a folder is refused."""
    if all(path.is_dir() or is_pvf(Source.at(path)) for path in (old, new)):
        return True
    for path in (old, new):
        if path.is_dir():
            raise ArgumentError(f"{path}: is a folder of PVFs, and the other is a feed; give two of one kind")
    return False


def compare_positions(before: Position, after: Position, markets: Markets, listener: Listener) -> pl.DataFrame:
    """Return a row for each contract, with the steps from the value that was reported before to the one after."""
    check_order(before.on, after.on)
    if not before.deliveries.keys() & after.deliveries.keys():
        raise ArgumentError("the two have no carrier and distributor in common")
    for warning in unmatched_carriers(after, before):
        listener.warn(warning)
    if before.on == after.on:
        listener.warn(f"both are of {after.on}; {argument('start')} and {argument('end')} choose the days")
    _check_side("old", before, listener)
    _check_side("new", after, listener)
    first_columns = ("contract_id", *AMOUNTS, "note")
    return explain_change(before, after, markets).drop("changed").select(*first_columns, pl.exclude(first_columns))


def _check_side(side: str, position: Position, listener: Listener) -> None:
    """Pass on a position's warnings, and refuse it if none of its contracts has a value."""
    for warning in position.warnings():
        listener.warn(f"in the {side}, {warning}")
    unvalued = position.contracts["income_value"].null_count()
    if not unvalued:
        return
    if unvalued == position.contracts.height:
        writer = worded(python="`write_pvf`", command_line="`incomevalue pvf write`")
        raise FormatError(f"the {side} has no Income Values; {writer} adds them to a PVF")
    listener.warn(f"{unvalued:,} contracts have no Income Value in the {side}, so count as not in it")


def compare_feeds(
    old: Path, new: Path, start: date, end: date, markets: Markets, open_feed: FeedOpener, listener: Listener
) -> Sifted:
    """Value the old feed on `start` and the new on `end`. Return each contract's steps, and the rejects of both."""
    opening, closing = markets.valuations(start, end)
    for doubt in (*opening.warnings(), *closing.warnings()):
        listener.warn(doubt)

    def read(path: Path, on: date) -> Sifted:
        with open_feed(path, on) as feed:
            return whole_feed(feed.name, feed.chunks)

    table, (old_rejects, new_rejects) = change_table(read(old, start), read(new, end), opening, closing)
    return Sifted(table, pl.concat([_with_file(old_rejects, old), _with_file(new_rejects, new)]))


def _with_file(rejects: pl.DataFrame, path: Path) -> pl.DataFrame:
    """Say which file the rejects are in. The columns' order is public, and has `file` before `code`."""
    name = pl.lit(path.name)
    named = rejects.with_columns(file=name, reason=pl.format("{}, in {}", "reason", name))
    return named.select(pl.exclude("code"), "code")


def total_change(table: pl.DataFrame) -> pl.DataFrame:
    """Return one row, with the number of contracts and the total of each step."""
    return table.select(pl.len().alias("contracts"), total_of(AMOUNTS))
