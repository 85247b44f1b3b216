"""Step three of the engine: discount the projection and add it up, for a book or row by row for one contract."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.faults import fault
from incomevalue.actuarial.months import MISSING, add_months
from incomevalue.actuarial.projection import (
    Projection,
    discounts,
    every,
    full_payment,
    payments_received,
    project_deferral,
    project_payments,
)
from incomevalue.actuarial.schedule import (
    END_OF_LIFE,
    JOINT,
    Contract,
    EngineInputs,
    Schedule,
    contract_at,
    part_of_month,
    schedule,
)
from incomevalue.jit.compiled import EntryPoint, step


class Results(NamedTuple):
    """A column each, with a row for each contract."""

    income_value: Floats
    cumulative_payments: Floats
    guaranteed_value: Floats
    duration_years: Floats


class Trace(NamedTuple):
    """A column each, with a row for each month of one contract's grid."""

    date: Floats
    years: Floats
    amount: Floats
    probability: Floats
    death_benefit: Floats
    death_probability: Floats
    discount: Floats


class Sum(NamedTuple):
    value: float  # discounted
    weighted: float  # the same, with each term times its month, for the duration


class Value(NamedTuple):
    total: Sum
    guaranteed: float


@step
def _present_value(expected: Floats, discount: Floats, month: int, gap: int, rows: int) -> Sum:
    """Of a column whose rows start at `month`."""
    if not rows:
        return Sum(0.0, 0.0)
    factors = discount[month:]
    total = by_row = 0.0
    for row in range(rows):
        value = expected[row] * factors[every(gap, row)]
        total += value
        by_row += value * row
    return Sum(total, month * total + gap * by_row)


@step
def _death_benefits(sheet: Projection, discount: Floats, month: int, gap: int, rows: int) -> Sum:
    for row in range(rows):
        sheet.benefit[row] *= sheet.dying[row]
    return _present_value(sheet.benefit, discount, month, gap, rows)


@step
def to_the_cent(amount: float) -> float:
    return float(np.floor(100 * amount + 0.5) / 100)


@step
def _value(c: Contract, s: Schedule, a: EngineInputs, sheet: Projection) -> Value:
    discount = discounts(c, s, a, sheet)
    rows = project_payments(c, s, a, sheet)
    if s.increase != 0:
        for row in range(rows.payments):
            sheet.share[row] *= sheet.growth[row]
    income = _present_value(sheet.share, discount, s.lead, s.gap, rows.payments)
    covered = _present_value(sheet.covered, discount, s.lead, s.gap, rows.covered)
    refund = _death_benefits(sheet, discount, s.lead, s.gap, rows.death_benefits)
    deferral = _death_benefits(sheet, discount, 0, 1, project_deferral(c, s, a, sheet))
    total = Sum(
        s.first_amount * income.value + refund.value + deferral.value,
        s.first_amount * income.weighted + refund.weighted + deferral.weighted,
    )
    return Value(total, guaranteed=covered.value + refund.value + deferral.value)


@step
def _is_plain(c: Contract, s: Schedule) -> bool:
    """Level monthly payments on one life, already flowing, with no guarantee left: most of a real book."""
    flowing = s.gap == 1 and s.lead == 0 and s.upcoming > 0 and s.end == MISSING
    unguaranteed = s.certain_end <= s.upcoming and s.owed == 0
    return bool(flowing and unguaranteed and c.form != JOINT and s.increase == 0 and np.isnan(c.air_pct))


@step
def _plain_value(s: Schedule, a: EngineInputs) -> Value:
    """What `_value` would give. Survival is a blend of two neighbouring months of age, and so therefore is the value.

    Each month's sum, a commutation function, is worked out the first time it is needed. Threads may race to store
    one, but they store the same numbers.
    """
    value = weighted = 0.0
    for age, weight in ((s.x.start, s.x.near), (s.x.start + 1, s.x.far)):
        sums = a.annuities[part_of_month(s), s.x.sex, age]
        if np.isnan(sums[0] + sums[1]):
            survivors, discount = a.survivors[s.x.sex, age:], a.discounts[part_of_month(s)]
            sums[0], sums[1] = _present_value(survivors, discount, 0, 1, END_OF_LIFE - age)
        value, weighted = value + weight * sums[0], weighted + weight * sums[1]
    return Value(Sum(s.first_amount * value, s.first_amount * weighted), guaranteed=0.0)


@EntryPoint
def value_book(
    book: Any,
    a: EngineInputs,
    sheet: Projection,
    faults: NDArray[np.int8],
    results: Results,
    offset: int,
    check_only: int,
) -> None:
    """Write each contract's fault, or else its results, from position `offset`."""
    for number in range(len(book.form)):
        c, at = contract_at(book, number), offset + number
        s = schedule(c, a)
        faults[at] = fault(c, s, a).value
        if faults[at] or check_only:
            continue
        total, guaranteed = _plain_value(s, a) if _is_plain(c, s) else _value(c, s, a, sheet)
        months = total.weighted / total.value + s.days / s.month_days if total.value > 0 else 0.0
        results.income_value[at] = to_the_cent(total.value)
        results.cumulative_payments[at] = to_the_cent(payments_received(c, s, a))
        results.guaranteed_value[at] = to_the_cent(guaranteed)
        results.duration_years[at] = months / 12


@EntryPoint
def trace_contract(book: Any, a: EngineInputs, sheet: Projection, trace: Trace) -> None:
    """Write one sound contract's trace into zeros."""
    c = contract_at(book, 0)
    s = schedule(c, a)
    discount = discounts(c, s, a, sheet)
    for month in range(len(trace.date)):
        trace.date[month] = add_months(c.first_payment_date, s.upcoming * s.gap + month - s.lead)
        trace.years[month] = (month + s.days / s.month_days) / 12
        trace.discount[month] = discount[month]
    rows = project_payments(c, s, a, sheet)
    for row in range(rows.payments):
        month = s.lead + row * s.gap
        trace.amount[month], trace.probability[month] = full_payment(s, sheet, row), sheet.share[row]
        if row < rows.death_benefits:
            trace.death_benefit[month], trace.death_probability[month] = sheet.benefit[row], sheet.dying[row]
    for month in range(project_deferral(c, s, a, sheet)):
        trace.death_benefit[month], trace.death_probability[month] = sheet.benefit[month], sheet.dying[month]
