"""This command runs one service."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from incomevalue_cli.launch.one_service import run_service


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
        Argument(help="`server` is the embedded Redis, with a password for each user from the environment."),
    ],
    home: Annotated[
        Path | None, Option(envvar="INCOMEVALUE_HOME", help="For a service that keeps state, or for Redis's data.")
    ] = None,
    redis: Annotated[str | None, Option(metavar="URL", help="Else INCOMEVALUE_REDIS_URL.")] = None,
    host: Annotated[str | None, Option(help="Where the page, SFTP or Redis listens; else loopback.")] = None,
    port: Annotated[
        int | None, Option(min=1, max=65535, help="The port to listen on. With one, a gateway also runs market-web.")
    ] = None,
) -> None:
    """Run one service, as a container does. Its settings come from the environment: see docs/settings.md."""

    run_service(name, home, redis, host, port)
