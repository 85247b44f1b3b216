"""What the commands that read a feed share."""

from collections.abc import Callable
from datetime import date
from pathlib import Path

import polars as pl

from incomevalue.errors import InputError
from incomevalue.files.ahead import ahead
from incomevalue.files.feed import whole_feed
from incomevalue.rejects import Sifted, describe
from incomevalue_cli.commands.options import FeedReading
from incomevalue_cli.reports import terminal
from incomevalue_gateway.intake.formats import open_any_feed
from incomevalue_gateway.pvf.profile import load_profile


def read_contracts(
    feed: Path, on: date, reading: FeedReading, profile: Path | None, each: Callable[[Sifted], Sifted] | None = None
) -> Sifted:
    """A whole feed, or what `each` makes of it a part at a time."""

    with terminal.progress() as bars:
        opened = open_any_feed(bars.reading(feed), reading.options, on, load_profile(profile))
        terminal.say(*(f"warning: {warning}" for warning in opened.warnings))
        return whole_feed(opened.name, map(each, ahead(opened.chunks, by=8)) if each else opened.chunks)


def pick_contract(contracts: Sifted, contract_id: str) -> pl.DataFrame:

    if (rejected := contracts.rejects.filter(contract_id=contract_id)).height:
        raise InputError(describe(rejected)[0])
    if (found := contracts.rows.filter(contract_id=contract_id)).height != 1:
        raise InputError(f"the feed has {found.height or 'no'} contracts with the id {contract_id!r}")
    return found
