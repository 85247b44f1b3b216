"""Makes tables from implied mortality on one date or many.

Equation, table and figure numbers are those of Jiang, Milevsky and Promislow (2001).
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from incomevalue.errors import MarketDataError
from incomevalue.market.ages import OLDEST_QUOTED
from incomevalue.market.gompertz import survival
from incomevalue.market.implied import Implied

c = pl.col
#: The short rate counts as identified if there is a zero rate of three months or less, and it lies this near that.
_NEAR_THE_SHORTEST_RATE = 0.005


def by_age(days: Sequence[Implied]) -> pl.DataFrame:
    """Return a row for each date, sex and quoted age."""
    return pl.concat(day.fit.table() for day in days)


def summary(days: Sequence[Implied]) -> pl.DataFrame:
    """Return Table 3: each parameter's mean and standard deviation over the dates.

    A sex and age is `identified` only if it is on every date.
    """
    return (
        by_age(days)
        .group_by("sex", "age", maintain_order=True)
        .agg(
            dates=pl.len(),
            hazard_mean=c("hazard").mean().round(6),
            hazard_deviation=c("hazard").std().round(6),
            growth_mean=c("growth").mean().round(6),
            growth_deviation=c("growth").std().round(6),
            loading_mean_pct=c("loading_pct").mean().round(6),
            loading_deviation_pct=c("loading_pct").std().round(6),
            identified=c("identified").all(),
            dates_not_identified=(~c("identified")).sum(),
        )
    )


def short_rates(days: Sequence[Implied]) -> pl.DataFrame:
    """Return Figures 3 and 4: the short rate and its variance on each date.

    One day's yields never identify the variance, since fits that are as good give very different ones.
    """
    rows = []
    for fit, zeros, bond_model in days:
        assert bond_model, "the plain curve has no short rate"
        is_near = abs(bond_model.short_rate - zeros.rates[0]) < _NEAR_THE_SHORTEST_RATE
        rows.append(
            {
                "date": fit.date,
                "short_rate_pct": round(100 * bond_model.short_rate, 4),
                "short_rate_identified": bool(zeros.terms[0] <= 0.25 and is_near),
                "variance": round(bond_model.variance, 8),
                "variance_identified": False,
                "rate_error_bp": fit.rate_error_bp,
            }
        )
    return pl.DataFrame(rows)


def endowments(days: Sequence[Implied]) -> pl.DataFrame:
    """Return the chance of living from each quoted age to each later one, and the price of $1 that is paid if so.

    The price is that of equation 19, and has no loading.
    """
    tables = []
    for fit, zeros, bond_model in days:
        for start in fit.ages:
            if start.age >= OLDEST_QUOTED:
                continue
            years = np.arange(1.0, OLDEST_QUOTED - start.age + 1)
            alive = survival(start.hazard, start.growth, years)
            columns = {
                "date": fit.date,
                "sex": start.sex,
                "age": start.age,
                "to_age": start.age + years.astype(int),
                "survival_pct": np.round(100 * alive, 4),
                "endowment_price": np.round(alive * (bond_model or zeros).price(years), 6),
                "identified": start.identified,
            }
            tables.append(pl.DataFrame(columns))
    if not tables:
        raise MarketDataError(f"survival is shown up to age {OLDEST_QUOTED}, and these quotes are all at that age")
    return pl.concat(tables)
