"""Explains why a set of quotes gives no index."""

from collections.abc import Sequence

import polars as pl

from incomevalue.market.ages import BENCHMARK, LADDER, PAY_FEMALE_AGE, PAY_MALE_AGE
from incomevalue.market.longevity import FEWEST_CARRIERS
from incomevalue.market.pay import IN_ONTARIO, PAY_YEARS
from incomevalue.market.quotes import CELL, FOR_INDICES, INDEX_CONDITIONS, IS_AVERAGE

c = pl.col
_CARRIERS_IN_CELL = c("carrier").n_unique().over(CELL)


def why_no_index(quotes: pl.DataFrame, pay_years: int = PAY_YEARS) -> list[str]:
    """Return the first thing that PAY lacks and the first that the implied longevity yields lack.

    If no quote is of a kind that any index takes, there is one sentence, which says so.
    """
    if reason := _why_none_is_eligible(quotes):
        return [reason]
    eligible = quotes.filter(FOR_INDICES)
    return [_why_no_pay(eligible, pay_years), _why_no_yield(eligible, (BENCHMARK, *LADDER))]


def why_no_longevity_yield(quotes: pl.DataFrame, ages: tuple[int, int]) -> str:
    """Return the first thing that the implied longevity yield between two ages lacks."""
    return _why_none_is_eligible(quotes) or _why_no_yield(quotes.filter(FOR_INDICES), [ages])


def _why_none_is_eligible(quotes: pl.DataFrame) -> str | None:
    """Name the condition that leaves no quotes for any index, or return None if some quotes meet them all."""
    for description, condition in INDEX_CONDITIONS.items():
        quotes = quotes.filter(condition)
        if quotes.is_empty():
            return f"an index takes quotes that {description}, and there are none"
    return None


def _why_no_pay(quotes: pl.DataFrame, years: int) -> str:
    guaranteed = quotes.filter(certain_years=years)
    if guaranteed.is_empty():
        needed = "a five-year guarantee" if years == PAY_YEARS else f"{years} years certain"
        return f"PAY needs {needed}, and these quotes have {_listed(quotes['certain_years'])} years certain"

    is_the_man = (c("sex") == "M") & (c("age") == PAY_MALE_AGE)
    is_the_woman = (c("sex") == "F") & (c("age") == PAY_FEMALE_AGE)
    is_the_couple = is_the_man & (c("joint_age") == PAY_FEMALE_AGE)
    is_single = c("joint_sex").is_null()
    of_pay_lives = guaranteed.filter((is_single & (is_the_man | is_the_woman)) | is_the_couple)
    if of_pay_lives.is_empty():
        return (
            f"PAY needs a man of {PAY_MALE_AGE}, a woman of {PAY_FEMALE_AGE} or the two jointly, "
            "and has none with its guarantee"
        )

    in_ontario = of_pay_lives.filter(IN_ONTARIO)
    if in_ontario.is_empty():
        return "PAY in Canada takes Ontario's quotes, and there are none"
    return f"PAY {_too_few_carriers(in_ontario)}"


def _why_no_yield(quotes: pl.DataFrame, age_pairs: Sequence[tuple[int, int]]) -> str:
    """Explain the first pair of ages that is quoted at both ends or, if none is, what the first pair needs."""
    same_lives = ["date", "market", "sex", "joint_sex"]
    for now, later in age_pairs:
        bought_now = quotes.filter(age=now, certain_years=later - now)
        bought_later = quotes.filter(age=later, certain_years=0)
        if bought_now.join(bought_later, on=same_lives, how="semi", nulls_equal=True).is_empty():
            continue
        name = f"the implied longevity yield at {now} to {later}"
        for offers in (bought_now, bought_later):
            if not _has_enough_carriers(offers):
                return f"{name} {_too_few_carriers(offers)}"
        return f"{name} has no solution"

    now, later = age_pairs[0]
    needed = f"a quote at {now} with {later - now} years certain and one at {later} with none"
    if len(age_pairs) > 1:
        needed += ", or a like pair five years apart"
    return (
        f"the implied longevity yield needs, for the same lives, {needed}; "
        f"these have the ages {_listed(quotes['age'])}, and {_listed(quotes['certain_years'])} years certain"
    )


def _has_enough_carriers(quotes: pl.DataFrame) -> bool:
    """Say whether any cell has a market average, or enough carriers to average."""
    return not quotes.filter(IS_AVERAGE | (_CARRIERS_IN_CELL >= FEWEST_CARRIERS)).is_empty()


def _too_few_carriers(quotes: pl.DataFrame) -> str:
    most = quotes.select(_CARRIERS_IN_CELL.max()).item()
    return f"needs a market average or {FEWEST_CARRIERS} carriers in a cell, and has no more than {most}"


def _listed(values: pl.Series) -> str:
    return ", ".join(map(str, values.unique().sort()))
