"""The status that a contract goes out with."""

from datetime import date

import polars as pl

from incomevalue.actuarial.contracts import DEATHS
from incomevalue.pvf.profile import Profile

c = pl.col


def status_meaning(profile: Profile) -> pl.Expr:
    """A death whose date the profile cannot give shows in the status, so that no reader takes the life to go on."""
    undated = [c(name).is_not_null() for name in DEATHS if not profile.has("date_qualifier", name)]
    return pl.when(pl.any_horizontal(False, *undated)).then(pl.lit("death")).otherwise(pl.lit("in force"))


def ended_status(profile: Profile, on: date) -> pl.Expr:
    """The status of a contract that has nothing left to pay; null for any other, or if the profile has no code."""
    died = (c("form") != "certain") & (pl.min_horizontal(DEATHS) <= on)
    run_out = "run out" if profile.has("status", "run out") else "not in force"
    how = pl.when(c("status") == "terminated").then(pl.lit("not in force")).when(died).then(pl.lit("death"))
    return pl.when(c("income_value") == 0).then(profile.encode("status", how.otherwise(pl.lit(run_out))))
