"""Calculates the implied longevity yield: what savings must earn to pay an annuity's income and still buy it later.

Equations, sections and symbols are those of Milevsky (2004). `a1` is the price of a dollar a year for life, bought
now and guaranteed until the later age. `a2` is its price at the later age, with no guarantee. `years`, the paper's
tau, is the wait between the two, and `delta` is the yield, continuously compounded.
"""

from collections.abc import Iterable

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.optimize.elementwise import find_root
from scipy.special import exprel

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.mortality import Basis
from incomevalue.errors import ArgumentError
from incomevalue.market.ages import BENCHMARK
from incomevalue.market.averages import average_cells
from incomevalue.market.durations import with_matched_blend
from incomevalue.market.index_cells import ALL_LIVES, Lives, cell_factors, side_by_side
from incomevalue.market.published import DECIMALS, IndexValue, Record
from incomevalue.market.quotes import DAY, FOR_INDICES
from incomevalue.market.yields import with_government_yields

c = pl.col
#: The index averages this many of the best quotes in a cell. With fewer carriers than that, it is marked as thin.
BEST_CARRIERS = 5
#: A cell with fewer carriers than this is not used.
FEWEST_CARRIERS = 3

#: The 10-year bond's share in the blend with the long bond that has the benchmark annuity's duration. The first two
#: are the paper's (section 4). It gives none for a couple. On the standard basis a couple's annuity lasts 0.9 years
#: longer than a woman's, so ours is for 11.0 years, between its bonds of 7.25 and 13.7.
TEN_YEAR_SHARE: dict[Lives, float] = {"male": 0.6825, "female": 0.5635, "joint": 0.42}


# What `compare_offers` returns. A docstring would become part of the published schema.
class Comparison(Record):
    value_pct: float = Field(description="The implied longevity yield, continuously compounded")
    yearly_pct: float = Field(description="The same, compounded once a year")
    quadratic_pct: float | None
    later_premium: float = Field(description="What the first income costs at the later age")
    sentence: str


def index_name(lives: str, ages: tuple[int, int]) -> str:
    """Return the name under which a yield is published, such as `ily-male-65-75`."""
    now, later = ages
    return f"ily-{lives}-{now}-{later}"


def name_pattern(ages: tuple[int, int]) -> str:
    """Return a regular expression for the names of the male, female and joint yields between two ages."""
    any_lives = r"\w+"
    return f"^{index_name(any_lives, ages)}$"


def exact_yield(a1: ArrayLike, a2: ArrayLike, years: ArrayLike) -> Floats:
    """Solve equation 5 for delta. The result is NaN where there is no root between -100% and 100%."""

    def equation_5(delta: Floats, a1: Floats, a2: Floats, years: Floats) -> Floats:
        """Return its left side times exp(-delta tau), in a form that holds at and below a delta of zero."""
        income_while_waiting = years * exprel(-delta * years)  # (1 - exp(-delta tau)) / delta
        annuity_bought_later = a2 * np.exp(-delta * years)
        return np.asarray(income_while_waiting + annuity_bought_later - a1)

    arrays = tuple(np.asarray(given, dtype=float) for given in (a1, a2, years))
    return np.asarray(find_root(equation_5, (-1.0, 1.0), args=arrays).x, dtype=float)


def quadratic_yield(a1: Floats, a2: Floats, years: Floats) -> Floats:
    """Approximate delta by equation 17. The result is NaN where that has no real root."""
    with np.errstate(invalid="ignore"):
        return np.asarray((years - 2 * a1 + np.sqrt(years**2 + 4 * a1 * (years + 2 * a2 - a1))) / (2 * years * a1))


def compare_offers(age: int, income: float, later_age: int, later_income: float, premium: float) -> Comparison:
    """Compare two monthly incomes for one premium, as in section 5.1. The first is guaranteed until the later age."""
    if later_age <= age:
        raise ArgumentError(f"the later age must be above {age}")
    if not all(0.01 <= 12 * monthly / premium <= 0.6 for monthly in (income, later_income)):
        raise ArgumentError(f"each income is for one month, and for a premium of ${premium:,.0f}; these do not look so")
    a1, a2, years = np.array([premium / 12 / income, premium / 12 / later_income, later_age - age])
    delta = exact_yield(a1, a2, years)
    if np.isnan(delta):
        raise ArgumentError("no return makes these two offers equal; check the incomes")
    quadratic = float(quadratic_yield(a1, a2, years))
    yearly_pct = 100 * float(np.expm1(delta))
    later_premium = premium * income / later_income
    return Comparison(
        value_pct=round(100 * float(delta), DECIMALS),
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
    age_pairs: Iterable[tuple[int, int]],
    basis: Basis,
    bond_years: tuple[float, float],
) -> pl.DataFrame:
    """Return each day's yield for each pair of ages, with its spreads over government bonds.

    A yield with no solution is left out. Only the benchmark has the spreads over a blend of two bonds.
    """
    factors = _factor_pairs(average_cells(quotes.filter(FOR_INDICES), _is_among_the_best), age_pairs)
    a1, a2, years = (factors[name].to_numpy() for name in ("a1", "a2", "years"))
    solved = factors.with_columns(
        value_pct=100 * exact_yield(a1, a2, years), quadratic_pct=100 * quadratic_yield(a1, a2, years)
    )
    rows = with_government_yields(solved.fill_nan(None).drop_nulls("value_pct"), yields)

    is_benchmark = c("ten_year_share").is_not_null()
    benchmarks = with_matched_blend(rows.filter(is_benchmark), basis, bond_years)
    ten_year, long = c("government_10y_pct"), c("government_long_pct")
    papers_blend = c("ten_year_share") * ten_year + (1 - c("ten_year_share")) * long
    return pl.concat([benchmarks, rows.filter(~is_benchmark)], how="diagonal").select(
        *DAY,
        c("index", "value_pct", "carriers", "made_up", "quadratic_pct"),
        c("^government_.*$"),
        (c("carriers") < BEST_CARRIERS).alias("thin"),
        (c("value_pct") - ten_year).alias("spread_10y_pct"),
        (c("value_pct") - long).alias("spread_long_pct"),
        (c("value_pct") - papers_blend).alias("spread_duration_pct"),
        *IndexValue.DERIVED,
    )


def _is_among_the_best(rank: pl.Expr, count: pl.Expr) -> pl.Expr:
    return (rank <= BEST_CARRIERS) & (count >= FEWEST_CARRIERS)


def _factor_pairs(cells: pl.DataFrame, age_pairs: Iterable[tuple[int, int]]) -> pl.DataFrame:
    """Return `a1`, `a2` and `years` for each index, on each day that has both its cells."""
    tables = []
    for ages in age_pairs:
        now, later = ages
        years = later - now
        for lives in ALL_LIVES:
            factors = side_by_side(a1=cell_factors(cells, lives, now, years), a2=cell_factors(cells, lives, later, 0))
            ten_year_share = TEN_YEAR_SHARE[lives] if ages == BENCHMARK else None
            tables.append(
                factors.with_columns(
                    index=pl.lit(index_name(lives, ages)),
                    lives=pl.lit(lives),
                    years=years,
                    ten_year_share=pl.lit(ten_year_share, pl.Float64),
                )
            )
    return pl.concat(tables)
