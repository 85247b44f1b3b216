"""This command drafts a carrier's layout."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from incomevalue.book.draft_layout import draft_for
from incomevalue.errors import InputError
from incomevalue.files.atomic import write_atomically
from incomevalue_cli.commands.options import Reading
from incomevalue_cli.printing import terminal


def layout(
    feed: Annotated[Path, Argument(metavar="FEED", help="A carrier's export, as its own system writes it.")],
    reading: Reading,
    out: Annotated[Path | None, Option("-o", "--output", help="A new .toml file; else the terminal.")] = None,
    copybook: Annotated[Path | None, Option(help="For a mainframe extract: its COBOL copybook.")] = None,
    encoding: Annotated[str | None, Option(help="Such as cp037, which is taken for a file in EBCDIC.")] = None,
) -> None:
    """Draft the file that describes a carrier's own columns and codes."""
    if out and out.exists():
        raise InputError(f"{out}: is there already, and may have been edited; remove it, or choose another name")
    folder = out.parent if out else Path()
    with terminal.progress() as bars:
        text, questions = draft_for(bars.reading(feed), reading.options, folder, copybook, encoding)
    if out:
        write_atomically(out, text.encode())
        terminal.say(f"wrote {out}; check it before you use it")
    else:
        print(terminal.harmless(text), end="")
    if questions:
        terminal.say("it cannot be used until you fill in:", *(f"  {question}" for question in questions))
