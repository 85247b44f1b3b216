"""A layout is drafted for any feed that needs one, which a PVF does not."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from incomevalue.arguments import argument
from incomevalue.errors import ArgumentError
from incomevalue.files.feeds.draft import draft_layout
from incomevalue.files.feeds.layout import check_encoding, open_questions, read_small_text
from incomevalue.files.mainframe.copybook import read_copybook
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.files.toml import parse_toml
from incomevalue.pvf.lines import is_pvf


class DraftedLayout(NamedTuple):
    """This is a layout's text, and the places in it that someone must fill in before it can be used."""

    text: str
    questions: list[str]


def draft_for(
    source: Source, options: ReadOptions, folder: Path, copybook: Path | None, encoding: str | None
) -> DraftedLayout:
    """Draft the layout of an export. It names its copybook by a path from `folder`, where it will be kept."""
    if not copybook and is_pvf(source):
        raise ArgumentError(f"{source.name}: is a PVF, which needs no layout; its codes go in a {argument('profile')}")
    if encoding:
        check_encoding(encoding, argument("encoding"))
    named_copybook = None
    if copybook:
        relative_path = Path(os.path.relpath(copybook, folder)).as_posix()
        named_copybook = relative_path, read_copybook(copybook.name, read_small_text(copybook))
    text = draft_layout(replace(source, encoding=encoding), options, named_copybook)
    return DraftedLayout(text, list(open_questions(parse_toml("the draft", text))))
