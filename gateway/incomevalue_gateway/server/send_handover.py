"""After an upgrade, the gateway sends the earlier market through Redis to a service that does not use this home."""

from typing import Any

from incomevalue.book.arrow_files import read_frame
from incomevalue.files.locks import is_locked
from incomevalue.messaging.database import ServiceFolder
from incomevalue.messaging.events import HandedOver, HistoryHandedOver, InputsHandedOver, pack
from incomevalue.messaging.heartbeat import running_instance
from incomevalue_gateway.store.home import Home


def send_handover(home: Home, redis: Any) -> bool:
    """Send the next table that must go through Redis. Return whether any has yet to be taken.

    The history goes first, or the work from the inputs would be published as if it were new.
    """
    kinds: tuple[type[HandedOver], ...] = (HistoryHandedOver, InputsHandedOver)
    for kind in kinds:
        folder = ServiceFolder(home.root, kind.reader)
        if not folder.awaits_handover():
            continue
        runs_elsewhere = running_instance(redis, kind.reader) and not is_locked(folder.lock)
        if runs_elsewhere and not redis.xlen(kind.stream):
            redis.xadd(kind.stream, kind(subject="", table=pack(read_frame(folder.handover))).to_entry())
        return True
    return False
