"""The implied longevity yield over time: the paper's Tables 1 and 2, and its equation 13 as in Table 3."""

from typing import Literal

import numpy as np
import polars as pl
from scipy import stats

from incomevalue.actuarial.arrays import Floats
from incomevalue.market.quotes import DAY, FOR_INDICES, IS_AVERAGE, PAYOUT

_STATISTICS = {"min": 0.0, "p10": 0.1, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9, "max": 1.0}
_MEASURES = (
    "value",
    "government_10y",
    "government_long",
    "spread_10y",
    "spread_long",
    "spread_duration",
    "spread_matched",
)
_MODELS = {"10-year": ["ten"], "long": ["long"], "duration-weighted": ["blend"], "10-year and long": ["ten", "long"]}
Changes = Literal["logs", "differences"]
BENCHMARKS = r"^ily-\w+-65-75$"


def summary(weeks: pl.DataFrame) -> pl.DataFrame:
    """A row for each series of a weekly history, with its average and percentiles."""
    c = pl.col
    male, female = (weeks.filter(index=f"ily-{who}-65-75") for who in ("male", "female"))
    gap = male.join(female, on=DAY).select(
        *DAY, index=pl.lit("ily-sex-gap-65-75"), value_pct=c("value_pct") - c("value_pct_right")
    )
    series = (
        pl.concat([weeks, gap], how="diagonal")
        .unpivot([f"{name}_pct" for name in _MEASURES], index=["market", "index"], variable_name="measure")
        .filter(c("value").is_not_null(), (c("measure") == "value_pct") | c("index").str.contains(BENCHMARKS))
    )
    percentiles = (c("value").quantile(share, "linear").alias(f"{name}_pct") for name, share in _STATISTICS.items())
    return (
        series.group_by("market", "index", c("measure").str.strip_suffix("_pct"))
        .agg(pl.len().alias("weeks"), c("value").mean().alias("average_pct"), *percentiles)
        .with_columns(c("^.*_pct$").round(6))
        .sort("market", "index", c("measure") != "value", "measure")
    )


def weekly_changes(series: pl.DataFrame, kind: Changes) -> pl.DataFrame:
    """Of one benchmark: its own, `ily`, and the week before's in `ten`, `long` and their `blend`.

    A change counts only between consecutive weeks and, in logs, between yields above zero.
    """
    c = pl.col
    levels = (
        series.sort("date")
        .upsample("date", every="7d")
        .select(
            ily="value_pct",
            ten="government_10y_pct",
            long="government_long_pct",
            blend=c("value_pct") - c("spread_duration_pct"),
        )
        .select(pl.all().log() if kind == "logs" else pl.all() / 100)
    )
    return levels.select(c("ily").diff(), pl.exclude("ily").diff().shift())


def regression(weeks: pl.DataFrame, kind: Changes = "logs") -> pl.DataFrame:
    """Equation 13 is written in logs, and Table 3 was worked on plain differences."""
    rows = []
    for (market, index), series in weeks.filter(pl.col("index").str.contains(BENCHMARKS)).group_by("market", "index"):
        changes = weekly_changes(series, kind)
        for model, regressors in _MODELS.items():
            sample = changes.select("ily", *regressors).filter(pl.all_horizontal(pl.all().is_finite())).to_numpy()
            if fit := _least_squares(sample[:, 0], sample[:, 1:]):
                rows.append({"market": market, "index": index, "regressor": model, "weeks": len(sample)} | fit)
    if not rows:
        return pl.DataFrame()
    fits = pl.DataFrame(rows, infer_schema_length=None)
    return fits.sort("market", "index", maintain_order=True).with_columns(changes=pl.lit(kind))


def dispersion(quotes: pl.DataFrame) -> pl.DataFrame:
    """The paper's Figure 1, with no carrier named: the `lowest`, `median` and `highest` monthly income for $100,000.

    It is of a man of 65 with ten years certain or, failing that, of the single life that is quoted most.
    """
    c, cell = pl.col, ["sex", "age", "certain_years"]
    offers = quotes.filter(FOR_INDICES, ~IS_AVERAGE, c("joint_sex").is_null())
    benchmark = (c("sex") == "M") & (c("age") == 65) & (c("certain_years") == 10)
    chosen = offers.group_by(cell).len().sort(benchmark, "len", *cell).tail(1)
    income = 100_000 * PAYOUT / 12
    return (
        offers.join(chosen, on=cell, how="semi")
        .group_by(*DAY, *cell)
        .agg(lowest=income.min(), median=income.median(), highest=income.max())
        .sort(DAY)
    )


def _least_squares(outcome: Floats, regressors: Floats) -> dict[str, float]:
    """Empty if the sample is too short or too flat to say anything."""
    design = np.column_stack([np.ones(len(outcome)), regressors])
    spare = len(outcome) - design.shape[1]
    if spare < 1 or np.linalg.matrix_rank(design) < design.shape[1] or not outcome.var():
        return {}
    estimates, (unexplained,), *_ = np.linalg.lstsq(design, outcome)
    errors = np.sqrt(unexplained / spare * np.diag(np.linalg.inv(design.T @ design)))
    fit = {
        "r_squared": 1 - unexplained / len(outcome) / outcome.var(),
        "adjusted_r_squared": 1 - unexplained / spare / outcome.var(ddof=1),
        "standard_error": np.sqrt(unexplained / spare),
    }
    for number, (estimate, error) in enumerate(zip(estimates, errors, strict=True)):
        fit |= {f"b{number}": estimate, f"b{number}_p_value": 2 * stats.t.sf(abs(estimate / error), spare)}
    return {name: float(value) for name, value in fit.items()}
