"""A feed to finished files."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.book.accept import StoredBook, store_book
from incomevalue.book.fill_files import SYNCS, fill_files
from incomevalue.book.stored import Book
from incomevalue.files.feeds.read import OpenFeed
from incomevalue.files.output import sync_folder
from incomevalue.files.parallel import in_parallel
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.write import PARTIES, Kind, OutFile
from incomevalue.rejects import Sifted, gather


@dataclass(frozen=True)
class Order:
    """Which files to write. `known` lists, by carrier, distributor and id, the contracts that a PNF leaves out."""

    folder: Path
    kind: Kind
    profile: Profile
    test: bool
    envelope: bool
    carrier: str | None
    known: pl.DataFrame | None
    strict: bool = False


def write_files(
    feed: OpenFeed, valuation: Valuation, order: Order, track: Callable[[range], Iterable[int]]
) -> tuple[list[OutFile], StoredBook, pl.DataFrame]:
    """The files, now in place; what was read; and all the rejects."""
    order.folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".unfinished-", dir=order.folder) as scratch:
        book = Book(Path(scratch))
        stored = store_book(
            feed, book, valuation.on, order.carrier, order.profile, strict=order.strict, with_names=order.kind != "pff"
        )
        test = order.test or stored.test or valuation.curve.made_up
        only, about = pl.col("new") if order.kind == "pnf" else None, (order.profile, test, order.envelope)
        files = [
            OutFile(book.folder / f"{number}.part", order.kind, carrier, distributor, valuation.on, *about, only=only)
            for number, (carrier, distributor) in enumerate(stored.accepted[PARTIES].unique().sort(PARTIES).rows())
        ]
        keys = [*PARTIES, "contract_id"]
        known = None if order.known is None else order.known.select(keys).unique().with_columns(new=False)

        def valued_part(part: int) -> Sifted:
            valued, rejects = value_contracts(book.read(part), valuation)
            if known is not None:
                valued = valued.join(known, on=keys, how="left", maintain_order="left")
                valued = valued.with_columns(pl.col("new").fill_null(True))
            return Sifted(valued, rejects)

        rejects = [
            stored.rejects,
            *(part.rejects for part in fill_files(files, order.profile, valued_part, track(range(book.parts)))),
        ]
        wanted = [file for file in files if file.contracts or order.kind == "pnf"]
        list(in_parallel(OutFile.finish, wanted, SYNCS))
        for file in wanted:
            file.path = file.path.replace(order.folder / f"{file.stem}.{file.kind}")
    sync_folder(order.folder)
    return wanted, stored, gather(rejects)
