"""A feed that repeats an earlier one, its "twin", changes nothing. This module tells when a feed is such a repeat."""

from incomevalue.book.arrow_files import DamagedError
from incomevalue_gateway.intake.feed_checks import Repair
from incomevalue_gateway.runs.order import later_feeds
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import Feed

#: The fields, besides the date and the carrier, in which twins agree.
_SAME_IN_TWINS = ("sha256", "options", "layout", "run_now", "restates")


def find_twin(home: Home, feed: Feed, repair: Repair) -> Feed | None:
    """Return the earlier feed that this one repeats to no purpose, if there is one."""
    with home.ledger.reading() as records:
        twin = _latest_same_file(records, feed)
        if twin is None or _has_a_purpose(records, feed, twin):
            return None
    try:
        repair(twin)
    except DamagedError:  # the file is sent again to make up for a lost book
        return None
    return twin


def _latest_same_file(records: Records, feed: Feed) -> Feed | None:
    """Find the latest accepted or held feed that is the same file, for the same date, and read in the same way."""
    for other in reversed(records.all(Feed, "accepted", "held", as_of=str(feed.as_of))):
        is_same = all(getattr(other, name) == getattr(feed, name) for name in _SAME_IN_TWINS)
        if is_same and feed.carrier in (None, other.carrier):
            return other
    return None


def _has_a_purpose(records: Records, feed: Feed, twin: Feed) -> bool:
    """Tell whether a feed would change something, although it is the same file as its twin."""
    undoes_a_later_feed = any(_undoes(feed, later) for later in later_feeds(records, twin, "accepted", "held"))
    runs = records.all(Run, feed=twin.id, date=str(twin.as_of))
    run_was_discarded = bool(runs) and runs[-1].state == "discarded"
    run_has_failed = bool(records.all(Run, "failed", feed=twin.id))
    rejects_may_pass = twin.rejected > 0 and twin.register_sha256 != feed.register_sha256
    return undoes_a_later_feed or run_was_discarded or run_has_failed or rejects_may_pass or twin.swept


def _undoes(repeated: Feed, later: Feed) -> bool:
    """Tell whether a repeated file is meant to undo a feed that came after its twin.

    It is, unless the operator submitted both for dates of their own, and the other's date is later.
    """
    return not (repeated.run_now and later.run_now and later.as_of > repeated.as_of)
