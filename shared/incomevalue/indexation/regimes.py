"""Models inflation as switching each month between a low, a middle and a high regime, as the indexation slides do.

In arrays and tables, a regime is its place in `REGIMES`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Literal, get_args

import numpy as np
import polars as pl
from scipy import stats

from incomevalue.actuarial.arrays import Floats
from incomevalue.errors import MarketDataError
from incomevalue.market.cpi import change_over

c = pl.col
Regime = Literal["low", "middle", "high"]
REGIMES: tuple[Regime, ...] = get_args(Regime)
#: How a year's inflation is measured: December on December, or as the average of twelve months on that of the twelve
#: before, up to December or up to October.
Definition = Literal["december", "calendar-average", "october-average"]

#: The 12-month changes that part the regimes.
BARRIERS = (0.035, 0.07)
#: How many monthly changes before the start the first year's inflation can depend on.
LEAD_IN = 13
_FEWEST_MONTHS = 60
_PATHS_AT_ONCE = 2000


@dataclass(frozen=True)
class Regimes:
    """Holds the model. Regimes follow a Markov chain, and in each of them the monthly change in prices is normal."""

    #: The counts or the chances of a move from a row's regime to a column's.
    transitions: Floats
    #: The mean and the standard deviation of the monthly change in each regime, as fractions.
    means: Floats
    deviations: Floats
    #: The regime in which the fitted series ends.
    current: Regime
    #: The `LEAD_IN` monthly changes that come before a simulation starts.
    lead_in: Floats
    #: For each regime, the p-value of a chi-square test that its changes are normal, if they were tested.
    normality: tuple[float | None, ...] = (None, None, None)

    def table(self) -> pl.DataFrame:
        """Return a row for each regime. The transitions must be counts, as they are in regimes that were fitted."""
        moves = {f"to_{regime}": self.transitions[:, place].astype(int) for place, regime in enumerate(REGIMES)}
        return pl.DataFrame(
            {
                "regime": REGIMES,
                "months": self.transitions.sum(axis=0).astype(int),
                **moves,
                "monthly_mean_pct": 100 * self.means,
                "monthly_deviation_pct": 100 * self.deviations,
                "normality_p_value": pl.Series(self.normality, dtype=pl.Float64),
            }
        )


#: The regimes of Canada from 1950 to 1999, as the slides print them.
SLIDES = Regimes(
    transitions=np.array([[279.0, 10, 0], [10, 173, 3], [0, 3, 122]]),
    means=np.array([0.001412, 0.003559, 0.007564]),
    deviations=np.array([0.002975, 0.003140, 0.004345]),
    current="low",
    lead_in=np.full(LEAD_IN, 0.001412),  # the low regime's mean, 1.7% a year, which is what 1999 averaged
)


def by_month(
    cpi: pl.DataFrame,
    first_year: int | None = None,
    last_year: int | None = None,
    barriers: tuple[float, float] = BARRIERS,
) -> pl.DataFrame:
    """Return each `month` of one market's index, with its `change`, 12-month `inflation`, `regime` and `last_regime`.

    `last_regime` is that of the month before. A month is left out if any of these needs a level that is missing.
    """
    # Both sides are rounded, so that inflation that is exactly on a barrier is always in the higher regime.
    barriers_reached = pl.sum_horizontal(c("change").round(12) >= round(barrier, 12) for barrier in barriers)
    regimes = change_over(cpi, 12).select("month", inflation="change", regime=barriers_reached)
    a_month_later = regimes.select(c("month").dt.offset_by("1mo"), last_regime="regime")
    months = regimes.join(a_month_later, on="month").join(change_over(cpi, 1), on="month").sort("month")
    return months.filter(c("month").dt.year().is_between(first_year or 0, last_year or 9999))


def given_regimes(table: pl.DataFrame) -> Regimes:
    """Make the model from a table like `Regimes.table`. The months before the start are at the low regime's mean."""
    rows = table.sort("regime")
    means = rows["monthly_mean_pct"].to_numpy() / 100
    return Regimes(
        transitions=rows.select(f"to_{regime}" for regime in REGIMES).to_numpy().astype(float),
        means=means,
        deviations=rows["monthly_deviation_pct"].to_numpy() / 100,
        current="low",
        lead_in=np.full(LEAD_IN, means[0]),
    )


def fit_regimes(cpi: pl.DataFrame, months: pl.DataFrame) -> Regimes:
    """Fit the model to the months that `by_month` gave for this index. A regime that is never seen gets zeros."""
    if months.height < _FEWEST_MONTHS:
        raise MarketDataError(
            f"fitting regimes needs five years of monthly changes, and there are {months.height} months"
        )
    transitions = np.zeros((len(REGIMES), len(REGIMES)))
    np.add.at(transitions, (months["last_regime"].to_numpy(), months["regime"].to_numpy()), 1)
    samples = [months.filter(regime=place)["change"].to_numpy() for place in range(len(REGIMES))]
    for regime, sample, moves_from_it in zip(REGIMES, samples, transitions.sum(axis=1), strict=True):
        is_never_seen = len(sample) == 0 and moves_from_it == 0
        can_be_estimated = len(sample) >= 2 and moves_from_it > 0
        if not (is_never_seen or can_be_estimated):
            raise MarketDataError(f"the {regime} regime is seen in too few months to estimate; fit other years")
    return Regimes(
        transitions=transitions,
        means=np.array([sample.mean() if len(sample) else 0.0 for sample in samples]),
        deviations=np.array([sample.std(ddof=1) if len(sample) else 0.0 for sample in samples]),
        current=REGIMES[months["regime"][-1]],
        lead_in=_lead_in(cpi, months["month"][-1]),
        normality=tuple(_normality_p_value(sample) for sample in samples),
    )


def _lead_in(cpi: pl.DataFrame, last_month: date) -> Floats:
    """Return the `LEAD_IN` monthly changes up to a month.

    A missing month among them is bridged at a steady rate. That touches only the first year's average.
    """
    known = cpi.filter(c("month") <= last_month).sort("month")
    month_numbers = (12 * known["month"].dt.year() + known["month"].dt.month()).to_numpy()
    wanted = np.arange(month_numbers[-1] - LEAD_IN, month_numbers[-1] + 1)
    log_levels = np.interp(wanted, month_numbers, known["level"].log())
    return np.asarray(np.expm1(np.diff(log_levels)))


def _normality_p_value(sample: Floats) -> float | None:
    """Run a chi-square test on up to ten equally likely groups, each expected to hold five months or more.

    Return None if the sample is too short for four groups, or does not vary.
    """
    groups = min(len(sample) // 5, 10)
    if groups < 4 or sample.std() == 0:
        return None
    edges = stats.norm.ppf(np.arange(1, groups) / groups, sample.mean(), sample.std(ddof=1))
    counts = np.bincount(np.searchsorted(edges, sample), minlength=groups)
    return float(stats.chisquare(counts, ddof=2).pvalue)


def simulate(
    regimes: Regimes, start: Regime, definition: Definition, years: int, paths: int, seed: int
) -> Iterator[Floats]:
    """Yield annual inflation as [path, year], a few thousand paths at a time.

    One seed gives the same random draws from every start.
    """
    first_regime = REGIMES.index(start)
    row_totals = regimes.transitions.sum(axis=1, keepdims=True)
    if row_totals[first_regime] == 0:
        raise MarketDataError(f"the series was never in the {start} regime, so a path cannot start there")
    chances = regimes.transitions / np.where(row_totals > 0, row_totals, 1)
    cumulative_chances = np.cumsum(chances, axis=1)
    random = np.random.default_rng(seed)
    for done in range(0, paths, _PATHS_AT_ONCE):
        size = min(_PATHS_AT_ONCE, paths - done)
        regime = np.full(size, first_regime)
        changes = np.empty((LEAD_IN + 12 * years, size))
        changes[:LEAD_IN] = regimes.lead_in[:, None]
        for month in range(LEAD_IN, len(changes)):
            draw = random.random(size)
            is_past_low = draw >= cumulative_chances[regime, 0]
            is_past_middle = draw >= cumulative_chances[regime, 1]
            regime = is_past_low.astype(int) + is_past_middle
            changes[month] = regimes.means[regime] + regimes.deviations[regime] * random.standard_normal(size)
        levels = np.vstack([np.ones(size), np.cumprod(1 + changes, axis=0)])
        yield annual_inflation(levels, definition).T


def annual_inflation(levels: Floats, definition: Definition) -> Floats:
    """Return inflation as [year, path], from price levels as [month, path].

    The levels run from the November that is 14 months before the first year, to the December of the last.
    """
    # Dropping two months from one end leaves whole years, which run from November or from January.
    whole_years = levels[:-2] if definition == "october-average" else levels[2:]
    by_year = whole_years.reshape(-1, 12, *levels.shape[1:])
    yearly_level = by_year[:, -1] if definition == "december" else by_year.mean(axis=1)
    return np.asarray(yearly_level[1:] / yearly_level[:-1] - 1)
