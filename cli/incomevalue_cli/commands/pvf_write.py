"""This command writes PVF files."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import polars as pl
import typer
from typer import Option

from incomevalue.book.any_feed import open_any_feed
from incomevalue.book.write_files import FileRequest, check_date_has_come, needed_columns, write_files
from incomevalue.pvf.participants import parse_participant
from incomevalue.pvf.profile import load_profile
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

    valuation = valuing.valuation(strict=reading.strict)
    request = FileRequest(
        folder=out,
        kind=kind,
        profile=load_profile(profile),
        test=test,
        envelope=envelope,
        carrier=parse_participant(carrier) if carrier else None,
        since=since or (),
        strict=reading.strict,
    )
    terminal.warn(check_date_has_come(valuation.on, strict=reading.strict))
    with terminal.progress() as bars:
        source = bars.reading(feed)
        needs = needed_columns(request)
        opened = open_any_feed(source, reading.options, valuation.on, request.profile, for_files=True, needs=needs)
        with warning_of(opened):
            written = write_files(opened, valuation, request, partial(bars.steps, doing="Valuing and writing"))

    totals = [
        {"file": file.path.name, "contracts": file.contracts, "income_value": file.total_cents / 100}
        for file in written.files
    ]
    if totals:
        terminal.table(pl.DataFrame(totals).with_columns(**valuation.labels()), most_rows=len(totals))
    say_set_aside(written.book.terminated.height, int(written.book.accepted["passes"].sum()))
    terminal.finish(written.rejects, out / f"{feed.stem}.rejects.csv")
