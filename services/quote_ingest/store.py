"""Every version received so far, in the service's own hashes: quotes and supplied curves by day, and yields by year."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.market.published import Market
from incomevalue.market.quotes import QUOTES
from incomevalue.market.supplied import SUPPLIED
from incomevalue.market.yields import YIELD_KEY, YIELDS, latest_versions
from incomevalue.messaging.commit import State
from incomevalue.messaging.events import INGEST, pack, unpack, unpack_quotes


class _Shelf(NamedTuple):
    key: str  # its number is the format version that brought it in
    schema: pl.Schema


_BY_DAY = {"quotes": _Shelf(f"{INGEST}:1:quotes", QUOTES), "curve": _Shelf(f"{INGEST}:2:curves", SUPPLIED)}
_YIELDS = _Shelf(f"{INGEST}:1:yields", YIELDS)


def within(days: Iterable[date], span: int) -> set[date]:
    """The days, and so many after each or, if that is negative, before."""
    return {day + timedelta(gap) for day in days for gap in range(min(span, 0), max(span, 0) + 1)}


class MarketStore:
    """One market, during one message. Reads see what has been changed, and the store remembers on which days."""

    def __init__(self, state: State, market: Market) -> None:
        self._state, self.market = state, market
        self._seen: dict[tuple[str, str], pl.DataFrame] = {}
        self.changed: dict[str, set[date]] = {"quotes": set(), "curve": set(), "yields": set()}

    def add(self, kind: str, rows: pl.DataFrame) -> None:
        """A version that is held back must not displace the one before, and one that is withdrawn must uncover it."""
        if kind == "yields":
            for (year,), some in rows.group_by(pl.col("date").dt.year()):
                others = self._all(_YIELDS, [year]).filter(pl.col("received") != some["received"][0])
                self._put_yields(str(year), pl.concat([others, some]))
            return
        by_day = {day: some for (day,), some in rows.partition_by("date", as_dict=True).items()}
        for (day, some), stored in zip(by_day.items(), self._get(_BY_DAY[kind], list(by_day)), strict=True):
            self._put(_BY_DAY[kind], str(day), pl.concat([stored, some]))
        self.changed[kind].update(by_day)

    def remove(self, received: int) -> None:
        """All that came in one submission."""
        for kind, shelf in (*_BY_DAY.items(), ("yields", _YIELDS)):
            for name in self._names(shelf):
                (stored,) = self._get(shelf, [name])
                if (kept := stored.filter(pl.col("received") != received)).height == stored.height:
                    del self._seen[shelf.key, name]  # so that the whole history is never in memory
                elif kind == "yields":
                    self._put_yields(name, kept)
                else:
                    self._put(shelf, name, kept)
                    self.changed[kind].add(date.fromisoformat(name))

    def days(self, kind: str) -> set[date]:
        """Those that have, or have had, quotes or a supplied curve."""
        return {*map(date.fromisoformat, self._names(_BY_DAY[kind])), *self.changed[kind]}

    def rows(self, kind: str, days: Iterable[date]) -> pl.DataFrame:
        return self._all(_BY_DAY[kind], sorted(days))

    def yields_for(self, days: Iterable[date]) -> pl.DataFrame:
        """Those that stand on the days, and in the week before each."""
        wanted = within(days, -MAX_AGE.days)
        versions = self._all(_YIELDS, sorted({day.year for day in wanted}))
        return latest_versions(versions.filter(pl.col("date").is_in(wanted)), YIELD_KEY)

    def _put_yields(self, year: str, versions: pl.DataFrame) -> None:
        before, after = (
            latest_versions(rows, YIELD_KEY).drop("received") for rows in (self._all(_YIELDS, [year]), versions)
        )
        self.changed["yields"].update(pl.concat([before, after]).unique(keep="none")["date"])
        self._put(_YIELDS, year, versions)

    def _names(self, shelf: _Shelf) -> list[str]:
        ours = f"{self.market}:"
        return sorted(name.removeprefix(ours) for name in self._state.names(shelf.key) if name.startswith(ours))

    def _all(self, shelf: _Shelf, names: Sequence[object]) -> pl.DataFrame:
        return pl.concat([shelf.schema.to_frame(), *self._get(shelf, names)])

    def _get(self, shelf: _Shelf, names: Sequence[object]) -> list[pl.DataFrame]:
        unread = [str(name) for name in names if (shelf.key, str(name)) not in self._seen]
        read = unpack_quotes if shelf.schema is QUOTES else unpack
        for name, stored in zip(
            unread, self._state.get(shelf.key, [f"{self.market}:{n}" for n in unread]), strict=True
        ):
            self._seen[shelf.key, name] = shelf.schema.to_frame() if stored is None else read(stored)
        return [self._seen[shelf.key, str(name)] for name in names]

    def _put(self, shelf: _Shelf, name: str, frame: pl.DataFrame) -> None:
        self._seen[shelf.key, name] = frame
        self._state.put(shelf.key, f"{self.market}:{name}", pack(frame))
