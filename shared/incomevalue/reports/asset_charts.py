"""This module draws the charts in a report of assets, as SVG."""

from collections.abc import Mapping
from io import StringIO
from itertools import accumulate

import numpy as np
import polars as pl

from incomevalue.reports.drawing import BLUE, GREY, ORANGE, Subplot, chart


def waterfall(amounts: Mapping[str, float]) -> str:
    """Draw the steps from the first amount, the opening value, to the last, the closing value.

    Heights are measured from the opening value, since the steps would otherwise be too small to see.
    """
    opening, *steps, closing = amounts.values()
    step_names = list(amounts)[1:-1]
    levels = list(accumulate(steps, initial=0.0))

    # There is a bar for each step, and then one for the whole change.
    names = [*(name.capitalize() for name in step_names), "In all"]
    heights = [*steps, closing - opening]
    bottoms = [*levels[:-1], 0]
    colours = [*(BLUE if step > 0 else ORANGE for step in steps), GREY]
    labels = [f"{height:+,.0f}" if round(height) else "0" for height in heights]
    centres = np.arange(len(steps))

    svg = StringIO()
    title = rf"From \${opening:,.0f} to \${closing:,.0f}"
    with chart(svg, Subplot(title, "", "Dollars above the opening value"), height=4) as (axes,):
        axes.use_sticky_edges = False
        bars = axes.bar(names, heights, bottom=bottoms, color=colours)
        axes.bar_label(bars, labels, padding=2)
        axes.hlines(levels[1:], centres + 0.4, centres + 0.6, color="black", linewidth=0.8)  # these join the bars
        axes.axhline(0, color="black", linewidth=0.8)
        axes.margins(y=0.12)
        axes.yaxis.set_major_formatter("{x:,.0f}")
    return svg.getvalue()


def total_over_time(history: pl.DataFrame) -> str:
    """Draw the total on each date. The title says so if the total gains carriers on the way."""
    title = ""
    if history["carriers"].n_unique() > 1:
        title = "The carriers' files do not all start on one date"
    svg = StringIO()
    with chart(svg, Subplot(title, "", "Income Value (dollars)"), height=3.5) as (axes,):
        axes.plot(history["date"], history["income_value"], ".-", color=BLUE)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.figure.autofmt_xdate()
    return svg.getvalue()
