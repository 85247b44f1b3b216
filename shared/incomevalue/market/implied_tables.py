"""What follows from implied mortality on one date or many. Numbers are those of Jiang, Milevsky and Promislow."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from incomevalue.market.gompertz import survival
from incomevalue.market.implied import Implied

c = pl.col
_LAST_AGE = 110
#: The short rate is taken to be known if a rate of three months or less is given, and lies this near it.
_NEAR_THE_SHORTEST = 0.005


def by_age(days: Sequence[Implied]) -> pl.DataFrame:
    return pl.concat(day.fit.table() for day in days)


def summary(days: Sequence[Implied]) -> pl.DataFrame:
    """Table 3: means and standard deviations over the dates. It is `identified` only if every one of them is."""
    units = {"hazard": "", "growth": "", "loading": "_pct"}
    return (
        by_age(days)
        .group_by("sex", "age", maintain_order=True)
        .agg(
            pl.len().alias("dates"),
            *(
                statistic.round(6).alias(f"{name}_{kind}{unit}")
                for name, unit in units.items()
                for kind, statistic in (("mean", c(name + unit).mean()), ("deviation", c(name + unit).std()))
            ),
            c("identified").all(),
            dates_not_identified=(~c("identified")).sum(),
        )
    )


def short_rates(days: Sequence[Implied]) -> pl.DataFrame:
    """Figures 3 and 4. One day's yields never identify the variance: fits that are as good give very different ones."""
    rows = []
    for fit, zeros, model in days:
        assert model, "the plain curve has no short rate"
        near = zeros.terms[0] <= 0.25 and abs(model.short_rate - zeros.rates[0]) < _NEAR_THE_SHORTEST
        rows.append(
            {"date": fit.date, "short_rate_pct": round(100 * model.short_rate, 4), "short_rate_identified": bool(near)}
            | {"variance": round(model.variance, 8), "variance_identified": False, "rate_error_bp": fit.rate_error_bp}
        )
    return pl.DataFrame(rows)


def endowments(days: Sequence[Implied]) -> pl.DataFrame:
    """From each quoted age to each later one: the chance of reaching it, and equation 19's price of $1 paid if so.

    The price has no loading.
    """
    tables = []
    for fit, zeros, model in days:
        for start in (start for start in fit.ages if start.age < _LAST_AGE):
            years = np.arange(1.0, _LAST_AGE - start.age + 1)
            alive = survival(start.hazard, start.growth, years)
            figures = {"to_age": start.age + years.astype(int), "survival_pct": np.round(100 * alive, 4)}
            prices = {"endowment_price": np.round(alive * (model or zeros).price(years), 6)}
            about = {"date": fit.date, "sex": start.sex, "age": start.age}
            tables.append(pl.DataFrame(about | figures | prices | {"identified": start.identified}))
    return pl.concat(tables)
