"""A carrier's book on disk: its accepted contracts in parts of one batch each, so that no step holds them all."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, complete
from incomevalue.errors import InputError
from incomevalue.files.ahead import ahead
from incomevalue.files.feed import repeated_ids
from incomevalue.files.output import sync_folder
from incomevalue.rejects import Rule, Sifted, gather, sift, without
from incomevalue_gateway.feeds import OpenFeed
from incomevalue_gateway.pvf.encode import FITS

BATCH_ROWS = 20_000


@dataclass(frozen=True)
class Book:
    folder: Path

    def path(self, part: int) -> Path:
        return self.folder / f"{part:05}.arrow"

    @property
    def parts(self) -> int:
        return len(list(self.folder.glob("*.arrow")))

    def read(self, part: int, only: Sequence[str] | None = None) -> pl.DataFrame:
        path = self.path(part)
        columns = [name for name in pl.read_ipc_schema(path) if name in only] if only else None
        return pl.read_ipc(path.read_bytes(), columns=columns)

    def write(self, part: int, contracts: pl.DataFrame) -> None:
        contracts.write_ipc(self.path(part), compression="lz4")

    def ids(self) -> pl.Series:
        return pl.concat(self.read(part, ["contract_id"]) for part in range(self.parts)).to_series()

    def sync(self) -> None:
        for part in range(self.parts):
            with self.path(part).open("rb+") as stream:
                os.fsync(stream.fileno())
        sync_folder(self.folder)
        sync_folder(self.folder.parent)


@dataclass(frozen=True)
class Stored:
    """What `store_book` took in. `accepted` has each contract's `line`, id, parties and `payment`."""

    accepted: pl.DataFrame
    rejects: pl.DataFrame
    test: bool


def store_book(
    feed: OpenFeed,
    book: Book,
    as_of: date,
    carrier: str | None,
    check: Callable[[pl.DataFrame], Sifted] | None = None,
    batch_rows: int = BATCH_ROWS,
) -> Stored:
    """Keep the contracts that can go in a PVF and that pass `check`. With `carrier`, no other's are accepted."""
    summaries, rejects, test, part = [], [], False, 0
    book.folder.mkdir(parents=True, exist_ok=True)
    for rows, rejected in ahead(_sound_chunks(feed, as_of, carrier, check)):
        rejects.append(rejected)
        test = test or ("test" in rows.columns and rows["test"].any())
        summaries.append(rows.select("line", "contract_id", "carrier", "distributor", "payment"))
        batches = max(math.ceil(rows.height / batch_rows), 1)
        for batch in rows.drop("test", strict=False).iter_slices(rows.height // batches + 1):
            book.write(part, batch)
            part += 1
    if not any(frame.height for frame in (*summaries, *rejects)):
        raise InputError(f"{feed.name}: has no contracts")
    accepted, rejected = pl.concat(summaries), gather(rejects)
    repeated = repeated_ids(accepted, rejected)
    for number in range(part if repeated.height else 0):
        book.write(number, without(book.read(number), repeated))
    return Stored(without(accepted, repeated), gather([rejected, repeated]), test)


def _sound_chunks(
    feed: OpenFeed, as_of: date, carrier: str | None, check: Callable[[pl.DataFrame], Sifted] | None
) -> Iterator[Sifted]:
    own = [Rule("carrier", pl.col("carrier") != carrier, f"is not {carrier}, whose feed this is")] if carrier else []
    for rows, unreadable in feed.chunks:
        kept = {*rows.columns, "carrier", "distributor", "as_of"}
        rows = complete(rows, COLUMNS).with_columns(
            pl.col("as_of").fill_null(as_of), pl.col("carrier").fill_null(pl.lit(carrier, pl.String))
        )
        rows, unfit = sift(rows, [*own, *FITS])
        rows = rows.select(name for name in rows.columns if name in kept)
        rows, unsound = check(rows) if check else (rows, unfit.clear())
        yield Sifted(rows, gather([unreadable, unfit, unsound]))
