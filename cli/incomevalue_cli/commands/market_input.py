"""Holds the steps that the commands which read market files share."""

from pathlib import Path

import typer

from incomevalue.files.facts import without_facts
from incomevalue.files.market_files import Market, read_market
from incomevalue_cli.commands.options import Reading
from incomevalue_cli.printing import terminal


def read_files(files: list[Path], reading: Reading, facts: dict[str, str]) -> Market:
    """Read market files, each under a progress bar, and print the notes on what was not used."""
    with terminal.progress() as bars:
        sources = (bars.reading(without_facts(path), path.name) for path in files)
        market = read_market(sources, reading.options, facts)
    terminal.say(*market.notes)
    return market


def finish(left_out: int) -> None:
    """Exit, with a status that says whether any rows or dates were left out."""
    raise typer.Exit(terminal.ROWS_REJECTED if left_out else 0)
