"""Zero-coupon bonds: a day's zero rates, and the Longstaff-Schwartz model fitted to them.

Equation numbers are those of Jiang, Milevsky and Promislow (2001).
"""

from datetime import date
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.optimize import least_squares, nnls

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.curve import MAX_AGE
from incomevalue.errors import InputError
from incomevalue.market.yields import recent

#: The maturities that the paper fits (section 4.1), from three months.
PAPER_TERMS = (0.25, 0.5, 1, 2, 3, 5, 7, 10, 30)
#: Bounds on the logs of alpha, delta, beta and nu. Equation 11 needs alpha and beta kept apart.
SHAPE_BOUNDS = np.log([[1e-5, 1e-3, 1.0, 1e-2], [0.5, 5.0, 20.0, 30.0]])


class ZeroRates(NamedTuple):
    """Continuously compounded, as fractions."""

    day: date
    terms: Floats
    rates: Floats

    def price(self, years: Floats) -> Floats:
        """From the plain curve: linear between the terms, and flat outside them."""
        return np.exp(-np.interp(years, self.terms, self.rates) * years)


def zero_rates(yields: pl.DataFrame, market: str, on: date, *, all_terms: bool = False) -> ZeroRates:
    """The latest day's that reach ten years: published zero rates if there are any, else bootstrapped par yields."""
    days = recent(yields, market, on).sort("date", "kind", "term_years").partition_by("date", "kind")
    usable = [day for day in days if day.height >= 4 and day["term_years"][-1] >= 10]
    if not usable:
        raise InputError(
            f"no {market} government yields, at four terms or more out to ten years, "
            f"on {on} or in the {MAX_AGE.days} days before"
        )
    day = usable[-1]
    terms, rates = day["term_years"].to_numpy(), day["rate_pct"].to_numpy() / 100
    if day["kind"][0] == "par":
        rates = bootstrap(terms, rates)
    elif not all_terms and np.isin(PAPER_TERMS, terms).all():
        terms, rates = np.array(PAPER_TERMS, dtype=float), np.interp(PAPER_TERMS, terms, rates)
    return ZeroRates(day["date"][0], terms, rates)


def bootstrap(terms: Floats, par_yields: Floats) -> Floats:
    """Zero rates at the same terms, from bonds that pay twice a year with par yields linear between the terms."""
    coupon_dates = np.arange(1, 2 * terms[-1] + 1) / 2
    prices: list[float] = []
    for coupon in np.interp(coupon_dates, terms, par_yields) / 2:
        prices.append((1 - coupon * sum(prices)) / (1 + coupon))
    if min(prices) <= 0:
        raise InputError("these par yields give a bond a price below zero; check them")
    zeros = np.interp(terms, coupon_dates, -np.log(prices) / coupon_dates)
    return np.where(terms < 0.5, 2 * np.log1p(par_yields / 2), zeros)


class LongstaffSchwartz(NamedTuple):
    """Equations 6 to 9. The short rate is alpha x + beta y, and its variance alpha² x + beta² y."""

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
        return self.alpha * self.x + self.beta * self.y

    @property
    def variance(self) -> float:
        return self.alpha**2 * self.x + self.beta**2 * self.y

    def log_price(self, years: Floats) -> Floats:
        """Equation 11, in logs and with only falling exponentials, so that nothing overflows at long terms."""
        alpha, delta, beta, nu, gamma, eta, *_ = self
        phi, psi = np.sqrt(2 * alpha + delta**2), np.sqrt(2 * beta + nu**2)
        log_a, grown_a = _factor(phi, delta, years)
        log_b, grown_b = _factor(psi, nu, years)
        c = (alpha * phi * grown_b - beta * psi * grown_a) / (phi * psi * (beta - alpha))
        d = (psi * grown_a - phi * grown_b) / (phi * psi * (beta - alpha))
        kappa = gamma * (delta + phi) + eta * (nu + psi)
        return np.asarray(2 * gamma * log_a + 2 * eta * log_b + kappa * years + c * self.short_rate + d * self.variance)

    def price(self, years: Floats) -> Floats:
        return np.exp(self.log_price(years))


def _factor(phi: float, delta: float, years: Floats) -> tuple[Floats, Floats]:
    """log A, and (exp(phi t) - 1) A, for the A of equation 12 or the B of equation 13."""
    decayed = -np.expm1(-phi * years)
    shrink = (delta - phi) * decayed / (2 * phi)
    return -phi * years - np.log1p(shrink), decayed / (1 + shrink)


def fit_bonds(zeros: ZeroRates) -> LongstaffSchwartz:
    """Least squares on the zero rates.

    Rates are linear in gamma, eta, x and y, so only the other four are searched, from the best few points of a grid.
    """

    def best_for(log_shape: Floats) -> tuple[LongstaffSchwartz, Floats]:
        shape = np.exp(log_shape)
        units = LongstaffSchwartz(*shape, *np.eye(4)[:, :, None])
        loadings = (-units.log_price(zeros.terms) / zeros.terms).T
        levels, _ = nnls(loadings, zeros.rates)
        return LongstaffSchwartz(*shape, *levels), 1e4 * (loadings @ levels - zeros.rates)

    def misses(log_shape: Floats) -> Floats:
        return best_for(log_shape)[1]

    grid = np.log(list(product((1e-3, 1e-2, 0.1), (0.03, 0.15, 0.6), (1.5, 8), (0.3, 2, 10))))
    starts = sorted(grid, key=lambda start: np.sum(misses(start) ** 2))[:3]
    fits = [least_squares(misses, start, bounds=tuple(SHAPE_BOUNDS), ftol=1e-5, max_nfev=60) for start in starts]
    return best_for(min(fits, key=lambda fit: fit.cost).x)[0]
