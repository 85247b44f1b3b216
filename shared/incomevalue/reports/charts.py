"""Draws the charts of implied mortality and of the cost of indexation."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from incomevalue.actuarial.arrays import Floats
from incomevalue.indexation.regimes import REGIMES
from incomevalue.market.ages import BENCHMARK_AGE
from incomevalue.market.published import ImpliedMortality
from incomevalue.reports.drawing import BLUE, GREEN, GREY, ORANGE, Subplot, chart, draw_by_date

#: The label and the colour of each sex.
_SEXES = {"M": ("Male", BLUE), "F": ("Female", ORANGE)}
_REGIME_COLOURS = dict(zip(REGIMES, (GREEN, BLUE, ORANGE), strict=True))


def plot_survival(path: Path, fit: ImpliedMortality) -> None:
    """Draw each sex's implied survival on one date, beside the mortality table's."""
    subplot = Subplot(f"Survival implied by {fit.market} quotes of {fit.date}", "Age", "Still alive (%)")
    with chart(path, subplot) as (axes,):
        for sex, (name, colour) in _SEXES.items():
            points = [point for point in fit.survival if point.sex == sex]
            if points:
                ages = [point.age for point in points]
                axes.plot(ages, [point.implied_pct for point in points], color=colour, label=f"{name}, implied")
                axes.plot(ages, [point.table_pct for point in points], "--", color=colour, label=f"{name}, {fit.basis}")


def plot_hazards(path: Path, fits: pl.DataFrame) -> None:
    """Draw the implied hazard through time at 65, or at the quoted age nearest to it."""
    age = min(fits["age"], key=lambda quoted: abs(quoted - BENCHMARK_AGE))
    rows = fits.filter(age=age)
    with chart(path, Subplot(f"Implied hazard at {age}", "", "Force of mortality")) as (axes,):
        for sex, (name, colour) in _SEXES.items():
            draw_by_date(axes, rows.filter(sex=sex), "hazard", "-", colour, name)
        _ring_as_unidentified(axes, rows.filter(identified=False), "hazard")


def plot_short_rates(path: Path, rates: pl.DataFrame) -> None:
    """Draw the fitted short rate and its variance through time."""
    subplots = (
        Subplot("The short rate", "", "Percent"),
        Subplot("Its variance, which the yields do not identify", "", "A year"),
    )
    with chart(path, *subplots, height=3.5) as (rate_axes, variance_axes):
        draw_by_date(rate_axes, rates, "short_rate_pct", "-", BLUE)
        _ring_as_unidentified(rate_axes, rates.filter(short_rate_identified=False), "short_rate_pct")
        draw_by_date(variance_axes, rates, "variance", ":", GREY)


def _ring_as_unidentified(axes: Any, rows: pl.DataFrame, column: str) -> None:
    if rows.height:
        axes.scatter(rows["date"], rows[column], facecolors="none", edgecolors="red", label="Not identified")


def plot_regimes(path: Path, months: pl.DataFrame, barriers: Sequence[float]) -> None:
    """Draw the history of inflation and a histogram of its monthly changes, with a colour for each regime."""
    subplots = (
        Subplot("Inflation over 12 months, by regime", "", "Percent"),
        Subplot("Monthly changes", "Percent", "Months"),
    )
    with chart(path, *subplots, height=3.8) as (history, histogram):
        bin_edges = np.histogram_bin_edges(100 * months["change"].to_numpy(), 40)
        for place, (regime, colour) in enumerate(_REGIME_COLOURS.items()):
            rows = months.filter(regime=place)
            history.scatter(rows["month"], 100 * rows["inflation"], s=5, color=colour, label=regime.capitalize())
            histogram.hist(100 * rows["change"], bin_edges, histtype="step", color=colour, label=regime.capitalize())
        for barrier in barriers:
            history.axhline(100 * barrier, color=GREY, linewidth=0.8)


def plot_paths(path: Path, inflation: Mapping[str, Floats]) -> None:
    """Draw simulated inflation, which is given as [path, year] for each starting regime."""
    subplots = [Subplot(f"Inflation from the {start} regime", "Year", "Percent") for start in inflation]
    with chart(path, *subplots, height=3.2) as all_axes:
        for axes, simulated in zip(all_axes, inflation.values(), strict=True):
            years = np.arange(1, simulated.shape[1] + 1)
            percent = 100 * simulated
            low, high = np.percentile(percent, (5, 95), axis=0)
            axes.fill_between(years, low, high, color=BLUE, alpha=0.15, label="5th to 95th percentile")
            axes.plot(years, percent[:3].T, color=GREY, linewidth=0.7, label=["Three of the paths", "", ""])
            axes.plot(years, percent.mean(axis=0), color=BLUE, label="Average")


def plot_costs(path: Path, costs: pl.DataFrame) -> None:
    """Draw a bar for each formula's cost. Simulated costs have one for each starting regime, with its range."""
    formulas = costs["formula"].unique(maintain_order=True)
    is_simulated = "start" in costs.columns
    if is_simulated:
        title = "Weighted Cost Index; lines span the 5th to 95th percentile"
        all_series = costs.partition_by("start")
    else:
        title = "Cost of indexation"
        all_series = [costs]
    height = 1.8 + 0.2 * (costs.height + len(formulas))
    with chart(path, Subplot(title, "Percent of the unindexed value", ""), height=height) as (axes,):
        for number, series in enumerate(all_series):
            rows = series.unique("formula", maintain_order=True)
            # A formula's bars share a band that is 0.8 wide, and is centred on its tick.
            places = np.arange(len(formulas)) + (number + 0.5) * 0.8 / len(all_series) - 0.4
            label = f"From {rows['start'][0]} inflation" if is_simulated else None
            axes.barh(places, rows["cost_pct"], 0.75 / len(all_series), label=label)
            if is_simulated:
                axes.hlines(places, rows["p5_pct"], rows["p95_pct"], color="black", linewidth=0.8)
        axes.set_yticks(range(len(formulas)), formulas)
        axes.invert_yaxis()
