"""A quote table as a person lays it out: blocks under titles, headers of two rows, a label given once, footnotes."""

import re
from collections.abc import Container
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise, takewhile
from typing import NamedTuple

from incomevalue.errors import FormatError
from incomevalue.files.delimited import Row
from incomevalue.files.quotes.headers import across, is_header, read_headers, stated_in
from incomevalue.files.quotes.prose import read_prose
from incomevalue.files.quotes.remarks import Remark, meaning_of
from incomevalue.files.quotes.wording import MONTH, Facts, read_wording
from incomevalue.files.table import Table, key

#: A longer table is a program's: it is one block, and every row must stand alone.
MOST_ROWS = 20_000
_FIGURE = re.compile(
    r"(?i)(?!000)\W*(?:[a-z]{1,3}\W*)?\d[\d\W]*(?:/?\s?mo[a-z.]*|(?:per|a) month)?\W*|[-\u2013]|n\W?a\W?"
)
_MARK = r"\*+|[\u2020\u2021\u00b9\u00b2\u00b3\u2074-\u2079]|\(\d\)|\[\d\]"
_FOOTNOTE = re.compile(rf"(?i)\s*(?:({_MARK})|sources?\b|notes?\b)")
#: A line of text in which the separator has set a number apart, so that it looks like an income.
_SPLIT_TEXT = re.compile(
    rf"(?i).*\b{MONTH} \d\d?, \d{{4}}\W*|"
    r"(?:single )?(?:premium|deposit|purchase price)(?: amount)?:?, \W*[\d, ]+(?:\.00)?"
)
SUMMARY = (
    r"(?i)^(the )?(average|avg|mean|median|high(est)?|low(est)?|best|worst|max(imum)?|min(imum)?|total|range|spread)"
    r"\W*( (quote|rate|income|payout|of .*))?$"
)
_KINDS = {"other", "certain_years", "refund", "cola_pct", "lives"}
_ONE_WAY = ("tax_status", "frequency", "premium", "certain_years", "cola_pct", "first_payment_months", "market", "date")
#: These hold even when the rest of their title gives way, as `Male` does to `Female`.
_LASTING = ("tax_status", "frequency", "market", "region", "premium", "date")
_OF_NO_ONE = ("frequency", "market", "region", "month")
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
    """What a title says of the block beneath it."""
    return {} if _FOOTNOTE.match(text_of(title)) else stated_in(text_of(title))


def _naming(title: Row) -> Facts:
    """What a title says that can tell whose quotes are beneath it."""
    return {name: value for name, value in _said(title).items() if name not in _OF_NO_ONE}


def _is_text(row: Row) -> bool:
    cells = [cell.strip() for cell in row.cells if cell.strip()]
    return not any(map(_FIGURE.fullmatch, cells)) or (len(cells) <= 3 and bool(_SPLIT_TEXT.fullmatch(text_of(row))))


class TableShape(NamedTuple):
    #: Each block, with its rows as a table.
    blocks: list[tuple[Table, Block]]
    remarks: list[Remark]
    #: On the lines that hold no quotes.
    notes: list[str]
    #: It is too long to have been looked through for blocks and footnotes.
    is_long: bool


def split_blocks(table: Table, told: Container[str]) -> TableShape:
    """Take a table apart. `told` are the facts given as options."""
    rows = list(islice(table.loose_rows(), MOST_ROWS + 1)) if table.loose_rows else None
    if rows is None or len(rows) > MOST_ROWS:
        blocks, footers = [Block(table.headers, table.titles)], list[Row]()
        parts = [table]
    else:
        blocks, footers = _cut(table, rows)
        parts = [table.part(block.headers, _filled_down(table, block, told)) for block in blocks]
    _name_carriers(blocks, parts)
    _inherit(table.name, blocks)
    remarks = [remark for block, part in zip(blocks, parts, strict=True) for remark in _remarks_above(block, part)]
    remarks += [Remark(f"line {row.line}", text_of(row), last_line=row.line) for row in footers]
    marks = _marks_on_some(blocks, parts)
    remarks = [replace(remark, is_marked=_mark_of(remark.text) in marks) for remark in remarks]
    is_long = rows is not None and len(rows) > MOST_ROWS
    return TableShape(list(zip(parts, blocks, strict=True)), remarks, _describe(table.name, blocks, footers), is_long)


def footers_below(table: Table, line: int) -> list[Remark]:
    """The text beneath a long table's last quote."""
    rows = (row for row in (table.loose_rows() if table.loose_rows else ()) if row.line > line and _is_text(row))
    return [Remark(f"line {row.line}", text_of(row)) for row in islice(rows, MOST_ROWS)]


def _remarks_above(block: Block, part: Table) -> list[Remark]:
    """Its titles, and what a header such as `Age (non-registered)` says of the whole block."""
    found = [
        Remark(f"line {title.line}", text_of(title), title.line, is_title=bool(_said(title))) for title in block.titles
    ]
    down = read_headers(part).down
    for name in (name for name in ("carrier", "label", "age", "sex") if name in down and block.rows):
        header = block.headers[int(down[name])]
        if stated_in(header).keys() & {"tax_status", "frequency", "premium", "market", "date"}:
            found.append(Remark("the header", header, block.rows[0].line, block.rows[-1].line))
    return found


def _mark_of(footnote: str) -> str | None:
    found = _FOOTNOTE.match(footnote)
    return found[1] if found else None


def _marks_on_some(blocks: list[Block], parts: list[Table]) -> set[str]:
    """The footnote marks that stand in a row, or on some of the headers or blocks but not on all."""
    marks = {mark for block in blocks for row in block.rows for mark in re.findall(_MARK, _unless_text(row))}
    of_incomes = []
    for block, part in zip(blocks, parts, strict=True):
        titles = " ".join(text_of(title) for title in block.titles if block is not blocks[0] and _said(title))
        headers = (block.headers[int(place)] for place in read_headers(part).incomes)
        of_incomes += [set(re.findall(_MARK, f"{titles} {header}")) for header in headers]
    return marks | {mark for some in of_incomes for mark in some if not all(mark in others for others in of_incomes)}


def _unless_text(row: Row) -> str:
    return "" if _FOOTNOTE.match(text_of(row)) else text_of(row)


def _describe(name: str, blocks: list[Block], footers: list[Row]) -> list[str]:
    """A note on each line of text, unless it is a title whose every word is understood."""
    meanings = {row.line: (row, stated_in(text_of(row))) for row in footers}
    for block in blocks:
        for title in block.titles:
            facts = stated_in(text_of(title))
            if block.facts.get("carrier") == text_of(title):
                facts = {"carrier": text_of(title)}
            if read_wording(text_of(title)).unread or not facts:
                meanings[title.line] = (title, facts)
    said = []
    for line, (row, facts) in sorted(meanings.items()):
        outcome = f"read as {meaning}" if (meaning := meaning_of(facts)) else "not used"
        said.append(f"{name}, line {line}: {text_of(row)[:80]!r} is {outcome}")
    return [*said[:20], f"{name}: and more such lines"] if len(said) > 20 else said


def _cut(table: Table, rows: list[Row]) -> tuple[list[Block], list[Row]]:
    """The blocks, and the lines of text that are no titles."""
    blocks, texts, footers = [Block(table.headers, table.titles)], list[Row](), list[Row]()
    if table.titles and _is_upper_header(table.titles[-1].cells):
        blocks = [Block(_stacked(table.titles[-1].cells, table.headers), table.titles[:-1])]
    for row in rows:
        block, cells = blocks[-1], [cell.strip() for cell in row.cells]
        if _heads_a_block(cells, block.headers):
            if block.rows or texts:
                below = _footers_among(texts, block, row)
                footers, texts = footers + below, texts[len(below) :]
                blocks.append(Block(cells, texts))
            else:
                block.titles = [*block.titles, *_spanning_title(block.headers, cells, row.line - 1)]
                block.headers = _stacked(block.headers, cells)
            if texts and _is_upper_header(texts[-1].cells):
                blocks[-1].headers = _stacked(texts.pop().cells, cells)
            texts = []
        elif _is_text(row):
            texts.append(row)
        else:
            below = _footers_among(texts, block, row)
            if titles := [text for text in texts[len(below) :] if _said(text)]:
                blocks.append(Block(block.headers, titles if block.rows else [*blocks.pop().titles, *titles]))
            unread = [text for text in texts if text not in titles]
            labels = [text for text in unread if not _FOOTNOTE.match(text_of(text)) and not _said(text)]
            blocks[-1].rows += [*labels, row]
            if len(blocks[-1].rows) == len(labels) + 1 and not below:  # notes between a header and its first row
                blocks[-1].titles = [*blocks[-1].titles, *(text for text in unread if text not in labels)]
                unread = labels
            footers, texts = footers + unread, []
    if any(block.rows for block in blocks):  # the titles of a block with no rows are not lost with it
        while not blocks[-1].rows:
            footers += blocks.pop().titles
        for empty, following in pairwise(blocks):
            if not empty.rows:
                following.titles = [*empty.titles, *following.titles]
    return [block for block in blocks if block.rows] or blocks[:1], footers + texts


def _footers_among(texts: list[Row], above: Block, below: Row) -> list[Row]:
    """Of the lines of text between two blocks, the first ones, which belong to the block above.

    A footnote does, and so does all that stands over a row such as `Average`. A sentence does too, unless it is nearer
    to the next block, or is as near and the block above has a sentence for its title.
    """
    if not above.rows:
        return []
    if re.match(SUMMARY, below.cells[0].strip()):
        return texts
    sentences = list(takewhile(_is_sentence, texts))
    if not sentences or len(sentences) < len(texts):
        return sentences
    from_above, from_below = sentences[0].line - above.rows[-1].line, below.line - sentences[-1].line
    titled_so = any(_is_sentence(title) and _said(title) for title in above.titles[-1:])
    if from_above < from_below or (from_above == from_below and not titled_so):
        return sentences
    return list(takewhile(lambda text: _FOOTNOTE.match(text_of(text)), texts))


def _is_sentence(row: Row) -> bool:
    text = text_of(row)
    has_verb = re.search(r"(?i)\b(?:are|is|based on|assum\w+|will|above)\b", text)
    return bool(_FOOTNOTE.match(text) or (has_verb and not re.search(r"(?i)\b(?:below|following)\b|:$", text)))


def _spanning_title(upper: list[str], lower: list[str], line: int) -> list[Row]:
    """An upper header such as `Quarterly income`, which is no part of any column's, is a title of the block."""
    over_incomes = [above for above, below in zip(upper, lower, strict=False) if across(below) and not across(above)]
    return [Row(line, [text]) for text in over_incomes if stated_in(text)]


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
    if unnamed and len(blocks) > 1 and all(block.titles and not _naming(block.titles[-1]) for block in blocks):
        for block in blocks:
            block.facts["carrier"] = text_of(block.titles[-1])


def _inherit(name: str, blocks: list[Block]) -> None:
    """A title holds until a later one speaks of the same thing."""
    in_force: list[Facts] = []
    lasting: Facts = {}
    for number, block in enumerate(blocks):
        _refuse_contradictions(name, block.titles)
        own = [facts for title in block.titles if (facts := _naming(title))]
        unread = [title for title in block.titles if not _FOOTNOTE.match(text_of(title))]
        tells_blocks_apart = any(facts.keys() - {"premium", "date"} for facts in in_force)
        block.unclear = bool(number and unread and not own and not block.facts and tells_blocks_apart)
        kept = [earlier for earlier in in_force if not any(_matters(earlier) & _matters(facts) for facts in own)]
        if own and kept and kept[-1] is in_force[-1] and _is_a_kind(kept[-1]) and _is_a_kind(own[-1]):
            kept.pop()  # as `Life only` follows `2% COLA`: one kind of contract after another
        in_force = kept + own
        lasting |= {fact: value for title in block.titles for fact, value in _said(title).items() if fact in _LASTING}
        block.facts = {fact: value for facts in in_force for fact, value in facts.items()} | lasting | block.facts


def _refuse_contradictions(name: str, titles: list[Row]) -> None:
    """The titles of one block may not give one of its terms in two ways."""
    first: dict[str, tuple[str, int]] = {}
    for title in (title for title in titles if _said(title) and text_of(title).lower() != "life"):
        for sentence in read_prose(text_of(title)):
            for fact in (fact for fact in _ONE_WAY if fact in sentence.facts):
                value, line = first.setdefault(fact, (sentence.facts[fact], title.line))
                if value != sentence.facts[fact]:
                    raise FormatError(
                        f"{name}: line {title.line} gives {fact} = {sentence.facts[fact]}, but line {line} gives "
                        f"{value}; correct one of them"
                    )


def _matters(facts: Facts) -> set[str]:
    """What a title speaks of. `Male`, `Female` and `Joint` are all answers to one question."""
    return {"sex" if (name, value) == ("lives", "joint") else name for name, value in facts.items()}


def _is_a_kind(facts: Facts) -> bool:
    return _matters(facts) <= _KINDS
