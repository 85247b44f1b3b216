"""Inflation that switches each month between a low, a middle and a high regime, as in the indexation slides."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import polars as pl
from scipy import stats

from incomevalue.actuarial.arrays import Floats
from incomevalue.errors import InputError
from incomevalue.market.cpi import change_over

Regime = Literal["low", "middle", "high"]
REGIMES: tuple[Regime, ...] = get_args(Regime)
#: December on December, or the average of twelve months on the twelve before, to December or to October.
Definition = Literal["december", "calendar-average", "october-average"]

#: The 12-month changes that part the regimes.
BARRIERS = (0.035, 0.07)
#: Monthly changes before the start that the first year's inflation can depend on.
LEAD_IN = 13
_PATHS_AT_ONCE = 2000


@dataclass(frozen=True)
class Regimes:
    transitions: Floats  # counts or chances, from a row's regime to a column's
    means: Floats  # of the monthly change
    deviations: Floats
    #: Where the series ends: its regime, and its last monthly changes.
    current: Regime
    lead_in: Floats
    normality: tuple[float | None, ...] = (None, None, None)  # p-values of the chi-square test

    def table(self) -> pl.DataFrame:
        """Of regimes that were fitted, whose transitions are counts."""
        counts = {f"to_{regime}": self.transitions[:, place].astype(int) for place, regime in enumerate(REGIMES)}
        return pl.DataFrame(
            {"regime": REGIMES, "months": self.transitions.sum(axis=0).astype(int)}
            | counts
            | {"monthly_mean_pct": 100 * self.means, "monthly_deviation_pct": 100 * self.deviations}
            | {"normality_p_value": pl.Series(self.normality, dtype=pl.Float64)}
        )


#: Canada, 1950 to 1999, as the slides print it.
SLIDES = Regimes(
    np.array([[279.0, 10, 0], [10, 173, 3], [0, 3, 122]]),
    np.array([0.001412, 0.003559, 0.007564]),
    np.array([0.002975, 0.003140, 0.004345]),
    "low",
    np.full(LEAD_IN, 0.001412),  # the low regime's mean, 1.7% a year, which is what 1999 averaged
)


def by_month(
    cpi: pl.DataFrame,
    first_year: int | None = None,
    last_year: int | None = None,
    barriers: tuple[float, float] = BARRIERS,
) -> pl.DataFrame:
    """Of one market's index: each `month`'s `change`, 12-month `inflation`, `regime`, and regime the month `before`.

    A month whose changes need a missing level is left out.
    """
    c = pl.col
    levels = change_over(cpi, 12).select(
        "month", inflation="change", regime=pl.sum_horizontal(c("change").round(12) >= round(b, 12) for b in barriers)
    )
    before = levels.select(c("month").dt.offset_by("1mo"), before="regime")
    months = levels.join(before, on="month").join(change_over(cpi, 1), on="month").sort("month")
    return months.filter(c("month").dt.year().is_between(first_year or 0, last_year or 9999))


def given_regimes(table: pl.DataFrame) -> Regimes:
    """From a row for each regime, as in `Regimes.table`. The months before the start are at the low regime's mean."""
    rows = table.sort("regime")
    means, deviations = (rows[f"monthly_{name}_pct"].to_numpy() / 100 for name in ("mean", "deviation"))
    transitions = rows.select(f"to_{regime}" for regime in REGIMES).to_numpy().astype(float)
    return Regimes(transitions, means, deviations, "low", np.full(LEAD_IN, means[0]))


def fit_regimes(cpi: pl.DataFrame, months: pl.DataFrame) -> Regimes:
    """To these of an index's `by_month`."""
    if months.height < 60:
        raise InputError(f"fitting regimes needs five years of monthly changes, and there are {months.height} months")
    transitions = np.zeros((3, 3))
    np.add.at(transitions, (months["before"].to_numpy(), months["regime"].to_numpy()), 1)
    samples = [months.filter(regime=place)["change"].to_numpy() for place in range(3)]
    for regime, sample, leaving in zip(REGIMES, samples, transitions.sum(axis=1), strict=True):
        if len(sample) == 1 or bool(len(sample)) != bool(leaving):
            raise InputError(f"the {regime} regime is seen in too few months to estimate; fit other years")
    # A missing month among the last few is bridged at a steady rate; it touches only the first year's average.
    known = cpi.filter(pl.col("month") <= months["month"][-1]).sort("month")
    numbers = (12 * known["month"].dt.year() + known["month"].dt.month()).to_numpy()
    logs = np.interp(np.arange(numbers[-1] - LEAD_IN, numbers[-1] + 1), numbers, known["level"].log())
    return Regimes(
        transitions,
        np.array([sample.mean() if len(sample) else 0.0 for sample in samples]),
        np.array([sample.std(ddof=1) if len(sample) else 0.0 for sample in samples]),
        REGIMES[months["regime"][-1]],
        np.expm1(np.diff(logs)),
        tuple(map(_normality, samples)),
    )


def _normality(sample: Floats) -> float | None:
    """Chi-square on up to ten equally likely groups, of five months or more each."""
    groups = min(len(sample) // 5, 10)
    if groups < 4 or not sample.std():
        return None
    edges = stats.norm.ppf(np.arange(1, groups) / groups, sample.mean(), sample.std(ddof=1))
    return float(stats.chisquare(np.bincount(np.searchsorted(edges, sample), minlength=groups), ddof=2).pvalue)


def simulate(
    regimes: Regimes, start: Regime, definition: Definition, years: int, paths: int, seed: int
) -> Iterator[Floats]:
    """Annual inflation as [path, year], a few thousand paths at a time. One seed gives every start the same draws."""
    first, leaving = REGIMES.index(start), regimes.transitions.sum(axis=1, keepdims=True)
    if not leaving[first]:
        raise InputError(f"the series was never in the {start} regime, so a path cannot start there")
    thresholds = np.cumsum(regimes.transitions / np.where(leaving > 0, leaving, 1), axis=1)
    random = np.random.default_rng(seed)
    for done in range(0, paths, _PATHS_AT_ONCE):
        size = min(_PATHS_AT_ONCE, paths - done)
        changes, regime = np.empty((LEAD_IN + 12 * years, size)), np.full(size, first)
        changes[:LEAD_IN] = regimes.lead_in[:, None]
        for month in range(LEAD_IN, len(changes)):
            draw = random.random(size)
            regime = (draw >= thresholds[regime, 0]).astype(int) + (draw >= thresholds[regime, 1])
            changes[month] = regimes.means[regime] + regimes.deviations[regime] * random.standard_normal(size)
        yield annual_inflation(np.vstack([np.ones(size), np.cumprod(1 + changes, axis=0)]), definition).T


def annual_inflation(levels: Floats, definition: Definition) -> Floats:
    """[year, path] from monthly levels that run from the November 14 months before the first year, to a December."""
    window = levels[:-2] if definition == "october-average" else levels[2:]
    years = window.reshape(-1, 12, *levels.shape[1:])
    level = years[:, -1] if definition == "december" else years.mean(axis=1)
    return np.asarray(level[1:] / level[:-1] - 1)
