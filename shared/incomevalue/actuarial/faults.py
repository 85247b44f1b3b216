"""Finds the faults in a contract that only its schedule can show. contract_rules.py finds the rest."""

from enum import IntEnum, auto

from incomevalue.actuarial.choices import CASH, CERTAIN, INSTALLMENT
from incomevalue.actuarial.inputs import Contract, EngineInputs
from incomevalue.actuarial.lives import last_death
from incomevalue.actuarial.months import MISSING, add_months
from incomevalue.actuarial.schedule import (
    HORIZON,
    UNLIMITED,
    Schedule,
    deferral_benefit,
    payments_within_horizon,
    scheduled_until,
)
from incomevalue.jit.compiled import step
from incomevalue.reject_codes import RejectCode

_HALF_A_CENT = 0.005


class Fault(IntEnum):
    """Says why the engine cannot value a contract."""

    NONE = 0
    TOO_OLD = auto()
    OFF_THE_TABLE = auto()
    JOINT_TOO_OLD = auto()
    JOINT_OFF_THE_TABLE = auto()
    PERIOD_DISAGREES = auto()
    GUARANTEE_OUTLASTS_CONTRACT = auto()
    REFUND_OUTLASTS_CONTRACT = auto()
    DEFERRAL_NOT_SAID = auto()
    BENEFIT_WITHOUT_DEFERRAL = auto()
    PAST_THE_HORIZON = auto()


#: Each fault's reject code, the column to blame, and the reason.
REASONS = {
    Fault.TOO_OLD: (RejectCode.TOO_OLD, "birth_date", "makes the annuitant older than 115 and still alive"),
    Fault.OFF_THE_TABLE: (
        RejectCode.AGE_NOT_IN_TABLE,
        "birth_date",
        "gives an age that the mortality table does not cover",
    ),
    Fault.JOINT_TOO_OLD: (
        RejectCode.TOO_OLD,
        "joint_birth_date",
        "makes the joint annuitant older than 115 and still alive",
    ),
    Fault.JOINT_OFF_THE_TABLE: (
        RejectCode.AGE_NOT_IN_TABLE,
        "joint_birth_date",
        "gives an age that the mortality table does not cover",
    ),
    Fault.PERIOD_DISAGREES: (RejectCode.CONTRADICTORY, "certain_months", "does not agree with last_payment_date"),
    Fault.GUARANTEE_OUTLASTS_CONTRACT: (RejectCode.OUTLASTS_CONTRACT, "certain_months", "runs past the last payment"),
    Fault.REFUND_OUTLASTS_CONTRACT: (
        RejectCode.OUTLASTS_CONTRACT,
        "refund",
        "the payments end before they return the premium",
    ),
    Fault.DEFERRAL_NOT_SAID: (
        RejectCode.MISSING,
        "deferred",
        "is empty or a filler, and the value depends on it: give deferred (yes or no) or issue_date",
    ),
    Fault.BENEFIT_WITHOUT_DEFERRAL: (
        RejectCode.CONTRADICTORY,
        "deferral_death_benefit",
        "is given, but the contract is not deferred",
    ),
    Fault.PAST_THE_HORIZON: (
        RejectCode.PAST_THE_HORIZON,
        "first_payment_date",
        "this contract would pay more than 120 years from now",
    ),
}


@step
def find_fault(contract: Contract, schedule: Schedule, inputs: EngineInputs) -> Fault:
    """Return the contract's first fault, or Fault.NONE."""
    if schedule.primary.too_old:
        return Fault.TOO_OLD
    if schedule.primary.off_the_table:
        return Fault.OFF_THE_TABLE
    if schedule.joint.too_old:
        return Fault.JOINT_TOO_OLD
    if schedule.joint.off_the_table:
        return Fault.JOINT_OFF_THE_TABLE

    if contract.form == CERTAIN and schedule.certain_count != schedule.payment_count:
        return Fault.PERIOD_DISAGREES
    if schedule.certain_count > schedule.payment_count:
        return Fault.GUARANTEE_OUTLASTS_CONTRACT
    ends_with_a_refund_left = schedule.refund_left > 0 and schedule.payment_count != UNLIMITED
    if ends_with_a_refund_left and not _premium_is_returned(contract, schedule, schedule.payment_count):
        return Fault.REFUND_OUTLASTS_CONTRACT

    deferral_not_said = contract.form != CERTAIN and contract.deferred == MISSING and contract.issue_date == MISSING
    if deferral_not_said:
        if _deferral_changes_value(contract, schedule, inputs):
            return Fault.DEFERRAL_NOT_SAID
    elif contract.deferral_death_benefit > 0 and not schedule.deferred:
        return Fault.BENEFIT_WITHOUT_DEFERRAL

    if _runs_past_horizon(contract, schedule):
        return Fault.PAST_THE_HORIZON
    return Fault.NONE


@step
def _premium_is_returned(contract: Contract, schedule: Schedule, payment_count: int) -> bool:
    """Return whether the contract's first `payment_count` payments return all the premium that is to be refunded."""
    return scheduled_until(contract, schedule, payment_count) >= schedule.refund_left - _HALF_A_CENT


@step
def _deferral_changes_value(contract: Contract, schedule: Schedule, inputs: EngineInputs) -> bool:
    """Return whether a contract would have one value if it were deferred, and another if it were not."""
    first_payment = contract.first_payment_date
    has_guaranteed_payments = schedule.certain_count > 0 or contract.refund == INSTALLMENT
    all_died_before_payments = last_death(contract) <= min(first_payment, inputs.valuation_date)
    if all_died_before_payments:
        return bool(has_guaranteed_payments)

    # An empty `as_of` is MISSING, which is never before a death.
    alive_after_first_payment = first_payment <= contract.as_of < last_death(contract)
    if first_payment <= inputs.valuation_date or alive_after_first_payment:
        return False

    if contract.refund == CASH:  # Within a month of the first payment, both readings pay their sum on that day.
        same_sum = deferral_benefit(contract) == schedule.refund_left
        return not (same_sum and first_payment <= add_months(inputs.valuation_date, 1))
    return bool(has_guaranteed_payments or contract.deferral_death_benefit > 0)


@step
def _runs_past_horizon(contract: Contract, schedule: Schedule) -> bool:
    """Return whether the next payment, or any guaranteed one, is further ahead than the engine looks."""
    count_by_horizon = schedule.next_payment + payments_within_horizon(contract, schedule)
    if schedule.months_to_next >= HORIZON or schedule.certain_count > count_by_horizon:
        return True
    return contract.refund == INSTALLMENT and not _premium_is_returned(contract, schedule, count_by_horizon)
