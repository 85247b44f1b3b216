"""What a statement says that a contract has paid and will pay, in words that its owner can follow.

Every amount and date that is not a term of the contract is the engine's, from its `Outlook`. None is worked out here.
"""

from datetime import date

from incomevalue.reports.words import LIVES, Row, dollars, in_words, who

_OFTEN = {12: "every month", 4: "every three months", 2: "every six months", 1: "every year"}
_ASK_THE_INSURER = "The insurer can tell you whether anything is due to a beneficiary."


def received(contract: Row) -> tuple[str, float | None]:
    """Its label and its amount. The schedule tells the past only if the payment has always followed it."""
    if all(payout["paid_to_date"] is not None for payout in contract["payouts"] or ()):
        return "Income received so far", contract["payments_received"]
    followed = not {"payment", "frequency"} & {*(contract["changed"] or ())}
    return "Income so far, by the schedule", contract["payments_received"] if followed else None


def is_indexed(contract: Row) -> bool:
    """Some of its payments follow prices or investments, so amounts to come are estimates."""
    return any(payout["indexed"] for payout in contract["payouts"] or ())


def next_payments(contract: Row) -> list[str]:
    payouts = contract["payouts"] if contract["income_value"] != 0 else None
    return [
        f"{'About ' * payout['indexed']}{dollars(payout['next_payment'])} on {in_words(payout['next_date'])}"
        for payout in payouts or ()
        if payout["next_payment"]
    ]


def guarantees(contract: Row) -> list[list[str]]:
    """For each of its payouts."""
    if contract["income_value"] == 0:
        left = [sentence for payout in contract["payouts"] or () for sentence in _after_death(payout)]
        return [["The income from this annuity has ended.", *(left or _may_be_left(contract))]]
    if not contract["payouts"]:
        return [["We do not have the terms of this annuity. Your contract, or your advisor, can tell you them."]]
    return [_guaranteed(contract, payout) for payout in contract["payouts"]]


def _may_be_left(contract: Row) -> list[str]:
    return [_ASK_THE_INSURER] if contract["status"] == "death" else []


def _lives(payout: Row) -> list[str]:
    return {"certain": [], "joint": list(LIVES)}.get(payout["form"], [""])


def _living(payout: Row) -> list[str]:
    return [whose for whose in _lives(payout) if (payout[f"{whose}death_date"] or date.max) > payout["valuation_date"]]


def _guaranteed(contract: Row, payout: Row) -> list[str]:
    if payout["next_date"] is None:
        return ["We cannot work out the guarantees from the terms that we have. Your contract can tell you them."]
    on, first, last = payout["valuation_date"], payout["first_payment_date"], payout["final_date"]
    lives, living = _lives(payout), _living(payout)
    if not payout["next_payment"]:
        if len(living) == len(lives) and last and last < on:
            return [f"These payments ended on {in_words(last)}."]
        left = [*_death_in_deferral(payout), *_refund(payout)] if living else _after_death(payout)
        return ["These payments have ended.", *left]
    if not lives and last == first:
        return [f"One payment is made on {in_words(first)}, whether or not anyone is living."]
    found = [f"Payments begin on {in_words(first)}."] if first >= on else []
    certain = payout["certain_date"] is not None and payout["certain_date"] >= on
    if not lives:
        often = _OFTEN[payout["frequency"]]
        found.append(f"Payments are made {often} until {in_words(last)}, whether or not anyone is living.")
    elif living:
        by_installments = payout["refund"] == "installment" and payout["refund_left"] != 0
        found += _for_life(contract, payout, in_full_for_now=certain or by_installments)
    if lives and certain:
        opening = "Once payments have begun, those" if _in_deferral(payout) else "Payments"
        found.append(f"{opening} up to {in_words(payout['certain_date'])} are made in full, even after a death.")
    return [*found, *_death_in_deferral(payout), *_refund(payout), *_increase(payout)]


def _for_life(contract: Row, payout: Row, *, in_full_for_now: bool) -> list[str]:
    living, kept, either = _living(payout), payout["survivor_pct"], payout["reduces_on"] == "either"
    names = [who(contract, whose) for whose in living]
    reduced = len(living) < len(_lives(payout)) and (either or living == ["joint_"])
    whom = f"{' or '.join(names)} lives"
    if kept == 0:
        if reduced:
            return []
        whom = f"both {' and '.join(names)} live" if either else f"{names[0]} lives"
    until = f", but not after {in_words(last)}" if (last := payout["final_date"]) else ""
    found = [f"Payments are made {_OFTEN[payout['frequency']]} for as long as {whom}{until}."]
    if kept in (None, 0, 100):
        return found
    if len(living) > 1:
        return [
            *found,
            f"After {'either of them' if either else names[0]} dies, the other receives {kept:.4g}% of the payment.",
        ]
    later = f"Because of the death, the payment is {kept:.4g}% of the full amount once the guarantee below has run out."
    return found + [later] * (reduced and in_full_for_now)


def _in_deferral(payout: Row) -> bool:
    return payout["benefit_in_deferral"] is not None


def _death_in_deferral(payout: Row) -> list[str]:
    if not _in_deferral(payout):
        return []
    deaths = "both deaths" if len(_living(payout)) > 1 else "a death"
    benefit = payout["benefit_in_deferral"]
    paid = f"{dollars(benefit)} is paid to the beneficiary" if benefit else "nothing is paid"
    return [f"In case of {deaths} before the first payment, {paid}."]


def _refund(payout: Row) -> list[str]:
    whole, left = payout["refundable"], payout["refund_left"]
    if whole is None or left == 0:
        return []
    rest = None
    if left is not None and left < whole:
        rest = f"about {dollars(left)}" if payout["indexed"] else dollars(left)
    if payout["refund"] == "cash" and _can_be_reduced(payout):
        # A reduced payment uses up more of the refund than it pays, so no total can be promised.
        opening = "Once payments have begun, the" if _in_deferral(payout) else "The"
        promise = (
            f"{opening} beneficiary receives whatever is left of a refund of {dollars(whole)} when both have died. "
            "Each payment lowers the refund by the full amount, even if a death has reduced that payment."
        )
        return [f"{promise} Of the refund, {rest} is left." if rest else promise]
    opening = "Once payments have begun, at least" if _in_deferral(payout) else "At least"
    promise = f"{opening} {dollars(whole)} will be paid out in all, to you or to the beneficiary."
    return [f"{promise} Of that, {rest} is still to come." if rest else promise]


def _can_be_reduced(payout: Row) -> bool:
    """Whether a death has reduced the payment, or could yet while the other lives."""
    if payout["form"] != "joint" or payout["survivor_pct"] in (None, 100):
        return False
    return payout["reduces_on"] == "either" or "joint_" in _living(payout)


def _after_death(payout: Row) -> list[str]:
    """A sum that fell due at the last death, and so is no part of the value."""
    if _living(payout) or not _lives(payout):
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
    if payout["air_pct"] is not None:
        return ["The amount is not guaranteed: it goes up and down with the annuity's investments."]
    if payout["cola_type"] == "cpi":
        return ["Payments change each year with the cost of living."]
    if rate := payout["cola_pct"]:
        of = " of the first payment" * (payout["cola_type"] == "simple")
        return [f"Payments {'rise' if rate > 0 else 'fall'} each year by {abs(rate):g}%{of}."]
    return []
