"""Lays out each future payment and death benefit, with the chance that it is paid. This is the engine's second step.

The standard (position paper, II.C.1.b) defines the Income Value as a sum over the future payment times t, in years from
the valuation date:

    Income Value = sum over t of (  income_payment(t) * survivorship_factor(t) * discount_factor(t)
                                  + death_benefit(t)  * mortality_factor(t)    * discount_factor(t) )

    income_payment(t)       the full payment that is scheduled at t, with its increases
    survivorship_factor(t)  the chance that it is paid: 1 if it is guaranteed, and otherwise the chance of living to t
    death_benefit(t)        what is paid at t if the last life has died since the time before
    mortality_factor(t)     the chance of that: someone was alive at the time before, and nobody is at t
    discount_factor(t)      (1 + i)^-t, where i is the spot rate for t

Each term is a function or a column of that name below, and engine.py multiplies and adds them. We extend the
survivorship factor to be the share of the full payment that is expected to be paid. It then also covers a survivor's
reduced payment, a payment of which only a part is guaranteed, and a guarantee that a death in deferral would cancel.
docs/method.md gives these conventions.

The functions fill the columns of a `Projection` as an actuary would fill a spreadsheet's. Row 0 is the next payment. A
row falls at a month of the schedule's grid, and month m is at t = (m + grid_offset) / 12.
"""

from typing import NamedTuple

import numpy as np

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.choices import CASH, INSTALLMENT, JOINT, JOINT_ONLY, PRIMARY_ONLY, SIMPLE
from incomevalue.actuarial.inputs import Contract, EngineInputs
from incomevalue.actuarial.lives import END_OF_LIFE, last_death, survival, survivor_share
from incomevalue.actuarial.schedule import (
    HORIZON,
    Schedule,
    deferral_benefit,
    growth,
    guarantee_lapsed,
    has_refund,
    payments_within_horizon,
)
from incomevalue.jit.compiled import inlined, step, unsigned

#: Loops run fastest over a multiple of this many rows, so a monthly projection runs on past the last life to reach one.
_ROW_MULTIPLE = 32
#: The length of each column, with room for that and for the extra rows that `_fill_growth` writes.
MAX_ROWS = HORIZON + 2 * _ROW_MULTIPLE


class Projection(NamedTuple):
    """Holds the columns of the calculation. One contract after another reuses them, so unused rows hold old numbers."""

    #: The income payment as a multiple of the contract's first. It is filled only if the payment changes.
    growth: Floats
    survivorship_factor: Floats
    death_benefit: Floats
    mortality_factor: Floats
    #: The chance that at least one of two lives is alive. It is filled only for a joint contract.
    either_alive: Floats
    #: The premium that an installment refund has not yet returned, just before the payment.
    refund_left: Floats
    #: The expected payment under a guarantee, for `guaranteed_value`. It is filled only while a guarantee runs.
    guaranteed_payment: Floats
    #: A variable contract's own discount factors. Unlike the other columns, it has a row for each month of the grid.
    air_discount_factor: Floats


class Times(NamedTuple):
    """Says at which months of the grid the rows of a column fall, and how many rows there are."""

    first_month: int
    months_between: int
    rows: int


class RowsUsed(NamedTuple):
    """Counts the rows that a contract has filled in each kind of column."""

    payments: int
    guaranteed_payments: int
    death_benefits: int


@step
def month_of(times: Times, row: int) -> int:
    return times.first_month + times.months_between * row


@step
def payment_times(schedule: Schedule, rows: int) -> Times:
    return Times(schedule.months_to_next, schedule.months_between, rows)


@step
def income_payment(schedule: Schedule, projection: Projection, row: int) -> float:
    """Return the full payment that is scheduled at a row, before any reduction for a survivor."""
    if schedule.increase == 0:
        return schedule.first_amount
    return schedule.first_amount * float(projection.growth[unsigned(row)])


@inlined
def discount_factors(contract: Contract, schedule: Schedule, inputs: EngineInputs, projection: Projection) -> Floats:
    """Return (1 + i)^-t for each month of the grid. i is the curve's rate, or a variable contract's AIR (II.C.4.c)."""
    if np.isnan(contract.air_pct):
        return inputs.discount_factors[schedule.offset_position]  # type: ignore[no-any-return]
    one_month = (1 + contract.air_pct / 100) ** (-1 / 12)
    factor = one_month**schedule.grid_offset
    for month in range(MAX_ROWS):
        projection.air_discount_factor[month] = factor
        factor *= one_month
    return projection.air_discount_factor


@step
def project_payments(contract: Contract, schedule: Schedule, inputs: EngineInputs, projection: Projection) -> RowsUsed:
    """Fill one row for each future payment: first as if nothing were guaranteed, and then allowing for a guarantee."""
    rows = _rows_needed(contract, schedule)
    if schedule.increase != 0:
        _fill_growth(contract, schedule, rows, projection)
    anyone_alive = _fill_survivorship(contract, schedule, inputs, payment_times(schedule, rows), projection)
    guarantee_chance = _chance_guarantee_applies(contract, schedule, inputs, anyone_alive[0])

    if not has_refund(contract):
        certain_rows = _apply_certain_period(schedule, guarantee_chance, projection)
        return RowsUsed(payments=rows, guaranteed_payments=certain_rows, death_benefits=0)
    if contract.refund == INSTALLMENT:
        refund_rows = _apply_installment_refund(schedule, guarantee_chance, rows, projection)
        return RowsUsed(payments=rows, guaranteed_payments=refund_rows, death_benefits=0)
    if contract.refund == CASH:
        refund_rows = _apply_cash_refund(contract, schedule, inputs, anyone_alive, rows, projection)
        return RowsUsed(payments=rows, guaranteed_payments=refund_rows, death_benefits=refund_rows)
    raise NotImplementedError


@step
def project_deferral(contract: Contract, schedule: Schedule, inputs: EngineInputs, projection: Projection) -> Times:
    """Fill one row for each month up to the first payment, with the benefit for a death in deferral.

    This overwrites the columns of `project_payments`. It fills no rows if no such benefit can still be paid.
    """
    benefit = deferral_benefit(contract)
    in_deferral = schedule.deferred and contract.first_payment_date > inputs.valuation_date
    if not in_deferral or benefit == 0 or last_death(contract) <= inputs.valuation_date:
        return Times(first_month=0, months_between=1, rows=0)
    times = Times(first_month=0, months_between=1, rows=schedule.months_to_next + 1)
    anyone_alive = _fill_survivorship(contract, schedule, inputs, times, projection)
    _fill_mortality(anyone_alive, 1.0, times.rows, projection)
    for row in range(times.rows):
        projection.death_benefit[row] = benefit
    return times


@inlined
def _fill_survivorship(
    contract: Contract, schedule: Schedule, inputs: EngineInputs, times: Times, projection: Projection
) -> Floats:
    """Fill `survivorship_factor` as if nothing were guaranteed. Return the chance that anyone is alive at each row."""
    if contract.form != JOINT:
        for row in range(times.rows):
            projection.survivorship_factor[row] = survival(schedule.primary, month_of(times, row))
        return projection.survivorship_factor

    primary_share = survivor_share(contract, inputs, PRIMARY_ONLY)
    joint_share = survivor_share(contract, inputs, JOINT_ONLY)
    for row in range(times.rows):
        primary_alive = survival(schedule.primary, month_of(times, row))
        joint_alive = survival(schedule.joint, month_of(times, row))
        both_alive = primary_alive * joint_alive  # The two lives are independent.
        primary_only = primary_alive * (1 - joint_alive)
        joint_only = joint_alive * (1 - primary_alive)
        projection.survivorship_factor[row] = both_alive + primary_share * primary_only + joint_share * joint_only
        projection.either_alive[row] = primary_alive + joint_alive - both_alive
    return projection.either_alive


@step
def _fill_mortality(anyone_alive: Floats, alive_before: float, rows: int, projection: Projection) -> None:
    """Fill `mortality_factor` with each fall in the chance that anyone is alive, starting from `alive_before`."""
    projection.mortality_factor[0] = alive_before - anyone_alive[0]
    for row in range(rows - 1):
        next_row = unsigned(row + 1)
        projection.mortality_factor[next_row] = anyone_alive[row] - anyone_alive[next_row]


@step
def _fill_growth(contract: Contract, schedule: Schedule, rows: int, projection: Projection) -> None:
    """Fill `growth`, one contract year at a time."""
    years, paid_this_year = divmod(schedule.next_payment, contract.frequency)
    multiple = growth(contract, schedule.increase, years)
    year_start = 0
    while year_start < rows:
        # A fixed count is far quicker than the true one. The next year overwrites any rows that are too many.
        for row in range(12):
            projection.growth[unsigned(year_start + row)] = multiple
        year_start += contract.frequency - paid_this_year
        paid_this_year = 0
        if contract.cola_type == SIMPLE:
            multiple += schedule.increase
        else:
            multiple += schedule.increase * multiple


@step
def _chance_guarantee_applies(
    contract: Contract, schedule: Schedule, inputs: EngineInputs, alive_at_next_payment: float
) -> float:
    """Return the chance that the guarantees apply. A deferred contract's need someone alive at the first payment."""
    if schedule.deferred and contract.first_payment_date >= inputs.valuation_date:
        return alive_at_next_payment
    return 0.0 if guarantee_lapsed(contract, schedule) else 1.0


@step
def _apply_certain_period(schedule: Schedule, guarantee_chance: float, projection: Projection) -> int:
    """Guarantee the payments that are left of the certain period, and return how many there are."""
    certain_rows = _certain_payments_left(schedule)
    for row in range(certain_rows):
        projection.survivorship_factor[row] = guarantee_chance
        projection.guaranteed_payment[row] = guarantee_chance * income_payment(schedule, projection, row)
    return certain_rows


@step
def _apply_installment_refund(schedule: Schedule, guarantee_chance: float, rows: int, projection: Projection) -> int:
    """Guarantee the part of each payment that returns premium, and return how many payments have such a part."""
    refund_rows = _fill_refund_left(schedule, rows, projection, projection.refund_left)
    for row in range(refund_rows):
        payment = income_payment(schedule, projection, row)
        guaranteed = min(projection.refund_left[row], payment)
        unguaranteed_factor = projection.survivorship_factor[row]
        projection.survivorship_factor[row] += (guarantee_chance - unguaranteed_factor) * guaranteed / payment
        projection.guaranteed_payment[row] = guaranteed * guarantee_chance
    return refund_rows


@step
def _apply_cash_refund(
    contract: Contract,
    schedule: Schedule,
    inputs: EngineInputs,
    anyone_alive: Floats,
    rows: int,
    projection: Projection,
) -> int:
    """Make the premium not yet returned the death benefit, and return the number of rows in which there is any."""
    refund_rows = _fill_refund_left(schedule, rows, projection, projection.death_benefit)
    for row in range(refund_rows):
        premium_returned = min(projection.death_benefit[row], income_payment(schedule, projection, row))
        projection.guaranteed_payment[row] = premium_returned * projection.survivorship_factor[row]

    if schedule.deferred and schedule.next_payment == 0:
        alive_before = anyone_alive[0]  # An earlier death is in deferral, and has a benefit of its own.
    elif last_death(contract) <= inputs.valuation_date:
        alive_before = 0.0  # The refund is already a claim, which is not part of the value.
    else:
        alive_before = 1.0
    _fill_mortality(anyone_alive, alive_before, refund_rows, projection)
    return refund_rows


@step
def _fill_refund_left(schedule: Schedule, rows: int, projection: Projection, column: Floats) -> int:
    """Fill a column with the premium not yet returned before each payment. Return the rows in which there is any."""
    refund_left = schedule.refund_left
    row = 0
    while refund_left > 0 and row < rows:
        column[unsigned(row)] = refund_left
        refund_left -= income_payment(schedule, projection, row)
        row += 1
    return row


@step
def _certain_payments_left(schedule: Schedule) -> int:
    return max(schedule.certain_count - schedule.next_payment, 0)


@step
def _rows_needed(contract: Contract, schedule: Schedule) -> int:
    """Return enough rows to outlast the lives and the guarantees, but none after the contract's last payment."""
    youngest_age = min(schedule.primary.age_months, schedule.joint.age_months)
    months_of_life = END_OF_LIFE - youngest_age - schedule.months_to_next
    # Count the next payment, and one row after the last life has ended, in which a cash refund can be paid.
    rows_for_life = months_of_life * contract.frequency // 12 + 2
    rows = max(rows_for_life, _certain_payments_left(schedule), 1)

    if contract.refund == INSTALLMENT:
        rows_for_refund = payments_within_horizon(contract, schedule) + 1
        if schedule.increase >= 0:  # No payment is less than the first, so fewer rows may do.
            rows_for_refund = int(min(schedule.refund_left / schedule.first_amount + 2, rows_for_refund))
        rows = max(rows, rows_for_refund)
    if schedule.months_between == 1:
        rows += -rows % _ROW_MULTIPLE  # This rounds up.
    return min(rows, schedule.payment_count - schedule.next_payment)


def blank_projection() -> Projection:
    return Projection(*aligned_columns(len(Projection._fields)))


def aligned_columns(count: int) -> Floats:
    """Allocate columns of MAX_ROWS zeros. Each starts on a 64-byte cache line, where the processor reads it faster."""
    cells = np.zeros(count * MAX_ROWS + 8)
    start = (-cells.ctypes.data % 64) // cells.itemsize
    return cells[start : start + count * MAX_ROWS].reshape(count, MAX_ROWS)
