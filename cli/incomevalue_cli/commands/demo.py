"""The command that runs the samples through the system."""

from pathlib import Path
from typing import Annotated

from typer import Option

from incomevalue_cli.commands.running import Port, announce, keep_running, stop_on_sigterm
from incomevalue_cli.demo.run import demo_home, run_demo
from incomevalue_cli.launch.system import System


def demo(
    home: Annotated[Path, Option(help="Where to leave the samples and the files.")] = Path("incomevalue-demo"),
    serve: Annotated[bool, Option("--serve", help="Keep running afterwards, with the page.")] = False,
    port: Port = None,
) -> None:
    """Start everything, send the samples through it, show the results and stop."""

    stop_on_sigterm()
    folder = demo_home(home)
    announce("Starting the server and five processes. The first start also compiles the engine.")
    with System(folder, None, 1, port, announce) as system:
        run_demo(system)
        if serve:
            keep_running(system)
