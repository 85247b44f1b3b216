"""Step two of the engine: each future payment and death benefit, with its chance (position paper, II.C.1.b).

The functions fill the columns of a `Projection`, as an actuary would a spreadsheet's, and say how many rows they used.
"""

from typing import NamedTuple

import numpy as np

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.months import MISSING
from incomevalue.actuarial.schedule import (
    EITHER,
    END_OF_LIFE,
    HORIZON,
    INSTALLMENT,
    JOINT,
    SIMPLE,
    Contract,
    EngineInputs,
    Life,
    Schedule,
    first_death,
    given,
    growth,
    last_death,
    part_of_month,
    payment_date,
    payments_before,
    premium_left,
    refundable,
)
from incomevalue.jit.compiled import inlined, step

#: Loops run fastest over a multiple of this many rows, so a projection runs on past the last life to reach one.
_ROUND = 32
ROWS = HORIZON + 2 * _ROUND


class Projection(NamedTuple):
    growth: Floats  # the full scheduled payment, as a multiple of the contract's first; filled only if it changes
    share: Floats  # the share of it that is expected to be paid
    alive: Floats  # the chance that anyone is alive; filled only for two lives
    covered: Floats  # the expected payment under a guarantee; filled only while one runs
    benefit: Floats  # what is paid if the last death fell since the row before
    dying: Floats  # and the chance of that
    own_discount: Floats  # a variable contract's discount factors, by month


class Rows(NamedTuple):
    """How many rows of a sheet a contract uses."""

    payments: int
    covered: int
    death_benefits: int


def aligned_columns(count: int) -> Floats:
    """Columns that each start on a cache line, where the processor reads and writes them faster."""
    cells = np.zeros(count * ROWS + 8)
    start = -cells.ctypes.data % 64 // 8
    return cells[start : start - 8].reshape(count, ROWS)


def blank_sheet() -> Projection:
    return Projection(*aligned_columns(len(Projection._fields)))


@step
def every(gap: int, row: int) -> int:
    """Where a row lies in a monthly table. Unsigned, which lets the compiler vectorise the loop around it."""
    return np.uint64(gap) * np.uint64(row)  # type: ignore[return-value]


@inlined
def _table_for(life: Life, a: EngineInputs, month: int) -> tuple[Floats, Floats]:
    """The two columns of survivors that a life blends, from a month of the grid."""
    return a.survivors[life.sex, life.start + month :], a.survivors[life.sex, life.start + month + 1 :]


@inlined
def _lives(c: Contract, s: Schedule, a: EngineInputs, month: int, gap: int, rows: int, sheet: Projection) -> Floats:
    """Fill `share` as if there were no guarantee, and return the chance that anyone is alive at each row."""
    x_near, x_far = _table_for(s.x, a, month)
    if c.form != JOINT:
        for row in range(rows):
            sheet.share[row] = s.x.near * x_near[every(gap, row)] + s.x.far * x_far[every(gap, row)]
        return sheet.share
    y_near, y_far = _table_for(s.y, a, month)
    y_alone = given(c.survivor_pct, 100.0) / 100
    x_alone = y_alone if c.reduces_on == EITHER else 1.0
    for row in range(rows):
        x = s.x.near * x_near[every(gap, row)] + s.x.far * x_far[every(gap, row)]
        y = s.y.near * y_near[every(gap, row)] + s.y.far * y_far[every(gap, row)]
        sheet.share[row] = x * y + x_alone * x * (1 - y) + y_alone * y * (1 - x)
        sheet.alive[row] = x + y - x * y
    return sheet.alive


@step
def full_payment(s: Schedule, sheet: Projection, row: int) -> float:
    return s.first_amount if s.increase == 0 else s.first_amount * float(sheet.growth[row])


@step
def _fill_growth(c: Contract, s: Schedule, rows: int, out: Floats) -> None:
    year, into_year = divmod(s.upcoming, c.frequency)
    multiple, start = growth(c, s.increase, year), 0
    while start < rows:
        anniversary = min(start + c.frequency - into_year, rows)
        for row in range(12):  # a fixed count is far quicker; the next year writes over any that are too many
            out[every(1, start + row)] = multiple
        start, into_year = anniversary, 0
        multiple += s.increase * (1 if c.cola_type == SIMPLE else multiple)


@step
def _fill_dying(alive: Floats, alive_before: float, rows: int, out: Floats) -> None:
    out[0] = alive_before - alive[0]
    later, deaths = alive[1:], out[1:]
    for row in range(rows - 1):
        deaths[row] = alive[row] - later[row]


@step
def guarantee_lapsed(c: Contract, s: Schedule) -> bool:
    """A deferred contract's guarantees need someone alive at the first payment."""
    return s.deferred and last_death(c) <= c.first_payment_date


@step
def _guarantee_holds(c: Contract, s: Schedule, a: EngineInputs, alive_at_next: float) -> float:
    """The chance that the guarantees apply."""
    if s.deferred and c.first_payment_date >= a.on:
        return alive_at_next
    return 0.0 if guarantee_lapsed(c, s) else 1.0


@step
def project_payments(c: Contract, s: Schedule, a: EngineInputs, sheet: Projection) -> Rows:
    """One row a payment."""
    months_of_life = END_OF_LIFE - min(s.x.start, s.y.start) - s.lead
    certain = max(s.certain_end - s.upcoming, 0)
    rows = max(months_of_life * c.frequency // 12 + 2, certain, 1)  # one row past the last life, for a cash refund
    if c.refund == INSTALLMENT:
        in_reach = (HORIZON - s.lead) * c.frequency // 12 + 1
        to_return_premium = in_reach if s.increase < 0 else int(min(s.owed / s.first_amount + 2, in_reach))
        rows = max(rows, to_return_premium)
    if s.gap == 1:
        rows += -rows % _ROUND
    rows = min(rows, s.end - s.upcoming)
    if s.increase != 0:
        _fill_growth(c, s, rows, sheet.growth)
    alive = _lives(c, s, a, s.lead, s.gap, rows, sheet)
    holds = _guarantee_holds(c, s, a, alive[0])

    if c.refund == MISSING:
        for row in range(certain):
            sheet.share[row] = holds
            sheet.covered[row] = holds * full_payment(s, sheet, row)
        return Rows(payments=rows, covered=certain, death_benefits=0)

    owing = _fill_owed(s, rows, sheet)
    if c.refund == INSTALLMENT:
        for row in range(owing):
            amount = full_payment(s, sheet, row)
            returned = min(sheet.benefit[row], amount)
            sheet.covered[row] = returned * holds
            sheet.share[row] += (holds - sheet.share[row]) * returned / amount
        return Rows(payments=rows, covered=owing, death_benefits=0)

    for row in range(owing):
        sheet.covered[row] = min(sheet.benefit[row], full_payment(s, sheet, row)) * sheet.share[row]
    # Deaths in deferral have a benefit of their own, and with every life dead a cash refund is already a claim.
    alive_before = alive[0] if s.deferred and s.upcoming == 0 else (1.0 if last_death(c) > a.on else 0.0)
    _fill_dying(alive, alive_before, owing, sheet.dying)
    return Rows(payments=rows, covered=owing, death_benefits=owing)


@step
def _fill_owed(s: Schedule, rows: int, sheet: Projection) -> int:
    """Put in `benefit` the premium not yet returned before each payment. Returns the rows in which some is."""
    owed, row = s.owed, 0
    while owed > 0 and row < rows:
        sheet.benefit[every(1, row)] = owed
        owed -= full_payment(s, sheet, every(1, row))
        row += 1
    return row


@step
def deferral_benefit(c: Contract) -> float:
    return given(c.deferral_death_benefit, 0.0 if c.refund == MISSING else refundable(c))


@step
def project_deferral(c: Contract, s: Schedule, a: EngineInputs, sheet: Projection) -> int:
    """One row a month up to the first payment, for the death benefit in deferral. Returns the rows used."""
    benefit = deferral_benefit(c)
    if not s.deferred or benefit == 0 or c.first_payment_date <= a.on or last_death(c) <= a.on:
        return 0
    alive = _lives(c, s, a, 0, 1, s.lead + 1, sheet)
    _fill_dying(alive, 1.0, s.lead + 1, sheet.dying)
    for row in range(s.lead + 1):
        sheet.benefit[row] = benefit
    return s.lead + 1


@inlined
def discounts(c: Contract, s: Schedule, a: EngineInputs, sheet: Projection) -> Floats:
    """Discount factors by month of the grid: from the curve or, for a variable contract, its AIR (II.C.4.c)."""
    if np.isnan(c.air_pct):
        return a.discounts[part_of_month(s)]  # type: ignore[no-any-return]
    monthly = (1 + c.air_pct / 100) ** (-1 / 12)
    factor = monthly ** (s.days / s.month_days)
    for month in range(ROWS):
        sheet.own_discount[month] = factor
        factor *= monthly
    return sheet.own_discount


@step
def _scheduled_payment(c: Contract, s: Schedule, number: int) -> float:
    return s.first_amount * growth(c, s.increase, number // c.frequency)


@step
def payment_made(c: Contract, s: Schedule, a: EngineInputs, number: int) -> float:
    """What one payment comes to, past or future, given the deaths up to the valuation date and no others."""
    if number >= s.end:
        return 0.0
    amount = _scheduled_payment(c, s, number)
    if first_death(c) > a.on:
        return amount
    day = min(payment_date(c, number), a.on)
    if first_death(c) > day:
        return amount
    share = 0.0
    if last_death(c) > day:
        reduces = c.death_date <= day or c.reduces_on == EITHER
        share = given(c.survivor_pct, 100.0) / 100 if reduces else 1.0
    elif guarantee_lapsed(c, s):
        return 0.0
    covered = amount if number < s.certain_end else 0.0
    if c.refund == INSTALLMENT:
        covered = min(premium_left(c, s, number), amount)
    return covered + (amount - covered) * share


@step
def payments_received(c: Contract, s: Schedule, a: EngineInputs) -> float:
    """The scheduled payments made, less what deaths have stopped or reduced since the carrier's own total."""
    counted_from = first_death(c)
    if counted_from >= a.on:
        return s.paid
    if not np.isnan(c.paid_to_date):
        counted_from = max(counted_from, a.on if c.as_of == MISSING else c.as_of)
    received = s.paid
    for number in range(payments_before(c, counted_from), s.upcoming):
        received -= _scheduled_payment(c, s, number) - payment_made(c, s, a, number)
    return max(received, 0.0)
