"""What is unusual about a curve."""

from datetime import timedelta

from incomevalue.market.published import YieldCurve
from incomevalue.market.yields import TERMS

WIDE_SPREAD_PCT, JUMP_PCT = 3.0, 1.0
#: A curve older than this is no guide to the next.
COMPARABLE = timedelta(days=366)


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
