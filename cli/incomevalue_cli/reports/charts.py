"""Every picture that a command draws."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import StringIO
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from incomevalue.files.output import whole_file
from incomevalue.market.published import ImpliedMortality

_BLUE, _ORANGE = "#1f5fa8", "#c2571a"
_SEXES = {"M": ("Male", _BLUE), "F": ("Female", _ORANGE)}


@contextmanager
def _chart(to: Path | StringIO, title: str, x_label: str, y_label: str, height: float = 5) -> Iterator[Any]:
    """Into a file, or as SVG to stand in a page."""
    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.grid(alpha=0.3)
    yield axes
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    if isinstance(to, Path):
        with whole_file(to) as stream:
            figure.savefig(stream, format=to.suffix[1:].lower(), dpi=130)
    else:
        figure.savefig(whole := StringIO(), format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        to.write("<svg" + whole.getvalue().partition("<svg")[2])


def waterfall(amounts: Mapping[str, float]) -> str:
    """From the first amount to the last. It is drawn from the first, or the steps would be too small to see."""
    opening, *moves, closing = amounts.values()
    levels = list(accumulate(moves, initial=0.0))
    title = rf"From \${opening:,.0f} to \${closing:,.0f}"
    with _chart(svg := StringIO(), title, "", "Dollars above the opening value", 4) as axes:
        names, heights = [*list(amounts)[1:-1], "in all"], [*moves, closing - opening]
        colours = [*(_BLUE if move > 0 else _ORANGE for move in moves), "#55606e"]
        axes.use_sticky_edges = False
        bars = axes.bar([name.capitalize() for name in names], heights, bottom=[*levels[:-1], 0], color=colours)
        axes.bar_label(bars, [f"{height:+,.0f}" if round(height) else "0" for height in heights], padding=2)
        axes.hlines(levels[1:], np.arange(len(moves)) + 0.4, np.arange(len(moves)) + 0.6, color="black", linewidth=0.8)
        axes.axhline(0, color="black", linewidth=0.8)
        axes.margins(y=0.12)
        axes.yaxis.set_major_formatter("{x:,.0f}")
    return svg.getvalue()


def total_over_time(history: pl.DataFrame) -> str:
    title = "The carriers' files do not all start on one date" * (history["carriers"].n_unique() > 1)
    with _chart(svg := StringIO(), title, "", "Income Value (dollars)", 3.5) as axes:
        axes.plot(history["date"], history["income_value"], ".-", color=_BLUE)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.figure.autofmt_xdate()
    return svg.getvalue()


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
