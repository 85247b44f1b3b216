"""This command says why values moved."""

import datetime as dt
from functools import partial
from pathlib import Path
from typing import Annotated

import polars as pl
import typer
from typer import Argument

from incomevalue.files.options import ReadOptions
from incomevalue.files.output import check_output
from incomevalue.holdings.change import unexplained_warnings
from incomevalue.holdings.compare import are_received_files, compare_feeds, compare_positions, total_change
from incomevalue.holdings.load_positions import load_position
from incomevalue_cli.commands.change_options import CurveHistory
from incomevalue_cli.commands.feed_input import opened_feed
from incomevalue_cli.commands.options import FeedReading, Out, ProfileFile, date_option
from incomevalue_cli.commands.received_input import TERMINAL, exit_if_rejected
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
    if are_received_files(old, new):
        before = load_position([old], start, profile, TERMINAL, for_names=False)
        after = load_position([new], end, profile, TERMINAL, for_names=False)
        _show(compare_positions(before, after, markets, TERMINAL), out)
        exit_if_rejected([*before.rejections, *after.rejections])
    elif start and end:
        open_feed = partial(opened_feed, reading=reading, profile=profile)
        table, rejects = compare_feeds(old, new, start, end, markets, open_feed, TERMINAL)
        _show(table, out)
        terminal.finish(rejects, terminal.rejects_beside(out))
    else:
        raise typer.BadParameter("a feed needs the two dates", param_hint="--from and --to")


def _show(table: pl.DataFrame, out: Path | None) -> None:
    terminal.result(table, out)
    terminal.table(total_change(table), "In total")
    for warning in unexplained_warnings(table):
        TERMINAL.warn(warning)
