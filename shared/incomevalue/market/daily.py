"""Which curve each day has: one that was supplied, one fitted to its quotes, or the last spreads on its Treasuries."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta

from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.actuarial.mortality import Basis
from incomevalue.errors import InputError
from incomevalue.market.fit import Recipe, build_curve
from incomevalue.market.flags import COMPARABLE, flags
from incomevalue.market.panel import Panel
from incomevalue.market.published import YieldCurve
from incomevalue.market.review import better_basis
from incomevalue.market.yields import Treasuries


@dataclass
class DailyCurves:
    panels: Mapping[date, Panel]
    treasuries: Treasuries
    supplied: Mapping[date, YieldCurve]
    recipe_on: Callable[[date], Recipe]
    spread_days: int = 0
    _fits: dict[tuple[date, str], YieldCurve | str] = field(default_factory=dict)

    def on(self, day: date) -> YieldCurve | None:
        """None if the day has nothing to make one from; InputError if what it has will not do."""
        recipe = self.recipe_on(day)
        if curve := self.supplied.get(day):
            curve = curve.model_copy(update={"basis": curve.basis or recipe.basis.name})
        else:
            own = self._fit(day, recipe) if day in self.panels or not recipe.is_fitted else None
            curve = own if isinstance(own, YieldCurve) else self._carried(day, recipe)
            if curve is None and isinstance(own, str):
                raise InputError(own)
        return curve and curve.model_copy(update={"flags": flags(curve)})

    def for_run(self, on: date, bases: Iterable[Basis]) -> tuple[YieldCurve | None, list[str]]:
        """The one that a valuation takes, the latest of the week up to its date; and why later days have none."""
        refusals, bases = list[str](), list(bases)
        for day in (on - timedelta(back) for back in range(MAX_AGE.days + 1 if self.recipe_on(on).is_fitted else 1)):
            try:
                if curve := self.on(day):
                    return curve, refusals
            except InputError as error:
                refusals += [f"no curve for {day}: {error}", *self.advice(day, None, bases)]
        return None, refusals

    def before(self, day: date) -> YieldCurve | None:
        """The last curve before a day, if it is near enough to compare with."""
        for back in range(1, COMPARABLE.days + 1):
            with suppress(InputError):
                if curve := self.on(day - timedelta(back)):
                    return curve
        return None

    def notes(self, curve: YieldCurve) -> list[str]:
        """What was there for the curve's day, or was missing, that the curve itself does not show."""
        if given := self.supplied.get(curve.date):
            notes = {
                f"it names no basis, and is taken to go with {curve.basis}": not given.basis,
                "it was supplied, so the day's quotes are not fitted": curve.date in self.panels,
            }
            return [note for note, applies in notes.items() if applies]
        own = self._fits.get((curve.date, curve.basis))
        return [f"the day's own quotes are not used: {own}"] if isinstance(own, str) else []

    def advice(self, day: date, curve: YieldCurve | None, bases: Iterable[Basis]) -> list[str]:
        """On the quotes behind a day's curve, or behind its refusal."""
        quoted = (curve and curve.spreads_date) or day
        if day in self.supplied or quoted not in self.panels or not self.recipe_on(day).is_fitted:
            return []
        return better_basis(quoted, self.panels[quoted], self.treasuries, self.recipe_on(day).basis, bases)

    def _fit(self, day: date, recipe: Recipe) -> YieldCurve | str:
        """The curve, or why there is none."""
        if (key := (day, recipe.basis.name)) not in self._fits:
            try:
                self._fits[key] = build_curve(day, self.panels.get(day, Panel()), self.treasuries, recipe)
            except InputError as error:
                self._fits[key] = str(error)
        return self._fits[key]

    def _carried(self, day: date, recipe: Recipe) -> YieldCurve | None:
        """Spreads belong with a basis, so the old quotes are fitted on this day's. A supplied curve ends the carry."""
        for earlier in (day - timedelta(back) for back in range(1, self.spread_days + 1)):
            if earlier in self.supplied or not self.treasuries.has(day):
                break
            if earlier in self.panels and isinstance(fitted := self._fit(earlier, recipe), YieldCurve):
                _, treasury = self.treasuries.on(day)
                points = [point.over(float(treasury.rate(point.term_years))) for point in fitted.points]
                moved = {"date": day, "treasury_date": day, "spreads_date": earlier, "points": points}
                return fitted.model_copy(update=moved)
        return None
