"""These public functions read a carrier's feed, and write its PVF files."""

import os
from datetime import date
from pathlib import Path
from typing import NamedTuple, get_args

import polars as pl

from incomevalue.actuarial.assumptions import AgeRule
from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.api.calls import (
    FilePath,
    FilePaths,
    Frame,
    as_choice,
    as_date,
    as_flag,
    as_frame,
    as_options,
    as_path,
    as_paths,
    optional,
    warn,
)
from incomevalue.api.valuations import as_valuation, curve_warnings
from incomevalue.book.any_feed import open_any_feed
from incomevalue.book.write_files import FileRequest, WrittenFiles, check_date_has_come, needed_columns, write_files
from incomevalue.errors import ArgumentError, RejectedError
from incomevalue.files.feeds.frame_columns import as_caller_frame
from incomevalue.files.feeds.frames import in_rows, open_frame
from incomevalue.files.feeds.whole_feed import whole_feed
from incomevalue.files.options import ReadOptions
from incomevalue.files.output import write_table
from incomevalue.files.source import Source
from incomevalue.pvf.participants import parse_participant
from incomevalue.pvf.profile import load_profile
from incomevalue.pvf.write import FileKind, OutFile
from incomevalue.rejects import describe

_FILES_WRITTEN = pl.Schema(
    {
        "path": pl.String,
        "carrier": pl.String,
        "distributor": pl.String,
        "contracts": pl.Int64,
        "income_value": pl.Float64,
        "test": pl.Boolean,
    }
)


class Feed(NamedTuple):
    """`read_feed` returns this. Every row of the file but its totals is in `contracts` or in `rejects`."""

    contracts: pl.DataFrame
    rejects: pl.DataFrame
    warnings: list[str]


def read_feed(
    path: FilePath,
    *,
    on: date,
    options: ReadOptions | None = None,
    layout: FilePath | None = None,
    strict: bool = False,
    profile: FilePath | None = None,
) -> Feed:
    """Read an in-force feed: a table, a PVF or, with a `layout` that has a copybook, a mainframe extract.

    `on` is the date that the feed is for, which places two-digit years. `profile` is a firm's own lists of PVF codes.
    With `strict`, a column that is not used raises StrictError, as do dates that look misread.
    """
    source = Source.at(as_path("path", path))
    options = _read_options(options, layout, strict)
    feed = open_any_feed(
        source, options, as_date("on", on), load_profile(optional(as_path, "profile", profile)), with_names=True
    )
    contracts, rejects = whole_feed(feed.name, feed.chunks)
    return Feed(as_caller_frame(contracts), rejects, feed.warnings)


def write_pvf(
    contracts: Frame | FilePath,
    *,
    on: date,
    curve: Curve,
    folder: FilePath,
    basis: Basis | str | None = None,
    cpi: float | None = None,
    age: AgeRule = "exact",
    carrier: str | int | None = None,
    kind: FileKind = "pvf",
    since: FilePaths | None = None,
    envelope: bool = False,
    test: bool = False,
    profile: FilePath | None = None,
    options: ReadOptions | None = None,
    layout: FilePath | None = None,
    keep_rejects: bool = False,
    strict: bool = False,
) -> pl.DataFrame:
    """Value contracts, and write a file in `folder` for each carrier and distributor. Return a row for each file.

    `contracts` is a frame with the feed's columns, or the path of a feed. If it is the path of a PVF, that file's own
    records go out again with their Income Values; a frame that was read from a PVF is refused. `carrier` is the
    carrier's number, for contracts that have no such column.

    `kind` is "pvf" for everything, "pff" for values only, or "pnf" for the contracts that are not in the files
    `since`. `envelope` wraps each file in Datatrak's HDR and END. `test` marks the files as tests, as a made-up curve
    does too.

    If any contract cannot go in a file, RejectedError is raised and no file is written. With `keep_rejects` the other
    contracts go out, the rejects are listed in a CSV file beside them, and a warning says so.

    The other arguments are as for `income_value` and `read_feed`.
    """
    valuation = as_valuation(on, curve, basis, cpi, age)
    if (as_choice("kind", kind, get_args(FileKind)) == "pnf") != (since is not None):
        raise ArgumentError('`since` goes with kind="pnf", which needs it')
    options = _read_options(options, layout, strict)
    request = FileRequest(
        folder=as_path("folder", folder),
        kind=kind,
        profile=load_profile(optional(as_path, "profile", profile)),
        test=as_flag("test", test),
        envelope=as_flag("envelope", envelope),
        carrier=None if carrier is None else parse_participant(str(carrier)),
        since=() if since is None else as_paths("since", since),
        strict=options.strict,
        all_or_nothing=not as_flag("keep_rejects", keep_rejects),
    )
    warn(curve_warnings([valuation], basis, options.strict))
    warn(check_date_has_come(valuation.on, strict=options.strict))
    if curve.made_up:
        warn([f"the curve {curve.label} is made up, so the files are marked as tests"])

    needs = needed_columns(request)
    if isinstance(contracts, str | os.PathLike):
        source = Source.at(Path(contracts))
        feed = open_any_feed(source, options, valuation.on, request.profile, for_files=True, needs=needs)
    else:
        feed = open_frame("the frame", as_frame("contracts", contracts), options, valuation.on, needs)
    written = write_files(feed, valuation, request)

    feed_warnings, first_rejects = feed.warnings, describe(written.rejects)
    if not isinstance(contracts, str | os.PathLike):
        feed_warnings = [in_rows(warning) for warning in feed_warnings]
        first_rejects = [in_rows(sentence) for sentence in first_rejects]
    warn(feed_warnings)
    if written.rejects.height and not keep_rejects:
        heading = f"{written.rejects.height:,} contracts cannot go in a file, so none is written:"
        raise RejectedError("\n".join([heading, *first_rejects]), written.rejects)
    warn(_list_rejects(written, request, valuation.on))
    return pl.DataFrame([_file_row(file) for file in written.files], _FILES_WRITTEN, orient="row")


def _list_rejects(written: WrittenFiles, request: FileRequest, on: date) -> list[str]:
    """Write the rejects beside the files, and return a warning that says where.

    The list is named for the first carrier and the date, so that it replaces only that of files that are replaced too.
    """
    carrier = min(written.book.accepted["carrier"].unique(), default=request.carrier or "all")
    path = request.folder / f"{carrier}-{on:%Y%m%d}.rejects.csv"
    if written.rejects.is_empty():
        path.unlink(missing_ok=True)
        return []
    write_table(written.rejects, path)
    return [f"{written.rejects.height:,} contracts are rejected, and are in no file; they are listed in {path}"]


def _file_row(file: OutFile) -> tuple[object, ...]:
    return str(file.path), file.carrier, file.distributor, file.contracts, file.total_cents / 100, file.test


def _read_options(options: ReadOptions | None, layout: FilePath | None, strict: bool) -> ReadOptions:
    """Combine `options` with the two of its fields that can also be given as arguments."""
    given = ReadOptions(layout=as_path("layout", layout) if layout else None, strict=bool(strict))
    return given.over(as_options(options))
