"""What a statement says of a contract, in words that its owner can follow."""

from calendar import monthrange
from datetime import date
from typing import Any

Row = dict[str, Any]
_OFTEN = {12: "every month", 4: "every three months", 2: "every six months", 1: "every year"}
_LIVES = {"": "annuitant", "joint_": "joint_annuitant"}
#: How a statement names the terms that an insurer may change.
_TERMS = {
    **dict.fromkeys(("birth_date", "joint_birth_date"), "a date of birth"),
    **dict.fromkeys(("sex", "joint_sex"), "a person's sex"),
    **dict.fromkeys(("death_date", "joint_death_date"), "a date of death"),
    **dict.fromkeys(("payment", "as_of", "stream", "air_pct"), "the amount of the payments"),
    **dict.fromkeys(("frequency", "first_payment_date", "last_payment_date"), "when payments are made"),
    **dict.fromkeys(("cola_type", "cola_pct"), "the yearly increase"),
    **dict.fromkeys(("issue_date", "deferred"), "when the annuity began"),
    "premium": "what was paid in",
    "paid_to_date": "what has been paid out",
}


def dollars(amount: float) -> str:
    return f"${abs(amount):,.2f}".removesuffix(".00")


def in_words(day: date) -> str:
    return f"{day:%B} {day.day}, {day.year}"


def next_payments(contract: Row) -> list[str]:
    payouts = contract["payouts"] if contract["income_value"] != 0 else None
    return [
        f"{'About ' * _is_indexed(payout)}{dollars(payout['next_payment'])} on {in_words(payout['next_date'])}"
        for payout in payouts or ()
        if payout["next_payment"]
    ]


def _is_indexed(payout: Row) -> bool:
    return bool(payout["air_pct"] is not None or payout["cola_type"] == "cpi")


def _who(contract: Row, whose: str) -> str:
    return contract[_LIVES[whose]] or ("the second person named in the contract" if whose else "the annuitant")


def _has_died(payout: Row, whose: str) -> bool:
    return bool((day := payout[f"{whose}death_date"]) and day <= payout["valuation_date"])


def guarantees(contract: Row) -> list[list[str]]:
    """For each of its payouts."""
    if contract["income_value"] == 0:
        return [["This annuity has ended, and no more payments are due."]]
    if not contract["payouts"]:
        return [["We do not have the terms of this annuity. Your contract, or your advisor, can tell you them."]]
    return [_guaranteed(contract, payout) for payout in contract["payouts"]]


def _guaranteed(contract: Row, payout: Row) -> list[str]:
    on, first, often = payout["valuation_date"], payout["first_payment_date"], _OFTEN[payout["frequency"]]
    lives = {"certain": [], "joint": list(_LIVES)}.get(payout["form"], [""])
    living = [_who(contract, whose) for whose in lives if not _has_died(payout, whose)]
    certain_until, last = _last_certain_payment(payout), payout["last_payment_date"]
    found = [f"Payments begin on {in_words(first)}."] * (first >= on)
    if (end := last or (not lives and certain_until)) and end < on:
        return [f"One stream of payments ended on {in_words(end)}."]
    if not lives:
        found.append(f"Payments are made {often} until {in_words(end or first)}, whether or not anyone is living.")
    elif living:
        until = f", but not after {in_words(last)}" if last else ""
        found.append(f"Payments are made {often} for as long as {' or '.join(living)} lives{until}.")
    if len(living) > 1 and (kept := payout["survivor_pct"]) is not None and kept != 100:
        whose = "either of them" if payout["reduces_on"] == "either" else living[0]
        found.append(f"After {whose} dies, the other receives {kept:.4g}% of the payment.")
    waiting = bool(lives) and first >= on and bool(payout["deferred"])
    if lives and certain_until and certain_until >= on:
        opening = "Once payments have begun, those" if waiting else "Payments"
        found.append(f"{opening} up to {in_words(certain_until)} are made in full, even after a death.")
    return [*found, *_refund(payout, waiting=waiting, living=len(living)), *_increase(payout)]


def _last_certain_payment(payout: Row) -> date | None:
    if not payout["certain_months"]:
        return None
    gap, first = 12 // payout["frequency"], payout["first_payment_date"]
    year, month = divmod(12 * first.year + first.month - 1 + (payout["certain_months"] - 1) // gap * gap, 12)
    return date(year, month + 1, min(first.day, monthrange(year, month + 1)[1]))


def _refund(payout: Row, *, waiting: bool, living: int) -> list[str]:
    found, deaths = [], "both deaths" if living > 1 else "a death"
    share = 100 if payout["refund_pct"] is None else payout["refund_pct"]
    refundable = (payout["premium"] or 0) * share / 100 if payout["refund"] else 0
    if waiting and living:
        benefit = refundable if payout["deferral_death_benefit"] is None else payout["deferral_death_benefit"]
        paid = f"{dollars(benefit)} is paid to the beneficiary" if benefit else "nothing is paid"
        found.append(f"In case of {deaths} before the first payment, {paid}.")
    if (received := payout["payments_received"]) is None and refundable:
        found.append(f"At least {dollars(refundable)} will be paid out in all, to you or to the beneficiary.")
    elif refundable and refundable > received and (living or payout["refund"] == "installment"):
        found.append(
            f"At least {dollars(refundable)} will be paid out in all, to you or to the beneficiary. "
            f"Of that, {dollars(refundable - received)} is still to come."
        )
    return found


def _increase(payout: Row) -> list[str]:
    if payout["air_pct"] is not None:
        return ["The amount is not guaranteed: it goes up and down with the annuity's investments."]
    if payout["cola_type"] == "cpi":
        return ["Payments change each year with the cost of living."]
    if rate := payout["cola_pct"]:
        of = " of the first payment" * (payout["cola_type"] == "simple")
        return [f"Payments {'rise' if rate > 0 else 'fall'} each year by {abs(rate):g}%{of}."]
    return []


def why_it_changed(contract: Row) -> list[str]:
    """The amounts in these add up to the change. Empty if there is no earlier value to compare with."""
    if contract["opening"] is None:
        return []
    if contract["opening_date"] is None:
        return ["This annuity is new on your statement, so there is no earlier value to compare with."]
    found = [f"On {in_words(contract['opening_date'])}, the Income Value was {dollars(contract['opening'])}."]
    if contract["closing_date"] is None:
        ended = contract["status"] == "not in force"
        why = "that this annuity is no longer in force" if ended else "no value for this annuity in this account"
        return [*found, f"The insurer now reports {why}. If you did not expect this, please call your advisor."]
    if contract["opening_date"] == contract["closing_date"] and contract["opening"] == contract["closing"]:
        return [*found, "The insurer has not sent a newer value."]
    return [*found, *_steps(contract), *_payments_now(contract)]


def _moved(cause: str, amount: float) -> list[str]:
    return [f"{cause} {'raised' if amount > 0 else 'lowered'} the value by {dollars(amount)}."] * (
        round(amount, 2) != 0
    )


def _steps(contract: Row) -> list[str]:
    changed, payouts = contract["changed"] or [], contract["payouts"] or []
    died = [whose for whose in _LIVES if f"{whose}death_date" in changed and contract[f"{whose}death_date"]]
    found = []
    if contract["payments"]:
        who = "The annuity paid" if contract["death_date"] or contract["joint_death_date"] else "You were paid"
        found.append(f"{who} {'about ' * any(map(_is_indexed, payouts))}{dollars(contract['payments'])}.")
    news = [
        f"The insurer recorded the death of {_who(contract, w)} on {in_words(contract[w + 'death_date'])}."
        for w in died
    ]
    others = dict.fromkeys(
        _TERMS.get(name, "what is guaranteed") for name in changed if name.removesuffix("death_date") not in died
    )
    news += [f"The insurer changed its record of {' and '.join(others)}."] * bool(others)
    if contract.get("opening_curve") is None or "not explained" in (contract["note"] or ""):
        rest = contract["closing"] - contract["opening"] - contract["payments"]
        causes = "time, interest rates and what is said above" if news else "time and interest rates"
        known = (
            payouts
            and contract["earlier_payouts"]
            and not (contract["closing"] == 0 and contract["status"] == "death" and not died)
        )
        return [*found, *news, *_moved(f"Together, {causes}" if known else "Changes that we cannot list here", rest)]

    # Cents lost to rounding are no news, and count with time.
    terms, unexplained = contract["terms"] * bool(news), contract["unexplained"] * (abs(contract["unexplained"]) >= 1)
    time = contract["time"] + contract["terms"] - terms + contract["unexplained"] - unexplained
    market = [
        "interest rates",
        *["the table of life expectancy"] * (contract["opening_basis"] != contract["closing_basis"]),
    ]
    market += ["inflation"] * (
        contract["opening_cpi_pct"] != contract["closing_cpi_pct"] and any(p["cola_type"] == "cpi" for p in payouts)
    )
    rates = (
        f"{'Lower' if contract['rates'] > 0 else 'Higher'} interest rates"
        if len(market) == 1
        else f"Changes in {' and '.join(market)}"
    )
    found += [*_moved("The passing of time", time), *_moved(rates, contract["rates"]), *news, *_moved("This", terms)]
    return found + _moved("Something in the insurer's figure that we cannot account for", unexplained)


def _payments_now(contract: Row) -> list[str]:
    then, now = ([payout["next_payment"] for payout in contract[name] or ()] for name in ("earlier_payouts", "payouts"))
    if not (then and now and contract["closing"]) or None in (*then, *now):
        return []
    if any(name in ("frequency", "first_payment_date", "last_payment_date") for name in contract["changed"] or ()):
        return []
    if len(then) == len(now) and all(abs(old - new) < 0.015 for old, new in zip(then, now, strict=True)):
        return ["Your payments have not changed."]
    return [f"Your payment goes from {dollars(sum(then))} to {dollars(sum(now))}."] * (len(then) == len(now) == 1)
