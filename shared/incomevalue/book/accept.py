"""From a feed's rows to a book on disk."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, complete
from incomevalue.book.stored import Book
from incomevalue.defaults import BATCH_ROWS
from incomevalue.files.feeds.read import OpenFeed
from incomevalue.files.feeds.whole_feed import contract_key, for_closing, has_streams, whole_feed
from incomevalue.files.parallel import ahead
from incomevalue.pvf.encode import note_altered_names
from incomevalue.pvf.limits import FITS, left_out, without_codes
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.spelling import AlteredText
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, gather, sift, without

c = pl.col


@dataclass(frozen=True)
class StoredBook:
    """What `store_book` took in. `accepted` has each row's `line`, id, parties, `payment` and `passes`."""

    accepted: pl.DataFrame
    #: Counted, and left out of the book. Those of a PVF have their `records`.
    terminated: pl.DataFrame
    rejects: pl.DataFrame
    test: bool
    #: The `as_of` of its rows, if they all have the same.
    as_of: date | None


def store_book(
    feed: OpenFeed,
    book: Book,
    as_of: date,
    carrier: str | None,
    profile: Profile,
    check: Callable[[pl.DataFrame], Sifted] | None = None,
    batch_rows: int = BATCH_ROWS,
    *,
    strict: bool = False,
    with_names: bool = True,
) -> StoredBook:
    """Keep the contracts that can go in a PVF and that pass `check`. With `carrier`, no other's are accepted.

    Names are checked as `AlteredText` says, unless no file is to go `with_names`.
    """
    altered = AlteredText()
    summaries, test, part, dates = [], False, 0, set[date]()
    book.folder.mkdir(parents=True, exist_ok=True)
    for (rows, rejected), ended in ahead(_sound_chunks(feed, as_of, carrier, profile, check)):
        test = test or ("test" in rows.columns and rows["test"].any())
        feed.warnings += [note for note in left_out(rows, profile) if note not in feed.warnings]
        if with_names:
            note_altered_names(rows, profile, altered)
        dates.update(rows["as_of"].unique()[:2])
        summaries.append(Sifted(_summary(ended, None, "records"), rejected))
        batches = max(math.ceil(rows.height / batch_rows), 1)
        for batch in rows.drop("test", strict=False).iter_slices(rows.height // batches + 1):
            book.write(part, batch)
            summaries.append(Sifted(_summary(batch, part), rejected.clear()))
            part += 1
    feed.warnings += altered.warnings(feed.name, strict=strict)
    read, rejects = whole_feed(feed.name, summaries)
    if not part:  # a book whose contracts have all ended is still a book
        book.write(0, rows)
    if read.height < sum(summary.rows.height for summary in summaries):  # some were rejected only at the close
        for number in range(part):
            book.write(number, without(book.read(number), rejects))
    accepted = read.drop_nulls("part")
    if has_streams(accepted):
        _bring_streams_together(book, accepted)
    return StoredBook(
        accepted, read.filter(c("part").is_null()), rejects, test, dates.pop() if len(dates) == 1 else None
    )


def _summary(rows: pl.DataFrame, part: int | None, *also: str) -> pl.DataFrame:
    passes = c("passes").fill_null(False) if "passes" in rows.columns else False
    return for_closing(rows, "distributor", "payment", *also).with_columns(
        rows.with_columns(passes=passes)["passes"], part=pl.lit(part, pl.UInt32)
    )


def _bring_streams_together(book: Book, accepted: pl.DataFrame) -> None:
    """Into the part that has their contract's first, so that each part can be written out alone."""
    homes = accepted.select("line", "part", home=c("part").min().over(contract_key(accepted)))
    if (moving := homes.filter(c("part") != c("home"))).height:
        strays = pl.concat(
            (book.read(part).join(moving, on="line") for part in moving["part"].unique()), how="diagonal"
        )
        for part in {*moving["part"].unique(), *moving["home"].unique()}:
            coming = strays.filter(home=part).drop("part", "home")
            book.write(part, pl.concat([without(book.read(part), moving), coming], how="diagonal").sort("line"))


def _sound_chunks(
    feed: OpenFeed, as_of: date, carrier: str | None, profile: Profile, check: Callable[[pl.DataFrame], Sifted] | None
) -> Iterator[tuple[Sifted, pl.DataFrame]]:
    """With the contracts that are terminated apart."""
    own = (
        [
            Rule(
                RejectCode.PARTY_NOT_ALLOWED,
                "carrier",
                c("carrier") != carrier,
                f"is not {carrier}, whose feed this is",
            )
        ]
        if carrier
        else []
    )
    for rows, unreadable in feed.chunks:
        kept = [*dict.fromkeys([*rows.columns, "carrier", "distributor", "as_of"])]
        rows = complete(rows, COLUMNS).with_columns(
            c("as_of").fill_null(as_of), c("carrier").fill_null(pl.lit(carrier, pl.String))
        )
        rows, foreign = sift(rows, own)
        ended = rows.filter(status="terminated")
        rows, unfit = sift(without(rows, ended), FITS)
        rows = rows.select(kept)
        rows, unsound = check(rows) if check else (rows, unfit.clear())
        rows, uncoded = without_codes(rows, profile)
        yield Sifted(rows, gather([unreadable, foreign, unfit, unsound, uncoded])), ended.select(kept)
