"""From what a submission changed in the store to the work that it causes."""

import time
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import count
from typing import Any, get_args

import polars as pl

from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.market.grids import full_grid_days, quote_grids
from incomevalue.market.published import Market, Record
from incomevalue.market.quotes import settle
from incomevalue.market.rules import CurveRules
from incomevalue.market.supplied import supplied_curves
from incomevalue.market.yields import Treasuries
from incomevalue.messaging.commit import State
from incomevalue.messaging.events import (
    INGEST,
    DaysChanged,
    GridChanged,
    MarketFileReceived,
    PanelsChanged,
    QuotesChanged,
    pack,
)
from quote_ingest.store import MarketStore, within

_DAYS_A_MESSAGE = 60
_COUNTERS = f"{INGEST}:1:counters"


class _InForce(Record):
    rules: CurveRules = CurveRules()
    since: int = 0
    #: The longest that spreads were ever carried, and so how far a withdrawal must reach.
    reach: int = 0


class Changes:
    """One message's changes. Make them in `stores`, and then take `work`."""

    def __init__(self, event: MarketFileReceived, state: State) -> None:
        self.stores: dict[str, MarketStore] = {market: MarketStore(state, market) for market in get_args(Market)}
        #: The latest quotes that are held back on the days that changed; known once the work is.
        self.held: list[pl.DataFrame] = []
        self._subject, self._withdrawal = event.subject, event.withdraws is not None

        # The same file in the same place always causes the same work, so none of it is news a second time.
        self._sequence, self._numbers = event.place or time.time_ns() // 1000, count()
        self._before = self._now = _InForce.model_validate_json(state.get(_COUNTERS, ["rules"])[0] or "{}")
        if event.place and event.place > self._before.since:
            reach = max(self._before.reach, event.rules.spread_days)
            self._now = _InForce(rules=event.rules, since=event.place, reach=reach)
            state.put(_COUNTERS, "rules", self._now.model_dump_json())

    def work(self) -> list[DaysChanged]:
        work: list[DaysChanged] = []
        for store in self.stores.values():
            quoted = store.changed["quotes"] | (within(store.changed["yields"], MAX_AGE.days) & store.days("quotes"))
            curves = self._curve_days(store, quoted) if store.market == "US" else set()
            for days in _batches(quoted | curves):
                work += self._parts(store, sorted(quoted.intersection(days)), sorted(curves.intersection(days)))
        return work

    def _curve_days(self, store: MarketStore, quoted: set[date]) -> set[date]:
        """The days with quotes or a supplied curve that are affected, and those that their spreads are carried to."""
        before, now, reach = self._before.rules, self._now.rules, self._now.reach
        sources = store.days("quotes") | store.days("curve")
        own = quoted | store.changed["curve"]
        carried = within(own, reach) | (store.changed["yields"] & within(store.days("quotes"), reach))
        if now != before:
            own |= {day for day in sources if now.basis_on(day) != before.basis_on(day)}
            further = now.spread_days > before.spread_days
            reached = within(store.days("quotes"), reach)
            carried |= {day for day in reached if further or now.basis_on(day) != before.basis_on(day)}
        open_days = Treasuries(store.yields_for(carried - own)).days if reach else ()
        return own | (carried & {*open_days, *store.changed["yields"]})

    def _parts(self, store: MarketStore, quoted: list[date], curves: list[date]) -> Iterator[DaysChanged]:
        behind = within(curves, -self._now.rules.spread_days)
        standing, held = settle(store.rows("quotes", behind.union(quoted)))
        quotes = standing.filter(pl.col("date").is_in(quoted))
        self.held.append(held.filter(pl.col("date").is_in(quoted)))

        def part(event: type[DaysChanged], what: str, on: list[date], rows: pl.DataFrame, **more: Any) -> DaysChanged:
            afresh = self._withdrawal or bool(store.changed["curve"] and self._now.reach)  # one that ends a carry
            return event(
                subject=self._subject,
                part=f"{event.stream}:{self._sequence}:{next(self._numbers)}",
                sequence=self._sequence,
                afresh=[f"{what}:{store.market}:{day}" for day in on if afresh],
                market=store.market,
                rules=self._now.rules,
                quotes=pack(rows),
                yields=pack(store.yields_for({*on, *rows["date"].unique()})),
                **more,
            )

        if curves:
            supplied = [*supplied_curves(store.rows("curve", behind)).values()]
            yield part(PanelsChanged, "curve", curves, standing, days=curves, supplied=supplied)
        if quoted:
            yield part(QuotesChanged, "index", quoted, quotes)
        full_grids: list[date] = full_grid_days(quote_grids(quotes))["date"].to_list()
        for day in full_grids:
            yield part(GridChanged, "mortality", [day], quotes.filter(date=day))
        if self._withdrawal and (others := [day for day in quoted if day not in full_grids]):
            yield part(GridChanged, "mortality", others, quotes.clear())


def _batches(days: Iterable[date]) -> Iterator[list[date]]:
    ordered = sorted(days)
    return (ordered[start : start + _DAYS_A_MESSAGE] for start in range(0, len(ordered), _DAYS_A_MESSAGE))
