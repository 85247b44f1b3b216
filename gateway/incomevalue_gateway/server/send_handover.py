"""After an upgrade, the gateway sends the earlier market through Redis to a service that does not use this home."""

from typing import Any

from incomevalue.book.arrow_files import read_frame
from incomevalue.files.locks import is_locked
from incomevalue.messaging.database import ServiceFolder
from incomevalue.messaging.events import HandedOver, HistoryHandedOver, InputsHandedOver, pack
from incomevalue.messaging.heartbeat import running_instance
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import MarketView


def awaits_handover(home: Home, market: MarketView, service: str) -> bool:
    """Tell whether a service has yet to take the table that the upgrade left for it."""
    return service not in market.handed_over and ServiceFolder(home.root, service).handover.exists()


def send_handover(home: Home, redis: Any, market: MarketView) -> bool:
    """Send the next table that must go through Redis. Return whether any has yet to be taken.

    The history goes first, or the work from the inputs would be published as if it were new. A table that is sent
    stays in the home, in case its service is given this home later.
    """
    kinds: tuple[type[HandedOver], ...] = (HistoryHandedOver, InputsHandedOver)
    for kind in kinds:
        if not awaits_handover(home, market, kind.reader):
            continue
        folder = ServiceFolder(home.root, kind.reader)
        runs_elsewhere = running_instance(redis, kind.reader) and not is_locked(folder.lock)
        if runs_elsewhere and not redis.xlen(kind.stream):
            redis.xadd(kind.stream, kind(subject="", table=pack(read_frame(folder.handover))).to_entry())
        return True
    return False
