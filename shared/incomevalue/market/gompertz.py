"""Prices annuities under Gompertz mortality, and finds the parameters that a grid of quotes implies.

Equation numbers are those of Jiang, Milevsky and Promislow (2001). `hazard` is their h, the force of mortality at a
quoted age; `growth` is g, its yearly rate of growth; and `loading` is l, the insurer's mark-up. One sex's `parameters`
are an array of the log hazard at each quoted age, then the growth, then the loading. `bond_prices` is their G, the
price of a dollar that is due at each of `MONTHS`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares
from scipy.special import exprel

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.mortality import LAST_AGE
from incomevalue.market.ages import BENCHMARK_AGE, YOUNGEST_QUOTED
from incomevalue.market.bonds import LOG_SHAPE_BOUNDS, LongstaffSchwartz, ZeroRates

#: Every month from now in which a quoted annuity can pay. The paper ends its sums at the last age too.
MONTHS = np.arange(12 * (LAST_AGE - YOUNGEST_QUOTED) + 1)
#: The lowest and the highest value that a fit may give each parameter.
_LOG_HAZARD_BOUNDS = (np.log(1e-6), 0.0)
GROWTH_BOUNDS = (0.0, 0.4)
LOADING_BOUNDS = (-0.5, 1.0)
#: Equation 23's C. A dollar a month costs about 150, so this weighs an error of 1% about as it does a bond's.
_ANNUITY_WEIGHT = 1 / 150**2


class HeldParameters(NamedTuple):
    """Holds a growth and a loading that are taken as known, so that only the hazards are fitted (section 5.1)."""

    growth: float
    loading: float


class Estimate(NamedTuple):
    """Holds one sex's fitted parameters. A fit that ended on a bound has not `converged`."""

    parameters: Floats
    converged: bool


def survival(hazard: ArrayLike, growth: float, years: Floats) -> Floats:
    """Return the chance of living so many years, by equation 5, in a form that holds at a growth of zero."""
    return np.exp(-np.multiply(hazard, years * exprel(growth * years)))  # t exprel(g t) is (exp(g t) - 1) / g


class Grid:
    """Holds one sex's quotes, as the prices of a dollar a month, and prices them under the model."""

    def __init__(self, ages: ArrayLike, certain_years: ArrayLike, first_months: ArrayLike, prices: ArrayLike) -> None:
        # `ages` has each quoted age once, and `age_of_quote` gives each quote's place in it.
        self.ages, self.age_of_quote = np.unique(np.asarray(ages), return_inverse=True)
        self.prices = np.asarray(prices, dtype=float)

        # These are columns, so that comparing one with MONTHS gives [quote, month].
        first_month = np.asarray(first_months)[:, None]
        end_of_guarantee = first_month + 12 * np.asarray(certain_years)[:, None]
        last_month = 12 * (LAST_AGE - np.asarray(ages)[:, None])
        self._is_guaranteed = (first_month <= MONTHS) & (end_of_guarantee > MONTHS)
        self._is_paid_if_alive = (end_of_guarantee <= MONTHS) & (last_month >= MONTHS)

    def model_prices(self, parameters: Floats, bond_prices: Floats) -> Floats:
        """Return each quote's price by equation 20, with the loading.

        The hazard runs during the guarantee too. Equations 21 and 22 wrongly switch it off.
        """
        *log_hazards, growth, loading = parameters
        alive = survival(np.exp(log_hazards)[:, None], growth, MONTHS / 12)[self.age_of_quote]
        chance_of_payment = np.where(self._is_paid_if_alive, alive, self._is_guaranteed)
        return np.asarray((1 + loading) * (chance_of_payment @ bond_prices))

    def errors(self, parameters: Floats, bond_prices: Floats) -> Floats:
        """Return how far the model prices each quote above its price, as a fraction."""
        return np.asarray(self.model_prices(parameters, bond_prices) / self.prices - 1)

    @property
    def bounds(self) -> Floats:
        """Return the parameters' lower bounds as one row, and their upper bounds as another."""
        of_hazards = [_LOG_HAZARD_BOUNDS for _ in self.ages]
        return np.column_stack([*of_hazards, GROWTH_BOUNDS, LOADING_BOUNDS])


def fit_grid(grid: Grid, bond_prices: Floats, held: HeldParameters | None = None) -> Estimate:
    """Fit one sex's parameters by least squares on the relative price errors, given the bond prices."""
    # The search starts from a hazard of 1% at 65 that grows by 10% a year, and is kept well under its bound of 1.
    log_hazards = np.log(0.01) + 0.1 * np.minimum(grid.ages - BENCHMARK_AGE, 40)
    if held:
        start = log_hazards
        fixed = np.array(held)
    else:
        start = np.array([*log_hazards, 0.1, 0.02])
        fixed = np.array([])
    bounds = grid.bounds[:, : len(start)]

    def errors(free: Floats) -> Floats:
        return grid.errors(np.concatenate([free, fixed]), bond_prices)

    solution = least_squares(errors, start, bounds=tuple(bounds), x_scale="jac", gtol=1e-12, max_nfev=200)
    is_on_a_bound = np.isclose(solution.x, bounds, atol=1e-4).any()
    return Estimate(np.concatenate([solution.x, fixed]), bool(solution.success and not is_on_a_bound))


def standard_errors(grid: Grid, parameters: Floats, bond_prices: Floats, *, is_held: bool) -> Floats:
    """Return each parameter's standard error, given the bond prices.

    It is infinite for a growth and a loading that are held, and for all if the quotes cannot tell them apart.
    """
    free_count = len(grid.ages) if is_held else len(parameters)
    errors = grid.errors(parameters, bond_prices)
    step = 1e-6
    nudges = step * np.eye(len(parameters))[:free_count]
    jacobian = np.column_stack([(grid.errors(parameters + nudge, bond_prices) - errors) / step for nudge in nudges])
    _, singular_values, directions = np.linalg.svd(jacobian, full_matrices=False)

    result = np.full(len(parameters), np.inf)
    degrees_of_freedom = len(errors) - free_count
    is_singular = singular_values[-1] < 1e-7 * singular_values[0]
    if degrees_of_freedom > 0 and not is_singular:
        residual_variance = errors @ errors / degrees_of_freedom
        inverse_diagonal = np.sum((directions / singular_values[:, None]) ** 2, axis=0)  # of the inverse of J'J
        result[:free_count] = np.sqrt(residual_variance * inverse_diagonal)
    return result


def fit_jointly(
    zeros: ZeroRates, bond_model: LongstaffSchwartz, grids: Sequence[Grid], estimates: Sequence[Estimate]
) -> tuple[LongstaffSchwartz, list[Estimate]]:
    """Fit the bond and the annuity prices together, by equation 23, starting from the separate fits.

    The search is over one vector: the logs of the bond model's four shape parameters, its four level parameters, and
    then each grid's parameters.
    """
    log_shape, levels = np.log(bond_model[:4]), bond_model[4:]
    parts = [log_shape, np.array(levels), *(estimate.parameters for estimate in estimates)]
    part_ends = np.cumsum([len(part) for part in parts])
    level_bounds = np.array([np.zeros(4), np.full(4, np.inf)])
    bounds = np.hstack([LOG_SHAPE_BOUNDS, level_bounds, *(grid.bounds for grid in grids)])
    observed_bond_prices = zeros.price(zeros.terms)

    def unpack(vector: Floats) -> tuple[LongstaffSchwartz, list[Floats]]:
        log_shape, levels, *parameters_by_sex = np.split(vector, part_ends[:-1])
        return LongstaffSchwartz(*np.exp(log_shape), *levels), parameters_by_sex

    def errors(vector: Floats) -> Floats:
        trial, parameters_by_sex = unpack(vector)
        bond_prices = trial.price(MONTHS / 12)
        weighted = [trial.price(zeros.terms) - observed_bond_prices]
        for grid, parameters in zip(grids, parameters_by_sex, strict=True):
            weighted.append(np.sqrt(_ANNUITY_WEIGHT) * (grid.model_prices(parameters, bond_prices) - grid.prices))
        return np.concatenate(weighted)

    start = np.clip(np.concatenate(parts), *bounds)
    solution = least_squares(errors, start, bounds=tuple(bounds), x_scale="jac", ftol=1e-4, max_nfev=80)
    joint_model, parameters_by_sex = unpack(solution.x)
    joint_estimates = [
        Estimate(parameters, bool(solution.success) and separate.converged)
        for parameters, separate in zip(parameters_by_sex, estimates, strict=True)
    ]
    return joint_model, joint_estimates
