"""Tells what kind of line a row of a quote table is: figures, a title, a sentence or a footnote."""

import re

from incomevalue.files.quotes.prose import stated_in
from incomevalue.files.quotes.wording import MONTH, SUPERSCRIPT, Facts
from incomevalue.files.rows import Row

#: A cell that holds a figure, or stands in for one.
_FIGURE = re.compile(
    r"(?i)(?!000)"  # not the end of an amount that was split at its comma
    r"\W*(?:[a-z]{1,3}\W*)?"  # a currency, such as $ or CAD
    r"\d[\d\W]*"
    r"(?:/?\s?mo[a-z.]*|(?:per|a) month)?\W*"
    r"|[-\u2013]|n\W?a\W?"  # a dash or N/A
)
#: A footnote's mark: asterisks, a dagger, a superscript digit, (1) or [1].
_MARK = rf"\*+|[\u2020\u2021]|{SUPERSCRIPT}|\(\d\)|\[\d\]"
_FOOTNOTE = re.compile(rf"(?i)\s*(?:(?P<mark>{_MARK})|sources?\b|notes?\b)")
#: A line of text in which the separator has set a number apart, so that the number looks like an income.
_SPLIT_TEXT = re.compile(
    rf"(?i).*\b{MONTH} \d\d?, \d{{4}}\W*|"  # As of May 30, 2025
    r"(?:single )?(?:premium|deposit|purchase price)(?: amount)?:?, \W*[\d, ]+(?:\.00)?"  # Premium, $100,000
)
_VERB = re.compile(r"(?i)\b(?:are|is|based on|assum\w+|will|above)\b")
_POINTS_DOWN = re.compile(r"(?i)\b(?:below|following)\b|:$")
#: The label of a row that sums up the carriers above it, such as `Average` or `Highest quote`.
SUMMARY = (
    r"(?i)^(the )?(average|avg|mean|median|high(est)?|low(est)?|best|worst|max(imum)?|min(imum)?|total|range|spread)"
    r"\W*( (quote|rate|income|payout|of .*))?$"
)


def stripped_cells(row: Row) -> list[str]:
    return [cell.strip() for cell in row.cells]


def text_of(row: Row) -> str:
    """Return a row as one line of text, with commas between the cells that are not empty."""
    return ", ".join(cell for cell in stripped_cells(row) if cell)


def has_figure(cells: list[str]) -> bool:
    return any(_FIGURE.fullmatch(cell) for cell in cells)


def is_text(row: Row) -> bool:
    """Say whether a row holds words alone, and no quote."""
    cells = [cell for cell in stripped_cells(row) if cell]
    if not has_figure(cells):
        return True
    return len(cells) <= 3 and bool(_SPLIT_TEXT.fullmatch(text_of(row)))


def is_footnote(row: Row) -> bool:
    """Say whether a row begins with a footnote's mark, `Source` or `Note`."""
    return bool(_FOOTNOTE.match(text_of(row)))


def is_sentence(row: Row) -> bool:
    """Say whether a row is a footnote, or a sentence that does not point to what follows it."""
    if is_footnote(row):
        return True
    text = text_of(row)
    return bool(_VERB.search(text)) and not _POINTS_DOWN.search(text)


def title_facts(row: Row) -> Facts:
    """Return what a row says as the title of a block. A footnote is not a title, and says nothing."""
    if is_footnote(row):
        return {}
    return stated_in(text_of(row))


def footnote_mark(text: str) -> str | None:
    """Return the mark with which a footnote begins, if it has one."""
    footnote = _FOOTNOTE.match(text)
    return footnote["mark"] if footnote else None


def marks_in(text: str) -> set[str]:
    """Return the footnote marks that stand anywhere in a text."""
    return set(re.findall(_MARK, text))
