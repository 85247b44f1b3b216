"""What each column of a quote table holds."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from incomevalue.errors import FormatError
from incomevalue.files.quotes.prose import MONTHLY, frequency_in, read_prose
from incomevalue.files.quotes.wording import Facts, read_wording
from incomevalue.files.table import Table, key, names_by_key
from incomevalue.market.quotes import COLUMNS

_OURS = names_by_key(COLUMNS)
#: Other headers, by a pattern for their keys. The names that are not a quote's columns are in `WORDED`.
_LIKE = {
    "rating": "rating|ambest|^sp$|moody|fitch|financialstrength",
    "cola_pct": "cola|inflat|increas|escalat|index(ation|ed|ing)|costofliving",
    "refund": "refund|returnofpremium|deathbenefit",
    "joint_age": "(spouse|joint|second|partner).*age$",
    "joint_sex": "(spouse|joint|second|partner).*(sex|gender)",
    "survivor": "surviv|continu|reduc",
    "start_age": "(start|income|commence).*age|ageat(start|income|first)",
    "deferral": "defer|delay|(start|begin)s?(in|after)|yearsto|startdate|incomestart|firstpayment",
    "certain_years": "(guarant|certain)(?!.*(income|payment))",
    "frequency": "freq|^(payment|payout|income)?mode$|^(paid|payable)$",
    "tax_status": "^((sourceof)?funds|(funds?|money)(type|source)|tax(type|qual.*)|(non)?(registered|qualified))$",
    "market": "^(country|currency)$",
    "date": "^as(of|at)(date)?$|^(rate|survey|pricing)date$|^quotedon$|^dateof(quote|rate)",
    "region": "^province$",
    "carrier": "company|carrier|insurer|institution|provider|issuer",
    "monthly_income": "^(?!.*(annual|year|quarter|rate|pct|option|type|freq|mode)).*(income|payment|payout)",
    "premium": "premium|purchaseprice|deposit|invest",
    "age": "^(issue|purchase|current|annuitants?|your)?age(atpurchase|atissue|years)?$",
    "option": "option|type|^form|plan|product|benefit|contract|description|lives",
}
_OF_PEOPLE = re.compile("policy|contract(id|n)|birth|dob$|lastname|account")
_DATE = re.compile(r"\s*[0-9]{1,4}([-/.])\w{1,3}\1[0-9]{2}")
_NOTHING = re.compile(r"(?i)\W*(no|none|n|false|n/?a|nil|level|immediate\w*|now|0+(\.0+)?)?\W*")
_NUMBER = re.compile(r"(?i)(\d+(?:[.,]\d+)?) ?(%|y[a-z]*|m[a-z]*)?")


@dataclass(frozen=True)
class Headers:
    """Places are columns' names in a chunk."""

    #: The place of each thing that runs down the table: a quote's column, or one of `WORDED`.
    down: dict[str, str]
    #: For each place that holds monthly incomes, what its header says of them.
    incomes: dict[str, Facts]


def across(header: str) -> Facts | None:
    """What a header such as `65`, `Male`, `70M/65F` or `Life only` says of the incomes beneath it."""
    facts, unread = read_wording(header)
    is_label = key(header) in _OURS or (facts.keys() == {"other"} and not re.search(r"\d", header))
    return facts if facts.keys() - {"date", "tax_status"} and not unread and not is_label else None


def stated_in(text: str) -> Facts:
    """All that a header or a cell states, even among words that we do not know."""
    return {name: value for sentence in read_prose(text) for name, value in sentence.facts.items()}


def _meaning(header: str) -> str | None:
    return _OURS.get(key(header)) or next((name for name, like in _LIKE.items() if re.search(like, key(header))), None)


def is_header(cells: list[str]) -> bool:
    # A feed's header, or one of its rows, must never be taken for market data.
    if _is_of_people(cells) or sum(bool(_DATE.match(cell)) for cell in cells) > 1:
        return False
    grid = [cell for cell in cells if across(cell)]
    named = {_meaning(cell) for cell in cells if cell not in grid and len(cell) < 40}
    labelled = bool(named & {"carrier", "age", "sex", "certain_years"})
    if ("monthly_income" in named and labelled) or len({*map(key, cells)} & _OURS.keys()) >= 6:
        return True
    others = [cell for cell in cells[1:] if cell and cell not in grid]
    return bool(grid) and (labelled or (len(grid) >= 2 and cells[0] not in grid and not others))


def is_under_people(table: Table) -> bool:
    """Whether its header is only a row of a feed, beneath the feed's own header."""
    wide = (title.cells for title in table.titles if sum(map(bool, title.cells)) >= 4)
    return any(map(_is_of_people, wide))


def _is_of_people(cells: list[str]) -> bool:
    return any(_OF_PEOPLE.search(key(cell)) for cell in cells)


def read_headers(table: Table) -> Headers:
    """A column with one of our names comes first; of two that only sound like one of ours, the first is used."""
    down = table.positions(COLUMNS)
    rest = {str(place): header for place, header in enumerate(table.headers) if str(place) not in down.values()}
    incomes = {place: facts for place, header in rest.items() if (facts := across(header))}
    plain = [place for place, header in rest.items() if place not in incomes and _meaning(header) == "monthly_income"]
    plain = [down.pop("monthly_income")] if "monthly_income" in down else plain
    if rates := [place for place in incomes if re.search("(?i)rate", rest[place])]:  # percentages beside the incomes
        incomes = {place: facts for place, facts in incomes.items() if place not in rates} or incomes
    if plain and not any(facts.keys() & {"sex", "age"} for facts in incomes.values()):
        if len(plain) > 1:
            twins = " and ".join(repr(rest[place]) for place in plain)
            raise FormatError(
                f"{table.name}: {twins} could each be the monthly income; head the right one monthly_income"
            )
        # Beside it, a header such as `Cash refund` is a question about each row, unless it names an income or a life.
        beside = {p: f for p, f in incomes.items() if re.search("(?i)income|payment|life", rest[p])}
        incomes = {plain[0]: stated_in(table.headers[int(plain[0])])} | beside
    for place, facts in incomes.items():
        stated = stated_in(table.headers[int(place)])
        incomes[place] = {name: stated[name] for name in ("frequency", "market") if name in stated} | facts
    for place, header in rest.items():
        if place not in incomes and (name := _meaning(header)) and name != "monthly_income":
            down.setdefault(f"option {place}" if name == "option" else name, place)
    if "0" not in (*down.values(), *incomes) and "carrier" not in down and any(incomes.values()):
        down["label"] = "0"
    return Headers(down, incomes)


def _in_words(cell: str, name: str) -> Facts:
    """Words that we cannot read are passed on as the value, and so reject their row."""
    facts, unread = read_wording(cell)
    return facts if facts and not unread else {name: cell}


def _guarantee(header: str, cell: str) -> Facts:
    if number := _NUMBER.fullmatch(cell):
        in_months = (number[2] or "m" * ("month" in key(header))).lower().startswith("m")
        return {"certain_years": f"{float(number[1].replace(',', '.')) / (12 if in_months else 1):g}"}
    if re.fullmatch(r"(?i)no|none|nil|(single )?life(time)?", cell):
        return {"certain_years": "0"}
    return (
        {}
        if _NOTHING.fullmatch(cell)
        else _in_words(cell if "only" in cell.lower() else f"life {cell}", "certain_years")
    )


def _increase(header: str, cell: str) -> Facts:
    if _NOTHING.fullmatch(cell) or _NUMBER.fullmatch(cell):
        return {"cola_pct": "0" if _NOTHING.fullmatch(cell) else cell}
    return _in_words(re.sub(r"(?i)^(yes|y|true)$|(?<=%)\s*compound\w*$", " cola", cell), "cola_pct")


def _refund(header: str, cell: str) -> Facts:
    if _NOTHING.fullmatch(cell):
        return {"refund": "none"}
    kind = re.search(r"cash|install?ment", f"{cell} {header}".lower())
    return read_wording(f"{kind[0]} refund" if kind else "refund").facts


def _deferral(header: str, cell: str) -> Facts:
    if _NOTHING.fullmatch(cell):
        return {}
    number = _NUMBER.fullmatch(cell)
    unit = number and re.search(r"year|yr|month|\b(y|m|mos?|mths?)\b", (number[2] or header).lower())
    if not (number and unit):
        return {"other": "income that is deferred, or starts we cannot tell when"}
    months = float(number[1].replace(",", ".")) * (1 if unit[0].startswith("m") else 12)
    return {"first_payment_months": f"{months:g}"}


def _frequency(header: str, cell: str) -> Facts:
    """Words that we cannot read are passed on, and so are not taken for monthly."""
    if re.fullmatch(r"(?i)m|mo|mon|mth|mthly|month|12(\.0+)?", cell):
        return {"frequency": MONTHLY}
    return {"frequency": frequency_in(cell) or f"at the frequency {cell!r}"}


def _tax_status(header: str, cell: str) -> Facts:
    """Under a header such as `Qualified`, a cell may be yes or no."""
    asked = read_wording(header).facts.get("tax_status")
    if asked and (answer := re.fullmatch(r"(?i)(y|yes|true)|n|no|false", cell)):
        opposite = "registered" if asked == "non-registered" else "non-registered"
        return {"tax_status": asked if answer[1] else opposite}
    return {"tax_status": read_wording(cell).facts.get("tax_status", cell)}


def _option(header: str, cell: str) -> Facts:
    frequency = frequency_in(cell)
    return read_wording(cell).facts | ({"frequency": frequency} if frequency else {})


#: Columns whose cells may be words, and how a cell, with its header, becomes facts.
WORDED: dict[str, Callable[[str, str], Facts]] = {
    "certain_years": _guarantee,
    "cola_pct": _increase,
    "refund": _refund,
    "deferral": _deferral,
    "age": lambda _, cell: {"age": re.sub(r"(?i)^age\s*|\s*years?( old)?$", "", cell)},
    "survivor": lambda _, cell: (
        {} if re.fullmatch(r"100(\.0+)? ?%?|\W*|(?i:n/?a)", cell) else {"other": "a reduced payment"}
    ),
    "sex": lambda _, cell: (
        _in_words(cell, "sex") if len(cell) > 1 else {"lives": "joint"} if cell.lower() == "j" else {"sex": cell}
    ),
    "frequency": _frequency,
    "tax_status": _tax_status,
    "market": lambda _, cell: {"market": stated_in(cell).get("market", cell)},
    "option": _option,
}
