"""Describes the indices over time, as Milevsky (2004) does in Tables 1 and 2, equation 13, Table 3 and Figure 1."""

from typing import Literal

import numpy as np
import polars as pl
from scipy import stats

from incomevalue.actuarial.arrays import Floats
from incomevalue.market.ages import BENCHMARK, BENCHMARK_AGE, BENCHMARK_CERTAIN_YEARS
from incomevalue.market.longevity import index_name, name_pattern
from incomevalue.market.quotes import DAY, FOR_INDICES, IS_AVERAGE, PAYOUT

c = pl.col
#: How a weekly change is measured. Equation 13 is written in logs, and Table 3 was worked on plain differences.
Changes = Literal["logs", "differences"]
#: Picks out the male, female and joint benchmark from a table of index values.
IS_BENCHMARK = c("index").str.contains(name_pattern(BENCHMARK))

_QUANTILES = {"min": 0.0, "p10": 0.1, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9, "max": 1.0}
#: The columns that the summary describes. An index that is not a benchmark has only the first described.
_MEASURES = (
    "value_pct",
    "government_10y_pct",
    "government_long_pct",
    "spread_10y_pct",
    "spread_long_pct",
    "spread_duration_pct",
    "spread_matched_pct",
)
#: The regressions of Table 3, each with the columns of `weekly_changes` that are its regressors.
_REGRESSIONS = {
    "10-year": ["ten_year"],
    "long": ["long"],
    "duration-weighted": ["blend"],
    "10-year and long": ["ten_year", "long"],
}


def summary(weeks: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each series in a weekly history, with its average and its percentiles."""
    series = (
        pl.concat([weeks, _sex_gap(weeks)], how="diagonal")
        .unpivot(list(_MEASURES), index=["market", "index"], variable_name="measure")
        .filter(c("value").is_not_null(), (c("measure") == "value_pct") | IS_BENCHMARK)
    )
    quantiles = [c("value").quantile(share, "linear").alias(f"{name}_pct") for name, share in _QUANTILES.items()]
    return (
        series.group_by("market", "index", c("measure").str.strip_suffix("_pct"))
        .agg(pl.len().alias("weeks"), c("value").mean().alias("average_pct"), *quantiles)
        .with_columns(c("^.*_pct$").round(6))
        .sort("market", "index", c("measure") != "value", "measure")  # each index's own value comes first
    )


def _sex_gap(weeks: pl.DataFrame) -> pl.DataFrame:
    """Return the male benchmark less the female one, as if it were another index."""
    male = weeks.filter(index=index_name("male", BENCHMARK))
    female = weeks.filter(index=index_name("female", BENCHMARK))
    return male.join(female, on=DAY, suffix="_female").select(
        *DAY, index=pl.lit(index_name("sex-gap", BENCHMARK)), value_pct=c("value_pct") - c("value_pct_female")
    )


def weekly_changes(series: pl.DataFrame, kind: Changes) -> pl.DataFrame:
    """Return one benchmark's weekly changes, as `ily`, beside the bonds' changes of the week before.

    The bonds' columns are `ten_year`, `long` and their `blend`. A change is finite only between consecutive weeks
    and, in logs, between yields above zero.
    """
    every_week = series.sort("date").upsample("date", every="7d")
    yields_pct = every_week.select(
        ily="value_pct",
        ten_year="government_10y_pct",
        long="government_long_pct",
        blend=c("value_pct") - c("spread_duration_pct"),
    )
    levels = yields_pct.select(pl.all().log() if kind == "logs" else pl.all() / 100)
    return levels.select(c("ily").diff(), pl.exclude("ily").diff().shift())


def regression(weeks: pl.DataFrame, kind: Changes = "logs") -> pl.DataFrame:
    """Fit equation 13 to each benchmark, on each of Table 3's choices of bonds.

    A regression with too little data has no row. If none has enough, the frame has no columns either.
    """
    rows = []
    for (market, index), series in weeks.filter(IS_BENCHMARK).group_by("market", "index"):
        changes = weekly_changes(series, kind)
        for name, regressors in _REGRESSIONS.items():
            sample = changes.select("ily", *regressors).filter(pl.all_horizontal(pl.all().is_finite())).to_numpy()
            fit = _least_squares(sample[:, 0], sample[:, 1:])
            if fit is not None:
                rows.append({"market": market, "index": index, "regressor": name, "weeks": len(sample), **fit})
    if not rows:
        return pl.DataFrame()
    fits = pl.DataFrame(rows, infer_schema_length=None)
    return fits.sort("market", "index", maintain_order=True).with_columns(changes=pl.lit(kind))


def _least_squares(outcome: Floats, regressors: Floats) -> dict[str, float] | None:
    """Return the statistics of a regression with an intercept, `b0`, or None if the sample is too short or flat."""
    design = np.column_stack([np.ones(len(outcome)), regressors])
    observations, coefficients = design.shape
    degrees_of_freedom = observations - coefficients
    if degrees_of_freedom < 1 or np.linalg.matrix_rank(design) < coefficients or outcome.var() == 0:
        return None
    estimates, (squared_residuals,), *_ = np.linalg.lstsq(design, outcome)
    residual_variance = squared_residuals / degrees_of_freedom
    standard_errors = np.sqrt(residual_variance * np.diag(np.linalg.inv(design.T @ design)))
    fit = {
        "r_squared": 1 - squared_residuals / observations / outcome.var(),
        "adjusted_r_squared": 1 - residual_variance / outcome.var(ddof=1),
        "standard_error": np.sqrt(residual_variance),
    }
    for number, (estimate, standard_error) in enumerate(zip(estimates, standard_errors, strict=True)):
        fit[f"b{number}"] = estimate
        fit[f"b{number}_p_value"] = 2 * stats.t.sf(abs(estimate / standard_error), degrees_of_freedom)
    return {name: float(value) for name, value in fit.items()}


def dispersion(quotes: pl.DataFrame) -> pl.DataFrame:
    """Return each day's `lowest`, `median` and `highest` monthly income for $100,000, with no carrier named.

    This is Figure 1. It is for a man of 65 with ten years certain or, failing that, the most quoted single life.
    """
    contract = ["sex", "age", "certain_years"]
    offers = quotes.filter(FOR_INDICES, ~IS_AVERAGE, c("joint_sex").is_null())
    is_papers = (c("sex") == "M") & (c("age") == BENCHMARK_AGE) & (c("certain_years") == BENCHMARK_CERTAIN_YEARS)
    chosen = offers.group_by(contract).len().sort(is_papers, "len", *contract).tail(1)
    income = 100_000 * PAYOUT / 12
    return (
        offers.join(chosen, on=contract, how="semi")
        .group_by(*DAY, *contract)
        .agg(lowest=income.min(), median=income.median(), highest=income.max())
        .sort(DAY)
    )
