"""Results go to standard output, and messages to standard error."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl
import typer

from incomevalue.files.output import is_money, write_table
from incomevalue.files.source import Source
from incomevalue.rejects import describe

if TYPE_CHECKING:  # rich is slow to load, and a command that writes to a file from a script needs none of it
    from rich.progress import Progress

#: The exit status of work that is done, but without some rows.
ROWS_REJECTED = 3
_MOST_ROWS = 100
#: The columns that are stated once, beneath a table, when every row has the same value.
_LABELS = (
    *("valuation_date", "curve", "basis", "cpi_pct", "date", "market", "method", "treasury_date", "model"),
    *("rates_date", "rate_error_bp", "converged", "identified", "thin", "made_up", "interpolated", "unindexed_value"),
    *("inflation_pct", "panel", "revision", "spreads_date", "start", "definition", "paths", "seed", "real_return_pct"),
    *("average_inflation_pct", "average_inflation_15_pct", "average_inflation_35_pct", "changes", "contracts_priced"),
    *(f"{side}_{name}" for side in ("opening", "closing") for name in ("date", "curve", "basis", "cpi_pct")),
)


def say(*messages: str) -> None:
    for message in messages:
        print(harmless(message), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def announce(message: str) -> None:
    """Print to standard output at once, since a program may be waiting for the message."""
    print(message, flush=True)


def harmless(text: str) -> str:
    """Replace control characters, which a user's file could otherwise send to the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def table(
    frame: pl.DataFrame,
    title: str = "",
    most_rows: int = _MOST_ROWS,
    *,
    captioned: bool = True,
    ends_with_total: bool = False,
) -> None:
    """Print a frame's first rows, without its empty columns.

    If `captioned`, labels that every row shares go in a line beneath. If it `ends_with_total`, that row is kept.
    """
    from incomevalue_cli.printing.grid import print_grid  # noqa: PLC0415  (slow to load)

    if not frame.is_empty():
        frame = frame.select(column for column in frame if column.count())
    same = []
    if captioned:
        same = [name for name in frame.columns if name in _LABELS and frame[name].n_unique() == 1]
    if ends_with_total:
        rows = pl.concat([frame[:-1].head(most_rows - 1), frame.tail(1)])
    else:
        rows = frame.head(most_rows)
    cells = {column.name: [_cell(column, cell) for cell in column] for column in rows.drop(same)}
    unshown = print_grid(cells, [column.name for column in rows if column.dtype.is_numeric()], title)
    if frame.height > most_rows:
        print(f"and {frame.height - most_rows:,} more rows; -o FILE writes them all")
    if unshown:
        print(f"no room for: {', '.join(unshown)}")
    if same:
        print("; ".join(f"{name}: {_cell(frame[name], frame[name][0])}" for name in same))


def _cell(column: pl.Series, cell: object) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        if is_money(column):
            return f"{cell:,.2f}"
        return f"{cell:.3f}" if column.name.endswith(("_pct", "duration_years")) else f"{cell:.6g}"
    return "" if cell is None else harmless(str(cell))


def result(frame: pl.DataFrame, out: Path | None, most_rows: int = _MOST_ROWS) -> None:
    """Write a command's result to the file that was asked for, or else print it."""
    if out:
        write_table(frame, out)
        say(f"wrote {frame.height:,} rows to {out}")
    else:
        table(frame, most_rows=most_rows)


def finish(rejects: pl.DataFrame, path: Path | None) -> None:
    """Report the rejects, in full in a file if there is a place for one, and exit accordingly."""
    if rejects.is_empty():
        if path:
            path.unlink(missing_ok=True)  # an earlier run's list would mislead
        return
    say(f"{rejects.height:,} rejected:", *describe(rejects, 10 if path else _MOST_ROWS))
    if path:
        write_table(rejects, path)
        say(f"all are listed in {path}")
    raise typer.Exit(ROWS_REJECTED)


def rejects_beside(out: Path | None) -> Path | None:
    """Name the file for the rejects of a result that goes to `out`."""
    return out.with_suffix(".rejects.csv") if out else None


class Bars:
    """This shows the progress of reading files and of long loops. With no `progress`, it shows nothing."""

    def __init__(self, progress: "Progress | None") -> None:
        self._progress = progress

    def reading(self, path: Path, name: str | None = None) -> Source:
        """Open a file whose reading moves a bar."""
        return self._followed([Source.at(path, name)])[0]

    def reading_all(self, paths: list[Path]) -> list[Source]:
        """Open several files whose reading moves one bar."""
        return self._followed([Source.at(path) for path in paths])

    def _followed(self, sources: list[Source]) -> list[Source]:
        progress = self._progress
        if progress is None:
            return sources
        task = progress.add_task("Reading", total=len(sources))

        def advance(done: int, share: float) -> None:
            progress.update(task, completed=done + share)

        return [replace(source, on_progress=partial(advance, done)) for done, source in enumerate(sources)]

    def steps(self, steps: range, doing: str) -> Iterable[int]:
        return self._progress.track(steps, description=doing) if self._progress else steps


@contextmanager
def progress() -> Iterator[Bars]:
    """Show progress bars while the block runs, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield Bars(None)
        return
    from rich import console, progress  # noqa: PLC0415

    with progress.Progress(console=console.Console(stderr=True), transient=True) as bars:
        yield Bars(bars)
