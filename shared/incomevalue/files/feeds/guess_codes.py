"""What a carrier's codes probably mean, where they are common wording. `?` is what cannot be told."""

import re
from collections.abc import Container

from incomevalue.actuarial.contracts import BY_NAME
from incomevalue.files.feeds.layout import NEEDED, UNDECIDED
from incomevalue.files.quotes.wording import read_wording

Meaning = dict[str, str | float]
_SHARES = {"66": "66 2/3", "67": "66 2/3", "2/3": "66 2/3", "1/2": "50", "3/4": "75", "half": "50", "full": "100"}
_IN_FORCE = {"y": "in force", "yes": "in force", "n": "terminated", "no": "terminated"}


def meaning(column: str, header: str, code: str, given: Container[str]) -> Meaning:
    """`given` are those of our columns that the file has."""
    words = re.sub(r"[-_\s]+", " ", code.lower()).strip()
    if column == "form":
        return _payout_option(words, given)
    ours = BY_NAME[column]
    known = {choice.lower(): choice for choice in ours.choices} | ours.spellings
    if column == "status" and re.search("(?i)force|active", header):
        known |= _IN_FORCE
    found = known.get(words, UNDECIDED)  # so is a frequency of 1 or 12, which may count payments or months
    if found is None or (column, found) == ("status", "in force"):
        return {}
    return {column: int(found) if column == "frequency" and found.isdigit() else found}


def _payout_option(words: str, given: Container[str]) -> Meaning:
    share = re.search(
        r"\b([1-9]/[2-4]|half|full)\b(?! ?%)|\b(100|[1-9][0-9])(?:\.[0-9]+| 2/3)? ?(?:%|pct)(?! ?(?:cola|incr))", words
    )
    joint = re.search(r"joint|\bj ?[&/]? ?s\b|\bj ?& ?[0-9]|\bjt\b|surviv", words)
    facts, unread = read_wording(
        re.sub(
            r"contingent|last|annuitant|either|primary|first death|\bj ?s\b",
            "",
            words.replace(share[0], "") if share else words,
        )
    )
    on_a_life = joint or re.search(r"life|\bc ?& ?l\b|\bcc\b|refund", words)
    certain = re.search(r"certain|guar|fixed (period|term)|\bc ?& ?l\b", words)
    if not re.fullmatch(r"(fixed|period|term|temporary|only|j|\s)*", unread) or not (on_a_life or certain):
        return {"form": UNDECIDED}
    if re.search(r"\b(age|payments|pmts)\b", words) or (share and not joint):  # a figure that we might misplace
        return {"form": UNDECIDED}
    found: Meaning = {
        "form": "joint" if joint else "temporary" if "tempor" in words else "life" if on_a_life else "certain"
    }
    if joint and (share or "survivor_pct" not in given):
        kept = _SHARES.get(share[1] or share[2], share[2]) if share else UNDECIDED
        found["survivor_pct"] = int(kept) if kept.isdigit() else kept
    if joint and found.get("survivor_pct") != 100:
        whose = re.search("(primary|contingent)|either|first death", words)
        found["reduces_on"] = UNDECIDED if not whose else "primary" if whose[1] else "either"
    if "refund" in words or "return of" in words:
        found["refund"] = facts["refund"] if facts.get("refund") in ("cash", "installment") else UNDECIDED
    elif (years := facts.get("certain_years", "0")).replace(".", "").isdigit() and float(years):
        found["certain_years"] = int(years) if years.isdigit() else float(years)
    elif certain and "certain_years" not in facts:
        elsewhere = [name for name in ("certain_years", "certain_months", "last_payment_date") if name in given]
        found |= {elsewhere[0]: NEEDED} if elsewhere else {"certain_years": UNDECIDED}
    elif found["form"] == "life" and "only" in words:  # so that a row with a guarantee is a contradiction
        found |= {name: 0 for name in ("certain_years", "certain_months") if name in given}
    if facts.get("cola_pct", "0") != "0" or "increases" in facts.get("other", ""):
        found["cola_pct"] = facts.get("cola_pct", UNDECIDED)
    return found
