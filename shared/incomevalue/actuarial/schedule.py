"""Step one of the engine: from a contract's dates to counts of payments, ages and amounts owed.

Payments are numbered from 0, the first the contract ever makes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.assumptions import AGE_RULES
from incomevalue.actuarial.contracts import COLA_TYPES, FORMS, IMMEDIATE_MONTHS, REDUCTIONS, REFUNDS
from incomevalue.actuarial.months import MISSING, add_months, time_between, whole_months
from incomevalue.actuarial.mortality import LAST_AGE
from incomevalue.jit.compiled import step

JOINT, CERTAIN = FORMS.index("joint"), FORMS.index("certain")
SIMPLE, CPI = COLA_TYPES.index("simple"), COLA_TYPES.index("cpi")
CASH, INSTALLMENT = REFUNDS.index("cash"), REFUNDS.index("installment")
EITHER = REDUCTIONS.index("either")
_EXACT, _NEAREST = AGE_RULES.index("exact"), AGE_RULES.index("nearest")

#: Every part of a month that a payment can fall at: d of D days, where D is 28 to 31.
PARTS = np.array([days / month_days for month_days in range(28, 32) for days in range(31)])
#: Months ahead that the tables reach.
HORIZON = 120 * 12
END_OF_LIFE = 12 * (LAST_AGE + 1)


class Contract(NamedTuple):
    """A contract's terms as numbers. A date is days from 1970, and a choice is its position in its list.

    An empty cell is NaN for an amount or a rate, and NEVER for all else. A book has a column in each field.
    """

    form: int
    payment: float
    frequency: int
    first_payment_date: int
    last_payment_date: int
    certain_months: int
    issue_date: int
    deferred: int
    as_of: int
    sex: int
    birth_date: int
    death_date: int
    joint_sex: int
    joint_birth_date: int
    joint_death_date: int
    survivor_pct: float
    reduces_on: int
    cola_type: int
    cola_pct: float
    air_pct: float
    premium: float
    refund: int
    refund_pct: float
    paid_to_date: float
    deferral_death_benefit: float


class EngineInputs(NamedTuple):
    on: int
    cpi: float
    age_rule: int
    survivors: Floats  # [sex, month of age]
    discounts: Floats  # [part of a month, whole months]
    annuities: Floats  # [part of a month, sex, month of age, part of a Sum]: commutation functions, NaN until needed


class Life(NamedTuple):
    """The chance of being alive at month m of the grid is near * l[start + m] + far * l[start + m + 1]."""

    sex: int
    start: int
    near: float
    far: float
    too_old: bool
    off_the_table: bool


class Schedule(NamedTuple):
    """Times lie on a monthly grid that passes through the next payment: month m is (m + days/month_days)/12 years."""

    gap: int  # months between payments
    upcoming: int  # the first payment due on or after the valuation date
    end: int  # one past the last payment
    certain_end: int  # one past the last payment of the certain period
    lead: int  # the upcoming payment's month on the grid
    days: int
    month_days: int
    increase: float
    first_amount: float
    paid: float  # scheduled payments made so far
    owed: float  # premium not yet returned, on a refund contract
    deferred: bool
    x: Life
    y: Life


@step
def contract_at(book: Any, row: int) -> Contract:
    return Contract(
        _whole(book.form[row]),
        book.payment[row],
        _whole(book.frequency[row]),
        _whole(book.first_payment_date[row]),
        _whole(book.last_payment_date[row]),
        _whole(book.certain_months[row]),
        _whole(book.issue_date[row]),
        _whole(book.deferred[row]),
        _whole(book.as_of[row]),
        _whole(book.sex[row]),
        _whole(book.birth_date[row]),
        _whole(book.death_date[row]),
        _whole(book.joint_sex[row]),
        _whole(book.joint_birth_date[row]),
        _whole(book.joint_death_date[row]),
        book.survivor_pct[row],
        _whole(book.reduces_on[row]),
        _whole(book.cola_type[row]),
        book.cola_pct[row],
        book.air_pct[row],
        book.premium[row],
        _whole(book.refund[row]),
        book.refund_pct[row],
        book.paid_to_date[row],
        book.deferral_death_benefit[row],
    )


@step
def _whole(number: int) -> int:
    return int(np.int64(number))


@step
def given(number: float, otherwise: float) -> float:
    return otherwise if math.isnan(number) else number


@step
def part_of_month(s: Schedule) -> int:
    """Where d/D stands in PARTS."""
    return 31 * (s.month_days - 28) + s.days


@step
def payments_before(c: Contract, day: int) -> int:
    if day <= c.first_payment_date:
        return 0
    return int(whole_months(c.first_payment_date, day - 1) * c.frequency // 12 + 1)


@step
def payment_date(c: Contract, number: int) -> int:
    return add_months(c.first_payment_date, number * (12 // c.frequency))


@step
def growth(c: Contract, increase: float, years: int) -> float:
    """A payment after so many anniversaries, as a multiple of the first."""
    if increase == 0 or c.cola_type == SIMPLE:
        return 1 + increase * years
    return float((1 + increase) ** years)


@step
def scheduled(c: Contract, increase: float, count: int) -> float:
    """The sum of the first `count` payments, as a multiple of the first."""
    if increase == 0:
        return float(count)
    years, rest = divmod(count, c.frequency)
    grown = growth(c, increase, years)
    if c.cola_type == SIMPLE:
        whole_years = years * (1 + grown - increase) / 2
    else:
        whole_years = math.expm1(years * math.log1p(increase)) / increase
    return float(c.frequency * whole_years + rest * grown)


@step
def refundable(c: Contract) -> float:
    return c.premium if math.isnan(c.refund_pct) else c.premium * c.refund_pct / 100


@step
def premium_left(c: Contract, s: Schedule, number: int) -> float:
    """What a refund still owes just before a payment. Earlier payments count in full, even if a death reduced them."""
    from_now = scheduled(c, s.increase, number) - scheduled(c, s.increase, s.upcoming)
    return max(refundable(c) - s.paid - s.first_amount * from_now, 0.0)


@step
def first_death(c: Contract) -> int:
    return int(min(c.death_date, c.joint_death_date) if c.form == JOINT else c.death_date)


@step
def last_death(c: Contract) -> int:
    return int(max(c.death_date, c.joint_death_date) if c.form == JOINT else c.death_date)


@step
def _no_life(too_old: bool, off_the_table: bool) -> Life:
    return Life(0, END_OF_LIFE, 0.0, 0.0, too_old, off_the_table)


@step
def _life(counts: bool, sex: int, born: int, died: int, part: float, a: EngineInputs) -> Life:
    if not counts or died <= a.on:
        return _no_life(too_old=False, off_the_table=False)
    months, days, month_days = time_between(born, a.on)
    if months >= END_OF_LIFE:
        return _no_life(too_old=True, off_the_table=False)
    over = days / month_days
    if a.age_rule != _EXACT:
        months, over = 12 * min((months + 6 * (a.age_rule == _NEAREST)) // 12, LAST_AGE), 0.0
    alive_now = (1 - over) * a.survivors[sex, months] + over * a.survivors[sex, months + 1]
    if not alive_now > 0:
        return _no_life(too_old=False, off_the_table=True)
    carry = int(over + part)
    blend = over + part - carry
    return Life(sex, months + carry, (1 - blend) / alive_now, blend / alive_now, False, False)


@step
def schedule(c: Contract, a: EngineInputs) -> Schedule:
    first = c.first_payment_date
    gap = 12 // c.frequency
    certain_end = 0 if c.certain_months == MISSING else (c.certain_months * c.frequency + 11) // 12
    end = MISSING if c.last_payment_date == MISSING else payments_before(c, c.last_payment_date + 1)
    if c.form == CERTAIN:
        end = certain_end if end == MISSING else end
        certain_end = certain_end or end
    upcoming = min(payments_before(c, a.on), end)
    lead, days, month_days = time_between(a.on, max(payment_date(c, upcoming), a.on))

    as_of = a.on if c.as_of == MISSING else c.as_of
    increase = a.cpi if c.cola_type == CPI else given(c.cola_pct, 0.0) / 100
    first_amount = c.payment
    if increase != 0 and as_of > first:
        first_amount /= growth(c, increase, whole_months(first, as_of) // 12)
    paid = first_amount * scheduled(c, increase, upcoming)
    if not math.isnan(c.paid_to_date):
        paid += c.paid_to_date - first_amount * scheduled(c, increase, min(payments_before(c, as_of), end))
        paid = max(paid, 0.0)
    owed = 0.0 if c.refund == MISSING else max(refundable(c) - paid, 0.0)

    late_start = c.issue_date != MISSING and first > add_months(c.issue_date, IMMEDIATE_MONTHS)
    deferred = c.form != CERTAIN and (late_start if c.deferred == MISSING else c.deferred == 1)
    x = _life(c.form != CERTAIN, c.sex, c.birth_date, c.death_date, days / month_days, a)
    y = _life(c.form == JOINT, c.joint_sex, c.joint_birth_date, c.joint_death_date, days / month_days, a)
    return Schedule(
        gap, upcoming, end, certain_end, lead, days, month_days, increase, first_amount, paid, owed, deferred, x, y
    )
