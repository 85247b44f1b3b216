"""Works out what a contract actually pays, given the deaths up to the valuation date. No probability comes into it."""

import math

from incomevalue.actuarial.choices import INSTALLMENT, JOINT_ONLY, PRIMARY_ONLY
from incomevalue.actuarial.inputs import Contract, EngineInputs
from incomevalue.actuarial.lives import first_death, last_death, survivor_share
from incomevalue.actuarial.schedule import (
    Schedule,
    as_of_date,
    growth,
    guarantee_lapsed,
    payment_date,
    payments_before,
    refund_left_before,
)
from incomevalue.jit.compiled import step


@step
def _scheduled_payment(contract: Contract, schedule: Schedule, number: int) -> float:
    return schedule.first_amount * growth(contract, schedule.increase, number // contract.frequency)


@step
def payment_made(contract: Contract, schedule: Schedule, inputs: EngineInputs, number: int) -> float:
    """Return the amount of one payment, past or future, if nobody dies after the valuation date."""
    if number >= schedule.payment_count:
        return 0.0
    amount = _scheduled_payment(contract, schedule, number)
    if first_death(contract) > inputs.valuation_date:
        return amount
    deaths_count_until = min(payment_date(contract, number), inputs.valuation_date)
    if first_death(contract) > deaths_count_until:
        return amount

    if last_death(contract) > deaths_count_until:
        survivor = JOINT_ONLY if contract.death_date <= deaths_count_until else PRIMARY_ONLY
        share = survivor_share(contract, inputs, survivor)
    elif guarantee_lapsed(contract, schedule):
        return 0.0
    else:
        share = 0.0

    guaranteed = 0.0
    if contract.refund == INSTALLMENT:
        guaranteed = min(refund_left_before(contract, schedule, number), amount)
    elif number < schedule.certain_count:
        guaranteed = amount
    return guaranteed + (amount - guaranteed) * share


@step
def payments_received(contract: Contract, schedule: Schedule, inputs: EngineInputs) -> float:
    """Return the total paid before the valuation date: the scheduled total, less what deaths have stopped or cut."""
    cuts_start = first_death(contract)
    if cuts_start >= inputs.valuation_date:
        return schedule.paid
    if not math.isnan(contract.paid_to_date):  # The carrier's own total already allows for the cuts up to `as_of`.
        cuts_start = max(cuts_start, as_of_date(contract, inputs))
    received = schedule.paid
    for number in range(payments_before(contract, cuts_start), schedule.next_payment):
        received -= _scheduled_payment(contract, schedule, number) - payment_made(contract, schedule, inputs, number)
    return max(received, 0.0)
