"""curve-builder subscribes to changed quotes, and answers with fits."""

from datetime import date
from functools import partial

from curve_builder.fitting import cached_basis, fit_curves, fit_mortality
from incomevalue.engine_cache import prepare_engine
from incomevalue.market.fit import Recipe
from incomevalue.market.rules import CurveRules
from incomevalue.messaging.events import FitsMade, GridChanged, PanelsChanged
from incomevalue.messaging.service import Service
from incomevalue.messaging.settings import Settings


def subscribe(service: Service, settings: Settings) -> None:
    cached_basis(settings.basis)  # a bad setting should stop the start, and not fail each message
    prepare_engine(service.while_starting)

    def recipe_on(rules: CurveRules, day: date) -> Recipe:
        basis = cached_basis(rules.basis_on(day) or settings.basis)
        return Recipe(basis, max_error_pct=settings.max_error_pct)

    @service.on(PanelsChanged)
    def build_curves(event: PanelsChanged) -> list[FitsMade]:
        return [fit_curves(event, partial(recipe_on, event.rules))]

    @service.on(GridChanged)  # grids have a stream of their own, so that no curve waits behind one
    def build_mortality(event: GridChanged) -> list[FitsMade]:
        return [fit_mortality(event, partial(recipe_on, event.rules))]
