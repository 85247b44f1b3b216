"""Everything received so far, in the service's own hashes: quotes by day, and yields by year."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta

import polars as pl

from incomevalue.market.published import Market
from incomevalue.market.quotes import QUOTES
from incomevalue.market.yields import MAX_AGE, YIELD_KEY, YIELDS, latest_versions
from incomevalue.messaging.commit import State
from incomevalue.messaging.events import INGEST, pack, unpack

#: The 1 is the format version of what these hold.
_QUOTES, _YIELDS = f"{INGEST}:1:quotes", f"{INGEST}:1:yields"


def within_a_week(days: Iterable[date], direction: int) -> set[date]:
    return {day + direction * timedelta(gap) for day in days for gap in range(MAX_AGE.days + 1)}


class MarketStore:
    """One market, during one message. Reads see what has been added."""

    def __init__(self, state: State, market: Market) -> None:
        self._state, self.market = state, market
        self._seen: dict[tuple[str, object], pl.DataFrame | None] = {}

    def add_quotes(self, quotes: pl.DataFrame) -> list[date]:
        """Every version is kept, since one that is held back must not displace the one before. Returns the days."""
        by_day = {day: rows for (day,), rows in quotes.partition_by("date", as_dict=True).items()}
        for (day, rows), stored in zip(by_day.items(), self._get(_QUOTES, list(by_day)), strict=True):
            self._put(_QUOTES, day, rows if stored is None else pl.concat([stored, rows]))
        return sorted(by_day)

    def add_yields(self, yields: pl.DataFrame) -> list[date]:
        """Returns the days with quotes that a new or changed yield could bear on."""
        years = yields["date"].dt.year().unique().to_list()
        before = self._all(_YIELDS, years, YIELDS)
        after = latest_versions(pl.concat([before, yields]), YIELD_KEY)
        for year in years:
            self._put(_YIELDS, year, after.filter(pl.col("date").dt.year() == year))
        changed = after.join(before, on=[*YIELD_KEY, "rate_pct"], how="anti")["date"].unique()
        days = sorted(within_a_week(changed, +1))
        return [day for day, quotes in zip(days, self._get(_QUOTES, days), strict=True) if quotes is not None]

    def quotes(self, days: Sequence[date]) -> pl.DataFrame:
        return self._all(_QUOTES, days, QUOTES)

    def yields_for(self, days: Sequence[date]) -> pl.DataFrame:
        wanted = within_a_week(days, -1)
        return self._all(_YIELDS, sorted({day.year for day in wanted}), YIELDS).filter(pl.col("date").is_in(wanted))

    def _all(self, key: str, names: Sequence[object], schema: pl.Schema) -> pl.DataFrame:
        return pl.concat([schema.to_frame(), *(frame for frame in self._get(key, names) if frame is not None)])

    def _get(self, key: str, names: Sequence[object]) -> list[pl.DataFrame | None]:
        unread = [name for name in names if (key, name) not in self._seen]
        for name, stored in zip(unread, self._state.get(key, [f"{self.market}:{n}" for n in unread]), strict=True):
            self._seen[key, name] = None if stored is None else unpack(stored)
        return [self._seen[key, name] for name in names]

    def _put(self, key: str, name: object, frame: pl.DataFrame) -> None:
        self._seen[key, name] = frame
        self._state.put(key, f"{self.market}:{name}", pack(frame))
