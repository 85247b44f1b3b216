"""The store keeps every version of the market data that has been received, in the service's own Redis hashes.

A newer version never overwrites an older one. If it is held back or withdrawn, the older one must apply again.
"""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from itertools import product
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.market.cpi import CPI, CPI_KEY
from incomevalue.market.published import MarketName
from incomevalue.market.quotes import QUOTES
from incomevalue.market.supplied import SUPPLIED
from incomevalue.market.yields import YIELD_KEY, YIELDS, latest_versions
from incomevalue.messaging.commit import State
from incomevalue.messaging.events import pack, unpack, unpack_quotes
from quote_ingest import keys


class _Hash(NamedTuple):
    """This Redis hash holds a table for each market and period. A field is named like `US:2025-06-03` or `US:2025`."""

    key: str
    schema: pl.Schema


#: The hash for each kind of data. The period is a day for quotes and supplied curves, a year for yields, and
#: `_ALL_MONTHS` for consumer prices.
_HASHES = {
    "quotes": _Hash(keys.QUOTES, QUOTES),
    "curve": _Hash(keys.CURVES, SUPPLIED),
    "yields": _Hash(keys.YIELDS, YIELDS),
    "cpi": _Hash(keys.CPI, CPI),
}
_ALL_MONTHS = "all"
#: For each kind whose latest version simply holds: the columns that identify a figure, and the one with its date.
_VERSIONED = {"yields": (YIELD_KEY, "date"), "cpi": (CPI_KEY, "month")}


def within(days: Iterable[date], span: int) -> set[date]:
    """Return the days, together with the `span` days after each. A negative span gives the days before."""
    offsets = [timedelta(offset) for offset in range(min(span, 0), max(span, 0) + 1)]
    return {day + offset for day, offset in product(days, offsets)}


def _with_version(stored: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Add one submission's rows to a table, in place of any that it already has from that submission."""
    return pl.concat([stored.filter(pl.col("received") != new["received"][0]), new])


class MarketStore:
    """This is one market's data during one message. Reads see the message's own changes.

    A `kind` is `quotes`, `curve`, `yields` or `cpi`.
    """

    def __init__(self, state: State, market: MarketName) -> None:
        self.market = market
        #: The days that this message has changed, by kind.
        self.changed: dict[str, set[date]] = {kind: set() for kind in _HASHES}
        self._state = state
        #: The tables that have been read or written, by kind and period.
        self._cache: dict[tuple[str, str], pl.DataFrame] = {}

    def add(self, kind: str, rows: pl.DataFrame) -> None:
        """Add one submission's rows beside the other submissions' versions."""
        if kind == "cpi":
            self._put_versions(kind, _ALL_MONTHS, _with_version(self._combined(kind, [_ALL_MONTHS]), rows))
        elif kind == "yields":
            for (year,), new in rows.group_by(pl.col("date").dt.year()):
                self._put_versions(kind, str(year), _with_version(self._combined(kind, [year]), new))
        else:
            by_day = {day: new for (day,), new in rows.partition_by("date", as_dict=True).items()}
            stored_tables = self._get(kind, list(by_day))
            for (day, new), stored in zip(by_day.items(), stored_tables, strict=True):
                self._put(kind, str(day), _with_version(stored, new))
            self.changed[kind].update(by_day)

    def remove(self, received: int) -> None:
        """Remove all the rows of one submission, which the time that it was received identifies."""
        for kind in _HASHES:
            for period in self._periods(kind):
                (stored,) = self._get(kind, [period])
                kept = stored.filter(pl.col("received") != received)
                if kept.height == stored.height:
                    del self._cache[kind, period]  # so that the whole history is never in memory
                elif kind in _VERSIONED:
                    self._put_versions(kind, period, kept)
                else:
                    self._put(kind, period, kept)
                    self.changed[kind].add(date.fromisoformat(period))

    def days(self, kind: str) -> set[date]:
        """Return the days that have, or have had, quotes or a supplied curve."""
        stored = {date.fromisoformat(period) for period in self._periods(kind)}
        return stored | self.changed[kind]

    def rows(self, kind: str, days: Iterable[date]) -> pl.DataFrame:
        """Return every version of the quotes or the supplied curves of some days."""
        return self._combined(kind, sorted(days))

    def yields_for(self, days: Iterable[date]) -> pl.DataFrame:
        """Return the latest version of the yields of some days, and of the week before each."""
        wanted = within(days, -MAX_AGE.days)
        versions = self._combined("yields", sorted({day.year for day in wanted}))
        return latest_versions(versions.filter(pl.col("date").is_in(wanted)), YIELD_KEY)

    def cpi(self) -> pl.DataFrame:
        """Return the latest version of each month's consumer price index."""
        return latest_versions(self._combined("cpi", [_ALL_MONTHS]), CPI_KEY)

    def _put_versions(self, kind: str, period: str, versions: pl.DataFrame) -> None:
        """Replace a period's yields or prices. A date counts as changed only if its latest figures differ."""
        key, date_column = _VERSIONED[kind]
        before = latest_versions(self._combined(kind, [period]), key).drop("received")
        after = latest_versions(versions, key).drop("received")
        differences = pl.concat([before, after]).unique(keep="none")
        self.changed[kind].update(differences[date_column])
        self._put(kind, period, versions)

    def _periods(self, kind: str) -> list[str]:
        """List the periods that this market had in Redis before this message."""
        prefix = f"{self.market}:"
        fields = self._state.names(_HASHES[kind].key)
        return sorted(field.removeprefix(prefix) for field in fields if field.startswith(prefix))

    def _combined(self, kind: str, periods: Sequence[object]) -> pl.DataFrame:
        empty = _HASHES[kind].schema.to_frame()
        return pl.concat([empty, *self._get(kind, periods)])

    def _get(self, kind: str, periods: Sequence[object]) -> list[pl.DataFrame]:
        """Return each period's table, which is empty if nothing is stored. Those not cached are fetched together."""
        key, schema = _HASHES[kind]
        parse = unpack_quotes if kind == "quotes" else unpack
        names = [str(period) for period in periods]
        uncached = [name for name in names if (kind, name) not in self._cache]
        fetched = self._state.get(key, [f"{self.market}:{name}" for name in uncached])
        for name, stored in zip(uncached, fetched, strict=True):
            self._cache[kind, name] = schema.to_frame() if stored is None else parse(stored)
        return [self._cache[kind, name] for name in names]

    def _put(self, kind: str, period: str, table: pl.DataFrame) -> None:
        self._cache[kind, period] = table
        self._state.put(_HASHES[kind].key, f"{self.market}:{period}", pack(table))
