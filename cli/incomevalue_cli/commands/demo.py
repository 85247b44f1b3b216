"""This command runs the samples through the system."""

from pathlib import Path
from typing import Annotated

from typer import Option

from incomevalue_cli.commands.up import Port
from incomevalue_cli.demo.home import demo_home
from incomevalue_cli.demo.run import run_demo
from incomevalue_cli.launch.processes import stop_on_signals
from incomevalue_cli.launch.system import System
from incomevalue_cli.printing import terminal


def demo(
    home: Annotated[Path, Option(help="Where to leave the samples and the files.")] = Path("incomevalue-demo"),
    serve: Annotated[bool, Option("--serve", help="Keep running afterwards, with the page.")] = False,
    port: Port = None,
) -> None:
    """Start everything, send the samples through it, show the results and stop."""

    folder = demo_home(home)
    terminal.announce("Starting the server and six services.")
    with stop_on_signals(), System(folder, None, 1, port, terminal.announce) as system:
        run_demo(system)
        if serve:
            system.keep_running()
