"""The implied longevity yield (Milevsky, 2004): what savings must earn to match an annuity and still buy it later."""

from collections.abc import Iterable

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.optimize.elementwise import find_root
from scipy.special import exprel

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.mortality import Basis
from incomevalue.errors import InputError
from incomevalue.market.durations import with_matched_blend
from incomevalue.market.pay import pick, side_by_side
from incomevalue.market.published import DECIMALS, IndexValue, Record
from incomevalue.market.quotes import DAY, FOR_INDICES, average_cells
from incomevalue.market.yields import with_government_yields

BENCHMARK = (65, 75)
LADDER = tuple((age, age + 5) for age in range(55, 80, 5))
BEST, FEWEST = 5, 3

#: The 10-year bond's share in the blend with the long bond that has the benchmark annuity's duration. The first two
#: are the paper's (section 4). It gives none for a couple. On the standard basis a couple's annuity lasts 0.9 years
#: longer than a woman's, so ours is for 11.0 years, between its bonds of 7.25 and 13.7.
TEN_YEAR_SHARE = {"male": 0.6825, "female": 0.5635, "joint": 0.42}


class Comparison(Record):
    value_pct: float = Field(description="The implied longevity yield, continuously compounded")
    yearly_pct: float = Field(description="The same, compounded once a year")
    quadratic_pct: float | None
    later_premium: float = Field(description="What the first income costs at the later age")
    sentence: str


def exact_yield(a1: ArrayLike, a2: ArrayLike, years: ArrayLike) -> Floats:
    """The root of equation 5, rearranged so that it holds at and below zero; NaN if it is not within ±100%."""

    def shortfall(rate: Floats, a1: Floats, a2: Floats, years: Floats) -> Floats:
        return np.asarray(years * exprel(-rate * years) + a2 * np.exp(-rate * years) - a1)

    found = find_root(shortfall, (-1.0, 1.0), args=tuple(np.asarray(x, dtype=float) for x in (a1, a2, years)))
    return np.asarray(found.x, dtype=float)


def quadratic_yield(a1: Floats, a2: Floats, years: Floats) -> Floats:
    """Equation 17; NaN where it has no real root."""
    with np.errstate(invalid="ignore"):
        return np.asarray((years - 2 * a1 + np.sqrt(years**2 + 4 * a1 * (years + 2 * a2 - a1))) / (2 * years * a1))


def compare_offers(age: int, income: float, later_age: int, later_income: float, premium: float) -> Comparison:
    """Section 5.1: two monthly incomes for one premium. The first is guaranteed until the later age."""
    if later_age <= age:
        raise InputError(f"the later age must be above {age}")
    if not all(0.01 <= 12 * monthly / premium <= 0.6 for monthly in (income, later_income)):
        raise InputError(f"each income is for one month, and for a premium of ${premium:,.0f}; these do not look so")
    a1, a2, years = np.array([premium / 12 / income, premium / 12 / later_income, later_age - age])
    if np.isnan(exact := exact_yield(a1, a2, years)):
        raise InputError("no return makes these two offers equal; check the incomes")
    quadratic = float(quadratic_yield(a1, a2, years))
    yearly_pct, later_premium = 100 * float(np.expm1(exact)), premium * income / later_income
    return Comparison(
        value_pct=round(100 * float(exact), DECIMALS),
        yearly_pct=round(yearly_pct, DECIMALS),
        quadratic_pct=None if np.isnan(quadratic) else round(100 * quadratic, DECIMALS),
        later_premium=round(later_premium, 2),
        sentence=(
            f"To do as well by waiting, ${premium:,.0f} must earn {yearly_pct:.2f}% a year for {years:g} "
            f"years. It could then pay ${income:,.2f} a month, and leave the ${later_premium:,.0f} "
            f"that the same income costs at {later_age}, if prices stay as they are."
        ),
    )


def longevity_index(
    quotes: pl.DataFrame,
    yields: pl.DataFrame,
    ages: Iterable[tuple[int, int]],
    basis: Basis,
    bond_years: tuple[float, float],
) -> pl.DataFrame:
    """For each pair of ages: an annuity now, guaranteed until the later age, against a life-only one then."""
    c = pl.col
    cells = average_cells(quotes.filter(FOR_INDICES), lambda rank, count: (rank <= BEST) & (count >= FEWEST))
    pairs = pl.concat(
        side_by_side(a1=pick(cells, who, now, later - now), a2=pick(cells, who, later, 0)).with_columns(
            index=pl.lit(f"ily-{who}-{now}-{later}"),
            who=pl.lit(who),
            years=later - now,
            share=pl.lit(share if (now, later) == BENCHMARK else None, pl.Float64),
        )
        for now, later in ages
        for who, share in TEN_YEAR_SHARE.items()
    )
    inputs = [pairs[name].to_numpy() for name in ("a1", "a2", "years")]
    solved = pairs.with_columns(value_pct=100 * exact_yield(*inputs), quadratic_pct=100 * quadratic_yield(*inputs))
    blend = c("share") * c("government_10y_pct") + (1 - c("share")) * c("government_long_pct")
    rows = with_government_yields(solved.fill_nan(None).drop_nulls("value_pct"), yields)
    benchmarks = with_matched_blend(rows.drop_nulls("share"), basis, bond_years)
    return pl.concat([benchmarks, rows.filter(c("share").is_null())], how="diagonal").select(
        *DAY,
        c("index", "value_pct", "carriers", "made_up", "quadratic_pct"),
        c("^government_.*$"),
        thin=c("carriers") < BEST,
        spread_10y_pct=c("value_pct") - c("government_10y_pct"),
        spread_long_pct=c("value_pct") - c("government_long_pct"),
        spread_duration_pct=c("value_pct") - blend,
        **{name: c(name) for name in IndexValue.DERIVED},
    )
