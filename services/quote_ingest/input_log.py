"""The log keeps every market input in quote-ingest's database, in the order in which they were applied."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

from incomevalue.messaging.database import Database
from incomevalue.messaging.events import MarketFileReceived
from incomevalue.messaging.market_reports import MarketIngested

SCHEMA = """
CREATE TABLE inputs (
  number INTEGER PRIMARY KEY, subject TEXT, sha256 TEXT, withdraws TEXT,
  event TEXT, verdict TEXT, checksum TEXT, content BLOB
);
CREATE INDEX by_subject ON inputs (subject);
CREATE INDEX by_sha256 ON inputs (sha256);
CREATE TABLE snapshot (key TEXT, name TEXT, value BLOB)
"""
_SELECT = "SELECT number, event, verdict, checksum, content FROM inputs"


class LoggedInput(NamedTuple):
    """This is one entry of the log."""

    number: int
    event: MarketFileReceived
    #: The report on an input that was refused or was a duplicate. Its content is not kept, and the verdict stands.
    verdict: MarketIngested | None
    #: Whether the content is as it was stored.
    is_intact: bool = True


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class InputLog:
    """This reads and writes the log. Each write is one statement, unless the caller begins a transaction.

    The log may also have a snapshot of the state in Redis. A replay then starts from that.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._sql = database.sql

    def snapshot_number(self) -> int:
        """Return the number of the last input that the snapshot covers, or 0 if there is no snapshot."""
        return self._database.number("snapshot")

    def last_number(self) -> int:
        (last,) = self._sql("SELECT max(number) FROM inputs").fetchone()
        return max(last or 0, self.snapshot_number())

    def append(self, entry: LoggedInput) -> None:
        event = entry.event
        row = (
            entry.number,
            event.subject,
            event.sha256,
            event.withdraws.subject if event.withdraws else None,
            event.model_dump_json(exclude={"content"}),
            entry.verdict.model_dump_json() if entry.verdict else None,
            _checksum(event.content) if entry.is_intact else "",
            event.content,
        )
        self._sql("INSERT INTO inputs VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)

    def replace_content(self, number: int, content: bytes) -> None:
        self._sql("UPDATE inputs SET content = ?, checksum = ? WHERE number = ?", (content, _checksum(content), number))

    def has(self, subject: str) -> bool:
        return bool(self._sql("SELECT 1 FROM inputs WHERE subject = ?", (subject,)).fetchone())

    def is_withdrawn(self, subject: str) -> bool:
        return bool(self._sql("SELECT 1 FROM inputs WHERE withdraws = ?", (subject,)).fetchone())

    def get(self, number: int) -> LoggedInput:
        return next(self._entries("number = ?", number))

    def of_subject(self, subject: str) -> list[LoggedInput]:
        return list(self._entries("subject = ?", subject))

    def of_file(self, sha256: str) -> list[LoggedInput]:
        return list(self._entries("sha256 = ?", sha256))

    def to_replay(self) -> Iterator[LoggedInput]:
        """Yield every entry that a replay would need."""
        return self._entries("number > ?", self.snapshot_number())

    def _entries(self, condition: str, argument: object) -> Iterator[LoggedInput]:
        for number, text, verdict, checksum, content in self._sql(f"{_SELECT} WHERE {condition}", (argument,)):
            event = MarketFileReceived.model_validate_json(text).model_copy(update={"content": content})
            report = MarketIngested.model_validate_json(verdict) if verdict else None
            yield LoggedInput(number, event, report, is_intact=_checksum(content) == checksum)

    def keep_snapshot(self, number: int, hashes: dict[str, dict[str, bytes]]) -> None:
        """Replace the snapshot with these hashes, which are the state after the input of this number."""
        with self._database.changing():
            self._sql("DELETE FROM snapshot")
            for key, fields in hashes.items():
                for name, value in fields.items():
                    self._sql("INSERT INTO snapshot VALUES (?, ?, ?)", (key, name, value))
            self._database.set_number("snapshot", number)

    def snapshot(self) -> Iterator[tuple[str, str, bytes]]:
        """Yield the key, the name and the value of each field in the snapshot."""
        yield from self._sql("SELECT key, name, value FROM snapshot")
