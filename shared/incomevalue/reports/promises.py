"""This module says what a contract has paid and will pay, in words that its owner can follow.

Every amount and date that is not a term of the contract is the engine's, from its `Outlook`. None is worked out here.
What a survivor is paid is read from the table in `actuarial.two_lives`. Every other choice is looked up in a table of
all its column's choices, so that a new one is an error until it has been given its own words.
"""

from datetime import date

from incomevalue.actuarial.contracts import COLA_TYPES, REFUNDS
from incomevalue.actuarial.two_lives import SURVIVOR_RULES, Alive, Pays
from incomevalue.columns import for_every_choice
from incomevalue.holdings.choices import DEATH_STATUSES, JOINT, LIVES_OF_FORM, PRIMARY
from incomevalue.reports.words import Row, date_in_words, dollars, person_name

_HOW_OFTEN = {12: "every month", 4: "every three months", 2: "every six months", 1: "every year"}
#: The state of two lives in which only this one is alive.
_SOLE_SURVIVOR = {PRIMARY: Alive.PRIMARY_ONLY, JOINT: Alive.JOINT_ONLY}
#: Whether each kind of refund keeps the payments going in full until it is repaid. If not, it is a sum paid at death.
_REFUND_CONTINUES_PAYMENTS = for_every_choice(REFUNDS, {"installment": True, "cash": False})
#: The sentence for each `cola_type`. One that quotes the rate is left out if the rate is zero.
_INCREASES = for_every_choice(
    COLA_TYPES,
    {
        "compound": "Payments {direction} each year by {rate}%.",
        "simple": "Payments {direction} each year by {rate}% of the first payment.",
        "cpi": "Payments change each year with the cost of living.",
        "none": None,
    },
)
_ASK_THE_INSURER = "The insurer can tell you whether anything is due to a beneficiary."


def figures(contract: Row) -> list[tuple[str, str]]:
    """Return the label and the text of each row in a contract's table."""
    received_label, received = _income_so_far(contract)
    next_year = _amount_or_not_reported(contract["next_12_months"])
    if contract["next_12_months"] and is_indexed(contract):
        next_year = f"About {next_year}"
    value_label = f"Income Value on {date_in_words(contract['valuation_date'])}"
    return [
        ("What was paid in", _amount_or_not_reported(contract["premium"])),
        (received_label, _amount_or_not_reported(received)),
        ("Income in the next 12 months", next_year),
        (value_label, _amount_or_not_reported(contract["income_value"])),
        *(("Next payment", payment) for payment in _next_payments(contract)),
    ]


def _amount_or_not_reported(amount: float | None) -> str:
    return "Not reported" if amount is None else dollars(amount)


def _income_so_far(contract: Row) -> tuple[str, float | None]:
    """Return the label and the amount of what has been paid.

    Without the carrier's own total, the schedule tells the past only if the payments have always followed it.
    """
    if all(payout["paid_to_date"] is not None for payout in _payouts(contract)):
        return "Income received so far", contract["payments_received"]
    changed = contract["changed"] or ()
    left_the_schedule = "payment" in changed or "frequency" in changed
    return "Income so far, by the schedule", None if left_the_schedule else contract["payments_received"]


def is_indexed(contract: Row) -> bool:
    """Tell whether any of a contract's payments follow prices or investments, so that amounts to come are estimates."""
    return any(payout["indexed"] for payout in _payouts(contract))


def _next_payments(contract: Row) -> list[str]:
    """Return the amount and the date of the next payment, for each payout that has one."""
    if contract["income_value"] == 0:
        return []
    payments = []
    for payout in _payouts(contract):
        if payout["next_payment"]:
            payment = f"{dollars(payout['next_payment'])} on {date_in_words(payout['next_date'])}"
            payments.append(f"About {payment}" if payout["indexed"] else payment)
    return payments


def guarantees(contract: Row) -> list[list[str]]:
    """Return a list of sentences for each payout. A contract that has ended, or has no known terms, has one list."""
    if contract["income_value"] == 0:
        return [_contract_ended(contract)]
    if not contract["payouts"]:
        return [["We do not have the terms of this annuity. Your contract, or your advisor, can tell you them."]]
    return [_payout_guarantees(contract, payout) for payout in contract["payouts"]]


def _payouts(contract: Row) -> list[Row]:
    return contract["payouts"] or []


def _living(payout: Row) -> list[str]:
    """List the lives that a payout depends on, and that are alive on the valuation date."""
    on = payout["valuation_date"]
    return [life for life in LIVES_OF_FORM[payout["form"]] if (payout[f"{life}death_date"] or date.max) > on]


def _contract_ended(contract: Row) -> list[str]:
    claims = []
    for payout in _payouts(contract):
        claims += _claim(payout)
    if not claims and contract["status"] in DEATH_STATUSES:
        claims.append(_ASK_THE_INSURER)
    return ["The income from this annuity has ended.", *claims]


def _payout_guarantees(contract: Row, payout: Row) -> list[str]:
    if payout["next_date"] is None:  # the engine cannot value these terms
        return ["We cannot work out the guarantees from the terms that we have. Your contract can tell you them."]
    if not payout["next_payment"]:
        return _payout_ended(payout)
    first = payout["first_payment_date"]
    depends_on_lives = bool(LIVES_OF_FORM[payout["form"]])
    if not depends_on_lives and payout["final_date"] == first:
        return [f"One payment is made on {date_in_words(first)}, whether or not anyone is living."]

    sentences = []
    if first >= payout["valuation_date"]:
        sentences.append(f"Payments begin on {date_in_words(first)}.")
    if depends_on_lives:
        sentences += _for_life(contract, payout)
        sentences += _certain_period(payout)
    else:
        how_often = _HOW_OFTEN[payout["frequency"]]
        last = date_in_words(payout["final_date"])
        sentences.append(f"Payments are made {how_often} until {last}, whether or not anyone is living.")
    return [*sentences, *_death_in_deferral(payout), *_refund(payout), *_increase(payout)]


def _payout_ended(payout: Row) -> list[str]:
    living = _living(payout)
    last = payout["final_date"]
    nobody_has_died = len(living) == len(LIVES_OF_FORM[payout["form"]])
    if nobody_has_died and last and last < payout["valuation_date"]:
        return [f"These payments ended on {date_in_words(last)}."]
    if living:
        return ["These payments have ended.", *_death_in_deferral(payout), *_refund(payout)]
    return ["These payments have ended.", *_claim(payout)]


def _pct_paid_to_sole_survivor(payout: Row, life: str) -> float:
    """Return the percentage of the full payment that is paid, outside any guarantee, while only this life is alive."""
    if len(LIVES_OF_FORM[payout["form"]]) == 1 or payout["reduces_on"] is None:
        return 100  # the engine values a joint contract without a rule only if it is never reduced
    rule = SURVIVOR_RULES[payout["reduces_on"]]
    if rule[Alive.BOTH] is not Pays.FULL or rule[Alive.NEITHER] is not Pays.NOTHING:
        raise NotImplementedError(f"a statement has no words for the survivor rule {payout['reduces_on']!r}")
    reduced_pct = 100 if payout["survivor_pct"] is None else payout["survivor_pct"]
    return {Pays.FULL: 100, Pays.REDUCED: reduced_pct, Pays.NOTHING: 0}[rule[_SOLE_SURVIVOR[life]]]


def _for_life(contract: Row, payout: Row) -> list[str]:
    """Say on whose lives the payments go on, and what a death does or has done to their amount."""
    living = _living(payout)
    if len(living) == 2:
        return _while_both_live(contract, payout)
    if len(living) == 1:
        return _while_one_lives(contract, payout, living[0])
    return []


def _while_both_live(contract: Row, payout: Row) -> list[str]:
    names = {life: person_name(contract, life) for life in (PRIMARY, JOINT)}
    pct_alone = {life: _pct_paid_to_sole_survivor(payout, life) for life in (PRIMARY, JOINT)}

    paid_alone = [names[life] for life, pct in pct_alone.items() if pct > 0]
    if paid_alone:
        sentences = [_paid_as_long_as(f"{' or '.join(paid_alone)} lives", payout)]
    else:
        sentences = [_paid_as_long_as(f"both {names[PRIMARY]} and {names[JOINT]} live", payout)]

    reduced_alone = [life for life, pct in pct_alone.items() if 0 < pct < 100]
    if reduced_alone:
        survivor = reduced_alone[0]
        if len(reduced_alone) == 2:
            who_dies = "either of them"
        else:
            who_dies = names[JOINT if survivor == PRIMARY else PRIMARY]
        sentences.append(f"After {who_dies} dies, the other receives {pct_alone[survivor]:.4g}% of the payment.")
    return sentences


def _while_one_lives(contract: Row, payout: Row, life: str) -> list[str]:
    pct = _pct_paid_to_sole_survivor(payout, life)
    if pct == 0:
        return []
    sentences = [_paid_as_long_as(f"{person_name(contract, life)} lives", payout)]
    if pct < 100 and (_in_certain_period(payout) or _in_installment_refund(payout)):
        sentences.append(
            f"Because of the death, the payment is {pct:.4g}% of the full amount once the guarantee below has run out."
        )
    return sentences


def _paid_as_long_as(condition: str, payout: Row) -> str:
    sentence = f"Payments are made {_HOW_OFTEN[payout['frequency']]} for as long as {condition}"
    if payout["final_date"]:
        sentence += f", but not after {date_in_words(payout['final_date'])}"
    return f"{sentence}."


def _in_certain_period(payout: Row) -> bool:
    return payout["certain_date"] is not None and payout["certain_date"] >= payout["valuation_date"]


def _in_installment_refund(payout: Row) -> bool:
    if payout["refund"] is None:
        return False
    return _REFUND_CONTINUES_PAYMENTS[payout["refund"]] and payout["refund_left"] != 0


def _in_deferral(payout: Row) -> bool:
    return payout["benefit_in_deferral"] is not None


def _certain_period(payout: Row) -> list[str]:
    if not _in_certain_period(payout):
        return []
    opening = "Once payments have begun, those" if _in_deferral(payout) else "Payments"
    return [f"{opening} up to {date_in_words(payout['certain_date'])} are made in full, even after a death."]


def _death_in_deferral(payout: Row) -> list[str]:
    if not _in_deferral(payout):
        return []
    deaths = "both deaths" if len(_living(payout)) > 1 else "a death"
    benefit = payout["benefit_in_deferral"]
    paid = f"{dollars(benefit)} is paid to the beneficiary" if benefit else "nothing is paid"
    return [f"In case of {deaths} before the first payment, {paid}."]


def _refund(payout: Row) -> list[str]:
    """Say what a refund promises and, if some of it has been repaid, how much is left."""
    whole = payout["refundable"]
    left = payout["refund_left"]
    if whole is None or left == 0:
        return []
    amount_left = None
    if left is not None and left < whole:
        amount_left = f"about {dollars(left)}" if payout["indexed"] else dollars(left)

    if not _REFUND_CONTINUES_PAYMENTS[payout["refund"]] and _can_be_reduced(payout):
        # A reduced payment uses up more of the refund than it pays, so no total can be promised.
        opening = "Once payments have begun, the" if _in_deferral(payout) else "The"
        promise = (
            f"{opening} beneficiary receives whatever is left of a refund of {dollars(whole)} when both have died. "
            "Each payment lowers the refund by the full amount, even if a death has reduced that payment."
        )
        return [f"{promise} Of the refund, {amount_left} is left." if amount_left else promise]
    opening = "Once payments have begun, at least" if _in_deferral(payout) else "At least"
    promise = f"{opening} {dollars(whole)} will be paid out in all, to you or to the beneficiary."
    return [f"{promise} Of that, {amount_left} is still to come." if amount_left else promise]


def _can_be_reduced(payout: Row) -> bool:
    """Tell whether a death has reduced the payment, or could yet reduce it while the other person lives."""
    return any(_pct_paid_to_sole_survivor(payout, life) < 100 for life in _living(payout))


def _claim(payout: Row) -> list[str]:
    """Mention any sum that fell due at the last death, and so is no part of the value."""
    if _living(payout) or not LIVES_OF_FORM[payout["form"]]:
        return []
    if payout["claim"] is None:
        return [_ASK_THE_INSURER]
    if payout["claim"] == 0:
        return []
    return [
        f"The contract provides about {dollars(payout['claim'])} for the beneficiary. "
        "That is not part of the Income Value. Please ask the insurer whether it has been paid."
    ]


def _increase(payout: Row) -> list[str]:
    """Say how the payments change from year to year, if they do."""
    if payout["air_pct"] is not None:
        return ["The amount is not guaranteed: it goes up and down with the annuity's investments."]
    sentence = _INCREASES[payout["cola_type"] or "compound"]  # a rate that is given alone compounds
    rate = payout["cola_pct"] or 0
    if sentence is None or ("{rate}" in sentence and rate == 0):
        return []
    return [sentence.format(direction="rise" if rate > 0 else "fall", rate=f"{abs(rate):g}")]
