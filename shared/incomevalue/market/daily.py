"""Chooses each day's curve: one that was supplied, one fitted to its quotes, or the last spreads on its Treasuries."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from datetime import date, timedelta

from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.actuarial.mortality import Basis
from incomevalue.errors import InputError
from incomevalue.market.fit import Recipe, build_curve
from incomevalue.market.flags import MAX_COMPARABLE_GAP, flags
from incomevalue.market.panel import Panel
from incomevalue.market.published import YieldCurve
from incomevalue.market.review import suggest_basis
from incomevalue.market.yields import Treasuries


@dataclass
class DailyCurves:
    """Gives the curve of any day from one set of market data, and fits each day's quotes only once on each basis."""

    panels: Mapping[date, Panel]
    treasuries: Treasuries
    supplied: Mapping[date, YieldCurve]
    recipe_on: Callable[[date], Recipe]
    #: For how many days a fit's spreads are carried on to days that have Treasury yields and no curve of their own.
    spread_days: int = 0
    #: The outcome of each fit so far, by its day and the name of its basis.
    _fits: dict[tuple[date, str], YieldCurve | InputError] = field(default_factory=dict)

    def on(self, day: date) -> YieldCurve | None:
        """Return the day's curve, or None if the day has nothing to make one from.

        If the day's data cannot be used, and there are no spreads to carry, the fit's InputError is raised.
        """
        recipe = self.recipe_on(day)
        curve = self.supplied.get(day)
        if curve is None:
            curve = self._own_or_carried(day, recipe)
        elif not curve.basis:
            curve = curve.model_copy(update={"basis": recipe.basis.name})
        if curve is None:
            return None
        return curve.model_copy(update={"flags": flags(curve)})

    def for_valuation(self, on: date, other_bases: Sequence[Basis]) -> tuple[YieldCurve | None, list[str]]:
        """Return the latest curve of the week up to a valuation date, and the reasons why later days have none."""
        # A curve that needs no quotes can be made for any day, and itself looks back a week for Treasury yields.
        days_back = MAX_AGE.days if self.recipe_on(on).is_fitted else 0
        refusals: list[str] = []
        for day in (on, *_days_before(on, days_back)):
            try:
                if curve := self.on(day):
                    return curve, refusals
            except InputError as error:
                refusals += [f"no curve for {day}: {error}", *self.advice(day, None, other_bases)]
        return None, refusals

    def before(self, day: date) -> YieldCurve | None:
        """Return the last curve before a day, if it is near enough to compare with."""
        for earlier in _days_before(day, MAX_COMPARABLE_GAP.days):
            with suppress(InputError):
                if curve := self.on(earlier):
                    return curve
        return None

    def notes(self, curve: YieldCurve) -> list[str]:
        """Describe what was assumed or passed over on the curve's day, which the curve itself does not show."""
        notes = []
        if supplied := self.supplied.get(curve.date):
            if not supplied.basis:
                notes.append(f"it names no basis, and is taken to go with {curve.basis}")
            if curve.date in self.panels:
                notes.append("it was supplied, so the day's quotes are not fitted")
        else:
            own_fit = self._fits.get((curve.date, curve.basis))
            if isinstance(own_fit, InputError):
                notes.append(f"the day's own quotes are not used: {own_fit}")
        return notes

    def advice(self, day: date, curve: YieldCurve | None, other_bases: Iterable[Basis]) -> list[str]:
        """Suggest a basis that fits far better the quotes behind a day's curve or, with no curve, its refusal."""
        quote_day = curve.spreads_date if curve and curve.spreads_date else day
        recipe = self.recipe_on(day)
        if day in self.supplied or quote_day not in self.panels or not recipe.is_fitted:
            return []
        return suggest_basis(quote_day, self.panels[quote_day], self.treasuries, recipe.basis, other_bases)

    def _own_or_carried(self, day: date, recipe: Recipe) -> YieldCurve | None:
        if recipe.is_fitted and day not in self.panels:
            return self._carried(day, recipe)
        own_fit = self._fit(day, recipe)
        if isinstance(own_fit, YieldCurve):
            return own_fit
        if carried := self._carried(day, recipe):
            return carried
        raise copy(own_fit)

    def _fit(self, day: date, recipe: Recipe) -> YieldCurve | InputError:
        """Return the curve from the day's own data, or the error that says why there is none."""
        key = (day, recipe.basis.name)
        if key not in self._fits:
            try:
                self._fits[key] = build_curve(day, self.panels.get(day, Panel()), self.treasuries, recipe)
            except InputError as error:
                self._fits[key] = copy(error)  # a copy has no traceback, which would keep the fit's arrays in memory
        return self._fits[key]

    def _carried(self, day: date, recipe: Recipe) -> YieldCurve | None:
        """Return the day's Treasury rates plus the last fitted spreads, if those are recent enough.

        Spreads belong with a basis, so the earlier quotes are fitted on this day's. A supplied curve ends the carry.
        """
        if not self.treasuries.has(day):
            return None
        for earlier in _days_before(day, self.spread_days):
            if earlier in self.supplied:
                return None
            if earlier not in self.panels:
                continue
            fitted = self._fit(earlier, recipe)
            if isinstance(fitted, YieldCurve):
                _, treasury = self.treasuries.on(day)
                points = [point.with_treasury(float(treasury.rate(point.term_years))) for point in fitted.points]
                return fitted.model_copy(
                    update={"date": day, "treasury_date": day, "spreads_date": earlier, "points": points}
                )
        return None


def _days_before(day: date, count: int) -> Iterable[date]:
    """Yield so many days before this one, the latest first."""
    for back in range(1, count + 1):
        yield day - timedelta(back)
