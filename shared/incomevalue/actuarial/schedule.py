"""Turns a contract's dates into counts of payments, ages and amounts owed. This is the engine's first step.

Payments are numbered from 0, which is the first that the contract ever makes.

Future times lie on a monthly *grid* that passes through the next payment. Month 0 of the grid is its first point on or
after the valuation date, and the next payment is at month `months_to_next`.
"""

import math
from typing import NamedTuple

from incomevalue.actuarial.choices import CERTAIN, CPI, JOINT, SIMPLE
from incomevalue.actuarial.contracts import IMMEDIATE_MONTHS
from incomevalue.actuarial.inputs import Contract, EngineInputs, fraction_position, or_default
from incomevalue.actuarial.lives import Life, last_death, make_life, no_life
from incomevalue.actuarial.months import MISSING, add_months, time_between, whole_months
from incomevalue.jit.compiled import step

#: How many months ahead the engine looks.
HORIZON = 120 * 12
#: The `payment_count` of a contract that has no last payment date. It is greater than any payment's number.
UNLIMITED = 2**31 - 1


class Schedule(NamedTuple):
    """Says where a contract stands on the valuation date."""

    #: The months from one payment to the next.
    months_between: int
    #: The number of the first payment due on or after the valuation date, or `payment_count` if all have been made.
    next_payment: int
    #: How many payments the contract makes at most, from its first; or UNLIMITED.
    payment_count: int
    #: How many payments are in the certain period, from the contract's first.
    certain_count: int
    #: The whole months from the valuation date to the next payment.
    months_to_next: int
    #: The fraction of a month from the valuation date to month 0 of the grid.
    grid_offset: float
    #: The position of that fraction in MONTH_FRACTIONS, by which the tables are looked up.
    offset_position: int
    #: The yearly increase in the payment, as a fraction.
    increase: float
    #: The amount of payment 0.
    first_amount: float
    #: The total of the payments before the valuation date, as if no death had stopped or reduced them.
    paid: float
    #: The premium that a refund contract has not yet returned.
    refund_left: float
    #: Whether the contract is deferred, even if its payments have since started.
    deferred: bool
    primary: Life
    joint: Life


@step
def make_schedule(contract: Contract, inputs: EngineInputs) -> Schedule:
    """Work out the schedule of a contract that has passed the rules in contract_rules.py."""
    valuation_date = inputs.valuation_date
    payment_count, certain_count = _count_payments(contract)
    next_payment = min(payments_before(contract, valuation_date), payment_count)
    wait = time_between(valuation_date, max(payment_date(contract, next_payment), valuation_date))
    grid_offset = wait.days / wait.days_in_month

    as_of = as_of_date(contract, inputs)
    increase = inputs.cpi if contract.cola_type == CPI else or_default(contract.cola_pct, 0.0) / 100
    first_amount = contract.payment
    if increase != 0 and as_of > contract.first_payment_date:  # Back out the increases that `payment` includes.
        first_amount /= growth(contract, increase, whole_months(contract.first_payment_date, as_of) // 12)

    paid = first_amount * sum_of_payments(contract, increase, next_payment)
    if not math.isnan(contract.paid_to_date):  # The carrier's own total replaces the schedule's, up to `as_of`.
        count_by_as_of = min(payments_before(contract, as_of), payment_count)
        paid += contract.paid_to_date - first_amount * sum_of_payments(contract, increase, count_by_as_of)
        paid = max(paid, 0.0)
    refund_left = max(refundable(contract) - paid, 0.0) if has_refund(contract) else 0.0

    primary = joint = no_life(inputs, too_old=False, off_the_table=False)
    if contract.form != CERTAIN:
        primary = make_life(contract.sex, contract.birth_date, contract.death_date, grid_offset, inputs)
    if contract.form == JOINT:
        joint = make_life(contract.joint_sex, contract.joint_birth_date, contract.joint_death_date, grid_offset, inputs)

    return Schedule(
        months_between=12 // contract.frequency,
        next_payment=next_payment,
        payment_count=payment_count,
        certain_count=certain_count,
        months_to_next=wait.months,
        grid_offset=grid_offset,
        offset_position=fraction_position(wait),
        increase=increase,
        first_amount=first_amount,
        paid=paid,
        refund_left=refund_left,
        deferred=_is_deferred(contract),
        primary=primary,
        joint=joint,
    )


@step
def _count_payments(contract: Contract) -> tuple[int, int]:
    """Return how many payments the contract makes at most, and how many of them are certain."""
    payment_count = UNLIMITED
    if contract.last_payment_date != MISSING:
        payment_count = payments_before(contract, contract.last_payment_date + 1)
    certain_count = 0
    if contract.certain_months != MISSING:
        certain_count = (contract.certain_months * contract.frequency + 11) // 12  # This rounds up.
    if contract.form == CERTAIN:  # Either its months or its last date will do for both.
        if payment_count == UNLIMITED:
            payment_count = certain_count
        elif certain_count == 0:
            certain_count = payment_count
    return payment_count, certain_count


@step
def _is_deferred(contract: Contract) -> bool:
    if contract.form == CERTAIN:
        return False
    if contract.deferred != MISSING:
        return contract.deferred == 1
    if contract.issue_date == MISSING:  # faults.py rejects the contract if the answer would change its value.
        return False
    return contract.first_payment_date > add_months(contract.issue_date, IMMEDIATE_MONTHS)


@step
def as_of_date(contract: Contract, inputs: EngineInputs) -> int:
    """Return the date on which the contract's terms were true, which by default is the valuation date."""
    return inputs.valuation_date if contract.as_of == MISSING else contract.as_of


@step
def payments_before(contract: Contract, day: int) -> int:
    """Count the payment dates before a day, as if the payments never ended."""
    if day <= contract.first_payment_date:
        return 0
    return int(whole_months(contract.first_payment_date, day - 1) * contract.frequency // 12 + 1)


@step
def payment_date(contract: Contract, number: int) -> int:
    return add_months(contract.first_payment_date, number * (12 // contract.frequency))


@step
def payments_within_horizon(contract: Contract, schedule: Schedule) -> int:
    """Count the whole payment periods from the next payment to the horizon."""
    return (HORIZON - schedule.months_to_next) * contract.frequency // 12


@step
def growth(contract: Contract, increase: float, years: int) -> float:
    """Return the payment after so many anniversaries, as a multiple of the first. All but simple increases compound."""
    if increase == 0 or contract.cola_type == SIMPLE:
        return 1 + increase * years
    return float((1 + increase) ** years)


@step
def sum_of_payments(contract: Contract, increase: float, count: int) -> float:
    """Return the sum of the first `count` payments, as a multiple of the first."""
    if increase == 0:
        return float(count)
    years, payments_in_last_year = divmod(count, contract.frequency)
    last_growth = growth(contract, increase, years)
    # Add up one payment from each whole year. They form an arithmetic series, or a geometric one.
    if contract.cola_type == SIMPLE:
        one_from_each_year = years * (1 + last_growth - increase) / 2
    else:
        one_from_each_year = math.expm1(years * math.log1p(increase)) / increase
    return float(contract.frequency * one_from_each_year + payments_in_last_year * last_growth)


@step
def scheduled_until(contract: Contract, schedule: Schedule, number: int) -> float:
    """Return the total of the full payments from the next one to the one before `number`.

    If `number` is already past, return minus the total from it to the one before the next.
    """
    before_number = sum_of_payments(contract, schedule.increase, number)
    before_next = sum_of_payments(contract, schedule.increase, schedule.next_payment)
    return schedule.first_amount * (before_number - before_next)


@step
def has_refund(contract: Contract) -> bool:
    return contract.refund != MISSING


@step
def refundable(contract: Contract) -> float:
    """Return the part of the premium that a refund contract promises to return."""
    if math.isnan(contract.refund_pct):
        return contract.premium
    return contract.premium * contract.refund_pct / 100


@step
def refund_left_before(contract: Contract, schedule: Schedule, number: int) -> float:
    """Return what a refund still owes just before a payment. Earlier ones count in full, even if a death cut them."""
    return max(refundable(contract) - schedule.paid - scheduled_until(contract, schedule, number), 0.0)


@step
def deferral_benefit(contract: Contract) -> float:
    """Return what is paid on a death in deferral. If the contract does not say, it is the refund, or else nothing."""
    default = refundable(contract) if has_refund(contract) else 0.0
    return or_default(contract.deferral_death_benefit, default)


@step
def guarantee_lapsed(contract: Contract, schedule: Schedule) -> bool:
    """Return whether a deferred contract has lost its guarantees, because nobody lived to the first payment."""
    return schedule.deferred and last_death(contract) <= contract.first_payment_date
