"""A carrier's feed in any form it may take: a table or a PVF."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

from incomevalue.actuarial.contracts import COLUMNS
from incomevalue.files.feed import feed_chunks, open_feed
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.rejects import Sifted
from incomevalue_gateway.pvf.feed import pvf_chunks
from incomevalue_gateway.pvf.lines import is_pvf
from incomevalue_gateway.pvf.profile import Profile


class OpenFeed(NamedTuple):
    name: str
    chunks: Iterator[Sifted]
    warnings: list[str]


def open_any_feed(
    source: Source,
    options: ReadOptions,
    on: date,
    profile: Profile,
    *,
    for_files: bool = False,
    needs: Sequence[str] = (),
) -> OpenFeed:
    """`for_files` keeps what only a PVF needs: names, and a PVF's own records.

    `needs` names the columns that a table must have besides a contract's own.
    """
    if is_pvf(source):
        return OpenFeed(source.name, pvf_chunks(source, profile, keep_records=for_files), [])
    table = open_feed(source, options)
    table.require(COLUMNS, needs)
    return OpenFeed(source.name, feed_chunks(table, options, on, names=for_files), table.misspellings(COLUMNS))
