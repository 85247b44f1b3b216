"""Ports that stay ours from the moment they are chosen."""

import socket
import sys

from incomevalue.errors import InputError
from incomevalue.messaging.sockets import listen

LOOPBACK = "127.0.0.1"


def listener(preferred: int, host: str) -> socket.socket:
    """To hand down to a process of ours, on the preferred port if that is free."""
    try:
        return listen(host, preferred, "HTTP")
    except InputError:
        return listen(host, 0, "HTTP")


def reservation(preferred: int = 0) -> socket.socket:
    """For a program that must bind its port itself. While this is open, the system gives the port to no other
    connection or listener, but lets that program have it by number."""
    reserved, host = socket.socket(), LOOPBACK if sys.platform == "linux" else ""  # BSD shares only with a wildcard
    reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        reserved.bind((host, preferred))
    except OSError:
        reserved.bind((host, 0))
    return reserved


def port_of(bound: socket.socket) -> int:
    return int(bound.getsockname()[1])
