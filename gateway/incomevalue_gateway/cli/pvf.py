"""Commands for PVF files."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from incomevalue_gateway.cli.options import ROWS_REJECTED, FeedFile, FeedReading, Out, ProfileFile, Valuing

PvfFile = Annotated[Path, Argument(metavar="FILE", help="A PVF, PFF or PNF, as it was received.")]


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
    import polars as pl

    from incomevalue.files.source import Source
    from incomevalue_gateway.cli import show
    from incomevalue_gateway.feeds import open_any_feed
    from incomevalue_gateway.in_house import Order, write_files
    from incomevalue_gateway.participants import participant
    from incomevalue_gateway.pvf.profile import load_profile
    from incomevalue_gateway.pvf.read import sound_positions

    valuation, codes = valuing.valuation, load_profile(profile)
    known = pl.concat(sound_positions(Source.at(path), codes).contracts for path in since) if since else None
    order = Order(out, kind, codes, test, envelope, carrier and participant(carrier), known)
    with show.progress() as bars:
        needs = ["distributor"] if carrier else ["carrier", "distributor"]
        opened = open_any_feed(bars.reading(feed), reading.options, valuation.on, codes, for_files=True, needs=needs)
        show.say(*(f"warning: {warning}" for warning in opened.warnings))
        files, rejects = write_files(opened, valuation, order, bars.steps)
    totals = [{"file": f.path.name, "contracts": f.contracts, "income_value": f.total_cents / 100} for f in files]
    if totals:
        show.table(pl.DataFrame(totals).with_columns(**valuation.labels()), most_rows=len(totals))
    show.finish(rejects, out / f"{feed.stem}.rejects.csv")


def read(file: PvfFile, out: Out = None, profile: ProfileFile = None) -> None:
    """List each contract's Income Value. Exits with 3 if the file is damaged, so that some may be missing."""
    from incomevalue_gateway.cli import show
    from incomevalue_gateway.pvf.profile import load_profile
    from incomevalue_gateway.pvf.read import read_positions

    with show.progress() as bars:
        contracts, problems, _ = read_positions(bars.reading(file), load_profile(profile))
    show.result(contracts, out)
    if without := contracts["income_value"].null_count():
        show.say(f"{without:,} contracts have no Income Value")
    if problems:
        show.say(
            *(f"{file.name}, {problem}" for problem in problems[:10]), "`incomevalue pvf check` lists every problem"
        )
        raise typer.Exit(ROWS_REJECTED)


def check(file: PvfFile, profile: ProfileFile = None) -> None:
    """Report wrong counts, a file cut short and bad fields, by line and position. Exits with 1 if there are any."""
    from incomevalue_gateway.cli import show
    from incomevalue_gateway.pvf.profile import load_profile
    from incomevalue_gateway.pvf.read import check_file
    from incomevalue_gateway.pvf.scan import MOST_PROBLEMS

    with show.progress() as bars:
        contracts, problems, _ = check_file(bars.reading(file), load_profile(profile))
    for problem in problems:
        print(f"{file.name}, {problem}")
    found = (
        f"{len(problems) or 'no'}{' or more' * (len(problems) >= MOST_PROBLEMS)} problem{'s' * (len(problems) != 1)}"
    )
    print(f"{contracts.height:,} contracts, {contracts['income_value'].count():,} with an Income Value; {found}")
    raise typer.Exit(1 if problems else 0)


def report(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="PVFs or PFFs. A carrier's latest counts.")],
    since: Annotated[list[Path] | None, Option(help="An earlier file to compare with. May be repeated.")] = None,
    out: Annotated[
        Path | None, Option("-o", "--output", help="An .html page or an .xlsx workbook; else the totals.")
    ] = None,
    profile: ProfileFile = None,
) -> None:
    """Turn a broker-dealer's PVFs into a report of assets under management."""
    from incomevalue.files.output import check_output
    from incomevalue_gateway.cli import show
    from incomevalue_gateway.pvf.profile import load_profile
    from incomevalue_gateway.reports.assets import assets, write_report
    from incomevalue_gateway.reports.disclosure import DISCLOSURE

    if out:
        check_output(out, (".html", ".htm", ".xlsx"))
    with show.progress() as bars:
        found = assets([*map(bars.reading, files)], [*map(bars.reading, since or ())], load_profile(profile))
    show.table(found.carriers)
    if out:
        write_report(found, out)
    show.say(f"wrote {out}" if out else f"\n{DISCLOSURE}")
