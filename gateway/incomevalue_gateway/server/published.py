"""A gateway reads the curves and the consumer prices from the public streams, as any subscriber does."""

import datetime as dt
import json
from typing import Any

import polars as pl

from incomevalue.actuarial.contracts import MAX_CPI
from incomevalue.market.cpi import CPI, current_rate
from incomevalue.market.published import PriceLevel, YieldCurve
from incomevalue.messaging.events import STAMP
from incomevalue.messaging.history import History
from incomevalue_gateway.store.records import MarketView

_US_PRICES = "cpi:US"
#: The key under which, in format 2, the gateway that kept the market told the others of it.
_FORMAT_2_BOARD = "gateway:2:board"


class PublishedMarket(History):
    """This is a copy of the two streams that runs need."""

    def __init__(self, redis: Any) -> None:
        super().__init__(redis, [YieldCurve, PriceLevel])

    def refresh_whole(self, market: MarketView) -> bool:
        """Read what is new. Return whether the copy is whole, and has all that the gateway has heard was published.

        It is not if Redis has gone back in time and index-publisher has yet to restore it. A curve in it may then be
        one that has since been corrected.
        """
        while True:
            stamp = self._redis.get(STAMP)
            self.refresh()
            if self._redis.get(STAMP) == stamp:
                return bool(stamp) and int(stamp) >= market.stamp

    def lacks_earlier_prices(self) -> bool:
        """Tell whether another gateway had consumer prices before an upgrade, and has yet to hand them over."""
        if self.revisions(_US_PRICES):
            return False
        return bool(json.loads(self._redis.get(_FORMAT_2_BOARD) or "{}").get("server", {}).get("cpi"))

    def cpi_rate(self, on: dt.date) -> float | None:
        """Return the current rate of US inflation on a date, or None if there is none or it is beyond belief."""
        levels = map(PriceLevel.model_validate_json, self.by_date(_US_PRICES).values())
        rows = [(level.market, level.date, level.level, 0) for level in levels]
        current = current_rate(pl.DataFrame(rows, CPI, orient="row"), on)
        if current and abs(current.rate) <= MAX_CPI:
            return round(current.rate, 8)
        return None
