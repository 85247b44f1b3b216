"""Reads a label in a quote table, such as `Male, 10 year guarantee`, `70M/65F` or `2% COLA`."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

#: What some words state, by the name of a quote's column. Two more names are used: `lives` is single or joint, and
#: `other` describes a kind of contract that is not priced. Each value is text, to be read as a cell would be.
Facts = dict[str, str]
#: The value of a fact that is given in two ways, as the sex is by "Male and female".
MIXED = "more than one"
#: The values of `other` that another module looks for.
UNSTATED_INCREASES = "increases at no stated rate"
REDUCED_OR_RISING = "a reduced or rising payment"
_DEFERRED = "deferred income"
_PERIOD_ALONE = "a period alone"

_MOST_CHARACTERS = 300
#: The superscript digits from 1 to 9, which are footnote marks.
SUPERSCRIPT = "[\u00b9\u00b2\u00b3\u2074-\u2079]"
#: What is turned into a space: the `.0` of `70.0`, an underscore, and a hyphen that is not between two digits.
_SPACER = r"(?<=\d)\.0+\b(?!%)|_|(?<!\d)-|-(?!\d)"
_NUMBER_WORDS = {"five": "5", "ten": "10", "fifteen": "15", "twenty five": "25", "twenty": "20", "thirty": "30"}
_NUMBER_WORD = rf"\b({'|'.join(_NUMBER_WORDS)})\b"

# The patterns below are matched against the text that `_normalise` returns.
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEARS = r"(?:years?|yrs?|y)\b"
_PERCENT = r"(\d+(?:\.\d+)?) ?%"
_YEAR_COUNT = r"\d\d?(?:\.\d+)?"
#: A negation, such as "no", "without any" or "not adjusted for".
_NO = r"\b(?:no|non|not|without|excl\w*)\b(?: (?:includ\w*|adjusted|indexed|protected|for|to|any|an?)\b)* ?"
#: Increases, such as "cola", "annual increase" or "inflation protection", but not "payouts increase with age".
_INCREASES = (
    r"(?:(?:annual|yearly|compound\w*) )*"
    r"(?:cola|cost of living|increas(?!e with)\w*|index(?:ed|ing|ation)|inflation|escalat\w*|cpi u|cpi)"
    r"(?: (?:adjust\w*|protect\w*|rider|linked))?"
)
#: The words that may follow the length of a guarantee, as in "10 year period certain".
_GUARANTEED = r"(?: (?:period|term|certain|guarantee\w*|gtd|guar))*"
_LIFE_ONLY_WITH = r"(?:life only (?:with|w|and) )?"
#: An amount, such as 100,000 or 1.5. A title that was split at its commas has a space after each, as in `$100, 000`,
#: but `$100,000, 120 months` is two numbers.
_DOLLARS = r"\d{1,3}(?:(?:,\d{3})+|(?:, \d{3})+(?! ?(?:%|mo(?:nth)?s\b)))(?:\.00)?|\d+(?:\.\d+)?"
#: How long the quotes hold, which is not a guarantee of payments.
_QUOTES_HOLD_FOR = (
    r"\b(?:rates?|quotes?|prices?|figures?)(?: \w+){0,2} not guaranteed|"  # rates shown are not guaranteed
    r"(?:\bguarantee\w*(?: \w+){0,3}\W*)?\b\d+ ?(?:business |calendar |working )?(?:days?|hours?|weeks?)\b"  # 30 days
)
_NON_REGISTERED = (
    r"\b(?:non|un|not(?: for| from| in)?) ?(?:tax )?(?:registered|qualified|reg\b|qual\b)|"
    r"\b(?:non ?)?prescribed|"
    r"\bafter tax (?:funds|money|dollars)"
)
_REGISTERED = r"\b(?:registered|qualified|rrsp|rrif|pre ?tax (?:funds|money|dollars))\b"
#: A template for a letter with no word beside it. Only then does M or F mean a sex, since F&G is a carrier.
_LONE_LETTER = r"(?<![a-z&.'])(?<![a-z] ){}(?=[\d\s]*(?:$|[,/)]))"
#: Punctuation, and the words that add nothing to a label.
_STOP_WORD = re.compile(
    r"\b(?:single|life|lifetime|lives|annuit\w+|spia|premium|incomes?|month|monthly|mo|payments?|payouts?|rates?|"
    r"quotes?|a|an|per|for|with|w|and|of|as|at|on|to|ages?|aged|usd|cad|survivor|level|fixed)\b|\W"
)


class Wording(NamedTuple):
    """Holds the facts that a text states, and the words in it that were not understood."""

    facts: Facts
    unread: str


def _guarantee(years: float) -> Facts:
    return {"certain_years": f"{years:g}", "refund": "none"}


def _guarantee_if_stated(match: re.Match[str]) -> Facts:
    return _guarantee(float(match[1])) if match[1] else {}


def _premium(match: re.Match[str]) -> Facts:
    digits, suffix = match.groups()
    amount = float(re.sub("[, ]", "", digits))
    if suffix:
        amount *= {"k": 1000, "m": 1_000_000, "million": 1_000_000}[suffix.strip()]
    return {"premium": f"{amount:.15g}"}


def _couple(*ages: str | None) -> Facts:
    """Return the facts of a joint quote. Ages that are None are skipped, and of two the man's comes first."""
    stated = [age for age in ages if age]
    facts = {"lives": "joint"}
    if stated:
        facts["age"] = stated[0]
    if len(stated) > 1:
        facts["joint_age"] = stated[1]
        facts["sex"] = "M"
    return facts


#: Each phrase's pattern, with its facts or a function that makes them from the match. The order matters, because each
#: phrase takes its words out of the text. One with no facts is here only so that a later one does not misread it.
_PHRASES: tuple[tuple[str, Facts | Callable[[re.Match[str]], Facts]], ...] = (
    # Dates and amounts: "june 3, 2025", "$1,000 a month", "$100k premium".
    (rf"\b(?:\d{{4}}-\d\d-\d\d|{MONTH} \d\d?,? \d{{4}}|\d\d? {MONTH},? \d{{4}})\b", lambda m: {"date": m[0]}),
    (r"\$ ?\d[\d,]* ?(?:a month|per month|/ ?mo\w*|(?:of )?monthly|(?:of )?income)", {}),
    (rf"\$ ?({_DOLLARS})( ?k| ?million|m)?(?![\w.]\w)(?: premium)?", _premium),
    (_QUOTES_HOLD_FOR, {}),
    # Increases: "no cola", "3% simple", "2% cola" or "cola of 2%", and "indexed".
    (rf"{_NO}{_INCREASES}|\blevel (?:income|payments?)|^level$", {"cola_pct": "0"}),
    (rf"{_PERCENT} simple(?: {_INCREASES})?", {"other": "simple increases"}),
    (rf"{_PERCENT} {_INCREASES}|{_INCREASES}(?: of| at| by)?\W*{_PERCENT}", lambda m: {"cola_pct": m[1] or m[2]}),
    (rf"\b{_INCREASES}\b", {"other": UNSTATED_INCREASES}),
    # Refunds: "no death benefit", "cash refund", "installment refund", "return of premium".
    (rf"{_NO}(?:(?:cash )?refund|death benefit|return of premium)", {"refund": "none"}),
    (rf"{_LIFE_ONLY_WITH}cash refund", {"refund": "cash", "certain_years": "0"}),
    (rf"{_LIFE_ONLY_WITH}install?ments? refund", {"refund": "installment", "certain_years": "0"}),
    (r"\brefund\w*|return of premium|death benefit", {"other": "a refund of no stated kind"}),
    # The first payment: "immediate and deferred", "immediate", "starting in 6 months", "qlac", "starts at age 80".
    (r"\bimmediate\W+(?:and |or )?deferred", {}),
    (r"\bimmediate\b", {"other": "none"}),
    (r"\b(?:first payment|start\w*|begin\w*) (?:in|after) (\d+) months?", lambda m: {"first_payment_months": m[1]}),
    (r"\b(?:deferred|deferral|dia|qlac|longevity annuit\w+)\b", {"other": _DEFERRED}),
    (rf"\b(?:start|begin|first payment)\w* (?:at age \d+|(?:in|after) \d+ ?{_YEARS})", {"other": _DEFERRED}),
    # Other kinds of contract. A percentage that is left by this point is a survivor's share, or an increase.
    (r"\b(?:variable|impaired|underwritten|temporary)\b", lambda m: {"other": f"{m[0]} annuities"}),
    (r"\b(?:period|term|certain|guarantee) only|\bterm certain|\bno life", {"other": _PERIOD_ALONE}),
    (r"\b100 ?%", {}),
    (r"\b\d\d(?:\.\d+| \d/\d)? ?%", {"other": REDUCED_OR_RISING}),
    # No guarantee: "no guarantee period", "life only".
    (rf"{_NO}(?:guarantee\w*|certain)(?: period)?|\b(?:life(?:time)? only|straight life)\b|^life$", _guarantee(0)),
    # "65 year old" goes before the guarantees, which would take it for 65 years certain.
    (rf"\b(\d\d) ?{_YEARS} olds?\b", lambda m: {"age": m[1]}),
    # Guarantees: "10 years certain" or "10 c&l", "life + 10", "120 months", "guarantee: 5".
    (rf"\b({_YEAR_COUNT}) ?(?:{_YEARS}|certain|cc|c ?& ?l|yc|pc){_GUARANTEED}", lambda m: _guarantee(float(m[1]))),
    (r"\blife ?(?:with|w/?|and|plus|[+&]) ?([123]?\d)\b(?! ?(?:%|mo)|\.\d)", lambda m: _guarantee(int(m[1]))),
    (rf"\b(\d{{2,3}}) ?(?:months?|mos?)\b{_GUARANTEED}", lambda m: _guarantee(int(m[1]) / 12)),
    (
        rf"\b(?:guarantee\w*|certain)(?: period)?(?: of| for)?\W*(?:({_YEAR_COUNT})(?![./]?\d| ?%))?",
        _guarantee_if_stated,
    ),
    # The tax status of the premium.
    (_NON_REGISTERED, {"tax_status": "non-registered"}),
    (_REGISTERED, {"tax_status": "registered"}),
    # A couple: "70m/65f" or "male 70 / female 65", and then the same with the woman first.
    (r"\b(\d\d) ?m\W*(\d\d) ?f\b|\bm(?:ale)? ?(\d\d)\W*f(?:emale)? ?(\d\d)\b", lambda m: _couple(*m.groups())),
    (r"\b(\d\d) ?f\W*(\d\d) ?m\b|\bf(?:emale)? ?(\d\d)\W*m(?:ale)? ?(\d\d)\b", lambda m: _couple(*m.groups()[::-1])),
    # The number of lives: "single and joint", "single life", "joint 70/65".
    (r"\bsingle(?: life)?\W+(?:and |or )?joint\b", {"lives": MIXED}),
    (r"\bsingle(?! premium)\b", {"lives": "single"}),
    (
        r"\b(?:joint|couples?|j ?& ?s|j(?= ?\d))(?: life)?(?: ages?)? ?(\d\d)?\W*(\d\d)?\b",
        lambda m: _couple(*m.groups()),
    ),
    # One life: "women's" or "f", "male" or "m", and "age 65" or "65".
    (rf"(?<![a-z'])(?:females?|wom[ae]n)(?:'?s)?(?![a-z])|{_LONE_LETTER.format('f')}", {"sex": "F"}),
    (rf"(?<![a-z'])(?:males?|m[ae]n)(?:'?s)?(?![a-z])|{_LONE_LETTER.format('m')}", {"sex": "M"}),
    (r"(?:\bage[sd]? ?|^\W*)(\d\d)\W*$|\bage[sd]? ?(\d\d)\b(?! ?to\b)", lambda m: {"age": m[1] or m[2]}),
)


@lru_cache(maxsize=4096)
def read_wording(text: str) -> Wording:
    """Return the facts that a label states. The result is cached, so a caller must not change it."""
    text = _normalise(text)
    facts: Facts = {}
    if re.search(r"\d.*period certain", text) and not re.search("life|joint|male", text):
        facts["other"] = _PERIOD_ALONE
    for pattern, meaning in _PHRASES:
        for match in re.finditer(pattern, text):
            _add_facts(facts, meaning(match) if callable(meaning) else meaning)
        text = re.sub(pattern, " ", text)
    unread = " ".join(_STOP_WORD.sub(" ", text).split())
    if re.fullmatch(r"\d\d", unread) and "age" not in facts:
        return Wording(facts | {"age": unread}, "")
    return Wording(facts, unread)


def _normalise(text: str) -> str:
    """Return the text in lower case, with single spaces between its words and with its numbers as digits."""
    text = re.sub(SUPERSCRIPT, "", text[:_MOST_CHARACTERS])
    text = unicodedata.normalize("NFKC", text).lower().replace("\u2019", "'")
    text = " ".join(re.sub(_SPACER, " ", text).split())
    return re.sub(_NUMBER_WORD, lambda word: _NUMBER_WORDS[word[0]], text)


def _add_facts(facts: Facts, new: Facts) -> None:
    """Add to `facts`. A fact that is given a second value becomes MIXED, except `other`, which keeps its first."""
    for name, value in new.items():
        if name not in facts:
            facts[name] = value
        elif facts[name] != value and name != "other":
            facts[name] = MIXED
