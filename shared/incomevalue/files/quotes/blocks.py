"""A quote table as a person lays it out: blocks under titles, headers of two rows, a label given once, footnotes."""

import re
from collections.abc import Container
from dataclasses import dataclass, field
from itertools import islice

from incomevalue.files.delimited import Row
from incomevalue.files.quotes.headers import across, is_header, read_headers
from incomevalue.files.quotes.wording import MIXED, Facts, Wording, read_wording
from incomevalue.files.table import Table, key

#: A longer table is a program's: it is one block, and every row must stand alone.
MOST_ROWS = 20_000
_FIGURE = re.compile(
    r"(?i)(?!000)\W*(?:[a-z]{1,3}\W*)?\d[\d\W]*(?:/?\s?mo[a-z.]*|(?:per|a) month)?\W*|[-\u2013]|n\W?a\W?"
)
_FOOTNOTE = re.compile(r"(?i)\s*(?:[*\u2020]|sources?\b|notes?\b)")
_SAYS = {
    "certain_years": re.compile(r"(?i)guarantee|certain|life|refund|gtd"),
    "premium": re.compile(r"(?i)(for|per|on|of|an?)\W+\$|premium|purchase|invest|deposit"),
}
_KINDS = {"other", "certain_years", "refund", "cola_pct", "lives"}
_GIVEN_ONCE = ("date", "market", "sex", "age", "certain_years")


@dataclass
class Block:
    headers: list[str]
    titles: list[Row]
    rows: list[Row] = field(default_factory=list)
    #: What its titles say, and those earlier ones that they do not replace.
    facts: Facts = field(default_factory=dict)
    #: It follows blocks that have titles, under one that we cannot read.
    unclear: bool = False


def text_of(row: Row) -> str:
    return ", ".join(cell.strip() for cell in row.cells if cell.strip())


def _said(title: Row) -> Facts:
    """Among words that we do not know, a number of years or dollars counts only if the title says what it is."""
    text = text_of(title)
    facts, unread = Wording({}, "") if _FOOTNOTE.match(text) else read_wording(text)
    return {
        name: value
        for name, value in facts.items()
        if (value != MIXED or name in ("refund", "cola_pct"))
        and not (unread and name in _SAYS and not _SAYS[name].search(text))
    }


def split_blocks(table: Table, told: Container[str]) -> tuple[list[tuple[Table, Block]], list[str]]:
    """Each block as a table, and notes on the lines that hold no quotes. `told` are the facts given as options."""
    rows = list(islice(table.loose_rows(), MOST_ROWS + 1)) if table.loose_rows else None
    if rows is None or len(rows) > MOST_ROWS:
        blocks, strays = [Block(table.headers, table.titles)], list[Row]()
        parts = [table]
    else:
        blocks, strays = _cut(table, rows)
        parts = [table.part(block.headers, _filled_down(table, block, told)) for block in blocks]
    _name_carriers(blocks, parts)
    _inherit(blocks)
    notes = {row.line: f"{text_of(row)[:80]!r} is not used" for row in strays}
    for block in blocks:
        for title in block.titles:
            facts = _said(title) or (
                {"carrier": text_of(title)} if block.facts.get("carrier") == text_of(title) else {}
            )
            meaning = ", ".join(f"{name} = {value}" for name, value in facts.items() if value != "none")
            if read_wording(text_of(title)).unread or not facts:
                notes[title.line] = f"{text_of(title)[:80]!r} is {f'read as {meaning}' if meaning else 'not used'}"
    said = [f"{table.name}, line {line}: {note}" for line, note in sorted(notes.items())]
    return list(zip(parts, blocks, strict=True)), said[:20] + [f"{table.name}: and more such lines"] * (len(said) > 20)


def _cut(table: Table, rows: list[Row]) -> tuple[list[Block], list[Row]]:
    """The blocks, and the lines of text that are no titles."""
    blocks, texts, strays = [Block(table.headers, table.titles)], list[Row](), list[Row]()
    if table.titles and _is_upper_header(table.titles[-1].cells):
        blocks = [Block(_stacked(table.titles[-1].cells, table.headers), table.titles[:-1])]
    for row in rows:
        block, cells = blocks[-1], [cell.strip() for cell in row.cells]
        if _heads_a_block(cells, block.headers):
            if block.rows or texts:
                blocks.append(Block(cells, texts))
            else:
                block.headers = _stacked(block.headers, cells)
            if texts and _is_upper_header(texts[-1].cells):
                blocks[-1].headers = _stacked(texts.pop().cells, cells)
            texts = []
        elif not any(map(_FIGURE.fullmatch, cells)):
            texts.append(row)
        else:
            if titles := [text for text in texts if _said(text)]:
                blocks.append(Block(block.headers, titles if block.rows else [*blocks.pop().titles, *titles]))
            unread = [text for text in texts if text not in titles]
            blocks[-1].rows += [*(text for text in unread if not _FOOTNOTE.match(text_of(text))), row]
            strays, texts = strays + unread, []
    return [block for block in blocks if block.rows] or blocks[:1], strays + texts


def _heads_a_block(cells: list[str], headers: list[str]) -> bool:
    """A row of small incomes can look like a header of ages, so it must also start as the last header did."""
    alike = not cells[0] or key(cells[0]) == key(headers[0]) or not any(map(_FIGURE.fullmatch, cells))
    return alike and len(cells) > 1 and is_header(cells)


def _is_upper_header(cells: list[str]) -> bool:
    return not cells[0].strip() and any(cells) and all(across(cell) for cell in cells if cell.strip())


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    """Two rows of headers as one. An upper one spans the columns up to the next."""
    headers, span = [], ""
    for above, below in zip([*upper, *[""] * len(lower)], lower, strict=False):
        span = (above if across(above) else "") if above.strip() else span
        headers.append(f"{span}, {below}" if span and across(below) else below or above)
    return headers


def _filled_down(table: Table, block: Block, told: Container[str]) -> list[Row]:
    """A carrier that is named once, with its rating, holds for the rows beneath. So do other labels at the left."""
    down = {name: int(place) for name, place in read_headers(table.part(block.headers, [])).down.items()}
    carrier = down.get("carrier", down.get("label"))
    labels = [down[name] for name in _GIVEN_ONCE if name in down and name not in told]
    filled, above = [], [""] * len(block.headers)
    for row in block.rows:
        cells = [cell.strip() for cell in row.cells]
        places = [place for place in labels if not any(cells[: place + 1])]
        if carrier is not None and not "".join(cells[carrier : carrier + 1]):
            places += [carrier, down.get("rating", carrier)]
        above = [above[n] if n in places and not cell else cell for n, cell in enumerate(cells)] + [""] * len(above)
        if any(map(_FIGURE.fullmatch, cells)):
            filled.append(row._replace(cells=above[: len(cells)]))
        above = above[: len(block.headers)]
    return filled


def _name_carriers(blocks: list[Block], parts: list[Table]) -> None:
    """Several blocks with no column of carriers, each under a title that says nothing else, are a carrier each."""
    unnamed = not any(read_headers(part).down.keys() & {"carrier", "label"} for part in parts)
    if unnamed and len(blocks) > 1 and all(block.titles and not _said(block.titles[-1]) for block in blocks):
        for block in blocks:
            block.facts["carrier"] = text_of(block.titles[-1])


def _inherit(blocks: list[Block]) -> None:
    """A title holds until a later one speaks of the same thing."""
    in_force: list[Facts] = []
    for number, block in enumerate(blocks):
        own = [facts for title in block.titles if (facts := _said(title))]
        unread = [title for title in block.titles if not _FOOTNOTE.match(text_of(title))]
        tells_blocks_apart = any(facts.keys() - {"premium", "date"} for facts in in_force)
        block.unclear = bool(number and unread and not own and not block.facts and tells_blocks_apart)
        kept = [earlier for earlier in in_force if not any(_matters(earlier) & _matters(facts) for facts in own)]
        if own and kept and kept[-1] is in_force[-1] and _is_a_kind(kept[-1]) and _is_a_kind(own[-1]):
            kept.pop()  # as `Life only` follows `2% COLA`: one kind of contract after another
        in_force = kept + own
        block.facts = {name: value for facts in in_force for name, value in facts.items()} | block.facts


def _matters(facts: Facts) -> set[str]:
    """What a title speaks of. `Male`, `Female` and `Joint` are all answers to one question."""
    return {"sex" if (name, value) == ("lives", "joint") else name for name, value in facts.items()}


def _is_a_kind(facts: Facts) -> bool:
    return _matters(facts) <= _KINDS
