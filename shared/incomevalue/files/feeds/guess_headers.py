"""What a carrier's header probably means. A guess drafts a layout or stops a row; it never gives a value."""

import re
from typing import NamedTuple

from incomevalue.actuarial.contracts import COLUMNS
from incomevalue.files.table import names_by_key

OURS = names_by_key(COLUMNS)
_JOINT = re.compile(r"\b(joint|jt|jnt|spouse|spousal|sp|sec|second|secondary|co|contingent|2|2nd)\b")
_SOMEONE_ELSE = re.compile(r"\b(owner|own|benef\w*|bene|agent|agt|advis\w+|rep|payee|broker)\b")
OF_A_LIFE = ("sex", "birth_date", "death_date", "last_name", "first_name")

_DATE = r"[0-9]{1,4}[-/. ][0-9A-Za-z]{1,9}[-/. ][0-9]{2,4}.*|[0-9]{5,9}"
_NO_DATE = r"9999|0001|1900|1899|^[0/.-]+$"
_YES = "y|yes|true|t|x"


class Guess(NamedTuple):
    column: str
    header: str
    #: For a term of the contract: the cells that plainly state one, unless they match `unless`.
    cells: str = ""
    unless: str = "^$"


#: In order. Headers are matched as lower-case words with spaces between them.
_GUESSES = (
    Guess("deferral_death_benefit", r"defer\w* (death|db)"),
    Guess(
        "",
        r"death (benefit|ben|proceeds)|(guar\w*|surr\w*|cash|account|acct) (value|val|rate)|"
        r"\b(age|ssn|tin|audit|notice|letter|search|sent)\b",
    ),
    Guess("death_date", r"\b(dod|death|dth|died|deceased|dead|decd)\b", f"{_DATE}|{_YES}", _NO_DATE),
    Guess("birth_date", r"\b(dob|birth\w*|born|bdate|brth)\b"),
    Guess("sex", r"\b(sex|gender|gndr)\b"),
    Guess(
        "survivor_pct",
        r"surv|contin|\bj ?s pct|\b(joint|jt) pct|reduc\w* pct",
        r"[0-9][0-9./ ]*%?",
        r"^(0*100|0+|1)(\.0+)? ?%?$",
    ),
    Guess("certain_months", r"(cert|guar|gtd|gtee).*\b(months?|mos?|mths?)\b", r"[0-9]{1,4}(\.0+)?", r"^[0.]+$"),
    Guess(
        "certain_years",
        r"\b(cert|certain|guar\w*|gtd|gtee)\b(?!.*(amount|amt|income|payment|benefit|number|\bno\b|\bid\b))",
        rf"[0-9]{{1,3}}(\.[0-9]+)? ?(y\w*|m\w*)?|{_DATE}|{_YES}",
        rf"^[0.]+$|{_NO_DATE}",
    ),
    Guess(
        "cola_pct",
        r"\bcola\b|escal|increas|\bincr\b|inflat|indexation|cost of living|step up",
        rf"[0-9]{{0,2}}\.?[0-9]* ?%?|cpi.*|{_YES}",
        r"^[0.]* ?%?$",
    ),
    Guess("air_pct", r"\bair\b|assumed (int|inv)", r"[0-9]{0,2}\.?[0-9]* ?%?", r"^[0.]* ?%?$"),
    Guess("refund_pct", r"(refund|rop).* pct"),
    Guess("refund", r"refund|\brop\b|return of prem", rf"cash.*|install?ment.*|{_YES}"),
    Guess(
        "status",
        r"\b(term|termin\w*|cancel\w*|surrender\w*|lapse\w*) (date|dt|on)\b|date (of )?(termin|cancel|surr)",
        _DATE,
        _NO_DATE,
    ),
    Guess("tax_status", r"\btax (status|qual\w*|type)|\bqual\w*\b|plan type|market type"),
    Guess("status", r"in ?force|^(is )?active\b", "n|no|false|f|0"),
    Guess("status", r"\b(status|stat|sts)\b", "(termin|surrend|cancel|laps|decea|dead|not in).*"),
    Guess(
        "first_payment_date",
        r"\b(first|1st|initial) (pay|pmt|pymt|income)|\b(income|pay\w*|annuity|benefit) (start|commence)|commencement",
    ),
    Guess(
        "last_payment_date", r"\b(final|end) (pay|pmt|pymt)|\b(pay\w*|pmt|income|benefit) (end|stop)", _DATE, _NO_DATE
    ),
    Guess("issue_date", r"\b(issue|issued|iss|effective|eff|purchase|contract|policy) (date|dt)\b|^issued$"),
    Guess("as_of", r"\bas of\b|\b(extract|report|run|snapshot) (date|dt)"),
    Guess("paid_to_date", r"\b(paid|payments?) to date|total paid|cumulative pa|\bptd\b"),
    Guess("frequency", r"\b(mode|freq\w*)\b"),
    Guess("form", r"\b(option|opt|form)\b|\b(annuity|payout|benefit) type"),
    Guess("premium", r"\bprem\w*|consideration|purchase (amount|amt|payment|price)|deposit"),
    Guess(
        "payment",
        r"\b(modal|periodic|gross)\b|^(?!.*\b(date|dt|annual\w*|net|type|method|next|last|day)\b).*\b(benefit|payment|pmt|payout|income)\b",
    ),
    Guess("stream", r"\b(stream|segment|seg|tranche|coverage|payout (no|num\w*|seq\w*))\b"),
    Guess("account_id", r"\b(acct|account|bin)\b"),
    Guess("distributor", r"\b(firm|nscc|dtcc|distrib\w*|dealer|bd|contra)\b(?!.*name)"),
    Guess("advisor_name", r"\b(rep|agent|agt|advis\w+)\b.*name"),
    Guess("advisor_id", r"\b(rep|agent|agt|advis\w+)\b"),
    Guess("last_name", r"\b(last|lname|surname|family)\b(?!.*(pay|pmt|date|dt))"),
    Guess("first_name", r"\b(first|fname|given)\b"),
    Guess("contract_id", r"^(policy|pol|contract|cntr|certificate|cert)( ?(number|num|no|nbr|id))?$"),
)


def guess(header: str) -> Guess | None:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=[0-9])", " ", header).lower()
    words = " ".join(re.sub(r"[^a-z0-9]", " ", re.sub(r"%|percent\w*", " pct ", words.replace("#", " no"))).split())
    found = next((one for one in _GUESSES if re.search(one.header, words)), None)
    if found and found.column in OF_A_LIFE:
        if _SOMEONE_ELSE.search(words):
            return found._replace(column=f"owner_{found.column}") if "own" in words and "name" in found.column else None
        return found._replace(column=f"joint_{found.column}") if _JOINT.search(words) else found
    return found if found and found.column else None


def says_second_life(header: str) -> bool:
    return bool(_JOINT.search(header.lower()) or _SOMEONE_ELSE.search(header.lower()))
