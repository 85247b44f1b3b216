"""Compares how well each mortality basis fits the same quotes, for the periodic review (position paper, II.C.7)."""

import math
from collections.abc import Iterable, Sequence
from datetime import date

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.standard_contracts import Cell
from incomevalue.arguments import argument, worded
from incomevalue.errors import InputError
from incomevalue.market.fit import Recipe, build_curve
from incomevalue.market.panel import Panel, Price
from incomevalue.market.published import CellFit, YieldCurve
from incomevalue.market.yields import YIELDS, Treasuries

#: A fit whose worst error is no more than this is good enough, whatever another basis would give.
_GOOD_FIT_PCT = 1.0


def compare_bases(day: date, panel: Panel, treasuries: Treasuries, bases: Iterable[Basis]) -> pl.DataFrame:
    """Return a row for each basis, with the errors and the spreads of its fit, however poor that is."""
    rows = []
    for basis in bases:
        curve = build_curve(day, panel, treasuries, Recipe(basis, max_error_pct=math.inf))
        errors = [abs(cell.error_pct) for cell in curve.cells]
        spreads = {f"spread_{point.term_years:g}y_pct": point.spread_pct for point in curve.points}
        rows.append(
            {
                "basis": basis.name,
                "worst_error_pct": max(errors),
                "mean_error_pct": round(sum(errors) / len(errors), 4),
                **spreads,
                "worst_check_pct": max((abs(check.error_pct) for check in curve.checks), default=None),
                "date": day,
                "panel": curve.panel,
            }
        )
    return pl.DataFrame(rows, schema_overrides={"worst_check_pct": pl.Float64})


def suggest_basis(day: date, panel: Panel, treasuries: Treasuries, basis: Basis, others: Iterable[Basis]) -> list[str]:
    """Return a note if the fit on `basis` is poor and another would halve its mean error, and otherwise none."""
    try:
        current = compare_bases(day, panel, treasuries, [basis]).row(0, named=True)
        if current["worst_error_pct"] <= _GOOD_FIT_PCT:
            return []
        best = compare_bases(day, panel, treasuries, others).sort("mean_error_pct").row(0, named=True)
    except InputError:
        return []
    if 2 * best["mean_error_pct"] >= current["mean_error_pct"]:
        return []
    next_step = worded(
        python=f"{argument('basis', best['basis'])} fits on it",
        command_line="`incomevalue bases` compares them all",
    )
    return [
        f"the basis {best['basis']} fits these quotes far better: its worst error is "
        f"{best['worst_error_pct']:.1f}%, against {current['worst_error_pct']:.1f}% on {basis.name}; {next_step}"
    ]


def review_curve(curve: YieldCurve, bases: Iterable[Basis]) -> pl.DataFrame:
    """Compare the bases on what is published: a fitted curve has its cells' premiums and its Treasury rates."""
    panel = Panel(_prices(curve.cells), curve.made_up, curve.panel or "standard", _prices(curve.checks))
    return compare_bases(curve.date, panel, _treasuries(curve), bases)


def _prices(fits: Sequence[CellFit]) -> list[Price]:
    prices = []
    for fit in fits:
        cell = Cell(**fit.model_dump(include=set(Cell._fields)))
        prices.append(Price(cell, fit.premium, fit.carriers))
    return prices


def _treasuries(curve: YieldCurve) -> Treasuries:
    """Turn the curve's annual effective Treasury rates back into the par yields that they came from."""
    rows = []
    for point in curve.points:
        par_yield_pct = 200 * (math.sqrt(1 + (point.treasury_pct or 0) / 100) - 1)
        rows.append((curve.date, "US", "par", point.term_years, par_yield_pct, 0))
    return Treasuries(pl.DataFrame(rows, YIELDS, orient="row"))
