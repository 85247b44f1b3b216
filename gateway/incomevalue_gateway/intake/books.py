"""From a feed's rows to a book on disk."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, complete
from incomevalue.defaults import BATCH_ROWS
from incomevalue.files.ahead import ahead
from incomevalue.files.feed import whole_feed
from incomevalue.rejects import Rule, Sifted, gather, sift, without
from incomevalue_gateway.intake.formats import OpenFeed
from incomevalue_gateway.pvf.encode import FITS
from incomevalue_gateway.store.books import Book


@dataclass(frozen=True)
class StoredBook:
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
) -> StoredBook:
    """Keep the contracts that can go in a PVF and that pass `check`. With `carrier`, no other's are accepted."""
    summaries, test, part = [], False, 0
    book.folder.mkdir(parents=True, exist_ok=True)
    for rows, rejected in ahead(_sound_chunks(feed, as_of, carrier, check)):
        test = test or ("test" in rows.columns and rows["test"].any())
        summaries.append(Sifted(rows.select("line", "contract_id", "carrier", "distributor", "payment"), rejected))
        batches = max(math.ceil(rows.height / batch_rows), 1)
        for batch in rows.drop("test", strict=False).iter_slices(rows.height // batches + 1):
            book.write(part, batch)
            part += 1
    accepted, rejects = whole_feed(feed.name, summaries)
    if accepted.height < sum(summary.rows.height for summary in summaries):  # some were rejected only at the close
        for number in range(part):
            book.write(number, without(book.read(number), rejects))
    return StoredBook(accepted, rejects, test)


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
