"""Recognises the header of a quote table, and works out what each of its columns holds."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from incomevalue.errors import FormatError
from incomevalue.files.quotes.prose import stated_in
from incomevalue.files.quotes.wording import Facts, read_wording
from incomevalue.files.table import Table, key, names_by_key
from incomevalue.market.quotes import COLUMNS

#: A column that describes the kind of contract in words. A table may have several.
OPTION = "option"
#: A first column whose header says nothing. Its cells are either carriers or descriptions of contracts.
LABEL = "label"

_NAMES_BY_KEY = names_by_key(COLUMNS)
#: What other headers mean, each with a pattern for the header's key. The first that matches is taken.
_SOUNDS_LIKE = {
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
    OPTION: "option|type|^form|plan|product|benefit|contract|description|lives",
}
#: The keys of headers that belong to an in-force feed.
_FEED_HEADER = re.compile("policy|contract(id|n)|birth|dob$|lastname|account")
#: The start of a date, such as 3/14/1950, 2018-06-01 or 14-Mar-50.
_DATE = re.compile(r"\s*[0-9]{1,4}([-/.])\w{1,3}\1[0-9]{2}")
#: A cell of this many characters is a sentence, and not a column's name.
_SENTENCE_LENGTH = 40


@dataclass(frozen=True)
class Headers:
    """Says what a table's columns hold. A column is given by its place, which is its name in a chunk."""

    #: The place of each thing that runs down the table. The key is a quote's column, a key of `_SOUNDS_LIKE`, `LABEL`,
    #: or `OPTION` followed by the place.
    down: dict[str, str]
    #: For each place that holds monthly incomes, what its header says of them.
    incomes: dict[str, Facts]


def describes_contracts(name: str) -> bool:
    """Say whether a key of `Headers.down` is that of a column of options or labels, which may state any fact."""
    return name.split()[0] in (OPTION, LABEL)


def income_header_facts(header: str) -> Facts | None:
    """Return what a header such as `65`, `Male`, `70M/65F` or `Life only` says of the incomes beneath it.

    Return None if the header is not wholly understood, or if it names what the cells hold, as `Death benefit` does.
    """
    facts, unread = read_wording(header)
    if unread or key(header) in _NAMES_BY_KEY:
        return None
    if facts.keys() <= {"date", "tax_status"}:
        return None
    if facts.keys() == {"other"} and not re.search(r"\d", header):
        return None
    return facts


def is_header(cells: list[str]) -> bool:
    """Say whether a row is the header of a quote table. A feed's header, or one of its rows, never is."""
    dates = [cell for cell in cells if _DATE.match(cell)]
    if _is_feed_header(cells) or len(dates) > 1:
        return False
    if len(_NAMES_BY_KEY.keys() & {key(cell) for cell in cells}) >= 6:
        return True
    income_headers = [cell for cell in cells if income_header_facts(cell)]
    meanings = {_meaning(cell) for cell in cells if cell not in income_headers and len(cell) < _SENTENCE_LENGTH}
    has_row_labels = bool(meanings & {"carrier", "age", "sex", "certain_years"})
    if has_row_labels and (income_headers or "monthly_income" in meanings):
        return True
    # A bare grid has anything in its corner, and nothing but incomes to the right of that.
    only_incomes_follow = all(cell in income_headers for cell in cells[1:] if cell)
    return len(income_headers) >= 2 and cells[0] not in income_headers and only_incomes_follow


def is_under_feed_header(table: Table) -> bool:
    """Say whether what was taken for the table's header is only a row of a feed, beneath the feed's own header."""
    for title in table.titles:
        filled = [cell for cell in title.cells if cell]
        if len(filled) >= 4 and _is_feed_header(filled):
            return True
    return False


def read_headers(table: Table) -> Headers:
    """Work out what each column holds.

    A column with one of our own names comes first. Of two that only sound like the same one, the first is used.
    """
    down = table.positions(COLUMNS)
    others = {str(place): header for place, header in enumerate(table.headers) if str(place) not in down.values()}
    incomes = _find_incomes(table, others, down.pop("monthly_income", None))
    for place, header in others.items():
        name = _meaning(header)
        if place in incomes or name is None or name == "monthly_income":
            continue
        down.setdefault(f"{OPTION} {place}" if name == OPTION else name, place)
    first_is_unused = "0" not in down.values() and "0" not in incomes
    if first_is_unused and "carrier" not in down and any(incomes.values()):
        down[LABEL] = "0"
    return Headers(down, incomes)


def _find_incomes(table: Table, others: Mapping[str, str], named_place: str | None) -> dict[str, Facts]:
    """Return what the header says of each column of incomes, by its place.

    `others` are the headers that are not our own names, by place. `named_place` is that of `monthly_income`, if any.
    """
    incomes = {}
    plain_places = []  # the columns with a header such as `Monthly payment`, which says nothing of the contract
    for place, header in others.items():
        if facts := income_header_facts(header):
            incomes[place] = facts
        elif _meaning(header) == "monthly_income":
            plain_places.append(place)
    if named_place is not None:
        plain_places = [named_place]

    # A column of rates beside the incomes holds percentages.
    without_rates = {place: facts for place, facts in incomes.items() if not re.search("(?i)rate", others[place])}
    incomes = without_rates or incomes

    is_a_grid = any(facts.keys() & {"sex", "age"} for facts in incomes.values())
    if plain_places and not is_a_grid:
        if len(plain_places) > 1:
            twins = " and ".join(repr(others[place]) for place in plain_places)
            raise FormatError(
                f"{table.name}: {twins} could each be the monthly income; head the right one monthly_income"
            )
        # Beside the one income, a header such as `Cash refund` is a question about each row, unless it names an income
        # or a life.
        beside = {
            place: facts for place, facts in incomes.items() if re.search("(?i)income|payment|life", others[place])
        }
        (plain,) = plain_places
        incomes = {plain: stated_in(table.headers[int(plain)])} | beside
    return {place: _frequency_and_market(table.headers[int(place)]) | facts for place, facts in incomes.items()}


def _frequency_and_market(header: str) -> Facts:
    facts = stated_in(header)
    return {name: facts[name] for name in ("frequency", "market") if name in facts}


def _meaning(header: str) -> str | None:
    """Return the name of what a column with this header holds, if that can be told."""
    header_key = key(header)
    if header_key in _NAMES_BY_KEY:
        return _NAMES_BY_KEY[header_key]
    for name, pattern in _SOUNDS_LIKE.items():
        if re.search(pattern, header_key):
            return name
    return None


def _is_feed_header(cells: list[str]) -> bool:
    return any(_FEED_HEADER.search(key(cell)) for cell in cells)
