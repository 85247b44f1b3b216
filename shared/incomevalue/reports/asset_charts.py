"""The pictures in a report of assets."""

from collections.abc import Mapping
from io import StringIO
from itertools import accumulate

import numpy as np
import polars as pl

from incomevalue.reports.drawing import BLUE, GREY, ORANGE, Subplot, chart


def waterfall(amounts: Mapping[str, float]) -> str:
    """From the first amount to the last. It is drawn from the first, or the steps would be too small to see."""
    opening, *moves, closing = amounts.values()
    levels = list(accumulate(moves, initial=0.0))
    title = rf"From \${opening:,.0f} to \${closing:,.0f}"
    with chart(svg := StringIO(), Subplot(title, "", "Dollars above the opening value"), height=4) as (axes,):
        names, heights = [*list(amounts)[1:-1], "in all"], [*moves, closing - opening]
        colours = [*(BLUE if move > 0 else ORANGE for move in moves), GREY]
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
    with chart(svg := StringIO(), Subplot(title, "", "Income Value (dollars)"), height=3.5) as (axes,):
        axes.plot(history["date"], history["income_value"], ".-", color=BLUE)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.figure.autofmt_xdate()
    return svg.getvalue()
