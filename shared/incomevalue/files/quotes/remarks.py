"""Represents what a file says of its quotes outside their own cells, and finds such remarks in a workbook."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from incomevalue.files.quotes.prose import read_prose
from incomevalue.files.quotes.wording import Facts, Wording
from incomevalue.files.source import Source
from incomevalue.files.table import Table
from incomevalue.files.xlsx.sheet import Sheet
from incomevalue.files.xlsx.workbook import Workbook

_END_OF_FILE = 2**62
#: The name of a sheet of notes.
_NOTES_SHEET = re.compile(r"(?i)note|about|read ?me|assum|info|cover|basis|method|terms|discl")
_MOST_LINES_OF_NOTES = 200


@dataclass(frozen=True)
class Remark:
    """Holds a title, a note or a sheet's name, with the range of lines whose quotes it may speak of."""

    #: Where the remark stands, in the words of a message.
    place: str
    text: str
    first_line: int = 0
    last_line: int = _END_OF_FILE
    #: Whether it is a title. A title's facts are given to its block as that is read, and afterwards are only checked.
    is_title: bool = False
    #: Whether it has a footnote's mark that only some of the quotes have.
    is_marked: bool = False

    @property
    def sentences(self) -> tuple[Wording, ...]:
        return read_prose(self.text)

    def __str__(self) -> str:
        return f"{self.place} ({self.text[:200]!r})"


def remarks_in_workbook(source: Source, table: Table, chosen: str | None) -> list[Remark]:
    """Return the name of the table's own sheet and the lines of any sheet of notes, where these state something.

    `chosen` is the sheet that the user named, if any. A file that is not a workbook has no such remarks.
    """
    if not table.is_a_sheet:
        return []
    workbook = Workbook(source)
    remarks = []
    for name, part in workbook.sheets.items():
        rows = Sheet(workbook, part).rows(merged=False)
        # `other_sheets` leaves out empty sheets, so the table's own is the one that is not listed and has a row.
        may_hold_the_table = name == chosen if chosen else name not in table.other_sheets
        if may_hold_the_table:
            names_the_product = name.strip().lower() == "life"  # which would otherwise be read as "life only"
            if next(rows, None) is not None and not names_the_product:
                remarks.append(Remark("the sheet's name", name))
        elif _NOTES_SHEET.search(name):
            for row in islice(rows, _MOST_LINES_OF_NOTES):
                text = ", ".join(cell for cell in row.cells if cell)
                remarks.append(Remark(f"line {row.line} of sheet {name}", text))
    return [remark for remark in remarks if remark.sentences]


def describe_workbook(table: Table, remarks: Sequence[Remark]) -> list[str]:
    """Return notes on what was taken from the rest of a table's workbook, and on the sheets that were not read."""
    notes = []
    for remark in remarks:
        for sentence in remark.sentences:
            if meaning := describe_facts(sentence.facts):
                notes.append(f"{table.name}: {remark} is read as {meaning}")
    unread = [name for name in table.other_sheets if not _NOTES_SHEET.search(name)]
    if unread:
        notes.append(f"{table.name}: sheets that are not used: {', '.join(unread)}")
    return notes


def describe_facts(facts: Facts) -> str:
    """Write facts for a message, leaving out any which says only that a term is absent."""
    return ", ".join(f"{name} = {value}" for name, value in facts.items() if value != "none")
