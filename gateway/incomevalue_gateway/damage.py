"""`status` looks here for stored files that are missing or damaged, and for signs that the clock has been wrong."""

import datetime as dt

from incomevalue.book.arrow_files import DamagedError, place_of
from incomevalue_gateway.runs.wrong_clock import doubt_about_date
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.integrity import check_book
from incomevalue_gateway.store.records import Carrier
from incomevalue_gateway.store.retention import unrecorded_submissions
from incomevalue_gateway.store.sent import extras_of, sent_runs
from incomevalue_gateway.store.submissions import Feed, MarketSubmission

_MOST_NAMED = 10


def find_damage(home: Home, at: dt.datetime) -> list[str]:
    """Return a sentence for each thing that would hinder the next run, or quote-ingest's next replay."""
    problems = []
    for carrier in home.ledger.all(Carrier):
        problems += _carrier_problems(home, carrier, at)
    problems += _market_file_problems(home)
    if unrecorded := unrecorded_submissions(home, at):
        problems.append(
            f"the ledger has no record of {len(unrecorded):,} of the stored files, such as {place_of(unrecorded[0])}. "
            "A crash can leave one, which you may remove. If there are more, restore the home from a backup"
        )
    return problems


def _carrier_problems(home: Home, carrier: Carrier, at: dt.datetime) -> list[str]:
    problems = []
    with home.ledger.reading() as records:
        book = records.get(Feed, carrier.feed)
        sent = sent_runs(records, carrier.id)
        if doubt := doubt_about_date(records, book, at):
            problems.append(doubt)
    try:
        check_book(home, book)
    except DamagedError as error:
        problems.append(f"{error}; it is of the book of {carrier.id}, which its next run will try to rebuild")
    try:
        extras_of(home, sent[-1] if sent else None)
    except DamagedError as error:
        problems.append(f"{error}; it has the contracts that {carrier.id} carries, so put it back from a backup")
    return problems


def _market_file_problems(home: Home) -> list[str]:
    problems = []
    with home.ledger.reading() as records:
        damaged = records.market().damaged
        published = records.all(MarketSubmission, "published")
    for market_file in published:
        if market_file.unreadable:
            problems.append(
                f"{market_file.id} was published, but was refused when it was replayed "
                f"({market_file.unreadable}). Submit a file that can be read, and `withdraw` this one"
            )
    problems += damaged.values()
    if len(problems) > _MOST_NAMED:
        return [*problems[:_MOST_NAMED], f"{len(problems) - _MOST_NAMED:,} more market files have such problems"]
    return problems
