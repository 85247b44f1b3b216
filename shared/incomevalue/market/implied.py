"""Market-implied mortality for one day, with what a reader needs to judge it."""

from collections.abc import Mapping
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.mortality import Basis, survivors
from incomevalue.errors import InputError
from incomevalue.market.bonds import LongstaffSchwartz, ZeroRates, fit_bonds
from incomevalue.market.gompertz import MONTHS, Estimate, Grid, fit_grid, fit_jointly, standard_errors, survival
from incomevalue.market.published import ImpliedAge, ImpliedMortality, Sex, SurvivalPoint

Model = Literal["two-step", "joint", "curve"]
#: The growth and loading that the paper holds in section 5.1 and reports in Table 3.
PAPER_HELD: dict[Sex, tuple[float, float]] = {"M": (0.100, 0.0204), "F": (0.116, 0.02144)}

_SEXES: tuple[Sex, ...] = ("M", "F")
#: Past these standard errors, of a log hazard, the growth and the loading, an estimate says too little to use.
_VAGUE_HAZARD, _VAGUE_GROWTH, _VAGUE_LOADING = 0.5, 0.05, 0.05
_CURVE_NOTE = "The loading depends on the yield curve: other maturities or another model can move it by several points."
_MODEL_NOTE = (
    "One day does not identify the eight interest parameters, so they are not shown: very different sets fit as well."
)


class Implied(NamedTuple):
    fit: ImpliedMortality
    zeros: ZeroRates
    #: None under the model `curve`.
    bond_model: LongstaffSchwartz | None


def imply_mortality(
    cells: pl.DataFrame,
    zeros: ZeroRates,
    basis: Basis,
    model: Model = "two-step",
    held: Mapping[Sex, tuple[float, float]] | None = None,
) -> Implied:
    """From one day's `quote_grids`. `held` fixes each sex's growth and loading, so that one quote is enough."""
    if held and model == "joint":
        raise InputError("the joint model fits growth and loading, so it cannot hold them; use two-step or curve")
    grids = {
        sex: Grid(rows["age"], rows["certain_years"], rows["first_payment_months"], 12 / rows["payout"])
        for sex in _SEXES
        if (rows := cells.filter(sex=sex)).height
    }
    bond_model = None if model == "curve" else fit_bonds(zeros)
    bonds = (bond_model or zeros).price(MONTHS / 12)
    estimates = [fit_grid(grid, bonds, held[sex] if held else None) for sex, grid in grids.items()]
    if bond_model and model == "joint":
        bond_model, estimates = fit_jointly(zeros, bond_model, list(grids.values()), estimates)
        bonds = bond_model.price(MONTHS / 12)

    day: date = cells["date"][0]
    ages, curves = [], []
    for (sex, grid), estimate in zip(grids.items(), estimates, strict=True):
        table = survivors(basis, day.year)[_SEXES.index(sex)]
        ages += _describe(sex, grid, estimate, bonds, table, held=bool(held))
        curves += _survival_curve(min((a for a in ages if a.sex == sex), key=lambda a: abs(a.age - 65)), table)
    rate_misses = -np.log((bond_model or zeros).price(zeros.terms)) / zeros.terms - zeros.rates
    thin, converged = bool((cells["quoted"] < 3).any()), all(estimate.converged for estimate in estimates)
    vague = ", ".join(f"{a.sex} {a.age}" for a in ages if not a.identified)
    notes = {
        "The fit has not converged, or has run into a bound: do not rely on it.": not converged,
        f"Not identified by these quotes: {vague}. More ages and guarantees would help.": bool(vague),
        "Some cells have fewer than three quotes, and are averaged with none dropped.": thin,
        f"The yields are those of {zeros.day}.": zeros.day != day,
        "Growth and loading are held, not estimated.": bool(held),
        _MODEL_NOTE: model != "curve",
        _CURVE_NOTE: True,
    }
    fit = ImpliedMortality(
        date=day,
        market=cells["market"][0],
        thin=thin,
        made_up=cells["made_up"].any(),
        model=model,
        basis=basis.name,
        rates_date=zeros.day,
        rate_error_bp=round(1e4 * _root_mean_square(rate_misses), 2),
        converged=converged,
        notes=[note for note, applies in notes.items() if applies],
        ages=ages,
        survival=curves,
    )
    return Implied(fit, zeros, bond_model)


def _describe(
    sex: Sex, grid: Grid, estimate: Estimate, bonds: Floats, table: Floats, *, held: bool
) -> list[ImpliedAge]:
    *log_hazards, growth, loading = estimate.parameters
    spread = np.full(len(estimate.parameters), np.inf)
    free = len(spread) - 2 * held
    spread[:free] = standard_errors(grid, estimate.parameters, bonds, free)
    errors = grid.errors(estimate.parameters, bonds)
    rows = []
    for place, (age, hazard) in enumerate(zip(grid.ages.tolist(), np.exp(log_hazards), strict=True)):
        implied, tabled = survival(hazard, growth, MONTHS / 12), table[12 * age :] / table[12 * age]
        pinned = spread[place] < _VAGUE_HAZARD and spread[-2] < _VAGUE_GROWTH and spread[-1] < _VAGUE_LOADING
        rows.append(
            ImpliedAge(
                sex=sex,
                age=age,
                hazard=round(hazard, 6),
                growth=round(growth, 5),
                loading_pct=round(100 * loading, 3),
                hazard_se=_if_finite(hazard * spread[place], 6),
                growth_se=_if_finite(spread[-2], 5),
                loading_se_pct=_if_finite(100 * spread[-1], 3),
                price_error_pct=round(100 * _root_mean_square(errors[grid.age_of_quote == place]), 3),
                identified=estimate.converged and (held or bool(pinned)),
                life_expectancy=round(float(np.trapezoid(implied)) / 12, 2),
                table_life_expectancy=round(float(np.trapezoid(tabled)) / 12, 2),
                survival_85_pct=round(100 * implied[12 * (85 - age)], 2) if age <= 85 else None,
                table_survival_85_pct=round(100 * tabled[12 * (85 - age)], 2) if age <= 85 else None,
            )
        )
    return rows


def _survival_curve(start: ImpliedAge, table: Floats) -> list[SurvivalPoint]:
    ages = np.arange(start.age, 111)
    implied, tabled = (
        survival(start.hazard, start.growth, (ages - start.age).astype(float)),
        table[12 * ages] / table[12 * ages[0]],
    )
    return [
        SurvivalPoint(sex=start.sex, age=age, implied_pct=round(100 * ours, 2), table_pct=round(100 * theirs, 2))
        for age, ours, theirs in zip(ages.tolist(), implied, tabled, strict=True)
    ]


def _root_mean_square(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _if_finite(number: float, decimals: int) -> float | None:
    return round(number, decimals) if np.isfinite(number) else None
