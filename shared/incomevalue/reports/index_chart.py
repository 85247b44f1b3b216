"""Draws the chart of the indices: their history, their spreads, the regression and the dispersion of quotes."""

from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from incomevalue.market.index_statistics import IS_BENCHMARK, Changes, dispersion, regression, weekly_changes
from incomevalue.market.pay import IS_PAY
from incomevalue.market.weeks import weekly
from incomevalue.reports.drawing import BLUE, GREEN, GREY, ORANGE, Subplot, chart, draw_by_date

_COLOURS = {"male": BLUE, "female": ORANGE, "joint": GREEN}
#: The words and the line style for each column of spreads.
_SPREADS = {
    "spread_10y_pct": ("the 10-year", "-"),
    "spread_long_pct": ("the long bond", ":"),
    "spread_matched_pct": ("the matched blend", "--"),
}


def plot_indices(path: Path, values: pl.DataFrame, quotes: pl.DataFrame, changes: Changes, today: date) -> None:
    """Draw one market's index values, and the quotes that they came from. No carrier is named."""
    market = values["market"][0]
    if values["made_up"].any():
        market += ", made up"
    incomes = dispersion(quotes)
    dispersion_title = "Dispersion between carriers"
    if incomes.height:
        sex, age, years = incomes.select("sex", "age", "certain_years").row(0)
        dispersion_title += f": {sex} {age}, {years} years certain"
    subplots = (
        Subplot(f"The indices ({market})", "", "Percent"),
        Subplot("The implied longevity yield's spreads", "", "Points"),
        Subplot(
            "Its weekly change, against the week before's in bonds",
            "The paper's blend of bonds",
            "Implied longevity yield",
        ),
        Subplot(dispersion_title, "", r"Monthly income for \$100,000"),
    )
    with chart(path, *subplots, height=3.6) as (history_axes, spread_axes, regression_axes, dispersion_axes):
        _draw_history(history_axes, values)
        _draw_spreads(spread_axes, values)
        _draw_regression(regression_axes, weekly(values, today), changes)
        for column, style in (("highest", "--"), ("median", "-"), ("lowest", ":")):
            draw_by_date(dispersion_axes, incomes, column, style, BLUE, column.capitalize())


def _draw_history(axes: Any, values: pl.DataFrame) -> None:
    for is_wanted, style in ((IS_BENCHMARK, "-"), (IS_PAY, "--")):
        for (name,), rows in sorted(values.filter(is_wanted).group_by("index")):
            draw_by_date(axes, rows, "value_pct", style, _COLOURS[_lives_of(name)], name)
    government = values.drop_nulls("government_10y_pct").unique("date", maintain_order=True)
    draw_by_date(axes, government, "government_10y_pct", ":", GREY, "10-year government")


def _draw_spreads(axes: Any, values: pl.DataFrame) -> None:
    for (name,), rows in sorted(values.filter(IS_BENCHMARK).group_by("index")):
        lives = _lives_of(name)
        for column, (bond, style) in _SPREADS.items():
            draw_by_date(axes, rows, column, style, _COLOURS[lives], f"{lives.capitalize()}, over {bond}")


def _draw_regression(axes: Any, weeks: pl.DataFrame, changes: Changes) -> None:
    """Draw each benchmark's weekly changes against those of the paper's blend of bonds, with the fitted line."""
    fits = regression(weeks, changes)
    if fits.is_empty():
        return
    for fit in fits.filter(regressor="duration-weighted").iter_rows(named=True):
        name = fit["index"]
        colour = _COLOURS[_lives_of(name)]
        points = weekly_changes(weeks.filter(index=name), changes).drop_nulls(["blend", "ily"])
        axes.scatter(points["blend"], points["ily"], s=8, color=colour)
        axes.axline((0, fit["b0"]), slope=fit["b1"], color=colour, label=f"{name}, R² {fit['r_squared']:.2f}")


def _lives_of(index_name: str) -> str:
    """Return `male` for `ily-male-65-75`, and so on."""
    return index_name.split("-")[1]
