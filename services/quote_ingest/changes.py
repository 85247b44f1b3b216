"""This module turns a submission's changes to the store into work for the other services."""

from collections.abc import Iterable, Iterator
from datetime import date
from itertools import count
from typing import Any, get_args

import polars as pl

from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.market.grids import full_grid_days, quote_grids
from incomevalue.market.published import MarketName, PriceLevel, Record
from incomevalue.market.quotes import standing_and_held
from incomevalue.market.rules import CurveRules
from incomevalue.market.supplied import supplied_curves
from incomevalue.market.yields import Treasuries
from incomevalue.messaging.commit import State
from incomevalue.messaging.events import (
    DaysChanged,
    GridChanged,
    MarketFileReceived,
    PanelsChanged,
    Part,
    PricesChanged,
    QuotesChanged,
    pack,
)
from quote_ingest import keys
from quote_ingest.store import MarketStore, within

_DAYS_PER_MESSAGE = 60


class _RulesInForce(Record):
    """These are the curve's rules, as the newest submission that had any gave them."""

    rules: CurveRules = CurveRules()
    #: The `place` of that submission.
    since: int = 0
    #: The most days that spreads were ever carried, which is how far ahead a withdrawal must reach.
    reach: int = 0


class Changes:
    """This tracks one message's changes. Make them in `stores`, and then call `work`."""

    def __init__(self, event: MarketFileReceived, state: State) -> None:
        self.stores: dict[str, MarketStore] = {market: MarketStore(state, market) for market in get_args(MarketName)}
        #: The latest quotes that are held back on the changed days. `work` fills this in.
        self.held: list[pl.DataFrame] = []
        self._subject = event.subject
        self._is_withdrawal = event.withdraws is not None
        # An input that is replayed has the same place, so its work has the same sequence and revises nothing.
        assert event.place
        self._sequence = event.place
        self._part_numbers = count()

        (stored,) = state.get(keys.COUNTERS, ["rules"])
        self._before = _RulesInForce.model_validate_json(stored or "{}")
        self._now = self._before
        if event.rules and event.place > self._before.since:
            reach = max(self._before.reach, event.rules.spread_days)
            self._now = _RulesInForce(rules=event.rules, since=event.place, reach=reach)
            state.put(keys.COUNTERS, "rules", self._now.model_dump_json())

    @property
    def rules(self) -> CurveRules | None:
        """Return the rules that are now in force, or None if none were ever set."""
        return self._now.rules if self._now.since else None

    def work(self) -> list[Part]:
        """Return the events that recompute every affected date."""
        work: list[Part] = []
        for store in self.stores.values():
            # Quotes may use the yields of up to a week before, so a changed yield affects the week after it.
            after_changed_yields = within(store.changed["yields"], MAX_AGE.days)
            quote_days = store.changed["quotes"] | (after_changed_yields & store.days("quotes"))
            curve_days = self._curve_days(store, quote_days) if store.market == "US" else set()
            for days in _batches(quote_days | curve_days):
                work += self._parts(store, sorted(quote_days & days), sorted(curve_days & days))
        for store in self.stores.values():
            if store.changed["cpi"]:
                work.append(self._prices(store))
        return work

    def _prices(self, store: MarketStore) -> PricesChanged:
        rows = store.cpi().select("month", "level").rows()
        levels = [PriceLevel(market=store.market, date=month, level=level) for month, level in rows]
        return PricesChanged(**self._next_part(PricesChanged), afresh=[f"cpi:{store.market}"], levels=levels)

    def _next_part(self, event: type[Part]) -> dict[str, Any]:
        """Number the next part, and return the fields that identify it."""
        name = f"{event.stream}:{self._sequence}:{next(self._part_numbers)}"
        return {"subject": self._subject, "part": name, "sequence": self._sequence}

    def _curve_days(self, store: MarketStore, quote_days: set[date]) -> set[date]:
        """Return the days whose curve may have changed.

        A day's curve comes either directly from its own quotes or supplied curve, or from an earlier day's spreads,
        carried over its own Treasury yields.
        """
        before = self._before.rules
        now = self._now.rules
        reach = self._now.reach
        source_days = store.days("quotes") | store.days("curve")
        reached_by_quotes = within(store.days("quotes"), reach)

        direct = quote_days | store.changed["curve"]
        carried = within(direct, reach) | (store.changed["yields"] & reached_by_quotes)
        if now != before:
            direct |= {day for day in source_days if now.basis_on(day) != before.basis_on(day)}
            if now.spread_days > before.spread_days:
                carried |= reached_by_quotes
            else:
                carried |= {day for day in reached_by_quotes if now.basis_on(day) != before.basis_on(day)}

        # Spreads are carried only to days that have yields, or that have just lost them.
        treasury_days = set(store.changed["yields"])
        if reach:
            treasury_days.update(Treasuries(store.yields_for(carried - direct)).days)
        return direct | (carried & treasury_days)

    def _parts(self, store: MarketStore, quote_days: list[date], curve_days: list[date]) -> Iterator[DaysChanged]:
        """Yield the events for one batch of days: for its curves, its indices, and each day's implied mortality."""
        spread_source_days = within(curve_days, -self._now.rules.spread_days)
        standing, held = standing_and_held(store.rows("quotes", spread_source_days.union(quote_days)))
        quotes = standing.filter(pl.col("date").is_in(quote_days))
        self.held.append(held.filter(pl.col("date").is_in(quote_days)))

        if curve_days:
            supplied = list(supplied_curves(store.rows("curve", spread_source_days)).values())
            fields = self._fields(PanelsChanged, "curve", store, curve_days, standing)
            yield PanelsChanged(**fields, days=curve_days, supplied=supplied)
        if quote_days:
            yield QuotesChanged(**self._fields(QuotesChanged, "index", store, quote_days, quotes))
        grid_days: list[date] = full_grid_days(quote_grids(quotes))["date"].to_list()
        for day in grid_days:
            yield GridChanged(**self._fields(GridChanged, "mortality", store, [day], quotes.filter(date=day)))
        days_without_grid = [day for day in quote_days if day not in grid_days]
        if self._is_withdrawal and days_without_grid:  # any mortality that they had must be withdrawn
            yield GridChanged(**self._fields(GridChanged, "mortality", store, days_without_grid, quotes.clear()))

    def _fields(
        self, event: type[DaysChanged], kind: str, store: MarketStore, days: list[date], quotes: pl.DataFrame
    ) -> dict[str, Any]:
        """Return the fields that every part about some days has. `kind` is what it will publish."""
        # A supplied curve can stop spreads from being carried, which takes published curves away as a withdrawal does.
        may_end_a_carry = bool(store.changed["curve"]) and self._now.reach > 0
        afresh = []
        if self._is_withdrawal or may_end_a_carry:
            afresh = [f"{kind}:{store.market}:{day}" for day in days]
        return {
            **self._next_part(event),
            "afresh": afresh,
            "market": store.market,
            "rules": self._now.rules,
            "quotes": pack(quotes),
            "yields": pack(store.yields_for({*days, *quotes["date"].unique()})),
        }


def _batches(days: Iterable[date]) -> Iterator[set[date]]:
    """Split days into groups that each fit in a message, the earliest first."""
    ordered = sorted(days)
    for start in range(0, len(ordered), _DAYS_PER_MESSAGE):
        yield set(ordered[start : start + _DAYS_PER_MESSAGE])
