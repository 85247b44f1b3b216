"""The command that runs one service."""

import os
import sys
import time
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from incomevalue.errors import InputError
from incomevalue.messaging.access import USERS, password_variable
from incomevalue.messaging.events import GATEWAY
from incomevalue.messaging.settings import PREFIX, WebSettings
from incomevalue.messaging.sockets import listen
from incomevalue_cli.launch.ports import LOOPBACK
from incomevalue_cli.launch.processes import SFTP, WEB, Child, Children, environment, service_command, stop_on_signals
from incomevalue_cli.launch.server import server_command


def serve(
    name: Annotated[
        Literal[
            "quote-ingest",
            "curve-builder",
            "income-valuator",
            "index-publisher",
            "market-web",
            "gateway",
            "sftp",
            "server",
        ],
        Argument(help="`server` is the embedded server, with a password for each user from the environment."),
    ],
    home: Annotated[
        Path | None, Option(envvar="INCOMEVALUE_HOME", help="For the gateway and SFTP, or the server's data.")
    ] = None,
    redis: Annotated[str | None, Option(metavar="URL", help="Else INCOMEVALUE_REDIS_URL.")] = None,
    host: Annotated[str | None, Option(help="Where the page, SFTP or the server listens; else loopback.")] = None,
    port: Annotated[
        int | None, Option(min=1, max=65535, help="And on which port. A gateway with one runs market-web beside it.")
    ] = None,
) -> None:
    """Run one service, as a container does. Its settings come from the environment: see docs/settings.md."""
    command = service_command(name)
    if name == "server":
        if not home or (missing := [v for v in map(password_variable, USERS) if not os.environ.get(v)]):
            raise InputError(f"the server needs {', '.join(missing) if home else '--home, a folder for its data'}")
        passwords = {user: os.environ.pop(password_variable(user)) for user in USERS}
        command = server_command(home.absolute(), host or LOOPBACK, port or 6379, passwords)
    door = "SFTP" if name == SFTP else "HTTP"
    given = {"HOME": home, "REDIS_URL": redis, f"{door}_HOST": host, f"{door}_PORT": port}
    os.environ.update(environment({key: value for key, value in given.items() if value}))
    if name == "gateway" and os.environ.get(f"{PREFIX}HTTP_PORT"):
        raise typer.Exit(_gateway_and_page())
    os.execv(command[0], command)


def _gateway_and_page() -> int:
    """Two processes, so that subscribers cannot use up the gateway's descriptors. Gives the gateway's status."""
    settings = WebSettings.from_environment()
    page = listen(settings.http_host, settings.http_port, "HTTP")
    with stop_on_signals(), Children(partial(print, file=sys.stderr)) as children:
        gateway = children.start(Child(GATEWAY, service_command(GATEWAY)))
        web = children.start(Child(WEB, service_command(WEB), {"HOME": None, "MONITOR_PORT": None}, [page]))
        while (status := gateway.process.poll()) is None:
            time.sleep(0.2)
            children.poll([web])
    return status if status >= 0 else 128 - status
