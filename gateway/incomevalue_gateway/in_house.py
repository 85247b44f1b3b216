"""A feed to finished files in one process, with no server: the position paper's in-house calculation (IV.B.1)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from incomevalue.actuarial.valuation import Valuation, value_contracts
from incomevalue.files.output import sync_folder
from incomevalue.rejects import gather, sift
from incomevalue_gateway.book import Book, store_book
from incomevalue_gateway.feeds import OpenFeed
from incomevalue_gateway.pvf.encode import VALUE_FITS
from incomevalue_gateway.pvf.profile import Profile
from incomevalue_gateway.pvf.write import Kind, OutFile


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
        book, files = Book(Path(scratch)), dict[tuple[str, str], OutFile]()
        stored = store_book(feed, book, valuation.on, order.carrier)
        rejects, test = [stored.rejects], order.test or stored.test
        for part in track(range(book.parts)):
            valued, unsound = value_contracts(book.read(part), valuation)
            valued, too_large = sift(valued, VALUE_FITS)
            rejects += [unsound, too_large]
            for (carrier, distributor), rows in valued.partition_by("carrier", "distributor", as_dict=True).items():
                if (carrier, distributor) not in files:
                    path = book.folder / f"{carrier}-{distributor}.part"
                    files[carrier, distributor] = OutFile(
                        path, order.kind, carrier, distributor, valuation.on, order.profile, test, order.envelope
                    )
                if order.known is not None:
                    rows = rows.join(
                        order.known, on=["carrier", "distributor", "contract_id"], how="anti", maintain_order="left"
                    )
                files[carrier, distributor].add(rows)
        for file in files.values():
            file.finish()
        for file in files.values():
            file.path = file.path.replace(order.folder / f"{file.stem}.{file.kind}")
    sync_folder(order.folder)
    return [files[parties] for parties in sorted(files)], gather(rejects)
