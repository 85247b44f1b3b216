"""A listening socket: the one that `up` opened for this process, or else a new one.

`up` opens each socket itself and hands it down, so that nothing else can take a port between its choice and its use.
"""

import os
import socket

from incomevalue.errors import InputError

#: The descriptors handed down, with spaces between them.
INHERITED = "INCOMEVALUE_INHERITED_SOCKETS"


def listen(host: str, port: int, what: str) -> socket.socket:
    for descriptor in os.environ.get(INHERITED, "").split():
        inherited = socket.socket(fileno=os.dup(int(descriptor)))
        if inherited.getsockname()[1] == port:
            return inherited
        inherited.close()
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=1024
        )
    except OSError as error:
        raise InputError(f"cannot serve {what} on {host}:{port}: {error.strerror}") from None
