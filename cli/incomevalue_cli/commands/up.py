"""This command runs the whole system."""

from typing import Annotated

from typer import Option

from incomevalue_cli.commands.options import HomeFolder
from incomevalue_cli.launch.ports import LOOPBACK
from incomevalue_cli.launch.processes import stop_on_signals
from incomevalue_cli.launch.system import System
from incomevalue_cli.printing import terminal
from incomevalue_gateway.store.home import Home

Port = Annotated[int | None, Option(min=0, max=65535, help="For the page and the HTTP feed; else 8750 or a free one.")]


def up(
    home: HomeFolder,
    redis: Annotated[
        str | None, Option(metavar="URL", envvar="INCOMEVALUE_REDIS_URL", help="Else an embedded Redis.")
    ] = None,
    valuators: Annotated[int, Option(min=1, max=64)] = 1,
    port: Port = None,
    sftp_port: Annotated[
        int | None, Option(min=0, max=65535, help="Serve SFTP on this port; 0 for a free one.")
    ] = None,
    sftp_host: Annotated[
        str, Option(envvar="INCOMEVALUE_SFTP_HOST", help="The address that SFTP listens on.")
    ] = LOOPBACK,
    monitor_port: Annotated[
        int | None,
        Option(min=1, max=65400, help="Serve /health and /metrics on the ports from this; else on free ones."),
    ] = None,
) -> None:
    """Run the whole system on this machine, until it is stopped."""

    folder = Home(home, create=True)
    sftp = None if sftp_port is None else (sftp_host, sftp_port)
    with (
        stop_on_signals(),
        System(folder, redis, valuators, port, terminal.announce, sftp=sftp, monitor_port=monitor_port) as system,
    ):
        system.keep_running()
