"""Finds the mortality that one day's quotes imply, with what a reader needs to judge it."""

from collections.abc import Mapping
from datetime import date
from typing import Literal, NamedTuple, get_args

import numpy as np
import polars as pl

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.mortality import Basis, survivors
from incomevalue.errors import ArgumentError, MarketDataError
from incomevalue.market.ages import BENCHMARK_AGE, OLDEST_QUOTED
from incomevalue.market.bonds import LongstaffSchwartz, ZeroRates, fit_bonds
from incomevalue.market.gompertz import (
    MONTHS,
    Estimate,
    Grid,
    HeldParameters,
    fit_grid,
    fit_jointly,
    standard_errors,
    survival,
)
from incomevalue.market.grids import FEWEST_TO_TRIM
from incomevalue.market.published import ImpliedAge, ImpliedMortality, Sex, SurvivalPoint

#: Where the bond prices come from. `two-step` fits the Longstaff-Schwartz model and then mortality, `joint` fits both
#: at once, and `curve` interpolates the zero rates with no model.
Model = Literal["two-step", "joint", "curve"]
#: The sexes, in the order of the rows of `survivors`.
SEXES: tuple[Sex, ...] = get_args(Sex)

#: With a standard error of this or more, an estimate says too little to use, and is marked as not identified.
_MAX_LOG_HAZARD_SE = 0.5
_MAX_GROWTH_SE = 0.05
_MAX_LOADING_SE = 0.05


class Implied(NamedTuple):
    """Holds one day's fit as it is published, and the interest rates behind it."""

    fit: ImpliedMortality
    zeros: ZeroRates
    #: The fitted interest model, or None under the model `curve`.
    bond_model: LongstaffSchwartz | None


def imply_mortality(
    cells: pl.DataFrame,
    zeros: ZeroRates,
    basis: Basis,
    model: Model = "two-step",
    held: Mapping[Sex, HeldParameters] | None = None,
) -> Implied:
    """Fit Gompertz mortality to one day's `quote_grids`. `basis` is only shown beside the result, for comparison.

    `held` fixes each sex's growth and loading, so that one quote is enough.
    """
    if held and model == "joint":
        raise ArgumentError("the joint model fits growth and loading, so it cannot hold them; use two-step or curve")
    grids = _grids_by_sex(cells)
    bond_model = None if model == "curve" else fit_bonds(zeros)
    bond_prices = (bond_model or zeros).price(MONTHS / 12)
    estimates = [fit_grid(grid, bond_prices, held[sex] if held else None) for sex, grid in grids.items()]
    if bond_model and model == "joint":
        bond_model, estimates = fit_jointly(zeros, bond_model, list(grids.values()), estimates)
        bond_prices = bond_model.price(MONTHS / 12)

    day: date = cells["date"][0]
    ages: list[ImpliedAge] = []
    survival_points: list[SurvivalPoint] = []
    for (sex, grid), estimate in zip(grids.items(), estimates, strict=True):
        table = _table_survivors(basis, day.year, sex, grid)
        ages_of_sex = _describe_ages(sex, grid, estimate, bond_prices, table, is_held=bool(held))
        nearest_the_benchmark = min(ages_of_sex, key=lambda row: abs(row.age - BENCHMARK_AGE))
        ages += ages_of_sex
        survival_points += _survival_curve(nearest_the_benchmark, table)

    fitted_rates = -np.log((bond_model or zeros).price(zeros.terms)) / zeros.terms
    fit = ImpliedMortality(
        date=day,
        market=cells["market"][0],
        thin=bool((cells["quoted"] < FEWEST_TO_TRIM).any()),
        made_up=cells["made_up"].any(),
        model=model,
        basis=basis.name,
        rates_date=zeros.day,
        rate_error_bp=round(1e4 * _root_mean_square(fitted_rates - zeros.rates), 2),
        converged=all(estimate.converged for estimate in estimates),
        notes=[],
        ages=ages,
        survival=survival_points,
    )
    return Implied(fit.model_copy(update={"notes": _notes(fit, is_held=bool(held))}), zeros, bond_model)


def _grids_by_sex(cells: pl.DataFrame) -> dict[Sex, Grid]:
    grids = {}
    for sex in SEXES:
        rows = cells.filter(sex=sex)
        if rows.height:
            prices = 12 / rows["payout"]  # of a dollar a month
            grids[sex] = Grid(rows["age"], rows["certain_years"], rows["first_payment_months"], prices)
    return grids


def _table_survivors(basis: Basis, year: int, sex: Sex, grid: Grid) -> Floats:
    """Return the basis's share alive at each month of age, which must be known and above zero at each quoted age."""
    alive: Floats = survivors(basis, year)[SEXES.index(sex)]
    for age in grid.ages:
        if not alive[12 * age] > 0:  # it is NaN below the table's first age
            raise MarketDataError(
                f"the basis {basis.name} does not cover age {age}, and cannot be compared with {sex} {age}"
            )
    return alive


def _notes(fit: ImpliedMortality, *, is_held: bool) -> list[str]:
    """List what a reader must know before relying on the fit, the gravest first."""
    notes = []
    if not fit.converged:
        notes.append("The fit has not converged, or has run into a bound: do not rely on it.")
    unidentified = ", ".join(f"{row.sex} {row.age}" for row in fit.ages if not row.identified)
    if unidentified:
        notes.append(f"Not identified by these quotes: {unidentified}. More ages and guarantees would help.")
    if fit.thin:
        notes.append("Some cells have fewer than three quotes, and are averaged with none dropped.")
    if fit.rates_date != fit.date:
        notes.append(f"The yields are those of {fit.rates_date}.")
    if is_held:
        notes.append("Growth and loading are held, not estimated.")
    if fit.model != "curve":
        notes.append(
            "One day does not identify the eight interest parameters, so they are not shown: "
            "very different sets fit as well."
        )
    notes.append(
        "The loading depends on the yield curve: other maturities or another model can move it by several points."
    )
    return notes


def _describe_ages(
    sex: Sex, grid: Grid, estimate: Estimate, bond_prices: Floats, table: Floats, *, is_held: bool
) -> list[ImpliedAge]:
    """Return a row for each of one sex's quoted ages. `table` is the basis's share alive at each month of age."""
    *log_hazards, growth, loading = estimate.parameters
    *log_hazard_ses, growth_se, loading_se = standard_errors(grid, estimate.parameters, bond_prices, is_held=is_held)
    price_errors = grid.errors(estimate.parameters, bond_prices)
    rows = []
    for place, (age, hazard) in enumerate(zip(grid.ages.tolist(), np.exp(log_hazards), strict=True)):
        log_hazard_se = log_hazard_ses[place]
        is_precise = log_hazard_se < _MAX_LOG_HAZARD_SE and growth_se < _MAX_GROWTH_SE and loading_se < _MAX_LOADING_SE
        implied_alive = survival(hazard, growth, MONTHS / 12)
        table_alive = table[12 * age :] / table[12 * age]
        rows.append(
            ImpliedAge(
                sex=sex,
                age=age,
                hazard=round(hazard, 6),
                growth=round(growth, 5),
                loading_pct=round(100 * loading, 3),
                hazard_se=_rounded_if_finite(hazard * log_hazard_se, 6),
                growth_se=_rounded_if_finite(growth_se, 5),
                loading_se_pct=_rounded_if_finite(100 * loading_se, 3),
                price_error_pct=round(100 * _root_mean_square(price_errors[grid.age_of_quote == place]), 3),
                identified=estimate.converged and (is_held or bool(is_precise)),
                life_expectancy=_life_expectancy(implied_alive),
                table_life_expectancy=_life_expectancy(table_alive),
                survival_85_pct=_reaching_85_pct(implied_alive, age),
                table_survival_85_pct=_reaching_85_pct(table_alive, age),
            )
        )
    return rows


def _life_expectancy(alive_by_month: Floats) -> float:
    return round(float(np.trapezoid(alive_by_month)) / 12, 2)


def _reaching_85_pct(alive_by_month: Floats, age: int) -> float | None:
    if age > 85:
        return None
    return float(round(100 * alive_by_month[12 * (85 - age)], 2))


def _survival_curve(start: ImpliedAge, table: Floats) -> list[SurvivalPoint]:
    """Return the implied and the table's chance of living from a quoted age to each later one."""
    ages = np.arange(start.age, OLDEST_QUOTED + 1)
    implied_alive = survival(start.hazard, start.growth, (ages - start.age).astype(float))
    table_alive = table[12 * ages] / table[12 * start.age]
    return [
        SurvivalPoint(sex=start.sex, age=age, implied_pct=round(100 * implied, 2), table_pct=round(100 * tabled, 2))
        for age, implied, tabled in zip(ages.tolist(), implied_alive, table_alive, strict=True)
    ]


def _root_mean_square(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _rounded_if_finite(number: float, decimals: int) -> float | None:
    return round(number, decimals) if np.isfinite(number) else None
