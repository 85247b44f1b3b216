"""The implied longevity yield (Milevsky, 2004): what savings must earn to match an annuity and still buy it later."""

from collections.abc import Iterable

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_root
from scipy.special import exprel

from incomevalue.actuarial.arrays import Floats
from incomevalue.market.pay import pick, side_by_side
from incomevalue.market.quotes import DAY, average_cells, for_indices
from incomevalue.market.yields import with_government_yields

BENCHMARK = (65, 75)
LADDER = tuple((age, age + 5) for age in range(55, 80, 5))
BEST, FEWEST = 5, 3

#: The 10-year bond's share in the blend with the long bond that has the benchmark annuity's duration. The first two
#: are the paper's (section 4). It gives none for a couple. On the standard basis a couple's annuity lasts 0.9 years
#: longer than a woman's, so ours is for 11.0 years, between its bonds of 7.25 and 13.7.
TEN_YEAR_SHARE = {"male": 0.6825, "female": 0.5635, "joint": 0.42}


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


def longevity_index(quotes: pl.DataFrame, yields: pl.DataFrame, ages: Iterable[tuple[int, int]]) -> pl.DataFrame:
    """For each pair of ages: an annuity now, guaranteed until the later age, against a life-only one then."""
    c = pl.col
    cells = average_cells(quotes.filter(for_indices()), lambda rank, count: (rank <= BEST) & (count >= FEWEST))
    pairs = pl.concat(
        side_by_side(a1=pick(cells, who, now, later - now), a2=pick(cells, who, later, 0)).with_columns(
            index=pl.lit(f"ily-{who}-{now}-{later}"),
            years=later - now,
            share=pl.lit(share if (now, later) == BENCHMARK else None, pl.Float64),
        )
        for now, later in ages
        for who, share in TEN_YEAR_SHARE.items()
    )
    inputs = [pairs[name].to_numpy() for name in ("a1", "a2", "years")]
    solved = pairs.with_columns(value_pct=100 * exact_yield(*inputs), quadratic_pct=100 * quadratic_yield(*inputs))
    blend = c("share") * c("government_10y_pct") + (1 - c("share")) * c("government_long_pct")
    return with_government_yields(solved.fill_nan(None).drop_nulls("value_pct"), yields).select(
        *DAY,
        c("index", "value_pct", "carriers", "made_up", "quadratic_pct"),
        c("^government_.*$"),
        thin=c("carriers") < BEST,
        spread_10y_pct=c("value_pct") - c("government_10y_pct"),
        spread_long_pct=c("value_pct") - c("government_long_pct"),
        spread_duration_pct=c("value_pct") - blend,
    )
