"""Prices zero-coupon bonds: from a day's zero rates, or from the Longstaff-Schwartz model fitted to those.

Equation numbers and symbols are those of Jiang, Milevsky and Promislow (2001). `years` is their tau.
"""

from datetime import date
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.optimize import least_squares, nnls

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.errors import MarketDataError
from incomevalue.market.yields import recent

#: The maturities that the paper fits (section 4.1), from three months on.
PAPER_TERMS = (0.25, 0.5, 1, 2, 3, 5, 7, 10, 30)
#: The lower and the upper bounds on the logs of the shape parameters: alpha, delta, beta and nu. Equations 14 and 15
#: divide by beta - alpha, so those two are kept apart.
LOG_SHAPE_BOUNDS = np.log([[1e-5, 1e-3, 1.0, 1e-2], [0.5, 5.0, 20.0, 30.0]])
#: The values of alpha, delta, beta and nu that are tried, in every combination, as places to start a search.
_TRIAL_SHAPES = ((1e-3, 1e-2, 0.1), (0.03, 0.15, 0.6), (1.5, 8), (0.3, 2, 10))
_SEARCHES = 3


class ZeroRates(NamedTuple):
    """Holds one day's zero rates, as continuously compounded fractions, at terms in years."""

    day: date
    terms: Floats
    rates: Floats

    def price(self, years: Floats) -> Floats:
        """Return the price of a dollar due at each time. Rates are linear between the terms, and flat outside them."""
        return np.exp(-np.interp(years, self.terms, self.rates) * years)


def zero_rates(yields: pl.DataFrame, market: str, on: date, *, all_terms: bool = False) -> ZeroRates:
    """Return the latest zero rates in the week up to a date that have four terms or more, out to ten years.

    They are that day's published zero rates if it has any, and are otherwise bootstrapped from its par yields.
    Published rates are cut down to the paper's terms, if they have all of those, unless `all_terms` is set.
    """
    # `par` sorts before `zero`, so a day's zero rates come after its par yields.
    curves = recent(yields, market, on).sort("date", "kind", "term_years").partition_by("date", "kind")
    usable = [curve for curve in curves if curve.height >= 4 and curve["term_years"][-1] >= 10]
    if not usable:
        raise MarketDataError(
            f"no {market} government yields, at four terms or more out to ten years, "
            f"on {on} or in the {MAX_AGE.days} days before"
        )
    latest = usable[-1]
    terms = latest["term_years"].to_numpy()
    rates = latest["rate_pct"].to_numpy() / 100
    if latest["kind"][0] == "par":
        rates = bootstrap(terms, rates)
    elif not all_terms and np.isin(PAPER_TERMS, terms).all():
        rates = np.interp(PAPER_TERMS, terms, rates)
        terms = np.array(PAPER_TERMS, dtype=float)
    return ZeroRates(latest["date"][0], terms, rates)


def bootstrap(terms: Floats, par_yields: Floats) -> Floats:
    """Return the zero rates at the same terms. The bonds pay twice a year, and par yields are linear between terms."""
    coupon_times = np.arange(1, 2 * terms[-1] + 1) / 2
    zero_prices: list[float] = []
    for coupon in np.interp(coupon_times, terms, par_yields) / 2:
        earlier_coupons = coupon * sum(zero_prices)
        zero_prices.append((1 - earlier_coupons) / (1 + coupon))
    if min(zero_prices) <= 0:
        raise MarketDataError("these par yields give a bond a price below zero; check them")
    of_bonds = np.interp(terms, coupon_times, -np.log(zero_prices) / coupon_times)
    of_bills = 2 * np.log1p(par_yields / 2)  # under six months there is no coupon, so only the compounding changes
    return np.where(terms < 0.5, of_bills, of_bonds)


class LongstaffSchwartz(NamedTuple):
    """Holds the two-factor model of equations 6 to 9.

    The factor x drifts at gamma - delta x, and the factor y at eta - nu y. The first four fields set the shape of the
    yield curve. Given those, zero rates are linear in the last four, which set its level.
    """

    alpha: float
    delta: float
    beta: float
    nu: float
    gamma: float
    eta: float
    x: float
    y: float

    @property
    def short_rate(self) -> float:
        """Return r, by equation 8."""
        return self.alpha * self.x + self.beta * self.y

    @property
    def variance(self) -> float:
        """Return V, the variance of the short rate, by equation 9."""
        return self.alpha**2 * self.x + self.beta**2 * self.y

    def log_price(self, years: Floats) -> Floats:
        """Return the log of G, the price of a zero-coupon bond, by equation 11."""
        alpha, delta, beta, nu, gamma, eta, *_ = self
        phi = np.sqrt(2 * alpha + delta**2)  # equation 16
        psi = np.sqrt(2 * beta + nu**2)  # equation 17
        kappa = gamma * (delta + phi) + eta * (nu + psi)  # equation 18
        log_a, scaled_a = _equation_12(phi, delta, years)
        log_b, scaled_b = _equation_12(psi, nu, years)  # equation 13 has the same form
        c = (alpha * phi * scaled_b - beta * psi * scaled_a) / (phi * psi * (beta - alpha))  # equation 14
        d = (psi * scaled_a - phi * scaled_b) / (phi * psi * (beta - alpha))  # equation 15
        return np.asarray(2 * gamma * log_a + 2 * eta * log_b + kappa * years + c * self.short_rate + d * self.variance)

    def price(self, years: Floats) -> Floats:
        return np.exp(self.log_price(years))


def _equation_12(phi: float, delta: float, years: Floats) -> tuple[Floats, Floats]:
    """Return log A, and A scaled by exp(phi tau) - 1, as equations 14 and 15 need it.

    The printed form overflows at long terms. Divided through by 2 phi exp(phi tau), it has only falling exponentials:
    A = exp(-phi tau) / (1 + excess), where excess = (delta - phi) (1 - exp(-phi tau)) / (2 phi).
    """
    one_minus_decay = -np.expm1(-phi * years)
    excess = (delta - phi) * one_minus_decay / (2 * phi)
    return -phi * years - np.log1p(excess), one_minus_decay / (1 + excess)


def fit_bonds(zeros: ZeroRates) -> LongstaffSchwartz:
    """Fit the model to the zero rates by least squares.

    The four level parameters are solved for directly, so only the four shape parameters are searched. The search is
    run from each of the best few trial shapes.
    """

    def best_with_shape(log_shape: Floats) -> tuple[LongstaffSchwartz, Floats]:
        """Return the best model of this shape, and its errors in basis points."""
        shape = np.exp(log_shape)
        # This is four models at once, each with one level parameter at 1 and the others at 0.
        unit_models = LongstaffSchwartz(*shape, *np.eye(4)[:, :, None])
        rates_per_unit = (-unit_models.log_price(zeros.terms) / zeros.terms).T
        levels, _ = nnls(rates_per_unit, zeros.rates)
        return LongstaffSchwartz(*shape, *levels), 1e4 * (rates_per_unit @ levels - zeros.rates)

    def errors_bp(log_shape: Floats) -> Floats:
        return best_with_shape(log_shape)[1]

    trials = np.log(list(product(*_TRIAL_SHAPES)))
    starts = sorted(trials, key=lambda trial: np.sum(errors_bp(trial) ** 2))[:_SEARCHES]
    solutions = [
        least_squares(errors_bp, start, bounds=tuple(LOG_SHAPE_BOUNDS), ftol=1e-5, max_nfev=60) for start in starts
    ]
    best = min(solutions, key=lambda solution: solution.cost)
    return best_with_shape(best.x)[0]
