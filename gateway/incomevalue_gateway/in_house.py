"""A feed to finished files in one process, with no server: the position paper's in-house calculation (IV.B.1)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.valuation import value_contracts
from incomevalue.files.ahead import two_at_a_time
from incomevalue.files.output import sync_folder
from incomevalue.rejects import gather, sift
from incomevalue_gateway.intake.books import store_book
from incomevalue_gateway.intake.formats import OpenFeed
from incomevalue_gateway.pvf.encode import VALUE_FITS
from incomevalue_gateway.pvf.profile import Profile
from incomevalue_gateway.pvf.write import Encoded, Kind, OutFile
from incomevalue_gateway.store.books import Book

_PARTIES = ["carrier", "distributor"]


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


def write_files(
    feed: OpenFeed, valuation: Valuation, order: Order, track: Callable[[range], Iterable[int]]
) -> tuple[list[OutFile], pl.DataFrame]:
    """The files, now in place, and the rejects."""
    order.folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".unfinished-", dir=order.folder) as scratch:
        book, files = Book(Path(scratch)), {}
        stored = store_book(feed, book, valuation.on, order.carrier)
        for carrier, distributor in stored.accepted.select(_PARTIES).unique().sort(_PARTIES).iter_rows():
            path, test = (
                book.folder / f"{carrier}-{distributor}.part",
                order.test or stored.test or valuation.curve.made_up,
            )
            files[carrier, distributor] = OutFile(
                path, order.kind, carrier, distributor, valuation.on, order.profile, test, order.envelope
            )

        def prepare(part: int) -> tuple[list[Encoded], pl.DataFrame]:
            valued, unsound = value_contracts(book.read(part), valuation)
            valued, too_large = sift(valued, VALUE_FITS)
            if order.known is not None:
                valued = valued.join(order.known, on=[*_PARTIES, "contract_id"], how="anti", maintain_order="left")
            shares = valued.partition_by(_PARTIES, as_dict=True)
            return [files[parties].encode(rows) for parties, rows in shares.items()], gather([unsound, too_large])

        rejects = [stored.rejects]
        for encoded, rejected in two_at_a_time(prepare, track(range(book.parts))):
            rejects.append(rejected)
            for records in encoded:
                records.append()
        wanted = [file for file in files.values() if file.contracts or order.kind == "pnf"]
        for file in wanted:
            file.finish()
        for file in wanted:
            file.path = file.path.replace(order.folder / f"{file.stem}.{file.kind}")
    sync_folder(order.folder)
    return wanted, gather(rejects)
