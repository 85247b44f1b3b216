"""Why some quotes give no index."""

from collections.abc import Sequence

import polars as pl

from incomevalue.market.longevity import BENCHMARK, FEWEST, LADDER
from incomevalue.market.pay import IN_ONTARIO, PAY_YEARS
from incomevalue.market.quotes import CELL, INDEX_TERMS, IS_AVERAGE

c = pl.col


def why_no_index(quotes: pl.DataFrame, ages: Sequence[tuple[int, int]] = (), pay_years: int = PAY_YEARS) -> list[str]:
    """The first thing that each index lacks; with `ages`, only the implied longevity yield between those."""
    for what, usable in INDEX_TERMS.items():
        if (quotes := quotes.filter(usable)).is_empty():
            return [f"an index takes quotes that {what}, and there are none"]
    longevity = _longevity(quotes, ages or (BENCHMARK, *LADDER))
    return [longevity] if ages else [_pay(quotes, pay_years), longevity]


def _listed(values: pl.Series) -> str:
    return ", ".join(map(str, values.unique().sort()))


def _enough(quotes: pl.DataFrame) -> pl.DataFrame:
    return quotes.filter(IS_AVERAGE.any().over(CELL) | (c("carrier").n_unique().over(CELL) >= FEWEST))


def _too_few(quotes: pl.DataFrame) -> str:
    most = quotes.select(c("carrier").n_unique().over(CELL).max()).item()
    return f"needs a market average or {FEWEST} carriers in a cell, and has no more than {most}"


def _pay(quotes: pl.DataFrame, years: int) -> str:
    if (guaranteed := quotes.filter(certain_years=years)).is_empty():
        needed = "a five-year guarantee" if years == PAY_YEARS else f"{years} years certain"
        return f"PAY needs {needed}, and these quotes have {_listed(quotes['certain_years'])} years certain"
    single, lives = c("joint_sex").is_null(), pl.format("{} {}", "sex", "age")
    wanted = guaranteed.filter(
        pl.when(single).then(lives.is_in(["M 70", "F 65"])).otherwise((lives == "M 70") & (c("joint_age") == 65))
    )
    if wanted.is_empty():
        return "PAY needs a man of 70, a woman of 65 or the two jointly, and has none with its guarantee"
    if (wanted := wanted.filter(IN_ONTARIO)).is_empty():
        return "PAY in Canada takes Ontario's quotes, and there are none"
    return f"PAY {_too_few(wanted)}"


def _longevity(quotes: pl.DataFrame, ages: Sequence[tuple[int, int]]) -> str:
    name, same = "the implied longevity yield", ["date", "market", "sex", "joint_sex"]
    for now, later in ages:
        first, second = quotes.filter(age=now, certain_years=later - now), quotes.filter(age=later, certain_years=0)
        if first.join(second, on=same, how="semi", nulls_equal=True).height:
            lacking = next((cell for cell in (first, second) if _enough(cell).is_empty()), None)
            return f"{name} at {now} to {later} {'has no solution' if lacking is None else _too_few(lacking)}"
    (now, later), *others = ages
    return (
        f"{name} needs, for the same lives, a quote at {now} with {later - now} years certain and one at {later} with "
        f"none{', or a like pair five years apart' * bool(others)}; these have the ages {_listed(quotes['age'])}, "
        f"and {_listed(quotes['certain_years'])} years certain"
    )
