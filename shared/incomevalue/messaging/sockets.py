"""A process gets its listening sockets here.

`up` opens each socket itself and hands it down, so that nothing else can take a port between its choice and its use.
"""

import os
import socket

from incomevalue.errors import InputError

#: The environment variable that lists the inherited descriptors, with spaces between them.
INHERITED = "INCOMEVALUE_INHERITED_SOCKETS"


def listen(host: str, port: int, what: str) -> socket.socket:
    """Return the inherited socket on this port, or else a new one. `what` names its use, for the error message."""
    for descriptor in os.environ.get(INHERITED, "").split():
        inherited = socket.socket(fileno=os.dup(int(descriptor)))
        if inherited.getsockname()[1] == port:
            return inherited
        inherited.close()
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        raise InputError(f"cannot serve {what} on {host}:{port}: {error.strerror}") from None
