"""The journal keeps all that has been published, in index-publisher's database. Nothing in it is changed in place."""

import json
from datetime import date
from typing import NamedTuple

from incomevalue.market.published import PriceLevel, Publication, YieldCurve
from incomevalue.messaging.database import Database
from incomevalue.messaging.events import PUBLIC, PUBLIC_KINDS
from incomevalue.messaging.history import CURVES

SCHEMA = """
CREATE TABLE published (
  number INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT, id TEXT, json BLOB,
  series TEXT, date TEXT, scope TEXT, revision INTEGER, withdrawn INTEGER
);
CREATE INDEX by_stream ON published (stream, number);
CREATE INDEX by_value ON published (series, date, revision);
CREATE INDEX by_scope ON published (scope);
CREATE TABLE sequences (key TEXT, name TEXT, sequence INTEGER, PRIMARY KEY (key, name))
"""
_SELECT = "SELECT number, stream, id, json FROM published"
#: The condition that a row is the last revision of its series and date, and is not a withdrawal.
_IN_FORCE = """NOT withdrawn AND NOT EXISTS (
  SELECT 1 FROM published AS later
  WHERE later.series = published.series AND later.date = published.date AND later.revision > published.revision
)"""


class Published(NamedTuple):
    """This is one row of the journal: a value that was published on a stream."""

    number: int
    stream: str
    #: The id of its entry in Redis, which it has again if it is restored. It is empty until the row is first sent.
    id: str
    json: bytes

    def value(self) -> Publication:
        return PUBLIC_KINDS[self.stream].model_validate_json(self.json)


def scope_of(value: Publication) -> str:
    """Name a value's kind, market and date, as a part's `afresh` does. A price index is one scope for all its dates."""
    if isinstance(value, PriceLevel):
        return value.series
    kind = value.series.partition(":")[0]
    return f"{kind}:{value.market}:{value.date}"


def parse_sequence(text: bytes) -> int:
    """Read a stored sequence. Formats 1 and 2 kept a value's in a record, beside its revision."""
    stored = json.loads(text)
    return int(stored["sequence"] if isinstance(stored, dict) else stored)


class Journal:
    """This reads and writes the journal. The caller begins any transaction."""

    def __init__(self, database: Database) -> None:
        self._sql = database.sql

    def add(self, value: Publication, text: bytes, id: str = "") -> int:
        """Append a value, with the JSON that subscribers get. Return its row's number."""
        row = (PUBLIC[type(value)], id, text, value.series, str(value.date), scope_of(value), value.revision)
        added = self._sql("INSERT INTO published VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", (*row, value.withdrawn))
        return added.lastrowid or 0

    def add_if_later(self, value: Publication, text: bytes, id: str) -> None:
        """Append a value, unless its revision has been used."""
        last = self.last_revision(value)
        if last is None or value.revision > last.revision:
            self.add(value, text, id)

    def find(self, value: Publication, text: bytes) -> Published | None:
        """Return the row that has just this JSON."""
        return self._first("series = ? AND date = ? AND json = ?", value.series, str(value.date), text)

    def last_revision(self, value: Publication) -> Publication | None:
        """Return what was last published for a value's series and date, even if that is a withdrawal."""
        row = self._first("series = ? AND date = ? ORDER BY revision DESC", value.series, str(value.date))
        return row.value() if row else None

    def in_force(self, scope: str) -> list[Publication]:
        rows = self._sql(f"{_SELECT} WHERE scope = ? AND {_IN_FORCE} ORDER BY number", (scope,))
        return [Published(*row).value() for row in rows]

    def latest(self, series: str, by: date = date.max) -> Published | None:
        """Return the value in force on a series' latest date, up to the date `by`."""
        return self._first(f"series = ? AND date <= ? AND {_IN_FORCE} ORDER BY date DESC", series, str(by))

    def latest_curve(self, by: date) -> YieldCurve | None:
        row = self.latest(CURVES, by)
        return YieldCurve.model_validate_json(row.json) if row else None

    def all_series(self) -> list[str]:
        return [series for (series,) in self._sql("SELECT DISTINCT series FROM published")]

    def _first(self, condition: str, *arguments: object) -> Published | None:
        row = self._sql(f"{_SELECT} WHERE {condition} LIMIT 1", arguments).fetchone()
        return Published(*row) if row else None

    def after(self, stream: str, number: int, most: int = -1) -> list[Published]:
        """List a stream's rows after this number, in order. A `most` of -1 sets no limit."""
        rows = self._sql(f"{_SELECT} WHERE stream = ? AND number > ? ORDER BY number LIMIT ?", (stream, number, most))
        return [Published(*row) for row in rows]

    def take_after(self, stream: str, number: int) -> list[Published]:
        """Remove a stream's rows after this number, and return them."""
        rows = self.after(stream, number)
        self._sql("DELETE FROM published WHERE stream = ? AND number > ?", (stream, number))
        return rows

    def give_id(self, number: int, id: str) -> None:
        self._sql("UPDATE published SET id = ? WHERE number = ?", (id, number))

    def sequence(self, key: str, name: str) -> int:
        """Return the sequence of the newest work on a value or a scope, or 0 if there has been none."""
        row = self._sql("SELECT sequence FROM sequences WHERE key = ? AND name = ?", (key, name)).fetchone()
        return int(row[0]) if row else 0

    def raise_sequence(self, key: str, name: str, sequence: int) -> int:
        """Store a sequence, unless a higher one is stored. Return the one that was there before."""
        before = self.sequence(key, name)
        if sequence > before:
            self._sql("REPLACE INTO sequences VALUES (?, ?, ?)", (key, name, sequence))
        return before
