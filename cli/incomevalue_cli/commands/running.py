"""The command that runs the whole system."""

from typing import Annotated

from typer import Option

from incomevalue_cli.commands.options import HomeFolder
from incomevalue_cli.launch.processes import stop_on_signals
from incomevalue_cli.launch.system import System
from incomevalue_cli.reports import terminal
from incomevalue_gateway.store.home import Home

Port = Annotated[int | None, Option(min=0, max=65535, help="For the page and the HTTP feed; else 8750 or a free one.")]


def up(
    home: HomeFolder,
    redis: Annotated[
        str | None, Option(metavar="URL", envvar="INCOMEVALUE_REDIS_URL", help="Else an embedded server.")
    ] = None,
    valuators: Annotated[int, Option(min=1, max=64)] = 1,
    port: Port = None,
) -> None:
    """Run the whole system on this machine, until it is stopped."""

    with stop_on_signals(), System(Home(home, create=True), redis, valuators, port, terminal.announce) as system:
        system.keep_running()
