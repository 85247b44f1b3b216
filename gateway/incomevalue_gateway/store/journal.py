"""All that has been published, in the ledger. The server's public streams are a copy of it."""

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
_COLUMNS = "SELECT number, stream, id, json FROM published"


class Published(NamedTuple):
    number: int
    stream: str
    #: Of its entry on the server, which it has again if it is restored. Empty until it is first sent.
    id: str
    json: bytes


def _digest(json: bytes) -> bytes:
    return hashlib.sha256(json).digest()[:16]


class Journal:
    """Within one of the ledger's transactions. It is the `Hashes` of `messaging.revisions`."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._sql = connection.execute

    def add(self, stream: str, json: bytes, id: str = "") -> None:
        self._sql("INSERT OR IGNORE INTO published VALUES (NULL, ?, ?, ?, ?)", (stream, id, _digest(json), json))

    def find(self, json: bytes) -> Published | None:
        row = self._sql(f"{_COLUMNS} WHERE digest = ?", (_digest(json),)).fetchone()
        return Published(*row) if row else None

    def after(self, stream: str, number: int, most: int = -1) -> list[Published]:
        rows = self._sql(f"{_COLUMNS} WHERE stream = ? AND number > ? ORDER BY number LIMIT ?", (stream, number, most))
        return [Published(*row) for row in rows]

    def take_after(self, stream: str, number: int) -> list[Published]:
        rows = self.after(stream, number)
        self._sql("DELETE FROM published WHERE stream = ? AND number > ?", (stream, number))
        return rows

    def give_id(self, number: int, id: str) -> None:
        self._sql("UPDATE published SET id = ? WHERE number = ?", (id, number))

    def entries(self, stream: str) -> Iterator[dict[bytes, bytes]]:
        return ({b"json": row.json} for row in self.after(stream, 0))

    def get(self, key: str, names: Sequence[str]) -> list[bytes | None]:
        query = "SELECT max(value) FROM hashes WHERE key = ? AND name = ?"
        return [self._sql(query, (key, name)).fetchone()[0] for name in names]

    def all(self, key: str) -> dict[str, bytes]:
        return dict(self._sql("SELECT name, value FROM hashes WHERE key = ?", (key,)))

    def put(self, key: str, name: str, value: bytes | str) -> None:
        self._sql(
            "REPLACE INTO hashes VALUES (?, ?, ?)", (key, name, value.encode() if isinstance(value, str) else value)
        )

    def remove(self, key: str, name: str) -> None:
        self._sql("DELETE FROM hashes WHERE key = ? AND name = ?", (key, name))
