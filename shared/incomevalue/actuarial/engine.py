"""Step three of the engine: discount the projection and add it up, for a book or row by row for one contract."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.compiled import entry, step
from incomevalue.actuarial.months import NEVER, add_months
from incomevalue.actuarial.projection import (
    Sheet,
    discounts,
    every,
    full_payment,
    payments_received,
    project_deferral,
    project_payments,
)
from incomevalue.actuarial.schedule import END_OF_LIFE, JOINT, Assumptions, Schedule, fault, part_of_month, schedule

RESULTS = ("income_value", "cumulative_payments", "guaranteed_value", "duration_years")
TRACE = ("date", "years", "amount", "probability", "death_benefit", "death_probability", "discount")


@step
def _present_value(expected: Floats, discount: Floats, month: int, gap: int, rows: int) -> tuple[float, float]:
    """The discounted sum of a column whose rows start at `month`, and the same sum weighted by each row's month."""
    if not rows:
        return 0.0, 0.0
    factors = discount[month:]
    total = by_row = 0.0
    for row in range(rows):
        value = expected[row] * factors[every(gap, row)]
        total += value
        by_row += value * row
    return total, month * total + gap * by_row


@step
def _death_benefits(sheet: Sheet, discount: Floats, month: int, gap: int, rows: int) -> tuple[float, float]:
    for row in range(rows):
        sheet.benefit[row] *= sheet.dying[row]
    return _present_value(sheet.benefit, discount, month, gap, rows)


@step
def _to_the_cent(amount: float) -> float:
    return float(np.floor(100 * amount + 0.5) / 100)


@step
def _value(c: Any, s: Schedule, a: Assumptions, sheet: Sheet) -> tuple[float, float, float]:
    """Income Value; the same with each term weighted by its month; and the guaranteed part."""
    discount = discounts(c, s, a, sheet)
    rows, covered_rows, refund_rows = project_payments(c, s, a, sheet)
    if s.increase != 0:
        for row in range(rows):
            sheet.share[row] *= sheet.growth[row]
    income, income_months = _present_value(sheet.share, discount, s.lead, s.gap, rows)
    covered, _ = _present_value(sheet.covered, discount, s.lead, s.gap, covered_rows)
    refund, refund_months = _death_benefits(sheet, discount, s.lead, s.gap, refund_rows)
    deferral, deferral_months = _death_benefits(sheet, discount, 0, 1, project_deferral(c, s, a, sheet))
    return (
        s.first_amount * income + refund + deferral,
        s.first_amount * income_months + refund_months + deferral_months,
        covered + refund + deferral,
    )


@step
def _is_plain(c: Any, s: Schedule) -> bool:
    """Level monthly payments on one life, already flowing, with no guarantee left: most of a real book."""
    flowing = s.gap == 1 and s.lead == 0 and s.upcoming > 0 and s.end == NEVER
    unguaranteed = s.certain_end <= s.upcoming and s.owed == 0
    return bool(flowing and unguaranteed and c.form != JOINT and s.increase == 0 and np.isnan(c.air_pct))


@step
def _plain_value(s: Schedule, a: Assumptions) -> tuple[float, float, float]:
    """What `_value` would give. Survival is a blend of two neighbouring months of age, and so therefore is the value.

    Each month's sum, a commutation function, is worked out the first time it is needed. Threads may race to store
    one, but they store the same numbers.
    """
    part, value, months = part_of_month(s), 0.0, 0.0
    for age, weight in ((s.x.start, s.x.near), (s.x.start + 1, s.x.far)):
        sums = a.commutation[part, s.x.sex, age]
        if np.isnan(sums[0] + sums[1]):
            sums[0], sums[1] = _present_value(a.survivors[s.x.sex, age:], a.discounts[part], 0, 1, END_OF_LIFE - age)
        value, months = value + weight * sums[0], months + weight * sums[1]
    return s.first_amount * value, s.first_amount * months, 0.0


@entry
def value_book(
    book: Any, a: Assumptions, sheet: Sheet, faults: NDArray[np.int8], results: Floats, offset: int, check_only: bool
) -> None:
    """Write each contract's fault, or else its RESULTS, from position `offset`."""
    for number in range(len(book)):
        c, at = book[number], offset + number
        s = schedule(c, a)
        faults[at] = fault(c, s, a)
        if faults[at] or check_only:
            continue
        value, months, guaranteed = _plain_value(s, a) if _is_plain(c, s) else _value(c, s, a, sheet)
        results[0, at] = _to_the_cent(value)
        results[1, at] = _to_the_cent(payments_received(c, s, a))
        results[2, at] = _to_the_cent(guaranteed)
        results[3, at] = (months / value + s.days / s.month_days) / 12 if value > 0 else 0.0


@entry
def trace_contract(book: Any, a: Assumptions, sheet: Sheet, out: Floats) -> None:
    """Write the TRACE of one sound contract into zeros, a row for each month of its grid."""
    c = book[0]
    s = schedule(c, a)
    discount = discounts(c, s, a, sheet)
    for month in range(len(out)):
        out[month, 0] = add_months(c.first_payment_date, s.upcoming * s.gap + month - s.lead)
        out[month, 1] = (month + s.days / s.month_days) / 12
        out[month, 6] = discount[month]
    rows, _, refund_rows = project_payments(c, s, a, sheet)
    for row in range(rows):
        month = s.lead + row * s.gap
        out[month, 2], out[month, 3] = full_payment(s, sheet, row), sheet.share[row]
        if row < refund_rows:
            out[month, 4], out[month, 5] = sheet.benefit[row], sheet.dying[row]
    for month in range(project_deferral(c, s, a, sheet)):
        out[month, 4], out[month, 5] = sheet.benefit[month], sheet.dying[month]
