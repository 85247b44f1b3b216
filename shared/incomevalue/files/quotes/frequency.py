"""Finds how often the quoted incomes are paid, in a title, a note, a header or a cell."""

import re

from incomevalue.files.quotes.wording import MIXED

MONTHLY = "monthly"
_HALF_YEARLY = "half-yearly"
#: The words for each frequency. Half-yearly comes before yearly, because its words contain those for yearly.
_WORDS = {
    "quarterly": r"quarterly|qtrly|(?:a|per|each|every) quarter|every (?:3|three) months|/ ?q(?:tr|uarter)",
    _HALF_YEARLY: r"semi[- ]?annual(?:ly)?|half[- ]yearly|twice a year|every (?:6|six) months",
    "weekly": r"(?:bi-?)?weekly|fortnightly|(?:a|per|each|every) week",
    "yearly": r"annual(?:ly|i[sz]ed)?|yearly|(?:a|per|each|every) (?:year|annum)|p\.a\b\.?|/ ?y(?:ea)?r",
    MONTHLY: r"monthly|(?:a|per|each|every) month|/ ?mo(?:nth)?",
}
#: A word for what is paid.
_PAYMENT = (
    r"(?:incomes?|payments?|payouts?(?! (?:rate|yield))|amounts?|benefits?|figures|paid|payable|pays|frequency|mode)"
)
_HOW_OFTEN = r"(?:\w+ly|(?:a|per|each|every) \w+)"
#: How often something other than a payment happens.
_NOT_OF_PAYMENTS = (
    # "updated quarterly", "increases by 2% a year"
    r"\b(?:updat|publish|survey|review|compound|increas|ris|index|adjust|escalat)\w*(?: by| at| of)?(?: [\d.]+ ?%)? "
    rf"{_HOW_OFTEN}|"
    # "3% annually"
    rf"% {_HOW_OFTEN}|"
    # "annual payment increase"
    r"\b(?:annual|yearly) (?:(?:income|payment|benefit) )?(?:increas|cola|cost|index|adjust|inflation|escalat|compound)"
)
#: "Quarterly annuity rates" may be paid so often, or only published so often.
_DOUBTFUL = r"\b(?:quarterly|weekly) (?:\w+ )?(?:rates|quotes|annuit(?:y$|ies))"


def frequency_in(text: str) -> str | None:
    """Return how often the incomes are paid, or None if the text does not say.

    `Quarterly income` says so, and `Updated quarterly` does not. Two frequencies, or a doubtful one, give MIXED.
    """
    text = re.sub(_NOT_OF_PAYMENTS, " ", text.lower().replace("_", " "))
    stated = []
    for frequency, words in _WORDS.items():
        period = rf"(?:(?<![a-z])|(?=/))(?:{words})(?![a-z])"  # whole words, though "/mo" may follow a letter
        if _describes_payments(period, text):
            stated.append(frequency)
        if frequency == _HALF_YEARLY:
            text = re.sub(period, " ", text)
    if len(stated) == 1:
        return stated[0]
    if stated or re.search(_DOUBTFUL, text):
        return MIXED
    return None


def _describes_payments(period: str, text: str) -> bool:
    """Say whether the pattern stands before a word for payments, or soon after one, or by itself.

    Examples of the three are "monthly lifetime income", "payments are made monthly" and "(monthly)".
    """
    before = rf"{period}(?: (?:and|or) \w+)?(?: (?:annuity|lifetime|life|gross|guaranteed|retirement))* {_PAYMENT}"
    after = rf"{_PAYMENT}\b.{{0,40}}?{period}"
    alone = rf"(?:^|[,(:]| - )\W*{period}\W*(?:$|[,)])"
    return bool(re.search(f"{before}|{after}|{alone}", text))
