"""Step one of the engine: from a contract's dates to counts of payments, ages and amounts owed.

Payments are numbered from 0, the first the contract ever makes. `c` is one record of `CONTRACT`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.assumptions import AGE_RULES
from incomevalue.actuarial.compiled import step
from incomevalue.actuarial.contracts import COLA_TYPES, FORMS, REDUCTIONS, REFUNDS, TERMS
from incomevalue.actuarial.months import NEVER, add_months, time_between, whole_months
from incomevalue.actuarial.mortality import LAST_AGE

#: A choice is its position in its list. An empty cell is NaN for an amount or a rate, and NEVER for all else.
CONTRACT = np.dtype([(t.name, "f8" if t.kind in ("money", "percent") else "i8") for t in TERMS], align=True)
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

#: What `fault` returns is a position in this list, counted from 1: the column to blame, and why.
FAULTS = (
    ("birth_date", "makes the annuitant older than 115 and still alive"),
    ("birth_date", "gives an age that the mortality table does not cover"),
    ("joint_birth_date", "makes the joint annuitant older than 115 and still alive"),
    ("joint_birth_date", "gives an age that the mortality table does not cover"),
    ("certain_months", "does not agree with last_payment_date"),
    ("certain_months", "runs past the last payment"),
    ("refund", "the payments end before they return the premium"),
    ("deferred", "is empty, and the value depends on it: give deferred (yes or no) or issue_date"),
    ("deferral_death_benefit", "is given, but the contract is not deferred"),
    ("first_payment_date", "this contract would pay more than 120 years from now"),
)


class Assumptions(NamedTuple):
    on: int
    cpi: float
    age_rule: int
    survivors: Floats  # [sex, month of age]
    discounts: Floats  # [part of a month, whole months]
    commutation: Floats  # [part of a month, sex, month of age, 2], NaN until needed


class Life(NamedTuple):
    """The chance of being alive at month m of the grid is near * l[start + m] + far * l[start + m + 1]."""

    sex: int
    start: int
    near: float
    far: float
    fault: int  # 1 if too old, 2 if off the table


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
def given(number: float, otherwise: float) -> float:
    return otherwise if math.isnan(number) else number


@step
def part_of_month(s: Schedule) -> int:
    """Where d/D stands in PARTS."""
    return 31 * (s.month_days - 28) + s.days


@step
def payments_before(c: Any, day: int) -> int:
    if day <= c.first_payment_date:
        return 0
    return int(whole_months(c.first_payment_date, day - 1) * c.frequency // 12 + 1)


@step
def growth(c: Any, increase: float, years: int) -> float:
    """A payment after so many anniversaries, as a multiple of the first."""
    if increase == 0 or c.cola_type == SIMPLE:
        return 1 + increase * years
    return float((1 + increase) ** years)


@step
def scheduled(c: Any, increase: float, count: int) -> float:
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
def last_death(c: Any) -> int:
    return int(max(c.death_date, c.joint_death_date) if c.form == JOINT else c.death_date)


@step
def _life(counts: bool, sex: int, born: int, died: int, part: float, a: Assumptions) -> Life:
    if not counts or died <= a.on:
        return Life(0, END_OF_LIFE, 0.0, 0.0, 0)
    months, days, month_days = time_between(born, a.on)
    if months >= END_OF_LIFE:
        return Life(0, END_OF_LIFE, 0.0, 0.0, 1)
    over = days / month_days
    if a.age_rule != _EXACT:
        months, over = 12 * min((months + 6 * (a.age_rule == _NEAREST)) // 12, LAST_AGE), 0.0
    alive_now = (1 - over) * a.survivors[sex, months] + over * a.survivors[sex, months + 1]
    if not alive_now > 0:
        return Life(0, END_OF_LIFE, 0.0, 0.0, 2)
    carry = int(over + part)
    blend = over + part - carry
    return Life(sex, months + carry, (1 - blend) / alive_now, blend / alive_now, 0)


@step
def schedule(c: Any, a: Assumptions) -> Schedule:
    first = c.first_payment_date
    gap = 12 // c.frequency
    certain_end = 0 if c.certain_months == NEVER else (c.certain_months * c.frequency + 11) // 12
    end = NEVER if c.last_payment_date == NEVER else payments_before(c, c.last_payment_date + 1)
    if c.form == CERTAIN:
        end = certain_end if end == NEVER else end
        certain_end = certain_end or end
    upcoming = min(payments_before(c, a.on), end)
    lead, days, month_days = time_between(a.on, max(add_months(first, upcoming * gap), a.on))

    as_of = a.on if c.as_of == NEVER else c.as_of
    increase = a.cpi if c.cola_type == CPI else given(c.cola_pct, 0.0) / 100
    first_amount = c.payment
    if increase != 0 and as_of > first:
        first_amount /= growth(c, increase, whole_months(first, as_of) // 12)
    paid = first_amount * scheduled(c, increase, upcoming)
    if not math.isnan(c.paid_to_date):
        paid += c.paid_to_date - first_amount * scheduled(c, increase, min(payments_before(c, as_of), end))
        paid = max(paid, 0.0)
    owed = 0.0 if c.refund == NEVER else max(c.premium - paid, 0.0)

    late_start = c.issue_date != NEVER and first > add_months(c.issue_date, 13)
    deferred = c.form != CERTAIN and (late_start if c.deferred == NEVER else c.deferred == 1)
    x = _life(c.form != CERTAIN, c.sex, c.birth_date, c.death_date, days / month_days, a)
    y = _life(c.form == JOINT, c.joint_sex, c.joint_birth_date, c.joint_death_date, days / month_days, a)
    return Schedule(
        gap, upcoming, end, certain_end, lead, days, month_days, increase, first_amount, paid, owed, deferred, x, y
    )


@step
def _returns_premium(c: Any, s: Schedule, end: int) -> bool:
    to_come = scheduled(c, s.increase, end) - scheduled(c, s.increase, s.upcoming)
    return s.first_amount * to_come >= s.owed - 0.005


@step
def _deferral_matters(c: Any, s: Schedule, a: Assumptions) -> bool:
    guaranteed = s.certain_end > 0 or c.refund == INSTALLMENT
    if last_death(c) <= min(c.first_payment_date, a.on):
        return bool(guaranteed)
    if c.first_payment_date <= a.on or c.first_payment_date <= c.as_of < last_death(c):
        return False
    if c.refund == CASH:  # within a month of the first payment, both readings pay the same sum on that day
        same_sum = given(c.deferral_death_benefit, c.premium) == s.owed
        return not (same_sum and c.first_payment_date <= add_months(a.on, 1))
    return bool(guaranteed or c.deferral_death_benefit > 0)


@step
def fault(c: Any, s: Schedule, a: Assumptions) -> int:
    """0, or which of FAULTS stops this contract from being valued."""
    if s.x.fault or s.y.fault:
        return s.x.fault or 2 + s.y.fault
    if c.form == CERTAIN and s.certain_end != s.end:
        return 5
    if s.certain_end > s.end:
        return 6
    if s.owed > 0 and s.end != NEVER and not _returns_premium(c, s, s.end):
        return 7
    if c.form != CERTAIN and c.deferred == NEVER and c.issue_date == NEVER:
        if _deferral_matters(c, s, a):
            return 8
    elif c.deferral_death_benefit > 0 and not s.deferred:
        return 9
    in_reach = s.upcoming + (HORIZON - s.lead) * c.frequency // 12
    if s.lead >= HORIZON or s.certain_end > in_reach:
        return 10
    return 10 if c.refund == INSTALLMENT and not _returns_premium(c, s, in_reach) else 0
