"""Gives every chart the same size, colours, grid and legend, and saves it."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import StringIO
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
from matplotlib.figure import Figure

from incomevalue.files.atomic import atomic_file

BLUE = "#1f5fa8"
ORANGE = "#c2571a"
GREEN = "#2a7d5f"
GREY = "#6b7480"


class Subplot(NamedTuple):
    """Holds the words on one of a chart's plots."""

    title: str
    x_label: str
    y_label: str


@contextmanager
def chart(to: Path | StringIO, *subplots: Subplot, height: float = 4.5) -> Iterator[list[Any]]:
    """Yield the axes of each subplot to draw on, and then save the chart.

    The subplots stand one above another, and each is `height` inches high. A path gets the format that its ending
    names. A StringIO gets an SVG element to put in a web page.
    """
    figure = Figure(figsize=(9, height * len(subplots)), layout="constrained")
    all_axes = [
        figure.add_subplot(len(subplots), 1, place, title=title, xlabel=x_label, ylabel=y_label, axisbelow=True)
        for place, (title, x_label, y_label) in enumerate(subplots, 1)
    ]
    yield all_axes
    for axes in all_axes:
        _add_grid_and_legend(axes)
    if isinstance(to, Path):
        with atomic_file(to) as stream:
            figure.savefig(stream, format=to.suffix[1:].lower(), dpi=130)
    else:
        to.write(_svg_element(figure))


def draw_by_date(axes: Any, rows: pl.DataFrame, column: str, style: str, colour: str, label: str = "") -> None:
    """Draw a column against `date`, without its nulls. A short series gets dots, since one point makes no line."""
    rows = rows.drop_nulls(column)
    if rows.height:
        marker = "." if rows.height < 10 else ""
        axes.plot(rows["date"], rows[column], style, marker=marker, color=colour, label=label)


def _add_grid_and_legend(axes: Any) -> None:
    axes.grid(alpha=0.3)
    labelled, _ = axes.get_legend_handles_labels()
    if labelled:
        axes.legend(fontsize="small")
    if not axes.has_data():
        axes.text(0.5, 0.5, "The files have nothing for this", ha="center", transform=axes.transAxes)


def _svg_element(figure: Figure) -> str:
    """Return the figure as SVG, without the XML declaration and the metadata that a file of its own would have."""
    document = StringIO()
    figure.savefig(document, format="svg", metadata={"Creator": None, "Date": None, "Format": None, "Type": None})
    text = document.getvalue()
    return text[text.index("<svg") :]
