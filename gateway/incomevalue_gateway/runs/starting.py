"""Giving a waiting run its curve, or saying what it lacks."""

import datetime as dt

import polars as pl

from incomevalue.actuarial.contracts import MAX_CPI
from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.actuarial.mortality import Basis
from incomevalue.defaults import STANDARD_BASIS
from incomevalue.errors import InputError
from incomevalue.files.bases import basis_of
from incomevalue.market.cpi import CPI, current_rate
from incomevalue.messaging.events import Assumptions
from incomevalue.messaging.history import History
from incomevalue.messaging.logs import log
from incomevalue_gateway.store.home import Home
from incomevalue_gateway.store.records import IN_HAND, Fit, MarketSubmission, Run, Server, now
from incomevalue_gateway.store.settings import Config


def start_runs(home: Home, history: History, config: Config, basis: Basis) -> None:
    """`basis` is the gateway's own setting, which a run does not use: it takes its curve's."""
    with home.ledger.reading() as records:
        waiting, in_hand = records.all(Run, "waiting"), records.all(MarketSubmission, *IN_HAND)
        server = records.server() if waiting else Server()
    in_hand = [market for market in in_hand if market.could_change_a_run]
    history.refresh()  # after reading the ledger, so that it has all that the finished submissions published
    for run in waiting if server.rules == config.curve_rules else ():
        curve, fixed, note = history.curve_for(run.date), None, ""
        # Market files handed in with the feed, or with the curve it waited for, may yet change the curve or the CPI.
        if pending := [
            market
            for market in in_hand
            if market.created <= run.created or market.is_the_operators or (curve and run.note and market.size)
        ]:
            note = f"the market file {pending[0].name} ({pending[0].id}) to be published"
        elif curve is None:
            note = (
                f"a curve dated {run.date - MAX_AGE} to {run.date}; {_what_is_lacking(home, history, config, run.date)}"
            )
        else:
            try:
                discounting = curve.for_discounting()
                fixed = Assumptions(
                    on=run.date, curve=discounting, basis=basis_of(discounting), cpi=_cpi(server, run.date)
                )
            except InputError as error:
                note = f"its curve's basis: {error}"
        if note and note == run.note:
            continue
        with home.ledger.changing() as records:
            if (stored := records.get(Run, run.id)).state != "waiting":
                continue
            stored.note = note
            if curve and fixed:
                fit = records.find(Fit, Fit.name("curve", curve.date))
                stored.warnings = [f"the {fit.id}: {note}" for note in fit.notes] if fit else []
                if basis.name not in (STANDARD_BASIS, curve.basis) and not config.curve_rules.basis_on(curve.date):
                    stored.warnings.append(f"it takes its curve's basis, {curve.basis}, not the gateway's {basis.name}")
                stored.assumptions, stored.state, stored.started = fixed, "valuing", now()
            records.put(stored)
        log.info(f"waiting for {note}" if note else "started", extra={"subject": run.id})


def _what_is_lacking(home: Home, history: History, config: Config, on: dt.date) -> str:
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
