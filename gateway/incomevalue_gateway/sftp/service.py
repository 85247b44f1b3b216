"""The SFTP server's process is set up and run here."""

import asyncio
import fcntl
import os
import signal
from functools import partial
from pathlib import Path

import asyncssh
from pydantic import Field

from incomevalue.errors import InputError
from incomevalue.messaging.logs import log
from incomevalue.messaging.monitor import start_monitor
from incomevalue.messaging.settings import ProcessSettings
from incomevalue.messaging.sockets import listen
from incomevalue_gateway.sftp.keys import host_keys, key_pairs
from incomevalue_gateway.sftp.logins import LOCKOUTS, Connection, Logins
from incomevalue_gateway.store.folders import Folders

_LOGIN_SECONDS = 30
#: The time between keepalives. A client that misses four in a row is disconnected.
_KEEPALIVE_SECONDS = 30


class SftpSettings(ProcessSettings):
    """The SFTP server has these settings, and no address of Redis."""

    home: Path = Field(description="The gateway's home folder")
    sftp_host: str = Field("127.0.0.1", description="Where the SFTP server listens")
    sftp_port: int = Field(2222, ge=1, le=65535, description="The SFTP server's port")


def serve(settings: SftpSettings) -> None:
    """Serve SFTP until SIGTERM or SIGINT."""
    folders = Folders(settings.home)
    if not (folders.inbox.is_dir() and folders.host_key.parent.is_dir()):
        raise InputError(f"{settings.home}: is not a home folder; `incomevalue init` makes one")
    try:  # the descriptor is never closed, so the lock lasts as long as the process
        fcntl.flock(os.open(folders.host_key.parent, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"{settings.home}: another SFTP server is running on this home") from None
    # With the lock held, any upload that is left can only be one that an earlier process never finished.
    for unfinished in folders.uploads.glob("*"):
        unfinished.unlink()
    asyncio.run(_run(settings, Logins(folders)))


async def _run(settings: SftpSettings, logins: Logins) -> None:
    def problems() -> list[str]:
        try:
            logins.register()
        except (InputError, OSError) as error:
            return [f"no one can log in: {error}"]
        return []

    keys = host_keys(logins.folders)
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    server = await asyncssh.listen(
        sock=listen(settings.sftp_host, settings.sftp_port, "SFTP"),
        server_factory=partial(Connection, logins),
        server_host_keys=key_pairs(keys),
        config=None,
        encoding=None,
        login_timeout=_LOGIN_SECONDS,
        keepalive_interval=_KEEPALIVE_SECONDS,
        keepalive_count_max=4,
        allow_pty=False,
        agent_forwarding=False,
        x11_forwarding=False,
        gss_host=None,
    )
    LOCKOUTS.set_function(lambda: len(logins.locked_out()))
    start_monitor(settings, problems)
    log.info("listening, with the host key %s", " and ".join(key.get_fingerprint() for key in keys))
    await stop.wait()
    server.close()
    for connection in list(logins.open_connections):
        connection.close()
        await connection.wait_closed()
