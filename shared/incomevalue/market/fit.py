"""Builds a day's curve, in any of the four ways that Appendix B of the position paper weighs.

Its option 1 is the method `treasury`, 2a is `fixed-spread`, 2b is `variable-spread` and 3 is `duration`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, TypeVar

import numpy as np
from scipy.optimize import least_squares

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.assumptions import NO_INTEREST
from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.standard_contracts import PAYMENT_TIMES, expected_payments
from incomevalue.defaults import MAX_ERROR_PCT
from incomevalue.errors import ArgumentError, MarketDataError
from incomevalue.market.panel import PANEL_AGES, Panel, Price
from incomevalue.market.published import CellFit, CheckFit, Point, YieldCurve
from incomevalue.market.yields import TERMS, Treasuries

Method = Literal["variable-spread", "fixed-spread", "treasury", "duration"]
Fit = TypeVar("Fit", bound=CellFit)

#: How much each fitted spread counts at each payment's time, as [month, spread]. The first has a spread for each of
#: the four terms, with linear interpolation between them. The second has one spread for all times.
_WEIGHTS_BY_TERM = np.column_stack([np.interp(PAYMENT_TIMES, TERMS, unit) for unit in np.eye(len(TERMS))])
_WEIGHTS_OF_ONE_SPREAD = np.ones((len(PAYMENT_TIMES), 1))


@dataclass(frozen=True)
class Recipe:
    """Says how a curve is to be built."""

    basis: Basis
    method: Method = "variable-spread"
    #: The spread for the method `fixed-spread`, as a fraction. If it is None, it is fitted.
    spread: float | None = None
    #: A fitted curve that misprices any cell by more than this is refused.
    max_error_pct: float = MAX_ERROR_PCT

    def __post_init__(self) -> None:
        if self.spread is not None and self.method != "fixed-spread":
            raise ArgumentError(f"a spread goes with the method fixed-spread, not {self.method}")

    @property
    def is_fitted(self) -> bool:
        """Say whether the curve depends on quotes, and not on Treasury yields alone."""
        return self.method != "treasury" and self.spread is None


def build_curve(day: date, panel: Panel, treasuries: Treasuries, recipe: Recipe) -> YieldCurve:
    """Return the day's curve, with how well it prices the panel, or raise an InputError that says why there is none."""
    if recipe.is_fitted and not panel.prices:
        raise MarketDataError(panel.why_empty)
    treasury_date, treasury = treasuries.on(day)
    payments = _payments(panel.prices, recipe.basis, day)
    curve = _solve(recipe, panel, payments, treasury)

    terms = sorted({*TERMS, *curve.terms})
    points = [Point.of(term, float(curve.rate(term)), float(treasury.rate(term))) for term in terms]
    errors = _price_errors_pct(panel.prices, payments, curve)
    cells = _published_fits(CellFit, panel.prices, errors)
    if recipe.is_fitted:
        _refuse_a_poor_fit(cells, recipe.max_error_pct)
    check_errors = _price_errors_pct(panel.checks, _payments(panel.checks, recipe.basis, day), curve)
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
        checks=_published_fits(CheckFit, panel.checks, check_errors),
    )


def _solve(recipe: Recipe, panel: Panel, payments: Floats, treasury: Curve) -> Curve:
    """Return the rates that the recipe's method gives."""
    premiums = np.array([price.premium for price in panel.prices])
    if recipe.method == "duration":
        return _by_duration(panel, payments, premiums)
    if not recipe.is_fitted:
        spreads = np.array([recipe.spread or 0.0])
    elif recipe.method == "fixed-spread":
        spreads = _fit_spreads(payments, premiums, treasury, _WEIGHTS_OF_ONE_SPREAD)
    else:
        spreads = _fit_spreads(payments, premiums, treasury, _WEIGHTS_BY_TERM)
    return Curve(TERMS, tuple(np.add(treasury.rates, spreads)))


def _payments(prices: Sequence[Price], basis: Basis, day: date) -> Floats:
    """Return the expected payments as [price, month], up to the last month in which any of the contracts pays."""
    rows = []
    for price in prices:
        # Only a refund depends on the premium. Without it, the other cells' payments are cached from day to day.
        premium = price.premium if price.cell.refund else None
        rows.append(expected_payments(price.cell, basis, day.year, premium))
    payments: Floats = np.array(rows).reshape(-1, len(PAYMENT_TIMES))
    last_month = np.flatnonzero(payments.sum(axis=0)).max(initial=0)
    return payments[:, : last_month + 1]


def _years_of(payments: Floats) -> Floats:
    """Return the time in years of each column of `_payments`."""
    return PAYMENT_TIMES[: payments.shape[1]]


def _price_errors_pct(prices: Sequence[Price], payments: Floats, curve: Curve) -> list[float]:
    """Return how far the curve values each contract above its premium."""
    values = payments @ curve.discount(_years_of(payments))
    return [100 * (value / price.premium - 1) for value, price in zip(values.tolist(), prices, strict=True)]


def _published_fits(kind: type[Fit], prices: Sequence[Price], errors_pct: Sequence[float]) -> list[Fit]:
    return [
        kind(
            **price.cell._asdict(), carriers=price.carriers, premium=round(price.premium, 2), error_pct=round(error, 4)
        )
        for price, error in zip(prices, errors_pct, strict=True)
    ]


def _refuse_a_poor_fit(cells: Sequence[CellFit], max_error_pct: float) -> None:
    worst = max(cells, key=lambda cell: abs(cell.error_pct))
    if abs(worst.error_pct) > max_error_pct:
        raise MarketDataError(
            f"the fit misprices {worst.sex} {worst.age} with {worst.certain_years} years certain by "
            f"{worst.error_pct:+.1f}%, over the limit of {max_error_pct:g}%"
        )


def _fit_spreads(payments: Floats, premiums: Floats, base: Curve, weights: Floats) -> Floats:
    """Return the spreads over `base` that minimise the squared relative price errors plus the squared steps.

    A step is the difference between neighbouring spreads. Twelve prices cannot pin down four free rates: without the
    steps, noise of 0.1% in the prices moves the one-year rate by 75 basis points.
    """
    years = _years_of(payments)
    base_rates = base.rate(years)
    weights = weights[: len(years)]
    spread_count = weights.shape[1]
    payments_per_dollar = payments / premiums[:, None]
    steps = np.diff(np.eye(spread_count), axis=0)  # `steps @ spreads` gives the steps

    def one_plus_rates(spreads: Floats) -> Floats:
        return 1 + base_rates + weights @ spreads

    def residuals(spreads: Floats) -> Floats:
        price_errors = payments_per_dollar @ one_plus_rates(spreads) ** -years - 1
        return np.concatenate([price_errors, steps @ spreads])

    def jacobian(spreads: Floats) -> Floats:
        slopes_by_month = payments_per_dollar * -years * one_plus_rates(spreads) ** (-years - 1)
        return np.vstack([slopes_by_month @ weights, steps])

    with np.errstate(all="ignore"):
        solution = least_squares(
            residuals, np.zeros(spread_count), jacobian, method="lm", xtol=1e-12, ftol=1e-14, max_nfev=200
        )
    if not solution.success:
        raise MarketDataError("the fit did not converge")
    return np.asarray(solution.x)


def _by_duration(panel: Panel, payments: Floats, premiums: Floats) -> Curve:
    """Place each male contract's own flat rate at its duration. The contracts at each age are averaged into a point."""
    male_rows_by_age: dict[int, list[int]] = {}
    for row, price in enumerate(panel.prices):
        if price.cell.sex == "M":
            male_rows_by_age.setdefault(price.cell.age, []).append(row)
    ages: Sequence[int] = PANEL_AGES
    if panel.kind == "available" and male_rows_by_age:
        ages = sorted(male_rows_by_age)

    points = []
    for age in ages:
        if age not in male_rows_by_age:
            raise MarketDataError(f"the duration method needs a male cell at age {age}")
        contracts = [_duration_and_flat_rate(payments[[row]], premiums[[row]]) for row in male_rows_by_age[age]]
        duration, rate = np.mean(contracts, axis=0)
        points.append((round(duration, 4), rate))
    terms, rates = zip(*sorted(points), strict=True)
    return Curve(terms, rates)


def _duration_and_flat_rate(payments: Floats, premiums: Floats) -> tuple[float, float]:
    """Return the Macaulay duration of a single contract, and the flat rate at which it is worth its premium."""
    years = _years_of(payments)
    (rate,) = _fit_spreads(payments, premiums, NO_INTEREST, _WEIGHTS_OF_ONE_SPREAD)
    present_values = payments[0] * (1 + rate) ** -years
    return float(np.average(years, weights=present_values)), rate
