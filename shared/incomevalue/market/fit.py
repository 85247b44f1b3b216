"""The four ways to build a curve that Appendix B of the position paper weighs."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import numpy as np
from scipy.optimize import least_squares

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.assumptions import NO_INTEREST
from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.standard_contracts import YEARS, expected_payments
from incomevalue.defaults import MAX_ERROR_PCT
from incomevalue.errors import InputError
from incomevalue.market.panel import AGES, Panel, Price
from incomevalue.market.published import CellFit, CheckFit, Point, YieldCurve
from incomevalue.market.yields import TERMS, Treasuries

Method = Literal["variable-spread", "fixed-spread", "treasury", "duration"]

#: How much each of the four terms' rates counts at each payment's time.
_INTERPOLATION = np.column_stack([np.interp(YEARS, TERMS, unit) for unit in np.eye(len(TERMS))])
_ONE_RATE = np.ones((len(YEARS), 1))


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
    if recipe.is_fitted and not panel.prices:
        raise InputError(panel.lack)
    treasury_date, treasury = treasuries.on(day)
    payments, premiums = _payments(panel.prices, recipe.basis, day), np.array([price.premium for price in panel.prices])
    if recipe.method == "duration":
        curve = _by_duration(panel, payments, premiums)
    else:
        spreads = _spreads(recipe, payments, premiums, treasury)
        curve = Curve(TERMS, tuple(np.add(treasury.rates, spreads)))

    points = [
        Point.of(term, float(curve.rate(term)), float(treasury.rate(term))) for term in sorted({*TERMS, *curve.terms})
    ]
    errors = _errors(panel.prices, payments, curve)
    cells = [CellFit(**_fit_of(*fit)) for fit in zip(panel.prices, errors, strict=True)]
    if recipe.is_fitted and abs((worst := max(cells, key=lambda c: abs(c.error_pct))).error_pct) > recipe.max_error_pct:
        raise InputError(
            f"the fit misprices {worst.sex} {worst.age} with {worst.certain_years} years certain by "
            f"{worst.error_pct:+.1f}%, over the limit of {recipe.max_error_pct:g}%"
        )
    checked = _errors(panel.checks, _payments(panel.checks, recipe.basis, day), curve)
    return YieldCurve(
        date=day,
        method=recipe.method,
        basis=recipe.basis.name,
        treasury_date=treasury_date,
        thin=recipe.is_fitted and panel.thin,
        made_up=panel.made_up,
        penalty=round(sum(map(abs, errors)), 3) if cells else None,
        points=points,
        cells=cells,
        panel=panel.kind if recipe.is_fitted else None,
        checks=[CheckFit(**_fit_of(*fit)) for fit in zip(panel.checks, checked, strict=True)],
    )


def _payments(prices: Sequence[Price], basis: Basis, day: date) -> Floats:
    """A row for each price, and a column for each month until the last in which any pays."""
    rows = [expected_payments(p.cell, basis, day.year, p.premium if p.cell.refund else None) for p in prices]
    payments: Floats = np.array(rows).reshape(-1, len(YEARS))
    return payments[:, : np.flatnonzero(payments.sum(axis=0)).max(initial=0) + 1]


def _errors(prices: Sequence[Price], payments: Floats, curve: Curve) -> list[float]:
    values = payments @ curve.discount(YEARS[: payments.shape[1]])
    return [100 * (value / price.premium - 1) for value, price in zip(values.tolist(), prices, strict=True)]


def _fit_of(price: Price, error_pct: float) -> dict[str, Any]:
    fit = {"carriers": price.carriers, "premium": round(price.premium, 2), "error_pct": round(error_pct, 4)}
    return price.cell._asdict() | fit


def _spreads(recipe: Recipe, payments: Floats, premiums: Floats, treasury: Curve) -> Floats:
    if not recipe.is_fitted:
        return np.array([recipe.spread or 0.0])
    return _fit(payments, premiums, treasury, _ONE_RATE if recipe.method == "fixed-spread" else _INTERPOLATION)


def _fit(payments: Floats, premiums: Floats, treasury: Curve, weights: Floats) -> Floats:
    """The spreads that minimise the squared relative price errors plus the squared steps between neighbours.

    Twelve prices cannot pin down four free rates: without the steps, 0.1% of noise moves the one-year rate 75 bp.
    """
    years = YEARS[: payments.shape[1]]
    base, weights = treasury.rate(years), weights[: len(years)]
    relative, steps = payments / premiums[:, None], np.diff(np.eye(weights.shape[1]), axis=0)

    def errors(spreads: Floats) -> Floats:
        return np.concatenate([relative @ (1 + base + weights @ spreads) ** -years - 1, steps @ spreads])

    def slopes(spreads: Floats) -> Floats:
        return np.vstack([(relative * -years * (1 + base + weights @ spreads) ** (-years - 1)) @ weights, steps])

    with np.errstate(all="ignore"):
        found = least_squares(
            errors, np.zeros(weights.shape[1]), slopes, method="lm", xtol=1e-12, ftol=1e-14, max_nfev=200
        )
    if not found.success:
        raise InputError("the fit did not converge")
    return np.asarray(found.x)


def _by_duration(panel: Panel, payments: Floats, premiums: Floats) -> Curve:
    """Option 3: each male contract's own flat rate, placed at its duration; those at each age are averaged."""
    knots, years = [], YEARS[: payments.shape[1]]
    male_ages = sorted({price.cell.age for price in panel.prices if price.cell.sex == "M"})
    for age in AGES if panel.kind == "standard" else male_ages or AGES:
        found = []
        for row, price in enumerate(panel.prices):
            if (price.cell.sex, price.cell.age) == ("M", age):
                (rate,) = _fit(payments[[row]], premiums[[row]], NO_INTEREST, _ONE_RATE)
                found.append((np.average(years, weights=payments[row] * (1 + rate) ** -years), rate))
        if not found:
            raise InputError(f"the duration method needs a male cell at age {age}")
        duration, rate = np.mean(found, axis=0)
        knots.append((round(duration, 4), rate))
    terms, rates = zip(*sorted(knots), strict=True)
    return Curve(terms, rates)
