"""The pictures of the market, and of the cost of indexing."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from incomevalue.actuarial.arrays import Floats
from incomevalue.indexation.regimes import REGIMES
from incomevalue.market.published import ImpliedMortality
from incomevalue.reports.drawing import BLUE, GREEN, GREY, ORANGE, Subplot, chart

c = pl.col
_SEXES = {"M": ("Male", BLUE), "F": ("Female", ORANGE)}
_LIVES = {"male": BLUE, "female": ORANGE, "joint": GREEN}
_REGIMES = dict(zip(REGIMES, (GREEN, BLUE, ORANGE), strict=True))
_SPREADS = {"10y": ("the 10-year", "-"), "long": ("the long bond", ":"), "matched": ("the matched blend", "--")}


def _line(axes: Any, rows: pl.DataFrame, column: str, style: str, colour: str, label: str) -> None:
    if (rows := rows.drop_nulls(column)).height:
        axes.plot(rows["date"], rows[column], style, marker="." * (rows.height < 10), color=colour, label=label)


def _ring_the_unsure(axes: Any, rows: pl.DataFrame, column: str, identified: str) -> None:
    if (unsure := rows.filter(~c(identified))).height:
        axes.scatter(unsure["date"], unsure[column], facecolors="none", edgecolors="red", label="Not identified")


def plot_indices(
    path: Path, values: pl.DataFrame, moves: Mapping[str, pl.DataFrame], fits: pl.DataFrame, dispersion: pl.DataFrame
) -> None:
    """Of one market. `moves` has each benchmark's weekly changes, and `fits` their regressions."""
    where = values["market"][0] + ", made up" * values["made_up"].any()
    cell = "".join(
        f": {sex} {age}, {years} years certain"
        for sex, age, years in dispersion.select("sex", "age", "certain_years")[:1].rows()
    )
    panels = (
        Subplot(f"The indices ({where})", "", "Percent"),
        Subplot("The implied longevity yield's spreads", "", "Points"),
        Subplot(
            "Its weekly change, against the week before's in bonds",
            "The paper's blend of bonds",
            "Implied longevity yield",
        ),
        Subplot(f"Dispersion between carriers{cell}", "", r"Monthly income for \$100,000"),
    )
    with chart(path, *panels, height=3.6) as (history, spreads, regression, quotes):
        for (name,), rows in sorted(values.filter(c("index").str.contains("^pay-|-65-75$")).group_by("index")):
            who = name.split("-")[1]
            _line(history, rows, "value_pct", "-" if name.startswith("ily") else "--", _LIVES[who], name)
            for key, (over, style) in _SPREADS.items():
                _line(spreads, rows, f"spread_{key}_pct", style, _LIVES[who], f"{who.capitalize()}, over {over}")
        government = values.drop_nulls("government_10y_pct").unique("date", maintain_order=True)
        _line(history, government, "government_10y_pct", ":", GREY, "10-year government")
        for fit in fits.filter(regressor="duration-weighted").iter_rows(named=True) if fits.height else ():
            rows, colour = moves[fit["index"]].drop_nulls(["blend", "ily"]), _LIVES[fit["index"].split("-")[1]]
            regression.scatter(rows["blend"], rows["ily"], s=8, color=colour)
            regression.axline(
                (0, fit["b0"]), slope=fit["b1"], color=colour, label=f"{fit['index']}, R² {fit['r_squared']:.2f}"
            )
        for name, style in (("highest", "--"), ("median", "-"), ("lowest", ":")):
            _line(quotes, dispersion, name, style, BLUE, name.capitalize())


def plot_survival(path: Path, fit: ImpliedMortality) -> None:
    with chart(path, Subplot(f"Survival implied by {fit.market} quotes of {fit.date}", "Age", "Still alive (%)")) as (
        axes,
    ):
        for sex, (name, colour) in _SEXES.items():
            if points := [point for point in fit.survival if point.sex == sex]:
                ages = [point.age for point in points]
                axes.plot(ages, [point.implied_pct for point in points], color=colour, label=f"{name}, implied")
                axes.plot(ages, [point.table_pct for point in points], "--", color=colour, label=f"{name}, {fit.basis}")


def plot_hazards(path: Path, fits: pl.DataFrame) -> None:
    """At 65, or the quoted age nearest to it."""
    rows = fits.filter(age=(age := min(fits["age"], key=lambda age: abs(age - 65))))
    with chart(path, Subplot(f"Implied hazard at {age}", "", "Force of mortality")) as (axes,):
        for sex, (name, colour) in _SEXES.items():
            _line(axes, rows.filter(sex=sex), "hazard", "-", colour, name)
        _ring_the_unsure(axes, rows, "hazard", "identified")


def plot_short_rates(path: Path, rates: pl.DataFrame) -> None:
    panels = (
        Subplot("The short rate", "", "Percent"),
        Subplot("Its variance, which the yields do not identify", "", "A year"),
    )
    with chart(path, *panels, height=3.5) as (level, variance):
        _line(level, rates, "short_rate_pct", "-", BLUE, "")
        _ring_the_unsure(level, rates, "short_rate_pct", "short_rate_identified")
        _line(variance, rates, "variance", ":", GREY, "")


def plot_regimes(path: Path, months: pl.DataFrame, barriers: Sequence[float]) -> None:
    panels = (
        Subplot("Inflation over 12 months, by regime", "", "Percent"),
        Subplot("Monthly changes", "Percent", "Months"),
    )
    with chart(path, *panels, height=3.8) as (history, changes):
        edges = np.histogram_bin_edges(100 * months["change"].to_numpy(), 40)
        for place, (regime, colour) in enumerate(_REGIMES.items()):
            rows = months.filter(regime=place)
            history.scatter(rows["month"], 100 * rows["inflation"], s=5, color=colour, label=regime.capitalize())
            changes.hist(100 * rows["change"], edges, histtype="step", color=colour, label=regime.capitalize())
        for barrier in barriers:
            history.axhline(100 * barrier, color=GREY, linewidth=0.8)


def plot_paths(path: Path, inflation: Mapping[str, Floats]) -> None:
    """For each starting regime, as [path, year]."""
    with chart(
        path, *(Subplot(f"Inflation from the {start} regime", "Year", "Percent") for start in inflation), height=3.2
    ) as drawn:
        for axes, paths in zip(drawn, inflation.values(), strict=True):
            years, percent = np.arange(1, paths.shape[1] + 1), 100 * paths
            axes.fill_between(
                years, *np.percentile(percent, (5, 95), axis=0), color=BLUE, alpha=0.15, label="5th to 95th percentile"
            )
            axes.plot(years, percent[:3].T, color=GREY, linewidth=0.7, label=["Three of the paths", "", ""])
            axes.plot(years, percent.mean(axis=0), color=BLUE, label="Average")


def plot_costs(path: Path, costs: pl.DataFrame) -> None:
    formulas = costs["formula"].unique(maintain_order=True)
    starts = costs.partition_by("start") if "start" in costs.columns else [costs]
    title = (
        "Weighted Cost Index; lines span the 5th to 95th percentile"
        if "start" in costs.columns
        else "Cost of indexation"
    )
    with chart(
        path, Subplot(title, "Percent of the unindexed value", ""), height=1.8 + 0.2 * (costs.height + len(formulas))
    ) as (axes,):
        for number, rows in enumerate(starts):
            rows = rows.unique("formula", maintain_order=True)
            places = np.arange(len(formulas)) + (number + 0.5) * 0.8 / len(starts) - 0.4
            label = f"From {rows['start'][0]} inflation" if "start" in rows.columns else None
            axes.barh(places, rows["cost_pct"], 0.75 / len(starts), label=label)
            if label:
                axes.hlines(places, rows["p5_pct"], rows["p95_pct"], color="black", linewidth=0.8)
        axes.set_yticks(range(len(formulas)), formulas)
        axes.invert_yaxis()
