"""The periodic review of the basis (position paper, II.C.7): how well each fits the same quotes."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.standard_contracts import Cell
from incomevalue.errors import InputError
from incomevalue.market.fit import Recipe, build_curve
from incomevalue.market.panel import Panel, Price
from incomevalue.market.published import CellFit, YieldCurve
from incomevalue.market.yields import YIELDS, Treasuries

#: A fit whose worst error is under this is good enough, whatever another basis would give.
_GOOD_FIT_PCT = 1.0


def compare_bases(day: date, panel: Panel, treasuries: Treasuries, bases: Iterable[Basis]) -> pl.DataFrame:
    """A row for each basis, with the fit that it gives however poor that is."""
    rows = []
    for basis in bases:
        curve = build_curve(day, panel, treasuries, Recipe(basis, max_error_pct=math.inf))
        errors = [abs(cell.error_pct) for cell in curve.cells]
        rows.append(
            {"basis": basis.name, "worst_error_pct": max(errors), "mean_error_pct": round(sum(errors) / len(errors), 4)}
            | {f"spread_{point.term_years:g}y_pct": point.spread_pct for point in curve.points}
            | {"worst_check_pct": max((abs(check.error_pct) for check in curve.checks), default=None)}
            | {"date": day, "panel": curve.panel}
        )
    return pl.DataFrame(rows, schema_overrides={"worst_check_pct": pl.Float64})


def better_basis(day: date, panel: Panel, treasuries: Treasuries, own: Basis, others: Iterable[Basis]) -> list[str]:
    """A note, if a poor fit's mean error would be halved on another basis."""
    with suppress(InputError):
        ours = compare_bases(day, panel, treasuries, [own]).row(0, named=True)
        if ours["worst_error_pct"] > _GOOD_FIT_PCT:
            best = compare_bases(day, panel, treasuries, others).sort("mean_error_pct").row(0, named=True)
            if 2 * best["mean_error_pct"] < ours["mean_error_pct"]:
                return [
                    f"the basis {best['basis']} fits these quotes far better: its worst error is "
                    f"{best['worst_error_pct']:.1f}%, against {ours['worst_error_pct']:.1f}% on {own.name}; "
                    "`incomevalue bases` compares them all"
                ]
    return []


def review_curve(curve: YieldCurve, bases: Iterable[Basis]) -> pl.DataFrame:
    """As `compare_bases`, from what is published: a fitted curve has its cells' premiums and its Treasury rates."""

    def prices(fits: Sequence[CellFit]) -> list[Price]:
        return [Price(Cell(**fit.model_dump(include={*Cell._fields})), fit.premium, fit.carriers) for fit in fits]

    rates = {point.term_years: 200 * (math.sqrt(1 + (point.treasury_pct or 0) / 100) - 1) for point in curve.points}
    yields = pl.DataFrame([(curve.date, "US", "par", *rate, 0) for rate in rates.items()], YIELDS, orient="row")
    panel = Panel(prices(curve.cells), curve.made_up, curve.panel or "standard", prices(curve.checks))
    return compare_bases(curve.date, panel, Treasuries(yields), bases)
