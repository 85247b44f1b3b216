"""The commands that read a feed share these steps."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path

from incomevalue.book.any_feed import open_any_feed
from incomevalue.files.feeds.read import OpenFeed
from incomevalue.pvf.profile import load_profile
from incomevalue_cli.commands.options import FeedReading
from incomevalue_cli.printing import terminal


@contextmanager
def opened_feed(
    path: Path, on: date, reading: FeedReading, profile: Path | None, also_used: Sequence[str] = ()
) -> Iterator[OpenFeed]:
    """Open a feed with a progress bar, and print its warnings afterwards."""
    with terminal.progress() as bars:
        feed = open_any_feed(bars.reading(path), reading.options, on, load_profile(profile), also_used=also_used)
        with warning_of(feed):
            yield feed


@contextmanager
def warning_of(feed: OpenFeed) -> Iterator[None]:
    """Print a feed's warnings on leaving the block, since some are known only once it has been read."""
    try:
        yield
    finally:
        terminal.warn(feed.warnings)


def say_set_aside(terminated: int, passed: int) -> None:
    """Say how many contracts were neither valued nor rejected."""
    if terminated:
        terminal.say(f"{terminated:,} terminated: counted, and not valued")
    if passed:
        terminal.say(f"{passed:,} with no payout record: counted, and not valued")
