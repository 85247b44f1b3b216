"""Books that came while the clock was wrong. A row with no `as_of` takes the day that it came, and rises from there."""

import datetime as dt

from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.submissions import Feed

_DAY = dt.timedelta(days=1)
_RECENT_FEEDS = 20


def doubt_about_date(records: Records, book: Feed, at: dt.datetime) -> str | None:
    """Say why the day that a book's rows were given cannot be believed, if it came from the clock."""
    if book.stated_date:
        return None
    recent = records.all(Feed, carrier=book.carrier or "", last=_RECENT_FEEDS)
    if book.created > at + _DAY:
        why = "which is yet to come"
    elif any(other.serial < book.serial and book.created + _DAY < other.created <= at for other in recent):
        why = "although an earlier feed came after that"
    else:
        return None
    return (
        f"by the clock, the book of {book.carrier} came on {book.as_of}, {why}. Any row with no as_of took that date. "
        "Set the clock right or, if it was wrong then, have the feed sent again"
    )
