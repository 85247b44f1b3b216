"""Commands that run the system."""

import os
import signal
import threading
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from incomevalue.errors import InputError
from incomevalue.messaging.access import USERS, password_variable
from incomevalue_cli.commands.options import HomeFolder
from incomevalue_cli.launch.server import server_command
from incomevalue_cli.launch.system import System, service_command
from incomevalue_gateway.store.home import Home

Port = Annotated[int | None, Option(min=0, max=65535, help="For the page and the HTTP feed; else 8750 or a free one.")]


def announce(message: str) -> None:
    print(message, flush=True)


def stop_on_sigterm() -> None:
    """As for Ctrl-C: unwinding stops every process in good order."""

    def stop(*_: object) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        raise SystemExit(0)

    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, stop)


def keep_running(system: System) -> None:
    announce(f"ready: the page is at http://127.0.0.1:{system.port}/ and the home is {system.home.root}; Ctrl-C stops")
    while not threading.Event().wait(0.2):
        system.tend()


def up(
    home: HomeFolder,
    redis: Annotated[
        str | None, Option(metavar="URL", envvar="INCOMEVALUE_REDIS_URL", help="Else an embedded server.")
    ] = None,
    valuators: Annotated[int, Option(min=1, max=64)] = 1,
    port: Port = None,
) -> None:
    """Run the whole system on this machine, until it is stopped."""

    stop_on_sigterm()
    with System(Home(home, create=True), redis, valuators, port, announce) as system:
        keep_running(system)


def serve(
    name: Annotated[
        Literal["quote-ingest", "curve-builder", "income-valuator", "index-publisher", "gateway", "server"],
        Argument(help="`server` is the embedded server, with a password for each user from the environment."),
    ],
    home: Annotated[
        Path | None, Option(envvar="INCOMEVALUE_HOME", help="For the gateway, or the server's data.")
    ] = None,
    redis: Annotated[str | None, Option(metavar="URL", help="Else INCOMEVALUE_REDIS_URL.")] = None,
    host: Annotated[str | None, Option(help="Where the gateway's HTTP, or the server, listens; else loopback.")] = None,
    port: Annotated[int | None, Option(min=1, max=65535, help="And on which port.")] = None,
) -> None:
    """Run one service, as a container does. Its settings come from the environment: see docs/operating.md."""

    command = service_command(name)
    if name == "server":
        if not home or (missing := [v for v in map(password_variable, USERS) if not os.environ.get(v)]):
            raise InputError(f"the server needs {', '.join(missing) if home else '--home, a folder for its data'}")
        passwords = {user: os.environ.pop(password_variable(user)) for user in USERS}
        command = server_command(home.absolute(), host or "127.0.0.1", port or 6379, passwords)
    given = {"HOME": home, "REDIS_URL": redis, "HTTP_HOST": host, "HTTP_PORT": port}
    os.execve(command[0], command, os.environ | {f"INCOMEVALUE_{key}": str(v) for key, v in given.items() if v})
