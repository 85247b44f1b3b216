"""Finds the market and the region that a sentence says its quotes are for."""

import re
from typing import NamedTuple

from incomevalue.files.quotes.wording import MIXED, Facts


class _Country(NamedTuple):
    """Holds the patterns for a country's name and for its currency, in lower case."""

    name: str
    currency: str


_OTHER_MARKET = "another"
_COUNTRIES = {
    "US": _Country(r"u\.?s\.?a?\.?|united states", r"usd|us ?\$"),
    "CA": _Country(r"canada|canadian|^ca$", r"cad|cdn|ca? ?\$"),
    _OTHER_MARKET: _Country(
        r"u\.?k\.?|united kingdom|british|australian?",
        r"gbp|eur|aud|au? ?\$(?<!a \$)|[\u00a3\u20ac]",  # "a$" is Australian, but "a $100,000 premium" is not
    ),
}
_PROVINCES = {
    "ontario": "ON",
    "quebec": "QC",
    "qu\u00e9bec": "QC",
    "british columbia": "BC",
    "alberta": "AB",
    "manitoba": "MB",
    "saskatchewan": "SK",
    "nova scotia": "NS",
    "new brunswick": "NB",
}
#: The words that make a province part of a carrier's name, as in Alberta Blue Cross.
_OF_A_CARRIER = "life|mutual|blue"


def place_in(text: str) -> Facts:
    """Return the `region` and the `market` that the text names. A market that is not covered gives `other`."""
    text = text.lower()
    facts = {}
    regions = {code for name, code in _PROVINCES.items() if re.search(rf"\b{name}\b(?! (?:{_OF_A_CARRIER}))", text)}
    if len(regions) == 1:
        facts["region"] = regions.pop()
    markets = [market for market, country in _COUNTRIES.items() if _is_named(country, text)]
    if markets == [_OTHER_MARKET]:
        facts["other"] = "a market other than US and CA"
    elif len(markets) == 1:
        facts["market"] = markets[0]
    elif markets:
        facts["market"] = MIXED
    return facts


def _is_named(country: _Country, text: str) -> bool:
    """Say whether the text names a country by itself, as that of the quotes, or by its currency.

    Examples of the three are "rates in Canada", "Canadian annuity rates" and "CAD". `Canada Life` is only a carrier.
    """
    alone = rf"(?:^|[,(:]| - |\bin |\bfor (?!us\b)|\bin the )\s*(?:{country.name})\s*(?:$|[,).]| - )"
    of_quotes = rf"(?:{country.name}) (?:(?:life|income|immediate) )?(?:annuit|rates|quotes|dollars|market|spia|resid)"
    currency = rf"(?:{country.currency})(?![a-z])"
    return bool(re.search(rf"{alone}|(?<![a-z])(?:{of_quotes}|{currency})", text))
