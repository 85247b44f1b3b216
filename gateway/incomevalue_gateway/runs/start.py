"""A waiting run is started with its curve, or else given a note of what it waits for."""

import datetime as dt
from typing import Any

from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.actuarial.mortality import Basis
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import InputError
from incomevalue.files.bases import basis_of
from incomevalue.market.published import YieldCurve
from incomevalue.market.rules import CurveRules
from incomevalue.messaging.database import ServiceFolder
from incomevalue.messaging.events import PUBLISHER, Assumptions
from incomevalue.messaging.history import History
from incomevalue.messaging.logs import log
from incomevalue_gateway.runs.pending_inputs import must_wait_for
from incomevalue_gateway.server.published import PublishedMarket
from incomevalue_gateway.server.reports import read_reports
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import Fit
from incomevalue_gateway.store.runs import Run
from incomevalue_gateway.store.settings import Config
from incomevalue_gateway.store.submissions import IN_PROGRESS, MarketSubmission


def start_runs(home: Home, redis: Any, published: PublishedMarket, config: Config, basis: Basis) -> bool:
    """Start each waiting run that can start. Return whether any was waiting.

    A run takes the mortality basis of its curve. `basis` is the gateway's own setting, and is only used to warn that
    the two differ.
    """
    waiting = home.ledger.all_without_assumptions(Run, "waiting")
    if not waiting:
        return False
    read_reports(home, redis)
    with home.ledger.reading() as records:
        market = records.market()
        unfinished = records.all(MarketSubmission, *IN_PROGRESS)
    if market.rules_sent != config.curve_rules:  # the new rules have yet to be queued
        return True
    rules = market.rules_in_force or CurveRules()
    # The streams are read after the ledger, so that they have all that was published by the files which the ledger has
    # as finished.
    is_handing_over = ServiceFolder(home.root, PUBLISHER).awaits_handover()
    is_whole = published.refresh_whole(market) and not is_handing_over and not published.lacks_earlier_prices()
    for run in waiting:
        curve = published.curve_for(run.date)
        pending = [file for file in unfinished if must_wait_for(home, redis, file, run, has_curve=curve is not None)]
        if run.date > config.today():
            _wait(home, run, f"its date, {run.date}")
        elif pending:
            _wait(home, run, f"the market file {pending[0].name} ({pending[0].id}) to be published")
        elif not is_whole and (curve or market.stamp or is_handing_over):
            _wait(home, run, f"{PUBLISHER} to bring the public streams in Redis up to date")
        elif curve is None:
            why = _why_there_is_no_curve(home, published, rules, run.date)
            _wait(home, run, f"a curve dated {run.date - MAX_AGE} to {run.date}; {why}")
        else:
            warnings = []
            if basis.name not in (STANDARD_BASIS, curve.basis) and not rules.basis_on(curve.date):
                warnings.append(f"it takes its curve's basis, {curve.basis}, not the gateway's {basis.name}")
            _start(home, run, curve, published.cpi_rate(run.date), warnings)
    return True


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


def _why_there_is_no_curve(home: Home, history: History, rules: CurveRules, on: dt.date) -> str:
    """Say why no curve is recent enough for a run on this date: a fit was refused, or some input is lacking."""
    with home.ledger.reading() as records:
        for days_back in range(max(MAX_AGE.days, rules.spread_days) + 1):
            fit = records.find(Fit, Fit.name("curve", on - dt.timedelta(days=days_back)))
            if fit and fit.problem:
                return "; ".join([f"the {fit.id} was not published: {fit.problem}", *fit.notes])
        files = [file for file in records.all(MarketSubmission, "publishing", "published") if file.sha256]

    has_yields = any(_has_yields_for(file, on) for file in files)
    quotes_date = _date_of_last_quotes(history, on)
    if quotes_date and not has_yields:
        earliest_usable_date = on - MAX_AGE
        if (earliest_usable_date - quotes_date).days < rules.spread_days:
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
