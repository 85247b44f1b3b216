"""What the commands that read market files share."""

from pathlib import Path

import typer

from incomevalue.files.facts import without_facts
from incomevalue.files.market_files import Market, read_market
from incomevalue_cli.commands.options import Reading
from incomevalue_cli.printing import terminal


def read_files(files: list[Path], reading: Reading, facts: dict[str, str]) -> Market:
    with terminal.progress() as bars:
        market = read_market((bars.reading(without_facts(path), path.name) for path in files), reading.options, facts)
    terminal.say(*market.notes)
    return market


def finish(market: Market) -> None:
    raise typer.Exit(terminal.ROWS_REJECTED if market.left_out else 0)
