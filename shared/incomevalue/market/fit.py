"""The four ways to build a curve that Appendix B of the position paper weighs."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
from scipy.optimize import least_squares

from incomevalue.actuarial.cells import YEARS, expected_payments
from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.schedule import Floats
from incomevalue.errors import InputError
from incomevalue.market.panel import AGES, Panel
from incomevalue.market.published import CellFit, Point, YieldCurve
from incomevalue.market.yields import TERMS, Treasuries

Method = Literal["variable-spread", "fixed-spread", "treasury", "duration"]
MAX_ERROR_PCT = 5.0

#: How much each of the four terms' rates counts at each payment's time.
_INTERPOLATION = np.column_stack([np.interp(YEARS, TERMS, unit) for unit in np.eye(len(TERMS))])


@dataclass(frozen=True)
class Recipe:
    basis: Basis
    method: Method = "variable-spread"
    #: For `fixed-spread`, a fraction; fitted if None.
    spread: float | None = None
    #: A fitted curve that misprices any cell by more than this is refused.
    max_error_pct: float = MAX_ERROR_PCT

    def __post_init__(self) -> None:
        if self.spread is not None and self.method != "fixed-spread":
            raise InputError(f"a spread goes with the method fixed-spread, not {self.method}")

    @property
    def is_fitted(self) -> bool:
        return self.method != "treasury" and self.spread is None


def build_curve(day: date, panel: Panel, treasuries: Treasuries, recipe: Recipe) -> YieldCurve:
    """The day's curve, or InputError saying why there is none."""
    if recipe.is_fitted:
        panel.check()
    treasury_date, treasury = treasuries.on(day)
    payments = np.array([expected_payments(p.cell, recipe.basis, day.year) for p in panel.prices]).reshape(
        -1, len(YEARS)
    )
    premiums = np.array([price.premium for price in panel.prices])
    if recipe.method == "duration":
        curve = _by_duration(panel, payments, premiums)
    else:
        spreads = _spreads(recipe, payments, premiums, treasury.rate(YEARS))
        curve = Curve(TERMS, tuple(np.add(treasury.rates, spreads)))

    points = [
        Point.of(term, float(curve.rate(term)), float(treasury.rate(term))) for term in sorted({*TERMS, *curve.terms})
    ]
    errors = 100 * (payments @ curve.discount(YEARS) / premiums - 1)
    cells = [
        CellFit(
            **price.cell._asdict(), carriers=price.carriers, premium=round(price.premium, 2), error_pct=round(error, 4)
        )
        for price, error in zip(panel.prices, errors.tolist(), strict=True)
    ]
    if recipe.is_fitted and abs((worst := max(cells, key=lambda c: abs(c.error_pct))).error_pct) > recipe.max_error_pct:
        raise InputError(
            f"the fit misprices {worst.sex} {worst.age} with {worst.certain_years} years certain by "
            f"{worst.error_pct:+.1f}%, over the limit of {recipe.max_error_pct:g}%"
        )
    return YieldCurve(
        date=day,
        method=recipe.method,
        basis=recipe.basis.name,
        treasury_date=treasury_date,
        thin=recipe.is_fitted and panel.thin,
        made_up=panel.made_up,
        penalty=round(float(np.abs(errors).sum()), 3) if cells else None,
        points=points,
        cells=cells,
    )


def _spreads(recipe: Recipe, payments: Floats, premiums: Floats, treasury: Floats) -> Floats:
    if not recipe.is_fitted:
        return np.array([recipe.spread or 0.0])
    if recipe.method == "fixed-spread":
        return _fit(payments, premiums, treasury, np.ones((len(YEARS), 1)))
    return _fit(payments, premiums, treasury, _INTERPOLATION)


def _fit(payments: Floats, premiums: Floats, base: Floats, weights: Floats) -> Floats:
    """The spreads that minimise the squared relative price errors plus the squared steps between neighbours.

    Twelve prices cannot pin down four free rates: without the steps, 0.1% of noise moves the one-year rate 75 bp.
    """
    relative, steps = payments / premiums[:, None], np.diff(np.eye(weights.shape[1]), axis=0)

    def errors(spreads: Floats) -> Floats:
        return np.concatenate([relative @ (1 + base + weights @ spreads) ** -YEARS - 1, steps @ spreads])

    def slopes(spreads: Floats) -> Floats:
        return np.vstack([(relative * -YEARS * (1 + base + weights @ spreads) ** (-YEARS - 1)) @ weights, steps])

    with np.errstate(all="ignore"):
        found = least_squares(
            errors, np.zeros(weights.shape[1]), slopes, method="lm", xtol=1e-12, ftol=1e-14, max_nfev=200
        )
    if not found.success:
        raise InputError("the fit did not converge")
    return np.asarray(found.x)


def _by_duration(panel: Panel, payments: Floats, premiums: Floats) -> Curve:
    """Option 3: each male contract's own flat rate, placed at its duration; the two at each age are averaged."""
    knots = []
    for age in AGES:
        found = []
        for row, price in enumerate(panel.prices):
            if (price.cell.sex, price.cell.age) == ("M", age):
                (rate,) = _fit(payments[[row]], premiums[[row]], np.zeros_like(YEARS), np.ones((len(YEARS), 1)))
                found.append((np.average(YEARS, weights=payments[row] * (1 + rate) ** -YEARS), rate))
        if not found:
            raise InputError(f"the duration method needs a male cell at age {age}")
        duration, rate = np.mean(found, axis=0)
        knots.append((round(duration, 4), rate))
    terms, rates = zip(*sorted(knots), strict=True)
    return Curve(terms, rates)
