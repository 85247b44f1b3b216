"""This command recomputes a delivered run."""

import typer

from incomevalue_cli.commands.options import HomeFolder, Name
from incomevalue_gateway.runs.repeat import repeat_run
from incomevalue_gateway.store.home import Home


def repeat(run: Name, home: HomeFolder) -> None:
    """Repeat a delivered run from its record, and confirm its values. Nothing is sent."""

    checks = repeat_run(Home(home), run)
    for claim, holds in checks.items():
        verdict = "confirmed" if holds else "NOT TRUE"
        print(f"{verdict}: {claim}")
    raise typer.Exit(0 if all(checks.values()) else 1)
