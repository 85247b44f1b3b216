"""Finds the blend of two government bonds that has the benchmark annuity's duration (Milevsky, 2004, section 4)."""

import numpy as np
import polars as pl
from scipy.optimize import newton

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.mortality import LAST_AGE, Basis, survivors
from incomevalue.market.ages import BENCHMARK_AGE, BENCHMARK_CERTAIN_YEARS
from incomevalue.market.index_cells import Lives

c = pl.col
#: Years to maturity of the 10-year and the long bond. The paper's own two bonds had run down to 9 and 25.
BOND_YEARS = (10.0, 30.0)
#: The range of maturities that may be given in their place.
MIN_BOND_YEARS, MAX_BOND_YEARS = 1, 100
#: The months in which the benchmark annuity can pay: from one month on, to the end of the last year of age.
_MONTHS = np.arange(1, 12 * (LAST_AGE + 1 - BENCHMARK_AGE))


def is_bond_pair(bond_years: tuple[float, float]) -> bool:
    """Say whether these could be the years left to the 10-year bond and to the long bond, in that order."""
    shorter, longer = bond_years
    return MIN_BOND_YEARS <= shorter < longer <= MAX_BOND_YEARS


def bond_duration(yield_pct: pl.Expr, years: float) -> pl.Expr:
    """Return the Macaulay duration of a par bond that pays twice a year, from its continuously compounded yield."""
    rate = yield_pct / 100
    duration = (1 - (-rate * years).exp()) / (2 - 2 * (-rate / 2).exp())
    return pl.when(rate.abs() < 1e-7).then(years).otherwise(duration)  # at a yield of zero, the formula is 0 / 0


def annuity_durations(factors: Floats, lives: Lives, basis: Basis, year: int) -> Floats:
    """Return the benchmark annuity's Macaulay duration at each of these prices for a dollar a year.

    Each duration is taken at the flat, continuously compounded rate that gives its price.
    """
    payments = _expected_payments(lives, basis, year)
    times = _MONTHS / 12

    def present_values(rates: Floats) -> Floats:
        return np.asarray(payments * np.exp(-np.multiply.outer(rates, times)))

    def durations(rates: Floats) -> Floats:
        values = present_values(rates)
        return np.asarray(values @ times / values.sum(axis=-1))

    def log_price_errors(rates: Floats) -> Floats:
        return np.asarray(np.log(factors / present_values(rates).sum(axis=-1)))

    # The slope of a log price error is the duration itself.
    flat_rates = newton(log_price_errors, np.zeros(len(factors)), fprime=durations, tol=1e-12)
    return durations(np.reshape(flat_rates, -1))


def _expected_payments(lives: Lives, basis: Basis, year: int) -> Floats:
    """Return what a dollar a year is expected to pay in each of `_MONTHS`. A couple's pays until the last death."""
    table = survivors(basis, year)
    start = 12 * BENCHMARK_AGE
    male, female = table[:, start + _MONTHS] / table[:, [start]]
    alive = {"male": male, "female": female, "joint": male + female - male * female}[lives]
    is_guaranteed = _MONTHS <= 12 * BENCHMARK_CERTAIN_YEARS
    return np.where(is_guaranteed, 1, alive) / 12


def with_matched_blend(benchmarks: pl.DataFrame, basis: Basis, bond_years: tuple[float, float]) -> pl.DataFrame:
    """Add `annuity_duration_years`, `share_10y_pct` and `spread_matched_pct`, which `IndexValue` describes.

    The rows need `date`, `lives`, `value_pct`, the annuity's factor `a1` and the two government yields. An annuity
    that is shorter or longer than both bonds is matched with the nearer one alone.
    """
    empty = benchmarks.clear().with_columns(annuity_duration_years=pl.lit(None, pl.Float64))
    parts = [empty]
    for (lives, year), rows in benchmarks.group_by("lives", c("date").dt.year()):
        durations = annuity_durations(rows["a1"].to_numpy(), lives, basis, year)
        parts.append(rows.with_columns(annuity_duration_years=durations))

    ten_year_yield, long_yield = c("government_10y_pct"), c("government_long_pct")
    ten_year_duration = bond_duration(ten_year_yield, bond_years[0])
    long_duration = bond_duration(long_yield, bond_years[1])
    share = ((long_duration - c("annuity_duration_years")) / (long_duration - ten_year_duration)).clip(0, 1)
    return pl.concat(parts).with_columns(
        c("annuity_duration_years").round(4),
        share_10y_pct=100 * share,
        spread_matched_pct=c("value_pct") - share * ten_year_yield - (1 - share) * long_yield,
    )
