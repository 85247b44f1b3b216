"""The ledger keeps the gateway's records in SQLite. The gateway's threads and the operator's commands all use it."""

import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from incomevalue.book.arrow_files import DamagedError
from incomevalue.errors import InputError
from incomevalue.files.locks import lock_file
from incomevalue.messaging.database import FORMAT_VERSION, RESTORE, check_in_place, check_pages
from incomevalue_gateway.store import counters
from incomevalue_gateway.store.disks import full_disks
from incomevalue_gateway.store.records import Housekeeping, MarketView, Stored

R = TypeVar("R", bound=Stored)

#: These statements make a new ledger, and bring one of format 1 or 2 up to date.
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS records (kind TEXT, id TEXT, state TEXT, created REAL, body TEXT, PRIMARY KEY (kind, id));
ALTER TABLE records ADD COLUMN serial INTEGER;
DROP INDEX IF EXISTS by_state;
DROP INDEX IF EXISTS by_feed;
DROP INDEX IF EXISTS unanswered;
DROP INDEX IF EXISTS by_place;
CREATE INDEX by_state ON records (kind, state, serial);
CREATE INDEX by_feed ON records (kind, json_extract(body, '$.feed'), serial);
CREATE INDEX unanswered ON records (kind, json_extract(body, '$.answered'), serial);
{counters.SCHEMA};
PRAGMA user_version = {FORMAT_VERSION}
"""
#: How long a writer waits for each lock.
_PATIENCE_SECONDS = 60


def _state_is_in(states: Sequence[str]) -> str:
    """Return an SQL condition that has a placeholder for each state."""
    placeholders = ", ".join("?" for _ in states)
    return f"state IN ({placeholders})"


def _has_table(execute: Callable[..., sqlite3.Cursor], name: str) -> bool:
    return bool(execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchone())


def _parse_all(kind: type[R], rows: Iterable[tuple[str]]) -> list[R]:
    return [kind.model_validate_json(body) for (body,) in rows]


class Records:
    """Reads and writes records within one transaction.

    A record's kind is stored as the name of its class, so those names must not change.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._sql = connection.execute
        self.counters = counters.Counters(connection)

    def make_tables(self) -> None:
        # The statements run one by one, since `executescript` would end the transaction.
        for statement in _SCHEMA.split(";"):
            self._sql(statement)

    def find(self, kind: type[R], id: str) -> R | None:
        row = self._sql("SELECT body FROM records WHERE kind = ? AND id = ?", (kind.__name__, id)).fetchone()
        return kind.model_validate_json(row[0]) if row else None

    def get(self, kind: type[R], id: str) -> R:
        """Return a record, or raise InputError if there is none."""
        record = self.find(kind, id)
        if record is None:
            raise InputError(f"there is no {kind.__name__.lower()} {id}")
        return record

    def all(self, kind: type[R], *states: str, last: int = -1, **fields: str | bool) -> list[R]:
        """List records in order of arrival.

        If states are given, a record must be in one of them. If fields are given, it must have those values. `last`
        keeps only so many of the newest.
        """
        conditions = ["kind = ?"]
        if states:
            conditions.append(_state_is_in(states))
        conditions += [f"json_extract(body, '$.{name}') = ?" for name in fields]
        query = f"SELECT body FROM records WHERE {' AND '.join(conditions)} ORDER BY serial DESC LIMIT ?"
        newest_first = _parse_all(kind, self._sql(query, (kind.__name__, *states, *fields.values(), last)))
        return newest_first[::-1]

    def after(self, record: R, *states: str) -> list[R]:
        """List the records of the same kind, in these states, that arrived after this one."""
        kind = type(record)
        query = f"SELECT body FROM records WHERE kind = ? AND {_state_is_in(states)} AND serial > ? ORDER BY serial"
        return _parse_all(kind, self._sql(query, (kind.__name__, *states, record.serial)))

    def since(self, kind: type[R], state: str, time: datetime) -> list[R]:
        """List the records in a state that were created after a time."""
        query = "SELECT body FROM records WHERE kind = ? AND state = ? AND created > ? ORDER BY serial"
        return _parse_all(kind, self._sql(query, (kind.__name__, state, time.timestamp())))

    def take_table(self, name: str, columns: str) -> list[tuple[Any, ...]]:
        """Drop a table of an earlier format, and return these columns of its rows. With no such table, return none."""
        if not _has_table(self._sql, name):
            return []
        rows = self._sql(f"SELECT {columns} FROM {name} ORDER BY rowid").fetchall()
        self._sql(f"DROP TABLE {name}")
        return rows

    def market(self) -> MarketView:
        return self.find(MarketView, "market") or MarketView()

    def housekeeping(self) -> Housekeeping:
        return self.find(Housekeeping, "home") or Housekeeping()

    def ids(self, kind: type[Stored]) -> list[str]:
        return [id for (id,) in self._sql("SELECT id FROM records WHERE kind = ?", (kind.__name__,))]

    def count(self, kind: type[Stored], state: str) -> int:
        query = "SELECT count(*) FROM records WHERE kind = ? AND state = ?"
        return int(self._sql(query, (kind.__name__, state)).fetchone()[0])

    def put(self, record: Stored) -> None:
        """Insert or replace a record. It is first given any number that it lacks, such as its `serial`."""
        record.take_numbers(self.counters)
        kind = type(record).__name__
        row = (kind, record.id, record.state, record.created.timestamp(), record.model_dump_json(), record.serial)
        self._sql("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?)", row)

    def delete(self, record: Stored) -> None:
        self._sql("DELETE FROM records WHERE kind = ? AND id = ?", (type(record).__name__, record.id))


class Ledger:
    """Opens the database, and gives transactions on it. Any number of threads and processes may use it at once."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._per_thread = threading.local()
        self._thread_lock = threading.Lock()
        #: A function that is called when a change made through this object is on disk.
        self.on_change: Callable[[], None] = lambda: None
        try:
            self._per_thread.connection = self._connect("rwc")
            version = self.format_version()
            if version == 0:
                with self._write_lock():
                    self._connection().execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:
            raise InputError("; ".join([f"{path}: cannot be opened ({error})", *full_disks(path.parent)])) from None
        except sqlite3.DatabaseError as error:
            raise DamagedError(f"{path}: is damaged ({error}). {RESTORE}") from None
        if version > FORMAT_VERSION:
            raise InputError(f"{path}: has format version {version}, from a later release than this one")
        self._inode = path.stat().st_ino

    def _connect(self, mode: str) -> sqlite3.Connection:
        address = f"{self._path.absolute().as_uri()}?mode={mode}"
        connection = sqlite3.connect(address, uri=True, timeout=_PATIENCE_SECONDS, isolation_level=None)
        connection.execute("PRAGMA synchronous = FULL")
        return connection

    def _connection(self) -> sqlite3.Connection:
        """Return this thread's own connection. Only the first connection, in `__init__`, may create the file."""
        if not hasattr(self._per_thread, "connection"):
            self._per_thread.connection = self._connect("rw")
        return self._per_thread.connection  # type: ignore[no-any-return]

    def format_version(self) -> int:
        """Return the format that the home is in, or 0 for a database with nothing in it."""
        return int(self._connection().execute("PRAGMA user_version").fetchone()[0])

    def has_table(self, name: str) -> bool:
        return _has_table(self._connection().execute, name)

    def check_in_place(self) -> None:
        check_in_place(self._path, self._inode)

    def check_pages(self) -> None:
        check_pages(self._path, self._connection())

    @contextmanager
    def _write_lock(self) -> Iterator[None]:
        """Keep every other writer out, in this process and in others.

        SQLite's own lock is not enough. It is let go before the checkpoint that can follow a commit, and up to version
        3.51.2, a checkpoint that meets another connection's commit can lose data (the "WAL-reset bug").
        """
        if not self._thread_lock.acquire(timeout=_PATIENCE_SECONDS):
            raise sqlite3.OperationalError("database is locked")
        try:
            file_lock = lock_file(self._path.with_suffix(".lock"), _PATIENCE_SECONDS)
            if file_lock is None:
                raise sqlite3.OperationalError("database is locked")
            with file_lock:
                yield
        finally:
            self._thread_lock.release()

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Records]:
        with self._connection() as connection:
            changes_before = connection.total_changes
            connection.execute(begin)
            yield Records(connection)
        # This comes after the commit, so that whoever is woken sees the change.
        if connection.total_changes != changes_before:
            self.on_change()

    def data_version(self) -> int:
        """Return a number that changes whenever another thread or process commits. It reads no record.

        Only numbers that were returned to the same thread can be compared.
        """
        return int(self._connection().execute("PRAGMA data_version").fetchone()[0])

    def reading(self) -> AbstractContextManager[Records]:
        """Begin a transaction that sees the records as they stood at one moment."""
        return self._transaction("BEGIN")

    @contextmanager
    def changing(self) -> Iterator[Records]:
        """Begin a transaction that writes. When it ends, either all of its changes are on disk or none are."""
        with self._write_lock(), self._transaction("BEGIN IMMEDIATE") as records:
            yield records

    def all(self, kind: type[R], *states: str, **fields: str | bool) -> list[R]:
        """Do `Records.all` in a transaction of its own."""
        with self.reading() as records:
            return records.all(kind, *states, last=-1, **fields)

    def all_without_assumptions(self, kind: type[R], *states: str) -> list[R]:
        """List the records in these states without their `assumptions`, which take most of the time to read.

        The records are incomplete, so they must never be stored again.
        """
        body = "json_remove(body, '$.assumptions')"
        query = f"SELECT {body} FROM records WHERE kind = ? AND {_state_is_in(states)} ORDER BY serial"
        rows = self._connection().execute(query, (kind.__name__, *states)).fetchall()
        return _parse_all(kind, rows)

    def get(self, kind: type[R], id: str) -> R:
        """Do `Records.get` in a transaction of its own."""
        with self.reading() as records:
            return records.get(kind, id)

    @contextmanager
    def edit(self, kind: type[R], id: str) -> Iterator[R]:
        """Read a record, let the caller change it, and store it, all in one transaction."""
        with self.changing() as records:
            record = records.get(kind, id)
            yield record
            records.put(record)
