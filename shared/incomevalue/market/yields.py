"""Holds government yields, and finds those that apply on a date."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import polars as pl

from incomevalue.actuarial.curve import MAX_AGE, Curve
from incomevalue.errors import MarketDataError
from incomevalue.market.quotes import MARKETS

#: The terms, in years, of the Treasury yields that the standard's curve is built on.
TERMS = (1.0, 5.0, 10.0, 30.0)

#: The schema of a table of yields. `par` yields are compounded twice a year, and `zero` rates continuously.
YIELDS = pl.Schema(
    {
        "date": pl.Date(),
        "market": pl.Enum(MARKETS),
        "kind": pl.Enum(["par", "zero"]),
        "term_years": pl.Float64(),
        "rate_pct": pl.Float64(),
        "received": pl.Int64(),
    }
)
YIELD_KEY = ["date", "market", "kind", "term_years"]


def latest_versions(rows: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Return the row that was received last for each key, in the order of the keys."""
    return rows.sort("received", maintain_order=True).unique(key, keep="last").sort(key)


def recent(rows: pl.DataFrame, market: str, on: date) -> pl.DataFrame:
    """Return one market's yields or quotes of a date and of the week before it."""
    return rows.filter(pl.col("market") == market, pl.col("date").is_between(on - MAX_AGE, on))


class Treasuries:
    """Looks up the US par yields at the standard's four terms, by date."""

    def __init__(self, yields: pl.DataFrame) -> None:
        at_the_terms = yields.filter(pl.col("term_years").is_in(TERMS), market="US", kind="par")
        self._yields_pct: dict[date, dict[float, float]] = {}
        for day, term, rate_pct in at_the_terms.select("date", "term_years", "rate_pct").iter_rows():
            self._yields_pct.setdefault(day, {})[term] = rate_pct

    def has(self, day: date) -> bool:
        """Say whether the day itself has yields at all four terms."""
        return len(self._yields_pct.get(day, ())) == len(TERMS)

    @property
    def days(self) -> list[date]:
        """Return the days that have yields at all four terms, in order."""
        return sorted(day for day in self._yields_pct if self.has(day))

    def on(self, day: date) -> tuple[date, Curve]:
        """Return the latest day with all four yields in the week up to this one, and those yields as a curve.

        The yields are made annual effective, and are then used as spot rates.
        """
        week = [day - timedelta(back) for back in range(MAX_AGE.days + 1)]
        days_with_yields = [earlier for earlier in week if earlier in self._yields_pct]
        for earlier in days_with_yields:
            if self.has(earlier):
                par_pct = np.array([self._yields_pct[earlier][term] for term in TERMS])
                return earlier, Curve(TERMS, tuple((1 + par_pct / 200) ** 2 - 1))

        if days_with_yields:
            missing = [term for term in TERMS if term not in self._yields_pct[days_with_yields[0]]]
            advice = "FRED's and H.15's files have some that the Treasury's lack"
        else:
            missing = list(TERMS)
            advice = "give a file of them"
        terms = " or ".join(f"{term:g}" for term in missing)
        raise MarketDataError(f"no {terms}-year Treasury yield on {day} or in the {MAX_AGE.days} days before; {advice}")


def with_government_yields(rows: pl.DataFrame, yields: pl.DataFrame) -> pl.DataFrame:
    """Add the market's 10-year and long yields, continuously compounded, to rows that have `date` and `market`.

    Each is the latest in the week up to the row's date, and comes with its own date. It is null if there is none.
    """
    continuous_pct = 200 * (pl.col("rate_pct") / 200).log1p()
    for name, term in (("10y", 10), ("long", 30)):
        date_column = f"government_{name}_date"
        series = yields.filter(kind="par", term_years=term).select(
            "market", pl.col("date").alias(date_column), continuous_pct.alias(f"government_{name}_pct")
        )
        rows = rows.sort("date").join_asof(
            series.sort(date_column),
            left_on="date",
            right_on=date_column,
            by="market",
            tolerance=MAX_AGE,
            check_sortedness=False,
        )
    return rows
