"""The command that writes PVF files."""

from datetime import date
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import polars as pl
import typer
from typer import Option

from incomevalue.book.any_feed import open_any_feed
from incomevalue.book.write_files import Order, write_files
from incomevalue.errors import refuse_if_strict
from incomevalue.files.source import Source
from incomevalue.pvf.participants import participant
from incomevalue.pvf.profile import load_profile
from incomevalue.pvf.read import sound_positions
from incomevalue_cli.commands.feed_input import say_set_aside, warning_of
from incomevalue_cli.commands.options import FeedFile, FeedReading, ProfileFile
from incomevalue_cli.commands.valuation_options import Valuing
from incomevalue_cli.printing import terminal


def write(
    feed: FeedFile,
    valuing: Valuing,
    reading: FeedReading,
    out: Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder for the files.")],
    kind: Annotated[Literal["pvf", "pff", "pnf"], Option(help="Everything, values only, or new contracts.")] = "pvf",
    since: Annotated[list[Path] | None, Option(help="For a PNF: a file sent earlier. May be repeated.")] = None,
    carrier: Annotated[str | None, Option(help="Its number, for a feed with no such column.")] = None,
    envelope: Annotated[bool, Option("--envelope", help="Wrap each file in Datatrak's HDR and END.")] = False,
    test: Annotated[bool, Option("--test", help="Mark the files as tests.")] = False,
    profile: ProfileFile = None,
) -> None:
    """Value a feed, and write a file for each carrier and distributor."""
    if (kind == "pnf") != bool(since):
        raise typer.BadParameter("goes with --kind pnf, which needs it", param_hint="--since")

    valuation, codes = valuing.valuation(strict=reading.strict), load_profile(profile)
    future = [f"--date {valuation.on} has not come yet, so no distributor should be sent these files"]
    terminal.say(
        *(f"warning: {note}" for note in refuse_if_strict(future * (valuation.on > date.today()), reading.strict))
    )
    known = pl.concat(sound_positions(Source.at(path), codes).contracts for path in since) if since else None
    order = Order(out, kind, codes, test, envelope, carrier and participant(carrier), known, reading.strict)
    with terminal.progress() as bars:
        needs = ["distributor"] if carrier else ["carrier", "distributor"]
        opened = open_any_feed(bars.reading(feed), reading.options, valuation.on, codes, for_files=True, needs=needs)
        with warning_of(opened):
            track = partial(bars.steps, doing="Valuing and writing")
            files, stored, rejects = write_files(opened, valuation, order, track)
    totals = [{"file": f.path.name, "contracts": f.contracts, "income_value": f.total_cents / 100} for f in files]
    if totals:
        terminal.table(pl.DataFrame(totals).with_columns(**valuation.labels()), most_rows=len(totals))
    say_set_aside(stored.terminated.height, int(stored.accepted["passes"].sum()))
    terminal.finish(rejects, out / f"{feed.stem}.rejects.csv")
