"""The public streams in memory, from which runs take their curve and HTTP its answers."""

import threading
from bisect import bisect_right
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.market.published import Publication, YieldCurve
from incomevalue.messaging.events import PUBLIC, id_parts
from incomevalue.messaging.logs import log

_PAGE = 2000
CURVES = "curve:US"


class StreamEntry(NamedTuple):
    id: tuple[int, int]
    json: bytes


class History:
    def __init__(self, redis: Any, kinds: Iterable[type[Publication]] = PUBLIC) -> None:
        self._redis, self._kinds = redis, {PUBLIC[kind]: kind for kind in kinds}
        self._lock, self._reading = threading.Lock(), threading.Lock()
        self._forget()

    def _forget(self) -> None:
        with self._lock:
            self.loaded = False
            self._entries: dict[str, list[StreamEntry]] = {stream: [] for stream in self._kinds}
            self._read_to: dict[str, bytes] = dict.fromkeys(self._kinds, b"0")
            self._last_read: dict[str, tuple[bytes, dict[bytes, bytes]]] = {}
            self._in_force: dict[str, dict[date, bytes]] = {}
            self._revisions: dict[str, dict[tuple[date, int], bytes]] = {}

    def refresh(self) -> None:
        """Public streams are never trimmed, so if the last entry read has gone, the server has lost its data.

        The whole entry is compared, since a server that has lost one can give its id to another.
        """
        with self._reading:
            if any(self._redis.xrange(s, last[0], last[0]) != [last] for s, last in self._last_read.items()):
                self._forget()
            while pages := self._redis.xread(self._read_to, count=_PAGE):
                with self._lock:
                    for stream, entries in pages:
                        for entry_id, fields in entries:
                            self._add(stream.decode(), entry_id, fields.get(b"json", b""))
                        self._last_read[stream.decode()] = entries[-1]
            self.loaded = True

    def await_news(self, seconds: float) -> None:
        self._redis.xread(dict(self._read_to), count=1, block=int(1000 * seconds))

    def _add(self, stream: str, entry_id: bytes, json: bytes) -> None:
        self._read_to[stream] = entry_id
        try:
            value = self._kinds[stream].model_validate_json(json)
        except ValueError:
            return log.error("%s %s is not one of our publications, and is passed over", stream, entry_id.decode())
        self._entries[stream].append(StreamEntry(id_parts(entry_id.decode()), json))
        self._revisions.setdefault(value.series, {})[value.date, value.revision] = json
        self._in_force.setdefault(value.series, {})[value.date] = json  # revisions are published in order
        if value.withdrawn:
            del self._in_force[value.series][value.date]

    def after(self, stream: str, entry_id: tuple[int, int], most: int) -> list[StreamEntry]:
        entries = self._entries[stream]
        start = bisect_right(entries, entry_id, key=lambda entry: entry.id)
        return entries[start : start + most]

    def last_id(self, stream: str) -> tuple[int, int]:
        return entries[-1].id if (entries := self._entries[stream]) else (0, 0)

    def names(self) -> list[str]:
        with self._lock:
            return sorted(name for name, dates in self._in_force.items() if dates)

    def by_date(self, series: str) -> dict[date, bytes]:
        """The revision in force on each date, oldest first."""
        with self._lock:
            return dict(sorted(self._in_force.get(series, {}).items()))

    def revisions(self, series: str) -> dict[tuple[date, int], bytes]:
        """All that there have been, withdrawn or not, by date and revision."""
        with self._lock:
            return dict(sorted(self._revisions.get(series, {}).items()))

    def latest_curve(self, by: date = date.max) -> YieldCurve | None:
        with self._lock:
            curves = self._in_force.get(CURVES, {})
            day = max((day for day in curves if day <= by), default=None)
        return YieldCurve.model_validate_json(curves[day]) if day else None

    def curve_for(self, on: date) -> YieldCurve | None:
        """The one that a valuation uses: the latest on or before its date, if that is recent enough."""
        curve = self.latest_curve(on)
        return curve if curve and on - curve.date <= MAX_AGE else None
