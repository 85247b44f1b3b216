"""The one way that a picture is drawn."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import StringIO
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from incomevalue.files.output import whole_file

BLUE, ORANGE, GREEN, GREY = "#1f5fa8", "#c2571a", "#2a7d5f", "#6b7480"


class Subplot(NamedTuple):
    title: str
    x_label: str
    y_label: str


@contextmanager
def chart(to: Path | StringIO, *panels: Subplot, height: float = 4.5) -> Iterator[list[Any]]:
    """The axes of panels one above another. They go into a file, or as SVG to stand in a page."""
    figure = Figure(figsize=(9, height * len(panels)), layout="constrained")
    drawn = [
        figure.add_subplot(len(panels), 1, place, title=title, xlabel=across, ylabel=up, axisbelow=True)
        for place, (title, across, up) in enumerate(panels, 1)
    ]
    yield drawn
    for axes in drawn:
        axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
        if not axes.has_data():
            axes.text(0.5, 0.5, "The files have nothing for this", ha="center", transform=axes.transAxes)
    if isinstance(to, Path):
        with whole_file(to) as stream:
            figure.savefig(stream, format=to.suffix[1:].lower(), dpi=130)
    else:
        figure.savefig(whole := StringIO(), format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        to.write("<svg" + whole.getvalue().partition("<svg")[2])
