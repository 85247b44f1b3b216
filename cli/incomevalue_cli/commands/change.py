"""The command that says why values moved."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import polars as pl
import typer
from typer import Argument

from incomevalue.actuarial.change import AMOUNTS, change_table, check_order
from incomevalue.errors import InputError
from incomevalue.files.feeds.whole_feed import whole_feed
from incomevalue.files.options import ReadOptions
from incomevalue.files.output import check_output
from incomevalue.files.source import Source
from incomevalue.holdings.assets import total_of
from incomevalue.holdings.change import Markets, doubts_about, explain_change
from incomevalue.holdings.position import Position, mismatches
from incomevalue.pvf.lines import is_pvf
from incomevalue.rejects import Sifted
from incomevalue_cli.commands.change_options import CurveHistory
from incomevalue_cli.commands.feed_input import opened_feed
from incomevalue_cli.commands.options import FeedReading, Out, ProfileFile, date_option
from incomevalue_cli.commands.received_input import finish, held_on, received_from
from incomevalue_cli.printing import terminal


def change(
    old: Annotated[Path, Argument(help="The earlier feed or PVF, or a folder of PVFs.")],
    new: Annotated[Path, Argument(help="The later one.")],
    history: CurveHistory,
    reading: FeedReading,
    start: Annotated[dt.date | None, date_option("The old date; a PVF has its own.", "--from")] = None,
    end: Annotated[dt.date | None, date_option("The new date.", "--to")] = None,
    out: Out = None,
    profile: ProfileFile = None,
) -> None:
    """Say why each contract's value moved between two feeds or two PVFs. Exits with 3 if some are left out."""
    if out:
        check_output(out)
    if not history.curves:
        raise typer.BadParameter("is needed: the curves of both dates", param_hint="--curves")
    markets = history.markets(ReadOptions(dates=reading.dates, decimal=reading.decimal, strict=reading.strict))
    if all(path.is_dir() or is_pvf(Source.at(path)) for path in (old, new)):
        before, after = (
            held_on(received_from([path], profile, for_names=False), day) for path, day in ((old, start), (new, end))
        )
        return _of_positions(before, after, markets, out)
    if folders := [path for path in (old, new) if path.is_dir()]:
        raise InputError(f"{folders[0]}: is a folder of PVFs, and the other is a feed; give two of one kind")
    if not (start and end):
        raise typer.BadParameter("a feed needs the two dates", param_hint="--from and --to")
    then, now = markets.on(start, markets.old_cpi), markets.on(end, markets.new_cpi)
    terminal.say(*(f"warning: {doubt}" for doubt in (*then.doubts(), *now.doubts())))

    def book(path: Path, on: dt.date) -> Sifted:
        with opened_feed(path, on, reading, profile) as feed:
            return whole_feed(feed.name, feed.chunks)

    table, rejects = change_table(book(old, start), book(new, end), then, now)
    _show(table, out)
    named = [
        found.with_columns(file=pl.lit(path.name), reason=pl.format("{}, in {}", "reason", pl.lit(path.name)))
        for path, found in zip((old, new), rejects, strict=True)
    ]
    terminal.finish(pl.concat(named), terminal.rejects_beside(out))


def _of_positions(before: Position, after: Position, markets: Markets, out: Path | None) -> None:
    check_order(before.on, after.on)
    if not before.deliveries.keys() & after.deliveries.keys():
        raise InputError("the two have no carrier and distributor in common")
    terminal.say(*(f"warning: {text}" for text in mismatches(after, before)))
    terminal.say(*[f"warning: both are of {after.on}; --from and --to choose the days"] * (before.on == after.on))
    for side, position in (("old", before), ("new", after)):
        terminal.say(*(f"warning: in the {side}, {warning}" for warning in position.warnings()))
        if without := position.contracts["income_value"].null_count():
            if without == position.contracts.height:
                raise InputError(f"the {side} has no Income Values; `incomevalue pvf write` adds them to a PVF")
            terminal.say(f"warning: {without:,} contracts have no Income Value in the {side}, so count as not in it")
    table = explain_change(before, after, markets).drop("changed")
    _show(table.select("contract_id", *AMOUNTS, "note", pl.exclude("contract_id", *AMOUNTS, "note")), out)
    finish(before, after)


def _show(table: pl.DataFrame, out: Path | None) -> None:
    terminal.result(table, out)
    terminal.table(table.select(pl.len().alias("contracts"), total_of(AMOUNTS)), "In total")
    terminal.say(*(f"warning: {doubt}" for doubt in doubts_about(table)))
