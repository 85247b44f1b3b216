"""Giving a waiting run its curve, or saying what it lacks."""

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
    """`basis` is the gateway's own setting, which a run does not use: it takes its curve's."""
    if not (waiting := home.ledger.all(Run, "waiting")):
        return
    if (board := own_board(home) if config.gateway == MAIN else posted_board(redis)) is None:
        for run in waiting:
            _wait(home, run, f"the gateway `{MAIN}`, which keeps the market")
        return
    server, in_hand = board.server, board.in_hand
    if config.gateway == MAIN and server.rules != config.curve_rules:  # they have yet to be sent
        return
    history.refresh()  # after reading the board, so that it has all that the finished submissions published
    for run in waiting:
        curve = history.curve_for(run.date)
        if run.date > config.today():
            _wait(home, run, f"its date, {run.date}")
        elif pending := [market for market in in_hand if _comes_first(market, run, config, has_curve=bool(curve))]:
            _wait(home, run, f"the market file {pending[0].name} ({pending[0].id}) to be published")
        elif curve is None:
            lacking = _what_is_lacking(home, history, config, run.date)
            _wait(home, run, f"a curve dated {run.date - MAX_AGE} to {run.date}; {lacking}")
        else:
            overruled = basis.name not in (STANDARD_BASIS, curve.basis) and not server.rules.basis_on(curve.date)
            warning = f"it takes its curve's basis, {curve.basis}, not the gateway's {basis.name}"
            _start(home, run, curve, _cpi(server, run.date), [warning] * overruled)


def _comes_first(market: MarketSubmission, run: Run, config: Config, *, has_curve: bool) -> bool:
    """Market files handed in with the feed, or with the curve it waited for, may yet change the curve or the CPI."""
    with_its_curve = has_curve and bool(run.note and market.size)
    if config.gateway == MAIN:
        came_first = market.serial < run.serial
    else:  # its record is in another ledger, and only the clock can compare the two
        came_first = market.created <= run.created
    return market.could_change_a_run and (came_first or market.is_the_operators or with_its_curve)


def _wait(home: Home, run: Run, what: str) -> None:
    if what != run.note:
        with home.ledger.edit(Run, run.id) as stored:
            stored.note = what if stored.state == "waiting" else stored.note
        log.info("waiting for %s", what, extra={"subject": run.id})


def _start(home: Home, run: Run, published: YieldCurve, cpi: float | None, warnings: list[str]) -> None:
    curve = published.for_discounting()
    try:
        assumptions = Assumptions(on=run.date, curve=curve, basis=basis_of(curve), cpi=cpi, dates_compared=True)
    except InputError as error:
        return _wait(home, run, f"its basis: {error}")
    with home.ledger.changing() as records:
        if (stored := records.get(Run, run.id)).can("start"):
            fit = records.find(Fit, Fit.name("curve", published.date))
            stored.start(assumptions, [*([f"the {fit.id}: {note}" for note in fit.notes] if fit else ()), *warnings])
            records.put(stored)
    log.info("started", extra={"subject": run.id})


def _what_is_lacking(home: Home, history: History, config: Config, on: dt.date) -> str:
    if config.gateway != MAIN:
        return f"`status` at the gateway `{MAIN}` shows what is not published"
    with home.ledger.reading() as records:
        for back in range(max(MAX_AGE.days, config.spread_days) + 1):
            if (fit := records.find(Fit, Fit.name("curve", on - dt.timedelta(back)))) and fit.problem:
                return "; ".join([f"the {fit.id} was not published: {fit.problem}", *fit.notes])
        files = [market for market in records.all(MarketSubmission, "publishing", "published") if market.sha256]
    spans = [span for market in files for span in market.treasuries or ()]
    has_yields = any(first <= on and on - last <= MAX_AGE for first, last in spans)
    last = history.latest_curve(on)
    quoted = last and last.method != "supplied" and (last.spreads_date or last.date)
    if quoted and (on - MAX_AGE - quoted).days < config.spread_days and not has_yields:
        return f"it lacks Treasury yields for those days, to carry the spreads of {quoted} on"
    lacking = "it lacks quotes for those days"
    if has_yields:
        lacking += ", and has the Treasury yields"
    elif all(market.treasuries is not None for market in files):
        lacking += ", and Treasury yields too"
    return lacking + (f". The last quotes are of {quoted}; the setting spread_days carries them on" if quoted else "")


def _cpi(server: Server, on: dt.date) -> float | None:
    rows = [("US", month, level, received) for month, (received, level) in server.cpi.items()]
    found = current_rate(pl.DataFrame(rows, CPI, orient="row"), on)
    return round(found.rate, 8) if found and abs(found.rate) <= MAX_CPI else None
