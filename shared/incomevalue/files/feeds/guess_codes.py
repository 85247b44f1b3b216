"""Guesses what a carrier's codes mean, for the draft of a layout. Whatever cannot be told is left as `?`."""

import re
from collections.abc import Container

from incomevalue.actuarial.contracts import BY_NAME, REDUCTIONS, REFUNDS
from incomevalue.columns import for_every_choice
from incomevalue.files.feeds.layout import NEEDED, UNDECIDED
from incomevalue.files.quotes.wording import MIXED, Facts, read_wording

#: What a code sets, by our columns.
CodeMeaning = dict[str, str | float]

#: The meanings of yes and no under a header such as `In force`.
_IS_IN_FORCE = {"y": "in force", "yes": "in force", "n": "terminated", "no": "terminated"}
#: The words for each choice of `reduces_on`.
_REDUCTION_WORDS = for_every_choice(REDUCTIONS, {"primary": "primary|contingent", "either": "either|first death"})
_JOINT = re.compile(r"joint|\bj ?[&/]? ?s\b|\bj ?& ?[0-9]|\bjt\b|surviv")
#: Words that only a joint option has, and that `read_wording` does not know.
_JOINT_DETAIL = re.compile("|".join([*_REDUCTION_WORDS.values(), r"last|annuitant|\bj ?s\b"]))
#: Words for an income for life. C&L is "certain and life", and CC is "certain and continuous".
_FOR_LIFE = re.compile(r"(?<!\bno )life|\bc ?& ?l\b|\bcc\b|refund")
_GUARANTEED = re.compile(r"certain|guar|fixed (period|term)|\bc ?& ?l\b")
#: What `read_wording` may leave unread in an option that is understood all the same.
_HARMLESS_REMAINDER = re.compile(r"(fixed|period|term|temporary|only|j|\s)*")
#: Words after which a figure is not a number of years, as in "to age 85" or "20 payments".
_OTHER_UNITS = re.compile(r"\b(age|payments|pmts)\b")
_SHARE = re.compile(
    r"""
    (?<![0-9]\.)\b(?P<percent>(?:100|[1-9][0-9])(?:\.[0-9]+|\ [1-9]/[2-4])?)   # 50%, 62.5% or 66 2/3%,
        \ ?(?:%|pct)(?!\ ?(?:cola|incr))                                       # unless it is a rate of increase
    | \b(?P<fraction>(?:[0-9]+\ )?[1-9]/[2-4]|half|full)\b(?!\ ?%)             # 2/3, 66 2/3 or half
    """,
    re.VERBOSE,
)
#: The survivor's percentage for each share that is written without a percent sign.
_FRACTIONS: dict[str, str | float] = {
    "1/4": 25,
    "1/3": "33 1/3",
    "33 1/3": "33 1/3",
    "1/2": 50,
    "half": 50,
    "2/3": "66 2/3",
    "66 2/3": "66 2/3",
    "3/4": 75,
    "full": 100,
}
#: Two thirds as a rounded percentage: 66, 67, 66.7 or 66.67.
_ROUNDED_TWO_THIRDS = re.compile(r"6[67](\.0+)?|66\.(6+7?|7)0*")


def guess_code(column: str, header: str, code: str, present: Container[str]) -> CodeMeaning:
    """Return what a code probably sets, under a header that stands for one of our columns.

    `present` names those of our columns that the file has. A code that means the column's default sets nothing.
    """
    words = re.sub(r"[-_\s]+", " ", code.lower()).strip()
    if column == "form":
        return _guess_payout_option(words, present)
    spellings = {choice.lower(): choice for choice in BY_NAME[column].choices} | BY_NAME[column].spellings
    if column == "status" and re.search("(?i)force|active", header):
        spellings |= _IS_IN_FORCE
    # A frequency of 1 or 12 is not among the spellings, because it may count payments or the months between them.
    value = spellings.get(words, UNDECIDED)
    if value is None or (column, value) == ("status", "in force"):
        return {}
    if column == "frequency" and value.isdigit():
        return {column: int(value)}
    return {column: value}


def _guess_payout_option(words: str, present: Container[str]) -> CodeMeaning:
    """Return the form and the terms of an option such as "joint & 2/3 survivor, 10 years certain".

    If any word or figure in it might be misplaced, the whole option is left undecided.
    """
    form = _guess_form(words)
    shares = {_survivor_pct(match) for match in _SHARE.finditer(words)}
    facts, unread = read_wording(_JOINT_DETAIL.sub("", _SHARE.sub("", words)))
    words_are_clear = _HARMLESS_REMAINDER.fullmatch(unread) and not _OTHER_UNITS.search(words)
    share_is_clear = not shares or (form == "joint" and len(shares) == 1 and UNDECIDED not in shares)
    if form == UNDECIDED or not words_are_clear or not share_is_clear:
        return {"form": UNDECIDED}

    meaning: CodeMeaning = {"form": form}
    if form == "joint":
        if shares:
            meaning["survivor_pct"] = shares.pop()
        elif "survivor_pct" not in present:
            meaning["survivor_pct"] = UNDECIDED
        if meaning.get("survivor_pct") != 100:
            meaning["reduces_on"] = _guess_reduction(words)
    meaning |= _guess_refund(words, facts)
    if "refund" not in meaning or facts.get("certain_years", "0") != "0":
        meaning |= _guess_period_certain(words, form, facts, present)
    if facts.get("cola_pct", "0") != "0" or "increases" in facts.get("other", ""):
        rate = facts.get("cola_pct", UNDECIDED)
        meaning["cola_pct"] = UNDECIDED if rate == MIXED else rate
    return meaning


def _guess_form(words: str) -> str:
    if _JOINT.search(words):
        return "joint"
    if not (_FOR_LIFE.search(words) or _GUARANTEED.search(words)):
        return UNDECIDED
    if "tempor" in words:
        return "temporary"
    return "life" if _FOR_LIFE.search(words) else "certain"


def _survivor_pct(share: re.Match[str]) -> str | float:
    """Return the percentage for a match of `_SHARE`, as a layout would write it."""
    if share["fraction"]:
        return _FRACTIONS.get(share["fraction"], UNDECIDED)
    percent = share["percent"]
    if _ROUNDED_TWO_THIRDS.fullmatch(percent):
        return "66 2/3"
    return percent if "/" in percent else _number(percent)


def _guess_reduction(words: str) -> str:
    """Return the choice of `reduces_on` that the words name, if they name exactly one."""
    named = [choice for choice, pattern in _REDUCTION_WORDS.items() if re.search(pattern, words)]
    return named[0] if len(named) == 1 else UNDECIDED


def _guess_refund(words: str, facts: Facts) -> CodeMeaning:
    """Return an option's refund, if it mentions one. A death benefit may be one, unless a guarantee explains it."""
    has_death_benefit = "death benefit" in words and "refund" not in facts and not _GUARANTEED.search(words)
    if not ("refund" in words or "return of" in words or has_death_benefit):
        return {}
    kind = facts.get("refund", UNDECIDED)
    return {"refund": kind if kind in REFUNDS else UNDECIDED}


def _guess_period_certain(words: str, form: str, facts: Facts, present: Container[str]) -> CodeMeaning:
    """Return an option's guarantee. If its length is not clear, the file's own column for that is needed."""
    years = facts.get("certain_years")
    if years == MIXED or (years is None and _GUARANTEED.search(words)):
        for name in ("certain_years", "certain_months", "last_payment_date"):
            if name in present:
                return {name: NEEDED}
        return {"certain_years": UNDECIDED}
    if years is not None and float(years) > 0:
        return {"certain_years": _number(years)}
    if form == "life" and "only" in words:  # zero is stated, so that a row with a guarantee is a contradiction
        return {name: 0 for name in ("certain_years", "certain_months") if name in present}
    return {}


def _number(text: str) -> float:
    """Return a number, as an integer if it is whole, so that a draft has 10 and not 10.0."""
    number = float(text)
    return int(number) if number.is_integer() else number
