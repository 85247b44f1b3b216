"""This is the app of a service that owns state: quote-ingest or index-publisher.

The state is in the service's own database, and Redis has a copy. Whichever of the two is behind is brought up to date
from the other. So a service with no folder works in just the same way, on a temporary database.
"""

import asyncio
import socket
import time
from typing import IO, Any, ClassVar, Protocol

from incomevalue.errors import InputError
from incomevalue.files.locks import lock_file
from incomevalue.messaging.app import ServiceApp
from incomevalue.messaging.broker import RETRY_SECONDS
from incomevalue.messaging.database import Database, ServiceFolder, no_folder_warning
from incomevalue.messaging.heartbeat import Instance, Lease, Standing
from incomevalue.messaging.logs import log
from incomevalue.messaging.monitor import STUCK
from incomevalue.messaging.settings import StatefulSettings
from incomevalue.messaging.transient import NotYetError

_KEEP_UP = "its copy in Redis"


class Store(Protocol):
    """This is what a service owns. Subscribers find it in FastStream's context, under the name `store`."""

    SCHEMA: ClassVar[str]

    def __init__(self, database: Database, redis: Any, lease: Lease) -> None: ...

    def keep_up(self) -> float:
        """Bring Redis and the database into line. Return the seconds after which to do so again."""


class StatefulApp(ServiceApp):
    """Only one copy of this app works at a time. Another waits as a standby, or is refused."""

    def __init__(self, name: str, settings: StatefulSettings, store_type: type[Store]) -> None:
        super().__init__(name, settings)
        self._folder = ServiceFolder(settings.home, name) if settings.home else None
        self._take_over = settings.take_over
        self._store_type = store_type
        self._folder_lock: IO[bytes] | None = None
        self._standby_for = ""
        self._keeping_up_since: float | None = None
        self.checks.append(self._stuck_problems)

    async def _begin_work(self) -> None:
        """Get the folder and then the lease, as a standby if need be, and bring Redis up to date."""
        if self._folder:
            await self._lock_folder(self._folder)
            where = f"{socket.gethostname()}:{self._folder.path.resolve()}"
        else:
            log.warning(no_folder_warning(self.name))
            where = self.consumer.name
        self._database = await asyncio.to_thread(
            Database, self._folder, self._store_type.SCHEMA, take_over=self._take_over
        )
        standing = Standing(self._database.number("standing"))
        lease = Lease(
            self.redis,
            self.name,
            Instance(where=where, database=self._database.id),
            self.settings.claim_seconds,
            standing=standing,
            take_over=self._take_over,
        )
        self._heartbeat = self._lease = lease
        try:
            await self._until_done("its lease", self._take_lease)
        except InputError:
            if standing == Standing.NEW:
                self._database.set_number("standing", Standing.REFUSED)
            raise
        self._database.set_number("standing", Standing.HAS_HELD)
        self._start_job("its lease", self._beat)
        self.while_starting("starting")

        self._store = self._store_type(self._database, self.redis, lease)
        self.context.set_global("store", self._store)
        await self._until_done(_KEEP_UP, self._keep_up)
        self._start_job(_KEEP_UP, self._keep_up)
        self.consumer.may_work = lambda: lease.is_held() and _KEEP_UP not in self._job_errors

    async def _lock_folder(self, folder: ServiceFolder) -> None:
        try:
            folder.make()
            self._folder_lock = lock_file(folder.lock)
            while self._folder_lock is None:
                self._stand_by(f"the one that is running on {folder.path}")
                await asyncio.sleep(RETRY_SECONDS)
                self._folder_lock = lock_file(folder.lock)
        except OSError as error:
            raise InputError(f"{folder.path}: cannot be used ({error.strerror})") from None

    async def _take_lease(self) -> float:
        while True:
            pause = await self._beat()
            if self._lease.is_held():
                return pause
            self._job_errors.clear()
            if self._lease.standby_for:
                self._stand_by(f"the one at {self._lease.standby_for.where}")
            await asyncio.sleep(pause)

    def _stand_by(self, other: str) -> None:
        """Note that we wait behind another copy. A standby is healthy."""
        self.while_starting(None)
        if other != self._standby_for:
            self._standby_for = other
            log.warning("this %s waits as a standby for %s", self.name, other)

    async def _keep_up(self) -> float:
        if not self._lease.is_held():
            raise NotYetError
        async with self.consumer.lock:
            self._keeping_up_since = time.monotonic()
            try:
                self._database.check_in_place()
                return await asyncio.to_thread(self._store.keep_up)
            finally:
                self._keeping_up_since = None

    def _stuck_problems(self) -> list[str]:
        since = self._keeping_up_since  # read once, since the monitor's threads call this
        if since and time.monotonic() - since > self.settings.stuck_seconds:
            return [f"{STUCK} on {_KEEP_UP}"]
        return []
