"""Guesses what a carrier's header means. A guess drafts a layout or stops a row, and never gives a value."""

import re
from typing import NamedTuple

from incomevalue.actuarial.contracts import COLUMNS
from incomevalue.files.table import names_by_key

#: The name of each of our columns, by the key of every header that means it.
NAMES_BY_KEY = names_by_key(COLUMNS)
#: The columns that describe the annuitant, and that have a counterpart for the joint annuitant.
PERSONAL_COLUMNS = ("sex", "birth_date", "death_date", "last_name", "first_name")
_JOINT_ANNUITANT = re.compile(r"\b(joint|jt|jnt|spouse|spousal|sp|sec|second|secondary|co|contingent|2|2nd)\b")
_NOT_AN_ANNUITANT = re.compile(r"\b(owner|own|benef\w*|bene|agent|agt|advis\w+|rep|payee|broker)\b")
#: The place between two words that are run together, as in BirthDate or Sex2.
_HIDDEN_WORD_BREAK = r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=[0-9])"

# The patterns below are for cells.
#: A date in three parts, or one that is only a number.
_DATE = r"[0-9]{1,4}[-/. ][0-9A-Za-z]{1,9}[-/. ][0-9]{2,4}.*|[0-9]{5,9}"
#: A filler for no date, such as 12/31/9999 or 00/00/0000.
_NO_DATE = r"9999|0001|1900|1899|^[0/.-]+$"
_YES = "y|yes|true|t|x"
_RATE = r"[0-9]{0,2}\.?[0-9]* ?%?"
_ZERO_RATE = r"^[0.]* ?%?$"
_ZERO = r"^[0.]+$"


class HeaderGuess(NamedTuple):
    """Says which of our columns a header probably means."""

    #: Our column, or "" for headers that must not be taken for any of the columns later in the list.
    column: str
    #: The pattern for the header, as lower-case words with spaces between them.
    header: str
    #: For a term of the contract, the pattern for a whole cell that plainly states the term.
    cells: str = ""
    #: The pattern for those of such cells that state nothing after all, such as zero.
    unless: str = "^$"


#: The guesses, of which the first that matches is taken.
_GUESSES = (
    HeaderGuess("deferral_death_benefit", r"defer\w* (death|db)"),
    # Headers that only sound like a term: "Death Benefit", "Guaranteed Rate", "Death Audit Date".
    HeaderGuess(
        "",
        r"death (benefit|ben|proceeds)|(guar\w*|surr\w*|cash|account|acct) (value|val|rate)|"
        r"\b(age|ssn|tin|audit|notice|letter|search|sent)\b",
    ),
    HeaderGuess("death_date", r"\b(dod|death|dth|died|deceased|dead|decd)\b", cells=f"{_DATE}|{_YES}", unless=_NO_DATE),
    HeaderGuess("birth_date", r"\b(dob|birth\w*|born|bdate|brth)\b"),
    HeaderGuess("sex", r"\b(sex|gender|gndr)\b"),
    HeaderGuess(
        "survivor_pct",
        r"surv|contin|\bj ?s pct|\b(joint|jt) pct|reduc\w* pct",
        cells=r"[0-9][0-9./ ]*%?",
        unless=r"^(0*100|0+|1)(\.0+)? ?%?$",  # the whole payment, as 100 or as 1, or a filler of zeros
    ),
    HeaderGuess(
        "certain_months", r"(cert|guar|gtd|gtee).*\b(months?|mos?|mths?)\b", cells=r"[0-9]{1,4}(\.0+)?", unless=_ZERO
    ),
    # "Guar Yrs" or "Certain Period", but not "Guaranteed Income" or "Cert No".
    HeaderGuess(
        "certain_years",
        r"\b(cert|certain|guar\w*|gtd|gtee)\b(?!.*(amount|amt|income|payment|benefit|number|\bno\b|\bid\b))",
        cells=rf"[0-9]{{1,3}}(\.[0-9]+)? ?(y\w*|m\w*)?|{_DATE}|{_YES}",
        unless=f"{_ZERO}|{_NO_DATE}",
    ),
    HeaderGuess(
        "cola_pct",
        r"\bcola\b|escal|increas|\bincr\b|inflat|indexation|cost of living|step up",
        cells=f"{_RATE}|cpi.*|{_YES}",
        unless=_ZERO_RATE,
    ),
    HeaderGuess("air_pct", r"\bair\b|assumed (int|inv)", cells=_RATE, unless=_ZERO_RATE),
    HeaderGuess("refund_pct", r"(refund|rop).* pct"),
    HeaderGuess("refund", r"refund|\brop\b|return of prem", cells=f"cash.*|install?ment.*|{_YES}"),
    # A date of termination, which says that the contract has ended.
    HeaderGuess(
        "status",
        r"\b(term|termin\w*|cancel\w*|surrender\w*|lapse\w*) (date|dt|on)\b|date (of )?(termin|cancel|surr)",
        cells=_DATE,
        unless=_NO_DATE,
    ),
    HeaderGuess("tax_status", r"\btax (status|qual\w*|type)|\bqual\w*\b|plan type|market type"),
    HeaderGuess("status", r"in ?force|^(is )?active\b", cells="n|no|false|f|0"),
    HeaderGuess("status", r"\b(status|stat|sts)\b", cells="(termin|surrend|cancel|laps|decea|dead|not in).*"),
    HeaderGuess(
        "first_payment_date",
        r"\b(first|1st|initial) (pay|pmt|pymt|income)|\b(income|pay\w*|annuity|benefit) (start|commence)|commencement",
    ),
    HeaderGuess(
        "last_payment_date",
        r"\b(final|end) (pay|pmt|pymt)|\b(pay\w*|pmt|income|benefit) (end|stop)",
        cells=_DATE,
        unless=_NO_DATE,
    ),
    HeaderGuess("issue_date", r"\b(issue|issued|iss|effective|eff|purchase|contract|policy) (date|dt)\b|^issued$"),
    HeaderGuess("as_of", r"\bas of\b|\b(extract|report|run|snapshot) (date|dt)"),
    HeaderGuess("paid_to_date", r"\b(paid|payments?) to date|total paid|cumulative pa|\bptd\b"),
    HeaderGuess("frequency", r"\b(mode|freq\w*)\b"),
    HeaderGuess("form", r"\b(option|opt|form)\b|\b(annuity|payout|benefit) type"),
    HeaderGuess("premium", r"\bprem\w*|consideration|purchase (amount|amt|payment|price)|deposit"),
    # "Modal Amount" or "Benefit", but not "Payment Date" or "Annual Income".
    HeaderGuess(
        "payment",
        r"\b(modal|periodic|gross)\b|"
        r"^(?!.*\b(date|dt|annual\w*|net|type|method|next|last|day)\b).*\b(benefit|payment|pmt|payout|income)\b",
    ),
    HeaderGuess("stream", r"\b(stream|segment|seg|tranche|coverage|payout (no|num\w*|seq\w*))\b"),
    HeaderGuess("account_id", r"\b(acct|account|bin)\b"),
    HeaderGuess("distributor", r"\b(firm|nscc|dtcc|distrib\w*|dealer|bd|contra)\b(?!.*name)"),
    HeaderGuess("advisor_name", r"\b(rep|agent|agt|advis\w+)\b.*name"),
    HeaderGuess("advisor_id", r"\b(rep|agent|agt|advis\w+)\b"),
    HeaderGuess("last_name", r"\b(last|lname|surname|family)\b(?!.*(pay|pmt|date|dt))"),
    HeaderGuess("first_name", r"\b(first|fname|given)\b"),
    HeaderGuess("contract_id", r"^(policy|pol|contract|cntr|certificate|cert)( ?(number|num|no|nbr|id))?$"),
)


def guess_header(header: str) -> HeaderGuess | None:
    """Return what a header probably means, or None if it suggests none of our columns.

    A person's details are taken for the annuitant's unless the header names someone else.
    """
    words = _as_words(header)
    guess = next((guess for guess in _GUESSES if re.search(guess.header, words)), None)
    if guess is None or not guess.column:
        return None
    if guess.column not in PERSONAL_COLUMNS:
        return guess
    if _NOT_AN_ANNUITANT.search(words):
        is_owners_name = "own" in words and "name" in guess.column
        return guess._replace(column=f"owner_{guess.column}") if is_owners_name else None
    if _JOINT_ANNUITANT.search(words):
        return guess._replace(column=f"joint_{guess.column}")
    return guess


def names_another_person(header: str) -> bool:
    """Say whether a header speaks of someone other than the annuitant, such as the joint annuitant or the owner."""
    words = header.lower()
    return bool(_JOINT_ANNUITANT.search(words) or _NOT_AN_ANNUITANT.search(words))


def _as_words(header: str) -> str:
    """Return a header as lower-case words: `SurvivorPercent` becomes "survivor pct", and `Policy #` "policy no"."""
    text = re.sub(_HIDDEN_WORD_BREAK, " ", header).lower()
    text = re.sub(r"%|percent\w*", " pct ", text.replace("#", " no"))
    return " ".join(re.findall("[a-z0-9]+", text))
