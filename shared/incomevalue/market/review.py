"""Second looks at a curve: whether it is unusual, and whether another basis would fit (position paper, II.C.7)."""

import math
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta

import polars as pl

from incomevalue.actuarial.mortality import Basis
from incomevalue.errors import InputError
from incomevalue.market.fit import Recipe, build_curve
from incomevalue.market.panel import Panel
from incomevalue.market.published import YieldCurve
from incomevalue.market.yields import TERMS, Treasuries

WIDE_SPREAD_PCT, JUMP_PCT = 3.0, 1.0
#: A curve older than this is no guide to the next.
COMPARABLE = timedelta(days=366)
#: A fit whose worst error is under this is good enough, whatever another basis would give.
_GOOD_FIT_PCT = 1.0


def flags(curve: YieldCurve) -> list[str]:
    found, widest = [], max(curve.points, key=lambda point: abs(point.spread_pct or 0))
    if abs(widest.spread_pct or 0) > WIDE_SPREAD_PCT:
        found.append(
            f"its {widest.term_years:g}-year spread of {widest.spread_pct:+.2f} points is beyond {WIDE_SPREAD_PCT:g}: "
            "check the quotes' date, premium and guarantee"
        )
    if curve.panel == "available" and len({cell.age for cell in curve.cells}) == 1:
        found.append("it rests on quotes at one age, which cannot show its shape or test its basis")
    return found


def jump(curve: YieldCurve, last: YieldCurve | None) -> list[str]:
    """A note, if a rate or a spread has moved by a point since the last curve."""
    if last is None or curve.date - last.date > COMPARABLE:
        return []
    rates = 100 * (curve.for_discounting().rate(TERMS) - last.for_discounting().rate(TERMS))
    moves = {f"{term:g}-year rate": move for term, move in zip(TERMS, rates.tolist(), strict=True)}
    before = {point.term_years: point.spread_pct for point in last.points}
    for point in curve.points:
        if point.spread_pct is not None and (spread := before.get(point.term_years)) is not None:
            moves[f"{point.term_years:g}-year spread"] = point.spread_pct - spread
    what = max(moves, key=lambda name: round(abs(moves[name]), 4))
    if round(abs(moves[what]), 6) < JUMP_PCT:
        return []
    changed = f", which is on {last.basis}" * (last.basis != curve.basis)
    return [f"its {what} jumps {moves[what]:+.2f} points from the curve of {last.date}{changed}"]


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
