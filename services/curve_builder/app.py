"""curve-builder subscribes to changed quotes, and answers with fits."""

from datetime import date
from functools import partial

from curve_builder.fitting import cached_basis, fit_curves, fit_mortality
from incomevalue.market.fit import Recipe
from incomevalue.market.rules import CurveRules
from incomevalue.messaging.app import ServiceApp
from incomevalue.messaging.events import BUILDER, FitsMade, GridChanged, PanelsChanged
from incomevalue.messaging.settings import Settings


def create_app(settings: Settings) -> ServiceApp:
    cached_basis(settings.basis)  # a bad setting should stop the start, and not fail each message
    app = ServiceApp(BUILDER, settings)
    broker = app.broker

    def recipe_on(rules: CurveRules, day: date) -> Recipe:
        basis = cached_basis(rules.basis_on(day) or settings.basis)
        return Recipe(basis, max_error_pct=settings.max_error_pct)

    @broker.subscriber(stream=app.new(PanelsChanged))
    @broker.subscriber(stream=app.abandoned(PanelsChanged))
    def build_curves(event: PanelsChanged) -> FitsMade:
        return fit_curves(event, partial(recipe_on, event.rules))

    # Grids have a stream of their own, so that no curve waits behind one.
    @broker.subscriber(stream=app.new(GridChanged))
    @broker.subscriber(stream=app.abandoned(GridChanged))
    def build_mortality(event: GridChanged) -> FitsMade:
        return fit_mortality(event, partial(recipe_on, event.rules))

    return app
