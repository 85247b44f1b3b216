"""The pictures that `implied` and `indexation` draw."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from incomevalue.files.output import whole_file
from incomevalue.market.published import ImpliedMortality

_SEXES = {"M": ("Male", "#1f5fa8"), "F": ("Female", "#c2571a")}


@contextmanager
def _chart(path: Path, title: str, x_label: str, y_label: str, height: float = 5) -> Iterator[Any]:
    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    yield axes
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    with whole_file(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=130)


def plot_survival(path: Path, fit: ImpliedMortality) -> None:
    with _chart(path, f"Survival implied by {fit.market} quotes of {fit.date}", "Age", "Still alive (%)") as axes:
        for sex, (name, colour) in _SEXES.items():
            if points := [point for point in fit.survival if point.sex == sex]:
                ages = [point.age for point in points]
                axes.plot(ages, [point.implied_pct for point in points], color=colour, label=f"{name}, implied")
                axes.plot(ages, [point.table_pct for point in points], "--", color=colour, label=f"{name}, {fit.basis}")


def plot_hazards(path: Path, fits: Sequence[ImpliedMortality]) -> None:
    with _chart(path, "Implied hazard at 65", "Date", "Force of mortality") as axes:
        for sex, (name, colour) in _SEXES.items():
            if points := [(fit.date, age.hazard) for fit in fits for age in fit.ages if age.sex == sex]:
                axes.plot(*zip(*points, strict=True), ".-", color=colour, label=name)


def plot_costs(path: Path, costs: pl.DataFrame) -> None:
    formulas = costs["formula"].unique(maintain_order=True)
    starts = costs.partition_by("start") if "start" in costs.columns else [costs]
    title = (
        "Weighted Cost Index; lines span the 5th to 95th percentile"
        if "start" in costs.columns
        else "Cost of indexation"
    )
    with _chart(path, title, "Percent of the unindexed value", "", 1.8 + 0.2 * (costs.height + len(formulas))) as axes:
        for number, rows in enumerate(starts):
            rows = rows.unique("formula", maintain_order=True)
            places = np.arange(len(formulas)) + (number + 0.5) * 0.8 / len(starts) - 0.4
            label = f"From {rows['start'][0]} inflation" if "start" in rows.columns else None
            axes.barh(places, rows["cost_pct"], 0.75 / len(starts), label=label)
            if label:
                axes.hlines(places, rows["p5_pct"], rows["p95_pct"], color="black", linewidth=0.8)
        axes.set_yticks(range(len(formulas)), formulas)
        axes.invert_yaxis()
