"""Splits the rows of a quote table into blocks, and decides which block each line of text belongs to."""

import re
from dataclasses import dataclass, field
from itertools import pairwise, takewhile, zip_longest

from incomevalue.files.quotes.headers import income_header_facts, is_header
from incomevalue.files.quotes.lines import (
    SUMMARY,
    has_figure,
    is_footnote,
    is_sentence,
    is_text,
    stripped_cells,
    title_facts,
)
from incomevalue.files.quotes.prose import stated_in
from incomevalue.files.quotes.wording import Facts
from incomevalue.files.rows import Row
from incomevalue.files.table import Table, key


@dataclass
class Block:
    """Holds rows of quotes that share a header and titles."""

    headers: list[str]
    titles: list[Row]
    rows: list[Row] = field(default_factory=list)
    #: What the block's own titles say, with what earlier titles say and these do not replace.
    facts: Facts = field(default_factory=dict)
    #: Whether the block's title is not understood, although titles tell the earlier blocks apart.
    unclear: bool = False


def split_rows(table: Table, rows: list[Row]) -> tuple[list[Block], list[Row]]:
    """Return the blocks that the rows below a table's header make, and the footers.

    The footers are the lines of text that are not titles. There is always at least one block, though it may be empty.
    """
    splitter = _Splitter(_start_block(table.headers, table.titles))
    for row in rows:
        splitter.add(row)
    return splitter.finish()


class _Splitter:
    """Takes a table's rows in order. Lines of text are held back until the next header or quote shows what they are."""

    def __init__(self, first: Block) -> None:
        self._blocks = [first]
        self._footers: list[Row] = []
        self._held: list[Row] = []

    def add(self, row: Row) -> None:
        if _heads_a_block(stripped_cells(row), self._blocks[-1].headers):
            self._add_header(row)
            self._held = []
        elif is_text(row):
            self._held.append(row)
        else:
            self._add_quotes(row)
            self._held = []

    def finish(self) -> tuple[list[Block], list[Row]]:
        """Return the blocks that have rows, and the footers. The titles of a block with no rows are passed on."""
        blocks = self._blocks
        if not any(block.rows for block in blocks):
            return blocks[:1], self._footers + self._held
        while not blocks[-1].rows:
            self._footers += blocks.pop().titles
        for block, following in pairwise(blocks):
            if not block.rows:
                following.titles = block.titles + following.titles
        return [block for block in blocks if block.rows], self._footers + self._held

    def _add_header(self, row: Row) -> None:
        """Start a new block or, if the row is directly under a header, make it the second row of that header."""
        block = self._blocks[-1]
        cells = stripped_cells(row)
        if block.rows or self._held:
            footers = _footers_among(self._held, block, row)
            self._footers += footers
            self._blocks.append(_start_block(cells, titles=self._held[len(footers) :]))
        else:
            block.titles = block.titles + _titles_in_upper_header(block.headers, cells, row.line - 1)
            block.headers = _stack_headers(block.headers, cells)

    def _add_quotes(self, row: Row) -> None:
        """Add a row of quotes. A title above it starts a new block under the same header."""
        block = self._blocks[-1]
        footers = _footers_among(self._held, block, row)
        titles = [line for line in self._held[len(footers) :] if title_facts(line)]
        if titles and block.rows:
            block = Block(block.headers, titles)
            self._blocks.append(block)
        elif titles:
            block.titles = block.titles + titles

        others = [line for line in self._held if line not in titles]
        # A line that states nothing may label the rows beneath it, as a carrier's name does.
        labels = [line for line in others if not is_footnote(line) and not title_facts(line)]
        if block.rows or footers:
            self._footers += others
        else:  # a note between a header and its first row is about that block
            block.titles = block.titles + [line for line in others if line not in labels]
            self._footers += labels
        block.rows += [*labels, row]


def _start_block(headers: list[str], titles: list[Row]) -> Block:
    """Return an empty block. The last of the titles may prove to be the upper row of its header."""
    if titles and _is_upper_header(titles[-1].cells):
        return Block(_stack_headers(titles[-1].cells, headers), titles[:-1])
    return Block(headers, titles)


def _footers_among(lines: list[Row], block_above: Block, row_below: Row) -> list[Row]:
    """Return those of the lines of text under a block that belong to it, and not to what follows. They come first.

    A footnote belongs to it, and so does all that stands over a row such as `Average`. A sentence does too, unless it
    is nearer to the next block, or is as near and the block above has a sentence for its title.
    """
    if not block_above.rows:
        return []
    if re.match(SUMMARY, row_below.cells[0].strip()):
        return lines
    sentences = list(takewhile(is_sentence, lines))
    if not sentences or len(sentences) < len(lines):
        return sentences
    gap_above = sentences[0].line - block_above.rows[-1].line
    gap_below = row_below.line - sentences[-1].line
    if gap_above < gap_below or (gap_above == gap_below and not _is_titled_by_a_sentence(block_above)):
        return sentences
    return list(takewhile(is_footnote, lines))


def _is_titled_by_a_sentence(block: Block) -> bool:
    if not block.titles:
        return False
    title = block.titles[-1]
    return is_sentence(title) and bool(title_facts(title))


def _heads_a_block(cells: list[str], last_headers: list[str]) -> bool:
    """Say whether a row is a header.

    A row of small incomes can look like a header of ages. So a row with figures must also start with an empty cell, or
    as the last header did.
    """
    starts_like_a_header = not cells[0] or key(cells[0]) == key(last_headers[0])
    if not starts_like_a_header and has_figure(cells):
        return False
    return len(cells) > 1 and is_header(cells)


def _is_upper_header(cells: list[str]) -> bool:
    """Say whether a row is like `,Male,,Female`: empty in its corner, and otherwise only about the incomes beneath."""
    return not cells[0].strip() and any(cells) and all(income_header_facts(cell) for cell in cells if cell.strip())


def _stack_headers(upper: list[str], lower: list[str]) -> list[str]:
    """Join two rows of headers into one. An upper header spans the columns up to the next."""
    headers = []
    spanning = ""
    for above, below in zip_longest(upper[: len(lower)], lower, fillvalue=""):
        if above.strip():
            spanning = above if income_header_facts(above) else ""
        if spanning and income_header_facts(below):
            headers.append(f"{spanning}, {below}")
        else:
            headers.append(below or above)
    return headers


def _titles_in_upper_header(upper: list[str], lower: list[str], line: int) -> list[Row]:
    """Return as titles the upper headers, such as `Quarterly income`, that do not become part of a column's header."""
    titles = []
    for above, below in zip(upper, lower, strict=False):
        if income_header_facts(below) and not income_header_facts(above) and stated_in(above):
            titles.append(Row(line, [above]))
    return titles
