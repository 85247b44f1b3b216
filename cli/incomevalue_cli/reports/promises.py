"""What a statement says that a contract has paid and will pay, in words that its owner can follow."""

from calendar import monthrange
from datetime import date

from incomevalue_cli.reports.words import LIVES, Row, dollars, in_words, who

_OFTEN = {12: "every month", 4: "every three months", 2: "every six months", 1: "every year"}


def received(contract: Row) -> tuple[str, float | None]:
    """Its label and its amount. The schedule tells the past only if the payment has always followed it."""
    if all(payout["paid_to_date"] is not None for payout in contract["payouts"] or ()):
        return "Income received so far", contract["payments_received"]
    followed = not {"payment", "frequency"} & {*(contract["changed"] or ())}
    return "Income so far, by the schedule", contract["payments_received"] if followed else None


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
    return ["The insurer can tell you whether anything is due to a beneficiary."] * (contract["status"] == "death")


def _lives(payout: Row) -> list[str]:
    return {"certain": [], "joint": list(LIVES)}.get(payout["form"], [""])


def _living(payout: Row) -> list[str]:
    return [whose for whose in _lives(payout) if (payout[f"{whose}death_date"] or date.max) > payout["valuation_date"]]


def _guaranteed(contract: Row, payout: Row) -> list[str]:
    on, first, often = payout["valuation_date"], payout["first_payment_date"], _OFTEN[payout["frequency"]]
    certain_until, lives = _last_certain_payment(payout), _lives(payout)
    last = payout["last_payment_date"] or (None if lives else certain_until)
    if last and last < on:
        return [f"These payments ended on {in_words(last)}."]
    if lives and not _living(payout) and not payout["next_payment"]:
        return ["These payments have ended.", *_after_death(payout)]
    if not lives and last == first:
        return [f"One payment is made on {in_words(first)}, whether or not anyone is living."]
    found = [f"Payments begin on {in_words(first)}."] * (first >= on)
    waiting, certain = bool(lives and first >= on and payout["deferred"]), bool(certain_until and certain_until >= on)
    if not lives:
        found.append(f"Payments are made {often} until {in_words(last or first)}, whether or not anyone is living.")
    elif _living(payout):
        found += _for_life(contract, payout, in_full_for_now=certain or payout["refund"] == "installment")
    if lives and certain_until and certain:
        opening = "Once payments have begun, those" if waiting else "Payments"
        found.append(f"{opening} up to {in_words(certain_until)} are made in full, even after a death.")
    return [*found, *_refund(payout, waiting=waiting), *_increase(payout)]


def _for_life(contract: Row, payout: Row, *, in_full_for_now: bool) -> list[str]:
    living, kept, either = _living(payout), payout["survivor_pct"], payout["reduces_on"] == "either"
    names = [who(contract, whose) for whose in living]
    reduced = len(living) < len(_lives(payout)) and (either or living == ["joint_"])
    whom = f"{' or '.join(names)} lives"
    if kept == 0:
        if reduced:
            return []
        whom = f"both {' and '.join(names)} live" if either else f"{names[0]} lives"
    until = f", but not after {in_words(last)}" if (last := payout["last_payment_date"]) else ""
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


def _last_certain_payment(payout: Row) -> date | None:
    if not payout["certain_months"]:
        return None
    gap, first = 12 // payout["frequency"], payout["first_payment_date"]
    year, month = divmod(12 * first.year + first.month - 1 + (payout["certain_months"] - 1) // gap * gap, 12)
    return date(year, month + 1, min(first.day, monthrange(year, month + 1)[1]))


def _refundable(payout: Row) -> float:
    share = 100 if payout["refund_pct"] is None else payout["refund_pct"]
    return (payout["premium"] or 0) * share / 100 if payout["refund"] else 0


def _deferral_benefit(payout: Row) -> float:
    return _refundable(payout) if payout["deferral_death_benefit"] is None else float(payout["deferral_death_benefit"])


def _refund(payout: Row, *, waiting: bool) -> list[str]:
    found, refundable, so_far = [], _refundable(payout), payout["payments_received"]
    if waiting and (living := _living(payout)):
        paid = (
            f"{dollars(benefit)} is paid to the beneficiary"
            if (benefit := _deferral_benefit(payout))
            else "nothing is paid"
        )
        found.append(f"In case of {'both deaths' if len(living) > 1 else 'a death'} before the first payment, {paid}.")
    if refundable > (so_far or 0):
        opening = "Once payments have begun, at least" if waiting else "At least"
        rest = f" Of that, {dollars(refundable - so_far)} is still to come." if so_far else ""
        found.append(f"{opening} {dollars(refundable)} will be paid out in all, to you or to the beneficiary.{rest}")
    return found


def _after_death(payout: Row) -> list[str]:
    """A sum that fell due at the last death, and so is no part of the value."""
    if _living(payout) or not _lives(payout):
        return []
    if (
        payout["deferred"]
        and max(payout[f"{whose}death_date"] for whose in _lives(payout)) <= payout["first_payment_date"]
    ):
        owed = _deferral_benefit(payout)
    else:
        owed = _refundable(payout) - (payout["payments_received"] or 0) if payout["refund"] == "cash" else 0
    amount = "a refund" if payout["payments_received"] is None else f"about {dollars(owed)}"
    return [
        f"The contract provides {amount} for the beneficiary. That is not part of the Income Value. "
        "Please ask the insurer whether it has been paid."
    ] * (owed > 0)


def _increase(payout: Row) -> list[str]:
    if payout["air_pct"] is not None:
        return ["The amount is not guaranteed: it goes up and down with the annuity's investments."]
    if payout["cola_type"] == "cpi":
        return ["Payments change each year with the cost of living."]
    if rate := payout["cola_pct"]:
        of = " of the first payment" * (payout["cola_type"] == "simple")
        return [f"Payments {'rise' if rate > 0 else 'fall'} each year by {abs(rate):g}%{of}."]
    return []
