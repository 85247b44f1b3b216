"""Reads what a title, a footnote or a sheet's name says of the quotes, among words that say nothing of them.

A header or a cell is all label, and `read_wording` reads it. A sentence also has disclaimers, credits and asides. This
module removes those, rewrites the rest in the words of a label, and then calls `read_wording`.
"""

import re
from collections.abc import Callable
from functools import lru_cache

from incomevalue.files.quotes.frequency import frequency_in
from incomevalue.files.quotes.places import place_in
from incomevalue.files.quotes.wording import (
    MIXED,
    MONTH,
    REDUCED_OR_RISING,
    UNSTATED_INCREASES,
    Facts,
    Wording,
    read_wording,
)

_MOST_CHARACTERS = 5000
_NOTE_LABEL = re.compile(r"(?i)^\W*notes?:")
_SENTENCE_END = re.compile(
    r"(?<=[A-Za-z0-9%)]{2}[.!?])\s+(?=[A-Z*])|"  # a full stop, though not that of "U.S."
    r";|"
    r",? (?:but|and may|which may|and can|and will) "  # the start of a qualifying clause
)
#: The start of an aside, which speaks of what else can be had, or explains a term.
_ASIDE = re.compile(
    r"(?i)\b(?:(?:is|are|be|also|not) available(?!.*\bonly\b)|on request|also|would|may(?! ?\d)|can|could|if|"
    r"lower|higher|less|more|differ\w*|var(?:y|ies)|divided|multipl\w+|contact|ask|call|see|erode\w*)\b"
)
#: Words which show that a sentence says what the quotes are for, whatever aside may follow.
_STATEMENT = re.compile(r"(?i)\b(?:based on|assum\w+|(?:are|is) for|shown|quoted|illustrated|guaranteed for)\b|:")
_CREDIT = re.compile(r"(?i)\W*(?:sources?|copyright)\b|\s*\u00a9")

# The patterns below are matched against text in lower case.
_DAY = (
    r"(?:\d{4}-\d\d-\d\d|"  # 2025-06-03
    r"\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?|"  # 6/3/25
    r"\d{4}/\d\d?/\d\d?|"  # 2025/6/3
    rf"\d\d?-{MONTH}-\d\d(?:\d\d)?|"  # 3-jun-25
    rf"{MONTH} \d\d?(?:st|nd|rd|th)?,? +\d{{4}}|"  # june 3rd, 2025
    rf"\d\d?(?:st|nd|rd|th)? {MONTH},? +\d{{4}})\b"  # 3rd june 2025
)
_MONTH_AND_YEAR = rf"\b{MONTH},? \d{{4}}\b"
_NUMBER_WORDS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve")
_DIGITS = {word: str(number) for number, word in enumerate(_NUMBER_WORDS, 1)}
#: The start of the income: "starting", "commences", "first payment will be made".
_STARTS = r"\b(?:(?:start|begin|commenc)\w*|first (?:payment|income)(?: (?:is|will be|due|made|paid))*)"
#: An amount of 1,000 or more, with no dollar sign.
_AMOUNT = r"(?:\d{1,3}(?:, ?\d{3})+|\d{4,})"
_REMOVED = " "
#: Each pattern, with its replacement, in the order in which they are applied. Words that only sound like a fact are
#: removed, and others are put in a form that `read_wording` or `frequency_in` knows.
_REWRITES: tuple[tuple[str, str | Callable[[re.Match[str]], str]], ...] = (
    # Counts in words: "a month after purchase", "six months".
    (r"\ba(?=[ -](?:month|year)s? (?:after|from|later|defer))", "1"),
    (rf"\b({'|'.join(_NUMBER_WORDS)})(?=[ -](?:month|year))", lambda word: _DIGITS[word[0]]),
    # Explanations: "life expectancy at 65 is 20 years", "interest and a return of premium".
    (r"\blife expectanc.*|\b(?:interest|principal) and (?:a )?return of (?:\w+ )?premium", _REMOVED),
    # The tax status, in English or French: "aren't registered", "taxable funds", "ira money".
    (r"(?:n['\u2019]t|\bexclud\w+|\bother than) (?=registered|qualified)", " non "),
    (r"\bnon[- ]enregistr\w+|\btaxable (?:funds|money|account)", "non registered"),
    (r"\benregistr\w+|\b(?:ira|401 ?\(?k\)?) (?:funds|money)", "registered"),
    # A premium in French: "100 000 $".
    (r"\b(\d{1,3}(?: \d{3})+) \$", lambda amount: "premium of $" + amount[1].replace(" ", "")),
    # The frequency, as a count: "12 payments a year".
    (r"\b(?:12|twelve) (?:times|payments) (?:a|per) year", "paid monthly"),
    (r"\b(?:4|four) (?:times|payments) (?:a|per) year", "paid quarterly"),
    # Words in another sense: "tax-deferred", "underwritten by", "variable factors", "registered trademark".
    (
        r"\btax[- ]deferr\w+|\bunderwritten by|\bvariable\b(?! (?:annuit|payout|income|immediate|spia))(?=.*\w)",
        _REMOVED,
    ),
    (
        r"\b(?:registered|qualified) (?:trade|service mark|repr|invest\w+ advis|advis|broker|financial|tax|prof)\w*",
        _REMOVED,
    ),
    # Dates that are not the quotes' own: "printed on june 5, 2025", "guaranteed to 6/30/2025".
    (rf"\b(?:print|retriev|access|download|export|generat|creat)\w*(?: on)?\W*{_DAY}", _REMOVED),
    (rf"\b(?:expir|until|through|guaranteed)\w*(?: on| to)?\W*{_DAY}", _REMOVED),
    # Level payments: "do not increase with inflation".
    (r"\b(?:not|never) (?:increase|rise|change|adjust)\w*(?: (?:with|for) inflation)?", "no cola"),
    # The first payment: "starts on 1/1/2030", "begins in 6 months", "after 5 years", "at age 80", "6 month deferral".
    (rf"{_STARTS}(?: on| date)?\W*{_DAY}", "deferred"),
    (rf"{_STARTS}(?: in| after| within)?\W*(\d+)[ -]months?\b", r"first payment in \1 months"),
    (rf"{_STARTS}(?: in| after)?\W*(\d+)[ -]years?\b|\bdeferr\w+(?: for| by| of)?\W*\d+ years?", "deferred"),
    (rf"{_STARTS} at(?: age)? \d\d\b", "deferred"),
    (r"\b(?:first payment|deferral|deferred)(?: for| by| of)?\W*(\d+)[ -]months?\b", r"first payment in \1 months"),
    (r"\b(\d+)[ -]months? deferr\w+", r"first payment in \1 months"),
    # A premium with no dollar sign: "premium: 90000", "100,000 deposit".
    (rf"\b(premium|deposit|purchase price|investment|per)(?: of| amount| is)?[\s:,=]*({_AMOUNT})\b", r"\1 of $\2"),
    (rf"(?<![\d$,])(?<!, )({_AMOUNT}) (?:dollars?|(?:single )?premium|deposit|invest\w+)", r"premium of $\1"),
    # Limits, which are not the premium: "minimum premium $10,000".
    (r"\b(?:min(?:imum)?|max(?:imum)?|up to|at least)\b[a-z :]*\$[\d, ]+\w*", _REMOVED),
    # Increases: "payments rise each year by 2%".
    (r"\b(?:payments?|incomes?) (?:rises?|increases?|grows?)(?: each year| annually)?(?: by| at)? (?=\d)", "cola "),
)
#: In a sentence that is not wholly understood, each of these counts only if the sentence also matches its pattern. A
#: key is a fact's name, or a value of `other`.
_CONFIRMED_BY = {
    "certain_years": r"guarantee|certain|life|refund|gtd",
    "premium": r"(for|per|on|of|an?)\W+(?:us|ca?|cad|usd)?\W*\$|premium|purchase|invest|deposit",
    REDUCED_OR_RISING: r"surviv|reduc|continu|joint|spouse|death|increas|ris(e|ing)",
    UNSTATED_INCREASES: r"index|cola|cpi|adjust|protect|link|increas|ris(e|ing)|escalat|cost of living",
}
#: The facts that are kept when they are MIXED. Any other, such as the sex in "Male and female", is left out, since
#: that leaves no doubt about a quote.
_KEPT_IF_MIXED = ("refund", "cola_pct", "frequency")


@lru_cache(maxsize=4096)
def read_prose(text: str) -> tuple[Wording, ...]:
    """Return what each sentence states, leaving out those that state nothing.

    The facts are those of `read_wording`, with `frequency`, `market`, `region` and `month`. The result is cached, so a
    caller must not change it.
    """
    sentences = []
    for sentence in _SENTENCE_END.split(_NOTE_LABEL.sub("", text[:_MOST_CHARACTERS])):
        opening, *asides = _ASIDE.split(sentence)
        if asides and not _STATEMENT.search(opening):
            continue
        facts, unread = _read_sentence(opening)
        stated = {name: value for name, value in facts.items() if value != MIXED or name in _KEPT_IF_MIXED}
        if stated:
            sentences.append(Wording(stated, unread))
    return tuple(sentences)


def stated_in(text: str) -> Facts:
    """Return the facts of all the sentences in a text together. Where two differ, the later one holds."""
    facts: Facts = {}
    for sentence in read_prose(text):
        facts |= sentence.facts
    return facts


def _read_sentence(sentence: str) -> Wording:
    text = _rewrite(sentence)
    facts, unread = read_wording(re.sub(rf"\b{_DAY}", " ", text))
    if unread:
        facts = {name: value for name, value in facts.items() if _is_confirmed(name, value, text)}
    facts = facts | _date_in(text, unread)
    if frequency := frequency_in(text):
        facts["frequency"] = frequency
    if _CREDIT.match(sentence):  # a publisher's name may have a country or a sex in it
        return Wording({name: value for name, value in facts.items() if name not in ("sex", "lives", "age")}, unread)
    return Wording(facts | place_in(sentence), unread)


def _rewrite(sentence: str) -> str:
    text = " ".join(sentence.lower().replace("_", " ").split())
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return text


def _is_confirmed(name: str, value: str, text: str) -> bool:
    pattern = _CONFIRMED_BY.get(value if name == "other" else name)
    return pattern is None or bool(re.search(pattern, text))


def _date_in(text: str, unread: str) -> Facts:
    """Return the `date`, if the text has just one. If it has none, return any `month`, as in "Rates for May 2025".

    A month counts only if the rest of the sentence is understood. `unread` has the words that were not.
    """
    days = re.findall(rf"\b{_DAY}", text)
    if len(days) == 1:
        return {"date": days[0]}
    month = re.search(_MONTH_AND_YEAR, text)
    if days or not month:
        return {}
    expected_words = {*re.findall(r"\w+", month[0]), "in", "updated", "survey"}
    if expected_words.issuperset(unread.split()):
        return {"month": month[0]}
    return {}
