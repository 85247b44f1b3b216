"""The journal keeps, in the ledger, all that has been published. The public streams in Redis are a copy of it."""

import hashlib
import sqlite3
from collections.abc import Iterator, Sequence
from typing import NamedTuple

SCHEMA = """
CREATE TABLE IF NOT EXISTS published (
  number INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT, id TEXT, digest BLOB UNIQUE, json BLOB
);
CREATE INDEX IF NOT EXISTS by_stream ON published (stream, number);
CREATE TABLE IF NOT EXISTS hashes (key TEXT, name TEXT, value BLOB, PRIMARY KEY (key, name));
"""
_SELECT = "SELECT number, stream, id, json FROM published"


class Published(NamedTuple):
    """This is one row of the journal: a value that was published on a stream."""

    number: int
    stream: str
    #: The id of its entry in Redis, which it has again if it is restored. It is empty until the row is first sent.
    id: str
    json: bytes


def _digest(json: bytes) -> bytes:
    return hashlib.sha256(json).digest()[:16]


class Journal:
    """Reads and writes the journal, within one of the ledger's transactions.

    `entries`, `get`, `all`, `put` and `remove` mirror Redis's streams and hashes, so that `messaging.revisions` can
    keep its state here.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._sql = connection.execute

    def add(self, stream: str, json: bytes, id: str = "") -> None:
        """Append a value, unless the journal already has one with the same bytes."""
        self._sql("INSERT OR IGNORE INTO published VALUES (NULL, ?, ?, ?, ?)", (stream, id, _digest(json), json))

    def find(self, json: bytes) -> Published | None:
        row = self._sql(f"{_SELECT} WHERE digest = ?", (_digest(json),)).fetchone()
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

    def entries(self, stream: str) -> Iterator[dict[bytes, bytes]]:
        return ({b"json": row.json} for row in self.after(stream, 0))

    def get(self, key: str, names: Sequence[str]) -> list[bytes | None]:
        """Return these fields of a hash, with None for any that it lacks."""
        query = "SELECT max(value) FROM hashes WHERE key = ? AND name = ?"  # max() gives NULL if there is no row
        return [self._sql(query, (key, name)).fetchone()[0] for name in names]

    def all(self, key: str) -> dict[str, bytes]:
        return dict(self._sql("SELECT name, value FROM hashes WHERE key = ?", (key,)))

    def put(self, key: str, name: str, value: bytes | str) -> None:
        if isinstance(value, str):
            value = value.encode()
        self._sql("REPLACE INTO hashes VALUES (?, ?, ?)", (key, name, value))

    def remove(self, key: str, name: str) -> None:
        self._sql("DELETE FROM hashes WHERE key = ? AND name = ?", (key, name))
