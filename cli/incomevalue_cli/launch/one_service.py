"""One service is run here in place of the current process, as a container needs."""

import os
import sys
import time
from functools import partial
from pathlib import Path
from typing import NoReturn

from incomevalue.errors import InputError
from incomevalue.messaging.access import USERS, password_variable
from incomevalue.messaging.database import ServiceFolder
from incomevalue.messaging.events import GATEWAY, INGEST, PUBLISHER
from incomevalue.messaging.settings import PREFIX, WebSettings
from incomevalue.messaging.sockets import listen
from incomevalue_cli.launch.embedded_redis import redis_command
from incomevalue_cli.launch.ports import LOOPBACK
from incomevalue_cli.launch.processes import (
    REDIS,
    SFTP,
    WEB,
    Child,
    Children,
    environment,
    service_command,
    stop_on_signals,
)
from incomevalue_gateway.store.home import Home

_REDIS_PORT = 6379


def run_service(name: str, home: Path | None, redis_url: str | None, host: str | None, port: int | None) -> NoReturn:
    """Become the named service. Each argument that is given overrides its setting in the environment."""
    if name == REDIS:
        command = _embedded_redis_command(home, host, port)
    else:
        command = service_command(name)
    protocol = "SFTP" if name == SFTP else "HTTP"
    settings = {"HOME": home, "REDIS_URL": redis_url, f"{protocol}_HOST": host, f"{protocol}_PORT": port}
    os.environ.update(environment({key: value for key, value in settings.items() if value}))
    if name == GATEWAY and os.environ.get(f"{PREFIX}HTTP_PORT"):
        sys.exit(_run_gateway_and_page())
    if home and name in (INGEST, PUBLISHER):
        _upgrade_first(home, name)
    os.execv(command[0], command)


def _upgrade_first(home: Path, service: str) -> None:
    """Upgrade a home in which a service has not yet run, since its ledger may hold what the service now owns."""
    has_ledger = (home / "state" / "ledger.db").exists()
    if has_ledger and not ServiceFolder(home, service).made.exists():
        Home(home, create=True)  # a gateway may be making this ledger just now


def _embedded_redis_command(folder: Path | None, host: str | None, port: int | None) -> list[str]:
    """Prepare Redis with the passwords in the environment. They are removed from it, so Redis does not inherit them."""
    if not folder:
        raise InputError("the server needs --home, a folder for its data")
    variables = {user: password_variable(user) for user in USERS}
    missing = [variable for variable in variables.values() if not os.environ.get(variable)]
    if missing:
        raise InputError(f"the server needs {', '.join(missing)}")
    passwords = {user: os.environ.pop(variable) for user, variable in variables.items()}
    return redis_command(folder.absolute(), host or LOOPBACK, port or _REDIS_PORT, passwords)


def _run_gateway_and_page() -> int:
    """Run the gateway with market-web beside it, until the gateway ends. Return the gateway's exit status.

    They are two processes so that subscribers cannot use up the gateway's file descriptors.
    """
    settings = WebSettings.from_environment()
    http_socket = listen(settings.http_host, settings.http_port, "HTTP")
    with stop_on_signals(), Children(partial(print, file=sys.stderr)) as children:
        gateway = children.start(Child(GATEWAY, service_command(GATEWAY)))
        web = children.start(Child(WEB, service_command(WEB), {"HOME": None, "MONITOR_PORT": None}, [http_socket]))
        while gateway.process.poll() is None:
            time.sleep(0.2)
            children.poll([web])
    status = gateway.process.returncode
    if status < 0:  # a signal killed it, which a shell reports as 128 plus the signal's number
        return 128 - status
    return status
