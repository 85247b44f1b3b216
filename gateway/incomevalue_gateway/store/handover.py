"""Formats 1 and 2 kept the market in the ledger. The upgrade moves it to the folders of the services that own it."""

import hashlib
import time
from contextlib import suppress

import polars as pl

from incomevalue.book.arrow_files import keep_arrow
from incomevalue.errors import InputError
from incomevalue.files.atomic import sync_folder
from incomevalue.market.published import PriceLevel
from incomevalue.messaging.database import ServiceFolder
from incomevalue.messaging.events import INGEST, MAIN, PUBLIC, PUBLISHER, pack
from incomevalue.messaging.handover import HISTORY, INPUTS, SCOPE_SEQUENCES, VALUE_SEQUENCES
from incomevalue.messaging.market_reports import MarketIngested
from incomevalue_gateway.store.ledger import Records
from incomevalue_gateway.store.paths import HomePaths
from incomevalue_gateway.store.records import Server
from incomevalue_gateway.store.settings import parse_config
from incomevalue_gateway.store.submissions import MarketSubmission

#: The table in which the ledger kept the published values.
JOURNAL = "published"


def hand_over_market(paths: HomePaths, records: Records) -> None:
    """Write the two services' tables, and take the market out of the ledger.

    This is part of the upgrade's transaction. If that is cut short, the tables are written again at the next start.
    """
    server = records.find(Server, "server") or Server()
    files = records.all(MarketSubmission)
    if server.last_place is None:
        _assign_places(files)
    history = records.take_table(JOURNAL, "stream, id, json")
    hashes = records.take_table("hashes", "key, name, value")
    market = records.market()
    logged = _logged(files)
    if logged:
        market.rules_sent = logged[-1].rules

    if any(file.state not in ("queued", "refused") for file in files):
        history += [row for row in hashes if row[0] in (VALUE_SEQUENCES, SCOPE_SEQUENCES)]
        history += _price_levels(server, files)
        _keep(paths, PUBLISHER, pl.DataFrame(history, HISTORY, orient="row"))
        _keep(paths, INGEST, _inputs(paths, logged, files))
    else:
        # Only the gateway `main` kept the market. The curve's rules in any other's settings were not used, and an
        # upgrade must not put them in force.
        with suppress(OSError, InputError):
            config = parse_config(paths.settings, paths.settings.read_bytes(), paths.register, None)
            if config.gateway != MAIN:
                market.rules_sent = config.curve_rules

    records.put(market)
    for file in files:
        if file.came_as_json and not file.sha256:  # format 1 kept no copy of those
            file.is_ours = False
        elif file.can("lose its report"):  # the replay will report it again
            file.lose_report()
        records.put(file)


def _assign_places(files: list[MarketSubmission]) -> None:
    """Give places to the files that format 1 sent, in the order in which they came.

    Its work took the time of ingesting as its sequence. So a file that may still be waiting for that gets the time now.
    """
    place = 0
    for file in sorted(files, key=lambda file: file.state == "sent"):
        if file.state in ("sent", "publishing", "published", "failed") and not file.came_as_json:
            earliest = time.time_ns() // 1000 if file.state == "sent" else file.received
            place = max(earliest, place + 1)
            file.place = place


def _logged(files: list[MarketSubmission]) -> list[MarketSubmission]:
    """Return the submissions that quote-ingest has read, or still may, in the order of their places."""
    logged = []
    for file in files:
        was_never_read = file.state in ("failed", "discarded") and file.parts is None
        if file.place and not was_never_read:
            logged.append(file)
    return sorted(logged, key=lambda file: file.place or 0)


def _price_levels(server: Server, files: list[MarketSubmission]) -> list[tuple[str, str, bytes]]:
    """Return the rows that publish the ledger's price index at once, so that no run finds a curve and lacks the CPI.

    The last row makes the replay's work on prices stale, up to the first file whose prices the ledger had yet to get.
    """
    rows = []
    for month, (_, level) in sorted(server.cpi.items()):
        value = PriceLevel(market="US", date=month, level=level)
        rows.append((PUBLIC[PriceLevel], "", value.model_dump_json().encode()))
    unread = [file.place - 1 for file in files if file.place and file.state == "sent"]
    settled_place = min(unread, default=max(file.place or 0 for file in files))
    return [*rows, (SCOPE_SEQUENCES, "cpi:US", b"%d" % settled_place)]


def _inputs(paths: HomePaths, logged: list[MarketSubmission], files: list[MarketSubmission]) -> pl.DataFrame:
    rows = []
    for file in logged:
        event = file.as_event(b"").model_copy(update={"place": file.place, "rules": file.rules})
        verdict = None
        content: bytes | None = b""
        if file.state in ("duplicate", "refused"):
            report = file.model_dump(include={"notes", "rows", "left_out"}) | {"outcome": file.state}
            verdict = MarketIngested.model_validate(report).model_dump_json()
        elif file.sha256:
            content = _intact_content(paths, [twin for twin in files if twin.sha256 == file.sha256])
        if content is None and file.state == "withdrawn":  # its withdrawal may not be in the log yet
            content = b""
        rows.append((event.model_dump_json(exclude={"content"}), verdict, content))
    return pl.DataFrame(rows, INPUTS, orient="row")


def _intact_content(paths: HomePaths, twins: list[MarketSubmission]) -> bytes | None:
    """Return the content of submissions of one file, from any of their copies that is intact. Else return None."""
    for twin in twins:
        with suppress(FileNotFoundError, NotADirectoryError):
            content = paths.file_of(twin.id).read_bytes()
            if hashlib.sha256(content).hexdigest() == twin.sha256:
                return content
    return None


def _keep(paths: HomePaths, service: str, table: pl.DataFrame) -> None:
    folder = ServiceFolder(paths.root, service)
    folder.make()
    keep_arrow(folder.handover, pack(table))
    sync_folder(paths.state)
