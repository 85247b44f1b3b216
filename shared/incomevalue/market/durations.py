"""The blend of two government bonds that lasts as long as the benchmark annuity (Milevsky, 2004, section 4)."""

import numpy as np
import polars as pl
from scipy.optimize import newton

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.mortality import Basis, survivors

#: Years to maturity of the 10-year and the long bond. Those of the paper's had run down to 9 and 25.
BOND_YEARS = (10.0, 30.0)
_AGE, _CERTAIN_MONTHS, _MONTHS = 65, 120, np.arange(1, 12 * 51)


def bond_duration(continuous_pct: pl.Expr, years: float) -> pl.Expr:
    """Macaulay's, of a bond at par that pays twice a year."""
    rate = continuous_pct / 100
    return pl.when(rate.abs() < 1e-7).then(years).otherwise((1 - (-rate * years).exp()) / (2 - 2 * (-rate / 2).exp()))


def annuity_durations(factors: Floats, who: str, basis: Basis, year: int) -> Floats:
    """Of the benchmark at each of these prices for a dollar a year, at the flat rate that gives that price."""
    table = survivors(basis, year)
    male, female = table[:, 12 * _AGE + _MONTHS] / table[:, [12 * _AGE]]
    alive = {"male": male, "female": female, "joint": male + female - male * female}[who]
    expected, times = np.where(_MONTHS <= _CERTAIN_MONTHS, 1, alive) / 12, _MONTHS / 12

    def present_values(rates: Floats) -> Floats:
        return np.asarray(expected * np.exp(-np.multiply.outer(rates, times)))

    def duration(rates: Floats) -> Floats:
        return np.asarray(present_values(rates) @ times / present_values(rates).sum(axis=-1))

    def misses(rates: Floats) -> Floats:
        return np.asarray(np.log(factors / present_values(rates).sum(axis=-1)))

    return duration(np.reshape(newton(misses, np.zeros(len(factors)), duration, tol=1e-12), -1))


def with_matched_blend(benchmarks: pl.DataFrame, basis: Basis, bond_years: tuple[float, float]) -> pl.DataFrame:
    """To rows with `date`, `who`, the annuity's factor `a1` and the government yields, add what `IndexValue` says."""
    c, found = pl.col, [benchmarks.clear().with_columns(annuity_duration_years=pl.lit(None, pl.Float64))]
    for (who, year), rows in benchmarks.group_by("who", c("date").dt.year()):
        found.append(
            rows.with_columns(annuity_duration_years=annuity_durations(rows["a1"].to_numpy(), who, basis, year))
        )
    ten, long = c("government_10y_pct"), c("government_long_pct")
    shorter, longer = bond_duration(ten, bond_years[0]), bond_duration(long, bond_years[1])
    share = ((longer - c("annuity_duration_years")) / (longer - shorter)).clip(0, 1)
    return pl.concat(found).with_columns(
        c("annuity_duration_years").round(4),
        share_10y_pct=100 * share,
        spread_matched_pct=c("value_pct") - share * ten - (1 - share) * long,
    )
