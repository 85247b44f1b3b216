"""These functions give the status that a contract goes out with, and say what a received status means for a feed."""

from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import DEATHS, FORMS, STATUS
from incomevalue.columns import for_every_choice
from incomevalue.pvf.profile import Profile

c = pl.col
#: Whether each status in a feed ends the contract. After a death it may go on paying, so only its value can tell.
_ENDS_THE_CONTRACT = for_every_choice(STATUS.choices, {"in force": False, "terminated": True, "deceased": False})
_CAN_END_BY_DEATH = for_every_choice(FORMS, {"life": True, "joint": True, "certain": False, "temporary": True})

_IS_TERMINATED = c("status").cast(pl.String).is_in([status for status, ends in _ENDS_THE_CONTRACT.items() if ends])


def continuing_status(profile: Profile) -> pl.Expr:
    """Return the meaning of the status of a contract that still has something to pay.

    A death whose date the profile cannot give shows in the status, so that no reader takes the life to go on.
    """
    undated_deaths = [c(name).is_not_null() for name in DEATHS if not profile.has("date_qualifier", name)]
    if not undated_deaths:
        return pl.lit("in force")
    return pl.when(pl.any_horizontal(undated_deaths)).then(pl.lit("death")).otherwise(pl.lit("in force"))


def ended_status_code(profile: Profile, on: date) -> pl.Expr:
    """Return the status code of a contract with nothing left to pay. It is null for others, or if there is no code."""
    can_end_by_death = c("form").is_in([form for form, can in _CAN_END_BY_DEATH.items() if can])
    has_died = can_end_by_death & (pl.min_horizontal(DEATHS) <= on)
    run_out = "run out" if profile.has("status", "run out") else "not in force"
    meaning = (
        pl.when(_IS_TERMINATED)
        .then(pl.lit("not in force"))
        .when(has_died)
        .then(pl.lit("death"))
        .otherwise(pl.lit(run_out))
    )
    return pl.when(c("income_value") == 0).then(profile.encode("status", meaning))


def status_code(profile: Profile, on: date) -> pl.Expr:
    """Return the code for a valued contract's record 13-01. A terminated contract is never shown as in force."""
    ended = ended_status_code(profile, on)
    continuing = profile.encode("status", continuing_status(profile))
    return pl.when(_IS_TERMINATED).then(ended).otherwise(pl.coalesce(ended, continuing))


def feed_status() -> pl.Expr:
    """Return the feed's `status` for received payouts whose terms have been read. It is null for those in force.

    A contract that is marked as run out, while one of its payouts has not, must have ended in some other way. So it
    counts as terminated.
    """
    end_of_certain_period = c("first_payment_date").dt.offset_by(pl.format("{}mo", "certain_months"))
    end = c("last_payment_date").fill_null(pl.when(form="certain").then(end_of_certain_period))
    months_between_payments = 12 // c("frequency").cast(pl.Int32)
    one_payment_later = c("valuation_date").dt.offset_by(pl.format("{}mo", months_between_payments))
    has_run_out = (one_payment_later >= end).fill_null(False)
    return pl.when(c("status") == "run out", ~has_run_out.all().over("contract")).then(pl.lit("terminated"))
