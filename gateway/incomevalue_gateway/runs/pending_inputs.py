"""A run does not start while a market input that may change its curve or its CPI rate is unfinished."""

import datetime as dt
from functools import lru_cache
from pathlib import Path
from typing import Any

from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.errors import InputError
from incomevalue.files.facts import FileInstructions
from incomevalue.files.market_files import latest_market_date, read_market_file
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.messaging.events import INGEST, PanelsChanged, PricesChanged
from incomevalue.messaging.heartbeat import running_instance
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.submissions import MarketSubmission


def must_wait_for(home: Home, redis: Any, file: MarketSubmission, run: Run, *, has_curve: bool) -> bool:
    """Tell whether a run must wait for an unfinished market input.

    It waits for a file that came before it, for a withdrawal or a change of settings, and for a file that may have been
    submitted together with the curve that it has been waiting for. But it waits for none that cannot affect its date.
    """
    has_been_waiting = bool(run.note)
    came_with_its_curve = has_been_waiting and has_curve
    if not (file.serial < run.serial or file.is_instruction or came_with_its_curve):
        return False
    if file.state == "publishing" or not file.is_ours:
        return _work_may_affect(file, run.date)
    # The file has yet to be read. That is quick unless quote-ingest is stopped, and only then do we look ourselves.
    if file.is_instruction or running_instance(redis, INGEST):
        return True
    reading = (file.options or ReadOptions(), tuple(file.facts.items()))
    return _first_date(home.file_of(file.id), *reading, latest_market_date(file.created)) <= run.date


def _work_may_affect(file: MarketSubmission, on: dt.date) -> bool:
    unfinished_streams = {part.partition(":")[0] for part in set(file.parts or ()) - file.finished}
    if PricesChanged.stream in unfinished_streams:
        return True
    first, last = file.curve_days or (on, on)  # earlier formats did not record them
    return PanelsChanged.stream in unfinished_streams and first <= on and on - last <= MAX_AGE


@lru_cache(maxsize=1000)
def _first_date(path: Path, options: ReadOptions, facts: tuple[tuple[str, str], ...], today: dt.date) -> dt.date:
    """Return the earliest date in a market file. If it cannot be read here, any date may be in it."""
    try:
        file = read_market_file(Source.at(path), FileInstructions(options, dict(facts)), 0, today)
    except (InputError, OSError):
        return dt.date.min
    return min(file.rows[file.date_column].to_list())  # type: ignore[no-any-return]
