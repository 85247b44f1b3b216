"""Defines what the compiled engine is given: each contract's terms as numbers, and the tables of the valuation."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.months import Interval
from incomevalue.jit.compiled import step

#: Every fraction of a month that a payment can fall at: 0 to 30 days, of a month of 28 to 31.
MONTH_FRACTIONS = np.array([days / days_in_month for days_in_month in range(28, 32) for days in range(31)])


class Contract(NamedTuple):
    """Holds one contract's terms as numbers. A book is the same tuple with an array in each field.

    A date is a number of days from 1970, and a choice is its position in its column's list. An empty cell is NaN for an
    amount or a rate, and MISSING for anything else.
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
    """Holds what all the contracts of one valuation share."""

    valuation_date: int
    #: The yearly CPI rate as a fraction, or NaN if it is not known.
    cpi: float
    age_rule: int
    #: What a sole survivor is paid: `choices.SURVIVOR_TABLE`.
    survivor_table: NDArray[np.int64]
    #: The life table l(x), by [sex, age in months].
    survivors: Floats
    #: The curve's (1 + i)^-t, by [position in MONTH_FRACTIONS, whole months].
    discount_factors: Floats
    #: The two numbers of an `engine.PresentValue`, by [position in MONTH_FRACTIONS, sex, age in months]. They are NaN
    #: until the engine first needs them.
    commutation: Floats


@step
def fraction_position(interval: Interval) -> int:
    """Return the position in MONTH_FRACTIONS of an interval's odd days."""
    return 31 * (interval.days_in_month - 28) + interval.days


@step
def or_default(number: float, default: float) -> float:
    """Return an amount or a rate, or the default if its cell is empty."""
    return default if math.isnan(number) else number


@step
def contract_at(book: Any, row: int) -> Contract:
    return Contract(
        _int64(book.form[row]),
        book.payment[row],
        _int64(book.frequency[row]),
        _int64(book.first_payment_date[row]),
        _int64(book.last_payment_date[row]),
        _int64(book.certain_months[row]),
        _int64(book.issue_date[row]),
        _int64(book.deferred[row]),
        _int64(book.as_of[row]),
        _int64(book.sex[row]),
        _int64(book.birth_date[row]),
        _int64(book.death_date[row]),
        _int64(book.joint_sex[row]),
        _int64(book.joint_birth_date[row]),
        _int64(book.joint_death_date[row]),
        book.survivor_pct[row],
        _int64(book.reduces_on[row]),
        _int64(book.cola_type[row]),
        book.cola_pct[row],
        book.air_pct[row],
        book.premium[row],
        _int64(book.refund[row]),
        book.refund_pct[row],
        book.paid_to_date[row],
        book.deferral_death_benefit[row],
    )


@step
def _int64(number: int) -> int:
    """Widen a 32-bit cell. In compiled code, `int` alone would leave it as it is."""
    return int(np.int64(number))
