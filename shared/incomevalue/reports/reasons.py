"""What a statement says of why a value changed. The amounts in its sentences add up to the change."""

from incomevalue.actuarial.contracts import DEATHS
from incomevalue.reports.promises import is_indexed
from incomevalue.reports.words import LIVES, Row, dollars, has_older_terms, in_words, who

_TIMING = ("frequency", "first_payment_date", "last_payment_date")
#: How a statement names the terms that an insurer may change.
_TERMS = {
    **dict.fromkeys(("birth_date", "joint_birth_date"), "a date of birth"),
    **dict.fromkeys(("sex", "joint_sex"), "a person's sex"),
    **dict.fromkeys(DEATHS, "a date of death"),
    **dict.fromkeys(("payment", "as_of", "air_pct"), "the amount of the payments"),
    **dict.fromkeys(_TIMING, "when payments are made"),
    **dict.fromkeys(("cola_type", "cola_pct"), "the yearly increase"),
    **dict.fromkeys(("issue_date", "deferred"), "when the annuity began"),
    "stream": "the streams of income",
    "premium": "what was paid in",
    "paid_to_date": "what has been paid out",
}
#: A change in any other term may change a payment, and a file does not say from when.
_NOT_OF_THE_PAYMENTS = {
    *DEATHS,
    *("birth_date", "joint_birth_date", "sex", "joint_sex", "issue_date", "deferred"),
    *("premium", "paid_to_date", "deferral_death_benefit"),
}
#: A payment that a carrier has rounded as it rose may be a cent from the one that the earlier terms give.
_ROUNDING = 0.015


def why_it_changed(contract: Row) -> list[str]:
    """Empty if there is no earlier value to compare with."""
    if contract["opening"] is None:
        return []
    if contract["opening_date"] is None:
        return ["This annuity is new on your statement, so there is no earlier value to compare with."]
    found = [f"On {in_words(contract['opening_date'])}, the Income Value was {dollars(contract['opening'])}."]
    if contract["closing_date"] is None:
        why = "We have no newer value for this annuity in this account"
        if contract["status"] == "not in force":
            why = "The insurer now reports that this annuity is no longer in force"
        return [*found, f"{why}. If you did not expect this, please call your advisor."]
    if contract["opening_date"] == contract["closing_date"] and contract["opening"] == contract["closing"]:
        return [*found, "The insurer has not sent a newer value."]
    priced = contract.get("opening_curve") is not None and "not explained" not in (contract["note"] or "")
    if has_older_terms(contract) and not (priced and abs(contract["unexplained"]) < 1):
        return [*found, *_with_no_details(contract)]
    return [*found, *_paid(contract), *(_steps if priced else _together)(contract), *_payments_now(contract)]


def _moved(cause: str, amount: float) -> list[str]:
    verb = "raised" if amount > 0 else "lowered"
    return [f"{cause} {verb} the value by {dollars(amount)}."] if round(amount, 2) else []


def _with_no_details(contract: Row) -> list[str]:
    """The terms that we have may no longer hold, so nothing is said from them."""
    death = ["The insurer reports a death."] * (contract["status"] == "death")
    causes = "Payments, time, interest rates and any change whose details the insurer has yet to send"
    return [*death, *_moved(causes, contract["closing"] - contract["opening"])]


def _paid(contract: Row) -> list[str]:
    died = contract["death_date"] or contract["joint_death_date"]
    words = "The payments due came to" if died else "You were paid"
    if is_indexed(contract) or _payment_terms_changed(contract):
        words += " about"
    return [f"{words} {dollars(contract['payments'])}."] if contract["payments"] else []


def _payment_terms_changed(contract: Row) -> bool:
    return any(name not in _NOT_OF_THE_PAYMENTS for name in contract["changed"] or ())


def _news(contract: Row) -> list[str]:
    changed, found = list(contract["changed"] or ()), []
    for whose in LIVES:
        if (name := f"{whose}death_date") in changed and contract[name]:
            found.append(f"The insurer recorded the death of {who(contract, whose)} on {in_words(contract[name])}.")
            changed.remove(name)
    if "payment" in changed and all(payout["indexed"] for payout in contract["payouts"]):
        found.append("The payment was adjusted, as this kind of annuity provides.")
        changed.remove("payment")
    others = dict.fromkeys(_TERMS.get(name, "what is guaranteed") for name in changed)
    return found + [f"The insurer changed its record of {' and '.join(others)}."] * bool(others)


def _together(contract: Row) -> list[str]:
    news, rest = _news(contract), contract["closing"] - contract["opening"] - contract["payments"]
    causes = f"Together, {'time, interest rates and what is said above' if news else 'time and interest rates'}"
    known = contract["payouts"] and contract["earlier_payouts"]
    return [*news, *_moved(causes if known else "Changes that we cannot list here", rest)]


def _steps(contract: Row) -> list[str]:
    """Cents lost to rounding are no news, and count with time."""
    news = _news(contract)
    terms, unexplained = contract["terms"] * bool(news), contract["unexplained"] * (abs(contract["unexplained"]) >= 1)
    time = contract["time"] + contract["terms"] - terms + contract["unexplained"] - unexplained
    return [
        *_moved("The passing of time", time),
        *_moved(_market(contract), contract["rates"]),
        *news,
        *_moved("This", terms),
        *_moved("Something in the insurer's figure that we cannot account for", unexplained),
    ]


def _market(contract: Row) -> str:
    follows_prices = any(payout["cola_type"] == "cpi" for payout in contract["payouts"])
    others = {
        "the table of life expectancy": contract["opening_basis"] != contract["closing_basis"],
        "inflation": follows_prices and contract["opening_cpi_pct"] != contract["closing_cpi_pct"],
    }
    if changed := [name for name, has_changed in others.items() if has_changed]:
        return f"Changes in {' and '.join(['interest rates', *changed])}"
    return f"{'Lower' if contract['rates'] > 0 else 'Higher'} interest rates"


def _payments_now(contract: Row) -> list[str]:
    """Compare the last payment before the period with the last one in it, and that with the next."""
    earlier, payouts, changed = contract["earlier_payouts"] or [], contract["payouts"] or [], contract["changed"] or []
    if not contract["closing"] or not payouts or len(earlier) != len(payouts):
        return []
    if any(name in (*_TIMING, "stream") for name in changed):
        return []
    pairs = list(zip(earlier, payouts, strict=True))
    if not all(_is_known(payout) for pair in pairs for payout in pair):
        return []
    if len(pairs) == 1 and (moves := _payment_moves(contract, *pairs[0])):
        return moves
    if "payment" in changed or not all(_is_level(then, now) for then, now in pairs):
        return []
    if _payment_terms_changed(contract) or any(name in DEATHS for name in changed):
        return ["Your next payment is the same as before."]
    return ["Your payments have not changed."]


def _is_known(payout: Row) -> bool:
    return payout["next_number"] == 0 or payout["previous_payment"] is not None


def _payment_moves(contract: Row, then: Row, now: Row) -> list[str]:
    before = then["previous_payment"] if then["next_number"] else then["next_payment"]
    found = []
    if then["next_number"] == 0 < now["next_number"]:
        found.append(f"Your payments began on {in_words(now['first_payment_date'])}.")
    # Only the schedule can tell whether a new amount has been paid yet.
    by_the_schedule = not (now["indexed"] or _payment_terms_changed(contract))
    if by_the_schedule and now["next_number"] > then["next_number"] and _differ(before, now["previous_payment"]):
        found.append(f"Your payment went from {dollars(before)} to {dollars(now['previous_payment'])}.")
        before = now["previous_payment"]
    if _differ(before, now["next_payment"]):
        found.append(f"Your payment goes from {dollars(before)} to {dollars(now['next_payment'])}.")
    return found


def _is_level(then: Row, now: Row) -> bool:
    """Whether every payment is known to be the same, from the last one before the period to the first one after."""
    if now["air_pct"] is not None or then["next_number"] == 0 < now["next_number"]:
        return False
    year_before, year_after = (number // now["frequency"] for number in (then["next_number"] - 1, now["next_number"]))
    if now["cola_type"] == "cpi" and max(year_before, 0) != year_after:
        return False
    amounts = [payout[name] for payout in (then, now) for name in ("previous_payment", "next_payment")]
    return not any(_differ(amount, now["next_payment"]) for amount in amounts if amount is not None)


def _differ(old: float, new: float) -> bool:
    return abs(old - new) > _ROUNDING
