"""Finds what is unusual about a curve, in itself or beside the one before it."""

from datetime import timedelta

from incomevalue.market.published import YieldCurve
from incomevalue.market.yields import TERMS

#: A spread over Treasuries that is wider than this, in percentage points, is flagged.
WIDE_SPREAD_PCT = 3.0
#: A move of this many percentage points from one curve to the next draws a warning.
JUMP_PCT = 1.0
#: A curve that is older than this is no guide to the next.
MAX_COMPARABLE_GAP = timedelta(days=366)


def flags(curve: YieldCurve) -> list[str]:
    """Return a sentence for each thing about the curve itself that is unusual."""
    sentences = []
    widest = max(curve.points, key=lambda point: abs(point.spread_pct or 0))
    if abs(widest.spread_pct or 0) > WIDE_SPREAD_PCT:
        sentences.append(
            f"its {widest.term_years:g}-year spread of {widest.spread_pct:+.2f} points is beyond {WIDE_SPREAD_PCT:g}: "
            "check the quotes' date, premium and guarantee"
        )
    if curve.panel == "available" and len({cell.age for cell in curve.cells}) == 1:
        sentences.append("it rests on quotes at one age, which cannot show its shape or test its basis")
    return sentences


def jump_warnings(curve: YieldCurve, last: YieldCurve | None) -> list[str]:
    """Return a warning if a rate or a spread has moved by a point or more since the last curve, and otherwise none."""
    if last is None or curve.date - last.date > MAX_COMPARABLE_GAP:
        return []
    moves = _moves_pct(curve, last)
    largest = max(moves, key=lambda name: round(abs(moves[name]), 4))  # rounded, so that a rate wins a tie
    if round(abs(moves[largest]), 6) < JUMP_PCT:
        return []
    warning = f"its {largest} jumps {moves[largest]:+.2f} points from the curve of {last.date}"
    if last.basis != curve.basis:
        warning += f", which is on {last.basis}"
    return [warning]


def _moves_pct(curve: YieldCurve, last: YieldCurve) -> dict[str, float]:
    """Return the move in each standard term's rate, and then in each spread that both curves have, by its name."""
    rate_moves = 100 * (curve.for_discounting().rate(TERMS) - last.for_discounting().rate(TERMS))
    moves = {f"{term:g}-year rate": move for term, move in zip(TERMS, rate_moves.tolist(), strict=True)}
    last_spreads = {point.term_years: point.spread_pct for point in last.points}
    for point in curve.points:
        last_spread = last_spreads.get(point.term_years)
        if point.spread_pct is not None and last_spread is not None:
            moves[f"{point.term_years:g}-year spread"] = point.spread_pct - last_spread
    return moves
