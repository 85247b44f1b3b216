"""Multiplies the terms of the formula in projection.py, and adds them up. This is the engine's third and last step.

`value_book` gives the totals for many contracts, and `trace_contract` gives each term for one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.choices import JOINT
from incomevalue.actuarial.faults import find_fault
from incomevalue.actuarial.inputs import Contract, EngineInputs, contract_at
from incomevalue.actuarial.lives import END_OF_LIFE
from incomevalue.actuarial.months import add_months
from incomevalue.actuarial.payments_made import payments_received
from incomevalue.actuarial.projection import (
    Projection,
    Times,
    discount_factors,
    income_payment,
    month_of,
    payment_times,
    project_deferral,
    project_payments,
)
from incomevalue.actuarial.schedule import UNLIMITED, Schedule, make_schedule
from incomevalue.jit.compiled import EntryPoint, step, unsigned


class Results(NamedTuple):
    """Holds the engine's results. Each field is a column, with a row for each contract."""

    income_value: Floats
    cumulative_payments: Floats
    guaranteed_value: Floats
    duration_years: Floats


class Trace(NamedTuple):
    """Holds one contract's calculation. Each field is a column, with a row for each month of the contract's grid."""

    date: Floats
    years: Floats
    #: The formula's income payment.
    amount: Floats
    #: The formula's survivorship factor.
    probability: Floats
    death_benefit: Floats
    #: The formula's mortality factor.
    death_probability: Floats
    discount: Floats


class PresentValue(NamedTuple):
    """Holds a sum of discounted amounts."""

    value: float
    #: The same sum with each term multiplied by its month of the grid, from which the duration follows.
    month_weighted: float


class ContractValue(NamedTuple):
    """Holds one contract's Income Value before rounding, and the part of it that is guaranteed."""

    total: PresentValue
    guaranteed: float


@EntryPoint
def value_book(
    book: Any,
    inputs: EngineInputs,
    projection: Projection,
    faults: NDArray[np.int8],
    results: Results,
    offset: int,
    check_only: int,
) -> None:
    """Write each contract's fault or, if it has none, its results. The book's first row goes to position `offset`.

    With `check_only`, write only the faults.
    """
    for row in range(len(book.form)):
        position = offset + row
        contract = contract_at(book, row)
        schedule = make_schedule(contract, inputs)
        faults[position] = find_fault(contract, schedule, inputs).value
        if faults[position] or check_only:
            continue
        if _is_plain_life_annuity(contract, schedule):
            value = _value_by_commutation(schedule, inputs)
        else:
            value = _value_by_projection(contract, schedule, inputs, projection)
        results.income_value[position] = to_the_cent(value.total.value)
        results.cumulative_payments[position] = to_the_cent(payments_received(contract, schedule, inputs))
        results.guaranteed_value[position] = to_the_cent(value.guaranteed)
        results.duration_years[position] = _duration_years(value.total, schedule)


@step
def _value_by_projection(
    contract: Contract, schedule: Schedule, inputs: EngineInputs, projection: Projection
) -> ContractValue:
    """Value any contract, by the formula as it stands."""
    discount = discount_factors(contract, schedule, inputs, projection)
    rows = project_payments(contract, schedule, inputs, projection)
    income = _value_income(schedule, projection, discount, payment_times(schedule, rows.payments))
    guaranteed_times = payment_times(schedule, rows.guaranteed_payments)
    guaranteed_income = _present_value(projection.guaranteed_payment, discount, guaranteed_times)
    cash_refund = _value_death_benefits(projection, discount, payment_times(schedule, rows.death_benefits))

    deferral_times = project_deferral(contract, schedule, inputs, projection)
    deferral = _value_death_benefits(projection, discount, deferral_times)

    total = PresentValue(
        income.value + cash_refund.value + deferral.value,
        income.month_weighted + cash_refund.month_weighted + deferral.month_weighted,
    )
    return ContractValue(total, guaranteed=guaranteed_income.value + cash_refund.value + deferral.value)


@step
def _value_income(schedule: Schedule, projection: Projection, discount: Floats, times: Times) -> PresentValue:
    """Sum income payment * survivorship factor * discount factor. This overwrites the survivorship factors."""
    expected = projection.survivorship_factor
    if schedule.increase != 0:
        for row in range(times.rows):
            expected[row] *= projection.growth[row]
    per_unit = _present_value(expected, discount, times)
    return PresentValue(schedule.first_amount * per_unit.value, schedule.first_amount * per_unit.month_weighted)


@step
def _value_death_benefits(projection: Projection, discount: Floats, times: Times) -> PresentValue:
    """Sum death benefit * mortality factor * discount factor. This overwrites the death benefits."""
    expected = projection.death_benefit
    for row in range(times.rows):
        expected[row] *= projection.mortality_factor[row]
    return _present_value(expected, discount, times)


@step
def _present_value(expected: Floats, discount: Floats, times: Times) -> PresentValue:
    """Discount a column of expected amounts, and add them up. `discount` has a factor for each month of the grid."""
    if not times.rows:
        return PresentValue(0.0, 0.0)
    total = 0.0
    row_weighted = 0.0
    for row in range(times.rows):
        value = expected[row] * discount[unsigned(month_of(times, row))]
        total += value
        row_weighted += value * row
    return PresentValue(total, times.first_month * total + times.months_between * row_weighted)


@step
def _is_plain_life_annuity(contract: Contract, schedule: Schedule) -> bool:
    """Return whether a contract is like most of a real book, and so can be valued by commutation functions.

    It must already be making level monthly payments for one life, with no guarantee left, and be valued on the curve.
    """
    paying_monthly = schedule.months_between == 1 and schedule.months_to_next == 0 and schedule.next_payment > 0
    for_one_life = contract.form != JOINT and schedule.payment_count == UNLIMITED
    no_guarantee_left = schedule.certain_count <= schedule.next_payment and schedule.refund_left == 0
    level_and_fixed = schedule.increase == 0 and np.isnan(contract.air_pct)
    return bool(paying_monthly and for_one_life and no_guarantee_left and level_and_fixed)


@step
def _value_by_commutation(schedule: Schedule, inputs: EngineInputs) -> ContractValue:
    """Return what `_value_by_projection` would for a plain life annuity, but far more quickly.

    Survival is a blend of two neighbouring months of age, so the value is the same blend of the sums for those ages.
    """
    life = schedule.primary
    below = _commutation_sum(inputs, schedule.offset_position, life.sex, life.age_months)
    above = _commutation_sum(inputs, schedule.offset_position, life.sex, life.age_months + 1)
    value = life.weight_below * below.value + life.weight_above * above.value
    month_weighted = life.weight_below * below.month_weighted + life.weight_above * above.month_weighted
    total = PresentValue(schedule.first_amount * value, schedule.first_amount * month_weighted)
    return ContractValue(total, guaranteed=0.0)


@step
def _commutation_sum(inputs: EngineInputs, offset_position: int, sex: int, age_months: int) -> PresentValue:
    """Return the sum of l(x + t) * (1 + i)^-t over the months of the grid, for an age x in whole months.

    Each sum is worked out the first time that it is needed. Threads may race to store one, but they store the same
    numbers.
    """
    stored = inputs.commutation[offset_position, sex, age_months]
    if np.isnan(stored[0] + stored[1]):
        times = Times(first_month=0, months_between=1, rows=END_OF_LIFE - age_months)
        survivors = inputs.survivors[sex, age_months:]
        stored[0], stored[1] = _present_value(survivors, inputs.discount_factors[offset_position], times)
    return PresentValue(stored[0], stored[1])


@step
def _duration_years(total: PresentValue, schedule: Schedule) -> float:
    """Return the Macaulay duration, or zero for a contract that is worth nothing."""
    if total.value > 0:
        return (total.month_weighted / total.value + schedule.grid_offset) / 12
    return 0.0


@step
def to_the_cent(amount: float) -> float:
    """Round an amount to the cent, with a half going up."""
    return float(np.floor(100 * amount + 0.5) / 100)


@EntryPoint
def trace_contract(book: Any, inputs: EngineInputs, projection: Projection, trace: Trace) -> None:
    """Write the calculation for a book's first contract, which must have no fault. `trace` must start as zeros."""
    contract = contract_at(book, 0)
    schedule = make_schedule(contract, inputs)
    discount = discount_factors(contract, schedule, inputs, projection)
    months_from_first_payment_to_grid = schedule.next_payment * schedule.months_between - schedule.months_to_next
    for month in range(len(trace.date)):
        trace.date[month] = add_months(contract.first_payment_date, months_from_first_payment_to_grid + month)
        trace.years[month] = (month + schedule.grid_offset) / 12
        trace.discount[month] = discount[month]

    rows = project_payments(contract, schedule, inputs, projection)
    times = payment_times(schedule, rows.payments)
    for row in range(times.rows):
        trace.amount[month_of(times, row)] = income_payment(schedule, projection, row)
        trace.probability[month_of(times, row)] = projection.survivorship_factor[row]
    _trace_death_benefits(projection, payment_times(schedule, rows.death_benefits), trace)

    deferral_times = project_deferral(contract, schedule, inputs, projection)
    _trace_death_benefits(projection, deferral_times, trace)


@step
def _trace_death_benefits(projection: Projection, times: Times, trace: Trace) -> None:
    for row in range(times.rows):
        trace.death_benefit[month_of(times, row)] = projection.death_benefit[row]
        trace.death_probability[month_of(times, row)] = projection.mortality_factor[row]
