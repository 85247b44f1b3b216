"""The ledger keeps a few counters, which only ever rise."""

import sqlite3
from typing import Literal

SCHEMA = "CREATE TABLE counters (name TEXT PRIMARY KEY, value INTEGER)"
#: Each counter is named for the field that it supplies: `Stored.serial`, `Run.turn` and `MarketSubmission.received`.
CounterName = Literal["serial", "turn", "received"]


class Counters:
    """Reads and advances the counters, within one of the ledger's transactions."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._sql = connection.execute

    def last(self, name: CounterName) -> int:
        row = self._sql("SELECT value FROM counters WHERE name = ?", (name,)).fetchone()
        return int(row[0]) if row else 0

    def raise_to(self, name: CounterName, value: int) -> None:
        """Set a counter to this value, unless it is already higher."""
        self._sql("REPLACE INTO counters VALUES (?, ?)", (name, max(value, self.last(name))))

    def next(self, name: CounterName, at_least: int = 1) -> int:
        """Advance a counter, and return its new value."""
        value = max(self.last(name) + 1, at_least)
        self.raise_to(name, value)
        return value
