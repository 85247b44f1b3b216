"""Columns of text laid out on the terminal, as many as it has room for."""

import sys
from collections.abc import Collection

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def print_grid(cells: dict[str, list[str]], numeric: Collection[str], title: str) -> list[str]:
    """Gives the columns that are left out, rather than have their figures and ids broken across lines."""
    console = Console(width=None if sys.stdout.isatty() else 10_000)
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    room, unshown = console.width, []
    for name, texts in cells.items():
        header = name.replace("_", " ") if console.is_terminal else name
        width = max(map(len, (*texts, *header.split())))
        if (room := room - width - 2) < -2 and shown.columns:
            unshown.append(name)
        else:
            shown.add_column(header, justify="right" if name in numeric else "left", width=width, overflow="fold")
    for row in zip(*(texts for name, texts in cells.items() if name not in unshown), strict=True):
        shown.add_row(*map(Text, row))
    if title:
        console.print(Text(f"\n{title}", "bold"))
    with console.capture() as captured:
        console.print(shown)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
    return unshown
