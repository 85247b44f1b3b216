"""The periodic review of the basis (position paper, II.C.7): how well each fits the same quotes."""

import math
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.errors import InputError
from incomevalue.market.fit import Recipe, build_curve
from incomevalue.market.panel import Panel
from incomevalue.market.yields import Treasuries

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
