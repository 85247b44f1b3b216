from incomevalue.actuarial.cells import sample_valuation_table
from incomevalue.errors import InputError
from incomevalue.files.bases import load_basis
from incomevalue.market.bonds import zero_rates
from incomevalue.market.fit import Recipe, build_curve
from incomevalue.market.implied import imply_mortality, quote_grids
from incomevalue.market.panel import panels
from incomevalue.market.published import SampleValue, YieldCurve
from incomevalue.market.yields import Treasuries
from incomevalue.messaging.events import Attempt, FitsMade, GridChanged, PanelsChanged, unpack
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings


def wire(service: Service, settings: Settings) -> None:
    recipe = Recipe(load_basis(settings.basis), max_error_pct=settings.max_error_pct)

    @service.on(PanelsChanged)
    def build_curves(event: PanelsChanged) -> list[FitsMade]:
        return [fit_curves(event, recipe)]

    @service.on(GridChanged)  # a stream of its own, so that no curve waits behind it
    def fit_mortality(event: GridChanged) -> list[FitsMade]:
        cells = quote_grids(unpack(event.quotes))
        day, fits, problem = cells["date"][0], [], None
        try:
            fits.append(imply_mortality(cells, zero_rates(unpack(event.yields), event.market, day), recipe.basis))
        except InputError as error:
            problem = str(error)
        attempt = Attempt(what=f"{event.market} implied mortality", date=day, problem=problem)
        return [FitsMade(**event.origin(), fits=[*fits], attempts=[attempt])]


def fit_curves(event: PanelsChanged, recipe: Recipe) -> FitsMade:
    treasuries, curves, attempts = Treasuries(unpack(event.yields)), [], []
    for day, panel in panels(unpack(event.quotes)).items():
        problem = None
        try:
            curves.append(_with_sample_table(build_curve(day, panel, treasuries, recipe), recipe))
        except InputError as error:
            problem = str(error)
        attempts.append(Attempt(what="curve", date=day, problem=problem))
    return FitsMade(**event.origin(), fits=[*curves], attempts=attempts)


def _with_sample_table(curve: YieldCurve, recipe: Recipe) -> YieldCurve:
    table = sample_valuation_table(curve.for_discounting(), recipe.basis, curve.date)
    return curve.model_copy(update={"sample_valuation_table": [SampleValue(**row) for row in table.to_dicts()]})
