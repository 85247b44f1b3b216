"""A feed becomes finished PVF files in one process: the position paper's in-house calculation (IV.B.1)."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.arguments import worded
from incomevalue.book.accept import StoredBook, store_book
from incomevalue.book.fill_files import SYNCS, fill_files
from incomevalue.book.stored import Book
from incomevalue.errors import refuse_if_strict
from incomevalue.files.atomic import sync_folder
from incomevalue.files.feeds.read import OpenFeed
from incomevalue.files.parallel import in_parallel
from incomevalue.files.source import Source
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.read import sound_positions
from incomevalue.pvf.write import PARTIES, FileKind, OutFile
from incomevalue.rejects import Sifted, gather

_CONTRACT_KEY = [*PARTIES, "contract_id"]


@dataclass(frozen=True, kw_only=True)
class FileRequest:
    """This says which files to write, and where."""

    folder: Path
    kind: FileKind
    profile: Profile
    test: bool
    envelope: bool
    #: The number of the one carrier whose contracts are accepted. A row that names no carrier gets it.
    carrier: str | None
    #: For a PNF, the files sent earlier. It leaves their contracts out.
    since: Sequence[Path]
    strict: bool
    #: Write no file at all if any contract is rejected.
    all_or_nothing: bool = False


class WrittenFiles(NamedTuple):
    """These are the files that are now in place, the book that they were made from, and all its rejects."""

    files: list[OutFile]
    book: StoredBook
    rejects: pl.DataFrame


def needed_columns(request: FileRequest) -> list[str]:
    """List the columns that a feed must have for these files, besides those that a value needs."""
    return ["distributor"] if request.carrier else ["carrier", "distributor"]


def check_date_has_come(on: date, *, strict: bool) -> list[str]:
    """Warn of a valuation date in the future or, if `strict`, refuse it."""
    if on <= date.today():
        return []
    named = worded(python="the valuation date", command_line="--date")
    return refuse_if_strict([f"{named} {on} has not come yet, so no distributor should be sent these files"], strict)


def write_files(
    feed: OpenFeed, valuation: Valuation, request: FileRequest, track: Callable[[range], Iterable[int]] = iter
) -> WrittenFiles:
    """Value a feed and write its files. They are built in a scratch folder, so each appears whole or not at all.

    `track` wraps the numbers of the book's parts, to show progress.
    """
    sent_before = _contracts_in(request.since, request.profile)
    request.folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".unfinished-", dir=request.folder) as scratch:
        book = Book(Path(scratch))
        stored = store_book(
            feed,
            book,
            valuation.on,
            request.carrier,
            request.profile,
            strict=request.strict,
            with_names=request.kind != "pff",
        )
        files = _empty_files(book.folder, stored, valuation, request)

        def valued_part(part: int) -> Sifted:
            valued, rejects = value_contracts(book.read(part), valuation)
            if sent_before is not None:
                valued = valued.join(sent_before, on=_CONTRACT_KEY, how="left", maintain_order="left")
                valued = valued.with_columns(pl.col("new").fill_null(True))
            return Sifted(valued, rejects)

        parts = fill_files(files, request.profile, valued_part, track(range(book.parts)))
        rejects = gather([stored.rejects, *(part.rejects for part in parts)])
        if rejects.height and request.all_or_nothing:
            return WrittenFiles([], stored, rejects)

        if request.kind != "pnf":  # an empty PNF still says something: that nothing is new
            files = [file for file in files if file.contracts]
        for _ in in_parallel(OutFile.finish, files, SYNCS):
            pass
        for file in files:
            file.path = file.path.replace(request.folder / f"{file.stem}.{file.kind}")
    sync_folder(request.folder)
    return WrittenFiles(files, stored, rejects)


def _contracts_in(paths: Sequence[Path], profile: Profile) -> pl.DataFrame | None:
    """List the contracts in some PVFs, each marked as not `new`. Return None if there are no files."""
    if not paths:
        return None
    contracts = pl.concat(sound_positions(Source.at(path), profile).contracts for path in paths)
    return contracts.select(_CONTRACT_KEY).unique().with_columns(new=False)


def _empty_files(folder: Path, stored: StoredBook, valuation: Valuation, request: FileRequest) -> list[OutFile]:
    """Start a file for each pair of a carrier and a distributor in the book."""
    is_test = request.test or stored.test or valuation.curve.made_up
    only = pl.col("new") if request.kind == "pnf" else None
    pairs = stored.accepted[PARTIES].unique().sort(PARTIES).rows()
    return [
        OutFile(
            path=folder / f"{number}.part",
            kind=request.kind,
            carrier=carrier,
            distributor=distributor,
            on=valuation.on,
            profile=request.profile,
            test=is_test,
            envelope=request.envelope,
            only=only,
        )
        for number, (carrier, distributor) in enumerate(pairs)
    ]
