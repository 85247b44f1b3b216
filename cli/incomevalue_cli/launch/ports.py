"""A port is held from the moment that it is chosen, so that no other program can take it before it is used."""

import socket
import sys

from incomevalue.errors import InputError
from incomevalue.messaging.sockets import listen

LOOPBACK = "127.0.0.1"


def listener(preferred: int, host: str) -> socket.socket:
    """Open an HTTP socket for a child process to inherit: on the preferred port if that is free, or else on any."""
    try:
        return listen(host, preferred, "HTTP")
    except InputError:
        return listen(host, 0, "HTTP")


def reservation(preferred: int = 0) -> socket.socket:
    """Reserve a port, the preferred one if it is free, for a program that must bind the port itself.

    While the returned socket is open, the system picks that port for no one, but a program can still bind it by number.
    """
    host = LOOPBACK if sys.platform == "linux" else ""  # BSD lets a port be shared only with a wildcard address
    reserved = socket.socket()
    reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        reserved.bind((host, preferred))
    except OSError:
        reserved.bind((host, 0))
    return reserved


def port_of(bound: socket.socket) -> int:
    return int(bound.getsockname()[1])
