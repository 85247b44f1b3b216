"""The public streams are copied into memory here. Runs take their curve from the copy, and HTTP its answers."""

import threading
from bisect import bisect_right
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.market.published import Publication, YieldCurve
from incomevalue.messaging.events import CALCULATED, PUBLIC, id_parts
from incomevalue.messaging.logs import log

_PAGE_SIZE = 2000
#: The name of the series of curves.
CURVES = "curve:US"


class StreamEntry(NamedTuple):
    id: tuple[int, int]
    json: bytes


class History:
    """This holds everything of the given kinds that has been published, as of the last `refresh`."""

    def __init__(self, redis: Any, kinds: Iterable[type[Publication]] = CALCULATED) -> None:
        self._redis = redis
        self._kinds = {PUBLIC[kind]: kind for kind in kinds}
        #: The lock on the data. It is never held while waiting for Redis, so a slow Redis blocks no reader.
        self._lock = threading.Lock()
        self._refresh_lock = threading.Lock()
        self._forget()

    def _forget(self) -> None:
        with self._lock:
            self.loaded = False
            # These three are keyed by stream.
            self._entries: dict[str, list[StreamEntry]] = {stream: [] for stream in self._kinds}
            self._read_to: dict[str, bytes] = dict.fromkeys(self._kinds, b"0")
            self._last_read: dict[str, tuple[bytes, dict[bytes, bytes]]] = {}
            # These two are keyed by series, and hold JSON.
            self._in_force: dict[str, dict[date, bytes]] = {}
            self._revisions: dict[str, dict[tuple[date, int], bytes]] = {}

    def refresh(self) -> None:
        """Read whatever is new. If Redis has lost data, start again from the beginning."""
        with self._refresh_lock:
            if self._redis_lost_data():
                self._forget()
            while pages := self._redis.xread(self._read_to, count=_PAGE_SIZE):
                with self._lock:
                    for stream, entries in pages:
                        for entry_id, fields in entries:
                            self._add(stream.decode(), entry_id, fields.get(b"json", b""))
                        self._last_read[stream.decode()] = entries[-1]
            self.loaded = True

    def _redis_lost_data(self) -> bool:
        """Say whether the last entry read from any stream has gone. Public streams are never trimmed.

        The whole entry is compared, since Redis can give a lost entry's id to another.
        """
        for stream, (entry_id, fields) in self._last_read.items():
            if self._redis.xrange(stream, entry_id, entry_id) != [(entry_id, fields)]:
                return True
        return False

    def await_news(self, seconds: float) -> None:
        """Block until there is something new to read, or the time is up."""
        self._redis.xread(dict(self._read_to), count=1, block=int(1000 * seconds))

    def _add(self, stream: str, entry_id: bytes, json: bytes) -> None:
        self._read_to[stream] = entry_id
        try:
            value = self._kinds[stream].model_validate_json(json)
        except ValueError:
            log.error("%s %s is not one of our publications, and is passed over", stream, entry_id.decode())
            return
        self._entries[stream].append(StreamEntry(id_parts(entry_id.decode()), json))
        self._revisions.setdefault(value.series, {})[value.date, value.revision] = json
        self._in_force.setdefault(value.series, {})[value.date] = json  # revisions are published in order
        if value.withdrawn:
            del self._in_force[value.series][value.date]

    def after(self, stream: str, entry_id: tuple[int, int], most: int) -> list[StreamEntry]:
        """Return up to `most` of the entries that follow an id."""
        entries = self._entries[stream]
        start = bisect_right(entries, entry_id, key=lambda entry: entry.id)
        return entries[start : start + most]

    def last_id(self, stream: str) -> tuple[int, int]:
        entries = self._entries[stream]
        return entries[-1].id if entries else (0, 0)

    def names(self) -> list[str]:
        """List the series that have a value in force."""
        with self._lock:
            return sorted(name for name, dates in self._in_force.items() if dates)

    def by_date(self, series: str) -> dict[date, bytes]:
        """Return the JSON of the revision in force on each date, oldest first."""
        with self._lock:
            return dict(sorted(self._in_force.get(series, {}).items()))

    def revisions(self, series: str) -> dict[tuple[date, int], bytes]:
        """Return the JSON of every revision, withdrawn or not, by date and revision number."""
        with self._lock:
            return dict(sorted(self._revisions.get(series, {}).items()))

    def latest_curve(self, by: date = date.max) -> YieldCurve | None:
        """Return the latest curve on or before a date, however old it is."""
        with self._lock:
            curves = self._in_force.get(CURVES, {})
            day = max((day for day in curves if day <= by), default=None)
        if day is None:
            return None
        return YieldCurve.model_validate_json(curves[day])

    def curve_for(self, on: date) -> YieldCurve | None:
        """Return the curve that a valuation uses: the latest on or before its date, if that is recent enough."""
        curve = self.latest_curve(on)
        if curve and on - curve.date <= MAX_AGE:
            return curve
        return None
