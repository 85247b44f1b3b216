"""The gateway's records, in SQLite. The gateway's threads and the operator's commands all go through it."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from incomevalue.book.arrow_files import DamagedError
from incomevalue.errors import InputError
from incomevalue_gateway.store import counters, journal
from incomevalue_gateway.store.disks import full_disks
from incomevalue_gateway.store.locks import lock_file
from incomevalue_gateway.store.records import Housekeeping, Server, Stored

R = TypeVar("R", bound=Stored)

#: Of the whole home folder: this database and the files that it names.
FORMAT_VERSION = 3
#: These statements make a new ledger, and bring one of format 1 or 2 up to date.
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS records (kind TEXT, id TEXT, state TEXT, created REAL, body TEXT, PRIMARY KEY (kind, id));
ALTER TABLE records ADD COLUMN serial INTEGER;
DROP INDEX IF EXISTS by_state;
DROP INDEX IF EXISTS by_feed;
DROP INDEX IF EXISTS unanswered;
CREATE INDEX by_state ON records (kind, state, serial);
CREATE INDEX by_feed ON records (kind, json_extract(body, '$.feed'), serial);
CREATE INDEX unanswered ON records (kind, json_extract(body, '$.answered'), serial);
CREATE INDEX IF NOT EXISTS by_place ON records (kind, json_extract(body, '$.place'));
{journal.SCHEMA}
{counters.SCHEMA};
PRAGMA user_version = {FORMAT_VERSION}
"""
_PATIENCE_SECONDS = 60
_RESTORE = "Restore the home from a backup"


class Records:
    """A record's kind is the name of its class, which therefore must not change."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._sql = connection.execute
        self.journal, self.counters = journal.Journal(connection), counters.Counters(connection)

    def make_tables(self) -> None:
        for statement in _SCHEMA.split(";"):  # one by one, since a script would end the transaction
            self._sql(statement)

    def find(self, kind: type[R], id: str) -> R | None:
        row = self._sql("SELECT body FROM records WHERE kind = ? AND id = ?", (kind.__name__, id)).fetchone()
        return kind.model_validate_json(row[0]) if row else None

    def get(self, kind: type[R], id: str) -> R:
        if (record := self.find(kind, id)) is None:
            raise InputError(f"there is no {kind.__name__.lower()} {id}")
        return record

    def all(self, kind: type[R], *states: str, last: int = -1, **fields: str | bool) -> list[R]:
        """List in order of arrival those with the given states and fields, if any; or only the `last` so many."""
        conditions = [f"state IN ({', '.join('?' * len(states))})"] if states else []
        conditions += [f"json_extract(body, '$.{name}') = ?" for name in fields]
        rows = self._sql(
            f"SELECT body FROM records WHERE {' AND '.join(['kind = ?', *conditions])} ORDER BY serial DESC LIMIT ?",
            (kind.__name__, *states, *fields.values(), last),
        )
        return [kind.model_validate_json(body) for (body,) in rows][::-1]

    def after(self, record: R, *states: str) -> list[R]:
        """Those of its kind, in these states, that arrived after it."""
        kind, marks = type(record), ", ".join("?" * len(states))
        query = f"SELECT body FROM records WHERE kind = ? AND state IN ({marks}) AND serial > ? ORDER BY serial"
        return [kind.model_validate_json(body) for (body,) in self._sql(query, (kind.__name__, *states, record.serial))]

    def since(self, kind: type[R], state: str, time: datetime) -> list[R]:
        query = "SELECT body FROM records WHERE kind = ? AND state = ? AND created > ? ORDER BY serial"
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

    def housekeeping(self) -> Housekeeping:
        return self.find(Housekeeping, "home") or Housekeeping()

    def ids(self, kind: type[Stored]) -> list[str]:
        return [name for (name,) in self._sql("SELECT id FROM records WHERE kind = ?", (kind.__name__,))]

    def count(self, kind: type[Stored], state: str) -> int:
        return int(
            self._sql("SELECT count(*) FROM records WHERE kind = ? AND state = ?", (kind.__name__, state)).fetchone()[0]
        )

    def put(self, record: Stored) -> None:
        record.take_numbers(self.counters)
        row = (type(record).__name__, record.id, record.state, record.created.timestamp(), record.model_dump_json())
        self._sql("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?)", (*row, record.serial))

    def delete(self, record: Stored) -> None:
        self._sql("DELETE FROM records WHERE kind = ? AND id = ?", (type(record).__name__, record.id))


class Ledger:
    def __init__(self, path: Path) -> None:
        self._path, self._local, self._writing = path, threading.local(), threading.Lock()
        #: Called when a change made through this ledger is on disk.
        self.on_change: Callable[[], None] = lambda: None
        try:
            self._local.connection = self._connect("rwc")
            version = self.format_version()
            if version == 0:
                with self._alone():
                    self._connection().execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:
            raise InputError("; ".join([f"{path}: cannot be opened ({error})", *full_disks(path.parent)])) from None
        except sqlite3.DatabaseError as error:
            raise DamagedError(f"{path}: is damaged ({error}). {_RESTORE}") from None
        if version > FORMAT_VERSION:
            raise InputError(f"{path}: has format version {version}, from a later release than this one")
        self._inode = path.stat().st_ino

    def _connect(self, mode: str) -> sqlite3.Connection:
        address = f"{self._path.absolute().as_uri()}?mode={mode}"
        connection = sqlite3.connect(address, uri=True, timeout=_PATIENCE_SECONDS, isolation_level=None)
        connection.execute("PRAGMA synchronous = FULL")
        return connection

    def _connection(self) -> sqlite3.Connection:
        """Each thread has its own."""
        if not hasattr(self._local, "connection"):
            self._local.connection = self._connect("rw")
        return self._local.connection  # type: ignore[no-any-return]

    def format_version(self) -> int:
        """It is 0 for a database with nothing in it."""
        return int(self._connection().execute("PRAGMA user_version").fetchone()[0])

    def check_in_place(self) -> None:
        """Raise DamagedError if the file was removed, emptied or replaced: what we wrote to it would then be lost."""
        try:
            found = self._path.stat()
        except FileNotFoundError:
            found = None
        if found is None or found.st_size == 0 or found.st_ino != self._inode:
            raise DamagedError(
                f"{self._path}: was removed, emptied or replaced while in use. Stop the system. {_RESTORE}"
            )

    def check_pages(self) -> None:
        """Raise DamagedError if SQLite finds any page of the database broken. This reads all of it."""
        try:
            (found,) = self._connection().execute("PRAGMA quick_check(1)").fetchone()
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError as error:
            found = str(error)
        if found != "ok":
            raise DamagedError(f"{self._path}: is damaged ({found.splitlines()[-1]}). {_RESTORE}")

    @contextmanager
    def _alone(self) -> Iterator[None]:
        """Keep every other writer out, in this process and in others.

        SQLite's own lock is not enough. It is let go before the checkpoint that can follow a commit, and up to version
        3.51.2, a checkpoint that meets another connection's commit can lose data (the "WAL-reset bug").
        """
        if not self._writing.acquire(timeout=_PATIENCE_SECONDS):
            raise sqlite3.OperationalError("database is locked")
        try:
            if (lock := lock_file(self._path.with_suffix(".lock"), _PATIENCE_SECONDS)) is None:
                raise sqlite3.OperationalError("database is locked")
            with lock:
                yield
        finally:
            self._writing.release()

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

    @contextmanager
    def changing(self) -> Iterator[Records]:
        """All of it happens, on disk, or none of it."""
        with self._alone(), self._transaction("BEGIN IMMEDIATE") as records:
            yield records

    def all(self, kind: type[R], *states: str, **fields: str | bool) -> list[R]:
        with self.reading() as records:
            return records.all(kind, *states, last=-1, **fields)

    def outlines(self, kind: type[R], *states: str) -> list[R]:
        """To look at, not to store: as `all`, without their `assumptions`, which take most of the time to read."""
        brief, marks = "json_remove(body, '$.assumptions')", ", ".join("?" * len(states))
        query = f"SELECT {brief} FROM records WHERE kind = ? AND state IN ({marks}) ORDER BY serial"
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
