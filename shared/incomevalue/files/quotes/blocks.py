"""Takes apart a quote table that a person has laid out, into plain tables and the remarks around them.

Such a table may have blocks under titles, headers of two rows, a label that is given once, and footnotes.
"""

from collections.abc import Container
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from incomevalue.files.quotes.headers import LABEL, Headers, read_headers
from incomevalue.files.quotes.lines import (
    footnote_mark,
    has_figure,
    is_footnote,
    is_text,
    marks_in,
    stripped_cells,
    text_of,
    title_facts,
)
from incomevalue.files.quotes.prose import stated_in
from incomevalue.files.quotes.remarks import Remark, describe_facts
from incomevalue.files.quotes.split import Block, split_rows
from incomevalue.files.quotes.titles import apply_titles, take_carriers_from_titles
from incomevalue.files.quotes.wording import Facts, read_wording
from incomevalue.files.rows import Row
from incomevalue.files.table import Table

#: A table with more rows than this was written by a program. It is one block, and every row must stand alone.
MOST_ROWS = 20_000
_MOST_NOTES = 20
#: The labels, besides the carrier, that may be written once for several rows.
_GIVEN_ONCE = ("date", "market", "sex", "age", "certain_years")
#: The facts that the header of a column of labels may state of its whole block.
_STATED_IN_LABEL_HEADERS = {"tax_status", "frequency", "premium", "market", "date"}


class BlockTable(NamedTuple):
    """Holds a block, with its rows as a table and with what that table's columns mean."""

    block: Block
    table: Table
    headers: Headers


class TableShape(NamedTuple):
    """Holds a quote table that has been taken apart."""

    parts: list[BlockTable]
    remarks: list[Remark]
    #: Notes for the user on the lines that hold no quotes.
    notes: list[str]
    #: Whether the table was too long to be searched for blocks and footnotes.
    is_long: bool


def split_blocks(table: Table, given: Container[str]) -> TableShape:
    """Take a table apart. `given` names the facts that the user has given for the whole file."""
    rows = list(islice(table.loose_rows(), MOST_ROWS + 1)) if table.loose_rows else None
    is_long = rows is not None and len(rows) > MOST_ROWS
    footers: list[Row] = []
    if rows is None or is_long:
        blocks = [Block(table.headers, table.titles)]
        parts = [BlockTable(blocks[0], table, read_headers(table))]
    else:
        blocks, footers = split_rows(table, rows)
        parts = [_as_table(table, block, given) for block in blocks]
    if not any(part.headers.down.keys() & {"carrier", LABEL} for part in parts):
        take_carriers_from_titles(blocks)
    apply_titles(table.name, blocks)
    return TableShape(parts, _remarks(parts, footers), _describe_text(table.name, blocks, footers), is_long)


def footers_below(table: Table, line: int) -> list[Remark]:
    """Return the text beneath a line. This finds the footers of a long table, once its last quote is known."""
    if table.loose_rows is None:
        return []
    footers = (row for row in table.loose_rows() if row.line > line and is_text(row))
    return [Remark(f"line {row.line}", text_of(row)) for row in islice(footers, MOST_ROWS)]


def _as_table(table: Table, block: Block, given: Container[str]) -> BlockTable:
    headers = read_headers(table.part(block.headers, []))
    return BlockTable(block, table.part(block.headers, _fill_down(block, headers, given)), headers)


def _fill_down(block: Block, headers: Headers, given: Container[str]) -> list[Row]:
    """Return the block's rows of quotes, with each label that is written once copied into the rows beneath it.

    A carrier is copied with its rating. Any other label is copied only if the cells to its left are empty too.
    """
    places = {name: int(place) for name, place in headers.down.items()}
    carrier_place = places.get("carrier", places.get(LABEL))
    label_places = [places[name] for name in _GIVEN_ONCE if name in places and name not in given]
    padding = [""] * len(block.headers)
    row_above = padding
    rows = []
    for row in block.rows:
        written = stripped_cells(row)
        cells = written + padding
        to_fill = [place for place in label_places if not any(cells[: place + 1])]
        if carrier_place is not None and not cells[carrier_place]:
            to_fill += [carrier_place, places.get("rating", carrier_place)]
        for place in to_fill:
            if place < len(written) and not cells[place]:
                cells[place] = row_above[place]
        if has_figure(written):
            rows.append(row._replace(cells=cells[: len(written)]))
        row_above = cells
    return rows


def _remarks(parts: list[BlockTable], footers: list[Row]) -> list[Remark]:
    """Return the remarks above each block, and then the footers. A footer is about the quotes above it."""
    remarks = []
    for part in parts:
        remarks += _remarks_above(part)
    remarks += [Remark(f"line {row.line}", text_of(row), last_line=row.line) for row in footers]
    marks = _marks_on_some_quotes(parts)
    return [replace(remark, is_marked=footnote_mark(remark.text) in marks) for remark in remarks]


def _remarks_above(part: BlockTable) -> list[Remark]:
    """Return a block's titles, and any header that speaks of the whole block, as `Age (non-registered)` does."""
    block = part.block
    remarks = [
        Remark(f"line {title.line}", text_of(title), first_line=title.line, is_title=bool(title_facts(title)))
        for title in block.titles
    ]
    if not block.rows:
        return remarks
    for name in ("carrier", LABEL, "age", "sex"):
        if name in part.headers.down:
            header = block.headers[int(part.headers.down[name])]
            if stated_in(header).keys() & _STATED_IN_LABEL_HEADERS:
                remarks.append(Remark("the header", header, block.rows[0].line, block.rows[-1].line))
    return remarks


def _marks_on_some_quotes(parts: list[BlockTable]) -> set[str]:
    """Return the footnote marks that stand in a row, or over some of the columns of incomes but not over all.

    A mark in a title stands over the columns of its block. The first block's titles are those of the whole table.
    """
    in_rows: set[str] = set()
    by_column: list[set[str]] = []
    for number, (block, _, headers) in enumerate(parts):
        for row in block.rows:
            if not is_footnote(row):
                in_rows |= marks_in(text_of(row))
        titles = ""
        if number > 0:
            titles = " ".join(text_of(title) for title in block.titles if title_facts(title))
        by_column += [marks_in(f"{titles} {block.headers[int(place)]}") for place in headers.incomes]
    if not by_column:
        return in_rows
    return in_rows | (set.union(*by_column) - set.intersection(*by_column))


def _describe_text(file_name: str, blocks: list[Block], footers: list[Row]) -> list[str]:
    """Return a note on each line of text, unless it is a title whose every word is understood."""
    by_line: dict[int, tuple[str, Facts]] = {row.line: (text_of(row), stated_in(text_of(row))) for row in footers}
    for block in blocks:
        for title in block.titles:
            text = text_of(title)
            facts = {"carrier": text} if block.facts.get("carrier") == text else stated_in(text)
            if read_wording(text).unread or not facts:
                by_line[title.line] = (text, facts)
    notes = []
    for line, (text, facts) in sorted(by_line.items()):
        meaning = describe_facts(facts)
        outcome = f"read as {meaning}" if meaning else "not used"
        notes.append(f"{file_name}, line {line}: {text[:80]!r} is {outcome}")
    if len(notes) > _MOST_NOTES:
        return [*notes[:_MOST_NOTES], f"{file_name}: and more such lines"]
    return notes
