"""The gateway's records, in SQLite. The gateway's threads and the operator's commands all go through it."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from incomevalue.errors import InputError
from incomevalue_gateway.store import journal
from incomevalue_gateway.store.records import Server, Stored

R = TypeVar("R", bound=Stored)

#: Of the whole home folder: this database and the files that it names.
FORMAT_VERSION = 2
_SCHEMA = f"""
PRAGMA journal_mode = WAL;
CREATE TABLE IF NOT EXISTS records (kind TEXT, id TEXT, state TEXT, created REAL, body TEXT, PRIMARY KEY (kind, id));
CREATE INDEX IF NOT EXISTS by_state ON records (kind, state, created);
CREATE INDEX IF NOT EXISTS by_feed ON records (kind, json_extract(body, '$.feed'), created);
CREATE INDEX IF NOT EXISTS unanswered ON records (kind, json_extract(body, '$.answered'), created);
CREATE INDEX IF NOT EXISTS by_place ON records (kind, json_extract(body, '$.place'));
{journal.SCHEMA}
PRAGMA user_version = {FORMAT_VERSION};
"""


class Records:
    """A record's kind is the name of its class, which therefore must not change."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._sql, self.journal = connection.execute, journal.Journal(connection)

    def find(self, kind: type[R], id: str) -> R | None:
        row = self._sql("SELECT body FROM records WHERE kind = ? AND id = ?", (kind.__name__, id)).fetchone()
        return kind.model_validate_json(row[0]) if row else None

    def get(self, kind: type[R], id: str) -> R:
        if (record := self.find(kind, id)) is None:
            raise InputError(f"there is no {kind.__name__.lower()} {id}")
        return record

    def all(self, kind: type[R], *states: str, last: int = -1, **fields: str | bool) -> list[R]:
        """Oldest first. Only those in the given states and with the given fields, if any; only the `last` so many."""
        conditions = [f"state IN ({', '.join('?' * len(states))})"] if states else []
        conditions += [f"json_extract(body, '$.{name}') = ?" for name in fields]
        rows = self._sql(
            f"SELECT body FROM records WHERE {' AND '.join(['kind = ?', *conditions])} ORDER BY created DESC LIMIT ?",
            (kind.__name__, *states, *fields.values(), last),
        )
        return [kind.model_validate_json(body) for (body,) in rows][::-1]

    def since(self, kind: type[R], state: str, time: datetime) -> list[R]:
        query = "SELECT body FROM records WHERE kind = ? AND state = ? AND created > ? ORDER BY created"
        return [
            kind.model_validate_json(body) for (body,) in self._sql(query, (kind.__name__, state, time.timestamp()))
        ]

    def placed_after(self, kind: type[R], place: int) -> R | None:
        """The one with the next `place`."""
        query = "SELECT body FROM records WHERE kind = ? AND {0} > ? ORDER BY {0} LIMIT 1"
        row = self._sql(query.format("json_extract(body, '$.place')"), (kind.__name__, place)).fetchone()
        return kind.model_validate_json(row[0]) if row else None

    def server(self) -> Server:
        return self.find(Server, "server") or Server()

    def count(self, kind: type[Stored], state: str) -> int:
        return int(
            self._sql("SELECT count(*) FROM records WHERE kind = ? AND state = ?", (kind.__name__, state)).fetchone()[0]
        )

    def put(self, record: Stored) -> None:
        row = (type(record).__name__, record.id, record.state, record.created.timestamp(), record.model_dump_json())
        self._sql("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?)", row)

    def delete(self, record: Stored) -> None:
        self._sql("DELETE FROM records WHERE kind = ? AND id = ?", (type(record).__name__, record.id))


class Ledger:
    def __init__(self, path: Path) -> None:
        self._path, self._local = path, threading.local()
        #: Called when a change made through this ledger is on disk.
        self.on_change: Callable[[], None] = lambda: None
        (version,) = self._connection().execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise InputError(f"{path}: has format version {version}, from a later release than this one")
        # Version 2 only adds: the journal's tables, and to the records, states and fields with defaults.
        if version < FORMAT_VERSION or not self._connection().execute("PRAGMA table_info(hashes)").fetchall():
            self._connection().executescript(_SCHEMA)

    def _connection(self) -> sqlite3.Connection:
        """One for each thread."""
        if not hasattr(self._local, "connection"):
            connection = sqlite3.connect(self._path, timeout=60, isolation_level=None)
            connection.execute("PRAGMA synchronous = FULL")
            self._local.connection = connection
        return self._local.connection  # type: ignore[no-any-return]

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Records]:
        with self._connection() as connection:
            before = connection.total_changes
            connection.execute(begin)
            yield Records(connection)
        if connection.total_changes != before:
            self.on_change()

    def version(self) -> int:
        """Differs, for one thread, once any other thread or process has made a change. It reads no record."""
        return int(self._connection().execute("PRAGMA data_version").fetchone()[0])

    def reading(self) -> AbstractContextManager[Records]:
        return self._transaction("BEGIN")

    def changing(self) -> AbstractContextManager[Records]:
        """All of it happens, on disk, or none of it."""
        return self._transaction("BEGIN IMMEDIATE")

    def all(self, kind: type[R], *states: str, **fields: str | bool) -> list[R]:
        with self.reading() as records:
            return records.all(kind, *states, last=-1, **fields)

    def outlines(self, kind: type[R], *states: str) -> list[R]:
        """To look at, not to store: as `all`, without their `assumptions`, which take most of the time to read."""
        brief, marks = "json_remove(body, '$.assumptions')", ", ".join("?" * len(states))
        query = f"SELECT {brief} FROM records WHERE kind = ? AND state IN ({marks}) ORDER BY created"
        rows = self._connection().execute(query, (kind.__name__, *states)).fetchall()
        return [kind.model_validate_json(body) for (body,) in rows]

    def get(self, kind: type[R], id: str) -> R:
        with self.reading() as records:
            return records.get(kind, id)

    @contextmanager
    def edit(self, kind: type[R], id: str) -> Iterator[R]:
        with self.changing() as records:
            yield (record := records.get(kind, id))
            records.put(record)
