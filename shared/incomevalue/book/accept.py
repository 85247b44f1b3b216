"""A feed's rows are checked for what a PVF needs, and those that are accepted become a book on disk."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.contracts import COLUMNS, add_absent_columns
from incomevalue.book.stored import Book
from incomevalue.defaults import BATCH_ROWS
from incomevalue.files.feeds.read import OpenFeed
from incomevalue.files.feeds.whole_feed import columns_for_whole_feed, contract_key, has_streams, whole_feed
from incomevalue.files.parallel import prefetch
from incomevalue.pvf.encode import note_altered_names
from incomevalue.pvf.limits import PVF_LIMITS, omission_warnings, reject_uncoded
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.spelling import AlteredText
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, gather, sift, without

c = pl.col
#: A further check that the caller makes on each chunk of contracts.
Check = Callable[[pl.DataFrame], Sifted]


@dataclass(frozen=True)
class StoredBook:
    """This says what `store_book` did with each row of a feed."""

    #: Each accepted row's `line`, id, parties, `payment` and `passes`.
    accepted: pl.DataFrame
    #: The contracts that are counted, and left out of the book. Those of a PVF have their `records`.
    terminated: pl.DataFrame
    rejects: pl.DataFrame
    #: Whether the feed came from a PVF that is marked as a test.
    test: bool
    #: The `as_of` of the rows, if they all have the same.
    as_of: date | None


class _CheckedChunk(NamedTuple):
    accepted: pl.DataFrame
    terminated: pl.DataFrame
    rejects: pl.DataFrame


def store_book(
    feed: OpenFeed,
    book: Book,
    as_of: date,
    carrier: str | None,
    profile: Profile,
    check: Check | None = None,
    batch_rows: int = BATCH_ROWS,
    *,
    strict: bool = False,
    with_names: bool = True,
) -> StoredBook:
    """Store the contracts that can go in a PVF and that pass `check`. With `carrier`, no other's are accepted.

    Names that a PVF would alter draw a warning, unless no file is to go out `with_names`. Only a summary of each row
    stays in memory, for the checks that need the whole feed.
    """
    altered_names = AlteredText()
    summaries = []
    as_of_dates = set[date]()
    is_test = False
    parts = 0
    book.folder.mkdir(parents=True, exist_ok=True)
    for rows, terminated, rejects in prefetch(_checked_chunks(feed, as_of, carrier, profile, check)):
        if "test" in rows.columns and rows["test"].any():
            is_test = True
        feed.warnings += [note for note in omission_warnings(rows, profile) if note not in feed.warnings]
        if with_names:
            note_altered_names(rows, profile, altered_names)
        as_of_dates.update(rows["as_of"].unique()[:2])  # two are enough to show that they differ
        summaries.append(Sifted(_summary(terminated, None, "records"), rejects))
        for batch in _even_batches(rows.drop("test", strict=False), batch_rows):
            book.write(parts, batch)
            summaries.append(Sifted(_summary(batch, parts), rejects.clear()))
            parts += 1
    feed.warnings += altered_names.warnings(feed.name, strict=strict)

    summary, rejects = whole_feed(feed.name, summaries)
    if not parts:  # a book whose contracts have all ended is still a book
        book.write(0, rows)
    if summary.height < sum(chunk.rows.height for chunk in summaries):  # some were rejected only by the whole feed
        for part in range(parts):
            book.write(part, without(book.read(part), rejects))
    accepted = summary.drop_nulls("part")
    if has_streams(accepted):
        _bring_streams_together(book, accepted)
    return StoredBook(
        accepted=accepted,
        terminated=summary.filter(c("part").is_null()),
        rejects=rejects,
        test=is_test,
        as_of=as_of_dates.pop() if len(as_of_dates) == 1 else None,
    )


def _checked_chunks(
    feed: OpenFeed, as_of: date, carrier: str | None, profile: Profile, check: Check | None
) -> Iterator[_CheckedChunk]:
    """Split each chunk of the feed. A terminated contract is not valued, so only its carrier is checked."""
    carrier_rules = []
    if carrier:
        reason = f"is not {carrier}, whose feed this is"
        carrier_rules.append(Rule(RejectCode.PARTY_NOT_ALLOWED, "carrier", c("carrier") != carrier, reason))

    for rows, unreadable in feed.chunks:
        stored_columns = list(dict.fromkeys([*rows.columns, "carrier", "distributor", "as_of"]))
        rows = add_absent_columns(rows, COLUMNS).with_columns(
            c("as_of").fill_null(as_of), c("carrier").fill_null(pl.lit(carrier, pl.String))
        )
        rows, of_other_carriers = sift(rows, carrier_rules)
        terminated = rows.filter(status="terminated")
        rows, too_big = sift(without(rows, terminated), PVF_LIMITS)
        rows = rows.select(stored_columns)
        rejects = [unreadable, of_other_carriers, too_big]
        if check:
            rows, failed_check = check(rows)
            rejects.append(failed_check)
        rows, lacking_codes = reject_uncoded(rows, profile)
        yield _CheckedChunk(rows, terminated.select(stored_columns), gather([*rejects, lacking_codes]))


def _even_batches(rows: pl.DataFrame, batch_rows: int) -> Iterator[pl.DataFrame]:
    """Cut rows into as few batches as will hold them, all of about the same size."""
    batches = max(math.ceil(rows.height / batch_rows), 1)
    return rows.iter_slices(rows.height // batches + 1)


def _summary(rows: pl.DataFrame, part: int | None, *more_columns: str) -> pl.DataFrame:
    """Keep what the checks on the whole feed and the acknowledgement need, and the `part` that has each row."""
    if "passes" in rows.columns:
        passes = rows["passes"].fill_null(False)
    else:
        passes = pl.repeat(False, rows.height, eager=True)
    summary = columns_for_whole_feed(rows, "distributor", "payment", *more_columns)
    return summary.with_columns(passes=passes, part=pl.lit(part, pl.UInt32))


def _bring_streams_together(book: Book, accepted: pl.DataFrame) -> None:
    """Move each stream into the part that has its contract's first, so that each part can be written out alone."""
    places = accepted.select("line", "part", destination=c("part").min().over(contract_key(accepted)))
    moves = places.filter(c("part") != c("destination"))
    if moves.is_empty():
        return
    moving = pl.concat((book.read(part).join(moves, on="line") for part in moves["part"].unique()), how="diagonal")
    for part in {*moves["part"].unique(), *moves["destination"].unique()}:
        staying = without(book.read(part), moves)
        arriving = moving.filter(destination=part).drop("part", "destination")
        book.write(part, pl.concat([staying, arriving], how="diagonal").sort("line"))
