"""These notes tell whoever submitted the market data what came of it."""

from datetime import timedelta

import polars as pl

from incomevalue.market.flags import jump_warnings
from incomevalue.market.gaps import why_no_index
from incomevalue.market.published import Publication
from incomevalue.messaging.events import Attempt
from index_publisher.journal import Journal

_MOST_NAMED = 5


def notes_of_no_index(quotes: pl.DataFrame, indices: pl.DataFrame, market: str) -> list[str]:
    """Explain the latest date that has quotes and yet has no index, if there is one."""
    unindexed = quotes.join(indices, on="date", how="anti")
    if unindexed.is_empty():
        return []
    latest = unindexed.filter(pl.col("date") == pl.col("date").max())
    return [f"no {market} index for {latest['date'][0]}: {'; '.join(why_no_index(latest))}"]


def note_of_withdrawals(revised: list[Publication]) -> list[str]:
    """Return a note that names the withdrawals among some values, or no note if there are none."""
    withdrawn = sorted(f"{value.series} of {value.date}" for value in revised if value.withdrawn)
    if not withdrawn:
        return []
    note = f"withdrawn, since nothing supports them now: {', '.join(withdrawn[:_MOST_NAMED])}"
    if len(withdrawn) > _MOST_NAMED:
        note += f", and {len(withdrawn) - _MOST_NAMED} more"
    return [note]


def with_notes_from_history(attempt: Attempt, journal: Journal) -> Attempt:
    """Add the notes on a curve that depend on what was published before, which curve-builder does not know."""
    curve = journal.latest_curve(attempt.date) if attempt.what == "curve" else None
    if curve is None or curve.date != attempt.date:
        return attempt
    if attempt.problem:
        notes = [f"its revision {curve.revision} stands"]
    else:
        notes = jump_warnings(curve, journal.latest_curve(attempt.date - timedelta(days=1)))
    return attempt.model_copy(update={"notes": [*attempt.notes, *notes]})
