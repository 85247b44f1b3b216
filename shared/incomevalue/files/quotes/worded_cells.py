"""Turns a quote table's cells into facts, in the columns where people write words as well as numbers.

Each reader takes a column's header and one of its cells, which is stripped and is not empty. Most readers pass on words
that they do not understand as the fact's value, so that the row is rejected when that value is typed.
"""

import re
from collections.abc import Callable

from incomevalue.files.quotes.frequency import MONTHLY, frequency_in
from incomevalue.files.quotes.prose import stated_in
from incomevalue.files.quotes.wording import Facts, read_wording
from incomevalue.files.table import key

#: A cell which says that the contract has no such term.
_NOTHING = re.compile(r"(?i)\W*(no|none|n|false|n/?a|nil|level|immediate\w*|now|0+(\.0+)?)?\W*")
#: A number, perhaps with its unit: "10", "2,5 %", "10 years", "6 mo".
_NUMBER = re.compile(r"(?i)(?P<digits>\d+(?:[.,]\d+)?) ?(?P<unit>%|y[a-z]*|m[a-z]*)?")


def read_option(header: str, cell: str) -> Facts:
    """Read the description of a contract, such as `Life w/ 10 Yr Certain`, as far as it is understood."""
    facts = read_wording(cell).facts
    if frequency := frequency_in(cell):
        return facts | {"frequency": frequency}
    return facts


def _read_guarantee(header: str, cell: str) -> Facts:
    """Read a guarantee. A number is in years, unless its unit or else its header says months."""
    if number := _NUMBER.fullmatch(cell):
        if number["unit"]:
            in_months = number["unit"].lower().startswith("m")
        else:
            in_months = "month" in key(header)
        years = _value(number) / 12 if in_months else _value(number)
        return {"certain_years": f"{years:g}"}
    if re.fullmatch(r"(?i)no|none|nil|(single )?life(time)?", cell):
        return {"certain_years": "0"}
    if _NOTHING.fullmatch(cell):
        return {}
    words = cell if "only" in cell.lower() else f"life {cell}"
    return _read_words(words, "certain_years")


def _read_increase(header: str, cell: str) -> Facts:
    if _NOTHING.fullmatch(cell):
        return {"cola_pct": "0"}
    if _NUMBER.fullmatch(cell):
        return {"cola_pct": cell}
    words = re.sub(r"(?i)^(yes|y|true)$|(?<=%)\s*compound\w*$", " cola", cell)  # "yes", or "2% compounded"
    return _read_words(words, "cola_pct")


def _read_refund(header: str, cell: str) -> Facts:
    """Read a refund, whose kind may be in the cell or in the header."""
    if _NOTHING.fullmatch(cell):
        return {"refund": "none"}
    kind = re.search(r"cash|install?ment", f"{cell} {header}".lower())
    return read_wording(f"{kind[0]} refund" if kind else "refund").facts


def _read_deferral(header: str, cell: str) -> Facts:
    """Read the wait for the first payment. A number has its own unit, or else its header's."""
    if _NOTHING.fullmatch(cell):
        return {}
    if number := _NUMBER.fullmatch(cell):
        unit = re.search(r"year|yr|month|\b(y|m|mos?|mths?)\b", (number["unit"] or header).lower())
        if unit:
            months = _value(number) if unit[0].startswith("m") else 12 * _value(number)
            return {"first_payment_months": f"{months:g}"}
    return {"other": "income that is deferred, or starts we cannot tell when"}


def _read_age(header: str, cell: str) -> Facts:
    """Read an age such as `70`, `Age 70` or `70 years old`."""
    return {"age": re.sub(r"(?i)^age\s*|\s*years?( old)?$", "", cell)}


def _read_survivor_share(header: str, cell: str) -> Facts:
    """Mark a quote as another kind of contract, unless its share is 100%, a dash or N/A."""
    if re.fullmatch(r"100(\.0+)? ?%?|\W*|(?i:n/?a)", cell):
        return {}
    return {"other": "a reduced payment"}


def _read_sex(header: str, cell: str) -> Facts:
    if len(cell) > 1:
        return _read_words(cell, "sex")
    if cell.lower() == "j":
        return {"lives": "joint"}
    return {"sex": cell}


def _read_frequency(header: str, cell: str) -> Facts:
    """Read a frequency. Words that are not understood stand for some other frequency, and never for monthly."""
    if re.fullmatch(r"(?i)m|mo|mon|mth|mthly|month|12(\.0+)?", cell):
        return {"frequency": MONTHLY}
    return {"frequency": frequency_in(cell) or f"at the frequency {cell!r}"}


def _read_tax_status(header: str, cell: str) -> Facts:
    """Read a tax status. Under a header that names one, such as `Qualified`, a cell may be yes or no."""
    if in_header := read_wording(header).facts.get("tax_status"):
        if re.fullmatch(r"(?i)y|yes|true", cell):
            return {"tax_status": in_header}
        if re.fullmatch(r"(?i)n|no|false", cell):
            return {"tax_status": "registered" if in_header == "non-registered" else "non-registered"}
    return {"tax_status": read_wording(cell).facts.get("tax_status", cell)}


def _read_market(header: str, cell: str) -> Facts:
    return {"market": stated_in(cell).get("market", cell)}


def _read_words(words: str, name: str) -> Facts:
    """Return the facts that the words state, if all of them are understood, and otherwise the words as `name`."""
    facts, unread = read_wording(words)
    if facts and not unread:
        return facts
    return {name: words}


def _value(number: re.Match[str]) -> float:
    return float(number["digits"].replace(",", "."))


#: The reader for each column, by its key in `Headers.down`. Columns of options and labels have `read_option`.
CELL_READERS: dict[str, Callable[[str, str], Facts]] = {
    "certain_years": _read_guarantee,
    "cola_pct": _read_increase,
    "refund": _read_refund,
    "deferral": _read_deferral,
    "age": _read_age,
    "survivor": _read_survivor_share,
    "sex": _read_sex,
    "frequency": _read_frequency,
    "tax_status": _read_tax_status,
    "market": _read_market,
}
