"""This check finds a book that came while the clock was wrong.

That matters because a row with no `as_of` takes the day that it came, and its payment rises from that day.
"""

import datetime as dt

from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.submissions import Feed

_DAY = dt.timedelta(days=1)
_RECENT_FEEDS = 20


def doubt_about_date(records: Records, book: Feed, at: dt.datetime) -> str | None:
    """Say why the date that the clock gave a book cannot be believed. Return None if it can, or if it was stated."""
    if book.stated_date:
        return None
    recent = records.all(Feed, carrier=book.carrier or "", last=_RECENT_FEEDS)
    earlier_feeds = [other for other in recent if other.serial < book.serial]
    if book.created > at + _DAY:
        why = "which is yet to come"
    elif any(book.created + _DAY < earlier.created <= at for earlier in earlier_feeds):
        why = "although an earlier feed came after that"
    else:
        return None
    return (
        f"by the clock, the book of {book.carrier} came on {book.as_of}, {why}. Any row with no as_of took that date. "
        "Set the clock right or, if it was wrong then, have the feed sent again"
    )
