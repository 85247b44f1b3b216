"""A session offers SFTP and nothing else.

An upload counts only if the client closes the file itself. asyncssh closes files in the same way when a session is
cut off, so this module hooks into its private handler to tell the two apart. If a new asyncssh broke the hook, it
would fail safe: no upload would count, and so no partial one could.
"""

from collections.abc import Callable
from typing import Any

from asyncssh import SSHReader, SSHServerChannel, SSHWriter
from asyncssh.constants import FXP_CLOSE
from asyncssh.packet import SSHPacket
from asyncssh.sftp import SFTPServerHandler
from asyncssh.stream import SSHServerStreamSession

from incomevalue_gateway.sftp.boxes import Boxes

#: The version of SFTP that OpenSSH speaks, and that every client can.
_VERSION = 3


async def _close(handler: Any, packet: SSHPacket) -> None:
    """Handle a client's request to close a file. The upload is finished first, since closing would discard it."""
    handle = SSHPacket(packet.get_remaining_payload()).get_string()
    try:
        await handler._server.closed_by_the_client(handler._file_handles.get(handle))
    finally:
        await handler._process_close(packet)


class _Handler(SFTPServerHandler):
    _packet_handlers = SFTPServerHandler._packet_handlers | {FXP_CLOSE: _close}

    async def _cleanup(self, exc: Exception | None) -> None:
        """End the session with an exit status. `scp` reports a failure if it gets none."""
        channel = self._server.channel
        channel.exit(0 if exc is None else 1)
        await super()._cleanup(exc)


class Session(SSHServerStreamSession[bytes]):
    """This runs SFTP on one channel, over the file system that `make_boxes` gives."""

    def __init__(self, make_boxes: Callable[[SSHServerChannel[Any]], Boxes], on_end: Callable[[], None]) -> None:
        super().__init__(None)
        self._make_boxes = make_boxes
        self._on_end = on_end

    def subsystem_requested(self, subsystem: str) -> bool:
        return subsystem == "sftp"

    def session_started(self) -> None:
        chan: Any = self._chan
        handler = _Handler(self._make_boxes(chan), SSHReader(self, chan), SSHWriter(self, chan), _VERSION)
        chan.get_connection().create_task(handler.run())

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._on_end()
