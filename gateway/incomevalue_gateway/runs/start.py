"""A waiting run is started with its curve, or else given a note of what it waits for."""

import datetime as dt
from typing import Any

import polars as pl

from incomevalue.actuarial.contracts import MAX_CPI
from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.actuarial.mortality import Basis
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import InputError
from incomevalue.files.bases import basis_of
from incomevalue.market.cpi import CPI, current_rate
from incomevalue.market.published import YieldCurve
from incomevalue.messaging.events import MAIN, Assumptions
from incomevalue.messaging.history import History
from incomevalue.messaging.logs import log
from incomevalue_gateway.server.board import own_board, posted_board
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Fit, Server
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import MarketSubmission


def start_runs(home: Home, redis: Any, history: History, config: Config, basis: Basis) -> None:
    """Start each waiting run that can start.

    A run takes the mortality basis of its curve. `basis` is the gateway's own setting, and is only used to warn that
    the two differ.
    """
    waiting = home.ledger.all(Run, "waiting")
    if not waiting:
        return
    board = own_board(home) if config.gateway == MAIN else posted_board(redis)
    if board is None:
        for run in waiting:
            _wait(home, run, f"the gateway `{MAIN}`, which keeps the market")
        return
    if config.gateway == MAIN and board.server.rules != config.curve_rules:  # the new rules have yet to be queued
        return
    # The history is read after the board, so that it has all that was published by the files which the board has as
    # finished.
    history.refresh()
    for run in waiting:
        curve = history.curve_for(run.date)
        pending = [file for file in board.in_hand if _must_wait_for(file, run, config, has_curve=curve is not None)]
        if run.date > config.today():
            _wait(home, run, f"its date, {run.date}")
        elif pending:
            _wait(home, run, f"the market file {pending[0].name} ({pending[0].id}) to be published")
        elif curve is None:
            why = _why_there_is_no_curve(home, history, config, run.date)
            _wait(home, run, f"a curve dated {run.date - MAX_AGE} to {run.date}; {why}")
        else:
            warnings = []
            if basis.name not in (STANDARD_BASIS, curve.basis) and not board.server.rules.basis_on(curve.date):
                warnings.append(f"it takes its curve's basis, {curve.basis}, not the gateway's {basis.name}")
            _start(home, run, curve, _cpi_rate(board.server, run.date), warnings)


def _must_wait_for(file: MarketSubmission, run: Run, config: Config, *, has_curve: bool) -> bool:
    """Tell whether a run must wait for an unfinished market file, which may yet change its curve or its CPI rate.

    It waits for a file that came before it, for a withdrawal or a change of settings, and for a file that may have been
    submitted together with the curve that it has been waiting for.
    """
    if not file.could_change_a_run:
        return False
    if config.gateway == MAIN:
        came_first = file.serial < run.serial
    else:  # the file's record is in another ledger, and only the clock can compare the two
        came_first = file.created <= run.created
    has_been_waiting = bool(run.note)
    came_with_its_curve = has_been_waiting and has_curve and file.size > 0
    return came_first or file.is_instruction or came_with_its_curve


def _wait(home: Home, run: Run, what: str) -> None:
    """Record what a run waits for, if that has changed."""
    if what == run.note:
        return
    with home.ledger.edit(Run, run.id) as stored:
        if stored.state == "waiting":
            stored.note = what
    log.info("waiting for %s", what, extra={"subject": run.id})


def _start(home: Home, run: Run, published: YieldCurve, cpi: float | None, warnings: list[str]) -> None:
    """Fix a run's assumptions in the ledger, so that all its batches use the same ones."""
    curve = published.for_discounting()
    try:
        assumptions = Assumptions(on=run.date, curve=curve, basis=basis_of(curve), cpi=cpi, dates_compared=True)
    except InputError as error:
        _wait(home, run, f"its basis: {error}")
        return
    with home.ledger.changing() as records:
        stored = records.get(Run, run.id)
        if stored.can("start"):
            fit = records.find(Fit, Fit.name("curve", published.date))
            notes_on_curve = [f"the {fit.id}: {note}" for note in fit.notes] if fit else []
            stored.start(assumptions, notes_on_curve + warnings)
            records.put(stored)
    log.info("started", extra={"subject": run.id})


def _why_there_is_no_curve(home: Home, history: History, config: Config, on: dt.date) -> str:
    """Say why no curve is recent enough for a run on this date: a fit was refused, or some input is lacking."""
    if config.gateway != MAIN:
        return f"`status` at the gateway `{MAIN}` shows what is not published"
    with home.ledger.reading() as records:
        for days_back in range(max(MAX_AGE.days, config.spread_days) + 1):
            fit = records.find(Fit, Fit.name("curve", on - dt.timedelta(days=days_back)))
            if fit and fit.problem:
                return "; ".join([f"the {fit.id} was not published: {fit.problem}", *fit.notes])
        files = [file for file in records.all(MarketSubmission, "publishing", "published") if file.sha256]

    has_yields = any(_has_yields_for(file, on) for file in files)
    quotes_date = _date_of_last_quotes(history, on)
    if quotes_date and not has_yields:
        earliest_usable_date = on - MAX_AGE
        if (earliest_usable_date - quotes_date).days < config.spread_days:
            return f"it lacks Treasury yields for those days, to carry the spreads of {quotes_date} on"
    why = "it lacks quotes for those days"
    if has_yields:
        why += ", and has the Treasury yields"
    elif all(file.treasuries is not None for file in files):  # of a file from format 1, we cannot tell
        why += ", and Treasury yields too"
    if quotes_date:
        why += f". The last quotes are of {quotes_date}; the setting spread_days carries them on"
    return why


def _has_yields_for(file: MarketSubmission, on: dt.date) -> bool:
    """Tell whether a file gave the Treasury yields for any day whose curve a run on this date could use."""
    return any(first <= on and on - last <= MAX_AGE for first, last in file.treasuries or ())


def _date_of_last_quotes(history: History, on: dt.date) -> dt.date | None:
    """Return the date of the quotes behind the latest curve up to this date, if that curve was fitted to quotes."""
    curve = history.latest_curve(on)
    if curve is None or curve.method == "supplied":
        return None
    return curve.spreads_date or curve.date


def _cpi_rate(server: Server, on: dt.date) -> float | None:
    """Return the current rate of US inflation on a date, or None if there is none or it is beyond belief."""
    rows = [("US", month, level, received) for month, (received, level) in server.cpi.items()]
    current = current_rate(pl.DataFrame(rows, CPI, orient="row"), on)
    if current and abs(current.rate) <= MAX_CPI:
        return round(current.rate, 8)
    return None
