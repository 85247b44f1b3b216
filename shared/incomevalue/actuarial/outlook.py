"""A contract's payments and guarantees as plain amounts and dates, if those now living go on living.

They come from the steps that the value comes from, so that a statement cannot disagree with it.
"""

from typing import Any, NamedTuple

import numpy as np

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.engine import to_the_cent
from incomevalue.actuarial.months import MISSING, add_months
from incomevalue.actuarial.projection import deferral_benefit, guarantee_lapsed, payment_made, payments_received
from incomevalue.actuarial.schedule import (
    CASH,
    CERTAIN,
    INSTALLMENT,
    Contract,
    EngineInputs,
    Schedule,
    contract_at,
    first_death,
    last_death,
    payment_date,
    payments_before,
    premium_left,
    refundable,
    schedule,
)
from incomevalue.jit.compiled import EntryPoint, step


class Outlook(NamedTuple):
    """A column each, with a row for each contract. A date is days from 1970. What does not apply is left as NaN."""

    payments_received: Floats  # before the valuation date
    paid_in_period: Floats  # from the start of the period to the day before the valuation date
    next_12_months: Floats
    previous_payment: Floats  # on the schedule's last date before the valuation date
    next_payment: Floats  # on its first date from then on; zero if payments have ended
    next_date: Floats
    next_number: Floats  # counted from 0
    final_date: Floats  # of the last payment, if there is a last
    certain_date: Floats  # of the last payment of the certain period
    refundable: Floats
    refund_left: Floats
    benefit_in_deferral: Floats  # only while a deferred contract waits for its first payment
    claim: Floats  # the sum that fell due at the last death, and so is no part of the value


DATES = ("next_date", "final_date", "certain_date")


@step
def _paid_between(c: Contract, s: Schedule, a: EngineInputs, start: int, end: int) -> float:
    """The payments from one day up to the day before another."""
    total = 0.0
    for number in range(payments_before(c, start), payments_before(c, end)):
        total += payment_made(c, s, a, number)
    return total


@step
def _previous_payment(c: Contract, s: Schedule, a: EngineInputs, number: int) -> float:
    """After a death, a carrier's own total does not show how much of the refund's last installment was paid."""
    by_their_total = c.refund == INSTALLMENT and not np.isnan(c.paid_to_date) and first_death(c) <= a.on
    if by_their_total and s.owed == 0 and premium_left(c, s, number) > 0:
        return np.nan
    return payment_made(c, s, a, number)


@step
def _claim(c: Contract, s: Schedule) -> float:
    if guarantee_lapsed(c, s):
        return deferral_benefit(c)
    if c.refund != CASH:
        return 0.0
    counted_to = last_death(c)
    if not np.isnan(c.paid_to_date):  # the carrier's total already stops at a death that came before it
        counted_to = max(counted_to, c.as_of)
    return premium_left(c, s, min(payments_before(c, counted_to), s.end))


@EntryPoint
def describe_book(book: Any, a: EngineInputs, period_start: int, out: Outlook, offset: int) -> None:
    """Write the figures of contracts that are sound and have an `as_of`, from position `offset`."""
    for row in range(len(book.form)):
        c, at = contract_at(book, row), offset + row
        s = schedule(c, a)
        number = payments_before(c, a.on)
        out.payments_received[at] = to_the_cent(payments_received(c, s, a))
        out.paid_in_period[at] = to_the_cent(_paid_between(c, s, a, period_start, a.on))
        out.next_12_months[at] = to_the_cent(_paid_between(c, s, a, a.on, add_months(a.on, 12)))
        out.next_payment[at] = to_the_cent(payment_made(c, s, a, number))
        out.next_date[at], out.next_number[at] = payment_date(c, number), number
        if number > 0:
            out.previous_payment[at] = to_the_cent(_previous_payment(c, s, a, number - 1))
        if s.end != MISSING:
            out.final_date[at] = payment_date(c, s.end - 1)
        if s.certain_end > 0:
            out.certain_date[at] = payment_date(c, s.certain_end - 1)
        if c.refund != MISSING:
            out.refundable[at], out.refund_left[at] = to_the_cent(refundable(c)), to_the_cent(s.owed)
        if c.form != CERTAIN and last_death(c) <= a.on:
            out.claim[at] = to_the_cent(_claim(c, s))
        elif s.deferred and c.first_payment_date > a.on:
            out.benefit_in_deferral[at] = to_the_cent(deferral_benefit(c))
