"""What the commands that read a feed share."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

from incomevalue_cli.commands.options import FeedReading
from incomevalue_cli.reports import terminal
from incomevalue_gateway.intake.formats import OpenFeed, open_any_feed
from incomevalue_gateway.pvf.profile import load_profile


@contextmanager
def opened_feed(path: Path, on: date, reading: FeedReading, profile: Path | None) -> Iterator[OpenFeed]:
    with terminal.progress() as bars:
        feed = open_any_feed(bars.reading(path), reading.options, on, load_profile(profile))
        terminal.say(*(f"warning: {warning}" for warning in feed.warnings))
        yield feed
