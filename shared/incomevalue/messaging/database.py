"""A service that keeps state has one SQLite database, in a folder of its own inside the home."""

import atexit
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from incomevalue.book.arrow_files import DamagedError
from incomevalue.errors import InputError
from incomevalue.files.atomic import write_atomically
from incomevalue.messaging.settings import PREFIX

#: The format of the whole home folder: each of its databases, and the files that they name.
FORMAT_VERSION = 3
RESTORE = "Restore the home from a backup"


class ServiceFolder:
    """This says where one service's files are in a home."""

    def __init__(self, home: Path, service: str) -> None:
        self.home = home
        self.path = home.absolute() / "state" / service
        self.database = self.path / "state.db"
        self.lock = self.path / "lock"
        #: What an earlier release kept for the service, until the service has taken it.
        self.handover = self.path / "handover.arrow"
        self._handover_sent = self.path / "handover.sent"
        #: An empty file that records that the database was made. It is outside the folder, so as to outlast it.
        self.made = self.path.with_suffix(".made")

    def make(self) -> None:
        self.path.parent.parent.mkdir(parents=True, exist_ok=True)
        for private in (self.path.parent, self.path):
            private.mkdir(mode=0o700, exist_ok=True)

    def awaits_handover(self) -> bool:
        """Tell whether the service has yet to take that table, either from here or through Redis."""
        return self.handover.exists() and not self._handover_sent.exists()

    def note_handover_sent(self) -> None:
        """Record that the service has had the table through Redis. It is kept, in case it is given this home later."""
        if self.awaits_handover():
            write_atomically(self._handover_sent, b"")


def no_folder_warning(service: str) -> str:
    return (
        f"{service} has no folder, so its state is in Redis alone. If Redis loses data, the market's history can be "
        "lost, and a revision number used again for another value. Start it with --home"
    )


class Database:
    """This is a service's database. With no folder, it is a temporary one, which ends with the process.

    It has one connection, which any thread may use, but only one at a time. The caller must hold the folder's lock.
    """

    def __init__(self, folder: ServiceFolder | None, schema: str, *, take_over: bool = False) -> None:
        self.folder = folder
        if folder and not take_over:
            _require_not_lost(folder)
        name = folder.database if folder else "a temporary database"
        try:
            self._connection = sqlite3.connect(
                folder.database if folder else "", isolation_level=None, check_same_thread=False
            )
            self.sql = self._connection.execute
            self._prepare(schema)
        except sqlite3.OperationalError as error:
            raise InputError(f"{name}: cannot be opened ({error})") from None
        except sqlite3.DatabaseError as error:
            raise DamagedError(f"{name}: is damaged ({error}). {RESTORE}") from None
        # Closing moves SQLite's log into the file. It is done at exit, since no thread can be at work by then.
        atexit.register(self._connection.close)
        if folder:
            check_pages(folder.database, self._connection)
            self._inode = folder.database.stat().st_ino
            if not folder.made.exists():
                write_atomically(folder.made, b"")

    def _prepare(self, schema: str) -> None:
        """Check the format, and make the tables if there are none."""
        (version,) = self.sql("PRAGMA user_version").fetchone()
        if self.folder and version > FORMAT_VERSION:
            raise InputError(
                f"{self.folder.database}: has format version {version}, from a later release than this one"
            )
        self.sql("PRAGMA journal_mode = WAL")
        self.sql("PRAGMA synchronous = FULL")
        if version:
            return
        with self.changing():
            # The statements run one by one, since `executescript` would end the transaction.
            for statement in (*schema.split(";"), "CREATE TABLE numbers (name TEXT PRIMARY KEY, value INTEGER)"):
                self.sql(statement)
            self.set_number("id", secrets.randbits(63))
            self.sql(f"PRAGMA user_version = {FORMAT_VERSION}")

    @property
    def id(self) -> str | None:
        """Return what tells this database, and its backups, from any other. A temporary one has no id."""
        return f"{self.number('id'):016x}" if self.folder else None

    def number(self, name: str) -> int:
        """Return the number that is stored under a name, or 0 if there is none."""
        row = self.sql("SELECT value FROM numbers WHERE name = ?", (name,)).fetchone()
        return int(row[0]) if row else 0

    def set_number(self, name: str, value: int) -> None:
        self.sql("REPLACE INTO numbers VALUES (?, ?)", (name, value))

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Begin a transaction that writes. When it ends, either all of its changes are on disk or none are."""
        with self._connection:
            self.sql("BEGIN IMMEDIATE")
            yield

    def check_in_place(self) -> None:
        if self.folder:
            check_in_place(self.folder.database, self._inode)


def _require_not_lost(folder: ServiceFolder) -> None:
    """Check the file before it is opened. SQLite would make a new one, and delete any log that was left beside it."""
    is_there = folder.database.exists() and folder.database.stat().st_size > 0
    if folder.made.exists() and not is_there:
        raise DamagedError(
            f"{folder.database}: is missing or empty, in a home that has had it. Nothing has been changed. "
            f"{RESTORE}, or start once with {PREFIX}TAKE_OVER=true to go on from what Redis has"
        )


def check_in_place(path: Path, inode: int) -> None:
    """Raise DamagedError if an open database was removed, emptied or replaced: what we write to it would be lost."""
    try:
        status = path.stat()
    except FileNotFoundError:
        status = None
    if status is None or status.st_size == 0 or status.st_ino != inode:
        raise DamagedError(f"{path}: was removed, emptied or replaced while in use. Stop the system. {RESTORE}")


def check_pages(path: Path, connection: sqlite3.Connection) -> None:
    """Raise DamagedError if SQLite finds any page of a database broken. This reads all of it."""
    try:
        (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.OperationalError:  # a busy database or a full disk is not damage
        raise
    except sqlite3.DatabaseError as error:
        verdict = str(error)
    if verdict != "ok":
        raise DamagedError(f"{path}: is damaged ({verdict.splitlines()[-1]}). {RESTORE}")
