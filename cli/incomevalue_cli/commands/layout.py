"""The command that drafts a carrier's layout."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from incomevalue.errors import InputError
from incomevalue.files.feeds.draft import draft_layout
from incomevalue.files.feeds.layout import check_encoding, open_questions, small_text
from incomevalue.files.mainframe.copybook import read_copybook
from incomevalue.files.output import write_whole
from incomevalue.files.source import Source
from incomevalue.files.toml import parse_toml
from incomevalue.pvf.lines import is_pvf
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
    if not copybook and is_pvf(Source.at(feed)):
        raise InputError(f"{feed.name}: is a PVF, which needs no layout; its codes go in a --profile")
    if encoding:
        check_encoding(encoding, "--encoding")
    described = None
    if copybook:
        from_the_layout = Path(os.path.relpath(copybook, out.parent if out else ".")).as_posix()
        described = from_the_layout, read_copybook(copybook.name, small_text(copybook))
    with terminal.progress() as bars:
        text = draft_layout(replace(bars.reading(feed), encoding=encoding), reading.options, described)
    if out:
        write_whole(out, text.encode())
        terminal.say(f"wrote {out}; check it before you use it")
    else:
        print(terminal.harmless(text), end="")
    if questions := open_questions(parse_toml("the draft", text)):
        terminal.say("it cannot be used until you fill in:", *(f"  {question}" for question in questions))
