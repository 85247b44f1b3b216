"""Gompertz survival, annuity prices, and the parameters that a grid of quotes implies.

Equation numbers are those of Jiang, Milevsky and Promislow (2001).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares
from scipy.special import exprel

from incomevalue.actuarial.arrays import Floats
from incomevalue.market.bonds import SHAPE_BOUNDS, LongstaffSchwartz, ZeroRates

_LAST_AGE = 115
MONTHS = np.arange(12 * (_LAST_AGE - 18) + 1)
#: Equation 23's C. A dollar a month costs about 150, so this weighs a 1% miss about as it does a bond's.
_ANNUITY_WEIGHT = 1 / 150**2


def survival(hazard: ArrayLike, growth: float, years: Floats) -> Floats:
    """Equation 5."""
    return np.exp(-np.multiply(hazard, years * exprel(growth * years)))


class Grid:
    """One sex's quotes, as the prices of a dollar a month. Its parameters are the log hazards, growth and loading."""

    def __init__(self, ages: ArrayLike, certain_years: ArrayLike, first_months: ArrayLike, prices: ArrayLike) -> None:
        self.ages, self.age_of_quote = np.unique(np.asarray(ages), return_inverse=True)
        self.prices = np.asarray(prices, dtype=float)
        first, age = np.asarray(first_months)[:, None], np.asarray(ages)[:, None]
        self._certain = (first <= MONTHS) & (first + 12 * np.asarray(certain_years)[:, None] > MONTHS)
        self._if_alive = (first <= MONTHS) & ~self._certain & (12 * (_LAST_AGE - age) >= MONTHS)

    def model_prices(self, parameters: Floats, bonds: Floats) -> Floats:
        """Equation 20, loaded. The hazard runs during the guarantee too; equations 21 and 22 wrongly switch it off."""
        *log_hazards, growth, loading = parameters
        alive = survival(np.exp(log_hazards)[:, None], growth, MONTHS / 12)[self.age_of_quote]
        return np.asarray((1 + loading) * (np.where(self._if_alive, alive, self._certain) @ bonds))

    def errors(self, parameters: Floats, bonds: Floats) -> Floats:
        return np.asarray(self.model_prices(parameters, bonds) / self.prices - 1)

    @property
    def bounds(self) -> Floats:
        return np.array([[*[np.log(1e-6)] * len(self.ages), 0, -0.5], [*[0] * len(self.ages), 0.4, 1]])


class Estimate(NamedTuple):
    parameters: Floats
    converged: bool


def fit_grid(grid: Grid, bonds: Floats, held: tuple[float, float] | None = None) -> Estimate:
    """Least squares on relative price errors. `held` fixes the growth and the loading (section 5.1)."""
    start = np.array([*(np.log(0.01) + 0.1 * np.minimum(grid.ages - 65, 40)), *(held or (0.1, 0.02))])
    free = len(start) - (2 if held else 0)

    def errors(some: Floats) -> Floats:
        return grid.errors(np.concatenate([some, start[free:]]), bonds)

    found = least_squares(
        errors, start[:free], bounds=tuple(grid.bounds[:, :free]), x_scale="jac", gtol=1e-12, max_nfev=200
    )
    at_a_bound = np.isclose(found.x, grid.bounds[:, :free], atol=1e-4).any()
    return Estimate(np.concatenate([found.x, start[free:]]), bool(found.success and not at_a_bound))


def standard_errors(grid: Grid, parameters: Floats, bonds: Floats, free: int) -> Floats:
    """Of the first `free` parameters, given the rest and the bond prices; infinite where the quotes cannot tell."""
    errors = grid.errors(parameters, bonds)
    nudges = 1e-6 * np.eye(len(parameters))[:free]
    slopes = np.column_stack([(grid.errors(parameters + nudge, bonds) - errors) / 1e-6 for nudge in nudges])
    _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
    if len(errors) <= free or sizes[-1] < 1e-7 * sizes[0]:
        return np.full(free, np.inf)
    variances = errors @ errors / (len(errors) - free) * np.sum((directions / sizes[:, None]) ** 2, axis=0)
    return np.asarray(np.sqrt(variances))


def fit_jointly(
    zeros: ZeroRates, model: LongstaffSchwartz, grids: Sequence[Grid], estimates: Sequence[Estimate]
) -> tuple[LongstaffSchwartz, list[Estimate]]:
    """Equation 23: bond and annuity prices together, starting from the separate fits."""
    cuts = np.cumsum([8, *(len(estimate.parameters) for estimate in estimates)])[:-1]
    observed = zeros.price(zeros.terms)

    def unpack(vector: Floats) -> tuple[LongstaffSchwartz, list[Floats]]:
        rates, *mortality = np.split(vector, cuts)
        return LongstaffSchwartz(*np.exp(rates[:4]), *rates[4:]), mortality

    def errors(vector: Floats) -> Floats:
        trial, mortality = unpack(vector)
        bonds = trial.price(MONTHS / 12)
        annuities = np.concatenate([g.model_prices(p, bonds) - g.prices for g, p in zip(grids, mortality, strict=True)])
        return np.concatenate([trial.price(zeros.terms) - observed, np.sqrt(_ANNUITY_WEIGHT) * annuities])

    bounds = np.hstack([SHAPE_BOUNDS, np.array([[0] * 4, [np.inf] * 4]), *(grid.bounds for grid in grids)])
    start = np.clip(np.concatenate([np.log(model[:4]), model[4:], *(e.parameters for e in estimates)]), *bounds)
    found = least_squares(errors, start, bounds=tuple(bounds), x_scale="jac", ftol=1e-4, max_nfev=80)
    model, mortality = unpack(found.x)
    return model, [Estimate(p, bool(found.success) and e.converged) for p, e in zip(mortality, estimates, strict=True)]
