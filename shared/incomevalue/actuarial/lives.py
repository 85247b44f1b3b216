"""Gives the engine the chance that an annuitant survives, and what a contract pays after a death."""

from typing import NamedTuple

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.choices import EXACT_AGE, JOINT, LAST_BIRTHDAY, NEAREST_BIRTHDAY, PAYS_FULL, PAYS_REDUCED
from incomevalue.actuarial.inputs import Contract, EngineInputs, or_default
from incomevalue.actuarial.months import MISSING, time_between
from incomevalue.actuarial.mortality import LAST_AGE
from incomevalue.jit.compiled import step, unsigned

#: The age in months at which nobody is left alive.
END_OF_LIFE = 12 * (LAST_AGE + 1)


class Life(NamedTuple):
    """Places one annuitant in the life table, so that `survival` is quick.

    Deaths are uniform within a year of age, so l(x) at an exact age is a blend of its values at the whole months of age
    on either side. The schedule's grid moves a month at a time, so the blend is the same at every point of it.
    """

    sex: int
    #: The age in whole months at month 0 of the grid.
    age_months: int
    #: The life table l(x), by month, from that age on.
    survivors: Floats
    #: The weights of the months of age below and above. Both are already divided by l(x) on the valuation date.
    weight_below: float
    weight_above: float
    #: Whether the annuitant is said to be alive past the last age.
    too_old: bool
    #: Whether the mortality table has nobody alive at the annuitant's age.
    off_the_table: bool


@step
def survival(life: Life, month: int) -> float:
    """Return the chance of surviving from the valuation date to a month of the grid: l(x + t) / l(x)."""
    below = life.survivors[unsigned(month)]
    above = life.survivors[unsigned(month + 1)]
    return float(life.weight_below * below + life.weight_above * above)


@step
def no_life(inputs: EngineInputs, too_old: bool, off_the_table: bool) -> Life:
    """Return a life with no chance of survival: one that has ended, is not in the contract, or cannot be valued."""
    return Life(0, END_OF_LIFE, inputs.survivors[0, END_OF_LIFE:], 0.0, 0.0, too_old, off_the_table)


@step
def make_life(sex: int, birth_date: int, death_date: int, grid_offset: float, inputs: EngineInputs) -> Life:
    """Place an annuitant in the life table. The grid starts `grid_offset` of a month after the valuation date."""
    if death_date <= inputs.valuation_date:
        return no_life(inputs, too_old=False, off_the_table=False)
    age = time_between(birth_date, inputs.valuation_date)
    if age.months >= END_OF_LIFE:
        return no_life(inputs, too_old=True, off_the_table=False)

    if inputs.age_rule == EXACT_AGE:
        months, fraction = age.months, age.days / age.days_in_month
    elif inputs.age_rule == NEAREST_BIRTHDAY:
        months, fraction = 12 * min((age.months + 6) // 12, LAST_AGE), 0.0
    elif inputs.age_rule == LAST_BIRTHDAY:
        months, fraction = 12 * (age.months // 12), 0.0
    else:
        raise NotImplementedError
    alive_now = (1 - fraction) * inputs.survivors[sex, months] + fraction * inputs.survivors[sex, months + 1]
    if not alive_now > 0:  # It is NaN below the table's first age.
        return no_life(inputs, too_old=False, off_the_table=True)

    # Move on from the age on the valuation date to the age at month 0 of the grid.
    carry = int(fraction + grid_offset)
    months += carry
    fraction = fraction + grid_offset - carry
    survivors = inputs.survivors[sex, months:]
    return Life(sex, months, survivors, (1 - fraction) / alive_now, fraction / alive_now, False, False)


@step
def first_death(contract: Contract) -> int:
    """Return the date of the first death, or MISSING if there has been none."""
    if contract.form == JOINT:
        return int(min(contract.death_date, contract.joint_death_date))
    return contract.death_date


@step
def last_death(contract: Contract) -> int:
    """Return the date of the last death, or MISSING if any life has no date of death."""
    if contract.form == JOINT:
        return int(max(contract.death_date, contract.joint_death_date))
    return contract.death_date


@step
def survivor_share(contract: Contract, inputs: EngineInputs, survivor: int) -> float:
    """Return the share of the full payment that a joint contract pays to a survivor: PRIMARY_ONLY or JOINT_ONLY."""
    if contract.reduces_on == MISSING:  # It may be empty only if the survivor keeps 100%.
        return 1.0
    pays = inputs.survivor_table[contract.reduces_on, survivor]
    if pays == PAYS_FULL:
        return 1.0
    if pays == PAYS_REDUCED:
        return or_default(contract.survivor_pct, 100.0) / 100
    return 0.0  # PAYS_NOTHING
