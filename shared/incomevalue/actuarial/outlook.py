"""Gives a contract's payments and guarantees as plain amounts and dates, if those who are alive go on living.

The figures come from the same steps as the value, so that a statement cannot disagree with it.
"""

import math
from typing import Any, NamedTuple

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.choices import CASH, CERTAIN, INSTALLMENT
from incomevalue.actuarial.engine import to_the_cent
from incomevalue.actuarial.inputs import Contract, EngineInputs, contract_at
from incomevalue.actuarial.lives import first_death, last_death
from incomevalue.actuarial.months import add_months
from incomevalue.actuarial.payments_made import payment_made, payments_received
from incomevalue.actuarial.schedule import (
    UNLIMITED,
    Schedule,
    deferral_benefit,
    guarantee_lapsed,
    has_refund,
    make_schedule,
    payment_date,
    payments_before,
    refund_left_before,
    refundable,
)
from incomevalue.jit.compiled import EntryPoint, step


class Outlook(NamedTuple):
    """Holds the figures. Each field is a column, with a row for each contract.

    A date is a number of days from 1970. A figure that does not apply is NaN.
    """

    #: The total paid before the valuation date.
    payments_received: Floats
    #: The total paid from the start of the period to the day before the valuation date.
    paid_in_period: Floats
    #: The total to be paid in the 12 months that start on the valuation date.
    next_12_months: Floats
    #: The amount paid on the last payment date before the valuation date.
    previous_payment: Floats
    #: The amount to be paid on the first payment date on or after it, which is zero if payments have ended.
    next_payment: Floats
    #: The date of that next payment.
    next_date: Floats
    #: The number of that next payment, counted from 0.
    next_number: Floats
    #: The date of the contract's last payment, if it has one.
    final_date: Floats
    #: The date of the last payment of the certain period.
    certain_date: Floats
    #: The part of the premium that a refund contract promises to return.
    refundable: Floats
    #: The part of that which it has not yet returned.
    refund_left: Floats
    #: The death benefit of a deferred contract that is still waiting for its first payment.
    benefit_in_deferral: Floats
    #: The death benefit that fell due at the last death, and so is not part of the value.
    claim: Floats


#: The fields of an Outlook that are dates.
DATES = ("next_date", "final_date", "certain_date")


@EntryPoint
def describe_book(book: Any, inputs: EngineInputs, period_start: int, outlook: Outlook, offset: int) -> None:
    """Write each contract's figures into `outlook`, which must start as NaN. The first goes to position `offset`.

    Every contract must have an `as_of`, and no fault.
    """
    for row in range(len(book.form)):
        contract = contract_at(book, row)
        schedule = make_schedule(contract, inputs)
        _describe_payments(contract, schedule, inputs, period_start, outlook, offset + row)
        _describe_guarantees(contract, schedule, inputs, outlook, offset + row)


@step
def _describe_payments(
    contract: Contract, schedule: Schedule, inputs: EngineInputs, period_start: int, outlook: Outlook, position: int
) -> None:
    today = inputs.valuation_date
    in_a_year = add_months(today, 12)
    outlook.payments_received[position] = to_the_cent(payments_received(contract, schedule, inputs))
    outlook.paid_in_period[position] = to_the_cent(_paid_between(contract, schedule, inputs, period_start, today))
    outlook.next_12_months[position] = to_the_cent(_paid_between(contract, schedule, inputs, today, in_a_year))

    next_number = payments_before(contract, today)  # Unlike the schedule's, this counts on after payments have ended.
    outlook.next_payment[position] = to_the_cent(payment_made(contract, schedule, inputs, next_number))
    outlook.next_date[position] = payment_date(contract, next_number)
    outlook.next_number[position] = next_number
    if next_number > 0:
        outlook.previous_payment[position] = to_the_cent(_past_payment(contract, schedule, inputs, next_number - 1))
    if schedule.payment_count != UNLIMITED:
        outlook.final_date[position] = payment_date(contract, schedule.payment_count - 1)


@step
def _describe_guarantees(
    contract: Contract, schedule: Schedule, inputs: EngineInputs, outlook: Outlook, position: int
) -> None:
    if schedule.certain_count > 0:
        outlook.certain_date[position] = payment_date(contract, schedule.certain_count - 1)
    if has_refund(contract):
        outlook.refundable[position] = to_the_cent(refundable(contract))
        outlook.refund_left[position] = to_the_cent(schedule.refund_left)
    if contract.form != CERTAIN and last_death(contract) <= inputs.valuation_date:
        outlook.claim[position] = to_the_cent(_claim(contract, schedule))
    elif schedule.deferred and contract.first_payment_date > inputs.valuation_date:
        outlook.benefit_in_deferral[position] = to_the_cent(deferral_benefit(contract))


@step
def _paid_between(contract: Contract, schedule: Schedule, inputs: EngineInputs, start: int, end: int) -> float:
    """Add up the payments from the day `start` to the day before `end`."""
    total = 0.0
    for number in range(payments_before(contract, start), payments_before(contract, end)):
        total += payment_made(contract, schedule, inputs, number)
    return total


@step
def _past_payment(contract: Contract, schedule: Schedule, inputs: EngineInputs, number: int) -> float:
    """Return the amount of a past payment, or NaN if it cannot be known.

    After a death, a carrier's own total does not show how much of an installment refund's last payment was made.
    """
    refunding = contract.refund == INSTALLMENT and first_death(contract) <= inputs.valuation_date
    if refunding and not math.isnan(contract.paid_to_date):
        finished_the_refund = schedule.refund_left == 0 and refund_left_before(contract, schedule, number) > 0
        if finished_the_refund:
            return math.nan
    return payment_made(contract, schedule, inputs, number)


@step
def _claim(contract: Contract, schedule: Schedule) -> float:
    """Return the death benefit that fell due on a contract whose lives have all ended."""
    if guarantee_lapsed(contract, schedule):
        return deferral_benefit(contract)
    if contract.refund != CASH:
        return 0.0
    paid_until = last_death(contract)
    if not math.isnan(contract.paid_to_date):  # The carrier's total already stops at a death before `as_of`.
        paid_until = max(paid_until, contract.as_of)
    first_missed = min(payments_before(contract, paid_until), schedule.payment_count)
    return refund_left_before(contract, schedule, first_missed)
