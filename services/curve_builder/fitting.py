"""The curves and the implied mortality that an event calls for are fitted here."""

from collections.abc import Callable
from datetime import date
from functools import cache

from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.standard_contracts import sample_valuation_table
from incomevalue.errors import InputError
from incomevalue.files.bases import SHIPPED_BASES, is_shipped, load_basis
from incomevalue.market.bonds import zero_rates
from incomevalue.market.daily import DailyCurves
from incomevalue.market.fit import Recipe
from incomevalue.market.grids import quote_grids
from incomevalue.market.implied import imply_mortality
from incomevalue.market.panel import panels
from incomevalue.market.published import SampleValue, YieldCurve
from incomevalue.market.yields import Treasuries
from incomevalue.messaging.events import Attempt, FitsMade, GridChanged, PanelsChanged, unpack

cached_basis = cache(load_basis)


def fit_curves(event: PanelsChanged, recipe_on: Callable[[date], Recipe]) -> FitsMade:
    """Fit the curve of each of the event's dates. A date that fails is reported, and does not stop the others."""
    supplied = {curve.date: curve for curve in event.supplied}
    treasuries = Treasuries(unpack(event.yields))
    daily = DailyCurves(panels(event.all_quotes()), treasuries, supplied, recipe_on, event.rules.spread_days)
    days = event.days or list(daily.panels)
    curves = []
    attempts = []
    for day in days:
        problem = None
        notes = []
        try:
            curve = daily.on(day)
            if curve:
                curves.append(_with_sample_table(curve, recipe_on(day).basis))
                notes = [*curve.flags, *daily.notes(curve)]
        except InputError as error:
            curve = None
            problem = str(error)
        if curve or problem:
            if day == days[-1]:  # advice takes five more fits, so only a message's last date gets it
                notes += daily.advice(day, curve, map(cached_basis, SHIPPED_BASES))
            attempts.append(Attempt(what="curve", date=day, problem=problem, notes=notes))
        elif event.afresh:
            attempts.append(Attempt(what="curve", date=day, gone=True))
    return FitsMade(**event.origin(), fits=[*curves], attempts=attempts)


def _with_sample_table(curve: YieldCurve, in_force: Basis) -> YieldCurve:
    """Add the Sample Valuation Table to a curve.

    A supplied curve may name any basis, which could be a path. It is refused unless we know that basis, because a
    submitted file must not make us open another file.
    """
    if curve.basis != in_force.name and not is_shipped(curve.basis):
        raise InputError(
            f"its basis is neither {in_force.name}, the one in force, nor one of {', '.join(SHIPPED_BASES)}"
        )
    table = sample_valuation_table(curve.for_discounting(), cached_basis(curve.basis), curve.date)
    return curve.model_copy(update={"sample_valuation_table": [SampleValue(**row) for row in table.to_dicts()]})


def fit_mortality(event: GridChanged, recipe_on: Callable[[date], Recipe]) -> FitsMade:
    """Fit the mortality that one date's grid implies. An event with no quotes lists dates that have lost their grid."""
    what = f"{event.market} implied mortality"
    cells = quote_grids(event.all_quotes())
    if cells.is_empty():
        days = [date.fromisoformat(scope.rpartition(":")[2]) for scope in event.afresh]
        return FitsMade(**event.origin(), fits=[], attempts=[Attempt(what=what, date=day, gone=True) for day in days])
    day = cells["date"][0]
    try:
        rates = zero_rates(unpack(event.yields), event.market, day)
        fit = imply_mortality(cells, rates, recipe_on(day).basis).fit
    except InputError as error:
        return FitsMade(**event.origin(), fits=[], attempts=[Attempt(what=what, date=day, problem=str(error))])
    return FitsMade(**event.origin(), fits=[fit], attempts=[Attempt(what=what, date=day)])
