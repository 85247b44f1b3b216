"""From a file that has been read to the work that it causes."""

import secrets
import time
from collections.abc import Iterator
from datetime import date

import polars as pl

from incomevalue.files.market import MarketFile
from incomevalue.market.implied import full_grid_days, quote_grids
from incomevalue.market.panel import IN_PANEL
from incomevalue.market.quotes import describe_held, settle
from incomevalue.messaging.commit import State
from incomevalue.messaging.events import (
    INGEST,
    DaysChanged,
    GridChanged,
    MarketIngested,
    PanelsChanged,
    QuotesChanged,
    pack,
)
from quote_ingest.store import MarketStore

_DAYS_A_MESSAGE = 60
_COUNTERS = f"{INGEST}:1:counters"


def take_in(file: MarketFile, subject: str, state: State) -> tuple[list[DaysChanged], MarketIngested]:
    (last,) = state.get(_COUNTERS, ["sequence"])
    sequence = max(int(last or 0) + 1, time.time_ns() // 1000)  # by the clock, so that it rises even past a lost server
    state.put(_COUNTERS, "sequence", str(sequence))

    report = {"subject": subject, "outcome": "accepted", "rows": file.rows.height, "left_out": file.rejected}
    if file.kind == "cpi":  # only runs use it, so it goes straight on to the gateway
        us = file.rows.filter(market="US").select("month", "level", "received")
        return [], MarketIngested.model_validate(report | {"notes": file.notes, "cpi": us.rows()})

    changes: list[DaysChanged] = []
    held = []
    for (market,), rows in file.rows.partition_by("market", as_dict=True).items():
        store = MarketStore(state, market)
        days = store.add_quotes(rows) if file.kind == "quotes" else store.add_yields(rows)
        for start in range(0, len(days), _DAYS_A_MESSAGE):
            standing, held_back = settle(store.quotes(days[start : start + _DAYS_A_MESSAGE]))
            held.append(held_back)
            changes += _changes(store, standing, subject, sequence)
    notes = file.notes
    if file.kind == "quotes":  # these quotes can also show an earlier one to be far off, so all are described
        notes = notes + describe_held(all_held := pl.concat(held))
        report["left_out"] = file.rejected + all_held.filter(received=file.rows["received"][0]).height
    return changes, MarketIngested.model_validate(report | {"notes": notes, "parts": [c.part for c in changes]})


def _changes(store: MarketStore, quotes: pl.DataFrame, subject: str, sequence: int) -> Iterator[DaysChanged]:
    full_grids: list[date] = full_grid_days(quote_grids(quotes))["date"].to_list()
    for event, rows in (
        (PanelsChanged, quotes.filter(IN_PANEL)),
        (QuotesChanged, quotes),
        *((GridChanged, quotes.filter(date=day)) for day in full_grids),
    ):
        if rows.height:
            yield event(
                subject=subject,
                part=f"{event.stream}:{secrets.token_hex(6)}",
                sequence=sequence,
                market=store.market,
                quotes=pack(rows),
                yields=pack(store.yields_for(rows["date"].unique().to_list())),
            )
