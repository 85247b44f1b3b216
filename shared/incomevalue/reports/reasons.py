"""This module says why a contract's value changed. The amounts in its sentences add up to the change."""

from typing import NamedTuple

from incomevalue.actuarial.contracts import DEATHS, TERMS
from incomevalue.columns import for_every_choice
from incomevalue.holdings.change import LEAST_UNEXPLAINED, NOT_EXPLAINED
from incomevalue.holdings.choices import (
    COLA_TYPES_THAT_FOLLOW_PRICES,
    DEATH_STATUSES,
    JOINT,
    PRIMARY,
    TERMINATED_STATUSES,
)
from incomevalue.reports.promises import is_indexed
from incomevalue.reports.words import Row, date_in_words, dollars, has_older_terms, person_name

_TIMING_TERMS = ("frequency", "first_payment_date", "last_payment_date")
_GUARANTEE_TERMS = (
    *("form", "certain_months", "survivor_pct", "reduces_on"),
    *("refund", "refund_pct", "deferral_death_benefit"),
)
#: The words for each term that an insurer may change.
_TERMS_IN_WORDS = for_every_choice(
    [*(term.name for term in TERMS), "stream"],
    {
        **dict.fromkeys(("birth_date", "joint_birth_date"), "a date of birth"),
        **dict.fromkeys(("sex", "joint_sex"), "a person's sex"),
        **dict.fromkeys(DEATHS, "a date of death"),
        **dict.fromkeys(("payment", "as_of", "air_pct"), "the amount of the payments"),
        **dict.fromkeys(_TIMING_TERMS, "when payments are made"),
        **dict.fromkeys(("cola_type", "cola_pct"), "the yearly increase"),
        **dict.fromkeys(("issue_date", "deferred"), "when the annuity began"),
        **dict.fromkeys(_GUARANTEE_TERMS, "what is guaranteed"),
        "stream": "the streams of income",
        "premium": "what was paid in",
        "paid_to_date": "what has been paid out",
    },
)
#: The terms whose change leaves the schedule of payments as it was. A change in any other may change a payment, and a
#: file does not say from when.
_TERMS_OUTSIDE_THE_SCHEDULE = {
    *DEATHS,
    *("birth_date", "joint_birth_date", "sex", "joint_sex", "issue_date", "deferred"),
    *("premium", "paid_to_date", "deferral_death_benefit"),
}
#: The largest difference between two payments that count as the same. A payment that a carrier has rounded as it rose
#: may be a cent from the one that the earlier terms give.
_ROUNDING = 0.015


class _PayoutPair(NamedTuple):
    """Holds one payout as it stood at the opening of the period and at its closing."""

    then: Row
    now: Row

    @property
    def began_in_period(self) -> bool:
        return bool(self.then["next_number"] == 0 and self.now["next_number"] > 0)


def why_it_changed(contract: Row) -> list[str]:
    """Return the sentences that explain a contract's change. There are none if its carrier has no earlier file."""
    if contract["opening"] is None:
        return []
    if contract["opening_date"] is None:
        return ["This annuity is new on your statement, so there is no earlier value to compare with."]
    opening = f"On {date_in_words(contract['opening_date'])}, the Income Value was {dollars(contract['opening'])}."
    if contract["closing_date"] is None:
        return [opening, _why_gone(contract)]
    if contract["opening_date"] == contract["closing_date"] and contract["opening"] == contract["closing"]:
        return [opening, "The insurer has not sent a newer value."]

    has_steps = contract.get("opening_curve") is not None and NOT_EXPLAINED not in (contract["note"] or "")
    terms_account_for_it = has_steps and abs(contract["unexplained"]) < LEAST_UNEXPLAINED
    if has_older_terms(contract) and not terms_account_for_it:
        return [opening, *_change_without_details(contract)]
    causes = _change_step_by_step(contract) if has_steps else _change_as_one_amount(contract)
    return [opening, *_payments_made(contract), *causes, *_how_payments_changed(contract)]


def _changed_terms(contract: Row) -> list[str]:
    return contract["changed"] or []


def _schedule_changed(contract: Row) -> bool:
    return any(name not in _TERMS_OUTSIDE_THE_SCHEDULE for name in _changed_terms(contract))


def _effect(cause: str, amount: float) -> list[str]:
    """Say how much a cause moved the value, unless that rounds to nothing."""
    if round(amount, 2) == 0:
        return []
    verb = "raised" if amount > 0 else "lowered"
    return [f"{cause} {verb} the value by {dollars(amount)}."]


def _why_gone(contract: Row) -> str:
    if contract["status"] in TERMINATED_STATUSES:
        why = "The insurer now reports that this annuity is no longer in force"
    else:
        why = "We have no newer value for this annuity in this account"
    return f"{why}. If you did not expect this, please call your advisor."


def _change_without_details(contract: Row) -> list[str]:
    """Give the whole change as one amount. The terms that we have may be out of date, so nothing is said from them."""
    sentences = []
    if contract["status"] in DEATH_STATUSES:
        sentences.append("The insurer reports a death.")
    causes = "Payments, time, interest rates and any change whose details the insurer has yet to send"
    return sentences + _effect(causes, contract["closing"] - contract["opening"])


def _payments_made(contract: Row) -> list[str]:
    if not contract["payments"]:
        return []
    someone_has_died = contract["death_date"] or contract["joint_death_date"]
    opening = "The payments due came to" if someone_has_died else "You were paid"
    if is_indexed(contract) or _schedule_changed(contract):
        opening += " about"
    return [f"{opening} {dollars(contract['payments'])}."]


def _changes_to_terms(contract: Row) -> list[str]:
    """Describe each death that has been recorded, any adjustment to an indexed payment, and all other changes."""
    undescribed = list(_changed_terms(contract))
    sentences = []
    for life in (PRIMARY, JOINT):
        column = f"{life}death_date"
        if column in undescribed and contract[column]:
            name = person_name(contract, life)
            sentences.append(f"The insurer recorded the death of {name} on {date_in_words(contract[column])}.")
            undescribed.remove(column)
    if "payment" in undescribed and all(payout["indexed"] for payout in contract["payouts"]):
        sentences.append("The payment was adjusted, as this kind of annuity provides.")
        undescribed.remove("payment")
    if undescribed:
        subjects = dict.fromkeys(_TERMS_IN_WORDS[term] for term in undescribed)
        sentences.append(f"The insurer changed its record of {' and '.join(subjects)}.")
    return sentences


def _change_as_one_amount(contract: Row) -> list[str]:
    """Give all of the change but the payments as one amount, for a contract that was not valued on curves."""
    changes = _changes_to_terms(contract)
    if not (contract["payouts"] and contract["earlier_payouts"]):
        causes = "Changes that we cannot list here"
    elif changes:
        causes = "Together, time, interest rates and what is said above"
    else:
        causes = "Together, time and interest rates"
    return changes + _effect(causes, contract["closing"] - contract["opening"] - contract["payments"])


def _change_step_by_step(contract: Row) -> list[str]:
    """Give each step its own amount. Cents that are lost to rounding are counted with time."""
    changes = _changes_to_terms(contract)
    terms = contract["terms"] if changes else 0
    unexplained = contract["unexplained"] if abs(contract["unexplained"]) >= LEAST_UNEXPLAINED else 0
    rounding = (contract["terms"] - terms) + (contract["unexplained"] - unexplained)
    return [
        *_effect("The passing of time", contract["time"] + rounding),
        *_effect(_market_cause(contract), contract["rates"]),
        *changes,
        *_effect("This", terms),
        *_effect("Something in the insurer's figure that we cannot account for", unexplained),
    ]


def _market_cause(contract: Row) -> str:
    """Name the cause of the step `rates`, which also holds any change in the mortality basis or in inflation."""
    causes = ["interest rates"]
    if contract["opening_basis"] != contract["closing_basis"]:
        causes.append("the table of life expectancy")
    follows_prices = any(payout["cola_type"] in COLA_TYPES_THAT_FOLLOW_PRICES for payout in contract["payouts"])
    if follows_prices and contract["opening_cpi_pct"] != contract["closing_cpi_pct"]:
        causes.append("inflation")
    if len(causes) > 1:
        return f"Changes in {' and '.join(causes)}"
    return "Lower interest rates" if contract["rates"] > 0 else "Higher interest rates"


def _how_payments_changed(contract: Row) -> list[str]:
    """Say how the payment has changed, or that it has not. Say nothing where neither is known."""
    pairs = _comparable_payouts(contract)
    if not pairs:
        return []
    if len(pairs) == 1:
        changes = _changes_to_payment(contract, pairs[0])
        if changes:
            return changes
    changed = _changed_terms(contract)
    if "payment" in changed or not all(_is_level(pair) for pair in pairs):
        return []
    if _schedule_changed(contract) or any(name in DEATHS for name in changed):
        return ["Your next payment is the same as before."]
    return ["Your payments have not changed."]


def _comparable_payouts(contract: Row) -> list[_PayoutPair]:
    """Pair each payout with its earlier self. Return none if the contract has ended, or any cannot be compared."""
    earlier = contract["earlier_payouts"] or []
    current = contract["payouts"] or []
    if not contract["closing"] or len(earlier) != len(current):
        return []
    if any(name in (*_TIMING_TERMS, "stream") for name in _changed_terms(contract)):
        return []
    if not all(_last_payment_is_known(payout) for payout in (*earlier, *current)):
        return []
    return [_PayoutPair(then, now) for then, now in zip(earlier, current, strict=True)]


def _last_payment_is_known(payout: Row) -> bool:
    """Tell whether the engine gives the last payment, or else there has been none."""
    return payout["next_number"] == 0 or payout["previous_payment"] is not None


def _changes_to_payment(contract: Row, pair: _PayoutPair) -> list[str]:
    """Compare the last payment before the period with the last one in it, and that with the next."""
    then, now = pair
    amount = then["previous_payment"] if then["next_number"] else then["next_payment"]
    sentences = []
    if pair.began_in_period:
        sentences.append(f"Your payments began on {date_in_words(now['first_payment_date'])}.")
    # Only the schedule can tell whether a new amount has been paid yet.
    follows_the_schedule = not (now["indexed"] or _schedule_changed(contract))
    paid_in_period = now["next_number"] > then["next_number"]
    if follows_the_schedule and paid_in_period and _differ(amount, now["previous_payment"]):
        sentences.append(f"Your payment went from {dollars(amount)} to {dollars(now['previous_payment'])}.")
        amount = now["previous_payment"]
    if _differ(amount, now["next_payment"]):
        sentences.append(f"Your payment goes from {dollars(amount)} to {dollars(now['next_payment'])}.")
    return sentences


def _is_level(pair: _PayoutPair) -> bool:
    """Tell whether all payments are known to be equal, from the last one before the period to the first one after."""
    then, now = pair
    if now["air_pct"] is not None or pair.began_in_period:
        return False
    year_of_last_before = max(then["next_number"] - 1, 0) // now["frequency"]
    year_of_first_after = now["next_number"] // now["frequency"]
    if now["cola_type"] in COLA_TYPES_THAT_FOLLOW_PRICES and year_of_last_before != year_of_first_after:
        return False
    others = (then["previous_payment"], then["next_payment"], now["previous_payment"])
    return not any(_differ(amount, now["next_payment"]) for amount in others if amount is not None)


def _differ(old: float, new: float) -> bool:
    return abs(old - new) > _ROUNDING
