"""What stops a contract from being valued, of the things that only its schedule can show."""

from enum import IntEnum, auto

from incomevalue.actuarial.months import MISSING, add_months
from incomevalue.actuarial.schedule import (
    CASH,
    CERTAIN,
    HORIZON,
    INSTALLMENT,
    Contract,
    EngineInputs,
    Schedule,
    given,
    last_death,
    refundable,
    scheduled,
)
from incomevalue.jit.compiled import step
from incomevalue.reject_codes import RejectCode


class Fault(IntEnum):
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


#: Each fault's code, the column to blame, and the reason.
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
def _returns_premium(c: Contract, s: Schedule, end: int) -> bool:
    to_come = scheduled(c, s.increase, end) - scheduled(c, s.increase, s.upcoming)
    return s.first_amount * to_come >= s.owed - 0.005


@step
def _deferral_matters(c: Contract, s: Schedule, a: EngineInputs) -> bool:
    guaranteed = s.certain_end > 0 or c.refund == INSTALLMENT
    if last_death(c) <= min(c.first_payment_date, a.on):
        return bool(guaranteed)
    if c.first_payment_date <= a.on or c.first_payment_date <= c.as_of < last_death(c):
        return False
    if c.refund == CASH:  # within a month of the first payment, both readings pay the same sum on that day
        same_sum = given(c.deferral_death_benefit, refundable(c)) == s.owed
        return not (same_sum and c.first_payment_date <= add_months(a.on, 1))
    return bool(guaranteed or c.deferral_death_benefit > 0)


@step
def fault(c: Contract, s: Schedule, a: EngineInputs) -> Fault:
    if s.x.too_old or s.x.off_the_table:
        return Fault.TOO_OLD if s.x.too_old else Fault.OFF_THE_TABLE
    if s.y.too_old or s.y.off_the_table:
        return Fault.JOINT_TOO_OLD if s.y.too_old else Fault.JOINT_OFF_THE_TABLE
    if c.form == CERTAIN and s.certain_end != s.end:
        return Fault.PERIOD_DISAGREES
    if s.certain_end > s.end:
        return Fault.GUARANTEE_OUTLASTS_CONTRACT
    if s.owed > 0 and s.end != MISSING and not _returns_premium(c, s, s.end):
        return Fault.REFUND_OUTLASTS_CONTRACT
    if c.form != CERTAIN and c.deferred == MISSING and c.issue_date == MISSING:
        if _deferral_matters(c, s, a):
            return Fault.DEFERRAL_NOT_SAID
    elif c.deferral_death_benefit > 0 and not s.deferred:
        return Fault.BENEFIT_WITHOUT_DEFERRAL
    in_reach = s.upcoming + (HORIZON - s.lead) * c.frequency // 12
    if s.lead >= HORIZON or s.certain_end > in_reach:
        return Fault.PAST_THE_HORIZON
    return Fault.PAST_THE_HORIZON if c.refund == INSTALLMENT and not _returns_premium(c, s, in_reach) else Fault.NONE
