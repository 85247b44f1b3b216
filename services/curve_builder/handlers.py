from collections.abc import Callable
from datetime import date
from functools import cache

from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.standard_contracts import sample_valuation_table
from incomevalue.engine_cache import prepare_engine
from incomevalue.errors import InputError
from incomevalue.files.bases import SHIPPED, is_shipped, load_basis
from incomevalue.market.bonds import zero_rates
from incomevalue.market.daily import DailyCurves
from incomevalue.market.fit import Recipe
from incomevalue.market.grids import quote_grids
from incomevalue.market.implied import imply_mortality
from incomevalue.market.panel import panels
from incomevalue.market.published import SampleValue, YieldCurve
from incomevalue.market.yields import Treasuries
from incomevalue.messaging.events import Attempt, DaysChanged, FitsMade, GridChanged, PanelsChanged, unpack
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings

_basis = cache(load_basis)


def wire(service: Service, settings: Settings) -> None:
    _basis(settings.basis)
    prepare_engine(service.while_starting)

    def recipes(event: DaysChanged) -> Callable[[date], Recipe]:
        return lambda day: Recipe(
            _basis(event.rules.basis_on(day) or settings.basis), max_error_pct=settings.max_error_pct
        )

    @service.on(PanelsChanged)
    def build_curves(event: PanelsChanged) -> list[FitsMade]:
        return [fit_curves(event, recipes(event))]

    @service.on(GridChanged)  # a stream of its own, so that no curve waits behind it
    def build_mortality(event: GridChanged) -> list[FitsMade]:
        return [fit_mortality(event, recipes(event))]


def fit_curves(event: PanelsChanged, recipe_on: Callable[[date], Recipe]) -> FitsMade:
    supplied, treasuries = {curve.date: curve for curve in event.supplied}, Treasuries(unpack(event.yields))
    daily = DailyCurves(panels(event.all_quotes()), treasuries, supplied, recipe_on, event.rules.spread_days)
    days, curves, attempts = event.days or list(daily.panels), [], []
    for day in days:
        curve, problem, notes = None, None, []
        try:
            if curve := daily.on(day):
                curves.append(_with_sample_table(curve, recipe_on(day).basis))
                notes = [*curve.flags, *daily.notes(curve)]
        except InputError as error:
            curve, problem = None, str(error)
        if day == days[-1] and (curve or problem):  # it takes five more fits, so a history gets it only here and there
            notes += daily.advice(day, curve, map(_basis, SHIPPED))
        if curve or problem or event.afresh:
            attempts.append(Attempt(what="curve", date=day, problem=problem, notes=notes, gone=not (curve or problem)))
    return FitsMade(**event.origin(), fits=[*curves], attempts=attempts)


def _with_sample_table(curve: YieldCurve, in_force: Basis) -> YieldCurve:
    """A supplied curve may name any basis, but a file that was handed in must not make us open another."""
    if curve.basis != in_force.name and not is_shipped(curve.basis):
        raise InputError(f"its basis is neither {in_force.name}, the one in force, nor one of {', '.join(SHIPPED)}")
    table = sample_valuation_table(curve.for_discounting(), _basis(curve.basis), curve.date)
    return curve.model_copy(update={"sample_valuation_table": [SampleValue(**row) for row in table.to_dicts()]})


def fit_mortality(event: GridChanged, recipe_on: Callable[[date], Recipe]) -> FitsMade:
    cells, what = quote_grids(event.all_quotes()), f"{event.market} implied mortality"
    if cells.is_empty():
        gone = [Attempt(what=what, date=date.fromisoformat(name[-10:]), gone=True) for name in event.afresh]
        return FitsMade(**event.origin(), fits=[], attempts=gone)
    day, fits, problem = cells["date"][0], [], None
    try:
        zeros = zero_rates(unpack(event.yields), event.market, day)
        fits.append(imply_mortality(cells, zeros, recipe_on(day).basis).fit)
    except InputError as error:
        problem = str(error)
    return FitsMade(**event.origin(), fits=[*fits], attempts=[Attempt(what=what, date=day, problem=problem)])
