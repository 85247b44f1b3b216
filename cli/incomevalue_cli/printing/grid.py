"""Columns of text are laid out on the terminal, as many as it has room for."""

import sys
from collections.abc import Collection

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

#: The spaces between two columns.
_GAP = 2


def print_grid(cells: dict[str, list[str]], numeric: Collection[str], title: str) -> list[str]:
    """Print the columns that fit, and return the names of the rest. No figure or id is broken across lines."""
    console = Console(width=None if sys.stdout.isatty() else 10_000)
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    room = console.width + _GAP  # the last column needs no gap after it
    unshown = []
    for name, texts in cells.items():
        header = name.replace("_", " ") if console.is_terminal else name
        width = max(map(len, (*texts, *header.split())))
        room -= width + _GAP
        if room < 0 and shown.columns:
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
